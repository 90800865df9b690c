"""A table of results is read here, from a CSV file, a workbook or a DataFrame. Columns are found by name.

People keep such tables for themselves, so they may have titles, units, remarks and totals. A row that cannot
be read is reported, and the others are used.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from vmch.errors import InputError, suggest
from vmch.numerals import read_number
from vmch.problem_files.decimal_marks import DecimalMarks
from vmch.problem_files.delimited import read_csv
from vmch.problem_files.spelling import key_of, normal
from vmch.problem_files.totals import STATISTICS, summing_rows
from vmch.problem_files.workbooks import Percentage, Row, Uncomputed, read_worksheets
from vmch.text import listed, shortened

HEADER_WITHIN = 50  # rows, below which no header is sought
NUMBER = "experiment"  # the title of the column that numbers a laboratory's rows
STATUS = ("failed", "status")  # columns that may say so of a whole row
FAILED = ("failed", "fail", "failure", "error", "crashed", "crash")  # in place of an output's number
SKIPPED = ("skipped", "skip", "cancelled", "canceled")
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[((?:[^\[\]]|\[[^\[\]]*\])*)\]|(?: /|, | in ) ?(\S+))")
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    normal,
    lambda name: normal(name).replace(" ", "_"),
    key_of,
    lambda name: key_of(name).replace("_", ""),
)
_FINE = ("", "ok", "done", "success", "good", "valid", "complete", "completed", "converged", "pass", "passed")


@dataclass(frozen=True)
class ResultTable:
    """This is a table's rows below its header, with the columns that were asked for.

    Attributes:
        source: names the file, and the sheet if the workbook has several.
        columns: for each name that was found, its place in a row.
        titles: of all columns.
        header_row: their row's number.
        strict: whether a cell beyond the header shows that a comma has shifted the others, as in a CSV file.
        marks: reads the numbers.
        units: for each name that was found, the unit that the table states, or "".
        percentages: the names whose unit is per cent.
        remarks: the numbers of the rows that are no part of the table, such as a title or a comment.
        notes: on columns that may not be the ones meant.
    """

    source: str
    rows: list[Row]
    columns: dict[str, int]
    titles: list[str]
    header_row: int
    marks: DecimalMarks
    units: Mapping[str, str]
    percentages: Collection[str] = ()
    remarks: Sequence[int] = ()
    notes: Sequence[str] = ()
    strict: bool = False

    @property
    def others(self) -> list[str]:
        """Return the titles of the columns that were not asked for."""
        return [title for k, title in enumerate(self.titles) if title and k not in self.columns.values()]

    def cell(self, cells: list[Any], name: str) -> Any:
        """Return a row's cell in a column, or "" if it has none."""
        k = self.columns.get(name, len(cells))
        return cells[k] if k < len(cells) else ""

    def number(self, cells: list[Any], name: str) -> float | None:
        """Return a row's number in a column, or None if the cell holds no finite one."""
        cell = self.cell(cells, name)
        if _is_percentage(cell) and name not in self.percentages:
            if name in self._partly_in_per_cent:
                advice = "add [%] to its title if all are"
                raise InputError(f"{self.source}: only some cells of {name} are in per cent; {advice}")
            return None
        if isinstance(cell, Percentage):
            return float(f"{100 * cell:.15g}")
        value = None if cell == "" else self.marks.number(cell, self.columns[name])
        return value if value is not None and math.isfinite(value) else None

    @cached_property
    def _partly_in_per_cent(self) -> set[str]:
        """Return the columns of a workbook that have both percentages and plain numbers."""
        found = set()
        for name in self.columns:
            kinds = {type(self.cell(cells, name)) for _, cells in self.rows}
            if Percentage in kinds and kinds & {int, float}:
                found.add(name)
        return found

    def complaint(self, cells: list[Any], name: str) -> str:
        """Say why a cell has no number, in words that can follow "row 7"."""
        if isinstance(cell := self.cell(cells, name), Uncomputed):
            return f"has a formula as {name} that no spreadsheet program has computed"
        if _is_percentage(cell) and name not in self.percentages:
            shown = f"{100 * cell:g}%" if isinstance(cell, Percentage) else shortened(cell, 30)
            return f"has {shown!r} as {name}, whose unit is not % (add [%] to its title, or drop the sign)"
        return f"lacks {name}" if cell == "" else f"has {shortened(str(cell), 30)!r} as {name}"

    @cached_property
    def summaries(self) -> set[int]:
        """Return the rows that hold totals or means, by their numbers or by a word that stands once."""
        values = {k for name, k in self.columns.items() if name not in (NUMBER, *STATUS)}
        labels = {0, 1, 2, *self.columns.values()} - values
        found = summing_rows(self.marks, values, labels)
        for k in labels:
            texts = {n: cells[k] for n, cells in self.rows if len(cells) > k and isinstance(cells[k], str)}
            counts = Counter(texts.values())
            words = {n: key_of(text) for n, text in texts.items() if counts[text] == 1 and text[:1].isalpha()}
            own = {n: word for n, word in words.items() if word in STATISTICS}
            found |= set() if [*own.values()] == ["max"] else set(own)  # which alone may be a name
        return found

    @cached_property
    def doubtful_statuses(self) -> set[str]:
        """Return the words in the column `status` that set some rows with results apart from others."""
        results = [name for name in self.columns if name not in (*STATUS, NUMBER)]
        counts = [sum(self.cell(cells, name) != "" for name in results) for _, cells in self.rows]
        most = max(counts, default=0)
        complete = (cells for (_, cells), count in zip(self.rows, counts, strict=True) if count == most)
        words = {key_of(str(self.cell(cells, "status"))) for cells in complete} - {*FAILED, *SKIPPED}
        return words - set(_FINE) if len(words) > 1 else set()


