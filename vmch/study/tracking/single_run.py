"""`vmch solve FILE study=NAME` records each answer in MLflow, as a parent run with one trial.

A record is the latest state of its work. The same command again, or a run that goes on from the same
checkpoint, replaces it.
"""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmch.files import last_written
from vmch.problem import Problem
from vmch.study.config.job import require_name
from vmch.study.config.secrets import without_password
from vmch.study.summary import Sample
from vmch.study.tracking import provenance, runs
from vmch.study.tracking.ledger import key_lock, owner, with_retries
from vmch.study.tracking.single_record import SingleRecord
from vmch.study.tracking.store import LostArtifact, Store, resolve_uri
from vmch.study.tracking.stored_run import same_result
from vmch.study.trial import Trial
from vmch.text import listed, shortened

if TYPE_CHECKING:
    from mlflow.entities import Run

    from vmch.result.answer import Result

PATIENCE = 30.0  # seconds to wait for a store that went away during the run


def open_study(name: str) -> "Recorder":
    """Open or create a study, and return the function that records answers in it.

    The store is MLFLOW_TRACKING_URI, or else ./mlflow.db. A bad name or store raises `InputError` here.
    """
    return Recorder(Store(resolve_uri(), require_name("study", name, 250)).open(create=True))


class Recorder:
    """A `Recorder` logs the answers of one `vmch solve` command to a study."""

    def __init__(self, store: Store) -> None:
        self.store, self._opened = store, time.time_ns()
        self._varied: set[str] = set()  # the constants that any of the answers has overridden
        self._recorded: dict[str, SingleRecord] = {}  # by the parent run's ID

    def __call__(
        self, file: Path, problem: Problem, options: Mapping[str, Any], result: "Result", seconds: float
    ) -> str:
        """Record an answer, and return a line for the user. A failure is told there, and is not raised.

        `options` are the keywords that `vmch.solve` was given, and `seconds` is how long it took.
        """
        failed = f"warning: the run was not recorded in study {self.store.study}"
        if not result.nfev:
            return f"{failed}, since no point was evaluated."
        try:
            record = SingleRecord.of(file, problem, options, result, seconds)
            # Editing a comment starts no new work.
            first = with_retries(self.store, PATIENCE, lambda _: self.store.first_content(record.fingerprint))
            record = replace(record, facts=replace(record.facts, fingerprint=first.content))
            self._varied |= record.overridden
            with key_lock(self.store, record.key):
                line = with_retries(self.store, PATIENCE, lambda _: self._log(record))
        except (Exception, KeyboardInterrupt) as error:  # the answer has yet to be printed
            again = " The same command records it from the checkpoint." * bool(options.get("checkpoint"))
            return without_password(f"{failed}: {str(error).rstrip('.') or type(error).__name__}.{again}")
        written = last_written(map(Path, record.sources)).items()
        if edited := [path.name for path, when in written if self._opened < when <= time.time_ns()]:
            line += (
                f" {listed(edited)} changed during the run, so the stored copy may not be what was solved."
            )
        return line

    def _log(self, record: SingleRecord) -> str:
        """Store a record in place of the earlier ones of its work, unless one of them says as much."""
        store, found = self.store, list(self.store.runs(kind="summary", key=record.key))
        found += store.runs(kind="summary", log=record.log_key) if record.log_key else []
        earlier = {run.info.run_id: (run, _trial_of(store, run)) for run in found}
        kept = next((run for run, trial in earlier.values() if trial and _stands(run, trial, record)), None)
        if kept:
            run_id = kept.info.run_id
            line = f"Study {store.study} has this run already, as {run_id}."
        else:
            # The seconds of a run that went on are those of all its commands.
            before = [
                trial.seconds
                for run, trial in earlier.values()
                if trial and record.log_key and run.data.tags.get("vmch.log") == record.log_key
            ]
            seconds = record.trial.seconds + max(before, default=0.0)
            run_id = self._create(replace(record, trial=replace(record.trial, seconds=seconds)))
            replaced = ", in place of its earlier record" * any(trial for _, trial in earlier.values())
            line = f"Recorded in study {store.study} as run {run_id}{replaced}."
        runs.mark_used(store, run_id, record.code)
        for stale in earlier.keys() - {run_id}:
            for child in list(store.runs(kind="trial", parent=stale)):
                store.client.delete_run(child.info.run_id)
            store.client.delete_run(stale)
            self._recorded.pop(stale, None)
        self._recorded[run_id] = record
        self._rename()
        return line

    def _create(self, record: SingleRecord) -> str:
        """Log the parent run and its trial, and return the parent's ID."""
        store, sample = self.store, Sample(facts := record.named_by(self._varied))
        sample.add(record.trial)
        parent = runs.create_parent(store, f"{facts.name} {record.label}", record.key, owner())
        run_id = parent.info.run_id
        tags = {
            "vmch.log": record.log_key,
            "vmch.trials": "1",
            "vmch.named": facts.name,
            "stop": record.single.stop,
        }
        tags["mlflow.note.content"] = f"```text\n{shortened(record.summary, 4000)}\n```"
        for key, value in tags.items():
            if value:
                store.client.set_tag(run_id, key, value)
        values = {
            "problem": record.facts.name,
            **record.single.columns,
            **record.settings,
            "budget": facts.budget,
        }
        runs.log_parameters(store, run_id, values)
        runs.log_record(store, run_id, facts, record.settings, solve=asdict(record.single))
        runs.log_provenance(store, run_id, provenance.artifacts(provenance.surroundings(), record.sources))
        runs.log_trial(store, parent, record.label, record.facts.name, record.trial)
        runs.log_summary(store, parent, sample)
        if record.trial.answer and record.trial.answer["fun"] is not None:
            runs.log_design(store, run_id, record.trial.answer)
        store.write_artifact(run_id, "answer.txt", record.summary.encode())
        store.client.set_terminated(run_id, "KILLED" if record.single.cut_short else "FINISHED")
        return run_id

    def _rename(self) -> None:
        """Name each answer by the constants that vary, since a trade-off may include the file's own value."""
        for run_id, record in self._recorded.items() if self._varied else ():
            facts, run = record.named_by(self._varied), self.store.client.get_run(run_id)
            if run.data.tags["vmch.named"] == facts.name:
                continue
            stored = json.loads(self.store.read_artifact(run, "study.json"))
            runs.log_record(self.store, run_id, facts, stored["settings"], solve=stored["solve"])
            name = shortened(f"{facts.name} {record.label}", runs.MAX_TEXT_LENGTH)
            self.store.client.update_run(run_id, name=name)
            for child in runs.finished_trials(self.store, run_id).values():
                self.store.client.update_run(child.info.run_id, name=f"{name} #0")
            self.store.client.set_tag(run_id, "vmch.named", facts.name)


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
