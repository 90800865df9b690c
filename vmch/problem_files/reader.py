"""This module reads a problem that is written as formulas in YAML. docs/own-problems.md gives the format."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from vmch.errors import InputError, about, require_count, require_number, suggest
from vmch.evaluation.programs.template import formats_in
from vmch.numerals import require_no_thousands
from vmch.problem import Problem, costly_budget
from vmch.problem_files import programs
from vmch.problem_files.cases import Cases, as_given
from vmch.problem_files.document import as_list, as_mapping, as_text, read_document, short
from vmch.problem_files.expression import Column, Kind
from vmch.problem_files.formulas import BUILT_IN, CALLS, parse, parse_comparison
from vmch.problem_files.model import FormulaModel, FunctionModel, MeasuredModel, ProgramModel, row_names
from vmch.problem_files.sheets import Sheet, read_sheet
from vmch.problem_files.spelling import NAME, normal, tokens
from vmch.problem_files.variables import Variables, fixed_value

FORMAT = 2
_GOALS = {"minimize": False, "minimise": False, "maximize": True, "maximise": True}
PROBLEM_KEYS = (
    *("name", "description", "format", "tables", "constants", "variables", "program", "measured"),
    *("definitions", *_GOALS, "constraints", "eliminate", "budget", "best_known"),
)
_STORED = ("name", "constants", "variables", "measured", "definitions", *_GOALS, "constraints")
_NAMING_OUTPUTS = ("outputs", "cases")  # of the section `program`, whose other keys may hold secrets


def read_problem(file: Path, constants: Mapping[str, Any] | None = None) -> Problem:
    """Return the problem in a YAML file, with these values for some of its constants."""
    document = read_document(file, PROBLEM_KEYS)
    with about(str(file)):
        given = _with_constants(as_mapping(document, PROBLEM_KEYS), constants or {})
        problem = _ProblemReader(given, file).problem(file.stem)
    if constants:
        problem.overridden = [
            name for name, text in given["constants"].items() if text != document["constants"][name]
        ]
    return problem


def formulas_from(source: Mapping[str, Any]) -> FormulaModel:
    """Build a problem's formulas again from their `source`. That reads no file, and runs no program."""
    sheets = {name: Sheet(**data) for name, data in source["tables"].items()}
    return _ProblemReader(dict(source), Path("problem")).read_formulas(sheets)


def _with_constants(document: dict[str, Any], constants: Mapping[str, Any]) -> dict[str, Any]:
    if not constants:
        return document
    with about("constants"):
        section = dict(as_mapping(document.get("constants") or {}))
    for name, value in constants.items():
        if not (keys := [key for key in section if normal(key) == normal(name)]):
            others = f"there are {', '.join(section)}" if section else "it has no section `constants`"
            raise InputError(f"{name!r} is not one of its constants{suggest(name, section)}; {others}")
        section[keys[0]] = str(value)
    return document | {"constants": section}


def from_function(function: Callable[..., Any], variables: Mapping[str, Any], **keys: Any) -> Problem:
    """Make a problem whose objective and constraints all come from one call for a point.

    Args:
        function: takes the variables by name, and returns its outputs by name, as in a dict.
        variables: for each name `(min, max)`, or what else a problem file allows.
        keys: the other keys of a problem file, such as `minimize="mass"` and
            `constraints={"strength": "stress <= 200"}`. Their formulas may use the outputs.
    """
    if not callable(function):
        raise InputError(f"function must be a function, not {function!r}")
    known = [key for key in PROBLEM_KEYS if key not in ("program", "measured")]
    document = as_mapping(_as_document({"variables": variables, **keys}), known)
    name = getattr(function, "__name__", "problem")
    return _ProblemReader(document, Path("problem"), function).problem(name)


def _as_document(value: Any) -> Any:
    """Convert Python values to the texts, lists and mappings that a file would give."""
    if isinstance(value, Mapping):
        return {str(key): _as_document(each) for key, each in value.items() if each is not None}
    listed = isinstance(value, list | tuple | range | np.ndarray)
    return [_as_document(each) for each in value] if listed else str(value)


