"""By default an equality's tolerance is small beside its terms, however the problem is stated."""

import numpy as np
import pytest
from helpers import box, on_a_line, same
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vmch
from vmch.cli import main

# The bounds of C, and the charge C V that is wanted, for V from 1 to 5.
SIZES = [((1e-9, 1e-5), 1e-5), ((1e-12, 1e-6), 2e-9), ((0, 1e-3), 1e-3), ((1e-15, 1e-12), 1e-12)]


def in_a_file(folder, bounds, charge, equality="C * V = {}"):
    text = (
        f"variables: {{C: [{bounds[0]:e}, {bounds[1]:e}], V: [1, 5]}}\nminimize: C / {charge:e} + V / 100\n"
    )
    (folder / "p.yaml").write_text(f"{text}constraints: ['{equality.format(f'{charge:e}')}']")
    return vmch.load_problem(folder / "p.yaml")


def of_outputs(folder, bounds, charge, equality="q = {}"):
    return vmch.from_function(
        lambda C, V: {"q": C * V, "wanted": charge, "cost": C / charge + V / 100},
        {"C": bounds, "V": (1, 5)},
        minimize="cost",
        constraints=[equality.format(charge)],
    )


def of_scipy(constraint):
    def build(folder, bounds, charge):
        cost = lambda x: x[0] / charge + x[1] / 100  # noqa: E731
        return vmch.from_scipy(cost, [bounds, (1, 5)], constraints=constraint(charge))

    return build


def of_arrays(folder, bounds, charge):
    def evaluate(x):
        return x[:, 0] / charge + x[:, 1] / 100, None, x[:, 0] * x[:, 1] - charge

    return vmch.Problem(evaluate, [bounds[0], 1], [bounds[1], 5])


WAYS = {
    "file": in_a_file,
    "file, with zero on one side": lambda *given: in_a_file(*given, "{} - C * V = 0"),
    "output": of_outputs,
    "two outputs": lambda *given: of_outputs(*given, "q = wanted"),
    "limits": of_scipy(lambda charge: NonlinearConstraint(np.prod, charge, charge)),
    "dict": of_scipy(lambda charge: {"type": "eq", "fun": lambda x: x[0] * x[1] - charge}),
    "arrays": of_arrays,
}


def is_met(result, charge):
    return result.x.prod() == pytest.approx(charge, rel=1e-3, abs=0)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("bounds", "charge"), SIZES)
def test_a_small_equality_is_met(tmp_path, way, bounds, charge):
    result = vmch.solve(WAYS[way](tmp_path, bounds, charge), seed=0, max_evals=120)
    assert result.success and is_met(result, charge)


@pytest.mark.parametrize("preset", ["plus", "paper", "model", "emages"])
@pytest.mark.parametrize("budget", [3, 10, 40])
def test_a_short_run_claims_no_more_than_it_has(tmp_path, preset, budget):
    result = vmch.solve(of_arrays(tmp_path, *SIZES[0]), preset, seed=0, max_evals=budget)
    assert result.nfev <= budget and (not result.success or is_met(result, 1e-5))
    assert result.success or result.history["violation"].min() > 0


@pytest.mark.parametrize("options", [{"vrs": True}, {"in_flight": 2}, {"x0": [2e-6, 5]}], ids=str)
def test_a_small_equality_with_other_options(tmp_path, options):
    result = vmch.solve(of_arrays(tmp_path, *SIZES[0]), seed=0, max_evals=150, **options)
    assert result.success and is_met(result, 1e-5)


@pytest.mark.parametrize("vrs", [None, False])
def test_a_small_linear_equality(vrs):
    total = LinearConstraint([[1, 1]], 3e-7, 3e-7)
    result = vmch.minimize(
        lambda x: 1e7 * (x[0] + 2 * x[1]), [(0, 1e-6)] * 2, constraints=total, seed=0, vrs=vrs
    )
    assert result.success and result.x.sum() == pytest.approx(3e-7, rel=1e-3)


def test_a_formula_shows_its_terms_however_wide_the_range(tmp_path):
    result = vmch.solve(in_a_file(tmp_path, (1e-9, 1), 1e-5), seed=0, max_evals=200)
    assert result.success and is_met(result, 1e-5)


@pytest.mark.parametrize("way", ["file", "dict"])
def test_a_given_tolerance_is_used_as_it_is(tmp_path, way):
    result = vmch.solve(WAYS[way](tmp_path, *SIZES[0]), seed=0, max_evals=60, tolerance=1e-4)
    assert result.success and result.x.prod() < 1e-6


@pytest.mark.parametrize("preset", ["plus", "paper", "model"])
@pytest.mark.parametrize("x0", [None, [0.3, 0.7]])
def test_terms_of_ordinary_size_have_the_usual_tolerance(preset, x0):
    options = {"preset": preset, "seed": 0, "max_evals": 200, "x0": x0}
    assert same(vmch.solve(box(on_a_line), **options), vmch.solve(box(on_a_line), tolerance=1e-4, **options))


