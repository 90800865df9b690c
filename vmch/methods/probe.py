"""A local method's view of the problem: its evaluations, and derivatives in scaled variables."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.engine.loop import Evaluate
from vmch.engine.search import Points, Task

STEP = 2e-8  # of a finite difference of exact outputs, relative to the variable's size
WIDEST_STEP = 0.1
MOST_VARIABLES = 3000  # real ones: a gradient's points take the square of their number in memory


@dataclass(frozen=True)
class Probe:
    task: Task
    evaluate: Evaluate

    def __call__(self, x: ArrayLike) -> Points:
        return self.evaluate(x)


@dataclass(frozen=True)
class Slopes:
    """Derivatives by the free variables, each scaled to 0..1."""

    f: FloatArray
    g: FloatArray
    h: FloatArray


class Chart:
    """The real variables that are not fixed, scaled to 0..1. The others keep the values in `anchor`."""

    def __init__(self, probe: Probe, anchor: FloatArray) -> None:
        self.probe, self.anchor, task = probe, anchor, probe.task
        self.free = free_variables(task)
        self.lower, self.upper = task.lower[self.free], task.upper[self.free]
        self.span = self.upper - self.lower
        # The errors of rounding and of curvature are equal at the square root of the precision.
        self.blur = task.precision.relative if task.precision and not task.precision.exact else 0.0
        self.step = min(max(STEP, 2 * self.blur**0.5), WIDEST_STEP)

    def position(self, point: Points) -> FloatArray:
        return (point.x[0, self.free] - self.lower) / self.span

    def at(self, position: FloatArray) -> Points:
        return self._evaluate(np.where(position >= 1, self.upper, self.lower + position * self.span))

    def moved(self, point: Points, step: FloatArray) -> Points:
        """Adding the step in the original units keeps the digits that a tiny step changes."""
        return self._evaluate(point.x[0, self.free] + step * self.span)

    def slopes(self, point: Points) -> Slopes:
        """Forward differences as one batch, backward at an upper bound."""
        x = point.x[0, self.free]
        size = np.minimum(self.step * np.maximum(np.abs(x), 0.1 * self.span), self.span / 2)
        shifted = np.where(x + size <= self.upper, x + size, x - size)
        batch = np.repeat(point.x, len(x), axis=0)
        batch[np.arange(len(x)), self.free] = shifted
        near, step = self.probe(batch), (shifted - x) / self.span
        with np.errstate(all="ignore"):
            changes = (near.f - point.f) / step, (near.g - point.g).T / step, (near.h - point.h).T / step
        return Slopes(*(np.where(np.abs(change) < 1e150, change, 0.0) for change in changes))

    def _evaluate(self, values: FloatArray) -> Points:
        x = self.anchor.copy()
        x[self.free] = np.fmin(np.fmax(values, self.lower), self.upper)
        return self.probe(x)


def free_variables(task: Task) -> np.ndarray:
    free = task.lower < task.upper
    free[task.integers] = False
    return np.flatnonzero(free)


def row_norms(matrix: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
