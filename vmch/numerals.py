"""Numbers as people and their programs write them: with a decimal point or comma, and digits in groups."""

import re
from collections.abc import Iterable

from vmch.errors import InputError

_SIGNS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and what groups digits
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 3,315 is three thousand, or a little over three


def decimal_mark(cells: Iterable[str], given: str | None = None, usual: str | None = None) -> str | None:
    """The mark of a file's numbers, "point" or "comma": the `given` one, else the one that its cells show,
    else the `usual` one for its kind. None where cells use both, each in a way that leaves no doubt."""
    if given:
        return given
    shown, doubtful = set(), {}
    for cell in set(cells):
        marks = [mark for mark in _SIGNS if read_number(cell, mark) is not None]
        if len(marks) == 1:
            shown.add(marks[0])
        elif _EITHER.fullmatch(cell):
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


def read_number(cell: str, mark: str | None) -> float | None:
    """None if the cell is no number with this decimal mark, or with either if `mark` is None."""
    if mark is None:
        return next((value for each in _SIGNS if (value := read_number(cell, each)) is not None), None)
    decimal, grouping = _SIGNS[mark]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = cell.replace(grouping, "")
    try:  # Fortran writes 1.5D+02
        return (
            None
            if grouping in cell
            else float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", cell.replace(decimal, ".")))
        )
    except ValueError:
        return None
