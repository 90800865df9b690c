import numpy as np
import pytest
from scipy import stats

from vmch.solver.adaptation import Competition, Memory, gains


def test_equation_10_accumulates_successes():
    competition = Competition(4, 2, None)
    competition.update(np.array([6.0, 2, 0, 0]))
    assert competition.probabilities == pytest.approx(np.array([8, 4, 2, 2]) / 16)
    competition.update(np.array([0.0, 0, 4, 0]))
    assert competition.probabilities == pytest.approx(np.array([8, 4, 6, 2]) / 20)


@pytest.mark.parametrize(("successes", "resets"), [(32, False), (33, True)])
def test_a_probability_below_a_twentieth_resets_the_competition(successes, resets):
    competition = Competition(4, 2, None)
    competition.update(np.array([successes, 0.0, 0, 0]))
    assert (competition.probabilities == 0.25).all() == resets
    assert competition.successes.sum() == (0 if resets else successes)


def test_each_parent_gets_one_strategy_by_its_probability():
    competition = Competition(4, 2, None)
    competition.update(np.array([6.0, 2, 0, 0]))
    parents, edges = competition.choose(40_000, np.random.default_rng(0))
    assert sorted(parents) == list(range(40_000))
    assert np.diff(edges) / 40_000 == pytest.approx([0.5, 0.25, 0.125, 0.125], abs=0.01)


def test_f_is_cauchy_above_zero_and_cr_is_normal():
    scale, rate = Memory(1, 10, 0.3).sample(np.array([0, 50_000]), np.random.default_rng(0))
    cauchy, at = stats.cauchy(0.3, 0.1), np.array([0.02, 0.2, 0.3, 0.5, 0.99])
    assert 0 < scale.min() < scale.max() == 1
    assert (scale[:, None] > at).mean(axis=0) == pytest.approx(cauchy.sf(at) / cauchy.sf(0), abs=0.008)
    assert (rate.min(), rate.mean(), rate.std()) == pytest.approx((0, 0.3, 0.1), abs=0.003)


def test_a_memory_keeps_the_weighted_lehmer_mean_of_its_own_successes():
    memory = Memory(2, 3, 0.5)
    scale, rate, gain = np.array([[0.2, 0.8, 0.9, 0.9], [0.4, 0.4, 0.9, 0.9], [3, 1, 0, 0]])
    assert memory.update(np.array([0, 3, 4]), scale, rate, gain).tolist() == [2, 0]
    assert memory.scale == pytest.approx(np.array([[0.76 / 1.4, 0.5, 0.5], [0.5] * 3]))
    assert memory.rate[0] == pytest.approx([0.4, 0.5, 0.5])


def test_only_a_surviving_improvement_gains():
    f, v = np.array([[5.0, 5, 5, 5, 5], [0, 0, 4, 0, 0]])
    new_f, new_v = np.array([[1.0, 3, 9, 5, 0], [0, 0, 1, 0, 0]])
    survives = np.array([True, True, True, True, False])
    assert gains(np.arange(5), survives, f, v, new_f, new_v).tolist() == [1, 0.5, 1, 0, 0]
