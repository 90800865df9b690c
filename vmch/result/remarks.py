"""What is found out about a run's data before it begins is said at once, and again in its result."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vmch.result.answer import Result


class DataWarning(UserWarning):
    """Some evaluations are not used, since they were set aside or could not be imported."""


@dataclass
class Remarks:
    """These sentences say what was kept, set aside or imported. `losses` are raised as warnings too."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    has_older_values: bool = False  # from an earlier command, of which a check has seen only a few

    def note_loss(self, sentence: str, warn: bool) -> None:
        (self.warnings if warn else self.notes).append(sentence)
        self.losses.append(sentence)

    def extend(self, other: "Remarks") -> None:
        self.notes += other.notes
        self.warnings += other.warnings
        self.losses += other.losses

    def warn_of_losses(self) -> None:
        for sentence in self.losses:
            warnings.warn(sentence, DataWarning, stacklevel=3)

    def add_to(self, result: "Result") -> None:
        for sentence in self.warnings:
            result.warn(sentence)
        for sentence in self.notes:
            result.note(sentence)
        if self.has_older_values:
            result.amend(exhaustive=False)
