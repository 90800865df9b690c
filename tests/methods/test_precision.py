import numpy as np
import pytest
from helpers import box, in_a_ball, rounded
from known_optima import printed

import vmch


def bumpy(x):
    return np.cosh(x - 0.3).sum(axis=1), (x**2).sum(axis=1) - 1, None


def noisy(function, level, seed):
    rng = np.random.default_rng(seed)
    return lambda x: [None if v is None else v + rng.normal(0, level, v.shape) for v in function(x)]


def found(function, seed):
    return vmch.solve(box(function, 4), seed=seed, max_evals=20)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (bumpy, 0, 1e-15),
        (lambda x: (x.round().sum(axis=1) + x[:, 0], None, None), 0, 1e-15),
        (rounded(bumpy, 4), 1e-5, 1e-3),
        (rounded(bumpy, 6), 1e-7, 1e-5),
        (lambda x: (np.pi * rounded(bumpy, 6)(x)[0], None, None), 1e-7, 1e-4),
        (lambda x: (bumpy(x)[0].astype(np.float32), None, None), 1e-8, 1e-5),
    ],
)
def test_the_precision_of_the_outputs_is_found(function, low, high, seed):
    assert low <= found(function, seed).precision <= high


@pytest.mark.parametrize("form", [6, 8, ".3f", "single"])
@pytest.mark.parametrize("integers", [[], [3]])
def test_one_rounded_constraint_among_exact_outputs_is_noticed(form, integers):
    def evaluate(x):
        stress = printed(170 * np.exp(x.mean(axis=1) / 3), form)
        return bumpy(x)[0], np.c_[x[:, 0] - 1, stress - 160, x[:, 1] * x[:, 2] - 1], None

    results = [vmch.solve(box(evaluate, 4, integers=integers), seed=seed, max_evals=14) for seed in range(4)]
    assert all(1e-10 < each.precision <= 1e-3 for each in results)


@pytest.mark.parametrize("flat", [0.0, 1.0, -1000.0])
def test_exact_outputs_take_two_points_beside_a_constraint_that_stands_still(flat):
    problem = box(lambda x: (bumpy(x)[0], np.c_[x[:, 0] - 5, np.full(len(x), flat)], None), 4)
    result = vmch.solve(problem, seed=0, max_evals=20)
    assert (result.precision < 1e-15, result.phases["precision"]["evaluations"]) == (True, 2)


@pytest.mark.parametrize("seed", range(4))
def test_a_coarse_output_far_from_its_limit_does_not_blur_the_others(seed):
    def evaluate(x):
        f, g, _ = in_a_ball(x)
        return f, np.c_[g, printed(np.exp(x[:, 0] / 3), 3) - 5], None

    assert vmch.solve(box(evaluate, 4), seed=seed, max_evals=150).fun == pytest.approx(-2, abs=1e-7)


def test_the_result_says_what_it_found():
    assert "about 6 significant digits" in found(rounded(bumpy, 6), 0).message
    assert "noise=True" in found(noisy(bumpy, 1e-2, 0), 0).message  # too short a run for repeats


def test_differences_take_steps_that_rounded_outputs_can_show():
    plus = vmch.Plus(models=False, rounds={"fresh": vmch.plus.Fresh()})
    result = vmch.solve(box(rounded(in_a_ball, 6), 9), plus, seed=0, max_evals=600)
    assert result.fun == pytest.approx(-3, abs=3e-3)


@pytest.mark.parametrize("declared", [True, False])
def test_under_noise_the_answer_is_feasible_in_truth_and_its_error_is_honest(declared):
    scores = []
    for seed in range(8):
        result = vmch.solve(box(noisy(in_a_ball, 0.02, seed), 4), seed=seed, max_evals=240, noise=declared)
        f, g, _ = in_a_ball(result.x[None])
        assert (result.success, g[0] <= 0, f[0] < -1.85, result.nfev <= 240) == (True,) * 4
        scores.append((result.fun - f[0]) / result.fun_error)
    assert abs(np.mean(scores)) < 1.1  # the luckiest draw would be some 10 errors low
    assert 0.4 < np.std(scores) < 2


@pytest.mark.parametrize("seed", range(3))
def test_undeclared_noise_in_one_constraint_of_three_leaves_the_answer_feasible_in_truth(seed):
    rng = np.random.default_rng(seed)

    def evaluate(x):
        f, g, _ = in_a_ball(x)
        return f, np.c_[g + rng.normal(0, 0.02, g.shape), x[:, :2] - 1.9], None

    result = vmch.solve(box(evaluate, 4), seed=seed, max_evals=200)
    assert in_a_ball(result.x[None])[1][0] <= 0 and result.fun < -1.8


def test_a_rough_function_that_repeats_its_values_gets_no_repeats():
    result = vmch.solve(
        box(lambda x: (bumpy(x)[0] + np.sin(1e12 * x[:, 0]) / 100, None, None)), seed=0, max_evals=60
    )
    assert (result.precision > 1e-4, result.fun_error, "repeats" in result.phases) == (True, None, False)


def test_a_resumed_run_repeats_its_evaluations_for_undeclared_noise_too(tmp_path):
    problem = box(noisy(in_a_ball, 0.02, 0), 4)
    for budget in 60, 120:
        result = vmch.solve(problem, seed=0, max_evals=budget, checkpoint=tmp_path / "run.vmch", verify=False)
        assert result.fun_error > 1e-3


@pytest.mark.parametrize("preset", ["paper", "model"])
def test_noise_works_with_any_algorithm(preset):
    result = vmch.solve(box(noisy(in_a_ball, 0.01, 0)), preset, seed=0, max_evals=400, noise=True)
    assert 0 < result.fun_error < 0.01
    assert result.phases["repeats"]["evaluations"] > 16


@pytest.mark.parametrize("name", ["rc01", "rc02", "rc05", "rc06", "rc11", "rc30"])
def test_what_rounding_leaves_of_an_exact_zero_is_no_lack_of_digits(name):
    problem = vmch.get_problem(name)
    reduction = vmch.reduce(problem).reduction
    for seed in range(8):
        solver = vmch.Solver(problem, seed=seed, vrs=reduction)
        while solver.phase == "precision":
            solver.tell(*problem.evaluate(solver.ask()))
        assert solver.result().precision < 1e-15


@pytest.mark.parametrize("seed", range(3))
def test_a_start_on_its_constraints_does_not_make_the_outputs_look_coarse(seed):
    def evaluate(x):
        cost, product, ratio = rounded(lambda x: (x**2 @ np.arange(1, 7), x.prod(axis=1), x[:, 0] / x[:, 5]))(
            x
        )
        return cost / 3, np.c_[11 - product, ratio - 1.3], None

    start = np.random.default_rng(seed).uniform(1, 2, 6)
    start[0] = 1.2999 * start[5]
    start *= (11.001 / start.prod()) ** (1 / 6)
    result = vmch.solve(vmch.Problem(evaluate, [0.2] * 6, [5] * 6), seed=seed, max_evals=100, x0=start)
    assert result.precision < 2e-5
    assert result.fun == pytest.approx(14.18, abs=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_subtracting_a_limit_adds_no_digits(seed):
    def far_from_its_limit(x):
        f, g, _ = rounded(lambda x: (2 + np.sin(x).sum(axis=1), 1e13 * np.exp(x[:, 0] / 3), None))(x)
        return f, g - 50_000, None

    assert vmch.solve(box(far_from_its_limit), seed=seed, max_evals=14).precision == pytest.approx(1e-6)
