"""An output is taken from a column of a printed table of numbers, which may run over several pages.

The text is read line by line, so a table may be of any length. docs/outputs.md gives the rules.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise, takewhile

from vmch.evaluation.programs.printed import (
    NUMBER,
    ONE_OR_TWO,
    WHOLE,
    Missing,
    Reading,
    Unreadable,
    plain,
    value_of,
)
from vmch.evaluation.programs.sections import CALCULIX_HEADING, Section, rivals_of_the_last
from vmch.io.text import listed

TAKES = ("max", "min", "absmax", "mean", "sum", "first", "last")
MAX_HEADER_LINES = 8  # of text between a heading and its table's first row
_CONTEXT = 40  # lines before a row that are remembered

_NUMBER_LIKE = re.compile(r"[-+]?(?:\.?\d|(?i:nan|inf|infinity)\b)|\*{3,}$|\*{3,}[-+.\d]")
_TOUCHING = re.compile(r"[-+](?<=\d[EeDd][-+]\d\d.)")  # as Fortran prints 1.0E+00-2.0E+00
_RUN_TOGETHER = re.compile(r"\d[-+]\d*\.\d|\*\d|\d\*")
_RULE = re.compile(r"[-=_+|:~\s]*|\*{20,}")
_BANNER = re.compile(r"\s*\*+ +(?!(?i:nan|inf)\b)[^\W\d]")  # *** RESULTS ***
_MESSAGE = re.compile(r"\W*(?:warning|note|info|error)\b", re.IGNORECASE)
_PAGE = re.compile(r"\bpage:? *\d+(?: of \d+)?", re.IGNORECASE)
_TOTAL = re.compile(r"\W*(?:totals?|sum|mean|average|max|min|maximum|minimum)\b(?![-.])", re.IGNORECASE)
_UNIT = re.compile(r" ?\[[^\]]*\]| \([^)]*\)")


@dataclass(frozen=True)
class TableColumn:
    """A `TableColumn` says which number to take from which column of which table."""

    column: int | str  # counted from 1, or its title
    take: str
    after: str | None = None  # a text in the table's heading; by default the column's title, if it has one
    table: int | str | None = None  # of several with that heading: first, last, all, or its number

    @property
    def heading(self) -> str | None:
        return self.after or (self.column if isinstance(self.column, str) else None)


@dataclass(slots=True)
class _Line:
    number: int
    text: str
    cells: list[str] | None = None  # if it is a row

    @property
    def words(self) -> str:
        """Return the text as it would be on any page."""
        return " ".join(_PAGE.sub("", self.text).split())

    @property
    def is_text(self) -> bool:
        return not (_RULE.fullmatch(self.words) or _MESSAGE.match(self.text))

    def __str__(self) -> str:
        return repr(" ".join(self.text.split())[:80])


@dataclass
class _Table:
    """A `_Table` holds what is needed of the rows so far: their count and sum, and the extremes."""

    heading: _Line
    wording: list[str]  # of the heading and the titles, which iterations have in common
    header: set[str]  # the lines around the heading, which a new page may repeat
    column: int  # counted from 0
    first: _Line
    last: _Line
    section: Section
    count: int = 0
    total: float = 0.0
    picks: dict[str, tuple[float, _Line]] = field(default_factory=dict)
    fault: str | None = None  # it matters only if this table is the one to be read

    @property
    def summary(self) -> tuple[int, float, dict[str, float]]:
        return self.count, self.total, {take: value for take, (value, _) in self.picks.items()}

    def add(self, row: _Line) -> None:
        self.last, cells = row, row.cells or []
        if not self.has_the_shape_of(row):
            return self.refuse(row, f"has other columns than the first row, {self.first}")
        if self.column >= len(cells):
            return self.refuse(row, f"has no column {self.column + 1} of numbers")
        cell, before = cells[self.column], cells[: self.column]
        if (
            not NUMBER.fullmatch(cell)
            or (before and before[-1][-1:] == ",")
            or math.isnan(value := value_of(cell))
        ):
            return self.refuse(row, f"has no plain number in column {self.column + 1}")
        if _RUN_TOGETHER.search(" ".join(before)):
            return self.refuse(row, "has numbers that run into each other")
        self.count, self.total, picks = self.count + 1, self.total + value, self.picks
        picks["last"] = value, row
        if self.count == 1:
            picks |= dict.fromkeys(("first", "min", "max"), (value, row))
        elif value > picks["max"][0]:
            picks["max"] = value, row
        elif value < picks["min"][0]:
            picks["min"] = value, row

    def refuse(self, line: _Line, complaint: str) -> None:
        self.fault = self.fault or f"line {line.number}, {line}, {complaint}"

    def has_the_shape_of(self, row: _Line) -> bool:
        return len(row.cells or ()) == len(self.first.cells or ())

    def counts_on_in(self, line: _Line) -> bool:
        """Return whether a line starts with the number that follows the last row's."""
        last, new = (self.last.cells or [""])[0], (line.cells or _split(line.text) or [""])[0]
        return all(re.fullmatch(r"\d{1,18}", each) for each in (last, new)) and int(new) == int(last) + 1

    def starts_again_in(self, row: _Line, new_page: bool) -> bool:
        """Return whether a row below the repeated heading starts the next iteration's table."""
        first, last, new = (each.cells or [] for each in (self.first, self.last, row))
        size = max(len(list(takewhile(WHOLE.fullmatch, first[: self.column]))), 1)
        if len(first) == 1 or first[:size] == new[:size]:
            return len(first) > 1 or not new_page
        starts = first[0], last[0], new[0]
        if new_page or WHOLE.fullmatch(first[0]) or not all(map(NUMBER.fullmatch, starts)):
            return False
        a, b, c = map(value_of, starts)  # a time or a frequency goes on in one direction
        return not (a < b <= c or a > b >= c)


