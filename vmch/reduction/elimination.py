"""Variables are eliminated in turn: those the user named, then by linear equalities, then by the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from vmch.arrays import FloatArray
from vmch.errors import InputError
from vmch.problem import TOLERANCE, Problem, sampled_size
from vmch.reduction.linear import solve_linear
from vmch.reduction.substitution import Reduction, Step
from vmch.reduction.symbolic import (
    Sampler,
    linear_formula,
    linear_row,
    readable,
    split_linear,
    symbol,
    variables_in,
)
from vmch.reduction.tracing import Untraceable, read_equalities

SAMPLES = 256  # points in the box at which a candidate formula is judged
MAX_FORMULA_NODES = 300  # beyond this a substitution costs more to derive and evaluate than it saves
MAX_CANDIDATES = 5000  # bounds the time by counting work, so that the outcome is the same everywhere


def eliminate(problem: Problem) -> Reduction:
    try:
        equalities = read_equalities(problem)
    except Untraceable as cause:
        why = f"the equalities could not be read as formulas ({cause})"
        if problem.eliminate:
            raise InputError(f"eliminate: {why}") from cause
        return Reduction.none(problem, why)
    if not equalities:
        return Reduction.none(problem, "the problem has no equalities that are formulas")
    system = _System(problem, equalities)
    sizes = system.term_sizes()
    for variable, equality in problem.eliminate.items():
        system.eliminate_named(variable, equality)
    system.eliminate_linear()
    while system.eliminate_best_candidate():
        pass
    return Reduction(problem, system.steps(), "no equality can be solved safely for a real variable", sizes)


@dataclass(frozen=True)
class _Candidate:
    variable: int
    row: int
    formula: sympy.Expr
    cost: tuple[float, ...]


class _System:
    """The system holds the equalities that are left, and the variables solved so far."""

    def __init__(self, problem: Problem, equalities: dict[int, sympy.Expr]) -> None:
        self.problem, self.equalities = problem, equalities
        self.allowed = problem.lower < problem.upper
        self.allowed[[*problem.integers, *problem.choices, *(problem.steps or ())]] = False
        self.solved: list[tuple[int, int, sympy.Expr | FloatArray]] = []
        self._candidates: dict[tuple[int, sympy.Expr], list[_Candidate]] = {}
        self._examined = 0
        # A fixed sample judges formulas. It is no evaluation: the objective is never computed.
        share = np.random.default_rng(0).random((SAMPLES, problem.dimension))
        span = problem.upper - problem.lower
        self.inside = Sampler(problem.lower + share * span)
        self.corners = Sampler(problem.lower + share.round() * span)

    def term_sizes(self) -> dict[int, float]:
        """Return the size of each equality's terms, by its row."""
        sizes = {
            row: sampled_size(np.concatenate([self.inside(h), self.corners(h)]))
            for row, h in self.equalities.items()
        }
        return {row: size for row, size in sizes.items() if size}

    def eliminate_named(self, variable: Any, equality: Any) -> None:
        names, labels = self.problem.variables, self.problem.equalities
        j = names.index(variable) if variable in names else variable
        row = labels.index(equality) if equality in labels else equality
        if j not in range(len(names)) or not self.allowed[j] or not self._removable():
            raise InputError(
                f"eliminate: {variable!r} must be a real variable, not fixed and not the last one"
            )
        if row not in self.equalities:
            raise InputError(f"eliminate: {equality!r} is not an equality, or is used twice")
        split = split_linear(self.equalities[row], symbol(j))
        if split is None or split[0] == 0:
            raise InputError(
                f"eliminate: equality {equality!r} is not linear in {variable!r}; "
                "write it as `variable = formula` in the other variables"
            )
        self._substitute(j, row, -split[1] / split[0])

    def eliminate_linear(self) -> None:
        dimension = self.problem.dimension
        rows = {k: row for k, h in self.equalities.items() if (row := linear_row(h, dimension)) is not None}
        uses = [j for k, h in self.equalities.items() if k not in rows for j in variables_in(h)]
        span, counts = self.problem.upper - self.problem.lower, np.bincount(uses, minlength=dimension)
        solutions = solve_linear(rows, span, self.allowed, counts, self._removable())
        values = {symbol(j): linear_formula(value) for j, value in solutions.values() if counts[j]}
        for k, (j, value) in solutions.items():
            self.solved.append((j, k, value))
            self.allowed[j] = False
        self.equalities = {k: h.xreplace(values) for k, h in self.equalities.items() if k not in rows}

    def eliminate_best_candidate(self) -> bool:
        if not self._removable():
            return False
        candidates = [each for row, h in self.equalities.items() for each in self._candidates_in(row, h)]
        if candidates:
            best = min(candidates, key=lambda candidate: candidate.cost)
            self._substitute(best.variable, best.row, best.formula)
        return bool(candidates)

    def steps(self) -> list[Step]:
        """Return the substitutions, the last first, since each may use variables eliminated after it."""
        names, labels, steps = self.problem.variables, self.problem.equalities, []
        for j, row, value in reversed(self.solved):
            formula = linear_formula(value) if isinstance(value, np.ndarray) else value
            source = labels[row] if row < len(labels) else f"h[{row}]"
            text = f"{names[j]} = {readable(formula, names)}    (from {source})"
            if isinstance(value, np.ndarray) and not self.problem.eliminate:
                steps.append(Step(j, row, text, constant=value[-1], coefficients=value[:-1]))
            else:
                steps.append(Step(j, row, text, formula=formula))
        return steps

    def _removable(self) -> int:
        """Return how many more variables may be eliminated. A search needs one at least."""
        return self.problem.dimension - 1 - len(self.solved)

    def _substitute(self, variable: int, row: int, formula: sympy.Expr) -> None:
        self.solved.append((variable, row, formula))
        self.allowed[variable] = False
        change = {symbol(variable): formula}
        self.equalities = {k: h.xreplace(change) for k, h in self.equalities.items() if k != row}

    def _candidates_in(self, row: int, h: sympy.Expr) -> list[_Candidate]:
        if (row, h) not in self._candidates:
            small = all(count < MAX_FORMULA_NODES for count, _ in enumerate(sympy.preorder_traversal(h)))
            workable = small and self._examined < MAX_CANDIDATES
            variables = [j for j in variables_in(h) if self.allowed[j]] if workable else []
            self._examined += len(variables)
            self._candidates[row, h] = [found for j in variables if (found := self._candidate(row, h, j))]
        return self._candidates[row, h]

    def _candidate(self, row: int, h: sympy.Expr, variable: int) -> _Candidate | None:
        split = split_linear(h, symbol(variable))
        if split is None:
            return None
        coefficient, offset = split
        low, high = self.problem.lower[variable], self.problem.upper[variable]
        coefficients, at_corners = self.inside(coefficient), self.corners(coefficient)
        with np.errstate(all="ignore"):
            values = -self.inside(offset) / coefficients
        if not ((coefficients > 0).all() or (coefficients < 0).all()):  # a pole inside the box
            return None
        if np.median(np.abs(coefficients)) * (high - low) < TOLERANCE:  # the equality hardly depends on it
            return None
        may_vanish = not (at_corners * np.sign(coefficients[0]) > 1e-9 * np.abs(coefficients).max()).all()
        if may_vanish and np.ptp(values) <= 1e-9 * (high - low):  # x * y = 0: x = 0 would lose y = 0
            return None
        outside = 1 - np.mean((low <= values) & (values <= high))
        formula = -offset / coefficient
        return _Candidate(variable, row, formula, (may_vanish, round(outside, 1), len(formula.free_symbols)))