def test_a_start_at_zero_with_open_bounds_is_no_sign_of_small_terms():
    call = {"constraints": {"type": "eq", "fun": lambda x: x[0] - x[1]}, "seed": 0, "max_evals": 60}
    runs = [
        vmch.minimize(lambda x: (x - [1, 2]) @ (x - [1, 2]), [0, 0], **call, tolerance=each)
        for each in (None, 1e-4)
    ]
    assert same(*runs)


def test_a_small_equality_with_open_bounds():
    product = {"type": "eq", "fun": lambda x: 1e-5 * (x[0] * x[1] - 0.25)}
    result = vmch.minimize(lambda x: (x - 1) @ (x - 1), [0, 0], constraints=product, seed=0, max_evals=3000)
    assert result.success and is_met(result, 0.25)


RC = [(1e2, 1e6), (1e-12, 1e-6)]
# The bounds, the two sides of an equality, and an objective that gains by missing it.
SMALL_AT_THE_ANSWER = {
    "a time constant": (RC, lambda x: (x[0] * x[1], 1e-5), lambda x: x[0] / 1e6 + x[1] / 1e-6),
    "decades": ([(1e-14, 1)] * 2, lambda x: (x[0] * x[1], 1e-14), lambda x: np.log(x[0]) + 2 * np.log(x[1])),
    "from zero": ([(0, 1e-2), (1, 5)], lambda x: (x[0] * x[1], 1e-8), lambda x: x[0] * 1e6 + x[1] / 100),
    "both from zero": (
        [(0, 1e6), (0, 1e-6)],
        lambda x: (x[0] * x[1], 1e-5),
        lambda x: x[0] / 1e3 + x[1] / 1e-8,
    ),
    "a diode": ([(0.1, 0.8)], lambda x: (1e-14 * np.exp(x[0] / 0.026), 1e-6), lambda x: x[0]),
    "two products": (
        [*RC, (1e3, 1e6), (1e-9, 1e-6)],
        lambda x: (x[0] * x[1], x[2] * x[3]),
        lambda x: (x[0] + x[2]) / 1e6 + (x[1] + x[3]) / 1e-6,
    ),
}


@pytest.mark.parametrize("name", SMALL_AT_THE_ANSWER)
def test_terms_that_are_small_only_at_the_answer(tmp_path, name):
    bounds, sides, cost = SMALL_AT_THE_ANSWER[name]
    equal = {"type": "eq", "fun": lambda x: np.subtract(*sides(x))}
    call = {"constraints": equal, "seed": 0, "checkpoint": tmp_path / "run.vmch"}
    results = [vmch.minimize(cost, bounds, max_evals=budget, **call) for budget in (300, 300, 330)]
    for result in results:
        assert result.success and sides(result.x)[0] == pytest.approx(sides(result.x)[1], rel=5e-3, abs=0)
    frame = vmch.read_evaluations(call["checkpoint"]).frame()
    assert same(*results[:2]) and frame.f[frame.feasible].min() == results[2].fun


@pytest.mark.parametrize("seed", range(3))
def test_small_terms_in_batches_and_after_a_short_first_run(tmp_path, seed):
    def evaluate(x):
        return x[:, 0] / 1e3 + x[:, 1] / 1e-8, None, x[:, 0] * x[:, 1] - 1e-5

    problem = vmch.Problem(evaluate, *np.transpose(RC))
    solver = vmch.Solver(problem, seed=seed, max_evals=120)
    while not solver.done:
        solver.tell(*evaluate(solver.ask(4)))
    for budget in (7, 100):
        resumed = vmch.solve(problem, seed=seed, max_evals=budget, checkpoint=tmp_path / "run.vmch")
    for result in (solver.result(), resumed):
        assert not result.success or result.x.prod() == pytest.approx(1e-5, rel=5e-3, abs=0)
    assert resumed.success


@pytest.mark.parametrize("sign", ["=", "-"])
@pytest.mark.parametrize("of_output", [False, True])
def test_the_sides_of_a_formula_agree_however_they_shrink(of_output, sign):
    def currents(V1, V2):
        return {"i1": 1e-14 * np.exp(V1 / 0.026), "i2": 2e-14 * np.exp(V2 / 0.026)}

    left, right = ("i1", "i2") if of_output else ("1e-14 * exp(V1 / 0.026)", "2e-14 * exp(V2 / 0.026)")
    equality = f"{left} {sign} {right}" + {"=": "", "-": " = 0"}[sign]
    variables = dict.fromkeys(["V1", "V2"], (0.1, 0.8))
    problem = vmch.from_function(
        currents, variables, minimize="(V1 - 0.3)^2 + (V2 - 0.5)^2", constraints=[equality]
    )
    result = vmch.solve(problem, seed=0, max_evals=300)
    assert result.success and result.outputs["i1"] == pytest.approx(result.outputs["i2"], rel=5e-3, abs=0)