def from_table(lines: Callable[[], Iterable[str]], name: str, where: TableColumn) -> Reading:
    """Read the output `name` from a table. `lines` gives the text's lines, and may be called twice.

    Raises:
        Missing: if there is no such table.
        Unreadable: if it is in doubt which table is meant or where it ends, or a cell is no plain number.
    """
    for pattern in _patterns(where.heading):
        search = _TableSearch(pattern, where.column)
        for line in _classified(lines()):
            search.read(line)
        if search.tables or search.bare:
            break
    if not search.tables:
        place = f" after {where.heading!r}" if where.heading else ""
        titled = f" with a column {where.column!r}" if isinstance(where.column, str) and search.bare else ""
        seen = f", though line {search.bare.number} is {search.bare}" if search.bare else ""
        raise Missing(f"printed no table of numbers{titled}{place}, for {name}{seen}")
    chosen = _chosen(search, name, where)
    if fault := next((each.fault for each in chosen if each.fault), None):
        raise Unreadable(f"printed a table for {name} in which {fault}")
    return _taken(chosen, search.tables, where)


def _patterns(heading: str | None) -> Iterator[re.Pattern[str] | None]:
    """Yield the heading as plain text, with any spaces between its words, then as a regular expression."""
    if heading is None:
        yield None
        return
    start, end = (
        r"(?<!\w)" if re.match(r"\w", heading) else "",
        r"(?!\w|\.\d)" if re.match(r"\w", heading[-1]) else "",
    )
    yield re.compile(start + r"\s+".join(map(re.escape, heading.split())) + end)
    if not re.fullmatch(r"(?:[\w .]|\([\w ,]*\))+", heading):
        with suppress(re.error):
            yield re.compile(heading)


def _split(text: str) -> list[str]:
    """Split a line at semicolons or bars, at commas if they part all of it, and else at spaces."""
    for mark in ";|,":
        if mark in text:
            cells = [each.strip().strip('"') for each in text.strip().strip("|").rstrip(mark).split(mark)]
            if mark != "," or not any(re.match(r"[-+]?\.?\d\S*\s", each) for each in cells):
                return cells
    return _TOUCHING.sub(_set_apart, text).split()


def _set_apart(sign: re.Match[str]) -> str:
    return f" {sign[0]}"


def _classified(lines: Iterable[str]) -> Iterator[_Line]:
    """Yield the lines, and for each row its cells up to the last number.

    A row starts with a number, or with a name. One line such as `Step 1` is no table of named rows.
    """
    split = ((text, _split(text)) for text in chain(map(plain, lines), [""]))
    named_width = 0
    for number, ((text, cells), (_, below)) in enumerate(pairwise(split), 1):
        if cells and _NUMBER_LIKE.match(cells[0]):
            size = len(cells)
            while not _NUMBER_LIKE.match(cells[size - 1]):  # CalculiX ends some rows with a word
                size -= 1
            is_row = (size > 1 or len(cells) == 1) and not (
                _RULE.fullmatch(text.strip()) or _BANNER.match(text)
            )
            named_width = 0
            yield _Line(number, text, cells[:size] if is_row else None)
        elif _is_named_row(cells) and len(cells) in (named_width, _is_named_row(below) and len(below)):
            named_width = len(cells)
            yield _Line(number, text, cells)
        else:
            yield _Line(number, text)


def _is_named_row(cells: list[str]) -> bool:
    has_name = len(cells) > 1 and not (_NUMBER_LIKE.match(cells[0]) or _TOTAL.match(cells[0]))
    return has_name and all(map(_NUMBER_LIKE.match, cells[1:]))


