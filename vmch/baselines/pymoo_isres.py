"""This baseline is pymoo's improved stochastic ranking evolution strategy, with its own defaults."""

from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from types import FunctionType
from typing import Any

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.compiling import kernel
from vmch.core.loop import Evaluate, LoopAlgorithm
from vmch.core.search import Task
from vmch.errors import InputError, require_number
from vmch.solver.stages import evaluate_extra_starts


@dataclass(frozen=True)
class PymooISRES(LoopAlgorithm):
    """`PymooISRES` evaluates the same points as pymoo's own loop, without its slow object for each."""

    offspring: int = 200
    gamma: float = 0.85
    alpha: float = 0.2

    def __post_init__(self) -> None:
        if find_spec("pymoo") is None:
            raise InputError("pymoo_isres needs pymoo: run `pip install pymoo`")
        require_number("offspring", self.offspring, 14, whole=True)
        require_number("gamma", self.gamma, 0)
        require_number("alpha", self.alpha, 0, 1)

    @property
    def version(self) -> str:
        return metadata.version("pymoo")

    def run(self, task: Task, evaluate: Evaluate) -> None:
        from pymoo.algorithms.soo.nonconvex.isres import ISRES
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination

        class Adapter(Problem):
            def _evaluate(self, x: FloatArray, out: dict[str, Any], *_: Any, **__: Any) -> None:
                points = evaluate(x)
                out["F"], out["G"] = points.f, points.inequalities(task.tolerance)

        # pymoo must know the number of constraints beforehand, which costs one evaluation.
        rows = evaluate(task.first_population(1)).inequalities(task.tolerance).shape[1]
        problem = Adapter(n_var=len(task.lower), n_ieq_constr=rows, xl=task.lower, xu=task.upper)
        isres = ISRES(n_offsprings=self.offspring, rule=1 / 7, gamma=self.gamma, alpha=self.alpha)
        if len(task.x0):
            evaluate_extra_starts(task, evaluate, isres.pop_size)
            isres.initialization.sampling = task.first_population(isres.pop_size)
        # pymoo's mutation, with `_Columns` where it says `Population`.
        breed = FunctionType(ISRES._infill.__code__, {**ISRES._infill.__globals__, "Population": _Columns})
        with np.errstate(all="ignore"):
            isres.setup(problem, termination=NoTermination(), seed=int(task.rng.integers(2**31))).next()
            while True:
                x, sigma = breed(isres).get("X", "sigma")
                points = evaluate(x)
                violation = np.maximum(points.inequalities(task.tolerance), 0.0).sum(axis=1)
                # From the task's generator: pymoo hands none to its ranking, which then ignores the seed.
                best = _stochastic_ranking(points.f, violation, isres.PF, task.rng)[: isres.pop_size]
                isres.pop = _Columns.new(X=x[best], sigma=sigma[best])


@dataclass(frozen=True)
class _Columns:
    """This class replaces pymoo's `Population` in its mutation, and holds whole arrays."""

    arrays: dict[str, FloatArray]

    @classmethod
    def new(cls, **arrays: FloatArray) -> "_Columns":
        return cls(arrays)

    def get(self, *names: str) -> list[FloatArray]:
        return [self.arrays[name] for name in names]


@kernel
def _stochastic_ranking(
    f: FloatArray, violation: FloatArray, pf: float, rng: np.random.Generator
) -> IntArray:
    """Rank by Runarsson and Yao's bubble sort, best first. A sweep draws as many numbers as pymoo's."""
    order = np.arange(len(f))
    for _ in range(len(f)):
        draws, swaps, sinking = rng.random(len(f)), 0, order[0]
        for place in range(len(f) - 1):
            below = order[place + 1]
            by_f = (draws[place] < pf) | ((violation[sinking] == 0.0) & (violation[below] == 0.0))
            # No branches, which the processor could not predict here.
            swap = (by_f & (f[sinking] > f[below])) | (~by_f & (violation[sinking] > violation[below]))
            step = swap * (below - sinking)
            order[place], sinking, swaps = sinking + step, below - step, swaps + swap
        order[-1] = sinking
        if swaps == 0:
            break
    return order
