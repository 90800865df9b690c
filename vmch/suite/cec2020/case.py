"""This module turns a row of the catalogue, and its model with named quantities, into a `Problem`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.problem import TOLERANCE, Problem, Values

Column = Any  # one variable's values at n points: numbers, or symbols while the equalities are read
Formulation = tuple[Column, Sequence[Column], Sequence[Column]]  # f, the rows of g, the rows of h


@dataclass(frozen=True)
class Case:
    """A `Case` describes one problem of the suite, and builds it on demand."""

    title: str
    build: Callable[[], Any]  # makes the function of x; only then are input files read
    lower: ArrayLike
    upper: ArrayLike
    inequalities: int
    equalities: int
    best_known: float  # as the organisers list it
    integers: Sequence[int] = ()
    formulas: bool = True  # False where the competition forbids the use of the constraint formulas

    @property
    def dimension(self) -> int:
        return np.size(self.lower)

    def problem(self, name: str) -> Problem:
        model = self.build()
        return Problem(
            _Rounded(model, list(self.integers)),
            self.lower,
            self.upper,
            self.integers,
            name=name,
            best_known=self.best_known,
            variables=[f"x{j + 1}" for j in range(self.dimension)],
            formulas=self.formulas and self.equalities > 0 and getattr(model, "equality_formulas", True),
            tolerance=TOLERANCE,  # by the competition's rules, however small an equality's terms
        )


@dataclass(frozen=True)
class _Rounded:
    """This wrapper rounds the integer variables as the organisers' program does, then calls the model."""

    model: Callable[[FloatArray], Values]
    integers: list[int]

    def __call__(self, x: FloatArray) -> Values:
        if self.integers and x.dtype != object:
            x = x.copy()
            x[:, self.integers] = round_half_away(x[:, self.integers])
        with np.errstate(all="ignore"):  # several formulas divide by zero on a bound
            return self.model(x)


def round_half_away(x: FloatArray) -> FloatArray:
    """Round halves away from zero, as MATLAB does. NumPy takes them to the even neighbour."""
    whole = np.trunc(x)
    return whole + np.trunc(2 * (x - whole))


@dataclass(frozen=True)
class _ByColumns:
    statement: Callable[..., Formulation]

    def __call__(self, x: FloatArray) -> Values:
        f, g, h = self.statement(*np.ascontiguousarray(x.T))
        return f, np.array(g).reshape(len(g), len(x)).T, np.array(h).reshape(len(h), len(x)).T


def columnwise(statement: Callable[..., Formulation]) -> Callable[[], _ByColumns]:
    """Return the `build` of a model that takes one argument for each variable and lists its constraints."""
    return lambda: _ByColumns(statement)
