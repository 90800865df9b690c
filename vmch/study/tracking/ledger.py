"""Each trial of a parent run is logged exactly once, across kills, outages and reruns."""

import shutil
import socket
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from filelock import FileLock, Timeout

from vmch.errors import InputError
from vmch.evaluation.environment import without_environment
from vmch.files import file_name
from vmch.reduction import Reduction, derive
from vmch.study.config.identity import digest
from vmch.study.config.job import Job
from vmch.study.config.problems import ProblemSource
from vmch.study.config.secrets import without_password
from vmch.study.interrupts import deferred
from vmch.study.summary import Facts, Sample
from vmch.study.tracking import provenance, runs
from vmch.study.tracking.model_data import is_outdated
from vmch.study.tracking.store import LostArtifact, Store, StoreError
from vmch.study.trial import Trial, TrialPlan

if TYPE_CHECKING:
    from mlflow.entities import Run

STATE = Path(".vmch")
_T = TypeVar("_T")


class Ledger:
    """A `Ledger` logs each trial of one parent run to MLflow once, and knows which are left to run.

    It holds the lock on its key while open, so that two processes never do the same work.
    """

    parent: "Run"
    plan: TrialPlan

    def __init__(self, store: Store, job: Job, source: ProblemSource, surroundings: dict[str, Any]) -> None:
        self.store, self.job, self.source, self._surroundings = store, job, source, surroundings
        self.name, self.key, problem = job.run_name(source), job.key(source), source.load()
        budget, suite = job.max_evals or problem.budget, source.suite
        tolerance = job.settings["tolerance"]
        facts = Facts(source.name, source.content, budget, tolerance, problem.maximize, problem.best_known)
        self.sample = Sample(facts.in_suite(suite, problem.budget) if suite else facts)
        self._lost: dict[int, str] = {}  # trials whose record is gone, with their runs
        self._lock = key_lock(store, self.key)
        self._complete = False

    def open(self) -> list[int]:
        """Take up what is stored or spooled, and return the trials that are left to run."""
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            print(f"{self.name}: waiting for another process that is running it", file=sys.stderr, flush=True)
            self._lock.acquire()
        earlier = self._with_retries(lambda _: runs.newest_parent(self.store, self.key))
        if earlier and not self.job.fresh:
            self._with_retries(lambda _: runs.require_artifacts(self.store, earlier))
            if is_outdated(self.store, earlier, self.job, self.source):
                self.job = replace(self.job, fresh=True)
        self.parent = self._with_retries(lambda _: self._parent(earlier))
        code, label = self.job.sources, self.job.given_label
        self._with_retries(
            lambda _: runs.mark_used(self.store, self.parent.info.run_id, code, label, self.name)
        )
        self._with_retries(lambda _: self._read_finished())
        missing = [trial for trial in self.job.numbers if trial not in self.sample]
        summarised = runs.is_summarised(self.parent, len(self.sample))
        self._complete = summarised and not missing and self.parent.info.status == "FINISHED"
        if not self._complete:
            self._begin()
        return [trial for trial in missing if trial not in self.sample]

    def collect(self, trial: int) -> None:
        """Move a trial from the spool to the store."""
        file = self.plan.spool / f"{trial}.json"
        try:
            record = Trial.from_json(file.read_bytes())
        except ValueError:  # emptied by a power cut: the trial runs again
            return

        def log(again: bool) -> None:
            if again:  # the attempt may have got through, or half of it
                self._read_finished()
            if trial not in self.sample:
                runs.log_trial(self.store, self.parent, self.job.label, self.source.name, record)
            if trial in self._lost:
                self.store.client.delete_run(self._lost[trial])
                del self._lost[trial]

        self._with_retries(log)
        self.sample.add(record)
        file.unlink()

    def close(self, failure: str | None = None) -> None:
        """Summarise, and mark the parent FINISHED, or FAILED with this traceback."""

        def finish(_: bool) -> None:
            run_id = self.parent.info.run_id
            if len(self.sample):
                runs.log_summary(self.store, self.store.client.get_run(run_id), self.sample)
            if failure:
                text = without_password(without_environment(failure)).encode(errors="replace")
                self.store.write_artifact(run_id, "error.txt", text)
            self.store.client.set_terminated(run_id, "FAILED" if failure else "FINISHED")

        if not self._complete:
            self._with_retries(finish)
            shutil.rmtree(self.plan.spool, ignore_errors=True)
        self._lock.release()

    def abandon(self) -> None:
        """Mark the parent KILLED after Ctrl-C or a lost store. If that fails, the next run does it."""
        if hasattr(self, "parent") and not self._complete:
            with suppress(Exception):
                _mark_killed(self.store, self.parent.info.run_id)
        self._lock.release()

    def _parent(self, earlier: "Run | None") -> "Run":
        newest = runs.newest_parent(self.store, self.key)
        if newest is None or (self.job.fresh and earlier and newest.info.run_id == earlier.info.run_id):
            if newest and newest.info.status == "RUNNING":
                _mark_killed(self.store, newest.info.run_id)
            return runs.create_parent(self.store, self.name, self.key, owner())
        return newest

    def _read_finished(self) -> None:
        for number, child in runs.finished_trials(self.store, self.parent.info.run_id, tidy=True).items():
            if number in self.sample or self._lost.get(number) == child.info.run_id:
                continue
            try:
                self.sample.add(runs.read_trial(self.store, child, self.parent))
                self._lost.pop(number, None)  # logged anew, and the old run tidied as its twin
            except LostArtifact as loss:
                self._lost[number] = child.info.run_id
                outcome = "runs again" if number in self.job.numbers else "is left out"
                print(f"note: {loss}, so that trial {outcome}", file=sys.stderr, flush=True)

    def _begin(self) -> None:
        job, problem, run_id = self.job, self.source.load(), self.parent.info.run_id
        reduction = derive(problem) if job.vrs else Reduction.none(problem, "vrs is off")
        spool = (STATE / "spool" / run_id).absolute()
        stem = file_name(f"{self.source.name} {job.description}")  # a new label must find it again
        folder = job.checkpoints and job.checkpoints / f"{stem}-{run_id[:8]}"
        protocol = job.seed, job.max_evals, job.tolerance
        self.plan = TrialPlan(self.source, job.algorithm, reduction, *protocol, spool, job.options, folder)

        def begin(_: bool) -> None:
            self.store.client.update_run(run_id, "RUNNING")
            self.store.client.set_tag(run_id, "vmch.owner", owner())
            self.store.client.set_tag(run_id, "vmch.trials", job.trials)
            facts, eliminated = self.sample.facts, len(reduction.eliminated)
            runs.describe_parent(self.store, run_id, job, facts, reduction.describe(), eliminated)
            if "vmch.provenance" not in self.parent.data.tags:  # that of its first trials stands
                files = *job.own_files, *self.source.files
                runs.log_provenance(self.store, run_id, provenance.artifacts(self._surroundings, files))

        self._with_retries(begin)
        for file in sorted(spool.glob("*.json")):
            self.collect(int(file.stem))

    def _with_retries(self, action: Callable[[bool], _T]) -> _T:
        return with_retries(self.store, self.job.patience, action)


