"""This module is a local method's view of the problem: values and derivatives in scaled variables."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.core.coroutine import call_outside
from vmch.core.linear import NO_VALUE
from vmch.core.loop import Evaluate
from vmch.core.points import Points
from vmch.core.search import Task

EXACT_STEP = 2e-8  # of a finite difference of exact outputs, relative to the variable's size
FINER = 100  # the ratio of that step to the one of central differences; tuned
MAX_STEP = 0.1
FIRST_STEP = 0.1  # of the box: SQP's first step is the gradient, so f is scaled to make it this long; tuned
MAX_CENTRAL_VARIABLES = 50  # with more, central differences and last digits cost more than they gain
MAX_DERIVATIVE = 1e150  # a larger one says nothing, and counts as 0
INWARD_STEPS = 20  # how far inside a cheap constraint differences are taken, in difference steps; tuned
ZERO = 1e-9  # of a variable's range: what a descent may leave of a zero
MAX_RESIDUE = 1e-4  # a larger violation is not due to that
MAX_VARIABLES = 3000  # real ones: a gradient's points take the square of their number in memory


@dataclass(frozen=True)
class BlackBox:
    """This is a task with the function that evaluates its points, of shape (n, D) or (D,)."""

    task: Task
    evaluate: Evaluate

    def __call__(self, x: ArrayLike) -> Points:
        return self.evaluate(x)


@dataclass(frozen=True)
class Derivatives:
    """These are the gradient of f, of shape (n,), and the Jacobians of g and h, of shape (rows, n).

    They are taken by the n free variables, each scaled to 0..1.
    """

    f: FloatArray
    g: FloatArray
    h: FloatArray


class ScaledProblem:
    """This is the problem in its free real variables, scaled to 0..1. The others stay as in `anchor`."""

    def __init__(self, black_box: BlackBox, anchor: FloatArray) -> None:
        self.black_box, self.anchor, task = black_box, anchor, black_box.task
        self.free = free_variables(task)
        self.lower, self.upper = task.lower[self.free], task.upper[self.free]
        self.span = self.upper - self.lower
        self._each = np.arange(len(self.free))
        # The errors of rounding and of curvature are equal at the square root of the precision.
        self.noise_level = task.precision.relative if task.precision and not task.precision.exact else 0.0
        self.step = min(max(EXACT_STEP, 2 * self.noise_level**0.5), MAX_STEP)
        self.central = False

    def use_central_differences(self) -> bool:
        """Change to central differences with a finer step, if that can help. Return whether it changed.

        The bias of a forward difference grows with the curvature, and near an optimum it hides the gradient.
        """
        if self.central or self.step != EXACT_STEP or len(self.free) > MAX_CENTRAL_VARIABLES:
            return False
        self.central, self.step = True, self.step / FINER
        return True

    def position(self, point: Points) -> FloatArray:
        return (point.x[0, self.free] - self.lower) / self.span

    def at(self, position: FloatArray) -> Points:
        """Evaluate the point at this position in the unit box."""
        return self.black_box.evaluate(_placed(position, self.anchor, self.free, self.lower, self.upper))

    def moved(self, point: Points, step: FloatArray) -> Points:
        """Evaluate the point plus a step. Adding in the original units keeps a tiny step's digits."""
        return self._evaluate(point.x[0, self.free] + step * self.span)

    def with_exact_zeros(self, point: Points) -> Points:
        """Return the point with the variables that are all but zero at 0, if that is feasible.

        Constraints such as `-M z <= x <= M z` leave x no other value once the binary z is 0.
        """
        x = point.x[0, self.free]
        tiny = (x != 0) & (np.abs(x) <= ZERO * self.span) & (self.lower <= 0) & (self.upper >= 0)
        if not (tiny.any() and point.violation[0] < MAX_RESIDUE):
            return point
        exact = self._evaluate(np.where(tiny, 0.0, x))
        return exact if exact.feasible[0] else point

    def derivatives(self, point: Points) -> Derivatives:
        """Return the user's derivatives, or else forward or central differences."""
        task = self.black_box.task
        given = call_outside(task.gradient, task.space.snap(point.x)[0]) if task.gradient else None
        if given is None:
            rows = self._differences(point)
        else:
            rows = given[:, self.free] * self.span
            if np.isnan(rows).any():
                rows = np.where(np.isnan(rows), self._differences(point), rows)
            rows = np.where(np.abs(rows) < MAX_DERIVATIVE, rows, 0.0)
        p = 1 + point.g.shape[1]
        return Derivatives(rows[0], rows[1:p], rows[p:])

    def _differences(self, point: Points) -> FloatArray:
        task, x = self.black_box.task, point.x[0].take(self.free)
        size = _step_sizes(x, self.step, self.span)
        if task.anchor is not None and (point.g > -np.inf).any() and self._near_cheap_constraint(point, size):
            # Beyond it f is that of another point, so the steps start from a little inside.
            way = task.anchor[self.free] - x
            x = x + way * min(INWARD_STEPS * (size / self.span).max() / (np.abs(way) / self.span).max(), 1.0)
            point = self._evaluate(x)
        shifted = np.where((ahead := x + size) <= self.upper, ahead, x - size)
        if self.central:
            return self._central_differences(point, x, shifted)
        near = self.black_box(self._batch(point, shifted))
        missing = near.f == NO_VALUE
        if (
            np.count_nonzero(missing)
            and (missing := missing & (2 * x - shifted >= self.lower) & (point.f < NO_VALUE)).any()
        ):
            shifted, near = np.where(missing, 2 * x - shifted, shifted), near.copy()
            near[missing] = self.black_box(self._batch(point, shifted)[missing])
        return _quotients(near.f, near.g, near.h, point.f, point.g, point.h, (shifted - x) / self.span)

    def _central_differences(self, point: Points, x: FloatArray, shifted: FloatArray) -> FloatArray:
        """Return the mean of the quotients on both sides, or one side's where the other has no value."""
        opposite = 2 * x - shifted
        inside = np.flatnonzero((self.lower <= opposite) & (opposite <= self.upper))
        near = self.black_box(np.vstack([self._batch(point, shifted), self._batch(point, opposite)[inside]]))
        columns = np.concatenate([self._each, inside])
        steps = (np.concatenate([shifted, opposite[inside]]) - x[columns]) / self.span[columns]
        quotients = _quotients(near.f, near.g, near.h, point.f, point.g, point.h, steps)
        defined = (near.f < NO_VALUE) & np.isfinite(np.hstack([near.g, near.h])).all(axis=1)
        weights = defined[:, None] * (columns[:, None] == self._each)
        return quotients @ (weights / np.maximum(weights.sum(axis=0), 1))

    def _near_cheap_constraint(self, point: Points, size: FloatArray) -> bool:
        """Tell whether a difference step may cross a constraint that is checked before evaluating."""
        task = self.black_box.task
        assert task.anchor is not None
        if (point.x[0] == task.anchor)[self.free].all():
            return False
        linear = task.linear
        if linear is None or linear.anchor is None or (linear.anchor != task.anchor).any():
            return True  # of a nonlinear one nothing is known here
        steps = np.vstack([self._batch(point, point.x[0, self.free] + sign * size) for sign in (1, -1)])
        return not linear.admits(steps).all()

    def _batch(self, point: Points, shifted: FloatArray) -> FloatArray:
        batch = point.x.repeat(len(shifted), axis=0)
        batch[self._each, self.free] = shifted
        return batch

    def _evaluate(self, values: FloatArray) -> Points:
        x = self.anchor.copy()
        x[self.free] = np.fmin(np.fmax(values, self.lower), self.upper)
        return self.black_box(x)


