import numpy as np
import pytest

from vmch.solver.population import leading_rows, place_in_bounds
from vmch.solver.strategies import binomial, current_to_pbest, exponential, rand_best_base

N = 40_000


def uniform(n=N):
    return np.random.default_rng(1).random((n, 5))


def kept(crossover, rate, dimension=8):
    """Which coordinates come from the mutant."""
    mutants = np.ones((N, dimension))
    crossover(mutants, np.zeros((1, dimension)), np.zeros(N, np.intp), np.full(N, rate, float), uniform())
    return mutants


@pytest.mark.parametrize("crossover", [binomial, exponential])
def test_a_rate_of_0_keeps_one_coordinate_and_a_rate_of_1_all(crossover):
    assert (kept(crossover, 0).sum(axis=1) == 1).all()
    assert kept(crossover, 0).mean(axis=0) == pytest.approx(1 / 8, abs=0.01)
    assert kept(crossover, 1).all()


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_binomial_keeps_coordinates_independently(rate):
    mask = kept(binomial, rate, 100)
    assert mask.mean(axis=0) == pytest.approx(rate + (1 - rate) / 100, abs=0.012)
    assert mask.sum(axis=1).var() == pytest.approx(99 * rate * (1 - rate), rel=0.03)
    assert np.abs(np.corrcoef(mask.T) - np.eye(100)).max() < 0.03


def test_exponential_keeps_one_cyclic_run_of_geometric_length():
    mask = kept(exponential, 0.6)
    assert ((mask != np.roll(mask, 1, axis=1)).sum(axis=1) <= 2).all()
    assert [(mask.sum(axis=1) > m).mean() for m in range(8)] == pytest.approx(0.6 ** np.arange(8), abs=0.01)


def test_exponential_wraps_around():
    mutants, draws = np.ones((1, 5)), np.array([[0, 0, 0, 0.7, 0.2]])  # starts at 3; 0.5^3 < 0.2 < 0.5^2
    exponential(mutants, np.zeros((1, 5)), np.array([0]), np.array([0.5]), draws)
    assert mutants.tolist() == [[1, 0, 0, 1, 1]]


def test_equation_8():
    x, archive = np.array([[1.0], [10], [100]]), np.array([[1000.0]])
    mutants = current_to_pbest(x, np.zeros(N, np.intp), np.full(N, 0.5), np.array([2]), archive, uniform())
    differences = [10 - 100, 100 - 10, 10 - 1000, 100 - 1000]  # r1 is never the parent nor archived
    values, counts = np.unique(mutants, return_counts=True)
    assert values.tolist() == sorted(1 + 0.5 * (100 - 1) + 0.5 * each for each in differences)
    assert counts / N == pytest.approx(0.25, abs=0.01)


def test_equation_9_takes_the_best_of_three_as_base():
    x, f, violation = (
        np.array([[1.0], [10], [100], [1000]]),
        np.array([0.0, 0, 5, 6]),
        np.array([0.0, 1, 0, 0]),
    )
    mutants = rand_best_base(x, np.zeros(N, np.intp), np.full(N, 0.5), f, violation, uniform())
    values, counts = np.unique(mutants, return_counts=True)
    assert values.tolist() == [100 - 0.5 * 990, 100 + 0.5 * 990]
    assert counts / N == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("count", [1, 7, 60])
def test_the_elite_are_the_first_in_the_order_of_solutions(count):
    f, violation = np.random.default_rng(count).integers(0, 4, (2, 60)).astype(float)
    expected = sorted(range(60), key=lambda i: (violation[i], f[i]))[:count]
    assert leading_rows(f, violation, count).tolist() == expected


@pytest.mark.parametrize(("retreat", "expected"), [(0.5, [0.2, 0.7, 0.9, 0.2]), (0.0, [0, 1, 0.9, 0])])
def test_stray_coordinates_come_back(retreat, expected):
    offspring, proposed = np.empty((1, 4)), np.array([[-3, 3, 0.9, np.nan]])
    place_in_bounds(
        offspring, np.array([0]), proposed, np.full((1, 4), 0.4), np.zeros(4), np.ones(4), retreat
    )
    assert offspring[0] == pytest.approx(expected)
