"""What a laboratory's checkpoint remembers beside its experiments. It outlasts every edit of the problem."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmch.problem_files.known_tables import plain_unit

MAX_SHEETS = 50  # digests that are kept


@dataclass
class History:
    """A `History` holds only what JSON can.

    Attributes:
        replaced: the number, the variables and the outputs of each result that was corrected or withdrawn.
        origins: for each experiment that `known=` brought, by its number: the file, and its number there.
        units: the latest unit of each variable and output.
        earlier_units: for each change of a unit: the name, the old unit, and the last experiment before it.
        sheets: the digests of files that hold nothing but what is stored, and so may be overwritten.
    """

    replaced: list[dict[str, Any]] = field(default_factory=list)
    origins: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    earlier_units: list[list[Any]] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "History":
        """Return the history in a checkpoint's settings."""
        return cls(**copy.deepcopy(settings.get("history", {})))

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
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() in self.sheets


def _same_unit(first: str, second: str) -> bool:
    return plain_unit(first) == plain_unit(second)
