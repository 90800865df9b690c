"""Formulas are parsed against a list of operations, and never run as Python."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from vmch.errors import InputError, suggest
from vmch.problem_files import operations
from vmch.problem_files.expression import NUMBER, Column, Formula, Kind, Scope, rows_of
from vmch.problem_files.operations import CONDITIONS, LOGIC, TESTS, TOTALS, Operation
from vmch.problem_files.spelling import NAME, key_of, position_of, tokens
from vmch.problem_files.tables.sheets import Sheet

MAX_LENGTH = 50_000  # characters in a formula
MAX_DEPTH = 100  # levels of brackets, signs and powers

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log2", "log10", "abs", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")},
    **{
        prefix + name: getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "tan2")
        for prefix in ("a", "arc")
    },
    **{"ln": np.log, "min": np.minimum, "max": np.maximum},
}
INTERPOLATE = ("interp", "interpolate")
CALLS = (*FUNCTIONS, *CONDITIONS, "sum", "mean", "prod", *INTERPOLATE)
BUILT_IN = {"pi": math.pi, "π": math.pi, "e": math.e}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARISONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "=": "=", "==": "="}


def parse(text: str, scope: Scope, *, conditions: bool = False) -> Formula:
    """Parse one expression. With `conditions`, a comparison counts as 1 or 0 outside brackets too."""
    sides, signs = parse_comparison(text, scope, conditions)
    if signs:
        raise InputError("a comparison belongs under constraints")
    return sides[0]


def parse_comparison(text: str, scope: Scope, conditions: bool = False) -> tuple[list[Formula], list[str]]:
    """Return the sides of `a <= b <= c`, and the signs between them: "<=", ">=" or "="."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(tokens(text), scope)
    try:
        sides, signs = [parser.formula(conditions)], []
        if sides[0].kind.labels is not None and not conditions and parser.next in TESTS:
            parser = _Parser(parser.tokens[:-1], scope)  # of names, only a condition can be said
            sides, signs = [parser.formula(True), Formula((1.0,))], [">="]
        while parser.next in _COMPARISONS:
            signs.append(_COMPARISONS[parser.take()])
            sides.append(parser.formula(False))
    except RecursionError:  # the caller's own stack was deep
        raise InputError("it is nested too deeply") from None
    parser.expect("")
    if not conditions and any(side.kind.labels is not None for side in sides):
        raise InputError(_NO_NUMBER)
    return sides, signs


_NO_NUMBER = "a name is no number; compare it with == or !=, or take a column of its row, as in alloy.density"


def _cells(sheet: Sheet, title: str) -> tuple[np.ndarray, list[str] | None]:
    """Return a column's numbers, or for texts their indices and the labels."""
    if isinstance(values := sheet.column(title), np.ndarray):
        return values, None
    labels, positions = np.unique(values, return_inverse=True)
    return positions.astype(float), labels.tolist()


