"""Each kind of source that `known=` takes is read here: a checkpoint, a table or arrays."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.checkpoint.edits.aside import old_starts
from vmch.checkpoint.edits.model_edits import ModelEdits
from vmch.checkpoint.edits.problem_edits import derived, in_todays_variables
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import is_log, read_evaluations
from vmch.core.settings import RunSettings
from vmch.engine.imported import START_SHARE
from vmch.errors import InputError, SettingError, about
from vmch.io.text import counted, have_changed, listed
from vmch.problem import Problem, as_values
from vmch.problem_files.model import FormulaFunction, FormulaModel
from vmch.problem_files.tables.files import frame_page
from vmch.problem_files.tables.known_tables import (
    STATUS,
    LeftOut,
    ResultTable,
    Unusable,
    Wanted,
    as_table,
    read_results,
)
from vmch.result.remarks import Remarks

_FORMS = "a checkpoint, a CSV or Excel file, a DataFrame, or arrays (x, f, g, h)"
_MAX_UNNAMED = 1000  # constraints that a table may have as g[0], g[1] and so on
# What vmch itself writes beside the values.
_BOOKKEEPING = ("evaluation", "experiment", "f", "violation", "feasible", "seconds", "phase", "reason")


class SourceReader:
    """Reads each kind of source into rows of today's problem.

    Attributes:
        starts: the best points of any checkpoint of another model, whose values are of no use.
        gave_starts: the names of those checkpoints.
    """

    def __init__(self, problem: Problem, today: Settings, settings: RunSettings, remarks: Remarks) -> None:
        self._problem = problem
        self._today = today
        self._settings = settings
        self._remarks = remarks
        self.starts: list[list[float]] = []
        self.gave_starts: set[str] = set()
        function = problem.function
        self._function = function if isinstance(function, FormulaFunction) else None
        self._formulas: FormulaModel | None = self._function.formulas if self._function else None
        inputs, constants = today["model"].get("inputs", {}), today["constants"]
        self._given: dict[str, float] = {name: constants[name] for name in constants if name in inputs}

    def read(self, source: Any) -> Iterator[tuple[str, Evaluations, LeftOut]]:
        """Yield the name, the rows and the unreadable rows of each table in a source."""
        if isinstance(source, str | os.PathLike):
            file = Path(source).expanduser()
            if file.is_file() and is_log(file):
                yield from self._log(file.name, read_evaluations(file))
                return
            yield from map(self._table, read_results(file, self._wanted()))
        elif isinstance(source, Evaluations):
            yield from self._log("the known evaluations", source)
        elif hasattr(source, "columns") and hasattr(source, "notna"):
            yield self._table(as_table("the DataFrame", frame_page(source), self._wanted()))
        elif isinstance(source, tuple | list) and 2 <= len(source) <= 4:
            with about("known"):
                yield "the known arrays", self._arrays(*source), LeftOut()
        else:
            raise SettingError("known", f"must be {_FORMS}, not {type(source).__name__}")

    def _arrays(self, x: Any, f: Any, g: Any = None, h: Any = None) -> Evaluations:
        try:
            points = self._problem.as_points(x)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        rows = rows_of(points, f, g, h, self._today)
        labels, widths = self._settings.labels, (rows.g.shape[1], rows.h.shape[1])
        named = len(labels.inequalities), len(labels.equalities)
        if self._function and widths != named and not rows.failed.all():
            counts = "{} inequalities and {} equalities, and the problem has {} and {}"
            raise InputError(f"g and h hold {counts.format(*widths, *named)}")
        return rows

    def _log(self, name: str, log: Evaluations) -> Iterator[tuple[str, Evaluations, LeftOut]]:
        labels, then, left_out = self._settings.labels, log.settings["variables"], LeftOut()
        by_place = len(then) == len(labels.variables) and "x[0]" in (then[0], labels.variables[0])
        if not (by_place or set(then) & set(labels.variables)):
            raise InputError(f"{name} is of another problem, whose variables are {listed(then)}")
        certain = ModelEdits.between(log.settings, self._today).certain
        if certain or not (by_place or set(then) == set(labels.variables)):
            self._take_starts(name, log)
            cause = have_changed(certain or ["the list of variables"])
            self._remarks.note_loss(f"Since {name}, {cause}. So its best points are only starts.", warn=True)
            return
        order = list(range(len(then))) if by_place else [then.index(each) for each in labels.variables]
        x = in_todays_variables(log, labels, order, by_label=not by_place)
        numbers = np.arange(1, len(log) + 1)
        unlisted = np.isnan(x).any(axis=1)
        left_out.add("has a choice that is not listed", numbers[unlisted].tolist())
        rows = replace(log, x=x, number=numbers, settings=self._today)[~unlisted]
        rows = self._derived(rows, left_out) if self._function else rows
        if rows.failed.all():  # no row has the outputs that today's formulas need
            self._take_starts(name, log)
        yield name, rows, left_out

    def _take_starts(self, name: str, log: Evaluations) -> None:
        """Take a log's best points without their values, as many as the budget allows, and say so."""
        room = max(self._settings.budget // START_SHARE, 1) - len(self.starts)
        if starts := old_starts(log, self._problem, self._settings)[: max(room, 0)]:
            self.starts += starts
            self.gave_starts.add(name)
            count = counted(len(starts), "start")
            self._remarks.notes.append(f"Imported from {name}: {count}, to be evaluated again.")

    def _derived(self, rows: Evaluations, left_out: LeftOut) -> Evaluations:
        assert self._function is not None
        values, derivable, lacking = derived(self._function, rows, self._settings.labels)
        usable = derivable | rows.failed
        left_out.add(f"lacks {listed(lacking) or 'its outputs'}", rows.number[~usable].tolist())
        return rows.with_values(values)[usable]

    def _wanted(self) -> Wanted:
        problem, formulas = self._problem, self._formulas
        if formulas:
            needed, optional = formulas.needed_outputs(), [*formulas.outputs, *self._given]
        else:
            needed = ["f", *problem.inequalities, *problem.equalities]
            optional = [f"{letter}[{k}]" for letter in "gh" for k in range(_MAX_UNNAMED)]
            needed = [
                f"{name} (constraint)" if k and name in problem.variables else name
                for k, name in enumerate(needed)
            ]
        required = [*problem.variables, *needed]
        others = [name for name in (*optional, *STATUS) if name not in required]
        return Wanted(required, others, formulas.units if formulas else {})

    def _table(self, table: ResultTable) -> tuple[str, Evaluations, LeftOut]:
        problem, formulas, left_out = self._problem, self._formulas, LeftOut()
        self._remarks.notes += table.notes
        table = table if formulas else self._with_scipys_constraints(table)
        needed, groups = (formulas.needed_outputs(), None) if formulas else self._value_columns(table)
        more = [name for name in formulas.outputs if name not in needed] if formulas else []
        numbers, points, outputs = [], [], list[dict[str, float] | None]()
        for number, cells in table.rows:
            try:
                point = table.point((number, cells), problem)
                self._require_same_constants(table, cells)
                failed = table.has_failed(cells, needed)
                outputs.append(None if failed else table.outputs(cells, needed, more))
            except Unusable as complaint:
                left_out.add(str(complaint), [number])
            else:
                numbers.append(number)
                points.append(point)
        self._name_unused_columns(table)
        x: FloatArray = np.reshape(points, (len(points), problem.dimension)).astype(float)
        if groups:
            f, g, h = (_values_of(outputs, names) for names in groups)
            rows = rows_of(x, f, g, h, self._today)
            return table.source, replace(rows, number=np.array(numbers, int)), left_out
        rows = Evaluations.blank(x, (0, 0), self._today)
        rows.number[:] = numbers
        rows.failed[:] = [each is None for each in outputs]
        rows.reason[rows.failed] = "failed"
        rows.outputs[:] = None if isinstance(self._function, FormulaModel) else outputs
        return table.source, self._derived(rows, left_out), left_out

    def _require_same_constants(self, table: ResultTable, cells: list[Any]) -> None:
        """Refuse a row that was made with another value of a constant that the model gets."""
        for name, value in self._given.items():
            own = table.value(cells, name)
            if own is not None and not math.isclose(own, value, rel_tol=1e-9):
                raise Unusable(f"has another {name} than the problem's {value:g}")

    def _with_scipys_constraints(self, table: ResultTable) -> ResultTable:
        """Take the columns that vmch has written for SciPy's constraints as g[0], h[0] and so on."""
        limits, columns, counts = self._today["limits"], dict(table.columns), {"g": 0, "h": 0}
        for k, title in enumerate(table.titles):
            name, _, row = title.replace(" (constraint)", "").partition(", row ")
            if name in limits and (not row or row.isdigit()):
                low, high = (each[min(int(row or 0), len(each) - 1)] for each in limits[name])
                letter = "h" if low == high else "g"
                columns[f"{letter}[{counts[letter]}]"] = k
                counts[letter] += 1
        return replace(table, columns=columns)

    def _value_columns(self, table: ResultTable) -> tuple[list[str], list[Sequence[str]]]:
        """Return the names of the columns of f, g and h: all together, and in those three groups."""
        problem, groups = self._problem, list[Sequence[str]]([["f"]])
        for letter, names in (("g", problem.inequalities), ("h", problem.equalities)):
            own = [f"{name} (constraint)" if name in problem.variables else name for name in names]
            while f"{letter}[{len(own)}]" in table.columns:
                own.append(f"{letter}[{len(own)}]")
            groups.append(own)
        return [name for group in groups for name in group], groups

    def _name_unused_columns(self, table: ResultTable) -> None:
        formulas, labels = self._formulas, self._settings.labels
        own = {
            *_BOOKKEEPING,
            *labels.inequalities,
            *labels.equalities,
            *(formulas.definitions if formulas else ()),
        }
        unused = [
            each
            for each in table.others
            if re.sub(r"\[.*| \((constraint|run)\)", "", each) not in own and each not in own
        ]
        if unused:
            self._remarks.notes.append(f"Of {table.source}, these columns are not read: {listed(unused)}.")


def _values_of(outputs: list[dict[str, float] | None], names: Sequence[str]) -> FloatArray:
    """Return a column for each name, with NaN in the rows that failed."""
    rows = [[(each or {}).get(name, np.nan) for name in names] for each in outputs]
    return np.reshape(rows, (len(outputs), len(names)))


def rows_of(x: FloatArray, f: Any, g: Any, h: Any, settings: Settings) -> Evaluations:
    """Return points with their values as rows, numbered from 0. NaN as f means that a point failed."""
    values = as_values(len(x), np.array(f, ndmin=1, copy=None), g, h)
    rows = Evaluations.blank(x.copy(), (0, 0), settings).with_values(tuple(each.copy() for each in values))  # type: ignore[arg-type]
    rows.failed[:] = np.isnan(rows.f)
    rows.reason[rows.failed] = "failed"
    return rows
