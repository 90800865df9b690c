"""`solve`: the loop over ask and tell."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from vmch.engine.driver import Seed, Solver
from vmch.engine.presets import DEFAULT_PRESET
from vmch.engine.search import Algorithm
from vmch.problem import TOLERANCE, Problem
from vmch.reduction import Reduction

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def solve(
    problem: Problem,
    preset: str | Algorithm = DEFAULT_PRESET,
    *,
    vrs: bool | Reduction | None = None,
    seed: Seed = None,
    max_evals: int | None = None,
    x0: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
) -> "OptimizeResult":
    """Solve a problem and return the best point evaluated. The arguments are those of `Solver`."""
    solver = Solver(problem, preset, vrs=vrs, seed=seed, max_evals=max_evals, x0=x0, tolerance=tolerance)
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    return solver.result()
