"""The key `cases` of a program: the corners or load cases at which each point is run."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from vmch.errors import InputError, suggest
from vmch.evaluation.programs.template import Value
from vmch.problem_files.document import under
from vmch.problem_files.expression import Column, Scope
from vmch.problem_files.formulas import BUILT_IN
from vmch.problem_files.sections.variables import fixed_value
from vmch.problem_files.spelling import NAME, key_of, normal, tokens
from vmch.problem_files.tables.sheets import Sheet

MAX_CASES = 10_000
_CODE = re.compile(r"0\d+|\d+[-/]\d+[-/]\d+")  # such as 007 or a date, which are no numbers to compute
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"[-+\d./]*[^\W\d][-+\w./]*")
_WITH_MULTIPLIER = re.compile(rf"{_PLAIN.pattern}(?:(?i:[fpnuµmkgt])[A-Za-z]{{0,5}})?")  # as SPICE reads it


class Cases:
    """`Cases` are the rows of a table, whose columns are known by their bare names too."""

    def __init__(self, given: Any, scope: Scope) -> None:
        """`scope` has the tables, and the constants that a case's values may use."""
        if not given:
            raise InputError("there are none; write them as in `{hot: {T: 125}}`, or give a table's name")
        self.is_table = isinstance(given, str)
        self.table = normal(given) if self.is_table else "cases"  # its name in formulas
        self.sheet = _named_table(given, scope) if self.is_table else _inline(given, scope)
        if len(self.sheet.rows) > MAX_CASES:
            raise InputError(f"there are more than the limit of {MAX_CASES:,}")
        names = {title: _name_of(title) for title in self.sheet.header[0 if self.is_table else 1 :]}
        # Each column's title, by its name. Two of one name are refused once that is used.
        self.titles = {
            name: title if list(names.values()).count(name) == 1 else name
            for title, name in names.items()
            if NAME.fullmatch(name)
        }

    def column(self, name: str) -> Column | None:
        """Return the column that a name means, if any. A table's columns may be in any letter case."""
        table, dot, name = name.rpartition(".")
        if dot and table != self.table:
            return None
        similar = [title for own, title in self.titles.items() if key_of(own) == key_of(name)]
        title = self.titles.get(name) or (name if self.is_table and len(similar) > 1 else None)
        title = title or (similar[0] if self.is_table and similar else None)
        return Column(self.sheet, title) if title else None

    def values(self, names: Collection[str]) -> dict[str, dict[str, Value]]:
        """Return each case's values for those of the placeholders that are its own. `case` is its name."""
        found: dict[str, dict[str, Value]] = {case: {} for case in self.sheet.names}
        for name in names:
            if (column := self.column(name)) or name == "case":
                values = _for_a_program(column) if column else self.sheet.names
                for own, value in zip(found.values(), values, strict=True):
                    own[name] = value
        return found


def as_given(value: float) -> float | int:
    """Return a fixed number as a program gets it: a whole one without a decimal point."""
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _name_of(title: str) -> str:
    """Return a column's title without its unit in brackets, and with _ for spaces."""
    title = normal(title)
    return title if NAME.fullmatch(title) else re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", title)).strip("_")


def _named_table(name: str, scope: Scope) -> Sheet:
    if isinstance(sheet := scope.get(normal(name)), Sheet):
        return sheet.named()
    tables = [key for key, each in scope.items() if isinstance(each, Sheet)]
    hint = suggest(name, tables) or "; list its file under `tables`, and give its name here"
    raise InputError(f"{name!r} is not among the tables{hint}")


def _inline(given: dict[str, dict[str, str]] | list[str], scope: Scope) -> Sheet:
    """Return the table of cases that are written out. A list of names will do for cases without values."""
    cases: dict[str, dict[str, Any]] = {}
    for case in given:
        with under(case, subject=f"case {case!r}"):
            name = " ".join(case.split())
            if not name or name in cases:
                raise InputError("each case needs a name of its own")
            cases[name] = {}
            for key, text in given[case].items() if isinstance(given, dict) else ():
                with under(key):
                    if not NAME.fullmatch(normal(key)):
                        raise InputError("a name is letters, digits and _, and does not start with a digit")
                    cases[name][normal(key)] = _computed(text, scope)
    keys = {key: case for case, values in cases.items() for key in values}
    for case, values in cases.items():
        for key in (key for key in keys if key not in values):
            raise InputError(f"case {case!r} has no value for {key}, as {keys[key]!r} has")
    rows = [(k, [case, *(values[key] for key in keys)]) for k, (case, values) in enumerate(cases.items(), 1)]
    return Sheet("the cases", ["", *keys], rows)


def _computed(text: str, scope: Scope) -> float | str:
    """Return the value of a number or of a formula of constants, and any other text as it is."""
    if not text:
        raise InputError("it has no value; write a space after each colon")
    if _CODE.fullmatch(text) or (text in BUILT_IN and scope[text] is BUILT_IN[text]):
        return text
    try:
        value = fixed_value(text, scope).item()
        return value if _PLAIN.fullmatch(text) else float(f"{value:.15g}")  # 1.1 * 1.8 is 1.98
    except InputError:
        if {"*", "^", "**"} & set(tokens(text)) or re.fullmatch(r"[-+\d.,' ]*[,' ][\d.]+", text):
            raise  # it is meant to be a number
        return text


def _for_a_program(column: Column) -> list[Value]:
    """Return a column's numbers, or else its texts. Those may be such as 10p, which a formula refuses."""
    sheet = column.sheet
    if sheet.header.count(column.title) == 1:
        cells = [row[sheet.header.index(column.title)] for _, row in sheet.rows]
        if _go_as_typed(cells):
            return [as_given(each) if isinstance(each, float) else each for each in cells]
    values = sheet.column(column.title)  # which refuses an empty cell, or a word among numbers
    return list(map(as_given, values.tolist())) if isinstance(values, np.ndarray) else list(values)


def _go_as_typed(cells: list[Any]) -> bool:
    """Return whether cells are codes, names that may start with a digit, or numbers with multipliers."""
    texts = [each for each in cells if isinstance(each, str)]
    others = [each for each in texts if not _PLAIN.fullmatch(each)]
    if "" in texts or not all(isinstance(each, str | float) for each in cells):
        return False
    return (
        any(map(_CODE.fullmatch, texts))
        or (len(others) == len(cells) and all(map(_WORD.fullmatch, others)))
        or (bool(others) and all(map(_WITH_MULTIPLIER.fullmatch, others)))
    )
