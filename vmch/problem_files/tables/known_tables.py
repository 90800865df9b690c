"""A table of results is read here, from a CSV file, a workbook or a DataFrame. Columns are found by name.

People keep such tables for themselves, so they may have titles, units, remarks and totals. A row that cannot
be read is reported, and the others are used.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from vmch.errors import InputError, suggest
from vmch.io.text import listed, shortened
from vmch.problem import Problem
from vmch.problem_files.spelling import key_of, normal
from vmch.problem_files.tables.choices import position_in
from vmch.problem_files.tables.files import Page, read_pages
from vmch.problem_files.tables.table import Table, find_columns, is_comment, is_percentage, is_text
from vmch.problem_files.tables.totals import STATISTICS, summing_rows
from vmch.problem_files.tables.workbooks import Percentage, Row, Uncomputed

HEADER_WITHIN = 50  # rows, below which no header is sought
NUMBER = "experiment"  # the title of the column that numbers a laboratory's rows
STATUS = ("failed", "status")  # columns that may say so of a whole row
FAILED = ("failed", "fail", "failure", "error", "crashed", "crash")  # in place of an output's number
SKIPPED = ("skipped", "skip", "cancelled", "canceled")
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[((?:[^\[\]]|\[[^\[\]]*\])*)\]|(?: /|, | in ) ?(\S+))")
_YES = ("true", "1", "1_0", "yes", "y", "x")
_FINE = ("", "ok", "done", "success", "good", "valid", "complete", "completed", "converged", "pass", "passed")


class Unusable(Exception):
    """A row cannot be used. The message follows the row's number, as in "row 7 lacks mass"."""


class MissingColumns(InputError):
    """A table lacks `count` of the columns that are needed."""

    def __init__(self, message: str, count: int) -> None:
        super().__init__(message)
        self.count = count


@dataclass(frozen=True)
class Wanted:
    """The names of the columns to read, and the units that the problem gives to some."""

    required: Sequence[str]
    optional: Sequence[str]
    units: Mapping[str, str]


