"""A `Neighbourhood` holds a run's best point, the points around it, and where independent starts ended."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.labels import Labels
from vmch.core.points import SENTINEL, Points
from vmch.core.record.archive import Archive
from vmch.core.search import MAX_EXPLAINED
from vmch.core.settings import RunSettings
from vmch.core.space import Space

ACTIVE_TOLERANCE = 3e-4  # the relative move of the variables within which a constraint is active

MAX_POINTS = 2000
ON_BOUND, ON_ZERO = 3e-6, 1e-12  # of a bound's own size; and, for a bound of 0, of 1 or a narrower box
SAME_VALUE, SAME_PLACE = 1e-3, 0.05  # of f, and of the box
MAX_BORROWED_SIZE = 0.1  # that an f near 0 takes from other points' values, of which one may be huge


@dataclass(frozen=True)
class Neighbourhood:
    space: Space
    labels: Labels
    tolerance: float
    maximize: bool
    best: Points | None  # in coordinates, as the others
    nearby: Points | None
    ends: list[Points]
    scales: FloatArray  # of the equalities, as the search saw them
    exhaustive: bool = False  # whether the run has tried every point

    @classmethod
    def of(
        cls, settings: RunSettings, archive: Archive, nearby: Points | None, ends: list[Points]
    ) -> "Neighbourhood":
        best, point = archive.best, None
        scales = settings.transform.scales(len(best.h) if best else 0)
        if best and best.violation < np.inf:
            values = np.array([best.f]), best.g[None], scales * best.h[None], np.array([best.violation])
            point = Points(settings.space.encode(best.x[None]), *values)
        if nearby and point and point.feasible[0] and settings.linear and settings.anchor is not None:
            # Beyond these constraints f is borrowed from a point inside, and would give false slopes.
            nearby = nearby[settings.linear.admits(settings.space.decode(nearby.x))]
        if nearby and point and point.x.shape[1] <= MAX_EXPLAINED:
            nearby = nearby[np.argsort(np.abs(nearby.x - point.x).sum(axis=1))[:MAX_POINTS]]
        else:
            nearby = None
        limits = settings.tolerance, settings.maximize
        return cls(settings.space, settings.labels, *limits, point, nearby, ends, scales)

    def on_bounds(self) -> FloatArray:
        """Return for each variable -1 if it is on its lower bound, 1 if on its upper, and else 0."""
        assert self.best is not None
        space = self.space
        x, lower, upper = space.decode(np.vstack([self.best.x, space.smallest, space.largest]))
        width = np.abs(upper - lower)

        def on(bound: FloatArray) -> FloatArray:
            # By the printed values, since in a wide box 0.02 is as near to 0 as rounding is in another.
            near = np.where(bound == 0, ON_ZERO, ON_BOUND) * np.minimum(np.abs(bound) + (bound == 0), width)
            near[space.integers] = 0.0
            return 1.0 * (np.abs(x - bound) <= near)

        return on(upper) - on(lower)

    def reached(self, precision: float) -> BoolArray:
        """Return for each independent start whether it ended at the best value."""
        best, share = self.best, max(SAME_VALUE, 3 * precision)
        assert best is not None
        if not self.ends:
            return np.zeros(0, bool)
        # An objective whose best is 0 has its size from the others.
        others = self.nearby.f[self.nearby.f < SENTINEL] if self.nearby else ()
        borrowed = min(1e-3 * float(np.ptp(np.r_[best.f, others])), MAX_BORROWED_SIZE)
        size, ends = max(abs(best.f[0]), borrowed), Points.join(self.ends)
        equal = ends.feasible & (ends.f - best.f[0] <= share * size + 1e-10)
        return equal | (~best.feasible & (ends.violation <= best.violation[0] * (1 + 10 * share)))

    def agreement(self, precision: float) -> dict[str, int]:
        """Return how many independent starts there were, and how many came to the best point or its value."""
        assert self.best is not None
        equal = self.reached(precision)
        offsets = np.abs(self.space.snap(Points.join(self.ends).x) - self.best.x)
        same = equal & (offsets <= SAME_PLACE * self.span()).all(axis=1)
        return {"total": len(self.ends), "same_point": int(same.sum()), "same_value": int(equal.sum())}

    def population(self) -> tuple[FloatArray, FloatArray]:
        """Return the best point and others near it, and their f."""
        if self.best is None:
            return np.full((1, len(self.space.smallest)), np.nan), np.array([np.inf])
        points = Points.join([self.best, self.nearby[: 15 * self.best.x.size]]) if self.nearby else self.best
        return self.space.decode(points.x), np.where(points.feasible, points.f, np.inf)

    def gradient(self, precision: float) -> FloatArray:
        """Return the gradient of f by a plane through nearby points, or NaN unless they span the space."""
        unknown = np.full(len(self.space.smallest), np.nan)
        if self.best is None:
            return unknown
        nearby, offsets, distance = self.neighbours(precision)
        weights = 1 / (distance**2 + max(precision, 1e-15))[:, None]
        changes = weights[:, 0] * (nearby.f - self.best.f)
        gradients, _, rank, _ = np.linalg.lstsq(weights * offsets, changes, 1e-12)
        rates = self.space.rates(self.space.decode(self.best.x)[0])
        return gradients / self.sizes() / rates if rank == len(unknown) else unknown

    def beside_failures(self) -> bool:
        assert self.best is not None
        failed = self.nearby.x[self.nearby.f >= SENTINEL] if self.nearby else self.best.x[:0]
        near = np.abs(failed - self.best.x) <= 30 * ACTIVE_TOLERANCE * self.sizes()
        return int(near.all(axis=1).sum()) > 2

    def span(self) -> FloatArray:
        """Return the width of the box or, where bounds are open, the size of the best point."""
        assert self.best is not None
        span = self.space.largest - self.space.smallest
        return np.where(span < 1e14, span, np.maximum(np.abs(self.best.x[0]), 1.0))

    def sizes(self) -> FloatArray:
        """Return for each variable the size that its relative moves refer to."""
        assert self.best is not None
        span = self.span()
        return np.minimum(span, np.maximum(np.abs(self.best.x[0]), 0.01 * span)) + (span == 0)

    def neighbours(self, precision: float) -> tuple[Points, FloatArray, FloatArray]:
        """Return the points with the same integers, nearest first, their relative offsets and distances."""
        assert self.best is not None
        points = self.nearby or self.best
        points = replace(points, x=self.space.snap(points.x))
        offsets = (points.x - self.best.x) / self.sizes()
        distance = np.linalg.norm(offsets, axis=1)
        usable = (points.f < SENTINEL) & (distance > max(1e-10, 30 * precision))
        rows = np.flatnonzero(usable & ~offsets[:, self.space.integers].any(axis=1))
        rows = rows[np.argsort(distance[rows])]
        return points[rows], offsets[rows], distance[rows]