def _is_percentage(cell: Any) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.endswith("%"))


@dataclass
class LeftOut:
    """This collects the rows of one table that are not used, by the reason."""

    rows: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, numbers: Iterable[int]) -> None:
        for number in numbers:
            self.rows.setdefault(reason, []).append(number)

    def __len__(self) -> int:
        return sum(map(len, self.rows.values()))

    def __str__(self) -> str:
        parts = [
            f"row {rows[0]} {reason}"
            if len(rows) == 1
            else f"each of rows {listed([*map(str, rows)], limit=6)} {reason}"
            for reason, rows in sorted(self.rows.items(), key=lambda each: each[1][0])
        ]
        return listed(parts, "; ", 10) + " reasons" * (len(parts) > 10)


def read_results(
    file: Path, required: Sequence[str], optional: Sequence[str], units: Mapping[str, str]
) -> tuple[list[ResultTable], list[str]]:
    """Return the tables in a file that have the required columns, and notes on how it was read."""
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    if file.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{file}: save it as .xlsx or .csv")
    separator = ""
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        sheets = dict(read_worksheets(file))
    else:
        rows, separator = read_csv(file)
        sheets = {"": rows}
    tables, errors = [], {}
    for title, rows in sheets.items():
        source = f"{file.name}, sheet {title}" if len(sheets) > 1 else file.name
        try:
            table = as_table(source, rows, required, optional, units, separator)
            tables.append(replace(table, strict=not title))
        except MissingColumns as error:
            errors[title] = error
    if not tables:
        raise min(errors.values(), key=lambda each: each.count, default=InputError(f"{file}: is empty"))
    skipped = (
        [f"Not read from {file.name}, for lack of the columns: {listed(list(errors))}."] if errors else []
    )
    return tables, [*skipped, *(note for table in tables for note in table.notes)]


