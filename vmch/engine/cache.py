"""The values of the points so far, so that a point which is proposed again costs no evaluation."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.search import Proposal

MAX_BYTES = 32 << 20  # a fuller cache forgets its older half
ENTRY_BYTES = 150  # that Python takes for a point, beside its numbers


@dataclass(slots=True)
class NewPoints(Proposal):
    """This is the part of a proposal that has to be evaluated. It is `whole` if that repeats no point."""

    keys: list[bytes] | None = None
    whole: bool = True


@dataclass(slots=True)
class _Repeating:
    """This proposal waits for the values that are None, those of new points and of points under way."""

    proposal: Proposal
    keys: list[bytes]
    values: list[bytes | None]


class Cache:
    """It takes the repeated points out of each proposal, and puts their values into its answer."""

    def __init__(self) -> None:
        self._values: dict[bytes, bytes | None] = {}  # f, violation, g and h by x; None while under way
        self._repeating: list[_Repeating] = []
        self._widths = 0, 0  # of g and h

    def admit(self, proposal: Proposal, x: FloatArray) -> tuple[NewPoints, FloatArray]:
        """Return the part of the proposal that is new, which may be empty, and its rows of the points `x`."""
        known, keys = self._values, _rows(x + 0.0)  # adding 0 makes -0 and 0 one number
        if len(known) * (ENTRY_BYTES + 8 * (x.shape[1] + 2 + sum(self._widths))) > MAX_BYTES:
            known = self._values = dict(islice(known.items(), len(known) // 2, None))
        distinct = dict.fromkeys(keys)
        if len(distinct) == len(keys) and known.keys().isdisjoint(keys):
            known.update(distinct)
            return NewPoints(proposal.coordinates, proposal.phase, proposal.answer, keys), x
        self._repeating.append(_Repeating(proposal, keys, list(map(known.get, keys))))
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in known:
                known[key], new[key] = None, row
        rows = list(new.values())
        return NewPoints(proposal.coordinates[rows], proposal.phase, None, list(new), whole=False), x[rows]

    def store(self, new: NewPoints, points: Points) -> None:
        """Keep the values of admitted points."""
        self._widths = points.g.shape[1], points.h.shape[1]
        values = np.concatenate((points.f[:, None], points.violation[:, None], points.g, points.h), axis=1)
        self._values.update(zip(new.keys or (), _rows(values), strict=False))

    def take_completed(self) -> list[tuple[Proposal, Points]]:
        """Return the proposals with repeated points that now have all their values, each with those."""
        repeating, self._repeating, completed = self._repeating, [], []
        for each in repeating:
            each.values = [row or self._values.get(k) for k, row in zip(each.keys, each.values, strict=True)]
            if all(each.values):
                completed.append((each.proposal, self._points(each)))
            else:
                self._repeating.append(each)
        return completed

    def spread(self, count: int) -> Points | None:
        """Return at most so many points with their values, from all over the run. Their `x` is decoded."""
        keys = [key for key, values in self._values.items() if values]
        if not (keys := keys[:: len(keys) // count + 1]):
            return None
        x = np.frombuffer(b"".join(keys)).reshape(len(keys), -1)
        return self._points(_Repeating(Proposal(x, "", None), keys, [self._values[key] for key in keys]))

    def _points(self, complete: _Repeating) -> Points:
        table = np.frombuffer(b"".join(filter(None, complete.values))).reshape(len(complete.keys), -1)
        split = 2 + self._widths[0]
        columns = table[:, 0], table[:, 2:split], table[:, split:], table[:, 1]
        return Points(complete.proposal.coordinates, *(each.copy() for each in columns))


def _rows(table: FloatArray) -> list[bytes]:
    """Return the bytes of each row."""
    return np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel().tolist()
