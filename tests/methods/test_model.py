import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, made_up, rounded
from scipy.optimize import NonlinearConstraint, minimize, rosen

import vmch
from vmch.methods.surrogate.fitting import training


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("fails_beyond_a_plane", 400),
        ("fails_here_and_there", 200),
        ("clipped", 300),
        ("kinks", 800),
        ("steep", 300),
        ("on_two_surfaces", 200),
        ("beams", 500),
        ("crates", 300),
    ],
)
def test_the_faults_of_simulators_at_six_digits(name, budget):
    problem, best = made_up(name)
    problem = vmch.Problem(rounded(problem.function), problem.lower, problem.upper, problem.integers)
    result = vmch.solve(problem, "model", seed=0, max_evals=budget, target=best + 0.01 * abs(best))
    assert (result.success, result.stop) == (True, "target")


def test_a_constraint_that_only_says_yes_or_no():
    problem, best = made_up("yes_or_no")
    assert vmch.solve(problem, "model", seed=0, max_evals=500, target=0.95 * best).stop == "target"


def test_value_sets_are_kept_to():
    function = Recorded(lambda x: (((x - [0.7, 3.1]) ** 2).sum(axis=1), None, None))
    problem = vmch.Problem(function, [0, 0.5], [2, 9], choices={1: [0.5, 1, 2.5, 3.3, 6, 9]})
    result = vmch.solve(problem, "model", seed=0, max_evals=60)
    assert result.x == pytest.approx([0.7, 3.3], abs=1e-3)
    assert set(function.points[:, 1]) <= {0.5, 1, 2.5, 3.3, 6, 9}


@pytest.mark.parametrize(("digits", "budget"), [(17, 200), (17, None), (6, None)])
def test_plus_begins_with_surrogates_whatever_the_budget_and_precision(digits, budget):
    result = vmch.solve(box(rounded(in_a_ball, digits), 4), seed=0, max_evals=budget, target=-1.999)
    assert (list(result.phases), result.stop) == (["precision", "model"], "target") and result.nfev < 100


def test_it_spends_its_budget_unless_it_has_converged():
    result = vmch.solve(made_up("ripples")[0], seed=0, max_evals=150)
    assert (result.nfev, result.stop) == (150, "budget")


def test_a_step_sees_no_more_points_in_a_long_run(monkeypatch):
    monkeypatch.setattr(training, "MAX_POINTS", 40)
    solver = vmch.Solver(problem := made_up("ripples")[0], "model", seed=0, max_evals=200)
    while solver.nfev < 190:
        solver.tell(*problem.evaluate(solver.ask()))
    assert len(solver.past().x) <= 41


@pytest.mark.parametrize("start", [[-1.2, 1, -1.2, 1, 0, 0], [0.1, 0.2, 0.3, 1.5, -1, 0.5]])
@pytest.mark.parametrize("budget", [600, 50_000])
def test_from_a_start_it_is_as_good_as_slsqp_for_about_its_evaluations(start, budget):
    function, bounds = Recorded(rosen), [(-2, 2)] * 6
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 3)
    theirs = minimize(function, start, method="SLSQP", bounds=bounds, constraints=ball).fun
    ours = vmch.minimize(
        rosen, bounds, x0=start, constraints=ball, seed=0, max_evals=budget, target=theirs + 1e-4
    )
    assert ours.stop == "target"
    assert ours.nfev <= 1.5 * len(function.points)


def test_too_many_variables_are_refused():
    with pytest.raises(vmch.InputError, match="at most 250 variables"):
        vmch.solve(box(in_a_ball, 251), "model")


def test_a_filter_from_series_of_values_over_decades_ends_near_an_optimum():
    series = np.round(10 ** (np.arange(24) / 24), 1)
    ohms, farads = (
        np.outer([1e3, 1e4, 1e5], series).ravel(),
        np.outer(np.logspace(-10, -7, 4), series[::2]).ravel(),
    )

    def two_stages(x):
        s, gain = 2j * np.pi * np.r_[3000, np.linspace(50, 1000, 12)], 1
        for r1, r2, c1, c2 in (x.T[:4, :, None], x.T[4:, :, None]):
            gain = gain / (1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2)
        decibels = 20 * np.log10(np.abs(gain))
        return decibels[:, 0], np.hstack([decibels[:, 1:] - 1, -1 - decibels[:, 1:]]), None

    sets = [ohms, ohms, farads, farads] * 2
    problem = vmch.Problem(
        two_stages, *([each[k] for each in sets] for k in (0, -1)), choices=dict(enumerate(sets))
    )
    results = [vmch.solve(problem, seed=seed, max_evals=300) for seed in range(6)]
    assert all(each.success and each.fun < -30 for each in results)
    assert sum(each.fun < -45 for each in results) >= 3  # real values have optima at -51.3 and -36
