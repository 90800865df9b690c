"""Rows of totals or means are told from rows of data here: by their numbers, their place and their label."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.io.numerals import read_number
from vmch.problem_files.spelling import key_of
from vmch.problem_files.tables.table import AmbiguousNumber, Table, digits_of

# These labels serve where a row's numbers are too few or too round to show what it is.
_WORDS = """
    total totals grand_total subtotal sum average mean
    summe gesamt gesamtsumme insgesamt ergebnis gesamtergebnis mittelwert durchschnitt
    somme moyenne total_général totale somma suma soma promedio totaal gemiddelde summa totalt
    razem celkem yhteensä toplam итого всего среднее 合计 总计 合計 平均 합계
"""
TOTALS = frozenset(_WORDS.split())
STATISTICS = TOTALS | {"avg", "median", "min", "max", "minimum", "maximum", "std", "stdev"}

# Evidence is counted in digits: 3 stands for a coincidence of one in a thousand.
CERTAIN = 3.0
_FOR_A_LABEL = 3.0
_FOR_A_GAP = 2.5
_FOR_A_LONG_SUM = 1.5
_FOR_A_MISMATCH = -2.0
_LAST_ROWS = 4  # that are examined without a label
_MAX_LABELLED = 100
_MAX_MISMATCHES = 2


def summing_rows(table: Table, columns: Iterable[int], labels: Collection[int]) -> set[int]:
    """Return the numbers of the rows that hold the sums, means or standard deviations of other rows.

    `columns` may hold numbers, and `labels` may hold a row's label. Chance makes such numbers too, as in
    1, 2, 3, and so does design, as in a centre point. So a row counts only with enough evidence.
    """
    count = len(table.rows)
    numbers = _Numbers(table, list(columns))
    prior = _odd_labels(table, labels)
    is_data = np.ones(count, bool)
    candidates = {*sorted(prior)[-_MAX_LABELLED:], *range(max(count - _LAST_ROWS, 0), count), 0}
    place = np.arange(count)
    block = 0  # where the rows since the last total begin
    for row in sorted(candidates) if count > 2 else ():
        # A total lies below its rows or at the top, and a subtotal below its block.
        groups = [is_data & (place < row), is_data & (place < row) & (place >= block)] if row else [place > 0]
        if any(prior.get(row, 0.0) + numbers.evidence(row, group) >= CERTAIN for group in groups):
            is_data[row] = False
            block = row
    return {table.rows[row][0] for row in np.flatnonzero(~is_data)}


def is_word(cell: Any) -> bool:
    """Return whether a cell is text without digits, unlike a row's number such as 7 or 7b."""
    return isinstance(cell, str) and cell != "" and not any(map(str.isdigit, cell))


def _odd_labels(table: Table, labels: Collection[int]) -> dict[int, float]:
    """Return the evidence of rows that stand out: by a word among numbers, a word for totals, or a gap."""
    found: dict[int, float] = {}
    for k in labels:
        cells = table.cells(k)
        counts = Counter(cells)
        words = {cell for cell in counts if is_word(cell)}
        is_numbered = 2 * (sum(counts[word] for word in words) + counts[""]) < len(cells)
        phrases = words | {cell for cell in counts if isinstance(cell, str) and " " in cell}  # "Mean of 4"
        odd = {phrase for phrase in phrases if TOTALS & {*key_of(phrase).split("_")}}
        odd |= words if is_numbered else set()
        if k == 0 and 2 * counts[""] < len(cells):
            found |= {row: _FOR_A_GAP for row, cell in enumerate(cells) if cell == ""}
        found |= {row: _FOR_A_LABEL for row, cell in enumerate(cells) if cell in odd}
    return found


class _Numbers:
    """A table's columns as numbers. Each is read only when needed, since the first few mostly decide."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self._table = table
        self._columns = columns
        self._read: dict[int, FloatArray] = {}

    def evidence(self, row: int, others: BoolArray) -> float:
        """Return the evidence that a row's numbers sum up these others."""
        cells, matches, mismatches = self._table.rows[row][1], [], 0
        for k in self._columns:
            if k >= len(cells) or not _is_number(cells[k]):
                continue
            column = self._column(k)
            values = column[others & np.isfinite(column)]
            if len(values) < 2 or not math.isfinite(column[row]):
                continue
            if (digits := _agreement(column[row].item(), values)) is not None:
                matches.append(digits)
            elif (mismatches := mismatches + 1) > _MAX_MISMATCHES:
                return -math.inf
        return sum(matches) + mismatches * _FOR_A_MISMATCH if matches else -math.inf

    def _column(self, k: int) -> FloatArray:
        if k not in self._read:
            try:
                self._read[k] = np.array(self._table.numbers(k), float)
            except AmbiguousNumber:  # which is refused if the column is used
                self._read[k] = np.full(len(self._table.rows), np.nan)
        return self._read[k]


def _is_number(cell: Any) -> bool:
    return read_number(digits_of(cell), None) is not None if isinstance(cell, str) else True


@np.errstate(over="ignore", invalid="ignore")
def _agreement(value: float, others: FloatArray) -> float | None:
    """Return to how many digits a value is the others' sum, mean or deviation, or None if it is none."""
    last_place = _last_place(value)
    rounding = 0.501 * min(last_place, 1.0) + 1e-11 * abs(value)
    low, high, mean = others.min(), others.max(), others.mean()
    # A sum has the decimals of its terms, whose own rounding adds up. A large one may be shown with fewer.
    finest = min(map(_last_place, [value, *others[:20].tolist()]))
    slack = 0.5 * finest * len(others) ** 0.5 * (finest < 1) + 1e-11 * abs(value)
    slack = max(slack, rounding) if abs(value) > 100 * rounding else slack
    if np.count_nonzero(others) > 1 and value and abs(others.sum() - value) <= slack:
        is_a_series = len(others) == 2 and math.isclose(high, 2 * low)  # as 125, 250, 375
        digits = 0.0 if is_a_series else math.log10(abs(value) / max(last_place, 2 * slack))
        # Numbers of both signs may sum to a value like any other.
        is_beyond = len(others) > 2 and not low <= value <= high
        return digits + _FOR_A_LONG_SUM * is_beyond
    if abs(mean - value) <= rounding:
        is_the_centre = abs((low + high) / 2 - value) <= rounding
        return 0.0 if is_the_centre or low == high else max(math.log10((high - low) / (2 * rounding)), 0.0)
    if value and abs(others.std(ddof=1) - value) <= rounding:
        return math.log10(value / (2 * rounding))
    return None


def _last_place(value: float) -> float:
    """Return the place of a number's last digit other than 0, as 0.1 for 2.50."""
    return 10.0 ** int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent)
