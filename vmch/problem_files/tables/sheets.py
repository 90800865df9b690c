"""A problem's table, from a file or from the problem file itself. It must be complete where it is used."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about, suggest
from vmch.io.numerals import decimal_mark
from vmch.problem_files.document import short
from vmch.problem_files.spelling import key_of, shown
from vmch.problem_files.tables.files import Page, page_of, read_pages
from vmch.problem_files.tables.table import (
    AmbiguousNumber,
    Table,
    digits_of,
    find_columns,
    is_comment,
    is_percentage,
    is_text,
)
from vmch.problem_files.tables.totals import TOTALS, summing_rows
from vmch.problem_files.tables.workbooks import MAX_CELLS, MAX_ROWS, Row, Uncomputed

_ERROR = re.compile(r"#(?:N/A|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE|SPILL|CALC)!|#{3,})|Err:\d{3}")


@dataclass(eq=False)
class Sheet:
    """A `Sheet` holds a table's header and rows. The first column may name the rows."""

    source: str  # for messages
    header: list[str]
    rows: list[Row]
    decimal: str | None = None  # the decimal mark, if the user names it
    usual: str | None = None  # the usual decimal mark for this kind of file
    unreadable_titles: tuple[Uncomputed, ...] = ()
    separator: str | None = None  # of its file's cells, or "" for a workbook; None if it was stored

    @cached_property
    def names(self) -> list[str]:
        """Return the rows' names: the first column, or their numbers if that does not tell them apart."""
        names = [shown(cells[0]) for _, cells in self.rows]
        are_distinct = "" not in names and len(set(names)) == len(names)
        return names if are_distinct else [f"row {number}" for number, _ in self.rows]

    def named(self) -> "Sheet":
        """Return the table for a use that needs its rows' names, and refuse it if one has none of its own."""
        seen: dict[str, int] = {}
        for number, cells in self.rows:
            name = shown(cells[0])
            if not name or seen.setdefault(name, number) != number:
                complaint = f"{name!r} names row {seen[name]} too" if name else "has no name"
                raise InputError(f"{self.source}, row {number}: {complaint}")
        return self

    def as_data(self) -> dict[str, Any]:
        """Return the arguments that make this table again, in a form that JSON can hold."""
        rows = [[n, [str(c) if isinstance(c, Uncomputed) else c for c in cells]] for n, cells in self.rows]
        marks = {"decimal": self.decimal, "usual": self.usual}
        return {"source": Path(self.source).name, "header": self.header, "rows": rows, **marks}

    def column(self, name: str) -> FloatArray | list[str]:
        """Return a column's numbers, or its texts if none is a number. Only used columns must be complete."""
        k = self._column_index(name)
        cells = self.table.cells(k)
        for row, cell in enumerate(cells):
            if complaint := _lack_of_value([cell]):
                raise self._fault(row, complaint)
        values = self._numbers(k)
        has_amounts = any(value not in (0, 1, None) for value in values)
        are_words = not any(re.match(r"\W*\d", shown(cell)) for cell in cells)
        for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if cell == "":
                raise self._fault(row, f"{self.header[k]} is empty")
            is_number = value is not None and math.isfinite(value)
            if not (are_words or is_number) or (has_amounts and isinstance(cell, bool)):
                raise self._fault(
                    row, f"{self.header[k]} holds {short(shown(cell))!r}, which is not a number"
                )
        return list(map(shown, cells)) if are_words else np.array(values, float)

    def _fault(self, row: int, complaint: str) -> InputError:
        number, cells = self.rows[row]
        return InputError(f"{self.source}, row {number} ({shown(cells[0])}): {complaint}")

    def _column_index(self, name: str) -> int:
        bare = [re.sub(r"[(\[].*", "", title) for title in self.header]
        places = find_columns([name], self.header, bare).get(name, [])
        if len(places) > 1:
            raise InputError(f"{self.source}: {len(places)} columns are called {name}")
        if places:
            return places[0]
        if complaint := _lack_of_value(self.unreadable_titles):
            raise InputError(f"{self.source}, header: {complaint}")
        known = [key_of(title) for title in self.header if title]
        raise InputError(
            f"{self.source} has no column {name!r}{suggest(name, known)}; it has {short(', '.join(known))}"
        )

    @cached_property
    def table(self) -> Table:
        advice = "give the table as {file: NAME, decimal: point} or with decimal: comma"
        separator = (";" if self.usual else ",") if self.separator is None else self.separator
        return Table(self.source, self.header, self.rows, separator, advice, self.decimal)

    def _numbers(self, k: int) -> list[float | None]:
        """Return a column's numbers. 12% is 0.12, as a workbook holds it."""
        try:
            values = self.table.numbers(k)
        except AmbiguousNumber:
            if self.separator is not None:
                raise
            # A stored table was accepted when it was read, by what all its columns showed.
            texts = (digits_of(c) for _, cells in self.rows for c in cells[1:] if isinstance(c, str))
            values = replace(self.table, given=decimal_mark(texts, None, self.usual)).numbers(k)
        if self.separator is not None:
            self._require_one_scale(k, values)
        return [
            value / 100 if value and isinstance(cell, str) and cell.endswith("%") else value
            for cell, value in zip(self.table.cells(k), values, strict=True)
        ]

    def _require_one_scale(self, k: int, values: list[float | None]) -> None:
        """Refuse a 9 below a 12%, since its sign may have been forgotten."""
        signed = list(map(is_percentage, self.table.cells(k)))
        if not any(signed):
            return
        for (number, _), has_sign, value in zip(self.rows, signed, values, strict=True):
            if value and not has_sign and ("%" in self.header[k] or 1 < abs(value) <= 100):
                raise InputError(
                    f"{self.source}, row {number}: {value:g} as {self.header[k]} is ambiguous, since other "
                    "cells have a per cent sign; give the sign to all, or to none"
                )