def time_constant(k):
    variables = {"R": (100, 1e5), "C": (1e-12, 1e-8)}
    keys = {"minimize": "R / 1000 + C * 1e9", "constraints": ["tau = k * ref"], "constants": {"k": k}}
    return vmch.from_function(lambda R, C: {"tau": R * C, "ref": 1e-6}, variables, **keys)


@pytest.mark.parametrize("budgets", [(60, 60, 60), (60, 100, 140)])
def test_after_an_edit_to_a_small_equality_every_view_holds_it_to_its_terms(tmp_path, budgets):
    file = tmp_path / "run.vmch"
    for k, budget in zip((2, 0.02, 0.2), budgets, strict=True):
        result = vmch.solve(time_constant(k), seed=0, max_evals=budget, checkpoint=file)
        frame = vmch.read_evaluations(file).frame()
        assert not result.success or result.x.prod() == pytest.approx(k * 1e-6, rel=5e-3, abs=0)
        assert result.success == frame.feasible.any()
    assert result.success or budget == 60


def test_a_run_that_stops_among_its_first_points_claims_no_more_than_it_has():
    result = vmch.solve(time_constant(2), seed=0, max_evals=80, callback=lambda result: result.nfev >= 4)
    assert result.nfev < 10 and not result.success


@pytest.mark.parametrize("equality", ["a + b = c", "exp(a) - 1 = b * sqrt(1 + c)"])
def test_sides_that_merely_vanish_keep_the_usual_tolerance(tmp_path, equality):
    text = "variables: {a: [0, 10], b: [0, 10], c: [0, 10]}\nminimize: 1 + a + b + c\n"
    (tmp_path / "p.yaml").write_text(f"{text}constraints: [{equality}]")
    problem = vmch.load_problem(tmp_path / "p.yaml")
    for seed in range(3):
        result = vmch.solve(problem, "paper", seed=seed, max_evals=9000)
        assert result.success and result.tolerances.tolist() == [1e-4]


def test_two_products_in_a_file(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "variables: {R1: [1e2, 1e6], C1: [1e-12, 1e-6], R2: [1e3, 1e6], C2: [1e-9, 1e-6]}\n"
        "minimize: (R1 + R2) / 1e6 + (C1 + C2) / 1e-6\nconstraints: [R1 * C1 = R2 * C2]"
    )
    result = vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), seed=0, max_evals=400)
    assert result.success and result.x[:2].prod() == pytest.approx(result.x[2:].prod(), rel=5e-3, abs=0)


def test_a_suite_keeps_its_tolerance():
    options = {"preset": "paper", "seed": 0, "max_evals": 900}
    problem = vmch.get_problem("rc04")  # whose rates are about 0.1
    assert same(vmch.solve(problem, **options), vmch.solve(problem, tolerance=1e-4, **options))


@pytest.mark.parametrize("cut", [4, 40])
def test_a_checkpoint_has_the_runs_tolerance(tmp_path, cut):
    problem, options = of_arrays(tmp_path, *SIZES[0]), {"seed": 0, "max_evals": 80}
    file = tmp_path / "run.vmch"
    vmch.solve(problem, checkpoint=file, callback=lambda result: result.nfev >= cut, **options)
    assert same(result := vmch.solve(problem, checkpoint=file, **options), vmch.solve(problem, **options))
    frame = vmch.read_evaluations(file).frame()
    assert frame.f[frame.feasible].min() == result.fun == vmch.Solver.load(file).result().fun
    assert is_met(vmch.solve(problem, checkpoint=file, seed=0, max_evals=100), 1e-5)


def test_a_study_sizes_the_tolerance_too_and_keeps_a_given_one_apart(workspace, run):
    in_a_file(workspace.path, *SIZES[0])
    job = ["problem=custom", "problem.file=p.yaml", "algorithm=plus", "max_evals=100", "trials=1"]
    run(*job)
    run(*job, "tolerance=1e-4")
    charges = sorted(np.prod(each["x"]) for each in workspace.solutions().values())
    assert charges == [pytest.approx(0, abs=1e-6), pytest.approx(1e-5, rel=1e-3)]


@pytest.mark.parametrize("equality", ["C * V = 1e-5", "q = 1e-5", "q = wanted"])
def test_check_sees_that_a_small_equality_is_violated(tmp_path, capsys, equality):
    (file := tmp_path / "p.py").write_text(
        "import vmch\nproblem = vmch.from_function(lambda C, V: {'q': C * V, 'wanted': 1e-5}, "
        f"{{'C': (1e-9, 1e-5), 'V': (1, 5)}}, minimize='C', constraints=['{equality}'])"
    )
    main(["check", str(file), "x0=1e-9,1"])
    assert "VIOLATED" in capsys.readouterr().out
