"""This is `paper.Generation` as two compiled calls, which chain the same kernels and give the same bits.

A call from Python costs as much as most of those kernels do.
"""

from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.solver.adaptation import Choices, compete, gains, group, remember, sample
from vmch.solver.differential import DRAWS, breed
from vmch.solver.experts import Ballot, ec_prefers, paper_experts, sf_prefers, sp_prefers, sr_prefers
from vmch.solver.population import Arrays, Population, elite_size, leading_rows, replace_rows
from vmch.solver.voting import Panel, count_defined, tally

_PAPERS_EXPERTS = [type(each) for each in paper_experts().values()]  # not subclasses, which may differ


class FusedGeneration:
    """A `FusedGeneration` replaces `stepwise`, but defers to it where parts are not the paper's own."""

    def __init__(self, stepwise: Any) -> None:
        """`stepwise` is a `paper.Generation`. That module imports this one."""
        self.stepwise = stepwise
        self.experts: list[Any] = list(stepwise.panel.experts.values())
        self.can_breed = stepwise.variation.kinds is not None and not stepwise.task.space.unordered
        self.can_select = type(stepwise.panel) is Panel and list(map(type, self.experts)) == _PAPERS_EXPERTS

    def breed(self, population: Population, violation: FloatArray) -> tuple[FloatArray, Choices]:
        parts, points, n = self.stepwise, population.points, len(violation)
        if not self.can_breed:
            return parts.breed(population, violation)
        rng, variation = parts.task.rng, parts.variation
        donors = points.x, points.f, violation, population.archive, elite_size(parts.p, n)
        learned = parts.competition.probabilities, parts.memory.scale, parts.memory.rate
        draws = rng.random((4 * n,)), rng.standard_normal((n,)), rng.random((n, DRAWS))
        return _breed(*donors, *learned, *draws, variation.kinds, *variation.bounds)

    def select(self, population: Population, ballot: Ballot, choices: Choices) -> None:
        if not self.can_select:
            return self.stepwise.select(population, ballot, choices)
        panel, memory, competition = self.stepwise.panel, self.stepwise.memory, self.stepwise.competition
        (_, _, sr, ec), pairs = self.experts, count_defined(ballot.parents.f, ballot.offspring.f)
        epsilon = ec.epsilon(ballot.first_violations, ballot.progress)
        vote = ballot.rng.random((pairs,)), float(sr.pf), epsilon, panel.weights, panel.agreement_sum
        history = memory.scale, memory.rate, memory.next_slot
        counts = competition.probabilities, competition.successes, competition.n0, competition.threshold
        agreement = population.replace_by(_select, ballot.offspring, choices, *vote, *history, *counts)
        if pairs:
            panel.reweigh(agreement)


@plain_kernel
def _breed(
    x: FloatArray,
    f: FloatArray,
    violation: FloatArray,
    archive: FloatArray,
    elites: int,
    probabilities: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    uniform: FloatArray,
    normal: FloatArray,
    draws: FloatArray,
    kinds: Any,
    lower: FloatArray,
    upper: FloatArray,
    retreat: float,
) -> tuple[FloatArray, Choices]:
    """Run lines 5 to 7. Return the offspring, and the choices behind them."""
    n, offspring = len(f), np.empty(x.shape)
    parents, edges = group(probabilities, uniform[:n])
    scale, rate = sample(scales, rates, edges, uniform[n:].reshape(n, 3), normal)
    choices, donors = (parents, edges, scale, rate), (x, f, violation, leading_rows(f, violation, elites))
    breed(
        offspring, parents, kinds, edges, parents, scale, rate, *donors, archive, draws, lower, upper, retreat
    )
    return offspring, choices


@plain_kernel
def _select(
    old: Arrays,
    new: Arrays,
    choices: Choices,
    uniform: FloatArray,
    pf: float,
    epsilon: float,
    weights: FloatArray,
    agreement_sum: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    next_slot: IntArray,
    probabilities: FloatArray,
    successes: FloatArray,
    n0: float,
    threshold: float,
    archive: FloatArray,
    archived: int,
) -> tuple[FloatArray, int]:
    """Run lines 8 to 12. Return each expert's agreement, and how many parents have been archived."""
    (parents, edges, scale, rate), values = choices, (old[1], old[4], new[1], new[4])
    f, v, new_f, new_v = values
    if len(uniform) == len(f):  # it has a number for each pair of defined points
        survives, agreement = _vote(values, uniform, pf, epsilon, weights, agreement_sum)
    else:  # an undefined point loses without a vote
        survives, agreement, pairs = f == np.inf, np.zeros(4), np.flatnonzero((f < np.inf) & (new_f < np.inf))
        if len(pairs):
            defined = f[pairs], v[pairs], new_f[pairs], new_v[pairs]
            survives[pairs], agreement = _vote(defined, uniform, pf, epsilon, weights, agreement_sum)
    gain = gains(parents, survives, *values)
    new_successes = remember(scales, rates, next_slot, edges, scale, rate, gain, True)
    compete(probabilities, successes, new_successes, n0, threshold)
    return agreement, replace_rows(survives, old, new, archive, archived)


@plain_kernel
def _vote(
    values: Arrays, uniform: FloatArray, pf: float, epsilon: float, weights: FloatArray, sums: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Run Algorithm 2 with the paper's four experts."""
    f, v, new_f, new_v = values
    sp, sf = sp_prefers(f, v, new_f, new_v), sf_prefers(f, v, new_f, new_v)
    sr, ec = sr_prefers(f, v, new_f, new_v, uniform, pf), ec_prefers(f, v, new_f, new_v, epsilon)
    votes = np.empty((4, len(f)), np.bool_)
    for i in range(len(f)):
        votes[0, i], votes[1, i], votes[2, i], votes[3, i] = sp[i], sf[i], sr[i], ec[i]
    return tally(votes, weights, sums)
