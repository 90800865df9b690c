"""Variable reduction (section III.B) solves an equality for a variable, and so removes both."""

from vmch.arrays import FloatArray
from vmch.errors import InputError
from vmch.problem import Problem, Values
from vmch.reduction.substitution import Reduction

__all__ = ["ReducedProblem", "Reduction", "derive", "reduce"]

MAX_VARIABLES = 5000  # its matrices are dense


def derive(problem: Problem) -> Reduction:
    """Read the problem's equalities as formulas, and choose which variables to eliminate, if any."""
    if problem.formulas is False and not problem.eliminate:
        return Reduction.none(problem, "the problem offers no equalities as formulas")
    if problem.dimension > MAX_VARIABLES:
        why = f"reduction is limited to {MAX_VARIABLES:,} variables"
        if problem.eliminate:
            raise InputError(f"eliminate: {why}")
        return Reduction.none(problem, why)
    from vmch.reduction.elimination import eliminate  # imports SymPy, which is slow

    return eliminate(problem)


class ReducedProblem(Problem):
    """A `ReducedProblem` has only the core variables. The others' bounds end its inequalities (eq. 7)."""

    def __init__(self, original: Problem, reduction: Reduction) -> None:
        self.original, self.reduction = original, reduction
        core = reduction.core.tolist()
        super().__init__(
            self._evaluate_core,
            original.lower[core],
            original.upper[core],
            [i for i, j in enumerate(core) if j in original.integers],
            name=original.name,
            choices={i: original.choices[j].tolist() for i, j in enumerate(core) if j in original.choices},
            maximize=original.maximize,
            budget=original.budget,
            best_known=original.best_known,
            variables=[original.variables[j] for j in core],
            formulas=False,
            tolerance=original.tolerance if isinstance(original.tolerance, int | float) else None,
        )

    def expand(self, z: FloatArray) -> FloatArray:
        """Return the full points, of shape (n, D) and inside the original bounds."""
        return self.reduction.expand(self.as_points(z))[0]

    def _evaluate_core(self, z: FloatArray) -> Values:
        x, overshoot = self.reduction.expand(z)
        f, g, h = self.original.evaluate(x)
        return f, *self.reduction.constraints(g, h, overshoot)


def reduce(problem: Problem) -> ReducedProblem:
    """Return the problem with as many variables eliminated as its equalities safely allow."""
    return ReducedProblem(problem, derive(problem))