@dataclass(kw_only=True)
class ResultTable(Table):
    """A table whose rows are points with their results.

    Attributes:
        columns: for each name that was found, its place in a row.
        header_row: the number of the titles' row.
        units: for each name that was found, the unit that the table states, or "".
        percentages: the names whose unit is per cent.
        remarks: the numbers of the rows that are no part of the table, such as a title or a comment.
        notes: on columns that may not be the ones meant.
    """

    columns: dict[str, int]
    header_row: int
    units: Mapping[str, str]
    percentages: Collection[str]
    remarks: Sequence[int]
    notes: list[str]

    @property
    def others(self) -> list[str]:
        """Return the titles of the columns that were not asked for."""
        return [title for k, title in enumerate(self.titles) if title and k not in self.columns.values()]

    def cell(self, cells: list[Any], name: str) -> Any:
        """Return a row's cell in a column, or "" if it has none."""
        k = self.columns.get(name, len(cells))
        return cells[k] if k < len(cells) else ""

    def value(self, cells: list[Any], name: str) -> float | None:
        """Return a row's number in a column, or None if the cell holds no finite one."""
        cell = self.cell(cells, name)
        if is_percentage(cell) and name not in self.percentages:
            if name in self._partly_in_per_cent:
                advice = "add [%] to its title if all are"
                raise InputError(f"{self.source}: only some cells of {name} are in per cent; {advice}")
            return None
        if isinstance(cell, Percentage):
            return float(f"{100 * cell:.15g}")
        value = None if cell == "" else self.number(cell, self.columns[name])
        return value if value is not None and math.isfinite(value) else None

    def point(self, row: Row, problem: Problem) -> list[float]:
        """Return a row's point. A category becomes its position."""
        number, cells = row
        if number in self._summaries:
            raise Unusable("sums up other rows")
        if self.separator and any(cell != "" for cell in cells[len(self.titles) :]):
            raise Unusable("has more cells than the header, as if a number had a comma in it")
        point = []
        for j, name in enumerate(problem.variables):
            if j in problem.categories and (cell := self.cell(cells, name)) != "":
                value: float | None = position_in(cell, [str(each) for each in problem.categories[j]])
            else:
                value = self.value(cells, name)
            if value is None:
                raise Unusable(self.complaint(cells, name))
            point.append(value)
        return point

    def outputs(self, cells: list[Any], needed: Sequence[str], more: Sequence[str]) -> dict[str, float]:
        """Return a row's numbers by name: all that are needed, and those of the others that it has."""
        status = self.cell(cells, "status")
        if status != "" and "status" not in (*needed, *more):
            word = key_of(str(status))
            if word in SKIPPED or word in self._doubtful_statuses:
                raise Unusable(f"has the status {shortened(str(status), 30)!r}, not 'ok'")
        found = {name: self.value(cells, name) for name in (*needed, *more)}
        for name in needed:
            if found[name] is None:
                raise Unusable(self.complaint(cells, name))
        return {name: value for name, value in found.items() if value is not None}

    def says(self, cells: list[Any], outputs: Sequence[str], words: Sequence[str]) -> bool:
        """Return whether a row has one of these words in place of an output, or as its status."""
        texts = (self.cell(cells, name) for name in (*outputs, "status"))
        return any(isinstance(text, str) and text[:1].isalpha() and key_of(text) in words for text in texts)

    def has_failed(self, cells: list[Any], outputs: Sequence[str]) -> bool:
        flag = "" if "failed" in outputs else self.cell(cells, "failed")
        return self.says(cells, outputs, FAILED) or (flag != "" and key_of(str(flag)) in _YES)

    @cached_property
    def _partly_in_per_cent(self) -> set[str]:
        """Return the columns of a workbook that have both percentages and plain numbers."""
        found = set()
        for name in self.columns:
            kinds = {type(self.cell(cells, name)) for _, cells in self.rows}
            if Percentage in kinds and kinds & {int, float}:
                found.add(name)
        return found

    def complaint(self, cells: list[Any], name: str) -> str:
        """Say why a cell has no number, in words that can follow "row 7"."""
        if isinstance(cell := self.cell(cells, name), Uncomputed):
            return f"has a formula as {name} that no spreadsheet program has computed"
        if is_percentage(cell) and name not in self.percentages:
            shown = f"{100 * cell:g}%" if isinstance(cell, Percentage) else shortened(cell, 30)
            return f"has {shown!r} as {name}, whose unit is not % (add [%] to its title, or drop the sign)"
        return f"lacks {name}" if cell == "" else f"has {shortened(str(cell), 30)!r} as {name}"

    @cached_property
    def _summaries(self) -> set[int]:
        """Return the rows that hold totals or means, by their numbers or by a word that stands once."""
        values = {k for name, k in self.columns.items() if name not in (NUMBER, *STATUS)}
        labels = {0, 1, 2, *self.columns.values()} - values
        found = summing_rows(self, values, labels)
        for k in labels:
            texts = {n: cells[k] for n, cells in self.rows if len(cells) > k and isinstance(cells[k], str)}
            counts = Counter(texts.values())
            words = {n: key_of(text) for n, text in texts.items() if counts[text] == 1 and text[:1].isalpha()}
            own = {n: word for n, word in words.items() if word in STATISTICS}
            if list(own.values()) != ["max"]:  # which alone may be a name
                found.update(own)
        return found

    @cached_property
    def _doubtful_statuses(self) -> set[str]:
        """Return the words in the column `status` that set some rows with results apart from others."""
        results = [name for name in self.columns if name not in (*STATUS, NUMBER)]
        counts = [sum(self.cell(cells, name) != "" for name in results) for _, cells in self.rows]
        most = max(counts, default=0)
        complete = (cells for (_, cells), count in zip(self.rows, counts, strict=True) if count == most)
        words = {key_of(str(self.cell(cells, "status"))) for cells in complete} - {*FAILED, *SKIPPED}
        return words - set(_FINE) if len(words) > 1 else set()


@dataclass
class LeftOut:
    """The rows of one table that are not used, by the reason."""

    rows: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, numbers: Iterable[int]) -> None:
        for number in numbers:
            self.rows.setdefault(reason, []).append(number)

    def __len__(self) -> int:
        return sum(map(len, self.rows.values()))

    def __str__(self) -> str:
        parts = [
            f"row {rows[0]} {reason}"
            if len(rows) == 1
            else f"each of rows {listed([*map(str, rows)], limit=6)} {reason}"
            for reason, rows in sorted(self.rows.items(), key=lambda each: each[1][0])
        ]
        return listed(parts, "; ", 10) + (" reasons" if len(parts) > 10 else "")


def read_results(file: Path, wanted: Wanted) -> list[ResultTable]:
    """Return the tables in a file that have the required columns."""
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    pages = list(read_pages(file))
    tables, errors = [], {}
    for page in pages:
        source = f"{file.name}, sheet {page.title}" if len(pages) > 1 else file.name
        try:
            tables.append(as_table(source, page, wanted))
        except MissingColumns as error:
            errors[page.title] = error
    if not tables:
        raise min(errors.values(), key=lambda each: each.count, default=InputError(f"{file}: is empty"))
    if errors:
        tables[0].notes.insert(
            0, f"Not read from {file.name}, for lack of the columns: {listed(list(errors))}."
        )
    return tables


