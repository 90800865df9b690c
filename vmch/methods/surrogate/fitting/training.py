"""The points that surrogates are fitted to, and which of them have failed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import SENTINEL, Points
from vmch.core.record.archive import MAX_SAMPLE, thinned
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.unit_box import UnitBox
from vmch.problem import assess

MAX_POINTS = MAX_SAMPLE  # so that a step's time does not grow with the run


@dataclass(frozen=True)
class TrainingSet:
    """Points and their positions `u` in the unit box. It never changes, so copies share it."""

    box: UnitBox
    points: Points
    u: FloatArray
    f_scale: float  # see `Task`
    max_distance: float = tuned.NEAR  # of the points that a fit uses; see `rbf.nearest`

    @classmethod
    def of(cls, box: UnitBox, points: Points, f_scale: float = 1.0) -> "TrainingSet":
        points = thinned(points, MAX_POINTS).copy()
        points.x = box.space.snap(points.x)
        return cls(box, points, box.position(points.x), f_scale)

    def plus(self, new: Points) -> "TrainingSet":
        points = Points.join([self.points, new])
        points.x[-len(new) :] = self.box.space.snap(new.x)
        if len(points) > MAX_POINTS:
            return replace(TrainingSet.of(self.box, points, self.f_scale), max_distance=self.max_distance)
        return replace(self, points=points, u=np.vstack([self.u, self.box.position(points.x[-len(new) :])]))

    def in_box(self, box: UnitBox) -> "TrainingSet":
        return self if box is self.box else replace(self, box=box, u=box.position(self.points.x))

    def offsets(self, u: FloatArray, rows: BoolArray) -> FloatArray:
        """Return these points' offsets from the position `u`. All other categories are equally far."""
        offsets, unordered = self.u[rows] - u, self.box.unordered
        if unordered.any():
            offsets[:, unordered] = tuned.CATEGORY_DISTANCE * (offsets[:, unordered] != 0)
        return offsets

    def has(self, x: FloatArray) -> bool:
        return bool((self.points.x == x).all(axis=1).any())

    def best(self) -> Points:
        """Return the best point that did not fail. There must be one."""
        return self.points[self.defined].improving()

    def distinct(self) -> int:
        """Return the number of points, counting those that lie next to each other as one."""
        return len(np.unique(np.round(tuned.CELLS * self.u), axis=0))

    def is_failure_value(self, points: Points) -> BoolArray:
        return points.f >= self._failure_value

    def __deepcopy__(self, memo: dict) -> "TrainingSet":
        return self

    @cached_property
    def outputs(self) -> FloatArray:
        return outputs_of(self.points)

    @cached_property
    def defined(self) -> BoolArray:
        """Return the mask of the points whose evaluation did not fail."""
        return self._finite & ~self.is_failure_value(self.points)

    @property
    def guides(self) -> bool:
        """Tell whether a descent could get anywhere: not if all points failed, or lie on one plateau."""
        points = self.points[self.defined]
        if len(points) < 3:
            return len(points) > 0
        stuck = (np.ptp(points.g, axis=0) == 0) & (points.g[0] > 0)
        return not (stuck.any() and np.ptp(points.f) == 0) or len(points) > tuned.MAX_BLIND * (
            len(self.box) + 1
        )

    @cached_property
    def _failure_value(self) -> float:
        """Return the f that stands for a failure, as it recurs far above all others; inf if none does."""
        f = self.points.f[self._finite]
        others = f[f < (top := f.max(initial=-np.inf))]
        if not 0 < len(others) <= len(f) - 3:
            return np.inf
        low, high = others.min(), others.max()
        return top if top - high > high - low and top - low > 10 * abs(low) else np.inf

    @cached_property
    def _finite(self) -> BoolArray:
        return is_defined(self.outputs, self.f_scale)

    @cached_property
    def binary(self) -> BoolArray:
        """Return the mask of the inequalities that are binary: they only say satisfied or violated."""
        g = self.points.g[self.defined]
        if len(g) < tuned.MIN_POINTS_FOR_BINARY:
            return np.zeros(g.shape[1], bool)
        low, high = g.min(axis=0), g.max(axis=0)
        return ((g == low) | (g == high)).all(axis=0) & (low <= 0) & (high > 0)

    @cached_property
    def allowed(self) -> BoolArray:
        """Return the mask of the points that did not fail, and satisfy every binary constraint."""
        return self.defined & (self.points.g[:, self.binary] <= 0).all(axis=1)

    @cached_property
    def labels(self) -> FloatArray:
        """Return 1 for violated, -1 for satisfied and 0 for unknown, of shape (n, 1 + binary constraints).

        Column 0 is the hidden constraint that the evaluation must not fail.
        """
        binary_labels = np.where(self.points.g[:, self.binary] > 0, 1.0, -1.0) * self.defined[:, None]
        return np.column_stack([np.where(self.defined, -1.0, 1.0), binary_labels])

    def relax(self, points: Points, tolerance: float) -> Points:
        """Return the points as if they satisfied every binary constraint."""
        g = np.where(self.binary, -1.0, points.g)
        return Points(points.x, points.f, g, points.h, assess(points.f, g, points.h, tolerance)[1])

    def defines(self, points: Points) -> BoolArray:
        """Return `defined` for other points. They are judged beside a known one, which shows the units."""
        outputs = outputs_of(points)
        if (np.abs(outputs) < SENTINEL).all():  # as nearly always
            return ~self.is_failure_value(points)
        beside = np.vstack([self.outputs[self.defined][:1], outputs])
        return is_defined(beside, self.f_scale)[-len(points) :] & ~self.is_failure_value(points)

    def allows(self, points: Points) -> BoolArray:
        """Return `allowed` for other points."""
        return self.defines(points) & (points.g[:, self.binary] <= 0).all(axis=1)


def outputs_of(points: Points) -> FloatArray:
    """Return f, g and h side by side, of shape (n, outputs)."""
    return np.concatenate([points.f[:, None], points.g, points.h], axis=1)


def is_defined(outputs: FloatArray, f_scale: float) -> BoolArray:
    """Return the mask of the rows that are finite and hold no sentinel, in the problem's own units."""
    sizes = np.abs(outputs)
    finite = (sizes < 1e150).all(axis=1)
    sizes[:, 0] /= f_scale
    return finite & _below_sentinel(sizes)


def _below_sentinel(sizes: FloatArray) -> BoolArray:
    """Return the mask of the rows with no huge output. One that is huge in all rows is a matter of units."""
    large = sizes >= SENTINEL
    if not large.any():
        return np.ones(len(sizes), bool)
    return ~(large & (sizes >= 1e9 * np.fmin.reduce(sizes + 1, axis=0, initial=np.inf))).any(axis=1)
