"""A point that is proposed again costs no evaluation, since the table has its values or soon will."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vmch.arrays import FloatArray
from vmch.core.record.table import Entry, Key, Table, keys_of
from vmch.core.search import Proposal
from vmch.problem import Values


@dataclass(slots=True)
class NewPoints(Proposal):
    """The part of a proposal that has to be evaluated.

    Attributes:
        keys: of its points.
        whole: whether the proposal repeats no point.
    """

    keys: Sequence[Key] = ()
    whole: bool = True


@dataclass(slots=True)
class Repeating:
    """A proposal that waits for the entries that are None: those of new points, and of points under way."""

    proposal: Proposal
    keys: list[Key]
    entries: list[Entry | None]


class Repeats:
    """It takes the repeated points out of each proposal, and puts their values into its answer."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._under_way: dict[int, Sequence[Key]] = {}  # the keys of each `NewPoints`, by its id
        self._waiting: list[Repeating] = []

    def admit(
        self, proposal: Proposal, x: FloatArray, own: bool, earlier: bool
    ) -> tuple[Proposal, FloatArray]:
        """Return the part of the proposal that is new, which may be empty, and its rows of the points `x`.

        It is looked up among the search's `own` points, among the `earlier` ones, or both.
        """
        table = self._table
        found = table.earlier_entries(x) if earlier else {}
        if not (own or found):
            return proposal, x
        table.make_room()
        keys = keys_of(x)
        known: Mapping[Key, Entry] = table.own_entries if own else {}
        under_way = self._keys_under_way()
        distinct = set(keys)
        unseen = known.keys().isdisjoint(distinct) and distinct.isdisjoint(under_way) and not found
        if unseen and len(distinct) == len(keys):
            return self._opened(NewPoints(proposal.coordinates, proposal.phase, proposal.answer, keys)), x
        new: list[int] = []
        entries: list[Entry | None] = []
        for row, key in enumerate(keys):
            awaited = own and key in under_way  # the table may have its failure, which is being tried again
            entries.append(None if awaited else known.get(key) or found.get(row))
            if not (awaited or entries[-1]):
                new.append(row)
                under_way.add(key)
        self._waiting.append(Repeating(proposal, keys, entries))
        part = NewPoints(proposal.coordinates[new], proposal.phase, None, [keys[k] for k in new], whole=False)
        return self._opened(part), x[new]

    def completed_by(self, new: list[NewPoints]) -> list[tuple[Proposal, Values]]:
        """Note that these points are in the table. Return the proposals that then have all their values."""
        for points in new:
            del self._under_way[id(points)]
        if not self._waiting:
            return []
        known, under_way = self._table.own_entries, self._keys_under_way()
        waiting, self._waiting, completed = self._waiting, [], []
        for each in waiting:
            pairs = zip(each.keys, each.entries, strict=True)
            each.entries = [entry or (None if key in under_way else known.get(key)) for key, entry in pairs]
            if all(each.entries):
                completed.append((each.proposal, self._table.values(list(filter(None, each.entries)))))
            else:
                self._waiting.append(each)
        return completed

    def _opened(self, points: NewPoints) -> NewPoints:
        if points.keys:
            self._under_way[id(points)] = points.keys
        return points

    def _keys_under_way(self) -> set[Key]:
        return set().union(*self._under_way.values())
