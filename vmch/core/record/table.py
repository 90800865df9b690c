"""The table of a run's evaluations, in which a point that is proposed again is looked up."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.record.rows import Rows, no_rows
from vmch.problem import Values

MAX_BYTES = 32 << 20  # of the present search's rows; a fuller table forgets the older half of those
ROW_BYTES, OUTPUT_BYTES = 150, 100  # that Python takes for a row beside its numbers, and for a named output

Key = bytes  # a point's numbers
Entry = bytes  # its f, g and h


class Table:
    """The rows that a search builds on, followed by those that it has evaluated itself.

    A search appends a few rows at a time, so its own are kept packed, in a dict by their points.

    Attributes:
        earlier: the rows of earlier searches and imported ones. They are all retained.
    """

    def __init__(self, dimension: int) -> None:
        self.earlier = no_rows(dimension)
        self._own: dict[Key, Entry] = {}
        self._outputs: dict[Key, dict[str, float]] = {}  # of those that have named ones
        self._widths = 0, 0  # of g and h
        self._row_bytes = 0

    def hand_on(self, rows: Rows, repeats: bool = False) -> None:
        """Add rows for the next search to build on; those of a point that it has only if `repeats`."""
        if not repeats:
            order = np.argsort(np.isnan(rows.f), kind="stable")  # of a point that failed and then worked
            rows = rows[np.sort(order[np.unique(rows.x[order], axis=0, return_index=True)[1]])]
            rows = rows[self.lacks(rows.x)]
        if len(rows):
            self.earlier = Rows.join([self.earlier, rows]) if self.earlier else rows.plain()

    def lacks(self, x: FloatArray) -> np.ndarray:
        """Return which points are not among the earlier ones."""
        new = np.ones(len(x), bool)
        new[self.earlier.find(x)[0]] = False
        return new

    def append(self, keys: Sequence[Key], values: Values, outputs: Sequence[Any] = ()) -> None:
        """Add the present search's evaluations. Those of a retry take the place of its failure."""
        self._own.update(zip(keys, self._packed(values), strict=True))
        self._row_bytes = ROW_BYTES + len(keys[0]) + 8 * (2 + sum(self._widths))
        if named := {key: each.outputs for key, each in zip(keys, outputs, strict=False) if each}:
            self._outputs |= named
            self._row_bytes += OUTPUT_BYTES * max(map(len, named.values()))

    def forget_own(self) -> None:
        self._own, self._outputs = {}, {}

    @property
    def own_entries(self) -> Mapping[Key, Entry]:
        return self._own

    def earlier_entries(self, x: FloatArray) -> dict[int, Entry]:
        """Return the entries of the earlier points among these, by their positions in `x`."""
        positions, rows = self.earlier.find(x)
        if not len(rows):
            return {}
        return dict(zip(positions.tolist(), self._packed(self.earlier[rows].values), strict=True))

    def make_room(self) -> None:
        if len(self._own) * self._row_bytes > MAX_BYTES:
            self._own = dict(islice(self._own.items(), len(self._own) // 2, None))
            self._outputs = {key: named for key, named in self._outputs.items() if key in self._own}

    def values(self, entries: Sequence[Entry]) -> Values:
        p, q = self._widths
        if len(packed := b"".join(entries)) < 8 * (1 + p + q) * len(entries):
            failed = np.full(1 + p + q, np.nan).tobytes()  # such a point has come without constraints
            packed = b"".join([each if len(each) == len(failed) else failed for each in entries])
        table = np.frombuffer(packed).reshape(len(entries), 1 + p + q)
        return table[:, 0].copy(), table[:, 1 : 1 + p].copy(), table[:, 1 + p :].copy()

    def own(self, count: int) -> Rows:
        """Return at most so many rows of the present search, from all over its course."""
        keys = list(self._own)[:: len(self._own) // count + 1]
        x = np.frombuffer(b"".join(keys)).reshape(len(keys), self.earlier.x.shape[1])
        outputs = np.array([self._outputs.get(key) for key in keys], object)
        return Rows(x, *self.values([self._own[key] for key in keys]), outputs=outputs)

    def _packed(self, values: Values) -> list[bytes]:
        f, g, h = values
        self._widths = max(self._widths, (g.shape[1], h.shape[1]))
        return _as_bytes(np.concatenate((f[:, None], g, h), axis=1))


def keys_of(x: FloatArray) -> list[Key]:
    return _as_bytes(x + 0.0)  # adding 0 makes -0 and 0 one number


def _as_bytes(table: FloatArray) -> list[bytes]:
    return np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel().tolist()