class _ProblemReader:
    """The reader builds a problem section by section, so that each may use the names before it."""

    def __init__(
        self, document: dict[str, Any], file: Path, function: Callable[..., Any] | None = None
    ) -> None:
        self.document, self.file, self.function, self.model = document, file, function, FormulaModel()
        self.scope: dict[str, Any] = dict(BUILT_IN)
        self.declared: set[str] = set()
        self.variables = Variables(self.scope)
        self.tables: list[Path] = []
        self.cases: Cases | None = None
        self.notes = self.variables.notes

    def read_formulas(self, sheets: dict[str, Sheet]) -> FormulaModel:
        """Return the formulas, given the tables that the document names."""
        document, model = self.document, self.model
        for name, sheet in sheets.items():
            with about(f"table {name!r}"):
                self.scope[self._declare(name)] = sheet
        for name, text in self._section("constants").items():
            with about(f"constant {name!r}"):
                value = self._number(text)
                self.scope[self._declare(name)] = model.constants[normal(name)] = value
        self._declare_cases()
        for name, description in self._section("variables").items():
            with about(f"variable {name!r}"):
                self._variable(name, description)
        if not model.variables:
            raise InputError("it has no variables; list them under `variables:`, as in `r: [0.1, 20]`")
        self._declare_outputs()
        for name, text in self._section("definitions").items():
            with about(f"definition {name!r}"):
                formula = parse(as_text(text), self.scope, conditions=True)
                model.definitions[self._declare(name)] = formula
                self.scope[normal(name)] = formula.kind
        goals = [goal for goal in _GOALS if goal in document]
        if len(goals) != 1:
            raise InputError("it needs exactly one of `minimize:` and `maximize:`")
        with about(goals[0]):
            model.objective = parse(text := as_text(document[goals[0]]), self.scope)
            if model.objective.kind.over:
                each = "case" if model.objective.kind.over is model.cases else "row"
                raise InputError(f"it has a value for each {each}; take their sum(...), max(...) or min(...)")
            model.title = text if len(text) <= 30 else "objective"
        for name, text in self._constraints():
            with about(f"constraint {short(name)!r}"):
                self._constraint(name, as_text(text))
        model.source = self._source(sheets)
        return model

    def problem(self, default_name: str) -> Problem:
        document, sheets = self.document, {}
        if (self._optional_number("format") or FORMAT) > FORMAT:
            raise InputError("this file's format is newer than this vmch; upgrade to open it")
        for name, given in self._section("tables").items():
            with about(f"table {name!r}"):
                sheets[name], file = read_sheet(name, given, self.file.parent)
                self.tables += [file] if file else []
        model = self.read_formulas(sheets)
        require_no_thousands("budget", str(document.get("budget")))
        budget = self._optional_number("budget")
        with about("name"):
            name = as_text(document.get("name") or default_name)
        with about("eliminate"):
            given = self._section("eliminate")
            eliminate = {self._as_written(key): as_text(value) for key, value in given.items()}
        if budget is None and document.keys() & {"program", "measured"}:
            budget = costly_budget(len(self.variables.names))
        problem = Problem(
            self._build_function(),
            name=name,
            maximize=any(_GOALS[goal] for goal in _GOALS if goal in document),
            budget=None if budget is None else require_count("budget", budget),
            best_known=self._optional_number("best_known"),
            inequalities=[row for name, each in model.g.items() for row in row_names(name, each.kind)],
            equalities=[row for name, each in model.h.items() for row in row_names(name, each.kind)],
            formulas=model.equality_formulas if model.h else False,
            eliminate=eliminate,
            **self.variables.keywords(),
        )
        problem.notes = self.notes
        problem.sources = [*self.tables, *getattr(problem.function, "sources", ())]
        if eliminate:  # a fault in it should name this file
            from vmch.reduction import derive

            derive(problem)
        return problem

    def _declare_cases(self) -> None:
        """Declare the cases' table, and each of their values as a column."""
        with about("program"):
            if "program" not in self.document or "cases" not in programs.section_of(self.document):
                return
            with about("cases"):
                self.cases = cases = Cases(self.document["program"]["cases"], self.scope)
                taken = {
                    *self.declared,
                    *map(normal, (*self._section("variables"), *self._section("definitions"))),
                }
                for name in taken & cases.titles.keys():
                    raise InputError(f"{name} is a value of the cases, so nothing else can have that name")
        self.model.cases = cases.sheet
        self.scope.setdefault(cases.table, cases.sheet)
        self.scope |= {name: Column(cases.sheet, title) for name, title in cases.titles.items()}
        self.declared |= (
            set() if cases.is_table else cases.titles.keys()
        )  # a table may hold an output's limit
        for word in self._words_in_formulas():  # they may spell a table's column in another letter case
            if word not in (*self.scope, *taken) and (column := cases.column(word)):
                self.scope[word] = column

    def _words_in_formulas(self) -> list[str]:
        """Return the names in the definitions, the objective and the constraints, but for selections."""
        constraints = [text for _, text in self._constraints()]
        formulas = [*self._section("definitions").values(), *map(self.document.get, _GOALS), *constraints]
        pairs = (pair for text in formulas if isinstance(text, str) for pair in pairwise(["", *tokens(text)]))
        return list(dict.fromkeys(w for before, w in pairs if before not in (".", "[") and NAME.fullmatch(w)))

    def _declare_outputs(self) -> None:
        """Declare the outputs: those that are listed, or for a function the names that mean nothing else."""
        if "measured" in self.document:
            if "program" in self.document:
                raise InputError("it has both `program` and `measured`; its outputs come from one of them")
            for name, description in self._measured().items():
                with about(f"measured output {name!r}"):
                    self.model.outputs.append(self._declare(name))
                    if "unit" in description:
                        self.model.units[normal(name)] = as_text(description["unit"])
        elif "program" in self.document:
            with about("program"):
                for name in filter(None, programs.read_outputs(programs.section_of(self.document))):
                    with about(f"output {name!r}"):
                        kind, name = Kind(self.model.cases), self._declare(name)
                        self.scope[name] = kind
                        self.model.outputs += row_names(name, kind)
        elif self.function:
            labels = {label for kind in self.model.kinds.values() for label in kind.labels or ()}
            others = {*labels, *self.scope, *CALLS, "and", "or", *map(normal, self._section("definitions"))}
            self.model.outputs += [self._declare(w) for w in self._words_in_formulas() if w not in others]

    def _measured(self) -> dict[str, dict[str, Any]]:
        """Return the description of each measured output. A list of names will do too."""
        with about("measured"):
            if not (given := self.document["measured"]):
                raise InputError("name what is measured, as in `measured: {yield: {error: 0.5}, purity: {}}`")
            listed = ((as_text(name), None) for name in as_list(given))
            pairs = given.items() if isinstance(given, dict) else listed
            found = {}
            for name, description in pairs:
                with about(name):
                    if name in found:
                        raise InputError("the name is given twice")
                    found[name] = as_mapping(description or {}, ("error", "unit", "description"))
        return found

    def _measured_model(self) -> MeasuredModel:
        errors = {}
        for name, description in self._measured().items():
            with about(f"measured output {name!r}"):
                if "error" in description:
                    with about("error"):
                        errors[normal(name)] = self._number(description["error"])
                    require_number("error", errors[normal(name)], 0)
        return MeasuredModel(self.model, errors)

    def _source(self, sheets: dict[str, Sheet]) -> dict[str, Any]:
        """Return all that the formulas rest on as plain data, which a checkpoint stores."""
        source = {key: self.document[key] for key in _STORED if key in self.document}
        if program := self.document.get("program"):
            source["program"] = {key: program[key] for key in _NAMING_OUTPUTS if key in program}
        elif self.function and self.model.outputs:
            source["measured"] = self.model.outputs
        return source | {"tables": {name: sheet.as_data() for name, sheet in sheets.items()}}

    def _build_function(self) -> Callable[[Any], Any]:
        model = self.model
        if self.function:
            return FunctionModel(model, self.function, model.outputs)
        if "measured" in self.document:
            return self._measured_model()
        if "program" not in self.document:
            return model
        with about("program"):
            return self._program_model(programs.section_of(self.document))

    def _program_model(self, section: dict[str, Any]) -> ProgramModel:
        model = self.model
        constants = {name: as_given(value) for name, value in model.constants.items()}
        known = [*constants, *model.values(np.array(self.variables.bounds).T)]
        program, templates, files = programs.read_program(section, self.file.parent, model.variables)
        function = ProgramModel(
            model, program, constants, self.file, [*templates, *files, *self.tables], files
        )
        if self.cases:
            used = formats_in(text.replace("${", "") for text in program.texts)  # ${name} is a shell's
            with about("cases"):
                function.cases = self.cases.values([name for name in used if name not in known])
            own = next(iter(function.cases.values()))
            if len(function.cases) > 1 and not own and not any(map(model.is_by_case, used)):
                self.notes.append("no placeholder has a value of the cases, so they all get the same input")
            known += [*own, *self.cases.titles]
        programs.require_known_placeholders(program, section, known, model.variables[0])
        for name in (name for name, value in program.env if re.search(r"\$\{?[A-Z_]+\b", value)):
            self.notes.append(f"no shell reads env, so a $ in {name} stays as it is")
        if "cases_at_once" in section:
            if not self.cases:
                raise InputError("it has `cases_at_once`, but no `cases`")
            function.cases_at_once = self._count(section, "cases_at_once", 1)
        if "timeout" in section:
            with about("timeout"):
                function.timeout = self._number(section["timeout"])
            require_number("timeout", function.timeout, 1e-9, 1e9)
        function.retries = self._count(section, "retries", 0)
        return function

    def _count(self, section: dict[str, Any], key: str, least: int) -> int:
        with about(key):
            number = self._number(section.get(key, str(least)))
        return require_count(key, number, least)

    def _section(self, key: str) -> dict[str, Any]:
        with about(key):
            return as_mapping(self.document.get(key) or {})

    def _declare(self, typed: str) -> str:
        """Add a name to the scope, and return it normalised. A user's `e` or `pi` hides the built-in one."""
        name = normal(typed)
        if not NAME.fullmatch(name):
            raise InputError("a name is letters, digits and _, and does not start with a digit")
        if name in self.declared:
            raise InputError("the name is given twice")
        self.declared.add(name)
        self.scope[name] = None
        return name

    def _as_written(self, name: str) -> str:
        """Return a variable's name as it is spelt under `variables`."""
        return next((typed for typed in self._section("variables") if normal(typed) == normal(name)), name)

    def _number(self, text: Any) -> float:
        return float(fixed_value(text, self.scope)[0])

    def _optional_number(self, key: str) -> float | None:
        with about(key):
            return self._number(self.document[key]) if self.document.get(key) else None

    def _variable(self, typed: str, description: Any) -> None:
        first, model = len(self.variables.names), self.model
        kind, whole = self.variables.add(typed, description)
        model.variables.append(name := self._declare(typed))
        model.kinds[name] = self.scope[name] = kind
        model.whole |= {name} if whole else set()
        if isinstance(description, dict) and isinstance(description.get("unit"), str):
            model.units |= dict.fromkeys(self.variables.names[first:], str(description["unit"]))

    def _constraints(self) -> Iterator[tuple[str, Any]]:
        """Yield each constraint's name and text. One without a name is named by its text."""
        for item in as_list(self.document.get("constraints") or []):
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
            constraints = self.model.h if sign == "=" else self.model.g
            constraints[label] = right - left if sign == ">=" else left - right
