"""Numbers are read here as people write them: with a decimal point or comma, and digits in groups."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError

_SIGNS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and what groups digits
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 3,315 is three thousand, or a little over three


def decimal_mark(cells: Iterable[str], given: str | None = None, usual: str | None = None) -> str | None:
    """Return the decimal mark of a file's numbers, "point" or "comma".

    It is the `given` one, else the one that the cells show, else the `usual` one for this kind of file. It is
    None where cells use both, each in a way that leaves no doubt.
    """
    if given:
        return given
    shown, doubtful = set(), {}
    for cell in set(cells):
        marks = [mark for mark in _SIGNS if read_number(cell, mark) is not None]
        if len(marks) == 1:
            shown.add(marks[0])
        elif AMBIGUOUS.fullmatch(cell):
            doubtful["comma" if "," in cell else "point"] = cell
    if len(shown) == 1 and not (shown == {"comma"} and "point" in doubtful):
        return shown.pop()
    if not doubtful or (not shown and doubtful.keys() <= {usual or "point"}):
        return next(iter(doubtful), None)
    if doubtful.keys() == {"point"} and shown != {"comma"}:
        return "point"
    cell = doubtful.get("point" if shown == {"comma"} else "comma", "")
    whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
    raise InputError(
        f"{cell!r} is ambiguous: it may be {whole} or {fraction}; say which mark the decimals have, with "
        "--decimal point or --decimal comma"
    )


def require_no_thousands(key: str, text: str) -> None:
    """Refuse a count such as 10.000, which would be read as 10."""
    if AMBIGUOUS.fullmatch(text):
        raise InputError(
            f"{key} is ambiguous as {text}; write {re.sub('[.,]', '', text)}, without a separator"
        )


def read_number(cell: str, mark: str | None) -> float | None:
    """Return a cell's number, or None if it has none with this decimal mark (either, if `mark` is None)."""
    if ("." if mark == "comma" else ",") not in cell:
        try:  # the usual cell, of which there may be millions; `suppress` is too slow
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if mark is None:
        return next((value for each in _SIGNS if (value := read_number(cell, each)) is not None), None)
    decimal, grouping = _SIGNS[mark]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = cell.replace(grouping, "")
    if grouping in cell:
        return None
    try:  # Fortran writes 1.5D+02
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", cell.replace(decimal, ".")))
    except ValueError:
        return None


def read_table(text: str, decimal: str | None = None) -> FloatArray:
    """Read rows of numbers, which may have headings above them and comments among them."""
    lines = text.split("\n")
    if decimal != "comma" and "," not in text:
        with suppress(ValueError):  # the usual file, which may be large
            return np.array([cells for line in lines if (cells := line.split())], float, ndmin=2)
    rows: list[list[float]] = []
    data = [line for line in lines if not line.lstrip().startswith(("#", "%"))]
    usual = "comma" if any(";" in line.rstrip("; \t") for line in data) else None
    mark = decimal_mark((cell for line in data for cell in split_cells(line)), decimal, usual)
    for number, line in enumerate(lines, 1):
        cells = split_cells(line)
        values = [read_number(cell, mark) for cell in cells]
        heading = not rows and all(value is None for value in values) and any(map(str.isalpha, line))
        if not cells or heading or line.lstrip()[0] in "#%":
            continue
        if None in values:
            raise InputError(f"line {number} holds {cells[values.index(None)]!r}, which is not a number")
        if rows and len(cells) != len(rows[0]):
            raise InputError(f"line {number} has {len(cells)} values, where the first row has {len(rows[0])}")
        rows.append([value for value in values if value is not None])
    return np.array(rows, ndmin=2)


def split_cells(line: str) -> list[str]:
    """Split a line at its separator: a semicolon, a bar, a comma or white space."""
    line = line.replace("\u2212", "-").strip().rstrip(";,| \t")
    bare = re.sub(r'"[^"]*"', "0", line)
    # A comma separates values only where nothing else does; otherwise it is a decimal comma.
    by_comma = "," in bare and (re.search(r",\s|\d\.\d*,\S*\.", bare) or len(bare.split()) == 1)
    sign = next((each for each in ";|" if each in bare), "," if by_comma else None)
    cells = next(csv.reader([line], delimiter=sign, skipinitialspace=True)) if sign else line.split()
    return [cell.strip('" \t') for cell in cells]
