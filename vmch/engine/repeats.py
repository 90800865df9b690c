"""A point that is proposed again costs no evaluation, since the table has its values or soon will."""

from collections.abc import Sequence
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
        self._under_way: set[Key] = set()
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
        entries: list[Entry | None] = [None] * len(keys)
        if own:
            entries = table.own_entries(keys)
        distinct = set(keys)
        if (
            not (found or any(entries))
            and len(distinct) == len(keys)
            and distinct.isdisjoint(self._under_way)
        ):
            self._under_way |= distinct
            return NewPoints(proposal.coordinates, proposal.phase, proposal.answer, keys), x
        new = []
        for row, key in enumerate(keys):
            if own and key in self._under_way:
                entries[row] = None  # a failure that is being tried again
            elif not (entry := entries[row] or found.get(row)):
                new.append(row)
                self._under_way.add(key)
            else:
                entries[row] = entry
        self._waiting.append(Repeating(proposal, keys, entries))
        return NewPoints(proposal.coordinates[new], proposal.phase, None, [keys[k] for k in new], False), x[
            new
        ]

    def completed_by(self, new: list[NewPoints]) -> list[tuple[Proposal, Values]]:
        """Note that these points are in the table. Return the proposals that then have all their values."""
        for points in new:
            self._under_way.difference_update(points.keys)
        waiting, self._waiting, completed = self._waiting, [], []
        for each in waiting:
            for row, entry in enumerate(self._table.own_entries(each.keys)):
                if each.entries[row] is None and each.keys[row] not in self._under_way:
                    each.entries[row] = entry
            if all(each.entries):
                completed.append((each.proposal, self._table.values(list(filter(None, each.entries)))))
            else:
                self._waiting.append(each)
        return completed
