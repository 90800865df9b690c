"""`vmch solve FILE study=NAME` records each answer in MLflow, as a parent run with one trial.

A record is the latest state of its work. The same command again, or a run that goes on from the same
checkpoint, replaces it.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmch.io.files import last_written
from vmch.io.text import listed
from vmch.problem import Problem
from vmch.study.config.job import require_name
from vmch.study.config.secrets import without_password
from vmch.study.tracking import provenance, runs
from vmch.study.tracking.ledger import Ledger, with_retries
from vmch.study.tracking.single_record import SingleRecord, overridden_constants
from vmch.study.tracking.store import LostArtifact, Store, resolve_uri
from vmch.study.tracking.stored_run import same_result
from vmch.study.trial import Trial

if TYPE_CHECKING:
    from mlflow.entities import Run

    from vmch.result.answer import Result

PATIENCE = 30.0  # seconds to wait for a store that went away during the run

Solved = tuple[Problem, "Result", float]  # and the seconds that it took


def open_study(name: str) -> Callable[[Path, Mapping[str, Any], Sequence[Solved]], list[str]]:
    """Open or create a study, and return the function that records a command's answers in it.

    The store is MLFLOW_TRACKING_URI, or else ./mlflow.db. A bad name or store raises `InputError` here.
    """
    store = Store(resolve_uri(), require_name("study", name, 250)).open(create=True)
    return partial(_record, store, time.time_ns())


def _record(
    store: Store, opened: int, file: Path, options: Mapping[str, Any], solved: Sequence[Solved]
) -> list[str]:
    """Record each answer, and return a line on it. A failure is told there, and is not raised."""
    failed = f"warning: the run was not recorded in study {store.study}"
    # A trade-off may include the file's own value, whose name must show it too.
    varied = {name for problem, _, _ in solved for name in overridden_constants(file, problem)}
    lines = []
    for problem, result, seconds in solved:
        if not result.nfev:
            lines.append(f"{failed}, since no point was evaluated.")
            continue
        try:
            record = SingleRecord.of(file, problem, options, result, seconds)
            lines.append(_log(store, record, varied) + _edits_since(opened, record))
        except (Exception, KeyboardInterrupt) as error:  # the answer has yet to be printed
            cause = str(error).rstrip(".") or type(error).__name__
            again = " The same command records it from the checkpoint." if options.get("checkpoint") else ""
            lines.append(without_password(f"{failed}: {cause}.{again}"))
    return lines


def _edits_since(opened: int, record: SingleRecord) -> str:
    written = last_written(map(Path, record.sources)).items()
    if edited := [path.name for path, when in written if opened < when <= time.time_ns()]:
        return f" {listed(edited)} changed during the run, so the stored copy may not be what was solved."
    return ""


def _log(store: Store, record: SingleRecord, varied: set[str]) -> str:
    """Store a record in place of the earlier ones of its work, unless one of them says as much."""
    # Editing a comment starts no new work.
    first = with_retries(store, PATIENCE, lambda _: store.first_content(record.fingerprint))
    record = replace(record, facts=replace(record.facts, fingerprint=first.content))
    ledger = Ledger(store, record.entry(varied), PATIENCE)
    try:
        newest = ledger.acquire()
        earlier = ledger.with_retries(lambda _: _earlier_records(store, record))
        whole = [(run, trial) for run, trial in earlier.values() if trial]
        if kept := next((run for run, trial in whole if _stands(run, trial, record)), None):
            ledger.take_up(kept)
            if varied and kept.data.tags["vmch.named"] != ledger.entry.facts.name:
                ledger.rename()
            line = f"Study {store.study} has this run already, as {ledger.run_id}."
        else:
            # The seconds of a run that went on are those of all its commands.
            stages = [trial for run, trial in whole if run.data.tags.get("vmch.log", "") == record.log_key]
            seconds = record.trial.seconds + max((each.seconds for each in stages), default=0.0)
            ledger.create(newest)
            ledger.begin(provenance.surroundings(), record.single.columns, {})
            ledger.add(replace(record.trial, seconds=seconds))
            status = "KILLED" if record.single.cut_short else "FINISHED"
            ledger.close(status, {"answer.txt": record.summary}, record.trial.answer)
            replaced = ", in place of its earlier record" if whole else ""
            line = f"Recorded in study {store.study} as run {ledger.run_id}{replaced}."
        ledger.replace(earlier.keys() - {ledger.run_id})
    finally:
        ledger.release()
    return line


def _earlier_records(store: Store, record: SingleRecord) -> "dict[str, tuple[Run, Trial | None]]":
    """Return the parent runs of the same command or the same checkpoint, with their trials, by their IDs."""
    found = list(store.runs(kind="summary", key=record.key))
    if record.log_key:
        found += store.runs(kind="summary", log=record.log_key)
    return {run.info.run_id: (run, _trial_of(store, run)) for run in found}


def _stands(run: "Run", trial: Trial, record: SingleRecord) -> bool:
    """Return whether a stored run is this very one, or went further than this one before it was cut short."""
    if run.data.tags["vmch.key"] != record.key:
        return False
    if record.single.cut_short:
        return trial.evals >= record.trial.evals
    return run.info.status == "FINISHED" and same_result(trial, record.trial)


def _trial_of(store: Store, run: "Run") -> Trial | None:
    """Return a parent run's trial, or None if the run is half logged or has lost its artifacts."""
    child = runs.finished_trials(store, run.info.run_id).get(0)
    with suppress(LostArtifact):
        if child and run.info.status != "RUNNING" and store.read_artifact(run, "answer.txt"):
            return runs.read_trial(store, child)
    return None
