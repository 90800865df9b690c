"""The four constraint-handling techniques (section II), each as an expert that judges a generation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vmch.arrays import BoolArray, FloatArray, kernel
from vmch.engine.search import Points
from vmch.errors import require_number


@dataclass(slots=True)
class Ballot:
    """Pairs to judge: row i of `offspring` against row i of `parents`. Every f and violation is finite."""

    parents: Points
    offspring: Points
    progress: float  # the share of the budget spent
    first_violations: FloatArray  # of the first population, ascending
    rng: np.random.Generator


class Expert(Protocol):
    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        """For each pair, whether the offspring is at least as good as its parent."""


@dataclass(frozen=True)
class SelfAdaptivePenalty:
    """Tessema and Yen's distance plus penalty, normalised over parents and offspring (section II.A)."""

    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        parent, offspring = ballot.parents, ballot.offspring
        fitness = penalised_fitness(
            np.concatenate((parent.f, offspring.f)), np.concatenate((parent.violation, offspring.violation))
        )
        return fitness[len(parent) :] <= fitness[: len(parent)]


@kernel
def penalised_fitness(f: FloatArray, violation: FloatArray) -> FloatArray:
    feasible_share = np.mean(violation == 0.0)
    v = violation / (violation.max() or 1.0)
    if feasible_share == 0.0:
        return v
    lowest, highest = f.min() / 2, f.max() / 2  # halves, so that the range cannot overflow
    scaled_f = (f / 2 - lowest) / (highest - lowest or 1.0)
    distance = np.sqrt(scaled_f**2 + v**2)
    penalty = (1.0 - feasible_share) * v + feasible_share * scaled_f * (violation > 0.0)
    return distance + penalty


@dataclass(frozen=True)
class SuperiorityOfFeasible:
    """Feasible beats infeasible; then lower f, or lower violation (section II.B)."""

    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        return _compare(ballot, by_f=ballot.parents.feasible & ballot.offspring.feasible)


@dataclass(frozen=True)
class StochasticRanking:
    """By f if both are feasible or with probability `pf`, else by violation (section II.C)."""

    pf: float = 0.475

    def __post_init__(self) -> None:
        require_number("pf", self.pf, 0, 1)

    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        both_feasible = ballot.parents.feasible & ballot.offspring.feasible
        return _compare(ballot, by_f=both_feasible | (ballot.rng.random(len(both_feasible)) < self.pf))


@dataclass(frozen=True)
class EpsilonConstraint:
    """By f if both violations are within a shrinking epsilon, or equal; else by violation (section II.D)."""

    tc: float = 0.2  # the share of the budget after which epsilon is 0
    cp: float = 5.0
    theta: float = 0.2  # epsilon(0) is the violation at rank theta * N of the first population

    def __post_init__(self) -> None:
        require_number("tc", self.tc, 0, 1)
        require_number("cp", self.cp, 0)
        require_number("theta", self.theta, 0, 1)

    def epsilon(self, first_violations: FloatArray, progress: float) -> float:
        """Eq. 5."""
        if progress >= self.tc or not len(first_violations):
            return 0.0
        rank = max(round(self.theta * len(first_violations)), 1)
        return first_violations[rank - 1] * (1.0 - progress / self.tc) ** self.cp

    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        parent, offspring = ballot.parents.violation, ballot.offspring.violation
        epsilon = self.epsilon(ballot.first_violations, ballot.progress)
        return _compare(ballot, by_f=(np.maximum(parent, offspring) <= epsilon) | (parent == offspring))


def _compare(ballot: Ballot, by_f: BoolArray) -> BoolArray:
    parent, offspring = ballot.parents, ballot.offspring
    return np.where(by_f, offspring.f <= parent.f, offspring.violation <= parent.violation)


def paper_experts() -> dict[str, Expert]:
    return {
        "sp": SelfAdaptivePenalty(),
        "sf": SuperiorityOfFeasible(),
        "sr": StochasticRanking(),
        "ec": EpsilonConstraint(),
    }
