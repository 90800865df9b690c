import numpy as np
import pytest
from helpers import ballot

from vmch.solver.experts import (
    EpsilonConstraint,
    SelfAdaptivePenalty,
    StochasticRanking,
    SuperiorityOfFeasible,
    penalised_fitness,
)


@pytest.mark.parametrize(
    ("parent", "offspring", "preferred"),
    [
        ((2, 0), (1, 0), True),
        ((1, 0), (2, 0), False),
        ((1, 0), (1, 0), True),
        ((1, 0.1), (9, 0), True),
        ((9, 0), (1, 0.1), False),
        ((1, 0.2), (9, 0.1), True),
        ((9, 0.1), (1, 0.2), False),
    ],
)
def test_superiority_of_feasible(parent, offspring, preferred):
    assert SuperiorityOfFeasible().prefers_offspring(ballot([parent], [offspring])).tolist() == [preferred]


def test_penalty_is_distance_plus_two_penalties():
    # Scaled f is 0, 1, 0.5, 0.3; scaled violation is 1, 0, 0, 0.4; half are feasible.
    fitness = penalised_fitness(np.array([10.0, 20, 15, 13]), np.array([5.0, 0, 0, 2]))
    assert fitness == pytest.approx([1 + 0.5, 1, 0.5, 0.5 + 0.5 * 0.4 + 0.5 * 0.3])


def test_penalty_may_prefer_a_slightly_infeasible_point():
    pairs = ballot([(20, 0), (15, 0)], [(13, 2), (10, 5)])
    assert SelfAdaptivePenalty().prefers_offspring(pairs).tolist() == [True, False]


def test_penalty_ignores_f_while_nothing_is_feasible():
    pairs = ballot([(1, 2), (9, 1)], [(9, 1), (1, 2)])
    assert SelfAdaptivePenalty().prefers_offspring(pairs).tolist() == [True, False]


def test_penalty_survives_the_widest_range_of_f():
    pairs = ballot([(1.7e308, 0), (-1.7e308, 0)], [(0, 0), (0, 0)])
    assert SelfAdaptivePenalty().prefers_offspring(pairs).tolist() == [True, False]


@pytest.mark.parametrize("pf", [0, 0.475, 1])
def test_stochastic_ranking_goes_by_f_with_probability_pf(pf):
    pairs = ballot([(2, 0)] * 20_000, [(1, 1)] * 20_000)
    assert StochasticRanking(pf).prefers_offspring(pairs).mean() == pytest.approx(pf, abs=0.01)


def test_stochastic_ranking_goes_by_f_between_feasible_points():
    pairs = ballot([(2, 0), (1, 0)], [(1, 0), (2, 0)])
    assert StochasticRanking(0).prefers_offspring(pairs).tolist() == [True, False]


@pytest.mark.parametrize(("progress", "epsilon"), [(0, 2), (0.1, 2 / 32), (0.15, 2 / 1024), (0.2, 0), (1, 0)])
def test_equation_5(progress, epsilon):
    assert EpsilonConstraint().epsilon(np.arange(1.0, 11), progress) == pytest.approx(epsilon)


@pytest.mark.parametrize(
    ("parent", "offspring", "early", "late"),
    [((2, 1), (1, 2), True, False), ((2, 1), (1, 3), False, False), ((1, 5), (2, 5), False, False)],
)
def test_epsilon_overlooks_small_violations_early(parent, offspring, early, late):
    votes = [
        EpsilonConstraint().prefers_offspring(ballot([parent], [offspring], progress, range(1, 11)))[0]
        for progress in (0, 0.5)
    ]
    assert votes == [early, late]
