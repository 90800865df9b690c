"""A table's columns are found by name here, and their numbers read. An ambiguous 1.250 is refused."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from vmch.errors import InputError
from vmch.io.numerals import AMBIGUOUS, read_number
from vmch.problem_files.spelling import key_of, normal
from vmch.problem_files.tables.workbooks import Percentage, Row

_SPELLINGS: tuple[Callable[[str], str], ...] = (
    normal,
    lambda name: normal(name).replace(" ", "_"),
    key_of,
    lambda name: key_of(name).replace("_", ""),
)
_GROUPED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")  # 1 200,5
_LOOK_ALIKES = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")  # the minus sign, and full-width signs


class AmbiguousNumber(InputError):
    """A cell such as 1.250 may have three decimals, or be in the thousands."""


@dataclass
class Table:
    """A header and the rows below it. Each column has its own decimal mark.

    Attributes:
        separator: of the file's cells; "" for a workbook.
        advice: says how to settle an ambiguous number.
        given: the mark of all columns, if the user names it.
        expected: for some columns, values that they are known to hold, such as those that were asked for.
    """

    source: str
    titles: list[str]
    rows: list[Row]
    separator: str
    advice: str = "save the table as .xlsx"
    given: str | None = None
    expected: Mapping[int, Collection[float]] = field(default_factory=dict)
    _marks: dict[int, str | None] = field(default_factory=dict, init=False)
    _numbers: dict[int, list[float | None]] = field(default_factory=dict, init=False)

    def cells(self, k: int) -> list[Any]:
        """Return the cells of column k, with "" where a row is too short."""
        return [cells[k] if k < len(cells) else "" for _, cells in self.rows]

    def numbers(self, k: int) -> list[float | None]:
        if k not in self._numbers:
            self._numbers[k] = [self.number(cell, k) for cell in self.cells(k)]
        return self._numbers[k]

    def number(self, cell: Any, k: int) -> float | None:
        """Return the number in a cell of column k, without any per cent sign, or None if it has none."""
        if not isinstance(cell, str):
            return float(cell) if isinstance(cell, int | float) else None
        if "_" in cell:  # which Python would take for a sign that groups digits
            return None
        return read_number(digits_of(cell), self._mark(k))

    def _mark(self, k: int) -> str | None:
        """Return a column's mark, or None if each of its cells leaves no doubt."""
        if k not in self._marks:
            self._marks[k] = self.given or self._find_mark(k)
        return self._marks[k]

    def _find_mark(self, k: int) -> str | None:
        if self._is_plain:
            return "point"
        ambiguous = [text for text in self._texts(k) if AMBIGUOUS.fullmatch(text)]
        if not ambiguous:
            return None
        shown = self._shown_in(k)
        mark = next(iter(shown)) if shown else self._mark_of_the_file
        if mark is None or len(shown) > 1:
            raise self._refusal(ambiguous[0], k)
        # People mix the two marks. So a sign groups digits only where the column's sizes agree.
        grouped = [text for text in ambiguous if _mark_in(text) != mark]
        largest = self._largest(k, mark) if grouped and shown else 0.0
        for text in grouped:
            value = read_number(text, mark) or 0.0
            if abs(value) >= largest * 1000**0.5 and value not in self.expected.get(k, ()):
                raise self._refusal(text, k)
        return mark

    @cached_property
    def _is_plain(self) -> bool:
        """Return whether commas separate the cells, and no cell has one."""
        texts = (cell for _, cells in self.rows for cell in cells if isinstance(cell, str))
        return self.separator == "," and not any("," in text for text in texts)

    @cached_property
    def _mark_of_the_file(self) -> str | None:
        """Return the mark for a column that shows none, where the rest of the file speaks for only one."""
        shown = {mark for k in range(len(self.titles)) for mark in self._shown_in(k)}
        if not shown:
            return "point" if self.separator == "," else None
        # A person who types into a file with semicolons need not follow the points that a program wrote.
        is_doubtful = len(shown) > 1 or (self.separator == ";" and "point" in shown)
        return None if is_doubtful else shown.pop()

    def _shown_in(self, k: int) -> set[str]:
        """Return the marks of a column's cells that can be read in only one way."""
        shown, expected = set(), self.expected.get(k, ())
        for text in self._texts(k):
            if not expected and AMBIGUOUS.fullmatch(text):
                continue
            values = {mark: read_number(text, mark) for mark in ("point", "comma")}
            marks = [mark for mark, value in values.items() if value is not None]
            if len(marks) == 2:
                marks = [mark for mark in marks if values[mark] in expected]
            if len(marks) == 1:
                shown.add(marks[0])
        return shown

    def _largest(self, k: int, mark: str) -> float:
        """Return the size of a column's largest number that is not ambiguous."""
        values = (read_number(text, mark) for text in self._texts(k) if not AMBIGUOUS.fullmatch(text))
        return max((abs(value) for value in values if value), default=0.0)

    def _texts(self, k: int) -> list[str]:
        return [digits_of(cell) for cell in dict.fromkeys(self.cells(k)) if isinstance(cell, str)]

    def _refusal(self, text: str, k: int) -> AmbiguousNumber:
        row = next(n for n, cells in self.rows if k < len(cells) and digits_of(str(cells[k])) == text)
        whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
        return AmbiguousNumber(
            f"{self.source}, row {row}: {text!r} as {self.titles[k]} is ambiguous: it may be {whole} or "
            f"{fraction}; write {whole} or {text}0, or {self.advice}"
        )


def find_columns(names: Sequence[str], titles: list[str], bare: list[str]) -> dict[str, list[int]]:
    """Return the places of the columns that each name may mean.

    Titles are matched as written, then whatever their case and punctuation, and then `bare` of their units.
    """
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    for forms in (titles, bare):
        for spelling in _SPELLINGS:
            keys = {name: spelling(name) for name in names if name not in found}
            counts = Counter(keys.values())
            places: dict[str, list[int]] = {}
            for k, form in enumerate(forms):
                if k not in taken:
                    places.setdefault(spelling(form), []).append(k)
            for name, key in keys.items():
                # Of two names that differ only in case, neither may guess.
                if key and key in places and counts[key] == 1:
                    found[name] = places[key]
                    taken.update(places[key])
            if found.keys() >= set(names):
                return found
    return found


def is_comment(cells: list[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("#") and cells.count("") == len(cells) - 1


def is_text(cell: Any) -> bool:
    """Return whether a cell is empty or holds words, and so no number with either decimal mark."""
    return isinstance(cell, str) and read_number(cell, None) is None


def is_percentage(cell: Any) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.endswith("%"))


def digits_of(cell: str) -> str:
    """Return a number's text without a per cent sign, and without spaces or apostrophes among its digits."""
    cell = (cell if cell.isascii() else cell.translate(_LOOK_ALIKES)).removesuffix("%").rstrip()
    return re.sub("[ '’]", "", cell) if _GROUPED.fullmatch(cell) else cell


def _mark_in(text: str) -> str:
    return "comma" if "," in text else "point"
