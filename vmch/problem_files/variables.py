"""Read the section `variables` of a problem file."""

import re
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about, suggest
from vmch.problem import MAX_VARIABLES
from vmch.problem_files.document import as_mapping, as_text
from vmch.problem_files.expression import Kind, Scope
from vmch.problem_files.formulas import BUILT_IN, parse
from vmch.problem_files.grids import Grid
from vmch.problem_files.model import row_names
from vmch.problem_files.sheets import Sheet
from vmch.problem_files.spelling import normal, position_of

_KEYS = ("min", "max", "step", "type", "values", "row", "for", "start", "scale", "unit", "description")
_MEANT_AS_A_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*|[-+\d.].*[*^].*")  # such as 1,5 or a misspelt formula


def fixed_value(text: Any, scope: Scope, over: Sheet | None = None) -> FloatArray:
    """Compute a constant formula: one number, or one for each row of the table `over`."""
    if as_text(text).lower().lstrip("+-.") in ("inf", "nan") and text not in scope:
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
        self._scope, self.names, self.bounds = scope, list[str](), list[tuple[float, float]]()
        self._integers, self._logarithmic, self._starts = list[int](), list[int](), dict[int, float]()
        self._choices, self._categories = dict[int, list[float]](), dict[int, Any]()
        self._grids, self.notes = dict[int, Grid](), list[str]()

    def add(self, name: str, description: Any) -> tuple[Kind, bool]:
        """Add a variable, and return its kind and whether its values are whole numbers."""
        if isinstance(description, list) and len(description) == 2:
            description = dict(zip(("min", "max"), description, strict=True))
        if not isinstance(description, dict):
            forms = "write [min, max], or {min: 1, max: 9, type: integer}, or {values: [1, 2, 5]}"
            too_long = isinstance(description, list) and len(description) > 2
            raise InputError(forms + "; a comma parts the items, so write numbers as 1234.5" * too_long)
        keys = as_mapping(description, _KEYS).keys() & {"min", "max", "type", "values", "row"}
        over, values = self._table(description.get("for")), None
        kind, named = Kind(over), description.get("type") == "choice"
        indices = range(len(self.names), len(self.names) + len(names := row_names(name, kind)))
        if indices.stop > MAX_VARIABLES:
            raise InputError(f"there are more than the limit of {MAX_VARIABLES:,} variables")
        if keys == {"row"} and (catalogue := self._table(description["row"])):
            kind = Kind(over, catalogue.names, catalogue)
        elif keys == ({"values", "type"} if named else {"values"}) and isinstance(
            description["values"], list
        ):
            values = None if named else self._numbers(description["values"])
            kind = kind if values else Kind(over, self._labels(description["values"]))
        elif not keys >= {"min", "max"} or keys & {"values", "row"}:
            raise InputError("it needs either min and max, or a list of values, or a table's row")
        elif (written := description.get("type", "real")) not in ("real", "float", "integer", "int"):
            raise InputError(f"type must be real or integer, not {written!r}")
        elif written.startswith("int"):
            self._integers += indices
        if kind.labels:
            self._categories |= dict.fromkeys(indices, kind.labels)
            self.bounds += [(0, len(kind.labels) - 1)] * len(names)
        elif values:
            self._choices |= dict.fromkeys(indices, values)
            self.bounds += [(min(values), max(values))] * len(names)
        else:
            self.bounds += zip(
                *(fixed_value(description[key], self._scope, over) for key in ("min", "max")), strict=True
            )
        self.names += names
        whole = indices[0] in self._integers[-len(names) :] or all(v.is_integer() for v in values or [0.5])
        if "step" in description:
            if values or kind.labels:
                raise InputError("step is for a variable with min and max")
            if description.get("scale") == "log":
                raise InputError("it takes either a step or scale: log; for uneven steps, list its values")
            whole = self._step(description["step"], over, indices, whole)
        self._scale(description.get("scale", "linear"), indices, bool(values or kind.labels))
        if "start" in description:
            with about("start"):
                self._start(description["start"], kind, indices)
        return kind, whole

    def keywords(self) -> dict[str, Any]:
        """Return the keyword arguments of `Problem` that describe the variables."""
        lower, upper = np.transpose(self.bounds)
        start = (lower + upper) / 2  # for a variable that names none
        start[self._logarithmic] = np.sqrt((lower * upper)[self._logarithmic])
        start[list(self._starts)] = list(self._starts.values())
        return {
            **{"lower": lower, "upper": upper, "integers": self._integers, "variables": self.names},
            **{"choices": self._choices, "categories": self._categories, "logarithmic": self._logarithmic},
            "steps": {j: float(f"{g.step:.15g}") for j, g in self._grids.items() if j not in self._choices},
            "start": start if self._starts else None,
        }

    def _table(self, name: Any) -> Sheet | None:
        if name is None or isinstance(sheet := self._scope.get(normal(as_text(name))), Sheet):
            return None if name is None else sheet.named()  # type: ignore[union-attr]
        tables = [key for key, each in self._scope.items() if isinstance(each, Sheet)]
        raise InputError(f"{name!r} is not among the tables{suggest(name, tables)}")

    def _numbers(self, texts: list[Any]) -> list[float] | None:
        """Return the listed values as numbers, or None if they are names.

        Numbers among names may be a slip, so they need `type: choice`.
        """
        numbers, others = {}, []
        for k, text in enumerate(map(as_text, texts)):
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

    def _labels(self, texts: list[Any]) -> list[str]:
        if not texts or not all(map(as_text, texts)) or len(set(texts)) < len(texts):
            raise InputError("its values must be one or more distinct names")
        return texts

    def _step(self, text: Any, over: Sheet | None, indices: range, integer: bool) -> bool:
        """Put the variables on their grids, and return whether all their values are whole numbers."""
        with about("step"):
            bounds, steps = self.bounds[indices.start :], fixed_value(text, self._scope, over).tolist()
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
            self._choices |= {j: grid.values()} if grid.is_listed else {}
        for j, grid in [(j, grid) for j, grid in grids.items() if not grid.reaches_max][:1]:
            self.notes.append(
                f"{self.names[j]} takes {grid.value(0):.12g}, {grid.value(1):.12g} and so on, so its largest "
                f"value is {grid.last:.12g}, not {grid.high:.12g}"
            )
        return whole

    def _scale(self, scale: Any, indices: range, listed: bool) -> None:
        if scale not in ("linear", "log"):
            raise InputError(f"scale must be linear or log, not {scale!r}")
        if scale == "log":
            if listed or indices[0] in self._integers or min(self.bounds[j][0] for j in indices) <= 0:
                raise InputError("scale: log is for a real variable whose min is above 0")
            self._logarithmic += indices

    def _start(self, text: Any, kind: Kind, indices: range) -> None:
        if kind.labels:
            self._starts |= dict.fromkeys(indices, position_of(as_text(text), kind.labels))
            return
        whole = indices[0] in self._integers
        for j, value in zip(indices, fixed_value(text, self._scope, kind.over).tolist(), strict=True):
            value = self._grids[j].member(value) if j in self._grids else value
            allowed = value in self._choices.get(j, [value]) and (value.is_integer() or not whole)
            if not (allowed and self.bounds[j][0] <= value <= self.bounds[j][1]):
                raise InputError(f"{value:g} is not a value that {self.names[j]} can take")
            self._starts[j] = value
