"""Faults that users of other optimisers reported. Each test names its report."""

import math

import numpy as np
import pytest
from helpers import Recorded, both_presets
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vmch

pytestmark = both_presets
SQUARE = [(-2, 2)] * 2


@pytest.fixture
def minimize(preset):
    return lambda *args, **options: vmch.minimize(
        *args, preset=preset, **{"seed": 0, "max_evals": 6000} | options
    )


def squares(x):
    return x[0] * x[0] + x[1] * x[1]


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1j])
def test_scipy_13784_undefined_values_rank_last(minimize, bad):
    result = minimize(lambda x: math.sqrt(x[0]) if x[0] >= 0 else bad, [(-1, 1)])
    assert 0 <= result.fun < 2e-3


def test_scipy_13784_an_undefined_constraint_is_not_met(minimize):
    defined_above_1 = {"type": "ineq", "fun": lambda x: 1.0 if x[0] >= 1 else math.nan}
    assert 1 <= minimize(lambda x: x[0], [(-2, 2)], constraints=defined_above_1).fun < 1.01


def test_scipy_13784_nothing_finite_is_said(minimize):
    result = minimize(lambda x: math.nan, [(-1, 1)], max_evals=500)
    assert not result.success
    assert "No point had a finite objective" in result.message


@pytest.mark.parametrize(
    "line",
    [
        NonlinearConstraint(sum, 1, 1),
        LinearConstraint([1, 1], 1, 1),
        {"type": "eq", "fun": lambda x, total: x[0] + x[1] - total, "args": (1,)},
    ],
    ids=["nonlinear", "linear", "dict"],
)
def test_scipy_13246_an_equality(minimize, line):
    result = minimize(squares, SQUARE, constraints=line, max_evals=40_000, target=0.50001)
    assert (result.success, result.fun) == (True, pytest.approx(0.5, abs=1.01e-4))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("other", [(-1, 1), (0.5, 0.5)])
def test_scipy_17788_a_fixed_variable(minimize, other):
    function = Recorded(squares)
    assert minimize(function, [(2, 2), other], max_evals=1000).success
    assert (function.points[:, 0] == 2).all()


def test_scipy_20041_linear_constraints_agree_in_every_form(minimize, preset):
    one, several = (
        LinearConstraint([1, 1], 1, np.inf),
        LinearConstraint([[1, 1], [1, 0]], [1, -9], [np.inf, 9]),
    )
    budget = {"paper": 15_000, "plus": 150}[preset]
    results = [
        minimize(squares, SQUARE, constraints=rows, vectorized=vectorized, max_evals=budget)
        for rows in (one, several)
        for vectorized in (False, True)
    ]
    assert [result.fun for result in results] == pytest.approx([0.5] * 4, abs=1e-4)
    assert (results[0].fun, results[2].fun) == (results[1].fun, results[3].fun)


def test_scipy_18155_a_wrong_shape_gives_both_shapes(minimize):
    with pytest.raises(vmch.InputError, match=r"must return shape \(2, (\d+)\) .* not shape \(\1, 2\)"):
        minimize(squares, SQUARE, constraints=NonlinearConstraint(np.transpose, [0, 0], 1), vectorized=True)
    with pytest.raises(vmch.InputError, match=r"objective must return a single number, not shape \(2,\)"):
        minimize(lambda x: x, SQUARE)


def test_scipy_14177_no_call_leaves_the_bounds(minimize):
    function, bounds = (
        Recorded(lambda x: x[0] - x[1] + x[2]),
        np.array([(0.1, 0.3), (0.1, 0.3), (1, 1 + 1e-12)]),
    )
    assert minimize(function, bounds).fun == pytest.approx(0.8, abs=1e-5)
    assert ((bounds[:, 0] <= function.points) & (function.points <= bounds[:, 1])).all()


@pytest.mark.parametrize("raises", [False, True])
def test_scipy_6878_a_callback_sees_the_best_and_stops(minimize, raises):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if raises and len(seen) == 3:
            raise StopIteration
        return len(seen) == 3

    result = minimize(squares, SQUARE, callback=callback)
    assert seen == sorted(seen, reverse=True)
    assert (result.stop, result.nit, result.success) == ("callback", 3, True)
    assert result.fun == seen[-1] == squares(result.x)


def test_pymoo_643_the_least_violating_point_and_the_worst_constraint(minimize):
    demands = [{"type": "ineq", "fun": lambda x: x[1] - 2.5}, {"type": "ineq", "fun": lambda x: x[0] - 5}]
    result = minimize(squares, SQUARE, constraints=demands, max_evals=15_000)
    assert not result.success
    assert result.x == pytest.approx([2, 2], abs=1e-2)
    assert "the worst constraint is constraints[1]" in result.message


def test_pymoo_115_integers_are_whole_and_their_ends_as_likely(minimize):
    prices, firsts = [5, 3, 1, 4], []
    function = Recorded(lambda x: prices[int(x[0])] + x[1] ** 2)
    assert minimize(function, [(0, 3), (-1, 1)], integrality=[True, False]).x[0] == 2
    assert set(function.points[:, 0]) == {0, 1, 2, 3}
    for seed in range(30):
        function = Recorded(lambda x: 0)
        minimize(function, [(0, 3)] * 20, integrality=True, seed=seed, max_evals=4)
        firsts += function.points.ravel().tolist()
    assert np.bincount(np.array(firsts, int)) / len(firsts) == pytest.approx(0.25, abs=0.03)
