"""A checkpoint is read here for its page: the answer, the state of the run, and each variable's range."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.checkpoint.edits.trade_offs import logged_value
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.reading import logged_answer, logged_trade_off
from vmch.checkpoint.store import read_contents
from vmch.result.trade_off import answers_of, leading

MAX_SAMPLE = 3000  # evaluations that the plots show; failures come on top of these
MAX_SAMPLED_FAILURES = 1000


@dataclass(frozen=True)
class Variable:
    """A `Variable` is one variable's range and its value in the answer."""

    name: str
    unit: str
    value: float | None  # for a category, its position among `categories`
    lower: float | None  # None if it is open
    upper: float | None
    logarithmic: bool
    whole: bool
    categories: list[str]


@dataclass(frozen=True)
class LoggedRun:
    """A `LoggedRun` is a checkpoint as it was at one moment."""

    file: Path
    log: Evaluations  # the points that `known=` brought, and then the run's own
    known: int  # the number of those
    answer: dict[str, Any]
    trade_off: dict[str, Any] | None

    @classmethod
    def read(cls, file: Path) -> "LoggedRun":
        running = _is_in_use(file)
        contents = read_contents(file)
        log = contents.evaluations
        imported = contents.imported
        answer = logged_answer(log, running)
        if trade_off := logged_trade_off(log, answer):
            value = logged_value(log.settings)
            answer["constants"] |= {} if value is None else {trade_off["constant"]: value}
        # The answer so far rests on the run's own evaluations, since the known points may be wrong.
        log = _joined(imported, log) if imported else log
        return cls(file, log, len(imported or ()), answer, trade_off)

    @property
    def name(self) -> str:
        name = self.log.settings.get("name")
        return name if name and name != "problem" else self.file.stem

    @property
    def is_measured(self) -> bool:
        return "pending" in self.log.settings

    @property
    def leading_answer(self) -> dict[str, Any]:
        """The answer that heads the page. In a trade-off, the log may be judged by another value."""
        if not self.trade_off or (value := leading(self.trade_off)) is None:
            return self.answer
        return answers_of(self.trade_off)[value]

    @cached_property
    def numbers(self) -> IntArray:
        """Each row's number: an experiment's own, or its place among the run's evaluations."""
        return self.log.number + 1 if self.is_measured else np.arange(len(self.log)) + 1 - self.known

    @cached_property
    def violation(self) -> FloatArray:
        """Each evaluation's violation, which is infinite where it is undefined or out of bounds."""
        return self.log.violations()

    @cached_property
    def feasible(self) -> BoolArray:
        return self.violation == 0

    @cached_property
    def undefined(self) -> BoolArray:
        """Which evaluations failed, or had values that are not finite."""
        log = self.log
        return ~(np.isfinite(log.f) & (log.g < np.inf).all(axis=1) & np.isfinite(log.h).all(axis=1))

    @cached_property
    def outside(self) -> BoolArray:
        """Which points the variables can no longer take, after an edit to their ranges."""
        return np.isinf(self.violation) & ~self.undefined

    @cached_property
    def sample(self) -> IntArray:
        """The rows to plot. Of a long run, these favour the early points, which lie far apart."""
        if (n := len(self.log)) <= MAX_SAMPLE:
            return np.arange(n)
        early = np.geomspace(1, n, MAX_SAMPLE // 2).astype(int) - 1
        rare = [
            evenly(np.flatnonzero(self.undefined), MAX_SAMPLED_FAILURES),
            evenly(np.flatnonzero(self.feasible), 100),
        ]
        return np.unique(np.concatenate([early, evenly(np.arange(n), MAX_SAMPLE // 2), *rare]))

    @cached_property
    def variables(self) -> list[Variable]:
        settings = self.log.settings
        found = []
        farthest = settings.get("farthest") or (settings["lower"], settings["upper"])
        logarithmic = set(settings.get("logarithmic", ()))
        integers = set(settings["integers"])
        for j, name in enumerate(settings["variables"]):
            value = None if self.answer["fun"] is None else self.answer["variables"][name]
            if (categories := settings.get("categories", {}).get(str(j), [])) and value is not None:
                value = categories.index(str(value))
            bounds: list[Any] = [settings[side][j] for side in ("lower", "upper")]
            if choices := settings["choices"].get(str(j)):  # whose stored bounds are positions
                bounds = [choices[0], choices[-1]]
            elif j not in logarithmic:
                # A search begins within stand-ins for open bounds, and may go farther.
                bounds = [
                    None if abs(far[j] - each) >= 1 + (j in integers) else each
                    for each, far in zip(bounds, farthest, strict=True)
                ]
            kinds = j in logarithmic, j in integers and not choices
            found.append(
                Variable(
                    name, self.answer["units"].get(name, ""), value, bounds[0], bounds[1], *kinds, categories
                )
            )
        return found


def evenly(rows: IntArray, count: int) -> IntArray:
    """Return at most `count` of the rows, evenly spaced, with the first and the last among them."""
    return rows if len(rows) <= count else rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]


def _joined(imported: Evaluations, own: Evaluations) -> Evaluations:
    """Return both tables as one. One that has only failures does not know the number of constraints."""
    widths = [max(part.values[k].shape[1] for part in (imported, own)) for k in (1, 2)]
    parts = []
    for part in (imported, own):
        g, h = (
            each if each.shape[1] == width else np.full((len(part), width), np.nan)
            for each, width in zip((part.g, part.h), widths, strict=True)
        )
        parts.append(replace(part, g=g, h=h, settings=own.settings))
    return Evaluations.join(parts)


def _is_in_use(file: Path) -> bool:
    """Return whether a run holds the checkpoint's lock. One that was killed leaves only the lock's file."""
    from filelock import FileLock, Timeout

    file = file.resolve()  # a link shares the lock
    if not (path := file.with_name(f".{file.name}.lock")).exists():
        return False
    try:
        with FileLock(path, timeout=0):
            return False
    except (Timeout, PermissionError):  # another user's lock cannot be tried
        return True
