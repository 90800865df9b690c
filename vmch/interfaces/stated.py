"""A problem stated in a YAML file. docs/own-problems.md gives the format."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about, require_count, suggest
from vmch.interfaces.document import read_document
from vmch.interfaces.formulas import BUILT_IN, NAME, Formula, normal, parse, parse_comparison
from vmch.problem import Problem, Values

FORMAT = 1
LARGEST_TRACED = 5000  # steps of an equality, definitions written out, that variable reduction reads
_GOALS = {"minimize": False, "minimise": False, "maximize": True, "maximise": True}
_KEYS = (
    *("name", "description", "format", "constants", "variables", "definitions"),
    *(*_GOALS, "constraints", "eliminate", "budget", "best_known"),
)


@dataclass
class Model:
    variables: list[str] = field(default_factory=list)
    definitions: dict[str, Formula] = field(default_factory=dict)
    objective: Formula = field(init=False)
    g: dict[str, Formula] = field(default_factory=dict)
    h: dict[str, Formula] = field(default_factory=dict)

    def __call__(self, x: FloatArray) -> Values:
        values = dict(zip(self.variables, np.ascontiguousarray(x.T), strict=True))
        formulas = [self.objective, *self.g.values(), *self.h.values()]
        rows = np.empty((len(formulas), len(x)))
        with np.errstate(all="ignore"):  # an undefined point ranks last
            for name, formula in self.definitions.items():
                values[name] = formula(values)
            for row, formula in zip(rows, formulas, strict=True):
                row[:] = formula(values)
        return rows[0], rows[1 : 1 + len(self.g)].T, rows[1 + len(self.g) :].T

    def equality_formulas(self, x: Any) -> dict[Any, Any]:
        """Without those that use min, max, floor or ceil, which need real numbers, and the very large."""
        values: dict[Any, Any] = dict(zip(self.variables, x.T, strict=True))
        sizes: dict[Any, int] = {}
        for key, formula in [*self.definitions.items(), *enumerate(self.h.values())]:
            sizes[key] = len(formula.steps) + sum(sizes.get(name, 0) for name in formula.names)
            with suppress(TypeError, KeyError, AttributeError):
                if sizes[key] <= LARGEST_TRACED:
                    values[key] = formula(values)
        return {row: values[row] for row in range(len(self.h)) if row in values}


def read_problem(file: Path) -> Problem:
    document = read_document(file)
    with about(str(file)):
        return _Reader(_mapping(document, _KEYS)).problem(file.stem)


class _Reader:
    def __init__(self, document: dict[str, Any]) -> None:
        self.document, self.model = document, Model()
        self.scope: dict[str, float | None] = dict(BUILT_IN)
        self.declared: set[str] = set()
        self.bounds: list[tuple[float, float]] = []
        self.integers: list[int] = []
        self.choices: dict[int, list[float]] = {}

    def problem(self, default_name: str) -> Problem:
        document, model = self.document, self.model
        if (self._optional_number("format") or FORMAT) > FORMAT:
            raise InputError("this file's format is newer than this vmch; upgrade to open it")
        for name, text in self._section("constants").items():
            with about(f"constant {name!r}"):
                value = self._number(text)
                self.scope[self._declare(name)] = value
        for name, description in self._section("variables").items():
            with about(f"variable {name!r}"):
                self._variable(name, description)
        if not model.variables:
            raise InputError("it has no variables; list them under `variables:`, as in `r: [0.1, 20]`")
        for name, text in self._section("definitions").items():
            with about(f"definition {name!r}"):
                formula = parse(_text(text), self.scope)
                model.definitions[self._declare(name)] = formula
        goals = [goal for goal in _GOALS if goal in document]
        if len(goals) != 1:
            raise InputError("it needs exactly one of `minimize:` and `maximize:`")
        with about(goals[0]):
            model.objective = parse(_text(document[goals[0]]), self.scope)
        for name, text in self._constraints():
            with about(f"constraint {_short(name)!r}"):
                self._constraint(name, _text(text))
        budget = self._optional_number("budget")
        with about("name"):
            name = _text(document.get("name") or default_name)
        with about("eliminate"):
            eliminate = {self._typed(key): _text(value) for key, value in self._section("eliminate").items()}
        lower, upper = np.transpose(self.bounds)
        problem = Problem(
            model,
            lower,
            upper,
            self.integers,
            name=name,
            choices=self.choices,
            maximize=_GOALS[goals[0]],
            budget=None if budget is None else require_count("budget", budget),
            best_known=self._optional_number("best_known"),
            variables=list(self._section("variables")),
            inequalities=list(model.g),
            equalities=list(model.h),
            formulas=model.equality_formulas if model.h else False,
            eliminate=eliminate,
        )
        if eliminate:  # a fault in it should name this file
            from vmch.reduction import derive

            derive(problem)
        return problem

    def _section(self, key: str) -> dict[str, Any]:
        with about(key):
            return _mapping(self.document.get(key) or {})

    def _declare(self, typed: str) -> str:
        """A user's `e` or `pi` takes the place of the built-in one."""
        name = normal(typed)
        if not NAME.fullmatch(name):
            raise InputError("a name is letters, digits and _, and does not start with a digit")
        if name in self.declared:
            raise InputError("the name is given twice")
        self.declared.add(name)
        self.scope[name] = None
        return name

    def _typed(self, name: str) -> str:
        return next((typed for typed in self._section("variables") if normal(typed) == normal(name)), name)

    def _number(self, text: Any) -> float:
        if _text(text).lower().lstrip("+-.") in ("inf", "nan") and text not in self.scope:
            raise InputError(f"{text} is not a finite number")
        formula = parse(text, self.scope)
        if formula.names:
            raise InputError(
                f"{text!r} must be a number, so it cannot use {formula.names[0]}; make it a constraint"
            )
        return float(formula({}))

    def _optional_number(self, key: str) -> float | None:
        with about(key):
            return self._number(self.document[key]) if self.document.get(key) else None

    def _variable(self, name: str, description: Any) -> None:
        if isinstance(description, list) and len(description) == 2:
            description = dict(zip(("min", "max"), description, strict=True))
        if not isinstance(description, dict):
            raise InputError("write [min, max], or {min: 1, max: 9, type: integer}, or {values: [1, 2, 5]}")
        keys = _mapping(description, ("min", "max", "type", "values", "unit", "description")).keys()
        index = len(self.bounds)
        if keys & {"min", "max", "type", "values"} == {"values"} and isinstance(description["values"], list):
            values = self.choices[index] = [self._number(value) for value in description["values"]]
            if not values or len(set(values)) < len(values):
                raise InputError(
                    "its values must be one or more distinct numbers, with . as the decimal mark"
                )
            self.bounds.append((min(values), max(values)))
        elif keys >= {"min", "max"} and "values" not in keys:
            if (kind := description.get("type", "real")) not in ("real", "float", "integer", "int"):
                raise InputError(f"type must be real or integer, not {kind!r}")
            self.integers += [index] * kind.startswith("int")
            self.bounds.append((self._number(description["min"]), self._number(description["max"])))
        else:
            raise InputError("it needs either min and max, or a list of values")
        self.model.variables.append(self._declare(name))

    def _constraints(self) -> Iterator[tuple[str, Any]]:
        """One without a name is known by its text."""
        given = self.document.get("constraints") or []
        for item in given if isinstance(given, list) else [given]:
            with about("constraints"):
                named = item if isinstance(item, dict) else {_text(item): item}
            yield from named.items()

    def _constraint(self, name: str, text: str) -> None:
        sides, signs = parse_comparison(text, self.scope)
        if not signs:
            raise InputError("it needs <=, >= or =")
        for k, (left, sign, right) in enumerate(zip(sides, signs, sides[1:], strict=False), 1):
            label = name if len(signs) == 1 else f"{name} (part {k})"
            if label in self.model.g or label in self.model.h:
                raise InputError("it is given twice")
            (self.model.h if sign == "=" else self.model.g)[label] = (
                right - left if sign == ">=" else left - right
            )


def _mapping(value: Any, known: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("expected lines of the form `name: value`")
    for key in value:
        if known is not None and key not in known:
            raise InputError(
                f"unknown key {_short(key)!r}{suggest(key, known)}; there are {', '.join(known)}"
            )
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("expected text or a number here, not a list or a mapping")
    return value


def _short(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:77]}..."
