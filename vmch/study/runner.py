"""A job's trials run on a pool of workers, and each is logged as it finishes."""

import sys
import traceback
from concurrent.futures import FIRST_COMPLETED, Future, wait

from vmch.engine.progress import Progress
from vmch.errors import InputError
from vmch.evaluation.pool import kill_pool, submit
from vmch.study.config.identity import digest
from vmch.study.config.job import Job
from vmch.study.interrupts import deferred, left_to_solver
from vmch.study.outcomes import JobOutcome
from vmch.study.tracking import provenance
from vmch.study.tracking.ledger import mark_orphans, with_retries
from vmch.study.tracking.store import Store
from vmch.study.work import Work

POLL_SECONDS = 0.1  # between checks for Ctrl-C


def run_job(job: Job, brief: bool = False) -> list[JobOutcome]:
    """Run a job's trials, and return each problem's outcome. A trial's error fails only its parent run."""
    store = Store(job.uri, job.study)
    with_retries(store, job.patience, lambda _: mark_orphans(store.open(create=True)))
    job = with_retries(store, job.patience, lambda _: job.named_by(store.first_content))
    runner = _Runner(job, store, brief)
    try:
        runner.run()
    except BaseException:
        with deferred():
            kill_pool()
        for work in runner.unfinished:
            work.abandon()
        raise
    finally:
        runner.close()
    order = [job.run_name(source) for source in job.problems]
    return sorted(runner.outcomes, key=lambda outcome: order.index(outcome.name))


class _Runner:
    """The runner starts the next problem's trials while this one's end, so that no core idles."""

    def __init__(self, job: Job, store: Store, brief: bool) -> None:
        self.job, self.store = job, store
        self.brief = brief  # no line for each problem
        problems = job.problems[0].name if len(job.problems) == 1 else f"{len(job.problems)} problems,"
        self.title = f"{problems} {job.label}"
        self.total = job.trials * len(job.problems)
        self.kept = 0  # trials that were finished before
        self.progress = Progress(self.total, lambda done: f"{self.title}: {done}/{self.total} trials")
        self.running: dict[Future[None], tuple[Work, int]] = {}
        self.unfinished: dict[Work, int] = {}  # with the number of trials that each still awaits
        self.failures: dict[Work, BaseException] = {}
        self.outcomes: list[JobOutcome] = []

    def run(self) -> None:
        window = 1 if self.job.workers == 1 else 3 * self.job.workers
        surroundings = provenance.surroundings()
        for source in self.job.problems:
            work = Work(self.store, self.job, source)
            self.unfinished[work] = 0
            trials = work.open(surroundings)
            self.unfinished[work] = len(trials) + 1
            self.kept += self.job.trials - len(trials)
            self.progress.advance(self.job.trials - len(trials), earlier=True)
            for trial in trials:
                if work in self.failures:
                    self._count(work)
                    continue
                with left_to_solver() if self.job.workers == 1 else deferred():
                    self.running[submit(self.job.workers, work.plan.run, trial)] = work, trial
                self._wait_for(window - 1)
            self._count(work)
        self._wait_for(0)

    def close(self) -> None:
        self.progress.close()
        if self.kept and not self.brief:
            print(f"{self.title}: {self.kept} of {self.total} trials were already finished", flush=True)

    def _wait_for(self, max_running: int) -> None:
        while len(self.running) > max_running:
            with deferred():
                done = wait(self.running, POLL_SECONDS, FIRST_COMPLETED).done
            for future in done:
                work, trial = self.running.pop(future)
                if (error := future.exception()) is None:
                    work.collect(trial)
                elif work not in self.failures:
                    self.failures[work] = error
                    report = f"{work.ledger.entry.name}, trial {trial}, failed:\n{_error_text(error)}"
                    self.progress.say(report, sys.stderr)
                self.progress.advance(1)
                self._count(work)

    def _count(self, work: Work) -> None:
        """Count off one thing that a parent run awaits, and close the run after the last."""
        self.unfinished[work] -= 1
        if self.unfinished[work]:
            return
        error = self.failures.get(work)
        work.close(_error_text(error) if error else None)
        del self.unfinished[work]
        entry, sample = work.ledger.entry, work.ledger.sample
        outcome = JobOutcome(
            name=entry.name,
            work=digest([self.job.uri, self.job.study, entry.key]),
            statistics=sample.statistics() if len(sample) else {},
            error=type(error).__name__ if error else None,
            infeasibility=sample.infeasibility(),
            problem=sample.facts.fingerprint,
            design=sample.design(),
            run_id=work.ledger.run_id,
        )
        self.outcomes.append(outcome)
        if not (error or self.brief or self.progress.on_terminal):
            self.progress.say(outcome.line(), sys.stdout)


def _error_text(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):  # of a worker alone
        return f"{str(error) or 'The run was interrupted.'} Run the command again to go on.\n"
    if isinstance(error, InputError):
        return f"{error}\n"
    if remote := getattr(error.__cause__, "tb", None):  # the worker's traceback, without the pool's own
        return f"{remote.strip().strip(chr(34)).strip()}\n"
    return "".join(traceback.format_exception(error))
