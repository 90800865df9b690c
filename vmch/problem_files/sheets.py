"""A user's table is read here, from a CSV or Excel file or from the problem file itself."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about, suggest
from vmch.numerals import decimal_mark, read_number
from vmch.problem_files.decimal_marks import AmbiguousNumber, DecimalMarks, digits_of
from vmch.problem_files.delimited import read_csv
from vmch.problem_files.document import as_mapping, as_text, short
from vmch.problem_files.spelling import key_of
from vmch.problem_files.totals import TOTALS, summing_rows
from vmch.problem_files.workbooks import MAX_CELLS, MAX_ROWS, Percentage, Row, Uncomputed, read_workbook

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
        names = [_shown(cells[0]) for _, cells in self.rows]
        are_distinct = "" not in names and len(set(names)) == len(names)
        return names if are_distinct else [f"row {number}" for number, _ in self.rows]

    def named(self) -> "Sheet":
        """Return the table for a use that needs its rows' names, and refuse it if one has none of its own."""
        seen: dict[str, int] = {}
        for number, cells in self.rows:
            name = _shown(cells[0])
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
        for number, cells in self.rows:
            _require_values(f"{self.source}, row {number} ({_shown(cells[0])})", [cells[k]])
        values = self._numbers(k)
        has_amounts = any(value not in (0, 1, None) for value in values)
        is_text = not any(re.match(r"\W*\d", _shown(cells[k])) for _, cells in self.rows)
        for (number, cells), value in zip(self.rows, values, strict=True):
            is_number = value is not None and np.isfinite(value)
            if cells[k] == "" or not (is_text or is_number) or (has_amounts and isinstance(cells[k], bool)):
                shown = short(_shown(cells[k]))
                what = "is empty" if cells[k] == "" else f"holds {shown!r}, which is not a number"
                raise InputError(f"{self.source}, row {number} ({_shown(cells[0])}): {self.header[k]} {what}")
        return [_shown(cells[k]) for _, cells in self.rows] if is_text else np.array(values, float)

    def _column_index(self, name: str) -> int:
        """Find a column by its title, if need be ignoring letter case, punctuation and a unit in brackets."""
        for spelling in (str, key_of, lambda title: key_of(re.sub(r"[(\[].*", "", title))):
            places = [k for k, title in enumerate(self.header) if spelling(title) == spelling(name)]
            if len(places) > 1:
                raise InputError(f"{self.source}: {len(places)} columns are called {name}")
            if places:
                return places[0]
        _require_values(f"{self.source}, header", self.unreadable_titles)
        known = [key_of(title) for title in self.header if title]
        raise InputError(
            f"{self.source} has no column {name!r}{suggest(name, known)}; it has {short(', '.join(known))}"
        )

    @cached_property
    def marks(self) -> DecimalMarks:
        advice = "give the table as {file: NAME, decimal: point} or with decimal: comma"
        separator = (";" if self.usual else ",") if self.separator is None else self.separator
        return DecimalMarks(self.source, self.header, self.rows, separator, advice, self.decimal)

    def _numbers(self, k: int) -> list[float | None]:
        """Return a column's numbers. 12% is 0.12, as a workbook holds it."""
        column = [cells[k] for _, cells in self.rows]
        try:
            values = [self.marks.number(cell, k) for cell in column]
        except AmbiguousNumber:
            if self.separator is not None:
                raise
            # A stored table was accepted when it was read, by what all its columns showed.
            texts = (digits_of(c) for _, cells in self.rows for c in cells[1:] if isinstance(c, str))
            marks = replace(self.marks, given=decimal_mark(texts, None, self.usual))
            values = [marks.number(cell, k) for cell in column]
        if self.separator is not None:
            self._require_one_scale(k, values)
        return [
            value / 100 if value and isinstance(cell, str) and cell.endswith("%") else value
            for cell, value in zip(column, values, strict=True)
        ]

    def _require_one_scale(self, k: int, values: list[float | None]) -> None:
        """Refuse a 9 below a 12%, since its sign may have been forgotten."""
        signed = [isinstance(cells[k], Percentage) or str(cells[k]).endswith("%") for _, cells in self.rows]
        for (number, _), has_sign, value in (
            zip(self.rows, signed, values, strict=True) if any(signed) else ()
        ):
            if value and not has_sign and ("%" in self.header[k] or 1 < abs(value) <= 100):
                raise InputError(
                    f"{self.source}, row {number}: {value:g} as {self.header[k]} is ambiguous, since other "
                    "cells have a per cent sign; give the sign to all, or to none"
                )


