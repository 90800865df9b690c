"""Read the section `variables` of a problem file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about, suggest
from vmch.problem import MAX_VARIABLES
from vmch.problem_files.document import under
from vmch.problem_files.expression import Kind, Scope
from vmch.problem_files.formulas import BUILT_IN, parse
from vmch.problem_files.model import row_names
from vmch.problem_files.sections.grids import Grid
from vmch.problem_files.sections.schema import Variable
from vmch.problem_files.spelling import normal, position_of
from vmch.problem_files.tables.sheets import Sheet

_MEANT_AS_A_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*|[-+\d.].*[*^].*")  # such as 1,5 or a misspelt formula


def fixed_value(text: str, scope: Scope, over: Sheet | None = None) -> FloatArray:
    """Compute a constant formula: one number, or one for each row of the table `over`."""
    if text.lower().lstrip("+-.") in ("inf", "nan") and text not in scope:
        raise InputError(f"{text} is not a finite number")
    formula = parse(text, scope)
    if formula.names:
        raise InputError(
            f"{text!r} must be a number, so it cannot use {formula.names[0]}; make it a constraint"
        )
    if formula.kind.over not in (None, over):
        raise InputError(f"{text!r} must be one number here, but has one for each row of its table")
    return np.broadcast_to(np.ravel(formula({})), len(over.rows) if over else 1)


class Variables:
    """Collects the variables as a `Problem` takes them, so a column becomes one variable for each row."""

    def __init__(self, scope: Scope) -> None:
        self.names: list[str] = []
        self.bounds: list[tuple[float, float]] = []
        self.notes: list[str] = []
        self._scope = scope
        self._integers: list[int] = []
        self._logarithmic: list[int] = []
        self._starts: dict[int, float] = {}
        self._choices: dict[int, list[float]] = {}
        self._categories: dict[int, Sequence[str]] = {}
        self._grids: dict[int, Grid] = {}

    def add(self, name: str, variable: Variable) -> tuple[Kind, bool]:
        """Add a variable, and return its kind and whether its values are whole numbers."""
        over = None if variable.over is None else self._table(variable.over)
        kind = Kind(over)
        names = row_names(name, kind)
        indices = range(len(self.names), len(self.names) + len(names))
        if indices.stop > MAX_VARIABLES:
            raise InputError(f"there are more than the limit of {MAX_VARIABLES:,} variables")
        self.names += names
        whole = variable.type in ("integer", "int")
        if variable.min is not None and variable.max is not None:
            lower = fixed_value(variable.min, self._scope, over)
            upper = fixed_value(variable.max, self._scope, over)
            self.bounds += zip(lower, upper, strict=True)
            if whole:
                self._integers += indices
        elif variable.row is not None:
            catalogue = self._table(variable.row)
            kind = Kind(over, catalogue.names, catalogue)
        elif variable.type != "choice" and (values := self._numbers(variable.values or [])):
            self._choices |= dict.fromkeys(indices, values)
            self.bounds += [(min(values), max(values))] * len(names)
            whole = all(value.is_integer() for value in values)
        else:
            kind = Kind(over, _labels(variable.values or []))
        if kind.labels:
            self._categories |= dict.fromkeys(indices, kind.labels)
            self.bounds += [(0, len(kind.labels) - 1)] * len(names)
        if variable.step is not None:
            whole = self._step(variable.step, over, indices, whole)
        if variable.scale == "log":
            if variable.min is None or whole or min(self.bounds[j][0] for j in indices) <= 0:
                raise InputError("scale: log is for a real variable whose min is above 0")
            self._logarithmic += indices
        if variable.start is not None:
            with under("start"):
                self._start(variable.start, kind, indices)
        return kind, whole

    def keywords(self) -> dict[str, Any]:
        """Return the keyword arguments of `Problem` that describe the variables."""
        lower, upper = np.transpose(self.bounds)
        start = (lower + upper) / 2  # for a variable that names none
        start[self._logarithmic] = np.sqrt((lower * upper)[self._logarithmic])
        start[list(self._starts)] = list(self._starts.values())
        return {
            "lower": lower,
            "upper": upper,
            "variables": self.names,
            "integers": self._integers,
            "choices": self._choices,
            "categories": self._categories,
            "logarithmic": self._logarithmic,
            "steps": {j: float(f"{g.step:.15g}") for j, g in self._grids.items() if j not in self._choices},
            "start": start if self._starts else None,
        }

    def _table(self, name: str) -> Sheet:
        if isinstance(sheet := self._scope.get(normal(name)), Sheet):
            return sheet.named()
        tables = [key for key, each in self._scope.items() if isinstance(each, Sheet)]
        raise InputError(f"{name!r} is not among the tables{suggest(name, tables)}")

    def _numbers(self, texts: list[str]) -> list[float] | None:
        """Return the listed values as numbers, or None if they are names.

        Numbers among names may be a slip, so they need `type: choice`.
        """
        numbers, others = {}, []
        for k, text in enumerate(texts):
            try:
                numbers[k] = fixed_value(text, self._scope).item()
            except InputError:
                others.append(text)
        if others:
            slips = [text for text in others if _MEANT_AS_A_NUMBER.fullmatch(text)]
            if not slips and {texts[k] for k in numbers} <= BUILT_IN.keys():
                return None
            other = (slips or others)[0]
            with about(f"{other!r} is no number, and for names such as these it needs `type: choice`"):
                fixed_value(other, self._scope)
        if not numbers or len(set(numbers.values())) < len(numbers):
            raise InputError("its values must be one or more distinct numbers, with . as the decimal mark")
        return list(numbers.values())

    def _step(self, text: str, over: Sheet | None, indices: range, integer: bool) -> bool:
        """Put the variables on their grids, and return whether all their values are whole numbers."""
        with under("step"):
            steps = fixed_value(text, self._scope, over).tolist()
        bounds = self.bounds[indices.start :]
        grids = {j: Grid(*limits) for j, limits in zip(indices, np.c_[bounds, steps].tolist(), strict=True)}
        whole = all(grid.low.is_integer() and grid.step.is_integer() for grid in grids.values())
        if integer and not whole:
            raise InputError("an integer's min and step must be whole numbers")
        if integer and set(steps) == {1}:
            return True
        self._integers = [j for j in self._integers if j not in indices]
        self._grids |= grids
        for j, grid in grids.items():
            self.bounds[j] = grid.value(0), grid.last
            if grid.is_listed:
                self._choices[j] = grid.values()
        if short := [j for j, grid in grids.items() if not grid.reaches_max]:
            j, grid = short[0], grids[short[0]]
            self.notes.append(
                f"{self.names[j]} takes {grid.value(0):.12g}, {grid.value(1):.12g} and so on, so its largest "
                f"value is {grid.last:.12g}, not {grid.high:.12g}"
            )
        return whole

    def _start(self, text: str, kind: Kind, indices: range) -> None:
        if kind.labels:
            self._starts |= dict.fromkeys(indices, position_of(text, kind.labels))
            return
        whole = indices[0] in self._integers
        for j, value in zip(indices, fixed_value(text, self._scope, kind.over).tolist(), strict=True):
            value = self._grids[j].member(value) if j in self._grids else value
            allowed = value in self._choices.get(j, [value]) and (value.is_integer() or not whole)
            if not (allowed and self.bounds[j][0] <= value <= self.bounds[j][1]):
                raise InputError(f"{value:g} is not a value that {self.names[j]} can take")
            self._starts[j] = value


def _labels(texts: list[str]) -> list[str]:
    if not texts or not all(texts) or len(set(texts)) < len(texts):
        raise InputError("its values must be one or more distinct names")
    return texts