def read_sheet(file: Path, worksheet: str | None, decimal: str | None) -> Sheet:
    return _as_sheet(str(file), next(read_pages(file, worksheet), Page([])), decimal)


def written_sheet(name: str, rows: Any) -> Sheet:
    """Return a table that is written in the problem file.

    It maps names to rows, or it is a list of rows: each a mapping, or lists under a header.
    """
    if isinstance(rows, dict):
        rows = [{"": row_name, **row} for row_name, row in rows.items()]
    if rows and isinstance(rows[0], dict):
        header = list(dict.fromkeys(key for row in rows for key in row))
        _require_size(len(rows), len(header))
        rows = [header, *([row.get(key, "") for key in header] for row in rows)]
    return _as_sheet(f"table {name}", page_of(enumerate(rows)), None, titled=False)


def _as_sheet(source: str, page: Page, decimal: str | None, titled: bool = True) -> Sheet:
    """Check the rows and make a table, without a title, comments and empty outer columns."""
    rows = [(number, cells) for number, cells in page.rows if not is_comment(cells)]
    if len(rows) > MAX_ROWS + 1:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} rows")
    if titled:
        rows = _without_titles(rows)
    if len(rows) < 2:
        raise InputError(f"{source}: needs a header, and at least one row below it")
    (header_row, header), *body = rows
    first = min(_filled(cells)[0] for _, cells in body)
    last = _filled(header)[-1] + 1
    if len(body) > 1 and _holds_units(body[0][1][first:], body[1][1][first:]):
        del body[0]
    with about(source):
        _require_size(len(body), last - first)
    for number, cells in body:
        if complaint := _lack_of_value([cells[first]] if cells[first] != "" else cells):
            raise InputError(f"{source}, row {number}: {complaint}")
        if len(cells) > last and _filled(cells)[-1] >= last:
            hint = "; is there a comma inside a number or a name?" if page.separator == "," else ""
            raise InputError(
                f"{source}, row {number}: has more cells than the header in row {header_row}{hint}"
            )
    body = [(number, (cells + [""] * (last - len(cells)))[first:last]) for number, cells in body]
    header = header[first:last]
    uncomputed = tuple(title for title in header if isinstance(title, Uncomputed))
    usual = "comma" if page.separator == ";" else None
    sheet = Sheet(source, list(map(shown, header)), body, decimal, usual, uncomputed, page.separator)
    if titled:
        _require_no_totals(sheet)
    return sheet


def _require_no_totals(sheet: Sheet) -> None:
    totals = summing_rows(sheet.table, range(len(sheet.header)), labels=[0])
    for number, cells in sheet.rows:
        name = shown(cells[0])
        if number in totals or (number == sheet.rows[-1][0] and key_of(name) in TOTALS):
            raise InputError(
                f"{sheet.source}, row {number}: {repr(name) if name else 'it'} would count as a row of its "
                "own, but seems to sum up others; delete it, or if it is data, make it the second row"
            )


def _holds_units(cells: list[Any], below: list[Any]) -> bool:
    """Return whether the row below a header has no numbers, and no name either."""
    if not _has_no_numbers(cells):
        return False
    above_numbers = not _has_no_numbers(["", *below[:1]]) and not _has_no_numbers(below)
    return cells[:1] == [""] or (above_numbers and _has_no_numbers(["", *cells[:1]]))


def _require_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large once its short rows are filled up."""
    if rows * columns > 2 * MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are more than the limit of {MAX_CELLS:,} cells"
        )


def _lack_of_value(cells: Iterable[Any]) -> str:
    """Complain of the first formula that was never computed or that ended in an error, or return ""."""
    for cell in cells:
        if isinstance(cell, Uncomputed):
            advice = "open the workbook in a spreadsheet program, recalculate it and save it"
            return f"{cell} has no computed value; {advice}"
        if isinstance(cell, str) and _ERROR.fullmatch(cell):
            return f"a cell holds the spreadsheet's error {cell}, and no value"
    return ""


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop the first rows while each is narrower than the table, and lies above a row without numbers."""
    widths = Counter(len(cells) - cells.count("") for _, cells in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    for k, ((_, cells), (_, below)) in enumerate(pairwise(rows[:-1])):
        filled = len(_filled(cells))
        is_header = filled >= width or (1 < filled == width - 1 and cells[0] == "")  # less its first cell
        if is_header or not _has_no_numbers(below):
            return rows[k:]
    return rows[-2:]


def _has_no_numbers(cells: list[Any]) -> bool:
    return all(map(is_text, cells[1:]))


def _filled(cells: list[Any]) -> list[int]:
    return [k for k, cell in enumerate(cells) if cell != ""]
