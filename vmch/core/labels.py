"""The names of a problem's variables, choices and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vmch.arrays import FloatArray


@dataclass(frozen=True)
class Labels:
    variables: tuple[str, ...]
    inequalities: Sequence[str]
    equalities: Sequence[str]
    categories: Mapping[int, Sequence[Any]] | None = None
    explicit: Sequence[int] = ()  # which of f, g and h, in that order, are formulas of the variables alone

    def named(self, x: FloatArray) -> dict[str, Any]:
        values = x.tolist()
        for j, names in (self.categories or {}).items():
            values[j] = names[int(values[j])] if values[j] == values[j] else values[j]
        return dict(zip(self.variables, values, strict=True))

    def constraint(self, index: int, inequalities: int) -> str:
        """Return the name of a constraint, counting inequalities first."""
        letter, names = "g", self.inequalities
        if index >= inequalities:
            letter, names, index = "h", self.equalities, index - inequalities
        return names[index] if index < len(names) else f"{letter}[{index}]"
