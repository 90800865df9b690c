from functools import partial

import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, on_a_line, same
from pymoo.algorithms.soo.nonconvex.isres import ISRES
from pymoo.core.problem import Problem

import vmch
from vmch.baselines import PymooISRES, SciPyDE

each_baseline = pytest.mark.parametrize(
    "algorithm", [SciPyDE(), PymooISRES(offspring=50)], ids=["scipy", "pymoo"]
)


@each_baseline
def test_the_same_budget_and_seeds(algorithm):
    function = Recorded(in_a_ball)
    result = vmch.solve(box(function, 3), algorithm, seed=0, max_evals=2001)
    assert len(function.points) == result.nfev == 2001
    assert (result.success, result.fun) == (True, pytest.approx(-(3**0.5), abs=0.05))
    assert same(result, vmch.solve(box(in_a_ball, 3), algorithm, seed=0, max_evals=2001))
    assert not same(result, vmch.solve(box(in_a_ball, 3), algorithm, seed=1, max_evals=2001))


@each_baseline
def test_with_reduction_and_an_integer(algorithm):
    result = vmch.solve(box(on_a_line, 3, integers=[0]), algorithm, vrs=True, seed=0, max_evals=1500)
    assert result.x == pytest.approx([0, 0.5, 0.5], abs=0.02)
    assert result.success and result.x.sum() == pytest.approx(1, abs=1e-4)  # the release uses the tolerance


class PlainISRES(PymooISRES):
    def run(self, task, evaluate):
        class Plain(Problem):
            def _evaluate(self, x, out):
                points = evaluate(x)
                out["F"], out["G"] = points.f, points.inequalities(task.tolerance)

        rows = evaluate(task.first_population(1)).inequalities(task.tolerance).shape[1]
        problem = Plain(n_var=len(task.lower), n_ieq_constr=rows, xl=task.lower, xu=task.upper)
        isres = ISRES(n_offsprings=self.offspring)
        isres.survival.do = partial(isres.survival.do, random_state=task.rng)
        isres.setup(problem, termination=("n_gen", 1000), seed=int(task.rng.integers(2**31))).run()


def in_steps(x):  # ties in f, and every point feasible
    return np.round(x).sum(axis=1), None, None


def partly_undefined(x):
    f, g, h = in_a_ball(x)
    return np.where(x[:, 0] > 0, np.nan, f), g, h


@pytest.mark.parametrize("function", [in_a_ball, on_a_line, in_steps, partly_undefined])
def test_the_adapters_shortcuts_leave_pymoos_search_as_it_is(function):
    adapted, plain = Recorded(function), Recorded(function)
    vmch.solve(box(adapted, 3), PymooISRES(offspring=50), vrs=False, seed=0, max_evals=1500)
    vmch.solve(box(plain, 3), PlainISRES(offspring=50), vrs=False, seed=0, max_evals=1500)
    assert len(plain.points) == 1500
    assert np.array_equal(adapted.points, plain.points)