class _TableSearch:
    """The search finds each table below a heading. The text before a row decides to which that belongs."""

    def __init__(self, pattern: re.Pattern[str] | None, column: int | str) -> None:
        self._pattern, self._column, self.tables = pattern, column, list[_Table]()
        self.bare: _Line | None = None  # the last heading since the last table, with none below it
        self._open: _Table | None = None
        self._heading: _Line | None = None  # since the last row
        self._gap = deque[_Line](maxlen=_CONTEXT)  # the lines since the last row
        self._section = Section()

    def read(self, line: _Line) -> None:
        if not line.cells:
            self._section = self._section.below(line.text)
        is_named = self._pattern and self._pattern.search(line.text)
        if is_named and not all(map(_NUMBER_LIKE.match, line.cells or [""])):
            self._heading = self.bare = line
        elif line.cells:
            if self._gap or not (self._open or self.tables):
                self._open = self._open if self._goes_on(line) else self._new_table(line)
                self._gap.clear()
                self._heading = None
            if self._open:
                self._open.add(line)
                self.bare = None
            return
        elif self._open and not self._gap and _is_broken_row(self._open, line):
            self._open.refuse(line, "seems to be a row, but not one of numbers like the others")
        self._gap.append(line)

    def _goes_on(self, row: _Line) -> bool:
        """Return whether a row belongs to the open table, after blank lines, messages or a page break."""
        if not (table := self._open):
            return False
        if self._section.part != table.section.part:
            return False
        text, spaced = [each for each in self._gap if each.is_text], any(not each.words for each in self._gap)
        if not table.has_the_shape_of(row):
            return not text and table.counts_on_in(row)  # and is then refused
        if all(each.words in table.header for each in text):
            new_page = any("\f" in each.text or _PAGE.search(each.text) for each in self._gap)
            return not (self._heading and table.starts_again_in(row, new_page))
        if not (spaced or self._heading) and table.counts_on_in(row):
            table.refuse(text[0], "stands between two rows, so it is unclear where the table ends")
        return False

    def _new_table(self, row: _Line) -> _Table | None:
        """Return the table that starts with this row, if it is one of those that are sought."""
        text = [each for each in self._gap if each.is_text]
        heading = self._heading if self._pattern else text[-1] if text else _Line(row.number, "")
        if heading is None or (self._pattern and not _leads_to(heading, list(self._gap), row)):
            return None
        above = [each.text for each in text if each.number >= heading.number or not self._pattern]
        column = self._column - 1 if isinstance(self._column, int) else _titled(self._column, above, row)
        if column is None:  # a wide table is printed in parts, each below the same heading
            self.bare = None if self.tables else self.bare
            return None
        wording = [_wording(each) for each in (heading, *text) if each.number >= heading.number]
        section = self._section
        if section.analysis:  # ngspice may run all analyses first, and print their tables afterwards
            section = replace(section, analysis=len(self.tables) + 1)
        table = _Table(heading, wording, {each.words for each in text}, column, row, row, section)
        self.tables.append(table)
        if column < 0:
            table.refuse(row, "has more or fewer numbers than there are titles; give the column's number")
        elif ONE_OR_TWO.fullmatch(row.text.strip()) and not any("," in each for each in above):
            table.refuse(row, "may have a decimal comma; numbers must be written as 1234.5")
        elif text and text[-1] is not heading and text[-1].number == row.number - 1:
            cells = _split(text[-1].text)
            if len(cells) >= len(row.cells or ()) and re.fullmatch(r"[-+]?\d*\.\d\S*", cells[-1]):
                table.refuse(text[-1], "seems to be a row, but not one of numbers like the others")
        return table


def _is_broken_row(table: _Table, line: _Line) -> bool:
    """Return whether the text right below a row may be a row too, as `3 diverged` is."""
    if _NUMBER_LIKE.match((table.first.cells or [""])[0]):
        return table.counts_on_in(line)
    if (
        not line.is_text
        or line.words in table.header
        or _TOTAL.match(line.text)
        or re.search("[=:]", line.text)
    ):
        return False
    cells = _split(line.text)
    return len(cells) == len(table.first.cells or ()) or any(map(_NUMBER_LIKE.match, cells[1:]))


def _leads_to(heading: _Line, gap: list[_Line], row: _Line) -> bool:
    """Return whether only a header stands between a heading and a row, and not another table's heading."""
    between = [each for each in gap if each.number > heading.number and each.is_text]
    if heading not in gap or len(between) > MAX_HEADER_LINES:
        return False
    if any(CALCULIX_HEADING.fullmatch(each.text) for each in between):
        return False
    return not between or any(
        re.search(r"\S(?:\t| {2})\s*\S", each.text) or len(titles) == len(row.cells or ())
        for each in between
        for titles in _titles(each.text)
    )


