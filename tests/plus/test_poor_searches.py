"""Kinds of problems on which a search easily wastes its budget, or ends far from the optimum."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Recorded
from scipy.optimize import LinearConstraint, linprog

import vmch
from vmch.core.record import table
from vmch.methods import IntegerMoves, Polish


def bowl(x):
    return ((x - 3.3) ** 2).sum(axis=1), None, None


def on_integers(function):
    return vmch.Problem(function, [1, 1], [100, 100], [0, 1])


def distinct(function):
    return len(np.unique(function.points, axis=0))


@pytest.mark.parametrize(("budget", "in_flight"), [(3000, None), (100, 3)])
def test_no_point_is_evaluated_twice(budget, in_flight):
    function = Recorded(bowl)
    with ThreadPoolExecutor(3) as workers:
        options = {"seed": 1, "max_evals": budget, "workers": workers, "in_flight": in_flight}
        result = vmch.solve(on_integers(function), **options)
    assert result.x.tolist() == [3, 3]
    assert result.nfev == len(function.points) == distinct(function)


def test_no_point_is_evaluated_twice_across_resumptions(tmp_path):
    function, options = Recorded(bowl), {"seed": 1, "checkpoint": tmp_path / "run", "verify": False}
    vmch.solve(on_integers(function), max_evals=2500, callback=lambda r: r.nfev > 100, **options)
    vmch.solve(on_integers(function), max_evals=2500, callback=lambda r: r.nfev > 200, **options)
    result = vmch.solve(on_integers(function), max_evals=3000, **options)
    assert result.nfev == len(function.points) == distinct(function)


def test_repeats_leave_the_budget_to_new_points_unless_there_is_noise():
    exact, noisy = Recorded(bowl), Recorded(bowl)
    for function in (exact, noisy):
        problem = vmch.Problem(function, [1, 1, 1], [9, 9, 3], [0, 1])
        vmch.solve(
            problem, vmch.Plus(models=False, patience=None), seed=0, max_evals=1000, noise=function is noisy
        )
    assert distinct(exact) == 1000 > distinct(noisy)


def test_the_cache_forgets_old_points_when_it_is_full(monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 100 * table.ROW_BYTES)
    solver = vmch.Solver(on_integers(bowl), seed=1, max_evals=3000)
    while not solver.done:
        solver.tell(*bowl(solver.ask()))
        assert len(solver._driver.archive.table.own(1000)) < 350
    assert solver.result().x.tolist() == [3, 3]


@pytest.mark.parametrize("bounds", [(0, None), (None, None), (0, 1)])
def test_a_start_point_tells_the_scale_of_each_variable(bounds):
    def misfit(x):
        return (x[0] / 1e-12 - 12) ** 2 + (x[1] - 0.4) ** 2

    result = vmch.minimize(misfit, [18e-12, 0.9], bounds=[bounds, (0, 1)], seed=0, max_evals=80)
    assert result.x / [12e-12, 0.4] == pytest.approx(1, abs=1e-3)


def test_a_tiny_start_that_stands_for_zero_costs_one_evaluation_and_keeps_the_bounds():
    result = vmch.minimize(lambda x: (x[0] - 5) ** 2, [1e-8], seed=0, max_evals=20)
    assert result.phases["scales"]["evaluations"] == 2 and result.x == pytest.approx([5], abs=1e-3)


@pytest.mark.parametrize("exactly", [False, True])
def test_binaries_are_swapped_under_a_limit_on_their_sum(exactly):
    def portfolio(x):
        weights, chosen = x[:, :12], x[:, 12:]
        g, h, count = weights - chosen, weights.sum(axis=1) - 1, chosen.sum(axis=1) - 4
        return weights**2 @ np.arange(1, 13), *((g, np.c_[h, count]) if exactly else (np.c_[g, count], h))

    problem, chosen = vmch.Problem(portfolio, [0] * 24, [1] * 24, range(12, 24)), np.arange(12) % 3 == 2
    result = vmch.solve(problem, IntegerMoves(), x0=np.r_[chosen / 4, chosen], seed=0, max_evals=10_000)
    assert result.success and result.fun == pytest.approx(0.48, rel=1e-3)


def regression():
    """Return the squared error of eight coefficients, and its least value with three of them."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(20, 8)) + rng.normal(size=(20, 1))
    y = 0.4 * matrix @ rng.normal(size=8)
    least = min(np.linalg.lstsq(matrix[:, each], y)[1][0] for each in itertools.combinations(range(8), 3))
    return lambda x: ((x @ matrix.T - y) ** 2).sum(axis=1), least


