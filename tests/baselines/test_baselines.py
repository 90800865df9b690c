import pickle

import pytest
from helpers import Recorded, box, in_a_ball, same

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
@pytest.mark.parametrize("name", ["rc05", "rc10"])
def test_with_reduction_and_with_integers(algorithm, name):
    problem = vmch.get_problem(name)
    result = vmch.solve(problem, algorithm, vrs=True, seed=0, max_evals=1500)
    assert (result.success, result.fun) == (True, pytest.approx(problem.evaluate(result.x)[0][0]))


def test_a_loop_says_that_it_cannot_be_saved():
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(vmch.Solver(box(in_a_ball), SciPyDE()))
