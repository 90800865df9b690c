"""A choice keeps its meaning through a spreadsheet program here, which reads 5% or 007 as a number."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from vmch.errors import InputError
from vmch.io.numerals import read_number
from vmch.problem_files.spelling import normal, position_of

_AMOUNT = re.compile(r"[$€£¥]?\s*(?P<digits>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(?P<sign>[%$€£¥]?)")
_TIME = re.compile(r"(\d+):(\d+)(?::(\d+))?(?: ([AP])M)?")
_MONTH = r"(?:jan|feb|mar|mär|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)[a-z]*"
_DATE = re.compile(rf"(?i)(?=.*\d)(?:[\d\s/:.,()-]|{_MONTH}|[ap]m)+")  # or a time, a fraction, or (5) for -5
_SIGN = re.compile(r"\+|(?<!\w)-|-(?!\w)")  # not a hyphen between words


def for_a_sheet(label: str, labels: Sequence[str]) -> str:
    """Return a choice as a cell. An apostrophe keeps it text if it could not be recognised otherwise."""
    if (amounts := _amounts(label)) and not _TIME.fullmatch(label):
        is_lost = len(_alike(amounts, labels)) > 1
    else:
        is_lost = _DATE.fullmatch(label) is not None
    return f"'{label}" if is_lost else label


def position_in(cell: Any, labels: Sequence[str]) -> int | None:
    """Return the position of the choice that a cell holds, or None if it is none of them or could be two."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).removesuffix(" 00:00:00")
    for form in (text, text.removeprefix("'")):
        if form in labels:
            return labels.index(form)
    if alike := _alike(_amounts(text), labels):
        return alike[0] if len(alike) == 1 else None
    try:
        position = position_of(text, labels)
    except InputError:
        return None
    has_same_signs = _SIGN.findall(normal(text)) == _SIGN.findall(normal(labels[position]))
    return position if has_same_signs else None


def _alike(amounts: list[float], labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that a spreadsheet program may take for one of these numbers."""
    positions = _positions_by_amount(tuple(labels)) if amounts else {}
    return sorted({k for amount in amounts for k in positions.get(f"{amount:.13g}", ())})


@lru_cache(maxsize=32)
def _positions_by_amount(labels: tuple[str, ...]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for k, label in enumerate(labels):
        for amount in _amounts(label):
            positions.setdefault(f"{amount:.13g}", []).append(k)
    return positions


def _amounts(text: str) -> list[float]:
    """Return the numbers that spreadsheet programs make of a text, with either decimal mark."""
    if time := _TIME.fullmatch(text):
        hours, minutes, seconds = (float(each or 0) for each in time.groups()[:3])
        if time[4]:
            hours = hours % 12 + 12 * (time[4] == "P")
        return [(hours + minutes / 60 + seconds / 3600) / 24]
    if not (amount := _AMOUNT.fullmatch(text)):
        return []
    values = (read_number(amount["digits"], mark) for mark in ("point", "comma"))
    return [value / 100 if amount["sign"] == "%" else value for value in values if value is not None]
