"""Evaluations as the problem gave them: each point with its values, its raw outputs and its origin."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.problem import Values

_LACKING: Any = None  # a column that is filled in on construction


@dataclass(frozen=True, repr=False)
class Rows:
    """Some rows of a table of evaluations. A subclass may add columns.

    Attributes:
        x: the points, of shape (n, D).
        f: with the problem's own sign; NaN where the evaluation failed, as are `g` and `h`.
        outputs: a dict of the model's named outputs, or None if it has none.
        origin: a text, such as "row 7 of runs.csv"; None for a point of the run's own.
    """

    x: FloatArray
    f: FloatArray
    g: FloatArray
    h: FloatArray
    outputs: np.ndarray = field(default=_LACKING, kw_only=True)
    origin: np.ndarray = field(default=_LACKING, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("outputs", "origin"):
            if vars(self)[name] is None:
                object.__setattr__(self, name, np.empty(len(self.f), object))

    @classmethod
    def join(cls, parts: "Sequence[Rows]") -> Self:
        """Return the rows of all the parts. Failed points get NaN for the constraints that they lack."""
        f, g, h = stacked([part.values for part in parts])
        first: Any = parts[0] if type(parts[0]) is cls else parts[0].plain()
        others = first._columns().keys() - {"f", "g", "h"}
        columns = {name: np.concatenate([vars(part)[name] for part in parts]) for name in others}
        return replace(first, f=f, g=g, h=h, **columns)

    def __len__(self) -> int:
        return len(self.f)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: column[rows] for name, column in self._columns().items()})

    @property
    def values(self) -> Values:
        return self.f, self.g, self.h

    @property
    def widths(self) -> tuple[int, int] | None:
        """The numbers of inequalities and equalities, or None if no point has had a value."""
        widths = self.g.shape[1], self.h.shape[1]
        return widths if any(widths) or np.isfinite(self.f).any() else None

    def with_values(self, values: Values) -> Self:
        return replace(self, f=values[0], g=values[1], h=values[2])

    def plain(self) -> "Rows":
        """Return the rows without a subclass's columns."""
        return Rows(self.x, *self.values, outputs=self.outputs, origin=self.origin)

    def find(self, x: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the positions in `x` of the points that it has, and their rows."""
        if not len(self):
            return np.arange(0), np.arange(0)
        order, keys = self._index
        rows = order[np.searchsorted(keys, _hashes(x)).clip(max=len(keys) - 1)]
        positions = np.flatnonzero((self.x[rows] == x).all(axis=1))
        return positions, rows[positions]

    def at(self, x: FloatArray) -> Self:
        """Return the rows of one point."""
        return self[(self.x == x).all(axis=1)]

    def _columns(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    @cached_property
    def _index(self) -> tuple[IntArray, np.ndarray]:
        keys = _hashes(self.x)
        order = np.lexsort((np.isnan(self.f), keys))  # a retry that worked comes first
        return order, keys[order]


def no_rows(dimension: int) -> Rows:
    return Rows(np.empty((0, dimension)), *no_values(0))


def no_values(n: int) -> Values:
    """Return the values of `n` failed points, which come without constraints."""
    return np.full(n, np.nan), np.empty((n, 0)), np.empty((n, 0))


def stacked(parts: list[Values]) -> Values:
    """Join the values of several batches. Failed points get NaN for the constraints that they lack."""
    f, g, h = zip(*parts, strict=True)
    return np.concatenate(f), _padded(g), _padded(h)


def _padded(blocks: Sequence[FloatArray]) -> FloatArray:
    width = max(block.shape[1] for block in blocks)
    return np.concatenate(
        [block if block.shape[1] == width else np.full((len(block), width), np.nan) for block in blocks]
    )


def _hashes(x: FloatArray) -> np.ndarray:
    keys = np.zeros(len(x), np.uint64)
    for column in (x + 0.0).view(np.uint64).T:  # adding 0 makes -0 and 0 one number
        keys = (keys ^ column ^ (keys >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(32)
    return keys
