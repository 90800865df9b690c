"""IUDE is the improved unified differential evolution of Trivedi, Srinivasan and Biswas (CEC 2018).

docs/rivals.md lists where it follows the authors' program, and where it does not.
"""

import copy
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.baselines.parts.adaptation import SuccessHistory, decrease
from vmch.baselines.parts.bounds import clip
from vmch.baselines.parts.epsilon import EpsilonLevel, FromLargest, Schedule
from vmch.baselines.parts.host import (
    Host,
    constraints_of,
    with_competition_violation,
    with_starts_and_reduction,
)
from vmch.baselines.parts.strategies import Breeder, RankedCurrentToPbest, RankedCurrentToRand, RankedRand
from vmch.compiling import plain_kernel
from vmch.core.points import Points
from vmch.core.release import Release, SizesRelease, applies_reduction
from vmch.core.search import Search, Task
from vmch.errors import require_number
from vmch.solver.population import population_trace
from vmch.solver.settings import min_population, require_part, require_parts
from vmch.solver.strategies import Strategy


def iude_strategies() -> dict[str, Strategy]:
    return {
        "iude_rand": RankedRand(),
        "iude_to_rand": RankedCurrentToRand(),
        "iude_pbest": RankedCurrentToPbest(),
    }


@dataclass(frozen=True, kw_only=True)
class IUDE(Host, SizesRelease):
    """The better members try every strategy. The others try one, drawn by its recent wins among the better.

    Args:
        superior: the share of the population that tries every strategy.
        learning_period: the generations over which wins are counted.
        warm_up: the generation from which they count. Before it, all strategies are equally likely.
    """

    population: int = 100
    superior: float = 0.5
    learning_period: int = 25
    warm_up: int = 100
    strategies: Mapping[str, Strategy] = field(default_factory=iude_strategies)
    adaptation: SuccessHistory = field(default_factory=SuccessHistory)
    epsilon: Schedule = field(default_factory=FromLargest)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_parts("strategies", self.strategies, "propose")
        require_part("adaptation", self.adaptation, "start")
        require_part("epsilon", self.epsilon, "epsilon_for")
        require_number("population", self.population, min_population(self.strategies), whole=True)
        require_number("superior", self.superior, 1 / self.population, 1)
        require_number("learning_period", self.learning_period, 1, 1e6, whole=True)
        require_number("warm_up", self.warm_up, 2, whole=True)

    def release_size(self) -> Release:
        return Release(starts=self.population)

    @applies_reduction
    def start(self, task: Task) -> Search:
        return with_starts_and_reduction(task, partial(IUDESearch, self), self.population)


class IUDESearch(Search):
    """This is one run. Its population is sorted, so the `superior` first members are the better ones.

    A generation's trials are a block of those members' for each strategy, and then one for each other member.
    """

    population: Points | None = None

    def __init__(self, settings: IUDE, task: Task) -> None:
        self.settings, self.task = (settings := copy.deepcopy(settings)), task
        size, count = settings.population, len(settings.strategies)
        self.superior = superior = round(settings.superior * size)
        self.parents = np.r_[np.tile(np.arange(superior), count), superior:size]  # of each trial
        self.breeder, self.memory = Breeder(settings.strategies, task), settings.adaptation.start(count)
        self.wins = deque[IntArray](maxlen=settings.learning_period)
        self.probabilities = np.full(count, 1 / count)

    def ask(self) -> FloatArray:
        task, size, count = self.task, self.settings.population, len(self.probabilities)
        if self.population is None:
            return task.first_population(size)
        drawn = self.probabilities.cumsum()[:-1].searchsorted(task.rng.random(size - self.superior), "right")
        strategy = np.concatenate([np.arange(count).repeat(self.superior), drawn])
        self._rows = rows = strategy.argsort(kind="stable")  # the trials, grouped by strategy
        edges = strategy[rows].searchsorted(np.arange(count + 1))
        self._choices = self.parents[rows], edges, *self.memory.sample(edges, task.rng)
        trials = self.breeder.offspring(self.population, np.arange(float(size)), self._choices, rows)
        clip(trials, task.lower, task.upper)
        return trials

    def tell(self, trials: Points) -> None:
        trials, population = (
            with_competition_violation(trials, self.task.tolerance, summed=True),
            self.population,
        )
        if population is None:
            self.level = EpsilonLevel(self.settings.epsilon, self.task, trials.violation, len(trials))
            self.comparison = self.settings.comparison(self.level, self.task)
            self.population = trials[self.comparison.order(trials, relaxed=False)]
            return
        self._adapt_parameters(population, trials)
        winners = self._best_trials(trials)
        self._adapt_probabilities(winners[: self.superior] // self.superior)
        offspring = trials[winners]
        survives = self.comparison.wins(offspring, population, relaxed=True)
        population[survives] = offspring[survives]
        self.population = population[self.comparison.order(population, relaxed=False)]  # the migration
        self.level.advance(len(trials), population.violation, trials.violation)

    def trace(self) -> dict[str, float]:
        if self.population is None:
            return {}
        probabilities = zip(self.settings.strategies, self.probabilities.tolist(), strict=True)
        figures = self.comparison.trace() | population_trace(self.population, self.task)
        return figures | {f"probability/{name}": q for name, q in probabilities}

    def held(self) -> Points | None:
        return self.population and self.population.copy()

    def _best_trials(self, trials: Points) -> IntArray:
        """Return the row of each member's best trial."""
        superior, blocks_end = self.superior, self.superior * len(self.probabilities)
        best = np.arange(superior)
        for start in range(superior, blocks_end, superior):
            better = self.comparison.wins(trials[start : start + superior], trials[best], relaxed=False)
            best[better] = start + np.flatnonzero(better)
        return np.concatenate([best, np.arange(blocks_end, len(trials))])

    def _adapt_parameters(self, population: Points, trials: Points) -> None:
        """Remember the F and CR of the better members' trials that improved on their parents."""
        parents, edges, scale, rate = self._choices
        values = population.f, population.violation, trials.f[self._rows], trials.violation[self._rows]
        self.memory.update(
            edges, scale, rate, _gains(parents, self.superior, *values, constraints_of(trials))
        )

    def _adapt_probabilities(self, winning_strategies: IntArray) -> None:
        self.wins.append(np.bincount(winning_strategies, minlength=len(self.probabilities)))
        if self.level.generations + 2 >= self.settings.warm_up:  # the number of the next generation
            self.probabilities = sum(self.wins, np.zeros(1)) / (len(self.wins) * self.superior)


@plain_kernel
def _gains(
    parents: IntArray,
    superior: int,
    f: FloatArray,
    v: FloatArray,
    new_f: FloatArray,
    new_v: FloatArray,
    constraints: int,
) -> FloatArray:
    """Return each trial's decrease in mean violation or, if it and its parent are feasible, in f."""
    gain = np.zeros(len(parents))
    for k, i in enumerate(parents):
        if i < superior:
            gain[k] = decrease(v[i], new_v[k]) / constraints if v[i] or new_v[k] else decrease(f[i], new_f[k])
    return gain
