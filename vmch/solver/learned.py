"""A vote that learns whose advice leads to progress: each expert steers a share of the population for a term,
and is credited with how far those members have risen a term later."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.engine.search import Points
from vmch.errors import require_flag, require_number
from vmch.problem import best_first
from vmch.solver.experts import Ballot, EpsilonConstraint, Expert
from vmch.solver.voting import Panel


@dataclass(frozen=True)
class Learned:
    term: int = 5  # generations
    rate: float = 3.0  # of learning
    floor: float = 0.01  # the least share
    scaled: bool = True  # adds an expert that puts the constraints on one scale
    ranks: bool = True  # the experts take turns, by their shares, to rank the population for pbest

    def __post_init__(self) -> None:
        require_number("term", self.term, 1, whole=True)
        require_number("rate", self.rate, 0, 100)
        require_number("floor", self.floor, 0, 1)
        require_flag("scaled", self.scaled)
        require_flag("ranks", self.ranks)

    def reweigh(self, weights: FloatArray, agreement: FloatArray) -> FloatArray:
        return weights  # agreement is not progress

    def panel(self, experts: Mapping[str, Expert], tolerance: float) -> Panel:
        extra = {"scaled": ScaledFeasibility(tolerance)} if self.scaled else {}
        return _LearningPanel({**extra, **experts}, self)


class ScaledFeasibility:
    """SF, with each constraint's violation in units of how much it varies in the population."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._scales = tolerance, np.ones(0)

    def survey(self, population: Points) -> None:
        values = np.hstack([population.g, population.h])[population.f < np.inf]
        with np.errstate(all="ignore"):
            spreads = (
                np.abs(values - values.mean(axis=0)).mean(axis=0) if len(values) else np.ones(values.shape[1])
            )
            self._scales = np.where((spreads > 1e-300) & (spreads < np.inf), 1 / spreads, 1.0)

    def violation(self, points: Points) -> FloatArray:
        return _scaled_violation(points.f, points.g, points.h, self._tolerance, self._scales)

    def prefers_offspring(self, ballot: Ballot) -> BoolArray:
        old, new = self.violation(ballot.parents), self.violation(ballot.offspring)
        return np.where(old == new, ballot.f_no_worse, new < old)


@plain_kernel
def _scaled_violation(
    f: FloatArray, g: FloatArray, h: FloatArray, tolerance: float, scales: FloatArray
) -> FloatArray:
    total, p = np.zeros(len(f)), g.shape[1]
    for i in range(len(f)):
        for j in range(p):
            excess = max(g[i, j], 0.0) * scales[j]
            total[i] += excess * excess
        for j in range(h.shape[1]):
            excess = max(abs(h[i, j]) - tolerance, 0.0) * scales[p + j]
            total[i] += excess * excess
    return np.where(f < np.inf, np.sqrt(total), np.inf)


class _LearningPanel(Panel):
    voting: Learned

    def __init__(self, experts: Mapping[str, Expert], voting: Learned) -> None:
        super().__init__(experts, voting)
        self.weights /= len(experts)
        self._terms: list[
            tuple[IntArray, FloatArray]
        ] = []  # the last two: who steered, and the places before
        self._age, self._steering = 0, np.empty(0, np.intp)

    def standing(self, ballot: Ballot) -> FloatArray:
        points, rng = ballot.parents, ballot.rng
        if self._age % self.voting.term == 0 or len(points) != len(self._steering):
            self._begin_term(points, rng)
        self._age += 1
        expert = list(self.experts.values())[self._steering[rng.integers(len(points))]]
        if self.voting.ranks and isinstance(expert, ScaledFeasibility):
            return expert.violation(points)
        if self.voting.ranks and isinstance(expert, EpsilonConstraint):
            return np.maximum(points.violation, expert.epsilon(ballot.first_violations, ballot.progress))
        return points.violation

    def _decide(self, votes: BoolArray, pairs: BoolArray | slice) -> BoolArray:
        survives = votes[self._steering[pairs], np.arange(votes.shape[1])]
        self._agreement_sum += (votes == survives).mean(axis=1)
        return survives

    def trace(self) -> dict[str, float]:
        shares = {
            f"share/{name}": share for name, share in zip(self.experts, self.weights.tolist(), strict=True)
        }
        return super().trace() | shares

    def _begin_term(self, points: Points, rng: np.random.Generator) -> None:
        n, count = len(points), len(self.experts)
        scaled = self.experts.get("scaled")
        if isinstance(scaled, ScaledFeasibility):
            scaled.survey(points)
        distance = scaled.violation(points) if isinstance(scaled, ScaledFeasibility) else points.violation
        places = np.argsort(best_first(points.f, distance)) / n
        if n != len(self._steering):  # the population has shrunk, and its members have other rows
            self._terms = []
        if len(self._terms) == 2:
            steering, before = self._terms.pop(0)
            rise = before - places
            centred = before - before.mean()  # the last rise anyway, and the first fall
            rise -= centred * (centred @ rise) / (centred @ centred)
            credit = np.bincount(steering, rise, count) / (np.bincount(steering, minlength=count) + 3)
            weights = self.weights * np.exp(self.voting.rate * credit)
            self.weights = np.maximum(weights / weights.sum(), self.voting.floor)
            self.weights /= self.weights.sum()
        self._steering = np.searchsorted(self.weights.cumsum()[:-1], rng.random(n))
        self._terms.append((self._steering, places))
