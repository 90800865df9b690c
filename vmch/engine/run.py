"""The loop over ask and tell, and the reasons to leave it."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.engine.driver import Driver
from vmch.engine.past import stacked
from vmch.engine.recorder import Recorder
from vmch.engine.result import Stop
from vmch.engine.signals import Signals
from vmch.evaluate.evaluator import Call, Evaluator
from vmch.moved import moved_names

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

__getattr__ = moved_names(__name__)


@dataclass(frozen=True)
class Limits:
    deadline: float  # by the monotonic clock
    target: float | None
    callback: "Callable[[OptimizeResult], Any] | None"


class Run:
    def __init__(
        self, driver: Driver, evaluator: Evaluator, limits: Limits, recorder: Recorder | None
    ) -> None:
        self.driver, self.evaluator, self.limits, self.recorder = driver, evaluator, limits, recorder
        self.signals = Signals(catch_termination=recorder is not None)

    def finish(self) -> "OptimizeResult":
        driver, target, stop = self.driver, self.limits.target, None
        if not driver.done and target is not None and driver.reached(target) and driver.between_batches:
            stop = Stop.TARGET  # a resumed run had stopped here
        with self.signals:
            try:
                while not driver.done and stop is None:
                    batches = driver.nit
                    self._evaluate()
                    stop = self._reason_to_stop(driver.nit > batches)
            except KeyboardInterrupt:
                stop = Stop.INTERRUPTED
            finally:
                self.evaluator.close()
                self._close_log()
        return driver.result(stop)

    def _evaluate(self) -> None:
        """Whatever ends the batch, the points evaluated by then are logged and told."""
        driver, signals, recorder, deadline = self.driver, self.signals, self.recorder, self.limits.deadline
        x, calls, logged = driver.ask(copy=False), list[Call](), 0
        numbers, phase = driver.numbers() if recorder else None, driver.phase
        try:
            signals.evaluating = True
            for call in self.evaluator.calls(x, deadline):
                calls.append(call)
                signals.evaluating = False
                if recorder and numbers is not None:
                    logged += 1
                    recorder.add(call, numbers, phase)
                if signals.received or time.monotonic() >= deadline or (recorder and recorder.error):
                    break
                signals.evaluating = True
        finally:
            signals.evaluating = False
            calls += self.evaluator.finished()
            for call in calls[logged:] if recorder else ():
                assert recorder and numbers is not None
                recorder.add(call, numbers, phase)
            if calls:
                self._tell(calls)

    def _tell(self, calls: list[Call]) -> None:
        calls.sort(key=lambda call: call.first)
        succeeded, failed = [c for c in calls if not c.failed], [c for c in calls if c.failed]
        if not failed and calls[-1].first == sum(len(call.x) for call in calls[:-1]):
            self.driver.tell(*self.evaluator.values(calls))
            return
        parts = [self.evaluator.values(succeeded)] if succeeded else []
        parts += [(np.full(len(call.x), np.nan), call.x[:, :0], call.x[:, :0]) for call in failed]
        rows = [row for call in (*succeeded, *failed) for row in range(call.first, call.first + len(call.x))]
        self.driver.failures += sum(len(call.x) for call in failed)
        self.driver.tell(*stacked(parts), rows=rows)

    def _reason_to_stop(self, batch_ended: bool) -> Stop | None:
        driver, limits = self.driver, self.limits
        if self.signals.received:
            return Stop.INTERRUPTED
        if batch_ended and limits.callback and _wants_stop(limits.callback, driver.result()):
            return Stop.CALLBACK
        if batch_ended and limits.target is not None and driver.reached(limits.target):
            return Stop.TARGET
        if not driver.done and self.recorder and self.recorder.error:
            return Stop.UNSAVED
        return Stop.TIME if not driver.done and time.monotonic() >= limits.deadline else None

    def _close_log(self) -> None:
        if self.recorder:
            self.recorder.close({"finished": self.driver.done})
            if error := self.recorder.error:
                warnings.warn(
                    f"the checkpoint cannot be written ({error}), so it lacks the last evaluations; the "
                    "result has them, and the same call goes on once the file can be written",
                    stacklevel=4,
                )


def _wants_stop(callback: "Callable[[OptimizeResult], Any]", result: "OptimizeResult") -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
