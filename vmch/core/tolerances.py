"""By default an equality's tolerance is 1e-4, or 1e-4 of the size of its terms if they are below 0.1.

Formulas and SciPy's limits show that size in advance. Of a black box, the run's first points show it.
`engine.tolerances` checks it again at the best point.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.space import Space
from vmch.problem import TOLERANCE

MAX_FIRST_POINTS = 200
MAX_SAMPLED_NUMBERS = 1_000_000
SMALL = 0.1  # beside larger terms, 1e-4 is a thousandth or less
MAX_DISTANCE = 2.0  # from the first point, in sizes of the variables; only open bounds allow more
OPEN = 1e14  # a larger bound stands for none


@dataclass(frozen=True)
class OpenTolerances:
    """The tolerances of a run that has yet to see its equalities. Some rows of h have `known` ones."""

    known: Mapping[int, float]

    def settled(self, space: Space, x: FloatArray, h: FloatArray, last: bool) -> FloatArray | None:
        """Return each equality's tolerance, from the run's first points, or None if it takes more of them.

        No more will come after the `last`.
        """
        defined = np.isfinite(h).all(axis=1)
        wanted = min(2 * x.shape[1] + 6, MAX_FIRST_POINTS)
        rows = np.flatnonzero(defined)[:wanted]
        all_known = all(row in self.known for row in range(h.shape[1]))
        if not len(rows) or not (all_known or last or len(rows) == wanted):
            return None
        tolerances = tolerance_for(_estimated_sizes(space, x[rows], h[rows]))
        for row, tolerance in self.known.items():
            tolerances[row : row + 1] = tolerance
        return tolerances


def tolerance_for(sizes: FloatArray) -> FloatArray:
    """Return the tolerances of equalities whose terms have these sizes, rounded to powers of ten."""
    small = (sizes > 0) & (sizes < SMALL)
    decades = np.log10(np.where(small, sizes, 1.0)).round()
    return np.array([float(f"{TOLERANCE * 10**each:.0e}") for each in decades])


def sample_of(space: Space) -> FloatArray:
    """Return fixed points that show the range of a formula: inside the box, and at its corners."""
    lower, upper = space.smallest, space.largest
    count = int(np.clip(MAX_SAMPLED_NUMBERS // len(lower), 2, 128))
    shares = np.random.default_rng(0).random((count, len(lower)))
    inside, corners = (lower + each * (upper - lower) for each in (shares, shares.round()))
    return space.decode(np.vstack([inside, corners, lower, upper, np.clip(0.0, lower, upper)]))


def _estimated_sizes(space: Space, x: FloatArray, h: FloatArray) -> FloatArray:
    """Return the size of each equality's terms: its first value, or its steepest slope times the box."""
    lower, upper = space.decode(np.array([space.smallest, space.largest]))
    most = np.maximum(np.abs(lower), np.abs(upper))
    most = np.where(most < OPEN, most, np.abs(x[0]))  # the start gives an open variable its size
    distances = np.sqrt(np.mean(((x - x[0]) / np.where(most > 0, most, 1.0)) ** 2, axis=1))
    if not (apart := distances > 0).any():
        return np.ones(h.shape[1])
    apart &= distances <= max(MAX_DISTANCE, distances[apart].min())
    slopes = np.abs(h - h[0])[apart] / distances[apart, None]
    return np.maximum(slopes.max(axis=0), np.abs(h[0]))
