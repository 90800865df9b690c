"""This baseline is SciPy's `differential_evolution`, with its defaults and Lampinen's constraint handling."""

import sys
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.loop import Evaluate, LoopAlgorithm
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.errors import require_choice, require_number
from vmch.solver.stages import evaluate_extra_starts

MIN_POPULATION = 5  # SciPy's
_MUTATIONS = ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
_STRATEGIES = [mutation + crossover for mutation in _MUTATIONS for crossover in ("bin", "exp")]


@dataclass(frozen=True)
class SciPyDE(LoopAlgorithm):
    """`SciPyDE` runs to the end of the budget, or until the whole population has the same f."""

    strategy: str = "best1bin"
    popsize: int = 15  # for each variable
    recombination: float = 0.7

    def __post_init__(self) -> None:
        require_choice("strategy", self.strategy, _STRATEGIES)
        require_number("popsize", self.popsize, 1, whole=True)
        require_number("recombination", self.recombination, 0, 1)

    @property
    def version(self) -> str:
        return metadata.version("scipy")

    def run(self, task: Task, evaluate: Evaluate) -> None:
        from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution

        last, size = _LastBatch(task, evaluate), max(self.popsize * len(task.lower), MIN_POPULATION)
        evaluate_extra_starts(task, evaluate, size)
        with np.errstate(all="ignore"):
            differential_evolution(
                last.objective,
                Bounds(task.lower, task.upper),
                constraints=NonlinearConstraint(last.constraints, -np.inf, 0.0),
                strategy=self.strategy,
                popsize=self.popsize,
                recombination=self.recombination,
                x0=task.x0[0] if len(task.x0) else None,
                init=task.first_population(size) if len(task.x0) > 1 else "latinhypercube",
                rng=task.rng,
                maxiter=sys.maxsize - 1,
                tol=0.0,
                polish=False,
                vectorized=True,
                updating="deferred",
            )


class _LastBatch:
    """This cache lets SciPy ask for a batch's constraints and then for its f, at one evaluation a point."""

    points: Points

    def __init__(self, task: Task, evaluate: Evaluate) -> None:
        self.task, self.evaluate = task, evaluate

    def constraints(self, x: FloatArray) -> FloatArray:
        self.points = self.evaluate(x.T)
        rows = self.points.inequalities(self.task.tolerance)
        return rows.T if x.ndim == 2 else rows[0]

    def objective(self, x: FloatArray) -> FloatArray:
        feasible = self.points[self.points.feasible]
        return feasible.f if np.array_equal(feasible.x, x.T) else self.evaluate(x.T).f
