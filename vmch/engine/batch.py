"""The points of one proposal, while their values come in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.core.points import Points
from vmch.core.search import Proposal
from vmch.problem import Values


class Submitted(Proposal):
    """No running search has proposed these points. Their values are kept for the next one."""


class Batch:
    """Values may come in any order, but are counted in the order asked, so that workers change no result.

    Attributes:
        x: the problem's points, of shape (n, D); `waiting` has those that lack values.
        offset: how many points the search had asked for before these.
        failed: the positions of the points whose evaluation raised.
        tries: how often its points have failed before. If they have, `retried` has the values of the whole
            proposal so far, and the rows of those that these points stand for.
    """

    failed: tuple[int, ...] = ()
    tries = 0
    handed_out = False  # whether its points may be under way, so that it outlasts its search
    retried: tuple[Points, IntArray] | None = None
    _parts: "_Parts | None" = None  # most batches are answered whole, and need none

    def __init__(self, proposal: Proposal, coordinates: FloatArray, x: FloatArray, offset: int) -> None:
        self.proposal, self.coordinates, self.offset = proposal, coordinates, offset
        self.x = self.waiting = x

    @property
    def phase(self) -> str:
        return "retry" if self.tries else self.proposal.phase

    @property
    def untouched(self) -> bool:
        return self._parts is None

    @property
    def positions(self) -> IntArray:
        """The positions of the points that wait."""
        return np.arange(len(self.x)) if self._parts is None else np.flatnonzero(~self._parts.told)

    def fill(self, positions: IntArray, values: Values, outputs: Sequence[Any] = ()) -> None:
        """Take the values of some points."""
        parts = self._parts = self._parts or _Parts(len(self.x))
        f, g, h = values
        if (g.shape[1] or h.shape[1]) and not (parts.g.shape[1] or parts.h.shape[1]):
            parts.g, parts.h = (np.full((len(self.x), each.shape[1]), np.nan) for each in (g, h))
        parts.f[positions], parts.told[positions] = f, True
        if g.shape[1] or h.shape[1]:  # failed points may come without constraints
            parts.g[positions], parts.h[positions] = g, h
        parts.outputs.update(zip(positions.tolist(), outputs, strict=False))
        self.waiting = self.x[~parts.told]

    def take_countable(self) -> IntArray:
        """Return the positions of the points that are due to be counted, since none before them waits."""
        assert self._parts is not None
        positions = np.flatnonzero(np.logical_and.accumulate(self._parts.told) & ~self._parts.counted)
        self._parts.counted[positions] = True
        return positions

    def uncounted(self) -> IntArray:
        """Return the positions of the points that have their values ahead of their turn."""
        return np.flatnonzero([] if self._parts is None else self._parts.told & ~self._parts.counted)

    def told(self) -> IntArray:
        return np.flatnonzero([] if self._parts is None else self._parts.told)

    def values(self, positions: IntArray | slice) -> Values:
        assert self._parts is not None
        return self._parts.f[positions], self._parts.g[positions], self._parts.h[positions]

    def outputs(self, positions: IntArray) -> list[Any]:
        """Return the raw outputs of these points, or none at all if they have no names."""
        named = self._parts.outputs if self._parts else {}
        return [named.get(k) for k in positions.tolist()] if named else []


class _Parts:
    def __init__(self, n: int) -> None:
        self.f, self.g, self.h = np.full(n, np.nan), np.empty((n, 0)), np.empty((n, 0))
        self.told: BoolArray = np.zeros(n, bool)
        self.counted: BoolArray = np.zeros(n, bool)
        self.outputs: dict[int, Any] = {}
