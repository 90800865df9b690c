"""Algorithm 2, ExpertVote, for a whole generation at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.compiling import plain_kernel
from vmch.errors import InputError, require_number
from vmch.solver.experts import Ballot, Expert, all_prefer, are_the_papers, papers_inputs


class Voting(Protocol):
    def reweigh(self, weights: FloatArray, agreement: FloatArray) -> FloatArray:
        """Each expert's next weight, given how often it agreed with this generation's outcomes."""


@dataclass(frozen=True)
class Majority:
    """One expert, one vote."""

    def reweigh(self, weights: FloatArray, agreement: FloatArray) -> FloatArray:
        return weights


@dataclass(frozen=True)
class Weighted:
    """The journal version: an expert's weight is its share of all agreements, and at least `floor`."""

    floor: float = 0.01

    def __post_init__(self) -> None:
        require_number("floor", self.floor, 0, 1)

    def reweigh(self, weights: FloatArray, agreement: FloatArray) -> FloatArray:
        return np.maximum(agreement / agreement.sum(), self.floor)


class Panel:
    """The experts of one run."""

    _together = False  # in a solver that an earlier release pickled

    def __init__(self, experts: Mapping[str, Expert], voting: Voting) -> None:
        self.experts, self.voting, self._together = experts, voting, are_the_papers(experts)
        self.weights = np.ones(len(experts))
        self._agreement_sum, self._generations = np.zeros(len(experts)), 0

    def vote(self, ballot: Ballot) -> BoolArray:
        """For each pair, whether the offspring enters the next population."""
        parent_f, offspring_f = ballot.parents.f, ballot.offspring.f
        if _all_defined(parent_f, offspring_f):
            return self._expert_vote(ballot, slice(None))
        # An undefined point loses without a vote, so it never enters an expert's statistics.
        survives = parent_f == np.inf
        pairs = ~survives & (offspring_f < np.inf)
        if pairs.any():
            defined = replace(ballot, parents=ballot.parents[pairs], offspring=ballot.offspring[pairs])
            survives[pairs] = self._expert_vote(defined, pairs)
        return survives

    def delegate(self, ballot: Ballot) -> tuple[FloatArray, float, float, FloatArray, FloatArray] | None:
        """Instead of `vote`, if it is the paper's own: what `fused.select` needs to take it."""
        usual = self._together and type(self) is Panel and type(self.voting) is Majority
        if not (usual and _all_defined(ballot.parents.f, ballot.offspring.f)):
            return None
        self._generations += 1
        return *papers_inputs(self.experts, ballot), self.weights, self._agreement_sum

    def _expert_vote(self, ballot: Ballot, pairs: BoolArray | slice) -> BoolArray:
        votes = self._votes(ballot)  # lines 2 to 8
        self._generations += 1
        return self._decide(votes, pairs)

    def _votes(self, ballot: Ballot) -> BoolArray:
        if self._together:
            return all_prefer(*ballot.values, *papers_inputs(self.experts, ballot))
        shape = ballot.parents.f.shape
        votes = np.empty((len(self.experts), *shape), bool)
        for row, (name, expert) in enumerate(self.experts.items()):
            preference = np.asarray(expert.prefers_offspring(ballot))
            if preference.shape != shape:
                raise InputError(f"expert {name} must return shape {shape}, not {preference.shape}")
            if preference.dtype != bool:
                _require_truth_values(name, preference)
            votes[row] = preference
        return votes

    def _decide(self, votes: BoolArray, pairs: BoolArray | slice) -> BoolArray:
        survives, agreement = tally(votes, self.weights, self._agreement_sum)  # lines 9 to 13
        if (weights := self.voting.reweigh(self.weights, agreement)) is not self.weights:
            self.weights = _checked_weights(weights, len(votes))
        return survives

    def standing(self, ballot: Ballot) -> FloatArray:
        """The violations by which its parents are ranked for pbest."""
        return ballot.parents.violation

    def trace(self) -> dict[str, float]:
        return {f"agreement/{name}": share for name, share in self.take_agreement().items()}

    def take_agreement(self) -> dict[str, float]:
        """Each expert's mean agreement with the outcome since the last call."""
        if not self._generations:
            return {}
        totals, generations = self._agreement_sum.tolist(), self._generations
        self._agreement_sum, self._generations = np.zeros(len(totals)), 0
        return {name: total / generations for name, total in zip(self.experts, totals, strict=True)}


def _require_truth_values(name: str, preference: np.ndarray) -> None:
    """0 and 1 will do. Any other number would count as a vote for the offspring, whatever its sign."""
    if others := [value for value in preference.tolist() if value not in (0, 1)]:
        raise InputError(
            f"expert {name} must return True or False for each pair, not {preference.dtype} values such as "
            f"{others[0]!r}; compare the offspring's score with its parent's, as in `offspring <= parent`"
        )


def _checked_weights(weights: FloatArray, experts: int) -> FloatArray:
    array = np.asarray(weights, float)
    if array.shape != (experts,) or not np.isfinite(array).all():
        raise InputError(f"voting must return a finite weight for each of {experts} experts, not {weights!r}")
    return array


@plain_kernel
def tally(votes: BoolArray, weights: FloatArray, totals: FloatArray) -> tuple[BoolArray, FloatArray]:
    """The outcome for each pair, and the share of outcomes that each expert voted for, added to `totals`."""
    experts, pairs = votes.shape
    for_offspring, for_parent = np.zeros(pairs), np.zeros(pairs)
    for k in range(experts):
        for i in range(pairs):
            for_offspring[i] += weights[k] * votes[k, i]
            for_parent[i] += weights[k] * (not votes[k, i])
    survives = for_offspring >= for_parent  # a tie goes to the offspring
    agreement = np.empty(experts)
    for k in range(experts):
        agreed = 0
        for i in range(pairs):
            agreed += votes[k, i] == survives[i]
        agreement[k] = agreed / pairs
        totals[k] += agreement[k]
    return survives, agreement


@plain_kernel
def _all_defined(parent_f: FloatArray, offspring_f: FloatArray) -> bool:
    undefined = 0
    for i in range(len(parent_f)):
        undefined += (parent_f[i] == np.inf) | (offspring_f[i] == np.inf)
    return undefined == 0
