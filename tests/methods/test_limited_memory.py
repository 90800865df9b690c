"""Descents with many variables, against optima that are known."""

import numpy as np
import pytest
from scipy.optimize import linprog

import vmch
from vmch.methods import Descent

N = 130
RNG = np.random.default_rng(0)
PLACES, ROWS = RNG.random(N), RNG.random((5, N))
LOADS = np.arange(1, N + 1) ** 2 / N**3


def descended(evaluate, low, high):
    result = vmch.solve(vmch.Problem(evaluate, [low] * N, [high] * N), Descent(), seed=0, max_evals=40_000)
    assert result.success
    return result.fun


def test_with_bounds_alone():
    stiffness = 10 ** np.linspace(0, 2, N)
    found = descended(lambda x: ((x - PLACES) ** 2 @ stiffness, None, None), 0.3, 2)
    assert found == pytest.approx((PLACES.clip(0.3) - PLACES) ** 2 @ stiffness, rel=1e-5)


def test_along_a_curved_constraint():
    found = descended(lambda x: (x.sum(axis=1), x**-3 @ LOADS - 1, None), 0.01, 10)
    assert found == pytest.approx((LOADS**0.25).sum() ** (4 / 3), rel=1e-5)


def test_on_an_equality():
    found = descended(lambda x: (x @ PLACES, None, (x**2).sum(axis=1) - 4), -1, 1)
    assert found == pytest.approx(-2 * np.linalg.norm(PLACES), rel=1e-4)


def test_to_a_corner_of_a_linear_program():
    found = descended(lambda x: (-x @ PLACES, x @ ROWS.T - N / 8, None), 0, 1)
    assert found == pytest.approx(linprog(-PLACES, ROWS, [N / 8] * 5, bounds=(0, 1)).fun, rel=1e-4)
