"""What every method promises, alone and as a part of `plus`."""

import numpy as np
import pytest
from helpers import Recorded, reloaded_now_and_then, same

import vmch
from vmch import methods

EVERY = {name: vars(methods)[name]() for name in methods.__all__} | {
    "Paper": vmch.Paper(),
    "Plus": vmch.Plus(),
    "IUDE": vmch.IUDE(population=10, warm_up=3),
    "EMAgES": vmch.EMAgES(),
    "ILSHADE": vmch.ILSHADE(population=12),
    "ECHT": vmch.ECHT(population=5),
    "IUDE with the vote": vmch.IUDE(population=10, vote=True),
}
LOWER, UPPER, START = [-2, -2, -3, 0.5, 0], [2, 2, 3, 0.5, 9], [0.9, -0.4, 1, 0.5, 2]

pytestmark = pytest.mark.parametrize("method", EVERY.values(), ids=EVERY)


def evaluate(x):
    f = (x[:, 0] - 0.3) ** 2 + np.sin(3 * x[:, 1]) + (x[:, 2] + 1.2) ** 2 + x[:, 4]
    return f, x[:, 0] ** 2 + x[:, 1] ** 2 - 1, None


def problem(function=evaluate):
    return vmch.Problem(function, LOWER, UPPER, [2], choices={4: [0, 2, 9]})


@pytest.mark.parametrize("budget", [1, 2, 7, 300])
def test_budget_and_bounds(method, budget):
    function = Recorded(evaluate)
    result = vmch.solve(problem(function), method, seed=0, max_evals=budget)
    x = function.points
    assert len(x) == result.nfev == sum(each["evaluations"] for each in result.phases.values()) <= budget
    assert ((x >= LOWER) & (x <= UPPER)).all()
    assert (x[:, 2] % 1 == 0).all() and set(x[:, 4]) <= {0, 2, 9}


def test_it_starts_from_x0_and_ends_no_worse(method):
    function = Recorded(evaluate)
    result = vmch.solve(problem(function), method, seed=0, max_evals=300, x0=START)
    assert function.points[0].tolist() == START
    assert result.success and result.fun <= evaluate(function.points)[0][0] + 1e-8


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_failed_points(method, share):
    rng = np.random.default_rng(0)
    function = Recorded(lambda x: 1 // 0 if rng.random() < share else evaluate(x))
    result = vmch.solve(problem(function), method, seed=0, max_evals=200, on_error="skip")
    assert np.isfinite(function.points).all()
    assert (result.nfev, result.nfail == result.nfev) == (len(function.points), share == 1)
    assert np.isfinite(result.fun) == (share < 1)


def test_the_seed_alone_decides(method):
    first, again, other = (vmch.solve(problem(), method, seed=seed, max_evals=40) for seed in (0, 0, 1))
    assert same(first, again) and not same(first, other)


def test_pickled_again_and_again_it_ends_as_an_unbroken_run(method):
    solver = vmch.Solver(problem(), method, seed=1, max_evals=200)
    while not solver.done:
        solver.tell(*evaluate(solver.ask()))
        solver = reloaded_now_and_then(solver)
    assert same(solver.result(), vmch.solve(problem(), method, seed=1, max_evals=200))


def test_resumed_from_a_checkpoint_it_pays_for_nothing_again(method, tmp_path):
    function, options = Recorded(evaluate), {"seed": 1, "max_evals": 200, "verify": False}
    for stop in (1, 2, 9, np.inf):
        result = vmch.solve(
            problem(function),
            method,
            checkpoint=tmp_path / "run",
            callback=lambda r, n=stop: r.nit >= n,
            **options,
        )
    assert same(result, vmch.solve(problem(), method, **options))
    assert len(function.points) == result.nfev
