"""This module defines a parsed formula, and the kinds of value that it can have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.errors import InputError
from vmch.problem_files.operations import Operation
from vmch.problem_files.tables.sheets import Sheet


@dataclass(frozen=True)
class Kind:
    """A `Kind` is the type of a formula's value: one number, a column of a table, or a category."""

    over: Sheet | None = None  # it is a column, with a value for each of these rows
    labels: Sequence[str] | None = None  # it is a position among these names, and has no order
    catalogue: Sheet | None = None  # the table whose rows the labels name


NUMBER = Kind()


@dataclass(frozen=True)
class Column:
    """A `Column` of a table that has a name of its own in formulas, as a case's value does."""

    sheet: Sheet
    title: str


@dataclass(frozen=True)
class Formula:
    """A `Formula` computes an expression on a stack, from its steps in postfix order.

    A step is a number, a column, a name, or a function of the values on top of the stack.
    """

    steps: tuple[Any, ...]
    kind: Kind = NUMBER
    extremes: tuple[tuple[str, "Formula"], ...] = ()  # "min" or "max", with each column that it takes one of

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, np.ufunc | Operation):
                stack[-step.nin :] = [step(*stack[-step.nin :])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def __sub__(self, other: "Formula") -> "Formula":
        steps, kind = (*self.steps, *other.steps, np.subtract), Kind(rows_of([self.kind, other.kind]))
        return Formula(steps, kind, self.extremes + other.extremes)

    @property
    def names(self) -> list[str]:
        """Return the names whose values the formula needs."""
        return [step for step in self.steps if isinstance(step, str)]


# For each name its value, table or column; or None or a kind, where it depends on the variables.
Scope = Mapping[str, float | Sheet | Column | Kind | None]


def rows_of(kinds: Sequence[Kind]) -> Sheet | None:
    """Return the table that the columns among these kinds run over, if any. Refuse two different tables."""
    tables = list({id(kind.over): kind.over for kind in kinds if kind.over}.values())
    if len(tables) > 1:
        raise InputError(
            f"it mixes the rows of {tables[0].source} and {tables[1].source}; sum over one first"
        )
    return tables[0] if tables else None
