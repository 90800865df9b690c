"""A CSV file is split into rows here, at the separator that makes a table of it."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

from vmch.errors import InputError
from vmch.numerals import read_number
from vmch.problem_files.workbooks import MAX_BYTES, MAX_CELLS, MAX_ROWS, Row
from vmch.text import read_text

_SEPARATORS = "\t;|,"  # of two that fit equally, the first is taken
_SAMPLE = 99  # rows, and cells of a row, that show the separator


def read_csv(file: Path) -> tuple[list[Row], str]:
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
