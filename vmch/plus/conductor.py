"""The search that the driver sees: it passes points between the gate and the method whose turn it is."""

from dataclasses import replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.coroutine import Coroutine
from vmch.engine.search import Points, Search, adopted
from vmch.methods.model.archive import kept
from vmch.plus.plan import Plan
from vmch.plus.state import Outcome, Turn

KEPT_ENDS = 20  # for a new search that takes over from a saved solver


class Conductor(Search):
    """The plan's pauses are few and small, so a run pickles between any two batches."""

    converged = False

    def __init__(self, plan: Plan, magnify: float | None, known: Points | None, remembers: bool) -> None:
        self._plan = Coroutine(Plan.follow, plan, replayable=True)
        self._magnify = magnify
        self._known, self._remembers = (
            known and magnified(kept(known), magnify or 1.0),
            remembers,
        )  # for models
        self._method: Search | None = None
        self._ends: list[Points] = []  # of the last turns
        self._best: Points | None = None  # of this turn
        self._used = self._allowance = 0

    def ask(self) -> FloatArray | None:
        while self._method is not None or self._begin_turn():
            assert self._method is not None
            asked = self._method.ask() if self._used < self._allowance else None
            if asked is not None:
                return asked
            end, self._method = self._method.final or self._best, None
            self._ends = [*self._ends[-KEPT_ENDS:], end] if end else self._ends
            self._plan.reply(Outcome(end, self._best, self._used))
        final, self.converged = self._plan.returned
        self._prefer(final)
        return None

    def tell(self, points: Points) -> None:
        assert self._method is not None
        self._magnify = self._magnify or magnification(points.f)
        points = magnified(points, self._magnify)
        self._best = points.improving(self._best)
        self._used += len(points)
        if self._remembers:
            self._known = kept(Points.join([self._known, points]) if self._known else points.copy())
        self._method.tell(points)

    def trace(self) -> dict[str, float]:
        return self._method.trace() if self._method else {}

    def held(self) -> Points | None:
        own = self._known or (self._method.held() if self._method else None)
        parts = [*self._ends, own] if own else self._ends
        return magnified(Points.join(parts), 1 / (self._magnify or 1.0)) if parts else None

    def _begin_turn(self) -> bool:
        turn: Turn | None = self._plan.request()
        if turn is not None:
            self.phase, self._allowance, self._used, self._best = turn.phase, turn.task.budget, 0, None
            self._method = adopted(turn.method.start(replace(turn.task, known=self._known)))
            self._prefer(turn.final)
        return turn is not None

    def _prefer(self, final: Points | None) -> None:
        self.final = final and magnified(final, 1 / (self._magnify or 1.0))


def magnification(first_f: FloatArray) -> float:
    """Near f = 0 the thresholds are absolute, so an objective in tiny units is scaled by a power of two."""
    sizes = np.abs(first_f[np.isfinite(first_f) & (first_f != 0)])
    return 2.0 ** np.clip(-np.round(np.log2(np.median(sizes))), 0, 500) if len(sizes) else 1.0


def magnified(points: Points, factor: float) -> Points:
    if factor == 1.0:
        return points
    with np.errstate(over="ignore"):
        return replace(points, f=points.f * factor)
