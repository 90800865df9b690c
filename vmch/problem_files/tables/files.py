"""A CSV file, a workbook or a DataFrame becomes rows of cells here."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from vmch.errors import InputError
from vmch.io.numerals import read_number
from vmch.io.text import read_text
from vmch.problem_files.tables.workbooks import MAX_BYTES, MAX_CELLS, MAX_ROWS, Row, read_worksheets

_SEPARATORS = "\t;|,"  # of two that fit equally, the first is taken
_SAMPLE = 99  # rows, and cells of a row, that show the separator


@dataclass(frozen=True)
class Page:
    """The rows of a table that are not empty, with all that lies above its header."""

    rows: list[Row]
    separator: str = ","  # of a CSV file's cells; "" for a workbook
    title: str = ""  # of a worksheet


def read_pages(file: Path, sheet: str | None = None) -> Iterator[Page]:
    """Yield a CSV file's page, or one for a workbook's named `sheet`, or else one for each visible sheet."""
    if file.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{file}: save it as .xlsx or .csv")
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        for title, rows in read_worksheets(file, sheet):
            yield page_of(rows, "", title)
    elif sheet is not None:
        raise InputError(f"sheet is for a workbook, which {file} is not")
    else:
        yield page_of(*_read_csv(file))


def frame_page(frame: Any) -> Page:
    """Return a DataFrame's header, and its rows numbered from 1. A named index is a column too."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    plain = ([cell.item() if hasattr(cell, "item") else cell for cell in row] for row in cells)
    return page_of([(0, [*map(str, frame.columns)]), *enumerate(plain, 1)])


def page_of(given: Iterable[Row], separator: str = ",", title: str = "") -> Page:
    """Tidy the white space in each cell, and drop the rows that are empty."""
    rows = []
    for number, cells in given:
        tidy = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in cells]
        if tidy.count("") < len(tidy):
            rows.append((number, tidy))
    return Page(rows, separator, title)


def _read_csv(file: Path) -> tuple[list[Row], str]:
    """Return a file's rows and its separator."""
    text = read_text(file, MAX_BYTES)
    if said := re.match(r'"?sep=(.)"?\n', text):
        text = text[said.end() - 1 :]
    stream = io.StringIO(text)

    def rows(separator: str, max_rows: int) -> list[Row]:
        stream.seek(0)
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=max_rows > _SAMPLE)
        try:
            return [(reader.line_num, cells) for cells in islice(reader, max_rows)]
        except csv.Error as error:
            raise InputError(f"{file}, row {reader.line_num}: {error}; check its quotes") from None

    if said:
        separator = said[1]
    else:
        fits = {each: fit for each in _SEPARATORS if each in text and (fit := _fit(rows(each, _SAMPLE)))}
        separator = max(fits, key=fits.__getitem__, default=",")
    if text.count(separator) > 2 * MAX_CELLS:
        raise InputError(f"{file}: has more than the limit of {MAX_CELLS:,} cells")
    found = rows(separator, 2 * MAX_ROWS + _SAMPLE)
    if stream.read().strip(f'{separator}" \t\n'):
        raise InputError(f"{file}: has more than the limit of {MAX_ROWS:,} rows, counting empty ones")
    return found, separator


def _fit(rows: list[Row]) -> tuple[bool, int, int] | None:
    """Rate the rows that a separator gives, or return None if it splits none.

    Notes and decimal commas hold separators too. But those do not split the header, and they cut fewer rows
    into numbers.
    """
    filled = [cells for _, cells in rows if "".join(cells).strip()]
    split = sum(len(cells) > 1 for cells in filled)
    if not split:
        return None
    numbers = [sum(read_number(cell, None) is not None for cell in cells[:_SAMPLE]) for cells in filled]
    first = next((k for k, count in enumerate(numbers) if count), len(filled))
    has_header = first == 0 or any(len(cells) > 1 for cells in filled[:first])
    return has_header, sum(map(bool, numbers)) + split, sum(numbers)
