"""The interface of a problem whose values come from formulas. It is quick to import."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from vmch.arrays import FloatArray
from vmch.problem import Problem, Values

if TYPE_CHECKING:
    from vmch.result.answer import Statement

Outputs = Sequence[Mapping[str, float]]  # by name, for each of some evaluations; empty if formulas need none


class FormulaFunction:
    """A `FormulaFunction` derives f, g and h from formulas, which may use named outputs."""

    @property
    def formulas(self) -> Any:
        """Return the `FormulaModel`, a subclass of this, or None unless a document gave the formulas."""
        return None

    def derive(self, x: FloatArray, outputs: Outputs) -> Values:
        """Return f, g and h at points of shape (n, D), from their outputs and without an evaluation."""
        raise NotImplementedError

    def statement(self, x: FloatArray, outputs: Outputs) -> "Statement":
        """Return the definitions and the constraints' sides at one point, as means over its evaluations."""
        raise NotImplementedError


def formulas_of(problem: Problem) -> Any:
    """Return a problem's `FormulaModel`, or None."""
    return problem.function.formulas if isinstance(problem.function, FormulaFunction) else None


def sides_of(problem: Problem) -> Callable[[FloatArray, Mapping[str, float]], FloatArray] | None:
    """Return the function that gives the two sides of each equality, if the problem has formulas."""
    formulas = formulas_of(problem)
    return formulas and partial(formulas.equality_sides, problem.lower, problem.upper, problem.maximize)


def constants_of(problem: Problem) -> dict[str, float]:
    """Return the constants of a problem's formulas. A problem without formulas has none."""
    formulas = formulas_of(problem)
    return {name: float(value) for name, value in formulas.constants.items()} if formulas else {}
