"""A run of `plus` has a good feasible answer whenever it is stopped, and a start does it no harm."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, Recorded, box, in_a_ball, rounded

import vmch
from vmch.core import clock
from vmch.core.clock import Clock, Reading
from vmch.core.search import Precision, Task
from vmch.core.space import Space
from vmch.plus.allowance import model_steps
from vmch.plus.budget import Budget


def benchmark(name):
    return runpy.run_path(str(ROOT / "experiments/benchmarks" / name))


def sizing(dimension):
    """Return a problem whose least value is 1, and a feasible start."""
    case = benchmark("made_up.py")["sizing"](dimension)

    def evaluate(x):
        return tuple(map(np.array, zip(*map(case.evaluate, x), strict=True)))

    return vmch.Problem(evaluate, case.lower, case.upper), case.start


def task(dimension, budget, precision=None):
    space = Space.of(box(in_a_ball, dimension))
    return Task(space, budget, 1e-4, np.random.default_rng(0), np.empty((0, dimension)), precision=precision)


@pytest.mark.parametrize(("dimension", "stop", "gap"), [(8, 100, 0.01), (80, 1000, 0.1)])
def test_a_run_that_is_stopped_has_gained_on_its_start(dimension, stop, gap):
    problem, start = sizing(dimension)
    result = vmch.solve(problem, seed=0, x0=start, callback=lambda so_far: so_far.nfev >= stop)
    assert problem.evaluate(start[None])[0] > 1.3
    assert (result.stop, result.success) == ("callback", True) and result.fun < 1 + gap


@pytest.mark.parametrize("digits", [6, 17])
def test_seventy_variables_take_a_few_evaluations_each(digits):
    problem, start = sizing(70)
    problem = vmch.Problem(rounded(problem.function, digits), problem.lower, problem.upper)
    assert vmch.solve(problem, seed=0, x0=start, max_evals=500, target=1.01).stop == "target"


@pytest.mark.parametrize("x0", [None, [20, 40], [1, 1]])
def test_a_poor_start_does_no_harm(x0):
    def can(x):
        return 2 * np.pi * x[:, 0] * x.sum(axis=1), 1000 - np.pi * x[:, 0] ** 2 * x[:, 1], None

    result = vmch.solve(vmch.Problem(can, [1, 1], [20, 40]), seed=0, x0=x0, max_evals=30)
    assert result.success and result.fun == pytest.approx(553.58, rel=1e-3)


def test_no_descent_is_spent_on_a_plateau_of_failure_values():
    def mostly_failing(x):
        works = x[:, 0] + x[:, 1] > 3
        return np.where(works, (x**2).sum(axis=1), 1e4), np.c_[np.where(works, -1, 1e4), x[:, 0] - 2], None

    function = Recorded(mostly_failing)
    result = vmch.solve(box(function, 4), seed=0, max_evals=200)
    assert result.success and result.fun < 6


@pytest.mark.parametrize("name", ["ellipsoid", "cigar", "discus", "different powers"])
def test_an_ill_conditioned_problem_is_solved_to_six_digits(name):
    run = benchmark("conditioning.py")["run"]
    assert sum(run(name, active, 10)[0] <= 1e-6 for active in (2, 4, 7)) >= 2


def test_the_clock_forgets_a_slow_first_call(monkeypatch):
    monkeypatch.setattr(clock.time, "monotonic", lambda: 40.0)
    timer = Clock(deadline=100.0)
    assert timer.read() is None
    timer.note(30.0, 1)
    timer.note(4.0, 2)
    assert timer.read() == Reading(left=60.0, evaluation=2.0) and timer.read().evaluations == 29


def test_surrogates_get_the_steps_that_the_budget_or_the_clock_affords():
    assert model_steps(task(10, 2000)) == 2000
    assert model_steps(task(10, 10**5)) < model_steps(task(10, 10**5, Precision(1e-6))) < 10**4
    assert model_steps(task(100, 10**5)) == 0
    assert model_steps(task(100, 10**5), Reading(left=3600, evaluation=1.0)) == 10**5
    assert 0 < model_steps(task(10, 2000), Reading(left=1, evaluation=1e-6)) < 200


def test_a_time_limit_moves_the_reserve_for_the_polish_forward():
    budget = Budget(10**5, 4, 4, least_to_polish=0, margin=True, used=100)
    budget.plan_for(900)
    assert (budget.total, budget.reserve, budget.left) == (1000, 100, 800)


def test_a_run_with_a_time_limit_resumes_and_pays_for_no_point_twice(tmp_path):
    function = Recorded(in_a_ball)
    options = {"seed": 0, "max_evals": 3000, "checkpoint": tmp_path / "run.vmch", "verify": False}
    first = vmch.solve(box(function, 4), time_limit=0.3, **options)
    second = vmch.solve(box(function, 4), **options)
    assert first.nfev <= second.nfev == len(np.unique(function.points, axis=0)) == len(function.points)
    assert second.fun == pytest.approx(-2)


def test_a_tiny_start_is_left_where_a_long_step_gains():
    problem = vmch.Problem(lambda x: (-x.prod(axis=1), x.sum(axis=1) - 4, None), [0] * 3, [3] * 3)
    result = vmch.solve(problem, seed=0, x0=[1e-12] * 3, max_evals=100)
    assert result.fun == pytest.approx(-((4 / 3) ** 3), rel=0.01)


def test_an_enumeration_tries_the_most_promising_points_first_and_each_once():
    function = Recorded(lambda x: ((x - 1) ** 2 @ [1, 2, 3, 4], 20 - x.sum(axis=1), None))
    result = vmch.solve(vmch.Problem(function, [0] * 4, [7] * 4, range(4)), seed=0)
    assert len(np.unique(function.points, axis=0)) == len(function.points) == 8**4
    assert (function.points[:100] == result.x).all(axis=1).any()


@pytest.mark.parametrize("digits", [6, 17])
def test_many_variables_gain_on_their_start_or_say_that_they_have_not_converged(digits):
    def steep(x):
        return (x - 1) ** 2 @ np.arange(1, 81) + (x**4).sum(axis=1) / 10, (x**2).sum(axis=1) - 2, None

    problem, options = box(rounded(steep, digits), 80, 3.0), {"seed": 0, "x0": np.full(80, 0.01)}
    early, late = (vmch.solve(problem, callback=lambda r, n=n: r.nfev >= n, **options) for n in (292, 1000))
    assert "has not converged" in early.message and late.fun < 1.01 * 2179.6


@pytest.mark.parametrize("x0", [0, 1e-12])
def test_a_start_with_a_tiny_objective_does_not_make_usual_values_look_like_failures(x0):
    problem = vmch.Problem(lambda x: ((x**4).sum(axis=1), 30 - x.sum(axis=1), None), [0] * 3, [100] * 3)
    assert vmch.solve(problem, seed=0, x0=[x0] * 3, max_evals=80).fun == pytest.approx(3e4, rel=1e-3)


def test_a_polish_that_its_allowance_cut_off_is_taken_up_again():
    """Only the polish uses the equalities' tolerance, which is worth 0.6% here."""
    result = vmch.solve(vmch.get_problem("rc55"), seed=0, max_evals=30_000)
    assert result.fun == pytest.approx(6696.41451, rel=1e-7)


def test_a_run_with_an_equality_converges_after_the_surrogates_have_led():
    problem = box(lambda x: (x.sum(axis=1), None, ((x**2).sum(axis=1) - 1) / 10))
    result = vmch.solve(problem, seed=0)
    assert result.stop == "converged" and "model" in result.phases


@pytest.mark.parametrize("seed", range(2))
def test_sqp_takes_over_where_surrogates_crawl_on_exact_outputs(seed):
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((10, 10)))[0]
    valley = box(lambda x: (1 + ((x - 0.7) @ rotation) ** 2 @ np.logspace(0, 6, 10), None, None), 10, 5.0)
    assert vmch.solve(valley, seed=seed, max_evals=1000).fun < 1.001
