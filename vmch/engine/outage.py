"""This module tells failed points from an outage, such as of a licence server, in which all would fail."""

import re
import time
import warnings
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

from vmch.arrays import FloatArray, IntArray
from vmch.engine.driver import Driver
from vmch.errors import InputError
from vmch.evaluation.evaluator import Call, Evaluator
from vmch.evaluation.function import ProgramFailed, Undefined
from vmch.io.text import gist_of, shortened
from vmch.result.diagnosis import MANY_FAILURES

if TYPE_CHECKING:
    from vmch.result.answer import Result

MIN_STREAK = 10  # failures in a row, after which the points are unlikely to be at fault
MAX_REASON = 400  # characters in a result's message
_SUSPICIOUS = re.compile(r"licen[cs]e|no space left|disk (is )?full|quota", re.IGNORECASE)

LogEntry = tuple[Call, IntArray, str]  # with the numbers of its batch's points, and the phase


class OutageCheck:
    """An `OutageCheck` keeps failures out of the log until they are known to be the points' own.

    That is known once an evaluation that began after them has worked. After a streak of failures, a point
    that has worked is evaluated again as a control. No search sees its values.
    """

    def __init__(self, driver: Driver, first_reason: str | None) -> None:
        self._driver, self.first_reason = driver, first_reason
        self._held = deque[tuple[float, LogEntry]]()  # with the time of each
        self._worked: FloatArray | None = None
        self._never_worked: list[ProgramFailed] = []  # a program's failures, before any run of it has worked
        # The streak's failures, and those whose text hints at an outage; and how many of each take a control.
        self._streak, self._thresholds = [0, 0], [MIN_STREAK, 1]

    def confirmed_by(self, entry: LogEntry) -> list[LogEntry]:
        """Take a finished call, and return those that may be logged now."""
        call, _, phase = entry
        if not call.failed:
            self._worked, self._streak, self._never_worked = call.x[:1], [0, 0], []
            return [*self.release(time.perf_counter() - call.seconds), entry] if self._held else [entry]
        self.first_reason, error = self.first_reason or call.returned.reason, call.returned.error
        if self._control_point() is None:  # with nothing to compare with, it must stand
            self._never_worked += [error] * (isinstance(error, ProgramFailed) and phase != "retry")
            return [entry]
        self._held.append((time.perf_counter(), entry))
        if not isinstance(error, Undefined):
            self._streak[0] += 1
            self._streak[1] += bool(_SUSPICIOUS.search(call.returned.reason))
        return []

    @property
    def program_never_works(self) -> bool:
        return len(self._never_worked) >= MIN_STREAK

    @property
    def due(self) -> bool:
        """Return whether a control point should be evaluated before any other."""
        (failures, suspicious), (streak, suspicious_streak) = self._streak, self._thresholds
        if self._driver.done:  # no later point will tell
            streak = 1 if self._worked is None else streak // 2
        return failures >= streak or suspicious >= suspicious_streak

    def require_working_program(self, folders: Path | None) -> None:
        """Refuse a program whose first runs have all failed."""
        if self._never_worked and (self.program_never_works or self._driver.done):
            first, count = self._never_worked[0], len(self._never_worked)
            kept = f"\nIts folder is kept as {folders / 'failed-1'}." if folders else ""
            which = "point" if count == 1 else f"{count} points all"
            raise InputError(
                f"the first {which} failed. The command was\n  {first.command}\nand {first}"
                f"{kept} If only some points fail, give a start point that does not."
            )

    def control(self, evaluator: Evaluator) -> None:
        """Raise Unavailable unless a point that has worked still does, and double the streak allowed."""
        point = self._control_point()
        assert point is not None
        evaluator.repeat(point)
        reached = zip(self._streak, self._thresholds, strict=True)
        self._thresholds = [2 * limit if count >= limit else limit for count, limit in reached]
        self._streak = [0, 0]

    def release(self, until: float = float("inf")) -> list[LogEntry]:
        """Remove and return the held failures that had ended by this time."""
        released = []
        while self._held and self._held[0][0] <= until:
            released.append(self._held.popleft()[1])
        return released

    def _control_point(self) -> FloatArray | None:
        best = self._driver.archive.best
        return best.x[None] if best and best.violation < float("inf") else self._worked


def explain_failures(result: "Result", obstacle: str | None, first_reason: str | None) -> None:
    """Add to a result what stopped its run or, if nothing did, why its first failure failed."""
    if obstacle:
        result.warn(f"The run stopped early, since {_one_line(obstacle)}.", first=True)
        warnings.warn(f"the run stopped early, since {_one_line(obstacle)}", stacklevel=4)
    elif first_reason and result.nfail:
        sentence = f"The first failure: {_one_line(first_reason)}."
        if result.nfail >= MANY_FAILURES * result.nfev:
            result.warn(sentence)
        else:
            result.note(sentence)


def _one_line(reason: str) -> str:
    return shortened(gist_of(reason).rstrip("."), MAX_REASON)
