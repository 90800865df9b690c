"""What `plus` makes of the budget that it is given, or of none."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, rounded, same
from scipy.optimize import NonlinearConstraint, rosen

import vmch
from vmch.plus import Fresh
from vmch.plus.rounds import MAX_WIDTH

CIRCLE = rosen, [(-2, 2), (-2, 2)]


@pytest.mark.parametrize("seed", range(4))
def test_with_no_budget_a_run_ends_once_independent_starts_agree(seed):
    result = vmch.minimize(*CIRCLE, constraints=NonlinearConstraint(lambda x: x @ x, 1, 1), seed=seed)
    assert (result.stop, result.fun) == ("converged", pytest.approx(0.045663, abs=1e-6))
    assert result.nfev < 3000 and result.answer()["starts"]["same_point"] >= 6


@pytest.mark.parametrize("given", [{"max_evals": 100_000}, {"time_limit": 1e6}])
def test_a_budget_buys_the_wide_search(given):
    short, long = (vmch.solve(box(in_a_ball), seed=0, **options) for options in ({}, given))
    assert short.nfev < 2000 < long.nfev and "adapt" in long.phases.keys() - short.phases.keys()
    assert short.fun == pytest.approx(long.fun, abs=1e-9)


def test_no_patience_spends_the_default_budget_too():
    result = vmch.solve(box(in_a_ball), vmch.Plus(patience=None), seed=0, callback=lambda r: r.nfev > 4000)
    assert result.stop == "callback"


def test_equal_values_on_a_plateau_are_no_agreement():
    problem = box(lambda x: (np.minimum(((x - 1.3) ** 2).sum(axis=1), 0.01), None, None), 2)
    assert max(vmch.solve(problem, seed=seed, target=1e-8).fun for seed in range(3)) <= 1e-8


def test_a_saved_solver_ends_as_early():
    solver = vmch.Solver(box(in_a_ball), seed=0)
    while not solver.done:
        solver.tell(*in_a_ball(solver.ask()))
        solver = pickle.loads(pickle.dumps(solver)) if solver.result().nit % 40 == 0 else solver
    assert same(solver.result(), vmch.solve(box(in_a_ball), seed=0))


def test_a_search_from_earlier_points_ends_as_early():
    class GoingOn:
        def start(self, task):
            x = task.sample(1000)
            f, g, _ = in_a_ball(x)
            known = task.archive.transform.points(x, (f, g.reshape(-1, 1), np.empty((1000, 0))))
            return vmch.Plus().start(task.building_on(known))

    result = vmch.solve(box(in_a_ball), GoingOn(), seed=0)
    assert result.nfev < 2000 and result.fun == pytest.approx(-(2**0.5))


@pytest.mark.parametrize(
    ("digits", "budget", "fits"), [(17, 9000, True), (17, 10**4, False), (6, 10**4, True)]
)
def test_an_ample_budget_for_exact_outputs_spares_the_surrogates(digits, budget, fits):
    result = vmch.solve(box(rounded(in_a_ball, digits)), seed=0, max_evals=budget, target=-1.41)
    assert (result.stop, "model" in result.phases) == ("target", fits)


def test_a_time_limit_that_is_not_yet_measured_keeps_the_surrogates():
    problem = vmch.Problem(lambda x: (((x - 7) ** 2).sum(axis=1), None, None), [0] * 4, [99] * 4, range(4))
    assert "model" in vmch.solve(problem, seed=0, max_evals=10**5, time_limit=1e6, target=0).phases


def test_fruitless_descents_come_to_share_their_calls():
    sizes, function = [], Recorded(in_a_ball)
    problem = box(lambda x: sizes.append(len(x)) or function(x))
    result = vmch.solve(problem, vmch.Plus(rounds={"fresh": Fresh()}, patience=60), seed=0, max_evals=50_000)
    assert max(sizes[:50]) == 2 < MAX_WIDTH < max(sizes)
    assert result.answer()["starts"]["total"] >= 60  # each counts as a start of its own


def test_a_default_run_imports_no_rival_and_no_compiler():
    code = (
        "import sys, vmch, vmch.compiling; vmch.compiling.PATIENCE = 1e9, 1e9;"
        "vmch.minimize(lambda x: x @ x, [(-1, 2)] * 2, seed=0);"
        "print([name for name in sys.modules if name.startswith(('vmch.baselines', 'numba'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_tiny_start_does_not_keep_a_run_from_ending():
    result = vmch.minimize(lambda c: (c[0] / 1e-12 - 12) ** 2, [18e-12], bounds=[(0, 1)], seed=0)
    assert (result.stop, result.x[0] / 1e-12) == ("converged", pytest.approx(12)) and result.nfev < 2000


def test_a_better_basin_far_from_a_tiny_start_is_still_followed_to_its_end():
    def two_basins(x):
        return min((x[0] / 1e-12 - 12) ** 2, 1e3 * (x[0] - 0.7) ** 2 - 1)

    assert vmch.minimize(two_basins, [18e-12], bounds=[(0, 1)], seed=0).fun == pytest.approx(-1)
