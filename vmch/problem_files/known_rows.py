"""The rows of a table of results become a problem's points and outputs here."""

import math
from collections.abc import Sequence
from typing import Any

from vmch.problem import Problem
from vmch.problem_files.choices import position_in
from vmch.problem_files.known_tables import FAILED, SKIPPED, ResultTable
from vmch.problem_files.spelling import key_of
from vmch.problem_files.workbooks import Row
from vmch.text import shortened

_YES = ("true", "1", "1_0", "yes", "y", "x")


class Unusable(Exception):
    """A row cannot be used. The message follows the row's number, as in "row 7 lacks mass"."""


def point_in(table: ResultTable, row: Row, problem: Problem) -> list[float]:
    """Return a row's point. A category becomes its position."""
    number, cells = row
    if number in table.summaries:
        raise Unusable("sums up other rows")
    if table.strict and any(cell != "" for cell in cells[len(table.titles) :]):
        raise Unusable("has more cells than the header, as if a number had a comma in it")
    point = []
    for j, name in enumerate(problem.variables):
        if j in problem.categories and (cell := table.cell(cells, name)) != "":
            value: float | None = position_in(cell, [str(each) for each in problem.categories[j]])
        else:
            value = table.number(cells, name)
        if value is None:
            raise Unusable(table.complaint(cells, name))
        point.append(value)
    return point


def numbers_in(
    table: ResultTable, cells: list[Any], needed: Sequence[str], more: Sequence[str]
) -> dict[str, float]:
    """Return a row's numbers by name: all that are needed, and those of the others that it has."""
    if (status := table.cell(cells, "status")) != "" and "status" not in (*needed, *more):
        word = key_of(str(status))
        if word in SKIPPED or word in table.doubtful_statuses:
            raise Unusable(f"has the status {shortened(str(status), 30)!r}, not 'ok'")
    found = {name: table.number(cells, name) for name in (*needed, *more)}
    for name in needed:
        if found[name] is None:
            raise Unusable(table.complaint(cells, name))
    return {name: value for name, value in found.items() if value is not None}


def says(table: ResultTable, cells: list[Any], outputs: Sequence[str], words: Sequence[str]) -> bool:
    """Return whether a row has one of these words in place of an output, or as its status."""
    texts = (table.cell(cells, name) for name in (*outputs, "status"))
    return any(isinstance(text, str) and text[:1].isalpha() and key_of(text) in words for text in texts)


def has_failed(table: ResultTable, cells: list[Any], outputs: Sequence[str]) -> bool:
    flag = "" if "failed" in outputs else table.cell(cells, "failed")
    return says(table, cells, outputs, FAILED) or (flag != "" and key_of(str(flag)) in _YES)


def require_same_constants(table: ResultTable, cells: list[Any], constants: dict[str, float]) -> None:
    """Refuse a row that was made with another value of a constant that the model gets."""
    for name, value in constants.items():
        if (own := table.number(cells, name)) is not None and not math.isclose(own, value, rel_tol=1e-9):
            raise Unusable(f"has another {name} than the problem's {value:g}")
