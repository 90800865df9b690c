"""`vrs` gives every algorithm the same help: the reduced search, and then the release of all variables."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vmch
from vmch.baselines.pymoo_isres import PymooISRES
from vmch.baselines.scipy_de import SciPyDE

EXACT = 2.5578165  # RC09's optimum with its equality exact; the tolerance allows 2.5576546


class RandomLoop(vmch.LoopAlgorithm):
    def run(self, task, evaluate):
        while True:
            evaluate(task.sample(50))


class RandomAskAndTell:
    """It has nothing from vmch but the task, and knows of neither start points nor reduction."""

    def __init__(self, task=None):
        self.task = task

    def start(self, task):
        return RandomAskAndTell(task)

    def ask(self):
        return self.task.sample(50)

    def tell(self, points):
        pass

    def trace(self):
        return {}


RIVALS = ["paper", "iude", "emages", "ilshade", "echt", SciPyDE(), PymooISRES()]


def name(algorithm):
    return algorithm if isinstance(algorithm, str) else type(algorithm).__name__


@pytest.mark.parametrize("algorithm", [*RIVALS, RandomLoop(), RandomAskAndTell()], ids=name)
def test_every_algorithm_gets_a_tenth_of_the_budget_to_use_the_tolerance(algorithm):
    for seed in range(3):
        result = vmch.solve(vmch.get_problem("rc09"), algorithm, vrs=True, seed=seed, max_evals=20_000)
        assert result.success and result.fun < EXACT - 1e-6
        assert 1800 <= result.phases["release"]["evaluations"] <= 2000


@pytest.mark.parametrize("algorithm", ["ilshade", RandomAskAndTell()], ids=name)
def test_without_reduction_there_is_no_release(algorithm):
    result = vmch.solve(vmch.get_problem("rc09"), algorithm, vrs=False, seed=0, max_evals=1000)
    assert set(result.phases) == {"search"}


@pytest.mark.parametrize("algorithm", ["ilshade", "model", RandomAskAndTell()], ids=name)
@pytest.mark.parametrize("options", [{"noise": True}, {"in_flight": 2}], ids=str)
def test_noisy_and_asynchronous_runs_have_the_release(algorithm, options):
    budget = 100 if algorithm == "model" else 3000
    with ThreadPoolExecutor(2) as pool:
        options = options | ({"workers": pool} if "in_flight" in options else {})
        result = vmch.solve(
            vmch.get_problem("rc09"), algorithm, vrs=True, seed=0, max_evals=budget, **options
        )
    assert result.phases["release"]["evaluations"] > 0


def test_a_search_that_converges_early_gets_a_release_in_proportion():
    result = vmch.solve(vmch.get_problem("rc09"), "model", vrs=True, seed=0)
    assert result.stop == "converged" and result.fun < EXACT - 1e-6
    assert result.phases["release"]["evaluations"] < 0.15 * result.nfev


def test_a_solver_is_saved_in_either_stage():
    problem = vmch.get_problem("rc09")
    options = {"preset": "ilshade", "vrs": True, "seed": 0, "max_evals": 1500}
    solver = vmch.Solver(problem, **options)
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
        solver = pickle.loads(pickle.dumps(solver))
    assert solver.result().x.tolist() == vmch.solve(problem, **options).x.tolist()


@pytest.mark.parametrize("algorithm", RIVALS, ids=name)
@pytest.mark.parametrize("count", [3, 400])
def test_every_algorithm_evaluates_all_start_points(algorithm, count):
    starts, seen = np.random.default_rng(0).uniform(-1, 1, (count, 2)), []

    def evaluate(x):
        seen.extend(x.copy())
        return (x**2).sum(axis=1), x[:, 0] - 2, None

    vmch.solve(vmch.Problem(evaluate, [-1, -1], [1, 1]), algorithm, x0=starts, seed=0, max_evals=800)
    assert np.abs(starts[:, None] - np.array(seen)).max(axis=2).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("algorithm", ["paper", "ilshade"])
def test_the_release_keeps_to_a_tolerance_that_suits_a_small_equality(algorithm):
    def evaluate(x):
        return x[:, 0] + x[:, 1], None, 1e-3 * (x[:, 0] * x[:, 1] - 4)

    result = vmch.solve(vmch.Problem(evaluate, [1, 1], [5, 5]), algorithm, vrs=True, seed=0, max_evals=10_000)
    assert result.success and result.x.prod() == pytest.approx(4, rel=1e-3)


def evaluated(algorithm):
    """The points of a reduced run."""
    solver = vmch.Solver(problem := vmch.get_problem("rc09"), algorithm, vrs=True, seed=0, max_evals=600)
    points = []
    while not solver.done:
        points += (x := solver.ask()).tolist()
        solver.tell(*problem.evaluate(x))
    return points


OWN_NAMES = [{"flight": lambda self, n: n}, {"release": 0.5}, {"release": "v1.2"}, {"population": 7}]


@pytest.mark.parametrize("base", [RandomLoop, RandomAskAndTell])
@pytest.mark.parametrize("attributes", OWN_NAMES, ids=lambda each: next(iter(each)))
def test_an_algorithms_own_attributes_do_not_change_its_reduction(base, attributes):
    assert evaluated(type("Own", (base,), attributes)()) == evaluated(base())


@pytest.mark.parametrize("vrs", [False, True])
def test_a_method_named_flight_is_not_called_for_in_flight(vrs):
    class Cuckoo(RandomAskAndTell):
        def flight(self, rng, n):
            return rng.standard_cauchy(n)

    with ThreadPoolExecutor(2) as pool:
        options = {"vrs": vrs, "max_evals": 200, "workers": pool, "in_flight": 2}
        assert vmch.solve(vmch.get_problem("rc09"), Cuckoo(), seed=0, **options).nfev == 200


@pytest.mark.parametrize("release", [0, 0.3])
def test_a_subclass_of_paper_keeps_its_release(release):
    class Own(vmch.Paper):
        def start(self, task):
            return super().start(task)

    assert evaluated(Own(release=release)) == evaluated(vmch.Paper(release=release))


def test_a_subclass_with_a_search_of_its_own_is_reduced():
    class Own(vmch.Paper):
        def start(self, task):
            return RandomAskAndTell(task)

    assert evaluated(Own(population=30)) == evaluated(RandomAskAndTell())


def test_a_searchs_own_attributes_are_not_taken_for_its_result():
    class Annealing(RandomAskAndTell):
        final = 0.01  # temperature

        def start(self, task):
            return Annealing(task)

    own, plain = (
        vmch.solve(vmch.get_problem("rc09"), each, vrs=False, seed=0, max_evals=100)
        for each in (Annealing(), RandomAskAndTell())
    )
    assert own.x.tolist() == plain.x.tolist()
