"""This is Algorithm 1, the main procedure: `VotingSearch` is its outer loop, `Generation` its inner one.

Comments give the paper's line and equation numbers. Algorithm 2, ExpertVote, is in `voting`.
"""

import copy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.reduced import on_core_variables
from vmch.core.release import RELEASE_SHARE, Release, SizesRelease, applies_reduction
from vmch.core.search import Search, Task
from vmch.errors import require_number
from vmch.solver.adaptation import Choices, Competition, Memory, gains
from vmch.solver.experts import Ballot, EpsilonConstraint, epsilon_expert
from vmch.solver.fused import FusedGeneration
from vmch.solver.learned import Learned
from vmch.solver.population import Population, linearly_reduced, population_trace
from vmch.solver.settings import VotingSettings
from vmch.solver.stages import after_extra_starts
from vmch.solver.strategies import Brood
from vmch.solver.variation import Variation, redraw_categories
from vmch.solver.voting import Panel
from vmch.solver.weights import ConstraintWeights


@dataclass(frozen=True, kw_only=True)
class Paper(VotingSettings, SizesRelease):
    """`Paper` is the paper's algorithm with its settings, which docs/settings.md explains."""

    final_population: int | None = None
    release: float = RELEASE_SHARE  # the stage belongs to `vrs`; 0 gives the algorithm as the paper has it

    def __post_init__(self) -> None:
        super().__post_init__()
        if (final := self.final_population) is not None:
            require_number("final_population", final, self.min_population, self.population, whole=True)
        require_number("release", self.release, 0, 0.9)

    def release_size(self) -> Release:
        return Release(self.release, self.population)

    @applies_reduction
    def start(self, task: Task) -> Search:
        if len(task.x0) > self.population and task.known is None and self.final_population is None:
            return after_extra_starts(task, self.start, self.population)
        return on_core_variables(task, partial(VotingSearch, self))


class VotingSearch(Search):
    """This search is Algorithm 1. The driver counts evaluations (line 3) and keeps the best (line 14)."""

    population: Population

    def __init__(self, settings: Paper, task: Task) -> None:
        # A copy, so that an expert or strategy with state starts every run afresh.
        self.settings = settings = copy.deepcopy(settings)
        self.task, self.evals = task, 0
        experts, count = settings.experts, len(settings.strategies)
        if isinstance(settings.voting, Learned):
            self.panel = settings.voting.panel(experts, task.tolerance)
        else:
            self.panel = Panel(experts, settings.voting)
        self.competition = Competition(count, settings.n0, settings.reset)  # line 1: q_l = 1 / K
        self.memory = Memory(count, settings.memory, settings.memory_start)  # S_F and S_C
        self.weights = ConstraintWeights(task.tolerance) if settings.constraint_weights == "largest" else None

    def ask(self) -> FloatArray:
        if not self.evals:
            return self.task.first_population(self.settings.population)  # line 2
        population, progress, rng = self.population, self.evals / self.task.budget, self.task.rng
        violation = self.panel.violation_to_rank(population.points, progress, self.first_violations, rng)
        offspring, self._choices = self.generation.breed(population, self._relaxed(violation))  # lines 5 to 7
        return offspring

    def tell(self, offspring: Points) -> None:
        progress, self.evals = self.evals / self.task.budget, self.evals + len(offspring.f)
        if not progress:
            self._set_first_population(offspring)
            return
        parents = self.population.points
        if self.weights:
            parents.violation, offspring.violation = self.weights.violations(parents, offspring)  # eq. 3
        ballot = Ballot(parents, offspring, progress, self.first_violations, self.task.rng)
        self.generation.select(self.population, ballot, self._choices)  # lines 8 to 12
        if self.settings.final_population:
            self._shrink(self.settings.final_population)

    def trace(self) -> dict[str, float]:
        probabilities = zip(self.settings.strategies, self.competition.probabilities.tolist(), strict=True)
        figures = self.panel.trace() | {f"probability/{name}": q for name, q in probabilities}
        return figures | population_trace(self.population.points, self.task) if self.evals else figures

    def held(self) -> Points | None:
        return self.population.points.copy() if self.evals else None

    @cached_property
    def generation(self) -> FusedGeneration:
        """Return this run's `Generation`, compiled as far as its parts are the paper's own."""
        settings, task = self.settings, self.task
        variation = Variation(settings.strategies, task.lower, task.upper, settings.bound_repair)
        stepwise = Generation(task, settings.p, self.competition, self.memory, variation, self.panel)
        return FusedGeneration(stepwise)

    def _set_first_population(self, first: Points) -> None:
        if self.weights:
            (first.violation,) = self.weights.violations(first)
        self.first_violations = np.sort(first.violation[np.isfinite(first.violation)])
        self.population = Population(first, round(self.settings.archive * len(first)))

    def _relaxed(self, violation: FloatArray) -> FloatArray:
        """Make all violations within EC's epsilon (eq. 5) rank alike, with `ranking=epsilon`."""
        if self.settings.ranking == "feasibility":
            return violation
        ec = epsilon_expert(self.settings.experts) or EpsilonConstraint()
        return np.maximum(violation, ec.epsilon(self.first_violations, self.evals / self.task.budget))

    def _shrink(self, final: int) -> None:
        """Reduce N linearly in the evaluations spent, as L-SHADE does. The paper keeps N constant."""
        size = linearly_reduced(self.settings.population, final, self.evals / self.task.budget)
        if size < len(points := self.population.points):
            self.population.shrink(size, round(self.settings.archive * size), self._relaxed(points.violation))


@dataclass
class Generation:
    """A `Generation` runs lines 4 to 12 for all parents at once. Change `FusedGeneration` with it."""

    task: Task
    p: float
    competition: Competition
    memory: Memory
    variation: Variation
    panel: Panel

    def breed(self, population: Population, violation: FloatArray) -> tuple[FloatArray, Choices]:
        """Return an offspring for each parent, and the choices behind them. `violation` ranks the parents."""
        points, rng = population.points, self.task.rng
        parents, edges = self.competition.choose(len(points), rng)  # line 5: a strategy, by q_l
        scale, rate = self.memory.sample(edges, rng)  # line 6: F_i and CR_i, from S_F and S_C
        elite = population.elite(self.p, violation)  # the candidates for pbest
        brood = Brood(parents, scale, rate, points.x, points.f, violation, elite, population.archive, rng)
        offspring = self.variation.offspring(brood, edges)  # line 7: o_i, by eq. 8 or 9 and a crossover
        return redraw_categories(offspring, points.x, elite, self.task), (parents, edges, scale, rate)

    def select(self, population: Population, ballot: Ballot, choices: Choices) -> None:
        """Replace the parents that lose the vote, and learn from the offspring that won."""
        parents, edges, scale, rate = choices
        survives = self.panel.vote(ballot)  # line 8: ExpertVote, Algorithm 2
        gain = gains(parents, survives, *ballot.values)
        successes = self.memory.update(edges, scale, rate, gain)  # line 9: S_F and S_C
        self.competition.update(successes)  # line 10: n_l and q_l, by eq. 10
        population.replace(survives, ballot.offspring)  # line 12: P <- P'