def with_retries(store: Store, patience: float, action: Callable[[bool], _T]) -> _T:
    """Repeat `action(again)` while the store is away or busy, for up to `patience` seconds."""
    deadline, again = None, False
    while True:
        try:
            # Ctrl-C inside a write would leave SQLite locked against the cleaning up.
            with deferred() if store.database else nullcontext():
                return action(again)
        except Exception as error:
            cause = error.__cause__ if isinstance(error, StoreError) and error.__cause__ else error
            if isinstance(cause, InputError):
                raise
            deadline = deadline or time.monotonic() + patience
            if time.monotonic() >= deadline or not _is_transient(store, cause):
                raise store.failure(cause) from cause
            if not again:
                notice = f"{store.failure(cause)}\nTrying again for up to {patience:g} s."
                print(notice, file=sys.stderr, flush=True)
            time.sleep(1.0)
            again = True


def _is_transient(store: Store, error: BaseException) -> bool:
    if store.database:
        return "locked" in str(error)
    status = getattr(error, "get_http_status_code", lambda: 500)()
    return status >= 500 or status == 429


def mark_orphans(store: Store) -> None:
    """Mark as KILLED each RUNNING parent that this folder started and whose lock no process holds."""
    for parent in list(store.runs("RUNNING", kind="summary", owner=owner())):
        with suppress(Timeout), key_lock(store, parent.data.tags["vmch.key"]).acquire(timeout=0):
            if store.client.get_run(parent.info.run_id).info.status == "RUNNING":
                _mark_killed(store, parent.info.run_id)


def _mark_killed(store: Store, parent_id: str) -> None:
    runs.finished_trials(store, parent_id, tidy=True)
    store.client.set_terminated(parent_id, "KILLED")


def owner() -> str:
    """Return a digest of this host and folder, whose locks tell whether a run is alive."""
    return digest([socket.gethostname(), str(STATE.absolute())])


def key_lock(store: Store, key: str) -> FileLock:
    """Return the lock that a process holds while it writes the parent run with this key."""
    (STATE / "locks").mkdir(parents=True, exist_ok=True)
    return FileLock(STATE.absolute() / "locks" / digest([store.uri, store.study, key]))
