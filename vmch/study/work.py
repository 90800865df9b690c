"""A job's work on one problem: the trials that are left, and their way from the spool to the ledger."""

import shutil
from typing import Any

from vmch.evaluation.environment import without_environment
from vmch.io.files import file_name
from vmch.reduction import Reduction, derive
from vmch.study.config.job import Job
from vmch.study.config.problems import ProblemSource
from vmch.study.config.replay import stored_text
from vmch.study.config.secrets import masked, without_password
from vmch.study.summary import Facts
from vmch.study.tracking import runs
from vmch.study.tracking.ledger import STATE, Entry, Ledger
from vmch.study.tracking.model_data import is_outdated
from vmch.study.tracking.store import Store
from vmch.study.trial import Trial, TrialPlan


class Work:
    """The trials of one parent run. A finished one waits in a spool on disk until it is logged."""

    plan: TrialPlan

    def __init__(self, store: Store, job: Job, source: ProblemSource) -> None:
        self._store, self._job, self._source = store, job, source
        self.ledger = Ledger(store, _entry(job, source), job.patience)
        self._complete = False

    def open(self, surroundings: dict[str, Any]) -> list[int]:
        """Take up what is stored or spooled, and return the trials that are left to run."""
        ledger = self.ledger
        earlier = ledger.acquire()
        goes_on = False
        if earlier and not self._job.fresh:
            ledger.with_retries(lambda _: runs.require_artifacts(self._store, earlier))
            goes_on = not is_outdated(self._store, earlier, self._job, self._source)
        if earlier and goes_on:
            ledger.take_up(earlier)
        else:
            ledger.create(earlier)
        is_summarised = runs.is_summarised(ledger.parent, len(ledger.sample))
        self._complete = is_summarised and not self._missing() and ledger.parent.info.status == "FINISHED"
        if not self._complete:
            self._begin(surroundings)
        return self._missing()

    def collect(self, trial: int) -> None:
        """Move a trial from the spool to the store."""
        file = self.plan.spool / f"{trial}.json"
        try:
            record = Trial.from_json(file.read_bytes())
        except ValueError:  # emptied by a power cut: the trial runs again
            return
        self.ledger.add(record)
        file.unlink()

    def close(self, failure: str | None) -> None:
        """Mark the parent FINISHED, or FAILED with this traceback."""
        if not self._complete:
            artifacts = {"error.txt": without_password(without_environment(failure))} if failure else {}
            self.ledger.close("FAILED" if failure else "FINISHED", artifacts)
            shutil.rmtree(self.plan.spool, ignore_errors=True)
        self.ledger.release()

    def abandon(self) -> None:
        if not self._complete:
            self.ledger.abandon()
        self.ledger.release()

    def _missing(self) -> list[int]:
        return [trial for trial in self._job.numbers if trial not in self.ledger.sample]

    def _begin(self, surroundings: dict[str, Any]) -> None:
        job, source, run_id = self._job, self._source, self.ledger.run_id
        reduction = derive(source.load()) if job.vrs else Reduction.none(source.load(), "vrs is off")
        spool = (STATE / "spool" / run_id).absolute()
        stem = file_name(f"{source.name} {job.description}")  # a new label must find it again
        folder = job.checkpoints and job.checkpoints / f"{stem}-{run_id[:8]}"
        protocol = job.seed, job.max_evals, job.tolerance
        self.plan = TrialPlan(source, job.algorithm, reduction, *protocol, spool, job.options, folder)

        config = {key: value for key, value in job.config.items() if key != "judge"}  # which is the sweep's
        artifacts = {
            "config.yaml": stored_text(masked(config), self.ledger.entry.settings),
            "reduction.txt": reduction.describe(),
        }
        self.ledger.begin(surroundings, {"eliminated": len(reduction.eliminated)}, artifacts)
        for file in sorted(spool.glob("*.json")):
            self.collect(int(file.stem))


def _entry(job: Job, source: ProblemSource) -> Entry:
    problem = source.load()
    tolerance = job.settings["tolerance"]
    budget = job.max_evals or problem.budget
    facts = Facts(source.name, source.content, budget, tolerance, problem.maximize, problem.best_known)
    return Entry(
        key=job.key(source),
        problem=source.name,
        label=job.label,
        facts=facts.in_suite(source.suite, problem.budget) if source.suite else facts,
        settings=masked(job.settings),
        code=job.sources,
        files=[*job.own_files, *source.files],
        numbers=job.numbers,
        given_label=job.given_label,
    )
