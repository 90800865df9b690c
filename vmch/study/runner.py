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
from vmch.study.tracking.ledger import Ledger, mark_orphans, with_retries
from vmch.study.tracking.store import Store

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
        for ledger in runner.unfinished:
            ledger.abandon()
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
        self.running: dict[Future[None], tuple[Ledger, int]] = {}
        self.unfinished: dict[Ledger, int] = {}  # with the number of trials that each still awaits
        self.failures: dict[Ledger, BaseException] = {}
        self.outcomes: list[JobOutcome] = []

    def run(self) -> None:
        window = 1 if self.job.workers == 1 else 3 * self.job.workers
        surroundings = provenance.surroundings()
        for source in self.job.problems:
            ledger = Ledger(self.store, self.job, source, surroundings)
            self.unfinished[ledger] = 0
            trials = ledger.open()
            self.unfinished[ledger] = len(trials) + 1
            self.kept += self.job.trials - len(trials)
            self.progress.advance(self.job.trials - len(trials), earlier=True)
            for trial in trials:
                if ledger in self.failures:
                    self._count(ledger)
                    continue
                with left_to_solver() if self.job.workers == 1 else deferred():
                    self.running[submit(self.job.workers, ledger.plan.run, trial)] = ledger, trial
                self._wait_for(window - 1)
            self._count(ledger)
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
                ledger, trial = self.running.pop(future)
                if (error := future.exception()) is None:
                    ledger.collect(trial)
                elif ledger not in self.failures:
                    self.failures[ledger] = error
                    report = f"{ledger.name}, trial {trial}, failed:\n{_error_text(error)}"
                    self.progress.say(report, sys.stderr)
                self.progress.advance(1)
                self._count(ledger)

    def _count(self, ledger: Ledger) -> None:
        """Count off one thing that a parent run awaits, and close the run after the last."""
        self.unfinished[ledger] -= 1
        if not self.unfinished[ledger]:
            error = self.failures.get(ledger)
            ledger.close(_error_text(error) if error else None)
            del self.unfinished[ledger]
            sample, kind = ledger.sample, type(error).__name__ if error else None
            statistics = sample.statistics() if len(sample) else {}
            work = digest([self.job.uri, self.job.study, ledger.key])
            design = sample.facts.fingerprint, sample.design()
            run_id = ledger.parent.info.run_id
            outcome = JobOutcome(ledger.name, work, statistics, kind, sample.infeasibility(), *design, run_id)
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
