"""This module is `plus` as the driver sees it: one search, made of the methods that the plan chooses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.coroutine import Coroutine
from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.search import MAX_ENDS, MAX_EXPLAINED, Search, Task, adopted
from vmch.core.transform import Transform
from vmch.methods import Margin, Polish
from vmch.plus.plan import Plan
from vmch.plus.state import Outcome, Turn

KEPT_BATCHES = 40
KEPT_ENDS = 20  # for a new search that takes over from a saved solver


class Portfolio(Search):
    """This passes ask and tell on to the method whose turn it is, with the objective scaled.

    The plan is a coroutine that pauses only between methods, so a run pickles between any two batches.
    """

    converged = False

    def __init__(self, plan: Plan, f_scale: float | None, task: Task, fits: bool) -> None:
        """`fits` says whether its methods fit surrogates to the archive's points."""
        self._plan, self._f_scale = Coroutine(Plan.follow, plan, replayable=True), f_scale
        self._archive: Archive | None = None
        self._clock, self._owns_sample = task.clock, False
        self._nested = fits and not task.archive  # within another search, it fills one itself
        if fits:
            self._archive = task.archive or Archive(task.budget, Transform(False, task.tolerance))
            self._owns_sample = self._archive.keep_sample(task.known)
        self._method: Search | None = None
        self._recent_ends: list[Points] = []
        self._independent_ends: list[Points] = []
        self._polish: list[Points] = []  # its last batches, which give the gradients at the end
        self._best: Points | None = None  # of this turn
        self._used = self._free = self._allowance = 0
        self._payer = task.archive  # it counts the repeated points, which have cost nothing
        self._refunded = self._payer.repeats if self._payer else 0

    def ask(self) -> FloatArray | None:
        while self._method is not None or self._begin_turn():
            assert self._method is not None
            asked = self._method.ask() if self._used < self._allowance else None
            if asked is not None:
                return asked
            self._note(self._method.ends())
            cut_off = self._used >= self._allowance or not self._method.converged
            end, self._method = self._method.final or self._best, None
            self._recent_ends = [*self._recent_ends[-KEPT_ENDS:], end] if end else self._recent_ends
            reading = self._clock.read() if self._clock else None
            self._plan.reply(Outcome(end, self._best, self._used - self._free, cut_off, reading))
        final, self.converged = self._plan.returned
        self._prefer(final)
        return None

    def tell(self, points: Points) -> None:
        assert self._method is not None
        if self._nested and self._archive:
            self._archive.learn(points)
        self._f_scale = self._f_scale or objective_scale(points.f)
        points = with_f_scaled(points, self._f_scale)
        self._best = points.improving(self._best)
        unrefunded = self._payer.repeats - self._refunded if self._payer else 0
        # A turn's first point always counts, since the scheduler retires a round that has spent nothing.
        free = min(unrefunded, len(points) - (not self._used))
        self._used += len(points)
        self._free += free
        self._refunded += free
        if self.phase in (Polish.phase, Margin.phase) and points.x.shape[1] <= MAX_EXPLAINED:
            self._polish = [*self._polish[-KEPT_BATCHES:], points.copy()]
        self._method.tell(points)

    def trace(self) -> dict[str, float]:
        return self._method.trace() if self._method else {}

    def held(self) -> Points | None:
        own = self._sample() or (self._method.held() if self._method else None)
        parts = [*self._recent_ends, own] if own else self._recent_ends
        return self._restored(Points.join(parts)) if parts else None

    def nearby(self) -> Points | None:
        parts = [each for each in (self.held(), *map(self._restored, self._polish)) if each]
        return Points.join(parts) if parts else None

    def ends(self) -> list[Points]:
        return list(
            map(self._restored, self._independent_ends + (self._method.ends() if self._method else []))
        )

    def _sample(self) -> Points | None:
        sample = self._archive.sample if self._archive else None
        return sample and with_f_scaled(sample, self._f_scale or 1.0)

    def _note(self, ends: Sequence[Points]) -> None:
        self._independent_ends += ends[: MAX_ENDS - len(self._independent_ends)]

    def _restored(self, points: Points) -> Points:
        return with_f_scaled(points, 1 / (self._f_scale or 1.0))

    def _begin_turn(self) -> bool:
        """Start the method that the plan asks for next. Return False if the plan has ended."""
        turn: Turn | None = self._plan.request()
        if turn is not None:
            if self._archive and self._owns_sample and not turn.fitting:  # keeping it would slow a long run
                self._archive.drop_sample()
                self._archive = None
            self.phase, self._allowance, self._best = turn.phase, turn.task.budget, None
            self._used = self._free = 0
            gradient = turn.task.gradient and partial(_scaled_jacobian, turn.task.gradient, self)
            task = replace(turn.task, known=self._sample(), gradient=gradient, f_scale=self._f_scale or 1.0)
            self._method = adopted(turn.method.start(task))
            self._prefer(turn.final)
            self._note(turn.ends)
        return turn is not None

    def _prefer(self, final: Points | None) -> None:
        self.final = final and self._restored(final)


def _scaled_jacobian(
    gradient: Callable[[FloatArray], Any], portfolio: Portfolio, x: FloatArray
) -> FloatArray | None:
    if (rows := gradient(x)) is not None:
        rows[0] *= portfolio._f_scale or 1.0
    return rows


def objective_scale(first_f: FloatArray) -> float:
    """Return the power of two that brings a tiny objective near 1: near f = 0, thresholds are absolute."""
    sizes = np.abs(first_f[np.isfinite(first_f) & (first_f != 0)])
    return 2.0 ** np.clip(-np.round(np.log2(np.median(sizes))), 0, 300) if len(sizes) else 1.0


def with_f_scaled(points: Points, factor: float) -> Points:
    if factor == 1.0:
        return points
    with np.errstate(over="ignore"):
        return replace(points, f=points.f * factor)
