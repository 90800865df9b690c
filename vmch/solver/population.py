"""The population and its archive."""

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray, kernel
from vmch.engine.search import Points
from vmch.problem import best_first


class Population:
    def __init__(self, first: Points, archive_size: int) -> None:
        self.points = Points.join([first])  # a copy, since it changes in place
        self._archive = np.empty((archive_size, first.x.shape[1]))
        self._archived = 0

    @property
    def archive(self) -> FloatArray:
        return self._archive[: self._archived]

    def order(self, allowance: float = 0.0) -> IntArray:
        """Rows from best to worst, where a violation up to `allowance` counts as none."""
        violation = self.points.violation
        return best_first(self.points.f, np.maximum(violation, allowance) if allowance else violation)

    def replace(self, survives: BoolArray, offspring: Points, rng: np.random.Generator) -> None:
        if len(self._archive):
            uniform = rng.random(len(survives))
            self._archived = _archive(self._archive, self._archived, self.points.x, survives, uniform)
        _replace(survives, self.points.arrays(), offspring.arrays())

    def shrink(self, size: int, archive_size: int, allowance: float) -> None:
        """Drop the worst points."""
        self.points = self.points[self.order(allowance)[:size]]
        self._archive, self._archived = self._archive[:archive_size], min(self._archived, archive_size)


@kernel
def _archive(archive: FloatArray, filled: int, x: FloatArray, leaving: BoolArray, uniform: FloatArray) -> int:
    for i in np.flatnonzero(leaving):
        slot = filled if filled < len(archive) else int(uniform[i] * filled)
        filled = max(filled, slot + 1)
        for j in range(x.shape[1]):
            archive[slot, j] = x[i, j]
    return filled


@kernel
def _replace(survives: BoolArray, old: tuple[FloatArray, ...], new: tuple[FloatArray, ...]) -> None:
    x, f, g, h, violation = old
    new_x, new_f, new_g, new_h, new_violation = new
    for i in np.flatnonzero(survives):
        f[i], violation[i] = new_f[i], new_violation[i]
        for j in range(x.shape[1]):
            x[i, j] = new_x[i, j]
        for j in range(g.shape[1]):
            g[i, j] = new_g[i, j]
        for j in range(h.shape[1]):
            h[i, j] = new_h[i, j]


@kernel
def place_in_bounds(
    offspring: FloatArray,
    rows: IntArray,
    proposed: FloatArray,
    parents: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    retreat: float,
) -> None:
    """Copy `proposed` into `rows`. A stray coordinate goes to its bound, then `retreat` towards its parent."""
    for k, i in enumerate(rows):
        for j in range(len(lower)):
            value, parent, low, high = proposed[k, j], parents[i, j], lower[j], upper[j]
            value = value if value >= low else low + retreat * (parent - low)
            offspring[i, j] = value if value <= high else high + retreat * (parent - high)
