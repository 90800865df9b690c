"""ECHT is the ensemble of constraint handling techniques of Mallipeddi and Suganthan (IEEE TEVC, 2010).

This is its form with differential evolution. docs/rivals.md lists where it follows the authors' program.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vmch.arrays import FloatArray, IntArray, OneThread
from vmch.baselines.parts.bounds import redraw
from vmch.baselines.parts.draws import new_stream, uniform
from vmch.baselines.parts.epsilon import EpsilonLevel, FromRank, Schedule
from vmch.baselines.parts.host import with_starts_and_reduction
from vmch.baselines.parts.strategies import Breeder, PermutedRand
from vmch.compiling import plain_kernel
from vmch.core.points import Points
from vmch.core.release import Release, SizesRelease, applies_reduction
from vmch.core.search import Search, Task
from vmch.errors import SettingError, require_flag, require_number
from vmch.solver.adaptation import group
from vmch.solver.experts import penalised_fitness
from vmch.solver.population import population_trace, replace_rows
from vmch.solver.settings import min_population, require_part, require_parts
from vmch.solver.strategies import Strategy

SF, SP, EC, SR = TECHNIQUES = range(4)  # each has a population, in this order


@dataclass(frozen=True, kw_only=True)
class ECHT(SizesRelease):
    """SF, SP, EC and SR each evolve a population of their own, and each may take the others' offspring.

    Args:
        population: the size of each of the four.
        scale, crossover_rate: F and CR.
        pf, final_pf: the probability that SR compares by f alone, which falls linearly over the budget.
        relaxation: the share of the budget in which the equalities' tolerance falls to the problem's.
        vote: must be false.
    """

    population: int = 50
    scale: float = 0.7
    crossover_rate: float = 0.9
    pf: float = 0.475
    final_pf: float = 0.025
    relaxation: float = 0.5
    vote: bool = False
    strategies: Mapping[str, Strategy] = field(default_factory=lambda: {"echt_rand": PermutedRand()})
    epsilon: Schedule = field(default_factory=FromRank)

    def __post_init__(self) -> None:
        require_flag("vote", self.vote)
        if self.vote:
            raise SettingError(
                "vote",
                "has no meaning in ECHT: each of its four techniques selects for a population of its own, so "
                "there is no one comparison for a vote to replace. algorithm=paper is the four with a vote",
            )
        require_parts("strategies", self.strategies, "propose")
        require_part("epsilon", self.epsilon, "epsilon_for")
        require_number("population", self.population, min_population(self.strategies), 2000, whole=True)
        require_number("scale", self.scale, 0, 2)
        for name in ("crossover_rate", "pf", "final_pf", "relaxation"):
            require_number(name, getattr(self, name), 0, 1)

    def release_size(self) -> Release:
        return Release(starts=self.population)

    @applies_reduction
    def start(self, task: Task) -> Search:
        return with_starts_and_reduction(task, partial(ECHTSearch, self), len(TECHNIQUES) * self.population)


class ECHTSearch(Search):
    """This is one run. The four populations are consecutive blocks of `members`, as are their offspring."""

    members: Points | None = None
    level: EpsilonLevel | None = None

    def __init__(self, settings: ECHT, task: Task) -> None:
        self.settings, self.task = (settings := copy.deepcopy(settings)), task
        self.breeder, self.evals, n = Breeder(settings.strategies, task), 0, settings.population
        self.blocks = [slice(k * n, (k + 1) * n) for k in TECHNIQUES]
        self.parameters = np.full(n, float(settings.scale)), np.full(n, float(settings.crossover_rate))
        self.probabilities = np.full(len(settings.strategies), 1 / len(settings.strategies))

    def ask(self) -> FloatArray:
        task, n = self.task, self.settings.population
        if self.members is None:
            return task.first_population(len(TECHNIQUES) * n)
        offspring = np.empty_like(self.members.x)
        for block in self.blocks:
            own, (parents, edges) = self.members[block], group(self.probabilities, task.rng.random((n,)))
            choices = parents, edges, *self.parameters
            offspring[block] = self.breeder.offspring(own, own.violation, choices, parents)
        redraw(offspring, task.lower, task.upper, new_stream(task.rng))
        return offspring

    def tell(self, offspring: Points) -> None:
        members, settings, task = self.members, self.settings, self.task
        progress, self.evals = self.evals / task.budget, self.evals + len(offspring)
        if members is None:
            self.members, self.first_tolerance = offspring.copy(), _typical_equality(offspring)
            return
        pf = settings.pf + (settings.final_pf - settings.pf) * progress
        chosen = np.empty(len(offspring), np.intp)  # for each member the offspring that replaces it, or -1
        with OneThread(), np.errstate(all="ignore"):
            tolerance = self._tolerance(progress)
            old, new = (_excesses(each.f, each.g, each.h, tolerance) for each in (members, offspring))
            distances, largest = _squared_distances(offspring.x), new.max(axis=0)
            for technique, block in zip(TECHNIQUES, self.blocks, strict=True):
                f = np.concatenate([members.f[block], offspring.f])
                violation = _weighted_violation(old[block], new, largest, f)
                if technique == SP and (defined := f < np.inf).any():
                    f[defined] = penalised_fitness(f[defined], violation[defined])
                epsilon = self._epsilon(violation) if technique == EC else 0.0
                chosen[block] = _select(technique, f, violation, distances, epsilon, pf, new_stream(task.rng))
        replace_rows(chosen >= 0, members.arrays(), offspring[chosen].arrays(), members.x[:0], 0)

    def trace(self) -> dict[str, float]:
        return (
            self.level.trace() | population_trace(self.members, self.task)
            if self.level and self.members
            else {}
        )

    def held(self) -> Points | None:
        return self.members and self.members.copy()

    def _tolerance(self, progress: float) -> float:
        """Return the equalities' tolerance, which falls geometrically from their typical first value."""
        first, last = self.first_tolerance, self.task.tolerance
        if progress >= self.settings.relaxation or first <= last:
            return last
        return first * max(last / first, 1e-300 if last else 1e-12) ** (progress / self.settings.relaxation)

    def _epsilon(self, violation: FloatArray) -> float:
        """Return this generation's ε, given the violations of EC's population and of all offspring."""
        n, evals = self.settings.population, len(TECHNIQUES) * self.settings.population
        if self.level is None:
            self.level = EpsilonLevel(self.settings.epsilon, self.task, violation, evals)
        else:
            self.level.advance(evals, violation[:n], violation[n:])
        return self.level.epsilon


