"""pymoo's improved stochastic ranking evolution strategy, with its own defaults."""

from dataclasses import dataclass
from functools import partial
from importlib import metadata
from importlib.util import find_spec
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.loop import Evaluate, LoopAlgorithm
from vmch.engine.search import Task
from vmch.errors import InputError, require_number


@dataclass(frozen=True)
class PymooISRES(LoopAlgorithm):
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
        from pymoo.core.evaluator import Evaluator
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
        # Every offspring is new and has no H, so pymoo need not look at each for either.
        isres.evaluator = Evaluator(skip_already_evaluated=False, evaluate_values_of=["F", "G"])
        # pymoo does not hand its generator to the stochastic ranking, which would then ignore the seed.
        isres.survival.do = partial(isres.survival.do, random_state=_ListedDraws(task.rng.bit_generator))
        with np.errstate(all="ignore"):
            isres.setup(problem, termination=NoTermination(), seed=int(task.rng.integers(2**31))).run()


class _ListedDraws(np.random.Generator):
    """The same numbers in a list: the ranking reads them one by one, which is slow in an array."""

    def random(self, *args: Any, **kwargs: Any) -> Any:
        return np.asarray(super().random(*args, **kwargs)).tolist()
