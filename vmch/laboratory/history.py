"""What a laboratory's checkpoint remembers beside its experiments. It outlasts every edit of the problem."""

import copy
import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmch.io.files import sha256_of
from vmch.io.text import listed
from vmch.problem_files.tables.known_tables import plain_unit

MAX_SHEETS = 50  # digests that are kept

Label = int | str | None  # what a row has in the column `experiment`: a number, a name such as 4a, or nothing


@dataclass
class History:
    """A `History` holds only what JSON can.

    Attributes:
        replaced: the number, the variables and the outputs of each result that was corrected or withdrawn.
        past: the number and the variables of each experiment that was "skipped", or "open" at other settings.
        labels: the label of each experiment that was told under another one than its number.
        origins: for each experiment that `known=` brought, by its number: the file, and its label there.
        units: the latest unit of each variable and output.
        earlier_units: for each change of a unit: the name, the old unit, and the last experiment before it.
        sheets: the digests of files that hold nothing but what is stored, and so may be overwritten.
    """

    replaced: list[dict[str, Any]] = field(default_factory=list)
    past: list[dict[str, Any]] = field(default_factory=list)
    labels: dict[str, Label] = field(default_factory=dict)
    origins: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    earlier_units: list[list[Any]] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "History":
        """Return the history in a checkpoint's settings."""
        return cls(**copy.deepcopy(settings.get("history", {})))

    def that_had(self, variables: Mapping[str, Any], outputs: Mapping[str, float] | None) -> list[int]:
        """Return the experiments that had this result before it was corrected or withdrawn."""
        return _at(variables, (each for each in self.replaced if each["outputs"] == outputs))

    def that_were(self, state: str, variables: Mapping[str, Any]) -> list[int]:
        """Return the experiments that were once "skipped", or "open", at these settings."""
        return _at(variables, (each for each in self.past if each["state"] == state))

    def add_past(self, state: str, number: int, variables: Mapping[str, Any]) -> None:
        self.past.append({"state": state, "experiment": number, "variables": variables})

    def set_label(self, number: int, label: Label) -> None:
        self.labels.pop(str(number), None)
        if label not in (None, number):
            self.labels[str(number)] = label

    def by_label(self) -> dict[Label, list[int]]:
        """Return the numbers of the experiments that were told under each of the `labels`."""
        numbers: dict[Label, list[int]] = {}
        for number, label in self.labels.items():
            numbers.setdefault(label, []).append(int(number))
        return numbers

    def has_name(self, number: int) -> bool:
        return isinstance(self.labels.get(str(number)), str)

    def experiments(self, numbers: Iterable[int]) -> str:
        """Return "experiment 3" or "experiments 3, 4a". A name that several share has its number too."""
        by_label, names = self.by_label(), []
        for number in sorted(numbers):
            label = self.labels.get(str(number))
            if not isinstance(label, str):
                names.append(str(number))
            else:
                names.append(label if len(by_label[label]) == 1 else f"{label} (number {number})")
        return f"experiment {names[0]}" if len(names) == 1 else f"experiments {listed(names, limit=12)}"

    def brought_by(self, source: str) -> dict[Label, int]:
        """Return the experiments that `known=` has brought from a file, by their labels there."""
        return {label: int(here) for here, (name, label) in self.origins.items() if name == source and label}

    def is_of_another_file(self, number: int, source: str) -> bool:
        """Return whether `known=` has brought an experiment from another file than this."""
        return self.origins.get(str(number), [source])[0] != source

    def change_units(self, units: Mapping[str, str], last_number: int) -> list[str]:
        """Take today's units, and return the names whose unit was another."""
        changed = [name for name in units if not _same_unit(self.units.get(name, units[name]), units[name])]
        if last_number:
            self.earlier_units += [[name, self.units[name], last_number] for name in changed]
        self.units |= units
        return changed

    def other_unit(self, name: str, number: int | None) -> str | None:
        """Return the unit that an experiment had, unless it is today's. Without a number it may be any."""
        units = [unit for each, unit, last in self.earlier_units if each == name and (number or 0) <= last]
        possible = units[:1] if number else units
        return next((unit for unit in possible if not _same_unit(unit, self.units[name])), None)

    def forget_numbers(self, source: str) -> None:
        """Note that a file's name no longer stands for the old data that it has brought."""
        self.origins |= {here: ["", None] for here, (name, _) in self.origins.items() if name == source}

    def add_sheet(self, content: bytes) -> None:
        self.sheets = [*self.sheets, hashlib.sha256(content).hexdigest()][-MAX_SHEETS:]

    def has_sheet(self, file: Path) -> bool:
        return sha256_of(file) in self.sheets


def _at(variables: Mapping[str, Any], records: Iterable[Mapping[str, Any]]) -> list[int]:
    """Return the numbers of the records at these settings, as far as an edit has left the same variables."""
    numbers = []
    for record in records:
        shared = variables.keys() & record["variables"].keys()
        if shared and all(same_value(variables[name], record["variables"][name]) for name in shared):
            numbers.append(record["experiment"])
    return numbers


def same_value(first: float | str, second: float | str) -> bool:
    """Return whether two settings agree, numbers to the 15 digits that a spreadsheet keeps."""
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return math.isclose(first, second, rel_tol=1e-13)


def _same_unit(first: str, second: str) -> bool:
    return plain_unit(first) == plain_unit(second)
