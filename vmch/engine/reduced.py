"""Run a search on the core variables only, while the gate sees full points of the original problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.search import Points, Search, Task
from vmch.problem import assess


def on_core_variables(task: Task, start: Callable[[Task], Search]) -> Search:
    """Start a search on the reduced task if there is a reduction, else on the task itself."""
    return start(task) if task.reduction is None else ReducedSearch(task, start)


class ReducedSearch(Search):
    def __init__(self, task: Task, start: Callable[[Task], Search], learns: bool = False) -> None:
        """If the inner search `learns`, it gets those of the known points at which the equalities hold."""
        assert task.reduction is not None
        self.reduction, self.tolerance = task.reduction, task.tolerance
        core = self.reduction.core
        self.space = task.space.subspace(core)
        inner = replace(task, space=self.space, x0=task.x0[:, core], reduction=None, base=None, known=None)
        self.inner = start(self._with_points(inner, task) if learns else inner)
        self.phase = self.inner.phase
        self._asked = self._overshoot = np.empty((0, 0))

    def ask(self) -> FloatArray | None:
        asked = self.inner.ask()
        if asked is None:
            return None
        self._asked = np.ascontiguousarray(asked, dtype=float)
        full, self._overshoot = self.reduction.expand(self.space.decode(self._asked))
        if self.space.choices:
            full[:, self.reduction.core] = self._asked
        return full

    def tell(self, points: Points) -> None:
        g, h = self.reduction.constraints(points.g, points.h, self._overshoot)
        f, violation, _ = assess(points.f, g, h, self.tolerance)
        self.inner.tell(Points(self._asked, f, g, h, violation))

    def trace(self) -> dict[str, float]:
        return self.inner.trace()

    def held(self) -> Points | None:
        if (held := self.inner.held()) is None:
            return None
        full, overshoot = self.reduction.expand(self.space.decode(held.x))
        full[:, self.reduction.core] = held.x
        return Points(full, held.f, *self.reduction.originals(held.g, held.h, overshoot), held.violation)

    def _with_points(self, inner: Task, task: Task) -> Task:
        known, base = (self._reduced(each, task) if each else None for each in (task.known, task.base))
        x0 = (
            np.vstack([task.base.x[:, self.reduction.core], inner.x0]) if task.base and not base else inner.x0
        )
        return replace(inner, known=known or None, base=base or None, x0=x0)

    def _reduced(self, points: Points, task: Task) -> Points:
        core, x = points.x[:, self.reduction.core], task.space.decode(points.x)
        full, overshoot = self.reduction.expand(np.ascontiguousarray(x[:, self.reduction.core]))
        g, h = self.reduction.constraints(points.g, points.h, overshoot)
        f, violation, _ = assess(points.f, g, h, self.tolerance)
        return Points(core, f, g, h, violation)[
            (np.abs(full - x) <= 1e-9 * (task.upper - task.lower)).all(axis=1)
        ]
