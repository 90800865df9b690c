"""The points that a search asked for, while their values come in."""

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.problem import Values


class Batch:
    """Values may come in any order, but are counted in the order asked, so that workers change no result."""

    def __init__(self, coordinates: FloatArray, x: FloatArray, offset: int, phase: str) -> None:
        self.coordinates, self.x, self.phase = coordinates, x, phase
        self.offset = offset  # points asked for before these
        self.waiting = x
        self._parts: _Parts | None = None  # most batches are answered whole, and need none of that

    @property
    def untouched(self) -> bool:
        return self._parts is None

    @property
    def positions(self) -> IntArray:
        """Of the points that wait."""
        return np.arange(len(self.x)) if self._parts is None else np.flatnonzero(~self._parts.told)

    def fill(self, positions: IntArray, values: Values, *, counted: bool = False) -> None:
        """`counted` values have passed the gate before. Failed points may come without constraints."""
        parts = self._parts = self._parts or _Parts(len(self.x))
        f, g, h = values
        if (g.shape[1] or h.shape[1]) and not (parts.g.shape[1] or parts.h.shape[1]):
            parts.g, parts.h = (np.full((len(self.x), each.shape[1]), np.nan) for each in (g, h))
        parts.f[positions], parts.told[positions], parts.counted[positions] = f, True, counted
        if g.shape[1] or h.shape[1]:
            parts.g[positions], parts.h[positions] = g, h
        self.waiting = self.x[~parts.told]

    def take_countable(self) -> IntArray:
        """Those with values that have not been counted, and follow no point that waits."""
        assert self._parts is not None
        positions = np.flatnonzero(np.logical_and.accumulate(self._parts.told) & ~self._parts.counted)
        self._parts.counted[positions] = True
        return positions

    def uncounted(self) -> IntArray:
        return np.flatnonzero([] if self._parts is None else self._parts.told & ~self._parts.counted)

    def told(self) -> IntArray:
        return np.flatnonzero([] if self._parts is None else self._parts.told)

    def values(self, positions: IntArray | slice) -> Values:
        assert self._parts is not None
        return self._parts.f[positions], self._parts.g[positions], self._parts.h[positions]


class _Parts:
    def __init__(self, n: int) -> None:
        self.f, self.g, self.h = np.full(n, np.nan), np.empty((n, 0)), np.empty((n, 0))
        self.told: BoolArray = np.zeros(n, bool)
        self.counted: BoolArray = np.zeros(n, bool)
