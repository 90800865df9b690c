"""The run loop has the driver's points evaluated, logs them, and decides when to stop."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.record.rows import no_values, stacked
from vmch.engine.batch import Batch
from vmch.engine.driver import Driver
from vmch.engine.folders import WorkingFolders
from vmch.engine.outage import LogEntry, OutageCheck, explain_failures
from vmch.engine.progress import ProgressLine
from vmch.engine.signals import Signals
from vmch.errors import SettingError
from vmch.evaluation.evaluator import Call, Evaluator
from vmch.evaluation.function import Failure, Unavailable, Unwritable, attempt
from vmch.result.fields import Stop

if TYPE_CHECKING:
    from vmch.result.answer import Result


PREFETCH_ABOVE = 0.03  # the search's time, as a share of the evaluations', at which it proposes ahead


@dataclass(frozen=True)
class StopRules:
    deadline: float  # by the monotonic clock
    target: float | None
    callback: "Callable[[Result], Any] | None"


class Journal(Protocol):
    """A `Journal` is what the loop needs of a checkpoint. `checkpoint.recorder` provides one."""

    error: Exception | None

    def add(self, call: Call, numbers: IntArray, phase: str) -> None: ...
    def first_reason(self) -> str | None: ...
    def outputs_at(self, x: FloatArray) -> list[dict[str, float]]: ...
    def close(self, settings: Any) -> None: ...


class Observer(Protocol):
    """It sees each call as it ends, in a run that is watched."""

    def note(self, call: Call) -> None: ...
    def close(self) -> None: ...


class RunLoop:
    """A `RunLoop` drives one run, whether serial, with workers, asynchronous or in a study."""

    def __init__(
        self,
        driver: Driver,
        evaluator: Evaluator,
        rules: StopRules,
        journal: Journal | None,
        progress: bool,
        watch: Observer,
    ) -> None:
        self.driver, self.evaluator, self.rules, self.journal = driver, evaluator, rules, journal
        self._width, function = driver.settings.width, evaluator.function
        if self._width > 1 and not evaluator.concurrent:
            raise SettingError("in_flight", "needs several workers or an executor, not a function like map")
        self._signals = Signals(catch_termination=journal is not None)
        self._outage = OutageCheck(driver, journal.first_reason() if journal else None)
        self._folders = WorkingFolders(function.folder) if function.folder else None
        line = ProgressLine(driver) if progress else None
        self._observers: list[Observer] = [each for each in (watch, line, self._folders) if each]
        may_fail = evaluator.skips or function.spawns or driver.settings.retries
        self._watched = bool(journal or progress or may_fail or self._width > 1)  # each call, as it ends
        # The submitted batches, with the positions of those points. Calls are dropped only from a lone batch,
        # which is submitted again once the evaluator is idle.
        self._under_way: dict[Batch, IntArray] = {}
        self._clock = driver.settings.clock
        self._evaluation_seconds = self._search_seconds = 0.0

    def run(self) -> "Result":
        """Evaluate until the search or a rule ends the run, and return the best point; on Ctrl-C too."""
        stop: Stop | None = Stop.INTERRUPTED
        obstacle = None
        with self._signals, ExitStack() as last:
            for part in self._observers:
                last.callback(part.close)
            try:
                stop = self._loop()
            except KeyboardInterrupt:
                pass
            except Unavailable as error:
                # With no design to show, it counts as bad input.
                if self.driver.nfev == self.driver.archive.failures:
                    raise
                stop, obstacle = Stop.UNSAVED if isinstance(error, Unwritable) else Stop.BLOCKED, str(error)
            finally:
                self._finish(orderly=stop is not Stop.INTERRUPTED and not obstacle)
            result = self.driver.result(stop)
            if self._folders:
                self._folders.tidy(self.driver, result.x)
        if self._folders and self._folders.home.is_dir():
            result.folder = str(self._folders.home)
        explain_failures(result, obstacle, self._outage.first_reason)
        return result

    def outputs_at(self, x: FloatArray) -> list[dict[str, float]]:
        """Return the named outputs of each evaluation of the answer's point."""
        own = [each.outputs for each in self.driver.archive.outputs.get(x.tobytes(), [])]
        logged = self.journal.outputs_at(x) if self.journal else []
        found = logged if len(logged) >= len(own) else own  # the log may lack the last
        return found or self.driver.imported.outputs_at(x)

    def _loop(self) -> Stop | None:
        driver, target, stop = self.driver, self.rules.target, None
        between_batches = driver.batches and driver.batches[0].untouched
        if between_batches and target is not None and driver.archive.reached(target):
            return Stop.TARGET  # a resumed run had stopped here
        evaluate = self._evaluate_directly if self.evaluator.direct and not self._watched else self._evaluate
        while driver.batches and stop is None:
            batches = driver.nit
            evaluate()
            if self._watched:
                self._rule_out_outage()
            stop = self._reason_to_stop(driver.nit > batches)
        return stop

    def _evaluate(self) -> None:
        """Wait for a whole batch or, with `in_flight`, for any one call, and tell the driver the results."""
        signals, deadline, watched = self._signals, self.rules.deadline, self._watched
        calls: list[Call] = []
        self._submit()
        try:
            signals.evaluating = True
            for call in self.evaluator.completed(deadline) if not signals.received else ():
                signals.evaluating = not watched  # so that no signal comes between counting and logging it
                calls.append(call)
                if watched:
                    self._note(call)
                    if self._folders:  # so that the folders of a batch do not pile up
                        self._tell([calls.pop()])
                    if self._must_pause(call):
                        break
                    signals.evaluating = True
                if deadline < math.inf and time.monotonic() >= deadline:
                    break
        finally:
            signals.evaluating = False
            self._tell(calls)

    def _evaluate_directly(self) -> None:
        """Do what `_evaluate` would, without the bookkeeping that slows a cheap problem."""
        batch, self._signals.evaluating = self.driver.batches[0], True
        try:
            returned, seconds = attempt(self.evaluator.function, batch.waiting)
        finally:
            self._signals.evaluating = False
        if self._clock:
            self._clock.note(seconds, len(batch.waiting))
        if isinstance(returned, Failure):
            self.evaluator.require_tolerable(Call(0, batch.waiting, returned=returned, seconds=seconds))
            self.driver.fail(batch, batch.positions.tolist())
            returned = no_values(len(batch.waiting))
        self.driver.observe(batch, returned)

    def _submit(self) -> None:
        """Keep as many batches under way as the run's width, except while a control is due."""
        driver, under_way = self.driver, self._under_way
        if self.evaluator.idle:
            under_way.clear()
        for batch in () if self._watched and self._outage.due else driver.batches:
            if batch not in under_way and len(under_way) < self._width:
                under_way[batch] = batch.positions
                self.evaluator.submit(batch.waiting, batch, driver.would_retry(batch))
        # Where choosing a point takes a noticeable time, one lies ready for the next free worker.
        slow_search = self._search_seconds > PREFETCH_ABOVE * self._evaluation_seconds > 0
        if len(driver.batches) == self._width > 1 and slow_search:
            driver.propose()

    def _must_pause(self, call: Call) -> bool:
        """Return whether to stop waiting for calls, so that the loop can check the run's state."""
        if self._width > 1 or self._signals.received or self._outage.program_never_works:
            return True
        due = call.failed and self._outage.due and self.evaluator.start_no_more()
        return bool(due or (self.journal and self.journal.error))

    def _note(self, call: Call) -> None:
        """Log a call as soon as it has ended."""
        self._evaluation_seconds += call.seconds
        numbers = call.key.offset + self._under_way[call.key]
        self._log(self._outage.confirmed_by((call, numbers, call.key.phase)))
        for part in self._observers:
            part.note(call)

    def _log(self, entries: list[LogEntry]) -> None:
        if self.journal:
            for entry in entries:
                self.journal.add(*entry)

    def _tell(self, calls: list[Call]) -> None:
        """Give the driver the values of some calls of one batch."""
        if not calls:
            return
        batch, began, positions = calls[0].key, time.perf_counter(), None
        if len(calls) > 1:
            calls.sort(key=attrgetter("first"))
        for call in calls if self._clock else ():
            assert self._clock is not None
            self._clock.note(call.seconds / self._width, len(call.x))
        worked = [call for call in calls if not isinstance(call.returned, Failure)]
        values = self.evaluator.values(worked) if worked else no_values(0)
        if (n := len(values[0])) < len(batch.waiting):
            ordered = (*worked, *(call for call in calls if call.failed))
            rows = [row for call in ordered for row in range(call.first, call.first + len(call.x))]
            positions, values = self._under_way[batch][rows], stacked([values, no_values(len(rows) - n)])
            self.driver.fail(batch, positions[n:].tolist())
        outputs = [call.returned for call in worked] if self.evaluator.function.named else []
        self.driver.observe(batch, values, positions, outputs)
        if not len(batch.waiting) or positions is None:
            del self._under_way[batch]
        self._search_seconds += time.perf_counter() - began
        if self._folders and (best := self.driver.archive.best):
            self._folders.tidy(self.driver, best.x)

    def _rule_out_outage(self) -> None:
        self._outage.require_working_program(self.evaluator.function.folder)
        in_time = not self._signals.received and time.monotonic() < self.rules.deadline
        if self._outage.due and self.evaluator.idle and in_time:  # calls under way may settle it
            self._signals.evaluating = True
            try:
                self._outage.control(self.evaluator)
            finally:
                self._signals.evaluating = False

    def _reason_to_stop(self, batch_ended: bool) -> Stop | None:
        driver, rules = self.driver, self.rules
        if self._signals.received:
            return Stop.INTERRUPTED
        if batch_ended and rules.callback and _wants_stop(rules.callback, driver.result()):
            return Stop.CALLBACK
        if self._signals.received:  # during the callback
            return Stop.INTERRUPTED
        if batch_ended and rules.target is not None and driver.archive.reached(rules.target):
            return Stop.TARGET
        if driver.batches and self.journal and self.journal.error:
            return Stop.UNSAVED
        return Stop.TIME if driver.batches and time.monotonic() >= rules.deadline else None

    def _finish(self, orderly: bool) -> None:
        """Take the calls that have ended meanwhile, end the others, and close the log."""
        with ExitStack() as last:
            last.callback(self._close_log, orderly)
            last.callback(self.evaluator.close)
            for call in self.evaluator.finished():
                if self._watched:
                    self._note(call)
                self._tell([call])

    def _close_log(self, orderly: bool) -> None:
        """Close the log, and keep the last failures out of it if they may share a cause with the stop."""
        driver, unconfirmed = self.driver, self._outage.release()
        if orderly and not self._outage.due:
            self._log(unconfirmed)
            unconfirmed = []
        settings: dict[str, Any] = {"finished": driver.done and not unconfirmed}
        if driver.tightened is not None:
            settings["tightened"] = driver.tightened.tolist()
        if self.journal:
            self.journal.close(settings | ({"precision": vars(driver.precision)} if driver.precision else {}))
            if error := self.journal.error:
                warnings.warn(
                    f"the checkpoint cannot be written ({error}), so it lacks the last evaluations; the "
                    "result has them, and the same call goes on once the file can be written",
                    stacklevel=7,
                )
        driver.end(discounted=[phase for call, _, phase in unconfirmed for _ in call.x])


def _wants_stop(callback: "Callable[[Result], Any]", result: "Result") -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
