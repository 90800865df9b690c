"""The one writer of runs. Each trial of a parent run is logged once, across kills, outages and reruns."""

import socket
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from filelock import FileLock, Timeout

from vmch.errors import InputError
from vmch.study.config.identity import digest
from vmch.study.interrupts import deferred
from vmch.study.summary import Facts, Sample
from vmch.study.tracking import provenance, runs
from vmch.study.tracking.store import LostArtifact, Store, StoreError
from vmch.study.trial import Trial
from vmch.study.user_files.used_files import UsedFile

if TYPE_CHECKING:
    from mlflow.entities import Run

STATE = Path(".vmch")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Entry:
    """What a parent run stores beside its trials."""

    key: str  # equal for equal work
    problem: str  # its name, without the constants that `facts` may add to it
    label: str
    facts: Facts
    settings: Mapping[str, Any]  # without secrets
    code: Mapping[str, str]  # a digest of each part
    files: Sequence[UsedFile]
    numbers: Sequence[int] = (0,)  # of the trials that are planned
    given_label: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    more: Mapping[str, Any] = field(default_factory=dict)  # for study.json

    @property
    def name(self) -> str:
        return f"{self.facts.name} {self.label}"


class Ledger:
    """The writer of one parent run and its trials, for `vmch run` and `vmch solve` alike.

    It holds the lock on its key until `release`, so that two processes never do the same work.
    """

    parent: "Run"

    def __init__(self, store: Store, entry: Entry, patience: float) -> None:
        self.store, self.entry, self._patience = store, entry, patience
        self.sample = Sample(entry.facts)
        self._lost: dict[int, str] = {}  # trials whose record is gone, with their runs
        self._lock = key_lock(store, entry.key)

    @property
    def run_id(self) -> str:
        return self.parent.info.run_id

    def acquire(self) -> "Run | None":
        """Take the lock, and return the newest parent run of this work, if there is one."""
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            notice = f"{self.entry.name}: waiting for another process that is running it"
            print(notice, file=sys.stderr, flush=True)
            self._lock.acquire()
        return self.with_retries(lambda _: runs.newest_parent(self.store, self.entry.key))

    def release(self) -> None:
        self._lock.release()

    def create(self, earlier: "Run | None") -> None:
        """Start a new parent run, which supersedes the one that `acquire` found."""

        def create(_: bool) -> "Run":
            newest = runs.newest_parent(self.store, self.entry.key)
            if newest and not (earlier and newest.info.run_id == earlier.info.run_id):
                return newest  # an attempt that got through
            if newest and newest.info.status == "RUNNING":
                _mark_killed(self.store, newest.info.run_id)
            return runs.create_parent(self.store, self.entry.name, self.entry.key, owner())

        self.take_up(self.with_retries(create))

    def take_up(self, parent: "Run") -> None:
        """Go on with a parent run, and read its finished trials."""
        self.parent, entry = parent, self.entry
        self.with_retries(
            lambda _: runs.mark_used(self.store, self.run_id, entry.code, entry.given_label, entry.name)
        )
        self.with_retries(lambda _: self._read_finished())

    def begin(
        self, surroundings: dict[str, Any], parameters: Mapping[str, Any], artifacts: Mapping[str, str]
    ) -> None:
        """Mark the parent RUNNING, and store what describes it. That may be repeated."""
        store, entry = self.store, self.entry
        tags = {"vmch.owner": owner(), "vmch.trials": str(len(entry.numbers)), **entry.tags}
        values = {"problem": entry.problem, **entry.settings, "budget": entry.facts.budget, **parameters}

        def begin(_: bool) -> None:
            store.client.update_run(self.run_id, "RUNNING")
            runs.log_tags(store, self.run_id, tags)
            runs.log_parameters(store, self.run_id, values)
            self._write(artifacts)
            runs.log_record(store, self.run_id, entry.facts, entry.settings, **entry.more)
            if "vmch.provenance" not in self.parent.data.tags:  # that of its first trials stands
                runs.log_provenance(store, self.run_id, provenance.artifacts(surroundings, entry.files))

        self.with_retries(begin)

    def add(self, trial: Trial) -> None:
        """Log a trial, unless the store has it."""

        def log(again: bool) -> None:
            if again:  # the attempt may have got through, or half of it
                self._read_finished()
            if trial.trial not in self.sample:
                runs.log_trial(self.store, self.parent, self.entry.label, self.entry.problem, trial)
            if trial.trial in self._lost:
                self.store.client.delete_run(self._lost[trial.trial])
                del self._lost[trial.trial]

        self.with_retries(log)
        self.sample.add(trial)

    def close(self, status: str, artifacts: Mapping[str, str], answer: dict[str, Any] | None = None) -> None:
        """Summarise the trials, log the design of an `answer`, and set the parent's status last."""

        def finish(_: bool) -> None:
            if len(self.sample):
                runs.log_summary(self.store, self.store.client.get_run(self.run_id), self.sample)
            if answer and answer["fun"] is not None:
                runs.log_design(self.store, self.run_id, answer)
            self._write(artifacts)
            self.store.client.set_terminated(self.run_id, status)

        self.with_retries(finish)

    def abandon(self) -> None:
        """Mark the parent KILLED after Ctrl-C or a lost store. If that fails, the next run does it."""
        if hasattr(self, "parent"):
            with suppress(Exception):
                _mark_killed(self.store, self.run_id)

    def rename(self) -> None:
        """Give a parent run that is taken up, and its trials, the entry's name for the problem."""
        store, entry = self.store, self.entry

        def rename(_: bool) -> None:
            runs.log_record(store, self.run_id, entry.facts, entry.settings, **entry.more)
            runs.rename(store, self.run_id, entry.name)
            runs.log_tags(store, self.run_id, {"vmch.named": entry.facts.name})

        self.with_retries(rename)

    def replace(self, earlier: Iterable[str]) -> None:
        """Delete these parent runs with their trials, as MLflow's UI does, where they can be restored."""

        def delete(_: bool) -> None:
            for parent_id in earlier:
                for child in list(self.store.runs(kind="trial", parent=parent_id)):
                    self.store.client.delete_run(child.info.run_id)
                self.store.client.delete_run(parent_id)

        self.with_retries(delete)

    def with_retries(self, action: Callable[[bool], _T]) -> _T:
        return with_retries(self.store, self._patience, action)

    def _write(self, artifacts: Mapping[str, str]) -> None:
        for name, text in artifacts.items():
            self.store.write_artifact(self.run_id, name, text.encode(errors="replace"))

    def _read_finished(self) -> None:
        for number, child in runs.finished_trials(self.store, self.run_id, tidy=True).items():
            if number in self.sample or self._lost.get(number) == child.info.run_id:
                continue
            try:
                self.sample.add(runs.read_trial(self.store, child, self.parent))
                self._lost.pop(number, None)  # logged anew, and the old run tidied as its twin
            except LostArtifact as loss:
                self._lost[number] = child.info.run_id
                outcome = "runs again" if number in self.entry.numbers else "is left out"
                print(f"note: {loss}, so that trial {outcome}", file=sys.stderr, flush=True)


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