def as_table(source: str, page: Page, wanted: Wanted) -> ResultTable:
    """Find the header among the first rows, and return what lies below it."""
    if not page.rows:
        raise MissingColumns(f"{source}: is empty", len(wanted.required) + 1)
    at = _header_in(page.rows[:HEADER_WITHIN], wanted.required)
    (header_row, header), *rows = page.rows[at:]
    titles = _titles(header)
    columns = _one_column_each(source, titles, wanted)
    stated = {name: _unit(titles[k], name) for name, k in columns.items()}
    if len(rows) > 1 and _holds_units(rows[0][1], [columns[name] for name in wanted.required]):
        _, below = rows.pop(0)
        stated |= {name: below[k].strip("()[]") for name, k in columns.items() if k < len(below) and below[k]}
    units, notes = wanted.units, []
    for name, unit in stated.items():
        if unit not in ("", "-", "–") and name in units and plain_unit(unit) != plain_unit(units[name]):
            raise InputError(f"{source}: {name} is in {unit} there, and in {units[name]} in the problem")
        # A long word in brackets may be no unit, as in "yield (predicted)".
        if name not in units and re.search(r"[^\W\d]{5}", unit):
            notes.append(f"In {source}, {name} is read from the column {titles[columns[name]]!r}.")
    body = [(n, cells) for n, cells in rows if not (is_comment(cells) or _is_header(cells, titles))]
    return ResultTable(
        source,
        titles,
        body,
        page.separator,
        columns=columns,
        header_row=header_row,
        units=stated,
        percentages=[name for name in columns if "%" in (stated[name], units.get(name))],
        remarks=sorted(dict(page.rows).keys() - dict(body).keys() - {header_row}),
        notes=notes,
    )


def _header_in(rows: list[Row], required: Sequence[str]) -> int:
    """Return the place of the first row that has all the required titles, or else the most."""
    counts = []
    for _, cells in rows:
        counts.append(len(_columns(_titles(cells), required)))
        if counts[-1] == len(required):
            break
    return counts.index(max(counts))


def _one_column_each(source: str, titles: list[str], wanted: Wanted) -> dict[str, int]:
    found = _columns(titles, [*wanted.required, *wanted.optional])
    if missing := [name for name in wanted.required if name not in found]:
        hint = suggest(missing[0], [title for k, title in enumerate(titles) if [k] not in found.values()])
        has = shortened(", ".join(filter(None, titles)), 200)
        raise MissingColumns(
            f"{source} has no column for {listed(missing)}{hint}; it has {has}", len(missing)
        )
    for name in wanted.required:
        if len(found[name]) > 1:
            both = " and ".join(repr(titles[k]) for k in found[name][:2])
            raise InputError(f"{source}: two columns could be {name}, {both}; rename one")
    return {name: places[0] for name, places in found.items() if len(places) == 1}


def _titles(cells: list[Any]) -> list[str]:
    """Return a row as titles, without the # of a comment or the apostrophe that guards a formula."""
    texts = (" ".join(str(cell).split()) for cell in cells)
    return [re.sub(r"^#\s*(?=\S)|^'(?=[=+\-@])", "", text) for text in texts]


def _columns(titles: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    bare = [match[1] if (match := _UNIT.fullmatch(title)) else title for title in titles]
    return find_columns(names, titles, bare)


def _unit(title: str, name: str) -> str:
    match = _UNIT.fullmatch(title)
    if not match:
        return ""
    # The brackets may be part of the name, as in gain[hot]. A unit such as ° or € leaves no trace in a key.
    is_the_name = key_of(title) == key_of(name) != key_of(match[1]) and "%" not in title
    return "" if is_the_name else next(filter(None, match.groups()[1:]), "").strip()


def plain_unit(unit: str) -> str:
    return re.sub(r"[\s°^()*·]|deg(?:rees?)?", "", normal(unit)).replace("μ", "u")


def _holds_units(cells: list[Any], places: list[int]) -> bool:
    """Return whether a row below the header has short texts without numbers, where numbers belong."""
    own = [cells[k] for k in places if k < len(cells) and cells[k] != ""]
    is_unit = (is_text(cell) and len(cell) < 13 for cell in own)
    plain = (isinstance(cell, str) and key_of(cell) not in (*FAILED, *SKIPPED) for cell in cells)
    return len(own) > 1 and all(is_unit) and all(plain) and is_text(cells[0])


def _is_header(cells: list[Any], titles: list[str]) -> bool:
    """Return whether a row repeats the header, as where two files were joined."""
    return cells[0] == titles[0] and _titles(cells) == titles