def test_binaries_may_pin_signed_variables_to_zero():
    error, least = regression()

    def big_m(x):
        b, chosen = x[:, :8], x[:, 8:]
        return error(b), np.c_[b - 5 * chosen, -b - 5 * chosen, chosen.sum(axis=1) - 3], None

    problem = vmch.Problem(big_m, [-5] * 8 + [0] * 8, [5] * 8 + [1] * 8, range(8, 16))
    result = vmch.solve(problem, seed=0, max_evals=12_000)
    assert result.success and result.fun == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("linear", [False, True])
def test_a_constraint_may_count_the_nonzero_variables(linear):
    total = LinearConstraint(np.ones(6), 1, 1) if linear else {"type": "eq", "fun": lambda w: w.sum() - 1}
    constraints = [total, {"type": "ineq", "fun": lambda w: 2 - (w > 1e-6).sum()}]
    result = vmch.minimize(
        lambda w: np.arange(1, 7) @ w**2, [(0, 1)] * 6, constraints=constraints, seed=0, max_evals=5000
    )
    assert result.success and result.fun == pytest.approx(2 / 3, rel=1e-3)


def test_a_support_is_found_where_no_random_point_has_a_zero():
    error, least = regression()
    problem = vmch.Problem(lambda x: (error(x), (x != 0).sum(axis=1) / 3 - 1, None), [-5] * 8, [5] * 8)
    result = vmch.solve(problem, seed=0, max_evals=5000)
    assert result.success and result.fun == pytest.approx(least, rel=1e-4)


def battery(steps, efficiency):
    """Return the problem of buying and selling energy, and the optimum of its linear programme."""
    price = 50 + 20 * np.sin(2 * np.pi * np.arange(steps) / 24 + 2)
    price += np.random.default_rng(2).normal(0, 3, steps)
    sums = np.hstack([np.tri(steps), -np.tri(steps)])
    costs, room = np.r_[price / efficiency, -price * efficiency], np.repeat([0, 0.9], steps)

    def schedule(s):
        charge, bought = 1 + s.cumsum(axis=1), np.where(s > 0, s / efficiency, s * efficiency)
        return bought @ price, np.c_[charge - 1, 0.1 - charge], charge[:, -1] - 1

    optimum = linprog(costs, np.r_[sums, -sums], room, sums[-1:], [0], (0, 1 / 6)).fun
    return vmch.Problem(schedule, [-1 / 6] * steps, [1 / 6] * steps), optimum


def test_a_chain_of_linear_constraints_with_kinks_is_solved():
    problem, optimum = battery(24, 0.85)
    results = [vmch.solve(problem, seed=seed, max_evals=5000) for seed in range(2)]
    assert all(each.success and each.fun == pytest.approx(optimum, rel=0.01) for each in results)


def test_the_polish_leaves_a_point_at_which_every_variable_is_at_its_kink():
    problem, optimum = battery(48, 0.9)
    result = vmch.solve(problem, Polish(), x0=np.zeros(48), seed=0, max_evals=1500)
    assert result.success and result.fun == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_surrogates_see_listed_values_by_their_logarithms(seed):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.uniform(0.03, 0.5, (6, 25)).cumsum(axis=1))
    best, mixing = values[np.arange(6), rng.integers(3, 22, 6)], np.eye(6) + rng.normal(0, 0.3, (6, 6))

    def misfit(x):
        return ((np.log(x / best) @ mixing) ** 2).sum(axis=1), None, None

    problem = vmch.Problem(misfit, values[:, 0], values[:, -1], choices=dict(enumerate(values)))
    assert vmch.solve(problem, seed=seed, max_evals=80).fun < 1e-3
