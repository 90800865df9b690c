"""A laboratory's sheet is written here, and its rows are read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vmch.checkpoint.store import is_log, read_evaluations
from vmch.core.record.known import inside
from vmch.io.tables import Cell, Table
from vmch.io.text import shortened
from vmch.laboratory.history import Label
from vmch.laboratory.notebook import Measurement, Notebook, ranges_of, same_settings
from vmch.problem_files.spelling import key_of, shown
from vmch.problem_files.tables.choices import for_a_sheet
from vmch.problem_files.tables.files import Page, frame_page
from vmch.problem_files.tables.known_tables import (
    FAILED,
    NUMBER,
    SKIPPED,
    STATUS,
    LeftOut,
    ResultTable,
    Unusable,
    Wanted,
    as_table,
    read_results,
)
from vmch.problem_files.tables.totals import is_word

NOT_A_NUMBER = ("nan",)  # as a script writes a failure


def listing_of(notebook: Notebook, numbers: list[int]) -> Table:
    """Return the settings of these open experiments."""
    labels = notebook.settings.labels
    table = Table(
        [_number_title(notebook), *(_title(notebook, name) for name in labels.variables)], digits=15
    )
    for number in numbers:
        settings = notebook.named(notebook.pending[number]).values()
        cells: list[Cell] = [
            int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v for v in settings
        ]
        table.rows.append([number, *cells])
    return table


def sheet_of(notebook: Notebook, numbers: list[int]) -> bytes:
    """Return a CSV file of these open experiments, with an empty column for each output."""
    table, outputs = listing_of(notebook, numbers), notebook.model.formulas.outputs
    table.header += [_title(notebook, name) for name in outputs]
    choices = {j: tuple(map(str, labels)) for j, labels in notebook.problem.categories.items()}
    for row in table.rows:
        for j, labels in choices.items():
            row[j + 1] = for_a_sheet(str(row[j + 1]), labels)
        row += [""] * len(outputs)
    return table.csv_file()


@dataclass(frozen=True)
class Entry:
    """A row of a sheet. It has no `outputs` if its experiment failed, or was skipped."""

    row: int
    label: Label
    x: list[float]
    outputs: dict[str, float] | None

    def equals(self, told: Measurement | None) -> bool:
        return told is not None and told.outputs == self.outputs and same_settings(told.x, self.x)


@dataclass
class Entries:
    """The rows of a file, by what they say.

    Attributes:
        planned: the open experiments whose settings were changed, and which have no result yet.
        unread: the rows that could not be read, by the table's name.
        unused: the rows with a value that is not stored, such as a setting without a result.
        remarks: the rows with other text that is not stored.
    """

    results: list[Entry] = field(default_factory=list)
    skipped: list[Entry] = field(default_factory=list)
    planned: dict[int, list[float]] = field(default_factory=dict)
    unread: dict[str, LeftOut] = field(default_factory=dict)
    unused: LeftOut = field(default_factory=LeftOut)
    remarks: LeftOut = field(default_factory=LeftOut)
    notes: list[str] = field(default_factory=list)


def entries_in(notebook: Notebook, file: Path) -> Entries:
    """Read the rows of a sheet, or of another checkpoint."""
    problem, formulas, entries = notebook.problem, notebook.model.formulas, Entries()
    required = [*problem.variables, *formulas.needed_outputs()]
    optional = [
        name for name in (*formulas.outputs, _number_title(notebook), *STATUS) if name not in required
    ]
    wanted = Wanted(required, optional, formulas.units)
    if file.is_file() and is_log(file):  # such as one that was set aside
        tables = [as_table(file.name, _logged_page(file), wanted)]
    else:
        tables = read_results(file, wanted)
    for table in tables:
        entries.notes += table.notes
        _TableReader(notebook, table, entries).read()
    return entries


def _logged_page(file: Path) -> Page:
    """Return a checkpoint as a table whose titles have its units, so that other units are noticed."""
    log = read_evaluations(file)
    units = formulas.units if (formulas := log.formulas()) else {}
    return frame_page(log.frame().rename(columns={name: f"{name} [{unit}]" for name, unit in units.items()}))


class _TableReader:
    """The reader sorts each row of a table into the entries."""

    def __init__(self, notebook: Notebook, table: ResultTable, entries: Entries) -> None:
        self._notebook = notebook
        self._table = table
        self._entries = entries
        self._variables = notebook.problem.variables
        self._outputs = notebook.model.formulas.outputs
        self._needed = notebook.model.formulas.needed_outputs()
        self._number_title = _number_title(notebook)
        self._unread = entries.unread.setdefault(table.source, LeftOut())
        # A setting such as 3.125 is not ambiguous if it is one that was asked for.
        points = [*notebook.pending.values(), *(each.x for each in notebook.measured.values())]
        table.expected = {
            table.columns[name]: {x[j] for x in points} for j, name in enumerate(self._variables)
        }
        self._numbers = Counter(filter(None, (self._number(cells) for _, cells in table.rows)))

    def read(self) -> None:
        table, remarks = self._table, self._entries.remarks
        own = {table.columns.get(name) for name in (self._number_title, *self._variables, *self._outputs)}
        remarks.add("is no experiment", table.remarks)
        for k, title in enumerate(table.titles):
            if title and k not in own:
                remarks.add(f"has the added column {shortened(title, 30)!r}", [table.header_row])
        for name, unit in table.units.items():
            if unit and name not in self._notebook.model.formulas.units:
                remarks.add(f"gives {name} a unit that the problem lacks", [table.header_row])
        for row, cells in table.rows:
            if any(cell != "" and k not in own for k, cell in enumerate(cells)):
                remarks.add("has a remark", [row])
            try:
                self._read_row(row, cells)
            except Unusable as complaint:
                self._unread.add(str(complaint), [row])

    def _read_row(self, row: int, cells: list[Any]) -> None:
        table, number = self._table, self._number(cells)
        skipped = table.says(cells, self._outputs, SKIPPED)
        failed = table.has_failed(cells, self._outputs) or table.says(cells, self._needed, NOT_A_NUMBER)
        written = [name for name in self._outputs if table.cell(cells, name) != ""]
        label = number or shown(table.cell(cells, self._number_title)) or None
        if not (skipped or failed or written):
            if isinstance(label, str):
                self._entries.remarks.add(f"has {shortened(label, 30)!r} as its number", [row])
            if not self._read_settings(row, cells):
                self._entries.unused.add("has settings that were not asked for, and no result", [row])
            return
        x = table.point((row, cells), self._notebook.problem)
        if isinstance(label, str) and is_word(label) and self._numbers:  # such as "Mean", in any language
            raise Unusable(f"has {shortened(label, 30)!r} as its number; if it is an experiment, clear that")
        self._require_todays_units(number, [*self._variables, *written])
        more = [name for name in self._outputs if name not in self._needed]
        outputs = None if skipped or failed else table.outputs(cells, self._needed, more)
        for name in written:
            is_a_verdict = key_of(str(table.cell(cells, name))) in (*FAILED, *SKIPPED, *NOT_A_NUMBER)
            if name not in (outputs or ()) and not is_a_verdict:
                self._entries.unused.add(table.complaint(cells, name), [row])
        entries = self._entries.skipped if skipped else self._entries.results
        entries.append(Entry(row, label, x, outputs))

    def _number(self, cells: list[Any]) -> int | None:
        written = self._table.value(cells, self._number_title)
        return int(written) if written and 0 < written < 1e15 and written.is_integer() else None

    def _read_settings(self, row: int, cells: list[Any]) -> bool:
        """Read a row without results. Return whether its settings are stored, or can be."""
        notebook, number = self._notebook, self._number(cells) or 0
        asked = notebook.measured[number].x if number in notebook.measured else notebook.pending.get(number)
        try:
            x = self._table.point((row, cells), notebook.problem)
            self._require_todays_units(number, self._variables)
        except Unusable:
            return False
        if asked and same_settings(asked, x):
            return True
        is_open = number in notebook.pending and self._numbers[number] == 1
        if is_open and inside(ranges_of(notebook.settings), np.array([x]))[0]:
            self._entries.planned[number] = x
        return number in self._entries.planned

    def _require_todays_units(self, number: int | None, names: Sequence[str]) -> None:
        """Refuse a row from before a change of unit, unless the table says which unit it has."""
        history = self._notebook.history
        for name in names:
            if not self._table.units[name] and (unit := history.other_unit(name, number)):
                title = f"{name} [{history.units[name]}]"
                raise Unusable(
                    f"may have {name} in {unit}, as it was before (convert it, and title the column {title})"
                )


def _title(notebook: Notebook, name: str) -> str:
    unit = notebook.model.formulas.units.get(name)
    return f"{name} [{unit}]" if unit else name


def _number_title(notebook: Notebook) -> str:
    taken = NUMBER in (*notebook.problem.variables, *notebook.model.formulas.outputs)
    return f"{NUMBER} number" if taken else NUMBER
