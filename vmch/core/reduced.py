"""Run a search on the core variables only, while the archive gets full points of the original problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.combinators import Transformed
from vmch.core.points import Points
from vmch.core.search import Search, Task
from vmch.core.space import Space
from vmch.problem import assess


def on_core_variables(task: Task, start: Callable[[Task], Search]) -> Search:
    """Start a search on the reduced task if there is a reduction, else on the task itself."""
    return start(task) if task.reduction is None else ReducedSearch(task, start)


class ReducedSearch(Transformed):
    """Its inner search has the core variables alone, and the others' bounds as constraints."""

    _whole: Space | None = None

    def __init__(self, task: Task, start: Callable[[Task], Search], learns: bool = False) -> None:
        assert task.reduction is not None
        self.reduction, self.tolerance, self._whole = task.reduction, task.tolerance, task.space
        self.space = (inner := core_task(task, learns)).space
        self._asked = self._overshoot = np.empty((0, 0))
        super().__init__(start(inner))

    def outward(self, coordinates: FloatArray) -> FloatArray:
        self._asked = np.ascontiguousarray(coordinates, dtype=float)
        full, self._overshoot = self.reduction.expand(self.space.decode(self._asked))
        return self._coordinates(full, self._asked)

    def inward(self, points: Points) -> Points:
        g, h = self.reduction.constraints(points.g, points.h, self._overshoot)
        f, violation, _ = assess(points.f, g, h, self.tolerance)
        return Points(self._asked, f, g, h, violation)

    def _coordinates(self, x: FloatArray, core: FloatArray) -> FloatArray:
        if self._whole and self._whole.logarithmic:
            x = self._whole.encode(x)
        if self.space.choices or self.space.logarithmic:
            x[:, self.reduction.core] = core
        return x

    def restored(self, points: Points) -> Points:
        full, overshoot = self.reduction.expand(self.space.decode(points.x))
        full = self._coordinates(full, points.x)
        return Points(
            full, points.f, *self.reduction.originals(points.g, points.h, overshoot), points.violation
        )


def core_task(task: Task, learns: bool) -> Task:
    """Return the task on the core variables. A search that `learns` gets the known points that fit them."""
    if task.reduction is None:
        return task
    core = task.reduction.core
    space, x0 = task.space.subspace(core), task.x0[:, core]
    known, base = (on_core(each, task) if each and learns else None for each in (task.known, task.base))
    x0 = np.vstack([task.base.x[:, core], x0]) if learns and task.base and not base else x0
    return replace(
        task,
        space=space,
        x0=x0,
        reduction=None,
        linear=None,
        anchor=None,
        gradient=None,
        archive=None,
        base=base or None,
        known=known or None,
    )


def on_core(points: Points, task: Task, only_where_they_hold: bool = True) -> Points:
    """Return the points as a reduced search sees them, which has the eliminated equalities hold."""
    reduction = task.reduction
    if reduction is None:
        return points
    x = task.space.decode(points.x)
    full, overshoot = reduction.expand(np.ascontiguousarray(x[:, reduction.core]))
    g, h = reduction.constraints(points.g, points.h, overshoot)
    f, violation, _ = assess(points.f, g, h, task.tolerance)
    holds = (
        np.abs(full - x) <= 1e-9 * (task.upper - task.lower) * task.space.rates(np.abs(x).max(axis=0))
    ).all(axis=1)
    return Points(points.x[:, reduction.core], f, g, h, violation)[holds | (not only_where_they_hold)]


def on_all_variables(x: FloatArray, task: Task) -> FloatArray:
    """Return the task's coordinates of points that have those of its core variables alone."""
    if task.reduction is None:
        return x
    full = np.zeros((len(x), len(task.lower)))
    full[:, task.reduction.core] = x
    return task.on_equalities(full)