def frame_rows(frame: Any) -> list[Row]:
    """Return a DataFrame as a header and rows, which are numbered from 1. A named index is a column too."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    plain = ([c.item() if hasattr(c, "item") else c for c in row] for row in cells)
    return [(0, [*map(str, frame.columns)]), *enumerate(plain, 1)]


class MissingColumns(InputError):
    """A table lacks `count` of the columns that are needed."""

    def __init__(self, message: str, count: int) -> None:
        super().__init__(message)
        self.count = count


def as_table(
    source: str,
    given: list[Row],
    required: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
    separator: str = ",",
) -> ResultTable:
    """Find the header among the first rows, and return what lies below it."""
    rows = [(n, [" ".join(c.split()) if isinstance(c, str) else c for c in cells]) for n, cells in given]
    rows = [(n, cells) for n, cells in rows if any(cell != "" for cell in cells)]
    if not rows:
        raise MissingColumns(f"{source}: is empty", len(required) + 1)
    at, most = 0, -1
    for k, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        if most < len(required) and (matched := len(_columns(_titles(cells), required))) > most:
            at, most = k, matched
    header_row, titles = rows[at][0], _titles(rows[at][1])
    remarks, rows = [n for n, _ in rows[:at]], rows[at + 1 :]
    found = _columns(titles, [*required, *optional])
    if missing := [name for name in required if name not in found]:
        hint = suggest(missing[0], [title for k, title in enumerate(titles) if [k] not in found.values()])
        has = shortened(", ".join(filter(None, titles)), 200)
        raise MissingColumns(
            f"{source} has no column for {listed(missing)}{hint}; it has {has}", len(missing)
        )
    for name, places in found.items():
        if len(places) > 1 and name in required:
            both = " and ".join(repr(titles[k]) for k in places[:2])
            raise InputError(f"{source}: two columns could be {name}, {both}; rename one")
    columns = {name: places[0] for name, places in found.items() if len(places) == 1}
    stated = {name: _unit(titles[k], name) for name, k in columns.items()}
    if len(rows) > 1 and _holds_units(rows[0][1], [columns[name] for name in required]):
        number, below = rows.pop(0)
        remarks.append(number)
        stated |= {name: below[k].strip("()[]") for name, k in columns.items() if below[k : k + 1] > [""]}
    for name, unit in stated.items():
        if unit not in ("", "-", "–") and name in units and plain_unit(unit) != plain_unit(units[name]):
            raise InputError(f"{source}: {name} is in {unit} there, and in {units[name]} in the problem")
    percentages = [name for name in columns if "%" in (stated[name], units.get(name))]
    # A long word in brackets may be no unit, as in "yield (predicted)".
    doubtful = [name for name, unit in stated.items() if name not in units and re.search(r"[^\W\d]{5}", unit)]
    notes = [f"In {source}, {name} is read from the column {titles[columns[name]]!r}." for name in doubtful]
    body = [(n, cells) for n, cells in rows if not _is_heading_or_comment(cells, titles)]
    remarks += sorted({n for n, _ in rows} - {n for n, _ in body})
    marks = DecimalMarks(source, titles, body, separator)
    return ResultTable(source, body, columns, titles, header_row, marks, stated, percentages, remarks, notes)


def _titles(cells: list[Any]) -> list[str]:
    """Return a row as titles, without the # of a comment or the apostrophe that guards a formula."""
    texts = (" ".join(str(cell).split()) for cell in cells)
    return [re.sub(r"^#\s*(?=\S)|^'(?=[=+\-@])", "", text) for text in texts]


def _columns(titles: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Match names as written, then whatever their case and punctuation, and then without a title's unit."""
    found, taken = dict[str, list[int]](), set[int]()
    bare = [match[1] if (match := _UNIT.fullmatch(title)) else title for title in titles]
    for forms in (titles, bare):
        for spelling in _SPELLINGS:
            places: dict[str, list[int]] = {}
            for k, form in enumerate(forms):
                places.setdefault(spelling(form), []).extend([k] * (k not in taken))
            keys = Counter(spelling(name) for name in names if name not in found)
            for name in [name for name in names if name not in found]:
                # Of two names that differ only in case, neither may guess.
                if (own := places.get(key := spelling(name))) and key and keys[key] == 1:
                    found[name] = own
                    taken.update(own)
    return found


def _unit(title: str, name: str) -> str:
    match = _UNIT.fullmatch(title)
    if not match:
        return ""
    # The brackets may be part of the name, as in gain[hot]. A unit such as ° or € leaves no trace in a key.
    is_the_name = key_of(title) == key_of(name) != key_of(match[1]) and "%" not in title
    return "" if is_the_name else next(filter(None, match.groups()[1:]), "").strip()


def plain_unit(unit: str) -> str:
    return re.sub(r"[\s°^()*·]|deg(?:rees?)?", "", normal(unit)).replace("μ", "u")


def _holds_units(cells: list[Any], places: list[int]) -> bool:
    """Return whether a row below the header has short texts without numbers, where numbers belong."""
    own = [cells[k] for k in places if k < len(cells) and cells[k] != ""]
    is_unit = (isinstance(c, str) and len(c) < 13 and read_number(c, None) is None for c in own)
    plain = (isinstance(c, str) and key_of(c) not in (*FAILED, *SKIPPED) for c in cells)
    return len(own) > 1 and all(is_unit) and all(plain) and read_number(cells[0], None) is None


def _is_heading_or_comment(cells: list[Any], titles: list[str]) -> bool:
    """Return whether a row repeats the header, as where two files were joined, or is a comment."""
    if not isinstance(cells[0], str):
        return False
    is_comment = cells[0].startswith("#") and all(cell == "" for cell in cells[1:])
    return is_comment or (cells[0] == titles[0] and _titles(cells) == titles)
