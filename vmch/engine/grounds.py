"""What the points already paid for say about the best one: which constraints bind, and at what price."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.engine.gate import Gate
from vmch.engine.labels import Labels
from vmch.engine.search import SENTINEL, Points
from vmch.engine.space import Space

MOST_ENDS = 200
MOST_EXPLAINED = 200  # variables
MOST_POINTS = 2000
TOUCHING = 3e-4  # the relative move of the variables within which a constraint or a bound is active
SAME_VALUE, SAME_PLACE = 1e-3, 0.05  # of f, and of the box
DOUBT = 0.1  # the relative standard error above which a price is unknown


@dataclass(frozen=True)
class Appraisal:
    """Constraints are in one row, inequalities first."""

    active: BoolArray
    prices: FloatArray  # the change of the minimised f, or of the violation, for one unit; NaN if unknown
    holding: BoolArray  # for each variable, whether its bound is known to have a price


@dataclass(frozen=True)
class Grounds:
    space: Space
    labels: Labels
    tolerance: float
    maximize: bool
    best: Points | None  # in coordinates, as the others
    nearby: Points | None
    ends: list[Points]
    scales: FloatArray  # of the equalities, as the search saw them

    @classmethod
    def of(
        cls, space: Space, labels: Labels, gate: Gate, nearby: Points | None, ends: list[Points]
    ) -> "Grounds":
        best, point = gate.best, None
        if best and best.violation < np.inf:
            values = np.array([best.f]), best.g[None], gate.scaled(best.h[None]), np.array([best.violation])
            point = Points(space.encode(best.x[None]), *values)
        if nearby and point and point.x.shape[1] <= MOST_EXPLAINED:
            nearby = nearby[np.argsort(np.abs(nearby.x - point.x).sum(axis=1))[:MOST_POINTS]]
        else:
            nearby = None
        return cls(
            space,
            labels,
            gate.tolerance,
            gate.maximize,
            point,
            nearby,
            ends,
            gate.scaled(np.ones(len(best.h) if best else 0)),
        )

    def on_bounds(self) -> FloatArray:
        """For each variable -1 on its lower bound, 1 on its upper, and else 0."""
        assert self.best is not None
        x, space, near = self.best.x[0], self.space, 1e-2 * TOUCHING * self._sizes()
        return 1.0 * (space.largest - x <= near) - 1.0 * (x - space.smallest <= near)

    def agreement(self, precision: float) -> dict[str, int]:
        """How many independent starts there were, and how many came to the best point or to its value."""
        assert self.best is not None
        share, span, best = (
            max(SAME_VALUE, 3 * precision),
            self._span(),
            self.best,
        )
        # An objective whose best is 0 has its size from the others.
        size = max(
            abs(best.f[0]),
            1e-3 * float(np.ptp(np.r_[best.f, self.nearby.f[self.nearby.f < SENTINEL]]))
            if self.nearby
            else 0,
        )
        equal = [
            end
            for end in self.ends
            if (end.feasible[0] and end.f[0] - best.f[0] <= share * size + 1e-10)
            or (not best.feasible[0] and end.violation[0] <= best.violation[0] * (1 + 10 * share))
        ]
        same = sum(
            bool((np.abs(self.space.snap(end.x) - best.x) <= SAME_PLACE * span).all()) for end in equal
        )
        return {"total": len(self.ends), "same_point": same, "same_value": len(equal)}

    def appraisal(self, precision: float) -> Appraisal:
        """At an optimum f changes as the sum of the active constraints and bounds times their multipliers,
        up to second order. So those are fitted to the points nearby, whatever their directions."""
        best = self.best
        assert best is not None
        own, p = np.c_[best.g, best.h][0], best.g.shape[1]
        nearby, offsets, distance = self._neighbours(precision)
        changes = np.c_[nearby.g, nearby.h] - own
        first = slice(3 * len(offsets.T) + 3)
        slopes = np.max(np.abs(changes[first]) / distance[first, None], axis=0, initial=0.0)
        active = np.abs(own) <= (TOUCHING + 30 * precision) * slopes + 1e-12
        active[p:] = np.abs(own[p:]) <= self.tolerance
        active[:p] &= ~self._verdicts()
        prices = np.where(active, np.nan, 0.0)
        violated = ~active & np.r_[own[:p] > 0, np.ones(len(own) - p, bool)]
        goal = nearby.f - best.f if best.feasible[0] else changes @ (np.sign(own) * violated)
        # The nearest points may all lie on a constraint, and then say nothing of its scale.
        if len(distance):
            slopes = np.maximum(slopes, np.quantile(np.abs(changes) / distance[:, None], 0.9, axis=0) / 10)
        fitted = active & (slopes > 0)
        bounded = (self.on_bounds() != 0) & offsets.any(axis=0)
        columns, holding = np.c_[changes[:, fitted] / slopes[fitted], offsets[:, bounded]], bounded & False
        if len(goal) > columns.shape[1] > 0:
            blur = 3 * precision * (abs(best.f[0]) if best.feasible[0] else np.abs(own).max())
            found = _coefficients(columns, goal, distance, blur)
            prices[fitted], holding[bounded] = (
                found[: fitted.sum()] / slopes[fitted],
                np.abs(found[fitted.sum() :]) > 0,
            )
        prices[p:] *= self.scales
        return Appraisal(active, prices, holding)

    def population(self) -> tuple[FloatArray, FloatArray]:
        """The best point and others near it, and their f."""
        if self.best is None:
            return np.full((1, len(self.space.smallest)), np.nan), np.array([np.inf])
        points = Points.join([self.best, self.nearby[: 15 * self.best.x.size]]) if self.nearby else self.best
        return self.space.decode(points.x), np.where(points.feasible, points.f, np.inf)

    def gradient(self, precision: float) -> FloatArray:
        """Of f at the best point, by a plane through those nearby; NaN unless they span every direction."""
        unknown = np.full(len(self.space.smallest), np.nan)
        if self.best is None:
            return unknown
        nearby, offsets, distance = self._neighbours(precision)
        weights = 1 / (distance**2 + max(precision, 1e-15))[:, None]
        slopes, _, rank, _ = np.linalg.lstsq(
            weights * offsets, weights[:, 0] * (nearby.f - self.best.f), 1e-12
        )
        rates = self.space.rates(self.space.decode(self.best.x)[0])
        return slopes / self._sizes() / rates if rank == len(unknown) else unknown

    def beside_failures(self) -> bool:
        assert self.best is not None
        failed = self.nearby.x[self.nearby.f >= SENTINEL] if self.nearby else self.best.x[:0]
        return int((np.abs(failed - self.best.x) <= 30 * TOUCHING * self._sizes()).all(axis=1).sum()) > 2

    def _span(self) -> FloatArray:
        """That of open bounds says nothing."""
        assert self.best is not None
        span = self.space.largest - self.space.smallest
        return np.where(span < 1e14, span, np.maximum(np.abs(self.best.x[0]), 1.0))

    def _sizes(self) -> FloatArray:
        assert self.best is not None
        span = self._span()
        return np.minimum(span, np.maximum(np.abs(self.best.x[0]), 0.01 * span)) + (span == 0)

    def _neighbours(self, precision: float) -> tuple[Points, FloatArray, FloatArray]:
        """With the same integers, the nearest first; their relative offsets, and their distances."""
        assert self.best is not None
        points = self.nearby or self.best
        points = replace(points, x=self.space.snap(points.x))
        offsets = (points.x - self.best.x) / self._sizes()
        distance = np.linalg.norm(offsets, axis=1)
        usable = (points.f < SENTINEL) & (distance > max(1e-10, 30 * precision))
        rows = np.flatnonzero(usable & ~offsets[:, self.space.integers].any(axis=1))
        rows = rows[np.argsort(distance[rows])]
        return points[rows], offsets[rows], distance[rows]

    def _verdicts(self) -> BoolArray:
        """The inequalities that only say yes or no, for which 0 is no limit."""
        assert self.best is not None
        if not self.nearby or len(self.nearby) < 6 or len(self.space.integers):
            return np.zeros(self.best.g.shape[1], bool)
        return np.asarray(np.isin(self.nearby.g[self.nearby.f < SENTINEL], (0.0, 1.0)).all(axis=0))


def _coefficients(columns: FloatArray, goal: FloatArray, distance: FloatArray, blur: float) -> FloatArray:
    """By weighted least squares; NaN for one that the points leave in doubt."""
    rates = np.abs(goal) / distance
    slope = float(max(np.quantile(rates[: 10 * columns.shape[1] + 10], 0.9), np.quantile(rates, 0.9) / 10))
    if not slope:
        return np.zeros(columns.shape[1])
    errors = blur / slope + distance * (distance + 1e-3)  # rounding, curvature, and not quite an optimum
    errors += distance * np.maximum(np.abs(columns).sum(axis=1), np.abs(goal) / slope)  # where they are steep
    a, b = columns / errors[:, None], goal / slope / errors
    left, sizes, right = np.linalg.svd(a, full_matrices=False)
    inverse = sizes / (sizes**2 + 1e-8)
    found = right.T @ (inverse * (left.T @ b))
    scatter = max(float(np.sqrt(np.mean((b - a @ found) ** 2))), 0.3)
    doubt = scatter * np.sqrt((right**2).T @ (1 / (sizes**2 + 1e-8)))
    found[np.abs(found) < 1e-4] = 0.0
    return np.where(doubt <= DOUBT * np.maximum(np.abs(found), 0.05), found * slope, np.nan)