def read_sheet(name: str, given: Any, folder: Path) -> tuple[Sheet, Path | None]:
    """Return the table that an entry of `tables` gives, and its file if it has one."""
    if isinstance(given, str) or (isinstance(given, dict) and isinstance(given.get("file"), str)):
        options = (
            {"file": given} if isinstance(given, str) else as_mapping(given, ("file", "sheet", "decimal"))
        )
        if (decimal := options.get("decimal")) not in (None, "point", "comma"):
            raise InputError(f"decimal must be point or comma, not {decimal!r}")
        file = folder / Path(options["file"]).expanduser()
        if file.suffix.lower() in (".xls", ".ods", ".numbers"):
            raise InputError(f"{file}: save it as .xlsx or .csv")
        if file.suffix.lower() in (".xlsx", ".xlsm"):
            return _as_sheet(str(file), read_workbook(file, options.get("sheet")), decimal, ""), file
        if "sheet" in options:
            raise InputError(f"sheet is for a workbook, which {file} is not")
        rows, separator = read_csv(file)
        return _as_sheet(str(file), rows, decimal, separator), file
    return _as_sheet(f"table {name}", _inline(given), None, ",", titled=False), None


def _inline(given: Any) -> list[Row]:
    """Return the rows of a table that is written in the problem file.

    It maps names to rows, or it is a list of rows: each a mapping, or lists under a header.
    """
    if isinstance(given, dict):
        given = [{"": name, **as_mapping(row)} for name, row in given.items()]
    if given and all(isinstance(row, dict) for row in given):
        header = list(dict.fromkeys(key for row in given for key in row))
        _require_size(len(given), len(header))
        given = [header, *([row.get(key, "") for key in header] for row in given)]
    if not all(isinstance(row, list) for row in given):
        raise InputError("give a file's name, or rows such as `steel: {density: 7850, price: 1.2}`")
    return [(number, list(map(as_text, row))) for number, row in enumerate(given)]


def _as_sheet(
    source: str, given: Iterable[Row], decimal: str | None, separator: str, titled: bool = True
) -> Sheet:
    """Check the rows and make a table, without a title, empty rows, comments and empty outer columns."""
    rows = [(n, [" ".join(c.split()) if isinstance(c, str) else c for c in cells]) for n, cells in given]
    rows = [
        (n, cells)
        for n, cells in rows
        if _filled(cells) and not (str(cells[0])[:1] == "#" and len(_filled(cells)) == 1)
    ]
    if len(rows) > MAX_ROWS + 1:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} rows")
    usual_width = Counter(len(_filled(cells)) for _, cells in rows[::-1]).most_common(1)[0][0] if rows else 0
    while titled and len(rows) > 2 and _is_title(rows[0][1], rows[1][1], usual_width):
        rows.pop(0)
    if len(rows) < 2:
        raise InputError(f"{source}: needs a header, and at least one row below it")
    first, last = min(_filled(cells)[0] for _, cells in rows[1:]), _filled(rows[0][1])[-1] + 1
    if len(rows) > 2 and _holds_units(rows[1][1][first:], rows[2][1][first:]):
        rows.pop(1)
    with about(source):
        _require_size(len(rows) - 1, last - first)
    for number, cells in rows[1:]:
        where, name = f"{source}, row {number}", _shown(cells[first])
        _require_values(where, [cells[first]] if name else cells)
        if _filled(cells)[-1] >= last:
            hint = "; is there a comma inside a number or a name?" * (separator == ",")
            raise InputError(f"{where}: has more cells than the header in row {rows[0][0]}{hint}")
    header, *body = ([*cells, *[""] * (last - len(cells))][first:last] for _, cells in rows)
    numbered = [(number, row) for (number, _), row in zip(rows[1:], body, strict=True)]
    uncomputed = tuple(title for title in header if isinstance(title, Uncomputed))
    usual = "comma" if separator == ";" else None
    sheet = Sheet(source, list(map(_shown, header)), numbered, decimal, usual, uncomputed, separator)
    if titled:
        _require_no_totals(sheet)
    return sheet


def _require_no_totals(sheet: Sheet) -> None:
    totals = summing_rows(sheet.marks, range(len(sheet.header)), labels=[0])
    for number, cells in sheet.rows:
        name = _shown(cells[0])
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


def _require_values(where: str, cells: Iterable[Any]) -> None:
    """Refuse a formula that was never computed, or that ended in an error."""
    for cell in cells:
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"{where}: {cell} has no computed value; open the workbook in a spreadsheet program, "
                "recalculate it and save it"
            )
        if isinstance(cell, str) and _ERROR.fullmatch(cell):
            raise InputError(f"{where}: a cell holds the spreadsheet's error {cell}, and no value")


def _is_title(cells: list[Any], below: list[Any], width: int) -> bool:
    """Return whether a row is a title: narrower than the table, and above a row without numbers."""
    filled = len(_filled(cells))  # a header may lack only its first cell
    return filled < width and _has_no_numbers(below) and (filled == 1 or filled < width - 1 or cells[0] != "")


def _has_no_numbers(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) and read_number(cell, None) is None for cell in cells[1:])


def _filled(cells: list[Any]) -> list[int]:
    return [k for k, cell in enumerate(cells) if cell != ""]


def _shown(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else unicodedata.normalize("NFC", str(cell))
