"""Formulas as data: parsed against a list of operations, and never run as Python."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.errors import InputError, suggest

LONGEST = 50_000  # characters in a formula
DEEPEST = 100  # levels of brackets, signs and powers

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
BUILT_IN = {"pi": math.pi, "π": math.pi, "e": math.e}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_SPELLINGS = str.maketrans(
    {
        "≤": "<=",
        "≥": ">=",
        "⩽": "<=",
        "⩾": ">=",
        "≦": "<=",
        "≧": ">=",
        "−": "-",
        "–": "-",
        "÷": "/",
        "\u200b": "",
    }
    | dict.fromkeys("×·⋅∗", "*")
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S")
_COMPARISONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "=": "=", "==": "="}


def normal(text: str) -> str:
    """One spelling for what looks alike: an accent typed apart from its letter, or the two micro signs."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: f"^({raised[0].translate(_RAISED)})", text)
    return unicodedata.normalize("NFKC", text.translate(_SPELLINGS))


@dataclass(frozen=True)
class Formula:
    """Steps in postfix order: a number, a name, or a NumPy function of the values on top of the stack."""

    steps: tuple[Any, ...]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, np.ufunc):
                stack[-step.nin :] = [step(*stack[-step.nin :])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def __sub__(self, other: "Formula") -> "Formula":
        return Formula((*self.steps, *other.steps, np.subtract))

    @property
    def names(self) -> list[str]:
        return [step for step in self.steps if isinstance(step, str)]


Scope = Mapping[str, float | None]  # for each name its value, or None where that depends on the variables


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(normal(text))


def parse(text: str, scope: Scope) -> Formula:
    sides, signs = parse_comparison(text, scope)
    if signs:
        raise InputError("a comparison belongs under constraints")
    return sides[0]


def parse_comparison(text: str, scope: Scope) -> tuple[list[Formula], list[str]]:
    """The sides of `a <= b <= c`, and the signs between them: "<=", ">=" or "="."""
    if len(text) > LONGEST:
        raise InputError(f"it has {len(text):,} characters; the limit is {LONGEST:,}")
    parser = _Parser(tokens(text), scope)
    sides, signs = [parser.formula()], []
    while parser.next in _COMPARISONS:
        signs.append(_COMPARISONS[parser.take()])
        sides.append(parser.formula())
    parser.expect("")
    return sides, signs


class _Parser:
    """Recursive descent. Operations on numbers alone are done at once, in floating point."""

    def __init__(self, tokens: list[str], scope: Scope) -> None:
        self.tokens, self.scope, self.position, self.depth = [*tokens, ""], scope, 0, 0
        self.steps: list[Any] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self._unexpected()
        self.position += bool(token)

    def formula(self) -> Formula:
        self.steps = []
        self._sum()
        return Formula(tuple(self.steps))

    def _sum(self) -> None:
        self._chain("+-", lambda: self._chain("*/", self._signed_power))

    def _chain(self, signs: str, operand: Callable[[], None]) -> None:
        operand()
        while len(self.next) == 1 and self.next in signs:
            operation = _OPERATORS[self.take()]
            operand()
            self._apply(operation)

    def _signed_power(self) -> None:
        """-x^2 is -(x^2), and a^b^c is a^(b^c)."""
        self.depth += 1
        if self.depth > DEEPEST:
            raise InputError(f"it is nested more than {DEEPEST} levels deep")
        if self.next in ("+", "-"):
            sign = self.take()
            self._signed_power()
            self._apply(np.negative if sign == "-" else np.positive)
        else:
            self._atom()
            if self.next in ("^", "**"):
                self.take()
                self._signed_power()
                self._apply(np.power)
        self.depth -= 1

    def _atom(self) -> None:
        token = self.next
        if token == "(":
            self.take()
            self._sum()
            self.expect(")")
        elif re.match(r"\.?[0-9]", token):
            self._number(float(self.take()))
        elif not NAME.fullmatch(token):
            raise self._unexpected()
        elif self.tokens[self.position + 1] == "(" and (token in FUNCTIONS or token not in self.scope):
            self._call(self.take())
        elif token in self.scope:
            value = self.scope[self.take()]
            self.steps.append(token if value is None else value)
        else:
            raise InputError(f"{token!r} is not a variable or a constant{suggest(token, self.scope)}")

    def _call(self, name: str) -> None:
        if name not in FUNCTIONS:
            raise InputError(f"{name!r} is not a function; there are {', '.join(FUNCTIONS)}")
        function, count, any_number = FUNCTIONS[name], 0, name in ("min", "max")
        while self.next == ("," if count else "("):
            self.take()
            self._sum()
            count += 1
            if any_number and count > 2:
                self._apply(function)
        self.expect(")")
        if count != function.nin and not (any_number and count > 2):
            raise InputError(f"{name} takes {function.nin} argument{'s' * (function.nin > 1)}, not {count}")
        self._apply(function)

    def _apply(self, function: np.ufunc) -> None:
        operands = self.steps[-function.nin :]
        if all(isinstance(operand, float) for operand in operands):
            del self.steps[-function.nin :]
            with np.errstate(all="ignore"):
                self._number(float(function(*operands)))
        else:
            self.steps.append(function)

    def _number(self, value: float) -> None:
        if not math.isfinite(value):
            raise InputError("a number in it is too large, or undefined (as 1/0 is)")
        self.steps.append(value)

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
        return InputError(
            f"{token!r} is not expected {f'after {before!r}' if before else 'at the start'}{hint}"
        )