class _Parser:
    """The parser works by recursive descent, and folds constants at once, in floating point."""

    def __init__(self, tokens: list[str], scope: Scope) -> None:
        self.tokens, self.scope, self.position, self.depth = [*tokens, ""], scope, 0, 0
        self.steps: list[Any] = []
        self.kinds: list[Kind] = []  # of the values on the stack
        self.extremes: list[tuple[str, Formula]] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def take(self) -> str:
        if not self.next:
            raise self._unexpected()
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self._unexpected()
        self.position += bool(token)

    def formula(self, conditions: bool) -> Formula:
        self.steps, self.extremes = [], []
        self._condition() if conditions else self._sum()
        return Formula(tuple(self.steps), self.kinds.pop(), tuple(self.extremes))

    def _condition(self) -> None:
        """Parse comparisons joined by `and` and `or`, of which `and` binds more tightly."""
        waiting: list[str] = []
        while True:
            self._sum()
            if self.next in TESTS:
                self._compare(self.take())
            while waiting and (self.next != "and" or waiting[-1] == "and"):
                self._apply(LOGIC[waiting.pop()])
            if self.next not in LOGIC:
                return
            waiting.append(self.take())

    def _compare(self, sign: str) -> None:
        if (left := self.kinds[-1]).labels is None:
            self._sum()
        elif sign not in ("=", "==", "!="):
            raise InputError(f"names have no order, so {sign} means nothing; use == or !=")
        else:
            self.kinds[-1], other = Kind(left.over), self.scope.get(self.next)
            if isinstance(other, Column):
                other = Kind(other.sheet, _cells(other.sheet, other.title)[1])
            if isinstance(other, Kind) and other.labels is not None and self.next not in left.labels:
                self._signed_power()
                theirs = (right := self.kinds.pop()).labels or ()
                places = {label: k for k, label in enumerate(left.labels)}
                self.steps.append(operations.look_up(np.array([places.get(each, -1.0) for each in theirs])))
                self.kinds.append(Kind(right.over))
            else:
                self._push(float(position_of(self.take().strip("'\""), left.labels)))
        self._apply(TESTS[sign])
        if self.next in TESTS:
            raise InputError("in a condition, write `a < b and b < c` for a chain")

    def _sum(self) -> None:
        self._chain("+-", self._product)

    def _product(self) -> None:
        self._chain("*/", self._signed_power)

    def _chain(self, signs: str, operand: Callable[[], None]) -> None:
        operand()
        while len(self.next) == 1 and self.next in signs:
            operation = _OPERATORS[self.take()]
            operand()
            self._apply(operation)

    def _signed_power(self) -> None:
        """Parse signs and powers, so that -x^2 is -(x^2), and a^b^c is a^(b^c)."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} levels deep")
        if self.next in ("+", "-"):
            sign = self.take()
            self._signed_power()
            self._apply(np.negative if sign == "-" else np.positive)
        else:
            self._atom()
            self._selections()
            if self.next in ("^", "**"):
                self.take()
                self._signed_power()
                self._apply(np.power)
        self.depth -= 1

    def _atom(self) -> None:
        token = self.next
        if token == "(":
            self.take()
            self._condition()
            self.expect(")")
        elif re.match(r"\.?[0-9]", token):
            self._push(float(self.take()))
        elif not NAME.fullmatch(token):
            raise self._unexpected()
        elif self.tokens[self.position + 1] == "(" and (token in CALLS or token not in self.scope):
            self._call(self.take())
        elif token not in self.scope:
            raise InputError(f"{token!r} is not a variable or a constant{suggest(token, self.scope)}")
        elif isinstance(value := self.scope[self.take()], Sheet):
            if self.next != ".":
                example = f"{token}.{key_of(value.header[-1])}"
                raise InputError(f"{token} is a table; name a column, as in {example}")
            numbers, labels = self._column(value)
            self._push(numbers[:, None], Kind(value, labels))
        elif isinstance(value, Column):
            numbers, labels = _cells(value.sheet, value.title)
            self._push(numbers[:, None], Kind(value.sheet, labels))
        elif isinstance(value, float):
            self._push(value)
        else:
            self._push(token, value if isinstance(value, Kind) else NUMBER)

    def _selections(self) -> None:
        """Parse any selections after a value: a column, as `alloy.density`, or a row, as `amount[corn]`."""
        while True:
            kind = self.kinds[-1]
            if self.next == "." and kind.catalogue:
                numbers, labels = self._column(kind.catalogue)
                step, self.kinds[-1] = operations.look_up(numbers), Kind(kind.over, labels)
            elif self.next == "[" and kind.over:
                self.take()
                step = operations.row(position_of(self.take().strip("'\""), kind.over.named().names))
                self.kinds[-1] = Kind(None, kind.labels, kind.catalogue)
                self.expect("]")
            else:
                return
            self.steps.append(step)

    def _column(self, sheet: Sheet) -> tuple[np.ndarray, list[str] | None]:
        """Parse `.name`, and return the cells of that column."""
        self.expect(".")
        return _cells(sheet, self.take().strip("'\""))

    def _call(self, name: str) -> None:
        if name not in CALLS:
            raise InputError(f"{name!r} is not a function; there are {', '.join(CALLS)}")
        function, count, any_number = FUNCTIONS.get(name) or CONDITIONS.get(name), 0, name in ("min", "max")
        first_step = len(self.steps)
        while self.next == ("," if count else "("):
            self.take()
            self._condition()
            count += 1
            if any_number and count > 2:
                self._apply(FUNCTIONS[name])
        self.expect(")")
        if name in TOTALS and count == 1 and self.kinds[-1].over:
            self.extremes += [(name, Formula(tuple(self.steps[first_step:]), self.kinds[-1]))] * any_number
            self._apply(TOTALS[name])
            self.kinds[-1] = Kind()
        elif name in INTERPOLATE:
            self._interpolate(name, count)
        elif function is None:
            raise InputError(f"{name} takes one column, as in {name}(feeds.price * amount)")
        elif count != function.nin and not (any_number and count > 2):
            raise InputError(f"{name} takes {function.nin} argument{'s' * (function.nin > 1)}, not {count}")
        else:
            self._apply(function)

    def _interpolate(self, name: str, count: int) -> None:
        columns, kinds = self.steps[-2:], self.kinds[-2:]
        given = zip(columns, kinds, strict=True)
        if count != 3 or not all(
            isinstance(step, np.ndarray) and kind.labels is None for step, kind in given
        ):
            example = f"{name}(T, steel.T, steel.E)"
            raise InputError(f"{name} takes a value and two columns of numbers, as in {example}")
        rows_of(kinds)
        if len(np.unique(columns[0])) < len(columns[0]):
            raise InputError(f"the first column of {name} has a value twice")
        del self.steps[-2:], self.kinds[-2:]
        self._apply(operations.interpolation(columns[0][:, 0], columns[1][:, 0]))

    def _apply(self, function: np.ufunc | Operation) -> None:
        operands, kinds = self.steps[-function.nin :], self.kinds[-function.nin :]
        if any(kind.labels is not None for kind in kinds):
            raise InputError(_NO_NUMBER)
        del self.kinds[-function.nin :]
        kind = Kind(rows_of(kinds))
        if all(isinstance(operand, float | np.ndarray) for operand in operands):
            del self.steps[-function.nin :]
            with np.errstate(all="ignore"):
                value = np.asarray(function(*operands), float)
            self._push(value if value.ndim == 2 else value.item(), kind)
        else:
            self._push(function, kind)

    def _push(self, step: Any, kind: Kind = NUMBER) -> None:
        if isinstance(step, float) and not math.isfinite(step):
            raise InputError("a number in it is too large, or undefined (as 1/0 is)")
        self.steps.append(step)
        self.kinds.append(kind)

    def _unexpected(self) -> InputError:
        token, before = self.next, self.tokens[self.position - 1] if self.position else ""
        if not token:
            unclosed = self.tokens.count("(") > self.tokens.count(")")
            return InputError("a bracket is not closed" if unclosed else "it is empty or ends too early")
        hint = ""
        if token == "," or (before[-1:].isdigit() and token[0].isdigit()):
            hint = "; write numbers as 1234.5"
        elif (token == "(" or token[0].isalnum()) and before:
            hint = "; write * to multiply, and leave units out"
        where = f"after {before!r}" if before else "at the start"
        return InputError(f"{token!r} is not expected {where}{hint}")
