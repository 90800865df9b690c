"""Opening a checkpoint: a new log, one to go on from, or a saved solver that becomes one."""

import re
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

import vmch
from vmch.engine.brief import Brief
from vmch.engine.driver import Driver
from vmch.engine.log import Evaluations, Log, Start, is_log
from vmch.engine.past import Past
from vmch.engine.recorder import Recorder
from vmch.engine.replay import past_of, resumed, resumed_in_flight
from vmch.engine.sameness import require_same_model
from vmch.errors import InputError
from vmch.evaluate.evaluator import COSTLY, Evaluator
from vmch.interfaces.brief import Seed, generator_for, whole_seed
from vmch.interfaces.description import describe, differences, digests
from vmch.interfaces.solver import Solver


@contextmanager
def checkpointed(
    file: Path, brief: Brief, seed: Seed, evaluator: Evaluator, verify: bool, in_flight: bool
) -> Iterator[tuple[Driver, Recorder]]:
    """A file that is refused stays as it was."""
    settings = describe(brief, whole_seed(seed)) | {"args": digests(evaluator.function.arguments())}
    rng, function = generator_for(seed), evaluator.function
    settings |= {"fingerprint": function.fingerprint} if function.fingerprint else {}
    with _alone(file):
        if function.folder:  # of a run that was killed
            shutil.rmtree(function.folder / "running", ignore_errors=True)
        if not file.exists() or not file.stat().st_size or (function.folder and _only_failures(file)):
            for kept in function.folder.glob("*") if function.folder else ():
                if re.fullmatch(r"best|failed-\d+", kept.name):
                    shutil.rmtree(kept, ignore_errors=True)
            Log.create(file, settings).close()
        elif not is_log(file):
            _convert(file, brief, settings, evaluator, verify)
            verify = False
        with closing(Log(file)) as log:
            starts, evaluations = log.starts(), log.evaluations()
            budget = starts[-1].budget if starts else 0
            _require_same_run(file, evaluations.settings, settings, budget, brief.budget, verify)
            vouched = function.fingerprint and function.fingerprint == evaluations.settings.get("fingerprint")
            if verify and not vouched and (past := _to_verify(brief, evaluations)):
                _verify(file, evaluator, brief, past)
            if function.fingerprint and not vouched:
                log.append(0, [], {"fingerprint": function.fingerprint})
            if not len(evaluations) or np.median(evaluations.seconds) >= COSTLY:
                evaluator.prefer_single_points()
            start = Start(0, brief.budget, dict(rng.bit_generator.state))
            resume = resumed_in_flight if in_flight else resumed
            driver, start = resume(brief, starts or [start], evaluations)
            if not starts or start is not starts[-1]:
                log.begin(start, vmch.__version__)
            del evaluations
            yield driver, Recorder(log, start.search, evaluator, brief.labels)


def _only_failures(file: Path) -> bool:
    """A program that has never worked is being mended, and its failures say nothing of the points."""
    if not is_log(file):
        return False
    with closing(Log(file)) as log:
        evaluations = log.evaluations()
    return "fingerprint" in evaluations.settings and bool(evaluations.failed.all())


def _require_same_run(
    file: Path, stored: dict[str, Any], given: dict[str, Any], was: int, budget: int, verify: bool
) -> None:
    changed = differences(stored, given) + [f"max_evals ({was}; it may only grow)"] * (budget < was)
    old, new = stored.get("args", given["args"]), given["args"]
    if verify and (len(old) != len(new) or any(a and a != b for a, b in zip(old, new, strict=True))):
        changed.append("args (verify=False overlooks them)")
    if changed:
        raise InputError(
            f"{file} holds a run with other {' and '.join(changed)}; delete it or name another file"
        )


def _to_verify(brief: Brief, log: Evaluations) -> Past | None:
    if len(log):
        return Past({}, 0, 0, log.x, (log.f, log.g, log.h))
    inherited = past_of(brief, log)
    return inherited and inherited.only_best()


def _verify(file: Path, evaluator: Evaluator, brief: Brief, past: Past) -> None:
    try:
        require_same_model(evaluator, brief, past)
    except InputError as error:
        advice = "Delete it or name another file; or, if the model is the same, pass verify=False"
        raise InputError(f"{file}: {error}. {advice}") from None


def _convert(file: Path, brief: Brief, settings: dict[str, Any], evaluator: Evaluator, verify: bool) -> None:
    """A saved solver, which is what a checkpoint of format 1 was. A copy of it is kept."""
    solver = Solver.load(file)
    _require_same_run(file, solver.settings(), settings, solver.brief.budget, brief.budget, verify)
    past = solver.past()
    if verify:
        _verify(file, evaluator, brief, past.only_best())
    copies = (file.with_name(f"{file.name}.pickle{k or ''}") for k in range(1_000_000))
    shutil.copy2(file, next(copy for copy in copies if not copy.exists()))
    ended = {"ended_with_budget": solver.brief.budget} if solver.done else {}
    Log.create(file, settings | {"inherited": past.as_data() | ended}).close()


@contextmanager
def _alone(file: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    if file.is_dir():
        raise InputError(f"checkpoint must name a file, and {file} is a folder")
    file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path := file.with_name(f".{file.name}.lock"))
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
