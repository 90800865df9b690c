import numpy as np
import pytest

import vmch
from vmch.solver.differential import place_in_bounds
from vmch.solver.population import leading_rows
from vmch.solver.strategies import Brood, CurrentToPbest, RandBestBase, paper_strategies

N = 40_000


def proposals(strategy, x, rate=1.0, f=None, violation=None, archive=()):
    """N offspring of the first row, with F = 0.5 and the last row as the elite."""
    x, level = np.array(x, float), np.zeros(len(x))
    f, violation = (level if each is None else np.array(each, float) for each in (f, violation))
    archive = np.array(archive, float).reshape(-1, x.shape[1])
    choices = np.zeros(N, np.intp), np.full(N, 0.5), np.full(N, rate, float)
    elite = np.array([len(x) - 1])
    return strategy.propose(Brood(*choices, x, f, violation, elite, archive, np.random.default_rng(1)))


def kept(crossover, rate, dimension=8):
    """1 for each coordinate that comes from the mutant, and 0 for the parent's."""
    return proposals(RandBestBase(crossover), np.outer([0, 1, 1, 1], np.ones(dimension)), rate)


@pytest.mark.parametrize("crossover", ["bin", "exp"])
def test_a_rate_of_0_keeps_one_coordinate_and_a_rate_of_1_all(crossover):
    assert (kept(crossover, 0).sum(axis=1) == 1).all()
    assert kept(crossover, 0).mean(axis=0) == pytest.approx(1 / 8, abs=0.01)
    assert kept(crossover, 1).all()


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_binomial_keeps_coordinates_independently(rate):
    mask = kept("bin", rate, 100)
    assert mask.mean(axis=0) == pytest.approx(rate + (1 - rate) / 100, abs=0.012)
    assert mask.sum(axis=1).var() == pytest.approx(99 * rate * (1 - rate), rel=0.03)
    assert np.abs(np.corrcoef(mask.T) - np.eye(100)).max() < 0.03


def test_exponential_keeps_one_cyclic_run_of_geometric_length():
    mask = kept("exp", 0.6)
    assert ((mask != np.roll(mask, 1, axis=1)).sum(axis=1) <= 2).all()
    assert [(mask.sum(axis=1) > m).mean() for m in range(8)] == pytest.approx(0.6 ** np.arange(8), abs=0.01)


def test_exponential_wraps_around():
    assert kept("exp", 0.6).mean(axis=0) == pytest.approx((0.6 ** np.arange(8)).mean(), abs=0.01)


def test_equation_8():
    mutants = proposals(CurrentToPbest(), [[1], [10], [100]], archive=[[1000]])
    differences = [10 - 100, 100 - 10, 10 - 1000, 100 - 1000]  # r1 is never the parent nor archived
    values, counts = np.unique(mutants, return_counts=True)
    assert values.tolist() == sorted(1 + 0.5 * (100 - 1) + 0.5 * each for each in differences)
    assert counts / N == pytest.approx(0.25, abs=0.01)


def test_equation_9_takes_the_best_of_three_as_base():
    mutants = proposals(RandBestBase(), [[1], [10], [100], [1000]], f=[0, 0, 5, 6], violation=[0, 1, 0, 0])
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


class Wrapped:
    def __init__(self, strategy):
        self.propose = strategy.propose


@pytest.mark.parametrize("bound_repair", ["midpoint", "clip"])
def test_strategies_make_the_same_offspring_together_as_one_by_one(bound_repair):
    def run(strategies):
        preset = vmch.Paper(strategies=strategies, bound_repair=bound_repair)
        return vmch.solve(vmch.get_problem("rc15"), preset, seed=1, max_evals=3000).x.tolist()

    assert run(paper_strategies()) == run({name: Wrapped(each) for name, each in paper_strategies().items()})


def test_a_subclass_of_a_strategy_is_asked_itself():
    class Still(CurrentToPbest):
        def propose(self, brood):
            return brood.population[brood.parents]

    problem = vmch.get_problem("rc15")
    solver = vmch.Solver(problem, vmch.Paper(strategies={"still": Still()}), seed=1)
    first = solver.ask()
    solver.tell(*problem.evaluate(first))
    assert (solver.ask() == first).all()
