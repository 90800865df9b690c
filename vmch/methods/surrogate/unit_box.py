"""Maps the variables that are not fixed to the unit box."""

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.search import Task
from vmch.methods.surrogate import tuned

MAX_VARIABLES = 250  # a step of the models takes the cube of their number in time


class UnitBox:
    """This maps points x to positions u in 0..1, and back.

    With `logarithms`, positive variables of a wide range get a log scale: engineering formulas are mostly
    products of powers, which that straightens. A variable with listed values is placed by its value, not by
    its index in the list, since the outputs are smooth only in the former.
    """

    def __init__(self, task: Task, logarithms: bool) -> None:
        self.space = space = task.space
        self.moving = moving = np.flatnonzero(space.smallest < space.largest)
        self.whole = np.isin(moving, space.integers)
        self.unordered = np.isin(moving, space.unordered)
        low, high = space.smallest[moving], space.largest[moving]
        self.logged = (
            (low > 0)
            & (high >= tuned.MIN_LOG_RATIO * low)
            & logarithms
            & ~np.isin(moving, [*space.choices, *(space.logarithmic or ())])
        )
        listed = {k: space.choices[j] for k, j in enumerate(moving.tolist()) if j in space.choices}
        self._levels = {k: _levels(values) for k, values in listed.items() if not self.unordered[k]}
        self._low = self._warped(low)
        self._span = self._warped(high) - self._low

    def __len__(self) -> int:
        return len(self.moving)

    def position(self, x: FloatArray) -> FloatArray:
        return (self._warped(x[..., self.moving]) - self._low) / self._span

    def point(self, u: FloatArray) -> FloatArray:
        """Return the points at these positions, of shape (n, D), within bounds and with integers whole."""
        u = np.atleast_2d(u)
        values, x = self._low + u * self._span, np.tile(self.space.smallest, (len(u), 1))
        values[:, self.logged] = np.exp(values[:, self.logged])
        for k, levels in self._levels.items():
            values[:, k] = np.interp(values[:, k], levels, np.arange(len(levels)))
        on_bound = np.where(u <= 1e-14, -np.inf, np.inf)  # exactly, whatever the rounding
        x[:, self.moving] = np.where((u <= 1e-14) | (u >= 1 - 1e-14), on_bound, values)
        return self.space.snap(x)

    def rounded(self, u: FloatArray) -> FloatArray:
        return self.position(self.point(u))[0] if self.whole.any() else u

    def strides(self, u: FloatArray) -> FloatArray:
        """Return each variable's distance to the farther of its adjacent integers; 0 for a real one."""
        x = self.point(u)[0]
        up, down = (self.position(self.space.snap(x[None] + step))[0] for step in (1, -1))
        return np.maximum(up - u, u - down) * self.whole

    def _warped(self, values: FloatArray) -> FloatArray:
        warped = np.where(self.logged, np.log(np.where(self.logged, values, 1.0)), values)
        for k, levels in self._levels.items():
            warped[..., k] = np.interp(values[..., k], np.arange(len(levels)), levels)
        return warped


def _levels(values: FloatArray) -> FloatArray:
    """Return the values or their logarithms, whichever are more evenly spaced; if neither is, indices."""
    scales = [values, np.log(values)] if values[0] > 0 else [values]
    levels = min(scales, key=lambda each: np.diff(each).max() / np.ptp(each))
    steps = np.diff(levels)
    return (
        levels if steps.max() <= tuned.MAX_UNEVENNESS * steps.min() else np.arange(len(values), dtype=float)
    )
