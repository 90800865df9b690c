"""This module checks whether a run has converged, and whether it improved on its start point."""

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import SENTINEL, Points
from vmch.core.record.archive import Archive
from vmch.result.neighbourhood import MAX_BORROWED_SIZE, Neighbourhood

# Relative changes of the objective or, while nothing is feasible, of the violation.
NO_GAIN, SETTLED, CLEAR_GAIN = 1e-7, 1e-4, 1e-3
STALL_STEPS, STALL_SHARE = 2, 0.05  # without a gain: of D + 1 evaluations each, and of the run
CONFIRMING = 3  # feasible points with the best value, the best among them
CLUSTER_SIZE = 10  # such points beyond two gradients' worth, however close together
FEW_VARIABLES = 4  # with more, a search seldom moves only one or two
SAME_POINT = 1e-4  # the relative move of the variables within which two points are one


class Convergence:
    """`Convergence` follows a run's best value through the histories, which a resumed run has too."""

    def __init__(self, neighbourhood: Neighbourhood, archive: Archive, precision: float) -> None:
        assert neighbourhood.best is not None
        self._neighbourhood, self._best, self._evals = neighbourhood, neighbourhood.best, archive.evals
        histories = archive.histories["history"], archive.histories["log_history"]
        self._noted_at, f, violation = (
            np.array([value for each in histories for value in vars(each)[name]], float)
            for name in ("evals", "f", "violation")
        )
        self._gaps = self._gap(f, violation)
        value = abs((self._best.f if self._best.feasible[0] else self._best.violation)[0])
        seen = np.r_[self._best.f, f, neighbourhood.nearby.f if neighbourhood.nearby else ()]
        spread = float(np.ptp(seen[np.abs(seen) < SENTINEL])) if abs(seen[0]) < SENTINEL else 0.0
        # Neither an optimum of 0 nor a large constant in f says how much a change matters.
        least = min(1e-6 * spread, MAX_BORROWED_SIZE)
        self._size = np.clip(value, least, spread) if self._best.feasible[0] else value
        self._rounding = max(3 * precision, 1e-12) * value

    def still_improving(self) -> bool:
        """Return whether the best value clearly improved in the last D + 1 evaluations."""
        recent = self._noted_at >= self._evals - self._best.x.size - 1
        return bool((self._gaps[recent] > self._tolerance(CLEAR_GAIN)).any())

    def converged(self) -> bool:
        """Return whether a descent ended at the best value, or that value has lasted and is confirmed."""
        ends, nearby = self._neighbourhood.ends, self._neighbourhood.nearby
        if self.still_improving():
            return False
        if ends and self._matching(Points.join(ends), SETTLED).any():
            return True
        stall = max(STALL_STEPS * (self._best.x.size + 1), STALL_SHARE * self._evals)
        if not (self._gaps[self._noted_at <= self._evals - stall] <= self._tolerance(SETTLED)).any():
            return False
        # A population's best point may stand for long, far ahead of the others and far from any optimum.
        if not nearby or any(end.feasible[0] == self._best.feasible[0] for end in ends):
            return True
        # Finite differences around a point confirm nothing, but a population that has gathered there does.
        offsets = (nearby.x[self._matching(nearby, SETTLED)] - self._best.x) / self._neighbourhood.sizes()
        moved = np.count_nonzero(offsets, axis=1)  # two points of one gradient differ in two variables
        apart = (moved == 0) | (moved > 2) | (self._best.x.size <= FEW_VARIABLES)
        distinct = np.unique(np.round(offsets[apart] / SAME_POINT), axis=0)
        return len(distinct) >= CONFIRMING or len(offsets) > 2 * self._best.x.size + CLUSTER_SIZE

    def gained_nothing(self, starts: FloatArray) -> bool:
        """Return whether the best point is a start point, or is next to the first and no better."""
        space = self._neighbourhood.space
        moves = np.abs(space.snap(starts) - self._best.x) / self._neighbourhood.sizes()
        if (moves <= 1e-12).all(axis=1).any():
            return True
        first = self._gaps[self._noted_at == 1]
        unimproved = (first <= NO_GAIN * abs(self._best.f[0]) + self._rounding).any() and (
            first <= self._tolerance(SETTLED)
        ).any()
        return bool((moves[:1] <= SAME_POINT).all(axis=1).any() and unimproved)

    def _tolerance(self, share: float) -> float:
        return float(share * self._size + self._rounding)

    def _matching(self, points: Points, share: float) -> np.ndarray:
        return self._gap(points.f, points.violation) <= self._tolerance(share)

    def _gap(self, f: FloatArray, violation: FloatArray) -> FloatArray:
        """Return these values' gaps to the best point, which are infinite if only the best is feasible."""
        if self._best.feasible[0]:
            return np.where(violation == 0, f - self._best.f[0], np.inf)
        return violation - self._best.violation[0]
