"""The cells of an Excel workbook's sheets are read here."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vmch.errors import InputError, about
from vmch.problem_files.spelling import key_of

MAX_BYTES = 1 << 25  # bytes of a table's file; four times as many of a workbook once unpacked
MAX_ROWS, MAX_CELLS = 100_000, 2_000_000
_LAST_ROW = 1 << 20  # of Excel's grid
_TO_BE_COMPUTED = re.compile(rb"""\b(?:fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false))""")

Row = tuple[int, list[Any]]  # its number in the file, and its cells: text, or a workbook's numbers


@dataclass(frozen=True)
class Uncomputed:
    """A formula that a script wrote, and whose value no spreadsheet has stored."""

    cell: str  # such as C2

    def __str__(self) -> str:
        return f"the formula in {self.cell}"


class Percentage(float):
    """A number that its cell shows in per cent, so that 0.9 stands for 90%."""


def read_worksheets(file: Path, name: str | None = None) -> Iterator[tuple[str, list[Row]]]:
    """Yield the title and the filled rows of the sheet `name`, or else of each visible one that has any."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
                raise InputError(f"{file}: unpacked, it is larger than the limit of {4 * MAX_BYTES:,} bytes")
            # Not through openpyxl, which reports fullCalcOnLoad for every workbook that leaves it out.
            parts = (archive.read(each) for each in archive.namelist() if each.endswith("workbook.xml"))
            has_placeholders = any(map(_TO_BE_COMPUTED.search, parts))
        with file.open("rb") as stream:
            book = load_workbook(stream, read_only=True, data_only=True)
            empty = True
            for sheet in _chosen(book, name, file):
                with about(str(file)):
                    rows, doubtful = _stored_values(sheet, has_placeholders)
                    if doubtful:
                        _mark_formulas(load_workbook(stream, read_only=True)[sheet.title], rows, doubtful)
                if filled := [(number, cells) for number, cells in rows.items() if set(cells) != {""}]:
                    empty = False
                    yield sheet.title, filled
            hidden = [each.title for each in book.worksheets if each.sheet_state != "visible"]
            if empty and hidden and name is None:
                advice = f"name a hidden one, as in `sheet: {hidden[0]}`"
                raise InputError(f"{file}: its visible sheets are empty; {advice}")
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise InputError(f"{file}: cannot be read as a workbook ({error})") from None


def _chosen(book: Any, name: str | None, file: Path) -> Iterator[Any]:
    """Yield the sheets to try in turn."""
    sheets = {each.title: each for each in book.worksheets}
    if name is None:
        yield from (each for each in sheets.values() if each.sheet_state == "visible")
    elif name in sheets:
        yield sheets[name]
    elif alike := [each for title, each in sheets.items() if key_of(title) == key_of(name)]:
        yield from alike
    else:
        raise InputError(f"{file} has no sheet {name!r}; it has {', '.join(sheets)}")


def _stored_values(sheet: Any, has_placeholders: bool) -> tuple[dict[int, list[Any]], dict[int, list[int]]]:
    """Return the cells of each row, and the columns in which a formula would have no computed value.

    Scripts store nothing for a formula, or 0 and a request to compute the workbook when it is opened.
    """
    sheet.reset_dimensions()  # which formatting may have stretched over the whole grid
    rows: dict[int, list[Any]] = {}
    doubtful: dict[int, list[int]] = {}
    count = filled = 0
    for number, cells in enumerate(sheet.rows, 1):
        if number > _LAST_ROW:
            raise InputError(f"has a row past {_LAST_ROW:,}, the last that a workbook can have")
        if not cells:
            continue
        filled += any(cell.value is not None for cell in cells)
        count += len(cells)
        if count > 2 * MAX_CELLS or filled > MAX_ROWS + 100:
            raise InputError(f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        rows[number] = list(map(_value, cells))
        if columns := [
            k
            for k, cell in enumerate(cells)
            if (not cell.value if has_placeholders else cell.value is None and cell.data_type == "n")
        ]:
            doubtful[number] = columns
    return rows, doubtful


def _value(cell: Any) -> Any:
    if not isinstance(value := cell.value, int | float):
        return "" if value is None else str(value)
    # A sign in quotes or after a backslash is only text.
    shown = "%" in (form := cell.number_format or "") and "%" in re.sub(r'"[^"]*"|\\.', "", form)
    return Percentage(value) if shown and not isinstance(value, bool) else value


def _mark_formulas(sheet: Any, rows: dict[int, list[Any]], doubtful: dict[int, list[int]]) -> None:
    """Replace the doubtful cells that hold a formula. openpyxl shows formulas or values, never both."""
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.rows, 1):
        for k in doubtful.get(number, ()):
            if cells[k].data_type == "f":
                rows[number][k] = Uncomputed(cells[k].coordinate)
