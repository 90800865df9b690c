"""Opening a checkpoint creates a log, resumes from one, or converts a saved solver to one."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import vmch
from vmch.checkpoint.description import differences
from vmch.checkpoint.edits.aside import set_aside_for
from vmch.checkpoint.edits.carrying_over import AnotherRun
from vmch.checkpoint.edits.trade_offs import is_searched_value
from vmch.checkpoint.edits.updating import Update
from vmch.checkpoint.edits.verify import require_same_model
from vmch.checkpoint.edits.watching import EditWatch
from vmch.checkpoint.importing import Import, with_logged_imports
from vmch.checkpoint.legacy import stand_in
from vmch.checkpoint.recorder import Recorder
from vmch.checkpoint.resume import resumed
from vmch.checkpoint.saved import read_state
from vmch.checkpoint.settings import without
from vmch.checkpoint.store import Contents, Log, SearchStart, is_log, read_contents
from vmch.core.record.warm_start import WarmStart
from vmch.engine.driver import Driver
from vmch.engine.folders import clear_kept, clear_running
from vmch.errors import Blocked, InputError
from vmch.evaluation.evaluator import COSTLY, Evaluator
from vmch.evaluation.function import Unavailable
from vmch.problem_files.model import FormulaModel


@contextmanager
def checkpointed(
    update: Update, rng: np.random.Generator, max_evals: int | None, known: Import | None, watch: EditWatch
) -> Iterator[tuple[Driver, Recorder]]:
    """Open or create a checkpoint, and yield the run's driver and recorder.

    `known` takes the place of any points that the log has imported. A file that is refused stays as it was.
    """
    file, settings, evaluator = update.file, update.today.settings, update.today.evaluator
    assert evaluator is not None
    with locked(file):
        with with_advice(file, evaluator.function.folder):
            contents = _up_to_date(update, evaluator, max_evals)
        if known:
            contents = _with_imported(file, contents, known)
        elif contents.imported:
            sources = ", ".join(dict.fromkeys(contents.imported.phase))
            update.remarks.notes.append(f"{len(contents.imported):,} points are still known from {sources}.")
        computed = isinstance(update.today.problem.function, FormulaModel)  # formulas are judged anew
        update.remarks.has_older_values = len(contents.evaluations) > 0 and not computed
        evaluations, settings = contents.evaluations, with_logged_imports(settings, contents)
        if not len(evaluations) or np.median(evaluations.seconds) >= COSTLY:
            evaluator.prefer_single_points()
        start = SearchStart(0, settings.budget, dict(rng.bit_generator.state), vmch.__version__)
        driver, start = resumed(settings, contents.searches or [start], evaluations)
        just_edited = len(evaluations) == contents.settings.get("edited_at")
        if driver.done and just_edited and not is_searched_value(contents.settings):
            update.remarks.warnings.append(
                "The edited problem has not been searched, since the kept evaluations use up max_evals."
            )
        elif driver.nfev > settings.budget:
            update.remarks.notes.append(
                f"The checkpoint holds more evaluations than max_evals, {settings.budget:,}."
            )
        with closing(Log(file)) as log:
            if not contents.searches or start is not contents.searches[-1]:
                log.begin(start)
            if contents.settings.get("answer") and not driver.done:
                log.update({"answer": None})
            if trade_off := update.today.problem.trade_off:
                log.update({"trade_off": trade_off})
            del contents, evaluations
            at_close = partial(watch.closing_settings, began_with=update.today.description["model"])
            yield driver, Recorder(log, start.search, evaluator, settings.labels, at_close)


def bring_up_to_date(update: Update) -> None:
    """Judge an existing checkpoint by today's problem, or set it aside, without beginning a run."""
    evaluator = update.today.evaluator
    assert evaluator is not None
    with locked(update.file), with_advice(update.file, evaluator.function.folder):
        _up_to_date(update, evaluator, None)


def _up_to_date(update: Update, evaluator: Evaluator, max_evals: int | None) -> Contents:
    file, folder = update.file, evaluator.function.folder
    if folder:  # of a run that was killed
        clear_running(folder)
    if file.exists() and file.stat().st_size:
        if not is_log(file):
            _convert(update, evaluator)
            return read_contents(file)
        if not _has_only_stale_failures(update, evaluator):
            return update.carry_out(max_evals)
    if folder:
        clear_kept(folder)
    old = read_contents(file).settings if file.exists() and file.stat().st_size else {}
    settings = update.today.description.copy()
    if old.get("starts") and not differences(old, settings):
        settings["starts"] = old["starts"]
    Log.write(file, contents := Contents.new(settings))
    return contents


