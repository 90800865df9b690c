"""A problem is built here from a document's sections, each of which may use the names before it."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from vmch.errors import InputError, require_count, require_number
from vmch.evaluation.programs.template import formats_in
from vmch.io.numerals import require_no_thousands
from vmch.problem import Problem, costly_budget
from vmch.problem_files.document import short, under
from vmch.problem_files.expression import Column, Kind
from vmch.problem_files.formulas import BUILT_IN, CALLS, parse, parse_comparison
from vmch.problem_files.model import FormulaModel, FunctionModel, MeasuredModel, ProgramModel, row_names
from vmch.problem_files.sections import programs, schema
from vmch.problem_files.sections.cases import Cases, as_given
from vmch.problem_files.sections.variables import Variables, fixed_value
from vmch.problem_files.spelling import NAME, normal, tokens
from vmch.problem_files.tables.sheets import Sheet, read_sheet, written_sheet

FORMAT = 2
_STORED = ("name", "constants", "variables", "measured", "definitions")  # beside the goal and the constraints
_NAMING_OUTPUTS = ("outputs", "cases")  # of the section `program`, whose other keys may hold secrets


class ProblemBuilder:
    """Gives names their meaning, and parses the formulas."""

    def __init__(self, given: Any, file: Path, function: Callable[..., Any] | None = None) -> None:
        self.given = given
        self.document = schema.checked(given)
        ((self.goal, self.objective),) = self.document.goals.items()
        self.file = file
        self.function = function
        self.model = FormulaModel()
        self.scope: dict[str, Any] = dict(BUILT_IN)
        self.declared: set[str] = set()
        self.variables = Variables(self.scope)
        self.tables: list[Path] = []
        self.cases: Cases | None = None
        self.errors: dict[str, float] = {}
        self.notes = self.variables.notes

    def problem(self, default_name: str) -> Problem:
        document = self.document
        if (self._optional_number("format", document.format) or FORMAT) > FORMAT:
            raise InputError("this file's format is newer than this vmch; upgrade to open it")
        model = self.read_formulas(self._read_tables())
        require_no_thousands("budget", document.budget)
        budget = self._optional_number("budget", document.budget)
        if budget is None and (document.program or document.measured):
            budget = costly_budget(len(self.variables.names))
        problem = Problem(
            self._build_function(),
            name=document.name or default_name,
            maximize=self.goal.startswith("max"),
            budget=None if budget is None else require_count("budget", budget),
            best_known=self._optional_number("best_known", document.best_known),
            inequalities=[row for name, each in model.g.items() for row in row_names(name, each.kind)],
            equalities=[row for name, each in model.h.items() for row in row_names(name, each.kind)],
            formulas=model.equality_formulas if model.h else False,
            eliminate={self._as_written(name): equality for name, equality in document.eliminate.items()},
            **self.variables.keywords(),
        )
        problem.notes = self.notes
        problem.sources = [*self.tables, *getattr(problem.function, "sources", ())]
        if document.eliminate:  # a fault in it should name this file
            from vmch.reduction import derive

            derive(problem)
        return problem

    def read_formulas(self, sheets: dict[str, Sheet]) -> FormulaModel:
        """Return the formulas, given the tables that the document names."""
        document, model = self.document, self.model
        for name, sheet in sheets.items():
            with under("tables", name, subject=f"table {name!r}"):
                self.scope[self._declare(name)] = sheet
        for name, text in document.constants.items():
            with under("constants", name, subject=f"constant {name!r}"):
                value = self._number(text)
                self.scope[self._declare(name)] = model.constants[normal(name)] = value
        if document.program and document.program.cases is not None:
            with under("program"), under("cases"):
                self._declare_cases(Cases(document.program.cases, self.scope))
        for name, variable in document.variables.items():
            with under("variables", name, subject=f"variable {name!r}"):
                self._variable(name, variable)
        self._declare_outputs()
        for name, text in document.definitions.items():
            with under("definitions", name, subject=f"definition {name!r}"):
                formula = parse(text, self.scope, conditions=True)
                model.definitions[self._declare(name)] = formula
                self.scope[normal(name)] = formula.kind
        with under(self.goal):
            self._objective()
        for position, name, text in self._constraints():
            with under("constraints", position, name, subject=f"constraint {short(name)!r}"):
                self._constraint(name, text)
        model.source = self._source(sheets)
        return model

    def _read_tables(self) -> dict[str, Sheet]:
        sheets = {}
        for name, table in self.document.tables.items():
            with under("tables", name, subject=f"table {name!r}"):
                if isinstance(table, schema.TableFile):
                    file = self.file.parent / Path(table.file).expanduser()
                    sheets[name] = read_sheet(file, table.sheet, table.decimal)
                    self.tables.append(file)
                else:
                    sheets[name] = written_sheet(name, table)
        return sheets

    def _declare_cases(self, cases: Cases) -> None:
        """Declare the cases' table, and each of their values as a column."""
        taken = {*self.declared, *map(normal, (*self.document.variables, *self.document.definitions))}
        for name in taken & cases.titles.keys():
            raise InputError(f"{name} is a value of the cases, so nothing else can have that name")
        self.cases = cases
        self.model.cases = cases.sheet
        self.scope.setdefault(cases.table, cases.sheet)
        self.scope |= {name: Column(cases.sheet, title) for name, title in cases.titles.items()}
        if not cases.is_table:  # a table may hold an output's limit
            self.declared.update(cases.titles)
        for word in self._words_in_formulas():  # they may spell a table's column in another letter case
            if word not in (*self.scope, *taken) and (column := cases.column(word)):
                self.scope[word] = column

    def _words_in_formulas(self) -> list[str]:
        """Return the names in the definitions, the objective and the constraints, but for selections."""
        constraints = [text for _, _, text in self._constraints()]
        formulas = [*self.document.definitions.values(), self.objective, *constraints]
        pairs = (pair for text in formulas for pair in pairwise(["", *tokens(text)]))
        return list(dict.fromkeys(w for before, w in pairs if before not in (".", "[") and NAME.fullmatch(w)))

    def _declare_outputs(self) -> None:
        """Declare the outputs: those that are listed, or for a function the names that mean nothing else."""
        document, model = self.document, self.model
        for name, measured in document.measured.items():
            with under("measured", name, subject=f"measured output {name!r}"):
                self._measured(self._declare(name), measured)
        if document.program:
            with under("program"):
                for name in filter(None, programs.read_outputs(document.program)):
                    with under("outputs", name, subject=f"output {name!r}"):
                        kind = self.scope[self._declare(name)] = Kind(model.cases)
                        model.outputs += row_names(normal(name), kind)
        if self.function:
            labels = {label for kind in model.kinds.values() for label in kind.labels or ()}
            others = {*labels, *self.scope, *CALLS, "and", "or", *map(normal, document.definitions)}
            model.outputs += [self._declare(word) for word in self._words_in_formulas() if word not in others]

    def _measured(self, name: str, measured: schema.Measured) -> None:
        self.model.outputs.append(name)
        if measured.unit is not None:
            self.model.units[name] = measured.unit
        if measured.error is not None:
            with under("error"):
                self.errors[name] = self._number(measured.error)
            require_number("error", self.errors[name], 0)

    def _source(self, sheets: dict[str, Sheet]) -> dict[str, Any]:
        """Return all that the formulas rest on as plain data, which a checkpoint stores."""
        source = {key: self.given[key] for key in (*_STORED, self.goal, "constraints") if key in self.given}
        if program := self.given.get("program"):
            source["program"] = {key: program[key] for key in _NAMING_OUTPUTS if key in program}
        elif self.function and self.model.outputs:
            source["measured"] = self.model.outputs
        return source | {"tables": {name: sheet.as_data() for name, sheet in sheets.items()}}

    def _build_function(self) -> Callable[[Any], Any]:
        if self.function:
            return FunctionModel(self.model, self.function, self.model.outputs)
        if self.document.measured:
            return MeasuredModel(self.model, self.errors)
        if self.document.program:
            with under("program"):
                return self._program_model(self.document.program)
        return self.model

    def _program_model(self, section: schema.Program) -> ProgramModel:
        model = self.model
        constants = {name: as_given(value) for name, value in model.constants.items()}
        known = [*constants, *model.values(np.array(self.variables.bounds).T)]
        program, templates, files = programs.read_program(section, self.file.parent, model.variables)
        sources = [*templates, *files, *self.tables]
        function = ProgramModel(model, program, constants, self.file, sources, files)
        if self.cases:
            used = formats_in(text.replace("${", "") for text in program.texts)  # ${name} is a shell's
            with under("cases"):
                function.cases = self.cases.values([name for name in used if name not in known])
            own = next(iter(function.cases.values()))
            if len(function.cases) > 1 and not own and not any(map(model.is_by_case, used)):
                self.notes.append("no placeholder has a value of the cases, so they all get the same input")
            known += [*own, *self.cases.titles]
        programs.require_known_placeholders(program, section, known, model.variables[0])
        for name, value in program.env:
            if re.search(r"\$\{?[A-Z_]+\b", value):
                self.notes.append(f"no shell reads env, so a $ in {name} stays as it is")
        if section.cases_at_once is not None:
            function.cases_at_once = self._count("cases_at_once", section.cases_at_once, 1)
        if section.timeout is not None:
            with under("timeout"):
                function.timeout = self._number(section.timeout)
            require_number("timeout", function.timeout, 1e-9, 1e9)
        function.retries = self._count("retries", section.retries, 0)
        return function

    def _count(self, key: str, text: str, least: int) -> int:
        with under(key):
            number = self._number(text)
        return require_count(key, number, least)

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
        return next((typed for typed in self.document.variables if normal(typed) == normal(name)), name)

    def _number(self, text: str) -> float:
        return float(fixed_value(text, self.scope)[0])

    def _optional_number(self, key: str, text: str) -> float | None:
        with under(key):
            return self._number(text) if text else None

    def _variable(self, typed: str, variable: schema.Variable) -> None:
        model = self.model
        kind, whole = self.variables.add(typed, variable)
        name = self._declare(typed)
        model.variables.append(name)
        model.kinds[name] = self.scope[name] = kind
        if whole:
            model.whole.add(name)
        if isinstance(variable.unit, str):
            model.units |= dict.fromkeys(row_names(typed, kind), variable.unit)

    def _objective(self) -> None:
        model = self.model
        model.objective = parse(self.objective, self.scope)
        if model.objective.kind.over:
            each = "case" if model.objective.kind.over is model.cases else "row"
            raise InputError(f"it has a value for each {each}; take their sum(...), max(...) or min(...)")
        model.title = self.objective if len(self.objective) <= 30 else "objective"

    def _constraints(self) -> Iterator[tuple[int, str, str]]:
        """Yield each constraint's position, name and text. One without a name is named by its text."""
        for position, item in enumerate(self.document.constraints):
            for name, text in item.items() if isinstance(item, dict) else [(item, item)]:
                yield position, name, text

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
