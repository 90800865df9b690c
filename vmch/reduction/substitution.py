"""A reduction maps core variables to full points (eq. 6), and to bound constraints (eq. 7)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.problem import Problem

MAX_OVERSHOOT = 1e12  # of a bound by an eliminated variable; also that of one whose formula has no value


@dataclass(frozen=True)
class Step:
    """A `Step` solves equality `row` for `variable`, as `constant + coefficients @ x` or as `formula`."""

    variable: int
    row: int
    text: str
    constant: float = 0.0
    coefficients: FloatArray | None = None
    formula: Any = None  # in SymPy, over the symbols x0, x1, ...


class Reduction:
    """A `Reduction` computes the eliminated variables by its `steps`: nonlinear first, then linear."""

    term_sizes: Mapping[int, float] = MappingProxyType({})  # of each row of h; a stored one may lack them

    def __init__(
        self,
        problem: Problem,
        steps: list[Step],
        note: str = "",
        term_sizes: Mapping[int, float] | None = None,
    ) -> None:
        self.term_sizes = dict(term_sizes or {})
        self.steps, self.note, self.variables = steps, note, problem.variables
        self.lower, self.upper = problem.lower, problem.upper
        self.eliminated = np.array([step.variable for step in steps], np.intp)
        self.core = np.setdiff1d(np.arange(problem.dimension), self.eliminated)
        self._rows = np.array([step.row for step in steps], np.intp)
        linear = [step for step in steps if step.coefficients is not None]
        matrix = np.array([step.coefficients for step in linear]).reshape(len(linear), problem.dimension)
        term_rows, term_columns = np.nonzero(matrix)
        self._linear = (
            np.array([step.variable for step in linear], np.intp),
            np.array([step.constant for step in linear], float),
            np.searchsorted(term_rows, np.arange(len(linear) + 1)),
            term_columns.copy(),
            matrix[term_rows, term_columns],
        )

    @classmethod
    def none(cls, problem: Problem, why: str) -> "Reduction":
        return cls(problem, [], why)

    def expand(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return full points inside the bounds, and how far each eliminated variable overshot each bound."""
        x = _scatter(z, self.core, len(self.lower))
        with np.errstate(all="ignore"):
            for variable, inputs, formula in self._nonlinear:
                x[:, variable] = formula(*(x[:, j] for j in inputs))
        _fill_linear(x, *self._linear)
        return x, _clip_to_bounds(x, self.eliminated, self.lower, self.upper)

    def constraints(
        self, g: FloatArray, h: FloatArray, overshoot: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the reduced problem's g and h, from the original's."""
        kept = np.ones(h.shape[1], bool)
        kept[self._rows] = False
        return np.concatenate((g, overshoot), axis=1) if g.size else overshoot, h.compress(kept, axis=1)

    def originals(self, g: FloatArray, h: FloatArray, overshoot: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Invert `constraints`. An eliminated equality is taken to be off as far as its variable was."""
        whole = np.zeros((len(h), h.shape[1] + len(self._rows)))
        whole[:, np.setdiff1d(np.arange(whole.shape[1]), self._rows)] = h
        whole[:, self._rows] = overshoot.reshape(len(h), -1, 2).max(axis=2).clip(min=0)
        return g[:, : g.shape[1] - overshoot.shape[1]].copy(), whole

    def describe(self) -> str:
        if not self.steps:
            return f"Nothing was eliminated: {self.note}.\n"
        lines = [
            f"{len(self.steps)} of {len(self.lower)} variables were eliminated, each with one equality.",
            f"Searched: {', '.join(self.variables[j] for j in self.core)}",
            "Computed in this order, with each one's bounds as constraints:",
            *(f"  {step.text}" for step in self.steps),
        ]
        return "\n".join(lines) + "\n"

    @cached_property
    def _nonlinear(self) -> list[tuple[int, list[int], Callable[..., Any]]]:
        steps = [step for step in self.steps if step.formula is not None]
        if not steps:
            return []
        from vmch.reduction.symbolic import compile_formula

        return [(step.variable, *compile_formula(step.formula)) for step in steps]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_nonlinear"}


@plain_kernel
def _scatter(z: FloatArray, core: IntArray, dimension: int) -> FloatArray:
    x = np.empty((len(z), dimension))
    for i in range(len(z)):
        for k, j in enumerate(core):
            x[i, j] = z[i, k]
    return x


@plain_kernel
def _fill_linear(
    x: FloatArray,
    targets: IntArray,
    constants: FloatArray,
    starts: IntArray,
    columns: IntArray,
    terms: FloatArray,
) -> None:
    for i in range(len(x)):
        for k, target in enumerate(targets):
            value = constants[k]
            for term in range(starts[k], starts[k + 1]):
                value += terms[term] * x[i, columns[term]]
            x[i, target] = value


@plain_kernel
def _clip_to_bounds(x: FloatArray, eliminated: IntArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    overshoot = np.empty((len(x), 2 * len(eliminated)))
    for i in range(len(x)):
        for k, j in enumerate(eliminated):
            value = x[i, j]
            if not abs(value - lower[j]) < MAX_OVERSHOOT + (upper[j] - lower[j]):  # NaN too
                value = upper[j] + max(MAX_OVERSHOOT, abs(upper[j]))
            overshoot[i, 2 * k], overshoot[i, 2 * k + 1] = lower[j] - value, value - upper[j]
            x[i, j] = min(max(value, lower[j]), upper[j])
    return overshoot
