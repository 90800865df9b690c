"""iLSHADEε is L-SHADE44 with the improved ε constraint handling of Fan and others (CEC 2018).

docs/rivals.md lists where it follows the authors' program, and where it does not.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.baselines.parts.adaptation import SuccessHistory, decrease
from vmch.baselines.parts.bounds import clip
from vmch.baselines.parts.epsilon import ByFeasibleShare, EpsilonLevel, Schedule
from vmch.baselines.parts.host import Host, constraints_of, with_starts_and_reduction
from vmch.baselines.parts.strategies import Breeder, CurrentToRandomPbest, WorseDonors
from vmch.compiling import plain_kernel
from vmch.core.points import Points
from vmch.core.release import Release, SizesRelease, applies_reduction
from vmch.core.search import Search, Task
from vmch.errors import SettingError, require_number
from vmch.solver.adaptation import Competition
from vmch.solver.population import Population, linearly_reduced, population_trace
from vmch.solver.settings import min_population, require_competition, require_part, require_parts
from vmch.solver.strategies import Strategy


def ilshade_strategies() -> dict[str, Strategy]:
    return {
        "ilshade_pbest_bin": CurrentToRandomPbest("bin"),
        "ilshade_pbest_exp": CurrentToRandomPbest("exp_by_index"),
        "ilshade_randr1_bin": WorseDonors("bin"),
        "ilshade_randr1_exp": WorseDonors("exp_by_index"),
    }


@dataclass(frozen=True, kw_only=True)
class ILSHADE(Host, SizesRelease):
    """Four strategies compete in a shrinking population, and offspring win at an adaptive ε level.

    `final_population`, `n0` and `reset` mean what they do in `Paper`.
    """

    population: int = 100
    final_population: int | None = 5
    n0: float = 2.0
    reset: float | None = None
    strategies: Mapping[str, Strategy] = field(default_factory=ilshade_strategies)
    adaptation: SuccessHistory = field(default_factory=partial(SuccessHistory, memory=10, sampling="redraw"))
    epsilon: Schedule = field(default_factory=ByFeasibleShare)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_parts("strategies", self.strategies, "propose")
        require_part("adaptation", self.adaptation, "start")
        require_part("epsilon", self.epsilon, "epsilon_for")
        require_number("population", self.population, least := min_population(self.strategies), whole=True)
        if (final := self.final_population) is not None:
            require_number("final_population", final, 1, self.population, whole=True)
            if final < least:
                raise SettingError(
                    "final_population", f"is {final}, but these strategies need {least} members"
                )
        require_competition(self.n0, self.reset, len(self.strategies))

    def release_size(self) -> Release:
        return Release(starts=self.population)

    @applies_reduction
    def start(self, task: Task) -> Search:
        return with_starts_and_reduction(task, partial(ILSHADESearch, self), self.population)


class ILSHADESearch(Search):
    """This is one run."""

    population: Population | None = None

    def __init__(self, settings: ILSHADE, task: Task) -> None:
        self.settings, self.task = (settings := copy.deepcopy(settings)), task
        self.competition = Competition(len(settings.strategies), settings.n0, settings.reset)
        self.memory = settings.adaptation.start(len(settings.strategies))
        self.breeder = Breeder(settings.strategies, task)

    def ask(self) -> FloatArray:
        task = self.task
        if self.population is None:
            return task.first_population(self.settings.population)
        points = self.population.points
        parents, edges = self.competition.choose(len(points.f), task.rng)
        self._choices = parents, edges, *self.memory.sample(edges, task.rng)
        offspring = self.breeder.offspring(points, points.violation, self._choices, parents)
        clip(offspring, task.lower, task.upper)
        return offspring

    def tell(self, offspring: Points) -> None:
        if self.population is None:
            self.level = EpsilonLevel(self.settings.epsilon, self.task, offspring.violation, len(offspring))
            self.comparison = self.settings.comparison(self.level, self.task)
            self.population = Population(offspring, archive_size=0)
            return
        points, level, (parents, edges, scale, rate) = self.population.points, self.level, self._choices
        survives = self.comparison.wins(offspring, points, relaxed=True)
        values = points.f, points.violation, offspring.f, offspring.violation
        gain = _gains(parents, survives, *values, level.epsilon, constraints_of(points))
        self.competition.update(self.memory.update(edges, scale, rate, gain))
        self.population.replace(survives, offspring)
        level.advance(len(parents), points.violation, offspring.violation)
        first, final = self.settings.population, self.settings.final_population
        if (size := linearly_reduced(first, final or first, level.progress)) < len(parents):
            self.population.shrink(size, 0, points.violation)

    def trace(self) -> dict[str, float]:
        if self.population is None:
            return {}
        probabilities = zip(self.settings.strategies, self.competition.probabilities.tolist(), strict=True)
        figures = self.comparison.trace() | population_trace(self.population.points, self.task)
        return figures | {f"probability/{name}": q for name, q in probabilities}

    def held(self) -> Points | None:
        return self.population.points.copy() if self.population else None


@plain_kernel
def _gains(
    parents: IntArray,
    survives: BoolArray,
    f: FloatArray,
    v: FloatArray,
    new_f: FloatArray,
    new_v: FloatArray,
    epsilon: float,
    constraints: int,
) -> FloatArray:
    """Return each survivor's decrease in total violation if its parent was beyond ε, and otherwise in f."""
    gain = np.zeros(len(parents))
    for k, i in enumerate(parents):
        if survives[i]:
            in_violation, in_f = constraints * decrease(v[i], new_v[i]), decrease(f[i], new_f[i])
            # A vote may also choose an offspring that gains in the other measure alone.
            gain[k] = in_violation if (v[i] > epsilon and in_violation) or not in_f else in_f
    return gain
