"""εMAg-ES is the matrix adaptation evolution strategy of Hellwig and Beyer (CEC 2018), with gradient repair.

docs/rivals.md lists where it follows the authors' program, and where it does not.
"""

import copy
import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vmch.arrays import BoolArray, FloatArray, OneThread
from vmch.baselines.parts.bounds import reflect
from vmch.baselines.parts.epsilon import EpsilonLevel, FromMean, Schedule
from vmch.baselines.parts.gradient_repair import GradientRepair, Repairs, least_norm
from vmch.baselines.parts.host import Host, with_competition_violation, with_starts_and_reduction
from vmch.core.points import Points
from vmch.core.release import Release, SizesRelease, applies_reduction
from vmch.core.search import Search, Task
from vmch.errors import require_number
from vmch.solver.population import population_trace
from vmch.solver.settings import require_part

MAX_ENTRY = 1e12  # of the matrix, which starts again from the identity if two entries exceed it
MIN_SIGMA = 1e-100  # so that a repair divided by it stays finite


@dataclass(frozen=True, kw_only=True)
class EMAgES(Host, SizesRelease):
    """Offspring are drawn around a mean, repaired, and ranked at an ε level. The best shape the next.

    Args:
        population: λ, by default four times the variables.
        parent_share: μ / λ.
        sigma, max_sigma: the first and the largest step size, in the variables' own units.
    """

    population: int | None = None
    parent_share: float = 1 / 3
    sigma: float = 1.0
    max_sigma: float = 100.0
    epsilon: Schedule = field(default_factory=FromMean)
    gradient_repair: GradientRepair = field(default_factory=GradientRepair)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_part("epsilon", self.epsilon, "epsilon_for")
        require_part("gradient_repair", self.gradient_repair, "start")
        if self.population is not None:
            require_number("population", self.population, 2, whole=True)
        require_number("parent_share", self.parent_share, 0, 1)
        require_number("max_sigma", self.max_sigma, MIN_SIGMA)
        require_number("sigma", self.sigma, MIN_SIGMA, self.max_sigma)

    def release_size(self) -> Release:
        return Release(starts=self.population) if self.population else Release()

    @applies_reduction
    def start(self, task: Task) -> Search:
        size = self.population or 4 * len(task.reduction.core if task.reduction else task.lower)
        return with_starts_and_reduction(task, partial(EMAgESSearch, self, size), size)


class EMAgESSearch(Search):
    """This is one run. An offspring is y = mean + sigma d, with d = M z and z standard normal."""

    offspring: Points | None = None
    repairs: Repairs | None = None

    def __init__(self, settings: EMAgES, size: int, task: Task) -> None:
        self.settings, self.size, self.task = copy.deepcopy(settings), size, task
        n, mu = len(task.lower), max(int(settings.parent_share * size + 1e-9), 1)
        weights = math.log(mu + 0.5) - np.log(np.arange(1, mu + 1))
        self.weights = weights / weights.sum()
        self.mu_eff = mu_eff = float(1 / (self.weights**2).sum())
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self.c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        self.c_mu = min(1 - self.c_1, 2 * (mu_eff - 2 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        self.sigma, self.path, self.matrix = float(settings.sigma), np.zeros(n), np.eye(n)
        self._evals = 0  # in this generation

    def ask(self) -> FloatArray:
        task = self.task
        if self.offspring is None:
            return task.first_population(self.size)
        if self.repairs:
            return self.repairs.ask()
        self._z = task.rng.standard_normal((self.size, len(self.path)))
        with OneThread():
            self._d = self._z @ self.matrix.T
        y = self.mean + self.sigma * self._d
        self._repaired: BoolArray = reflect(y, task.lower, task.upper)
        return y

    def tell(self, points: Points) -> None:
        points, settings = with_competition_violation(points, self.task.tolerance), self.settings
        if self.offspring is None:
            self.level = EpsilonLevel(settings.epsilon, self.task, points.violation, len(points))
            self.comparison = settings.comparison(self.level, self.task)
            best = self.comparison.order(points, relaxed=True)[: len(self.weights)]
            self.offspring, self.mean = points.copy(), points.x[best].mean(axis=0)
            return
        self._evals += len(points.f)
        if self.repairs:
            self.repairs.tell(points)
        else:
            self.offspring = points.copy()
            self.repairs = settings.gradient_repair.start(self.offspring, self.level.generations, self.task)
        if self.repairs:
            if not self.repairs.done:
                return
            self._repaired[self.repairs.rows], self.repairs = True, None
        self._end_generation(self.offspring)

    def trace(self) -> dict[str, float]:
        if self.offspring is None:
            return {}
        return (
            self.comparison.trace()
            | population_trace(self.offspring, self.task)
            | {"control/sigma": self.sigma}
        )

    def held(self) -> Points | None:
        return self.offspring and self.offspring.copy()

    def _end_generation(self, offspring: Points) -> None:
        best = self.comparison.order(offspring, relaxed=True)[: len(self.weights)]
        z, d, repaired = self._z[best], self._d[best], self._repaired[best]
        with OneThread(), np.errstate(all="ignore"):
            if repaired.any():  # learn from the step that was taken, not from the one that was drawn
                d[repaired] = (offspring.x[best[repaired]] - self.mean) / self.sigma
                z[repaired] = least_norm(self.matrix, d[repaired].T).T
            self._adapt(z, d)
        self.level.advance(self._evals, offspring.violation, offspring.violation)
        self._evals = 0

    def _adapt(self, z: FloatArray, d: FloatArray) -> None:
        """Update the mean, the evolution path, the matrix and the step size from the best μ steps."""
        weights, c_sigma, c_1, c_mu = self.weights, self.c_sigma, self.c_1, self.c_mu
        self.mean = self.mean + self.sigma * (weights @ d)
        path = (1 - c_sigma) * self.path + math.sqrt(c_sigma * (2 - c_sigma) * self.mu_eff) * (weights @ z)
        rank_one, rank_mu = np.outer(self.matrix @ path, path), (d.T * weights) @ z
        matrix = (1 - c_1 / 2 - c_mu / 2) * self.matrix + c_1 / 2 * rank_one + c_mu / 2 * rank_mu
        length = float(path @ path)
        if not (largest := np.abs(matrix).max()) <= MAX_ENTRY:
            exploded = max((matrix > MAX_ENTRY).sum(), (matrix < -MAX_ENTRY).sum()) > 1
            matrix = np.eye(len(path)) if exploded or not math.isfinite(largest) else matrix
        self.matrix, self.path = matrix, path if math.isfinite(length) else np.zeros(len(path))
        growth = math.exp(min(500.0, c_sigma / 2 * (length / len(path) - 1)))  # a NaN counts as large
        self.sigma = min(max(self.sigma * growth, MIN_SIGMA), self.settings.max_sigma)
