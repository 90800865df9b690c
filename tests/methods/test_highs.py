"""HiGHS's debugging lines do not reach the user, and the user's own output does."""

import os

import numpy as np
from scipy.optimize import LinearConstraint

import vmch
from vmch.methods.discrete.highs import without_debugging_lines


def test_minimize_with_integers_and_linear_constraints_prints_only_what_the_function_prints(capfd):
    rng = np.random.default_rng(1)  # for this problem, the HiGHS of SciPy 1.17 prints such a line
    rows = rng.integers(1, 20, (3, 8))
    limits, target = rows @ rng.integers(0, 10, 8), rng.uniform(0, 10, 8)
    calls = []

    def distance(x):
        calls.append(os.write(1, b"called\n"))
        return ((x - target) ** 2).sum()

    vmch.minimize(
        distance,
        bounds=[(0, 10)] * 8,
        integrality=[1] * 7 + [0],
        constraints=LinearConstraint(rows, [limits[0], -np.inf, -np.inf], limits),
        seed=1,
        max_evals=150,
    )
    assert capfd.readouterr().out.split() == ["called"] * len(calls) != []


def test_what_another_thread_prints_meanwhile_is_passed_on(capfd):
    with without_debugging_lines():
        os.write(
            1, b"mine\nHighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\nalso mine"
        )
    os.write(1, b", and later")
    assert capfd.readouterr().out == "mine\nalso mine, and later"
