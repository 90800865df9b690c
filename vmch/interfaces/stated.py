"""A problem stated in a YAML file. docs/own-problems.md gives the format."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmch.errors import InputError, about, require_count, require_number
from vmch.interfaces import programs
from vmch.interfaces.document import as_mapping, as_text, read_document, short
from vmch.interfaces.formulas import BUILT_IN, FUNCTIONS, NAME, normal, parse, parse_comparison, tokens
from vmch.interfaces.stated_model import FedByFunction, FedByProgram, Model
from vmch.moved import moved_names
from vmch.problem import Problem, costly_budget

FORMAT = 2
_GOALS = {"minimize": False, "minimise": False, "maximize": True, "maximise": True}
_KEYS = (
    *("name", "description", "format", "constants", "variables", "program", "definitions"),
    *(*_GOALS, "constraints", "eliminate", "budget", "best_known"),
)

__getattr__ = moved_names(__name__)


def read_problem(file: Path) -> Problem:
    document = read_document(file)
    with about(str(file)):
        return _Reader(as_mapping(document, _KEYS), file).problem(file.stem)


def from_function(function: Callable[..., Any], variables: Mapping[str, Any], **keys: Any) -> Problem:
    """A problem whose objective and constraints all come from one call for a point.

    Args:
        function: takes the variables by name, and returns its outputs by name, as in a dict.
        variables: for each name `(min, max)`, or what else a problem file allows.
        keys: the other keys of a problem file, such as `minimize="mass"` and
            `constraints={"strength": "stress <= 200"}`. Their formulas may use the outputs.
    """
    if not callable(function):
        raise InputError(f"function must be a function, not {function!r}")
    document = as_mapping(_as_typed({"variables": variables, **keys}), [k for k in _KEYS if k != "program"])
    return _Reader(document, Path("problem"), function).problem(getattr(function, "__name__", "problem"))


def _as_typed(value: Any) -> Any:
    """As a file would have it."""
    if isinstance(value, Mapping):
        return {str(key): _as_typed(each) for key, each in value.items() if each is not None}
    listed = isinstance(value, list | tuple | range | np.ndarray)
    return [_as_typed(each) for each in value] if listed else str(value)


class _Reader:
    def __init__(
        self, document: dict[str, Any], file: Path, function: Callable[..., Any] | None = None
    ) -> None:
        self.document, self.file, self.function, self.model = document, file, function, Model()
        self.outputs: list[str] = []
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
        self._declare_outputs()
        for name, text in self._section("definitions").items():
            with about(f"definition {name!r}"):
                formula = parse(as_text(text), self.scope)
                model.definitions[self._declare(name)] = formula
        goals = [goal for goal in _GOALS if goal in document]
        if len(goals) != 1:
            raise InputError("it needs exactly one of `minimize:` and `maximize:`")
        with about(goals[0]):
            model.objective = parse(text := as_text(document[goals[0]]), self.scope)
            model.title = text if len(text) <= 30 else "objective"
        for name, text in self._constraints():
            with about(f"constraint {short(name)!r}"):
                self._constraint(name, as_text(text))
        budget = self._optional_number("budget")
        with about("name"):
            name = as_text(document.get("name") or default_name)
        with about("eliminate"):
            eliminate = {
                self._typed(key): as_text(value) for key, value in self._section("eliminate").items()
            }
        lower, upper = np.transpose(self.bounds)
        if budget is None and "program" in document:
            budget = costly_budget(len(lower))
        problem = Problem(
            self._evaluate(),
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

    def _declare_outputs(self) -> None:
        """A function's are the names in the formulas that mean nothing else."""
        if "program" in self.document:
            with about("program"):
                for name in filter(None, programs.read_outputs(programs.section_of(self.document))):
                    with about(f"output {name!r}"):
                        self.outputs.append(self._declare(name))
        elif self.function:
            definitions = self._section("definitions")
            texts = [
                *definitions.values(),
                *map(self.document.get, _GOALS),
                *(t for _, t in self._constraints()),
            ]
            words = (word for text in texts if isinstance(text, str) for word in tokens(text))
            for name in dict.fromkeys(filter(NAME.fullmatch, words)):
                if name not in (*self.scope, *FUNCTIONS, *map(normal, definitions)):
                    self.outputs.append(self._declare(name))

    def _evaluate(self) -> Callable[[Any], Any]:
        model = self.model
        if self.function:
            return FedByFunction(model, self.function, self.outputs)
        if "program" not in self.document:
            return model
        with about("program"):
            section = programs.section_of(self.document)
            constants: dict[str, Any] = {
                name: int(value) if value.is_integer() and abs(value) < 1e15 else value
                for name, value in self.scope.items()
                if value is not None and name in self.declared
            }
            known = [*constants, *model.values(np.array(self.bounds).T)]
            program, sources = programs.read_program(section, self.file.parent, model.variables, known)
            function = FedByProgram(model, program, constants, self.file, sources)
            if "timeout" in section:
                with about("timeout"):
                    function.timeout = self._number(section["timeout"])
                require_number("timeout", function.timeout, 1e-9, 1e9)
            with about("retries"):
                retries = self._number(section.get("retries", "0"))
            function.retries = require_count("retries", retries, 0)
        return function

    def _section(self, key: str) -> dict[str, Any]:
        with about(key):
            return as_mapping(self.document.get(key) or {})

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
        if as_text(text).lower().lstrip("+-.") in ("inf", "nan") and text not in self.scope:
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
        keys = as_mapping(description, ("min", "max", "type", "values", "unit", "description")).keys()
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
        if index in self.integers or all(value.is_integer() for value in self.choices.get(index, [0.5])):
            self.model.whole.add(normal(name))
        if isinstance(description.get("unit"), str):
            self.model.units[name] = description["unit"]

    def _constraints(self) -> Iterator[tuple[str, Any]]:
        """One without a name is known by its text."""
        given = self.document.get("constraints") or []
        for item in given if isinstance(given, list) else [given]:
            with about("constraints"):
                named = item if isinstance(item, dict) else {as_text(item): item}
            yield from named.items()

    def _constraint(self, name: str, text: str) -> None:
        sides, signs = parse_comparison(text, self.scope)
        if not signs:
            raise InputError("it needs <=, >= or =")
        for k, (left, sign, right) in enumerate(zip(sides, signs, sides[1:], strict=False), 1):
            label = name if len(signs) == 1 else f"{name} (part {k})"
            if label in self.model.g or label in self.model.h:
                raise InputError("it is given twice")
            self.model.sides[label] = left, sign, right
            (self.model.h if sign == "=" else self.model.g)[label] = (
                right - left if sign == ">=" else left - right
            )