def _typical_equality(first: Points) -> float:
    """Return the median over the equalities of their median absolute values."""
    h = np.abs(first.h[first.f < np.inf])
    return float(np.median(np.median(h, axis=0))) if h.size else 0.0


@plain_kernel
def _excesses(f: FloatArray, g: FloatArray, h: FloatArray, tolerance: float) -> FloatArray:
    """Return by how much each defined point violates each constraint."""
    excess, inequalities = np.zeros((len(f), g.shape[1] + h.shape[1])), g.shape[1]
    for i in np.flatnonzero(f < np.inf):
        for j in range(inequalities):
            excess[i, j] = max(g[i, j], 0.0)
        for j in range(h.shape[1]):
            excess[i, inequalities + j] = max(abs(h[i, j]) - tolerance, 0.0)
    return excess


def _weighted_violation(old: FloatArray, new: FloatArray, largest: FloatArray, f: FloatArray) -> FloatArray:
    """Return the mean of the excesses, each weighted by the inverse of its constraint's largest (eq. 3)."""
    largest = np.maximum(old.max(axis=0), largest)
    largest[largest < 1e-300] = np.inf
    weights = 1 / largest
    weights /= weights.sum() or 1.0
    return np.where(f < np.inf, np.concatenate([old @ weights, new @ weights]), np.inf)


def _squared_distances(x: FloatArray) -> FloatArray:
    """Return the squared distances, less a constant for each row, which does not change who is nearest."""
    centred = x - x.mean(axis=0)  # or rounding would hide the distances within a converged population
    products = centred @ centred.T
    squares = products.diagonal().copy()
    products *= -2
    products += squares
    return products


@plain_kernel
def _select(
    technique: int,
    f: FloatArray,
    v: FloatArray,
    distances: FloatArray,
    epsilon: float,
    pf: float,
    stream: IntArray,
) -> IntArray:
    """Return for each member of one population the offspring that replaces it, or -1.

    `f` and `v` have its n members first, and then all offspring. Each of the other populations' offspring
    first challenges the nearest of this one's. Whichever then holds that place challenges the parent.
    """
    n = len(distances) // 4
    holders = np.arange(technique * n, (technique + 1) * n)
    for guest in range(len(distances)):
        if guest // n != technique:
            row, nearest, least = distances[guest], 0, np.inf
            for i in range(n):
                if row[holders[i]] < least:
                    nearest, least = i, row[holders[i]]
            holder = n + holders[nearest]
            bar = f[nearest] if technique == EC else f[holder]  # the program's EC looks at the parent's f
            if _replaces(technique, f[n + guest], v[n + guest], bar, v[holder], epsilon, pf, stream):
                holders[nearest] = guest
    for i in range(n):
        if not _replaces(technique, f[n + holders[i]], v[n + holders[i]], f[i], v[i], epsilon, pf, stream):
            holders[i] = -1
    return holders


@plain_kernel
def _replaces(
    technique: int,
    new_f: float,
    new_v: float,
    f: float,
    v: float,
    epsilon: float,
    pf: float,
    stream: IntArray,
) -> bool:
    """Return whether a technique prefers the new point. SP's f is the penalised one, and SF's ε is 0."""
    if technique == SP:
        return new_f <= f
    if technique == SR:
        return new_f < f if uniform(stream) < pf else new_v < v or (new_v == v == 0.0 and new_f < f)
    return new_v < v or (max(new_v, v) <= epsilon and new_f <= f)