def _titles(text: str) -> list[list[str]]:
    """Return the ways in which a line may be split into the titles of columns."""
    texts = text.strip().lstrip("#%"), _UNIT.sub("", text.strip().lstrip("#%"))
    return [
        way
        for each in texts
        for way in (_split(each), each.split(), re.split(r"\s*\t\s*| {2,}", each.strip()))
    ]


def _titled(title: str, header: list[str], row: _Line) -> int | None:
    """Return the index of the column with this title, -1 if titles and cells do not pair up, or else None."""
    width, found = len(row.cells or ()), None
    for text in reversed(header):
        ways = _titles(text)
        if CALCULIX_HEADING.fullmatch(text) and (inner := re.search(r"\((.*,.*)\)", text)):
            names = [each.strip() for each in inner[1].split(",")]
            ways = [names, ["node", *names]]
        for titles in (each for each in ways if title in each):
            if len(titles) == width and titles.count(title) == 1:
                return titles.index(title)
            found = -1
    return found


def _chosen(search: _TableSearch, name: str, where: TableColumn) -> list[_Table]:
    """Return the tables to read. By default that is the last, since solvers print their iterations first."""
    tables, which = search.tables, where.table
    if isinstance(which, int):
        if which > len(tables):
            raise Unreadable(f"printed only {len(tables)} of the {which} tables that {name} needs")
        return [tables[which - 1]]
    if which != "first" and search.bare and _wording(search.bare) == tables[-1].wording[0]:
        raise Unreadable(f"printed no table for {name} below its last heading, {search.bare}")
    for other in tables[:-1] if which is None else ():
        if other.wording != tables[-1].wording:
            raise Unreadable(
                f"printed different tables that may give {name}, at the lines {other.first.number} and "
                f"{tables[-1].first.number}, below {other.heading} and {tables[-1].heading}; give more of "
                "the heading as `after`, or say which with `table`: its number, or all"
            )
    if which is None:
        rivals = rivals_of_the_last(
            [each.section for each in tables], [each.heading.words for each in tables]
        )
        if any(tables[index].summary != tables[-1].summary for index in rivals):
            raise _several(tables, name, where)
    chosen = {"all": tables, "first": tables[:1]}.get(which or "last", tables[-1:])
    if any(each.section.is_mode_shape for each in chosen) and not all(
        each.section.is_mode_shape for each in tables
    ):
        raise _several(tables, name, where)
    return chosen


def _several(tables: list[_Table], name: str, where: TableColumn) -> Unreadable:
    """Return the error that lists the tables of several steps, modes, cases or analyses."""
    entries = []
    for number, table in enumerate(tables, 1):
        value = f"{_taken([table], [table], where).value:g}" if table.count else "no number"
        where_it_is = str(table.section) or table.heading
        entries.append(f"table {number} at line {table.first.number} ({where_it_is}) gives {value}")
    has_modes = any(each.section.is_mode_shape for each in tables)
    return Unreadable(
        f"printed {len(tables)} tables for {name} that may not be iterations of one: {listed(entries)}; "
        f"say which with `table`: its number{'' if has_modes else ', last or all'}"
    )


def _wording(line: _Line) -> str:
    """Return a line without the numbers that may count iterations. One in a name, as in E2 or v(2), stays."""
    return " ".join(re.sub(r"(?<![\w(.])[-+]?\d[-+.:\dEe]*", "", line.words).split())


def _taken(chosen: list[_Table], tables: list[_Table], where: TableColumn) -> Reading:
    count, total = sum(each.count for each in chosen), sum(each.total for each in chosen)
    low = min((each.picks["min"] for each in chosen), key=lambda pick: pick[0])
    high = max((each.picks["max"] for each in chosen), key=lambda pick: pick[0])
    largest = max(low, high, key=lambda pick: abs(pick[0]))
    value, row = {
        **{"min": low, "max": high, "absmax": (abs(largest[0]), largest[1])},
        **{"first": chosen[0].picks["first"], "last": chosen[-1].picks["last"]},
        **{"sum": (total, chosen[0].first), "mean": (total / count, chosen[0].first)},
    }[where.take]
    how = f"{where.take} of column {chosen[0].column + 1} in {count:,} row{'s' * (count > 1)}"
    how += f", lines {chosen[0].first.number} to {chosen[-1].last.number}" if count > 1 else ""
    if len(tables) > 1:
        position = next(k for k, each in enumerate(tables, 1) if each is chosen[0])
        how += (
            f", of all {len(tables)} tables" if len(chosen) > 1 else f", of table {position} of {len(tables)}"
        )
    return Reading(value, row.number, row.text, how)
