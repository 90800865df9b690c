"""Each test's p-value is that of listing all arrangements, with ties and with few trials."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vmch.report import statistics

samples = st.lists(st.integers(0, 4), min_size=1, max_size=6)


def feasible(values):
    return np.column_stack([np.sort(values), np.zeros(len(values))])


def results(medians):
    """Each row of `medians` is a problem, and each column a configuration."""
    return [{f"p{k}": feasible([f]) for k, f in enumerate(column)} for column in np.transpose(medians)]


def tables(configurations, problems):
    row = st.lists(st.integers(0, 3), min_size=configurations, max_size=configurations)
    return st.lists(row, min_size=2, max_size=problems)


def all_rank_sums(medians):
    orders = [list(permutations(stats.rankdata(row))) for row in medians]
    return np.array(list(product(*orders))).sum(axis=1)


@given(samples, samples)
def test_the_rank_sum_test_is_that_of_all_arrangements(a, b):
    ranks = stats.rankdata(a + b)
    sums, observed = np.array([sum(each) for each in combinations(ranks, len(a))]), ranks[: len(a)].sum()
    expected = min(1, 2 * min(np.mean(sums <= observed), np.mean(sums >= observed)))
    (test,) = statistics.compare({"p": feasible(a)}, {"p": feasible(b)})
    assert test.p == pytest.approx(expected)
    assert test.outcome == ("tie" if expected > 0.05 else "win" if observed < sums.mean() else "loss")


def test_three_trials_a_side_cannot_differ():
    assert statistics.rank_sum(np.ones(3), np.full(3, 2.0)) == (True, pytest.approx(0.1))
    assert statistics.too_few(3, 3, 1) and statistics.trials_needed(1) == 4


@pytest.mark.parametrize("sizes", [(25, 25), (51, 51), (3, 200)])
def test_a_competitions_samples_get_the_exact_test(sizes):
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, 1, sizes[0]), rng.normal(0.7, 1, sizes[1])
    assert statistics.rank_sum(a, b)[1] == pytest.approx(stats.mannwhitneyu(a, b, method="exact").pvalue)


def test_many_trials_with_two_values_get_fishers_test():
    a, b = np.repeat([0.0, 1.0], [200, 0]), np.repeat([0.0, 1.0], [195, 5])
    assert statistics.rank_sum(a, b)[1] == pytest.approx(stats.fisher_exact([[200, 0], [195, 5]]).pvalue)


@given(st.one_of(tables(3, 5), tables(4, 3)))
def test_friedmans_test_is_that_of_all_arrangements(medians):
    observed = stats.rankdata(medians, axis=1).sum(axis=0)
    expected = np.mean((all_rank_sums(medians) ** 2).sum(axis=1) >= (observed**2).sum())
    ranks, _, p = statistics.friedman(results(medians))
    assert (p or 1) == pytest.approx(expected) and ranks == pytest.approx(observed / len(medians))


@given(st.one_of(tables(2, 10), tables(3, 5), tables(4, 3)))
def test_the_critical_difference_is_the_least_that_chance_seldom_reaches(medians):
    ranges = np.ptp(all_rank_sums(medians), axis=1) / len(medians)
    critical, step = statistics.critical_range(results(medians)), 0.5 / len(medians)
    assert np.mean(ranges >= critical) <= 0.05 < np.mean(ranges >= critical - step)


@given(tables(2, 9))
def test_the_sign_test_is_that_of_all_arrangements(medians):
    observed = np.ptp(stats.rankdata(medians, axis=1).sum(axis=0))
    expected = np.mean(np.ptp(all_rank_sums(medians), axis=1) >= observed)
    assert statistics.sign_test(*results(medians)).p == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(25, 9), (57, 5)])
def test_large_fields_agree_with_the_limit_distributions(shape):
    medians = np.random.default_rng(0).normal(np.linspace(0, 0.4, shape[1]), 1, shape)
    expected = stats.friedmanchisquare(*medians.T).pvalue
    assert statistics.friedman(results(medians))[2] == pytest.approx(expected, abs=0.015)
    limit = statistics.critical_difference(*shape[::-1])
    assert statistics.critical_range(results(medians)) == pytest.approx(limit, rel=0.02)
