import pickle
from functools import partial

import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, on_a_line, same
from pymoo.algorithms.soo.nonconvex.isres import ISRES
from pymoo.problems.functional import FunctionalProblem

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
    assert result.x.sum() == pytest.approx(1, abs=1e-12)


class PlainISRES(PymooISRES):
    def run(self, task, evaluate):
        evaluate(task.first_population(1))
        ball = [lambda x: in_a_ball(x[None])[1][0]]
        problem = FunctionalProblem(3, lambda x: evaluate(x).f[0], ball, xl=task.lower, xu=task.upper)
        isres = ISRES(n_offsprings=self.offspring)
        isres.survival.do = partial(isres.survival.do, random_state=task.rng)
        isres.setup(problem, termination=("n_gen", 1000), seed=int(task.rng.integers(2**31))).run()


def test_the_adapters_shortcuts_leave_pymoos_search_as_it_is():
    adapted, plain = Recorded(in_a_ball), Recorded(in_a_ball)
    vmch.solve(box(adapted, 3), PymooISRES(offspring=50), seed=0, max_evals=600)
    vmch.solve(box(plain, 3), PlainISRES(offspring=50), seed=0, max_evals=600)
    assert np.array_equal(adapted.points, plain.points)


def test_a_loop_says_that_it_cannot_be_saved():
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(vmch.Solver(box(in_a_ball), SciPyDE()))