def _has_only_stale_failures(update: Update, evaluator: Evaluator) -> bool:
    """Return whether the log holds only the failures of a broken model, and so can be discarded.

    That is assumed of a program that has never worked. A function's first point must now end otherwise.
    """
    with closing(Log(update.file)) as log:
        if "pending" in (stored := log.settings()):
            raise InputError(f"{update.file} holds the experiments of `vmch ask`; name another checkpoint")
        if log.has_success() or "inherited" in stored:
            return False
        contents = log.contents()
    if contents.imported:
        return False
    if evaluator.function.folder:  # if the edit that broke it is undone, the log from before comes back
        return "fingerprint" in stored and not set_aside_for(update.file, update.today.description)
    failures = contents.evaluations
    if not update.today.settings.verify or not len(failures) or differences(stored, update.today.description):
        return False
    call = evaluator.evaluate(failures.x[:1])
    return not call.failed or call.returned.reason != failures.reason[0]


def _with_imported(file: Path, contents: Contents, known: Import) -> Contents:
    """Store the points that `known=` has brought, unless the log has just these."""
    old, new, settings = contents.imported, known.rows, contents.settings
    starts = [each for each in known.starts if each not in settings.get("starts", ())]
    if not starts and (
        not (old or new) or (old and new and _same(old.x, new.x) and all(map(_same, old.values, new.values)))
    ):
        return replace(contents, imported=new)
    settings = without(settings, "finished", "answer")
    if starts:
        settings["starts"] = [*settings.get("starts", ()), *starts]
    contents = Contents(replace(contents.evaluations, settings=settings), contents.searches, new)
    Log.write(file, contents)
    return contents


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second, equal_nan=True)


@contextmanager
def with_advice(file: Path, folder: Path | None = None) -> Iterator[None]:
    """Add to a refusal what the user can do next without losing the file's evaluations."""
    try:
        yield
    except Unavailable as error:
        advice = "Its evaluations are kept, and the same call goes on once that point works again."
        raise Blocked(f"{file} cannot go on: {error}\n{advice}") from None
    except AnotherRun as error:
        advice = f"Undo the change to go on, or name another checkpoint and add known={file}."
        raise InputError(f"{file} cannot go on: {error}.\nIts evaluations are kept. {advice}") from None
    finally:
        if folder:
            clear_running(folder)


def _convert(update: Update, evaluator: Evaluator) -> None:
    """Convert a checkpoint of format 1, which was a saved solver, and keep a copy of it."""
    state, settings = read_state(file := update.file, stand_in), update.today.settings
    warm_start = WarmStart.from_data(state["past"], len(state["settings"]["lower"]))
    best, budget = warm_start.best(), state["budget"]
    changed = differences(state["settings"], update.today.description)
    changed += [f"max_evals ({budget}; it may only grow)"] * (settings.budget < budget)
    try:
        if changed:
            raise InputError(f"it holds a run with other {' and '.join(changed)}")
        if settings.verify:
            require_same_model(evaluator, settings, best.x, best.values, edited=False)
    except Unavailable:
        raise
    except InputError as error:
        cause = error if changed else f"it holds a run of another model: {error}"
        advice = "Undo the change to go on, or name another checkpoint to start anew."
        raise InputError(f"{file} cannot go on: {cause}.\nIts evaluations are kept. {advice}") from None
    copies = (file.with_name(f"{file.name}.pickle{k or ''}") for k in range(1_000_000))
    shutil.copy2(file, next(copy for copy in copies if not copy.exists()))
    ended = {} if state["pending"] else {"ended_with_budget": budget}
    Log.write(file, Contents.new(update.today.description | {"inherited": warm_start.as_data() | ended}))


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Keep other runs from a checkpoint."""
    from filelock import FileLock, Timeout

    if file.is_dir():
        raise InputError(f"checkpoint must name a file, and {file} is a folder")
    file.parent.mkdir(parents=True, exist_ok=True)
    target = file.resolve()  # a link shares the lock
    lock = FileLock(path := target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{file} is in use by another run") from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()