@plain_kernel
def _placed(
    position: FloatArray, anchor: FloatArray, free: IntArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Return the anchor with its free variables at this position in the unit box."""
    x = anchor.copy()
    for j in range(len(free)):
        value = lower[j] + position[j] * (upper[j] - lower[j])
        x[free[j]] = (
            upper[j] if position[j] >= 1 or value > upper[j] else value if value > lower[j] else lower[j]
        )
    return x


@plain_kernel
def _step_sizes(x: FloatArray, step: float, span: FloatArray) -> FloatArray:
    """Return the difference steps: relative to each variable's size, or to a tenth of its range."""
    sizes = np.empty(len(x))
    for j in range(len(x)):
        sizes[j] = min(step * max(abs(x[j]), 0.1 * span[j]), span[j] / 2)
    return sizes


@plain_kernel
def _quotients(
    f: FloatArray,
    g: FloatArray,
    h: FloatArray,
    f0: FloatArray,
    g0: FloatArray,
    h0: FloatArray,
    steps: FloatArray,
) -> FloatArray:
    """Return the difference quotients, a row for f and each constraint, with 0 where one is unknown."""
    p = 1 + g.shape[1]
    rows = np.empty((p + h.shape[1], len(f)))
    for j in range(len(f)):
        for i in range(len(rows)):
            if i == 0:
                change = 0.0 if f[j] == NO_VALUE else f[j] - f0[0]
            else:
                change = g[j, i - 1] - g0[0, i - 1] if i < p else h[j, i - p] - h0[0, i - p]
            quotient = change / steps[j]
            rows[i, j] = quotient if abs(quotient) < MAX_DERIVATIVE else 0.0
    return rows


def free_variables(task: Task) -> IntArray:
    """Return the indices of the real variables that are not fixed."""
    free = task.lower < task.upper
    free[task.integers] = False
    return np.flatnonzero(free)


def row_norms(matrix: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
