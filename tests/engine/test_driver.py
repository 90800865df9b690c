import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Recorded, both_presets, box, budgets, in_a_ball, on_a_line, reloaded_now_and_then, same
from hypothesis import example, given
from hypothesis import strategies as st

import vmch


def finish(solver, problem, between=lambda solver: solver):
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
        solver = between(solver)
    return solver.result()


@pytest.mark.parametrize(("preset", "longest"), [("paper", 700), ("plus", 70)])
@given(drawn=st.integers(0, 699), seed=st.integers(0, 99))
@example(drawn=None, seed=0)
def test_every_evaluation_counts_and_the_best_is_returned(preset, longest, drawn, seed):
    function, budget = Recorded(in_a_ball), 700 if drawn is None else 1 + drawn % longest
    result = vmch.solve(box(function, 3, integers=[0]), preset, seed=seed, max_evals=budget)
    f, g, _ = in_a_ball(function.points)
    assert len(f) == result.nfev <= budget
    assert (result.violation, result.fun) == pytest.approx(min(zip(g.clip(0), f, strict=True)), rel=2e-9)
    assert result.x.tolist() in function.points.tolist()


@budgets(paper=2000, plus=2100)  # above 2000, plus runs all its kinds of round
def test_seed_0_repeats_and_no_global_state_is_touched(preset, budget):
    def states():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = states()
    first = vmch.solve(box(on_a_line), preset, seed=0, max_evals=budget)
    assert states() == before
    random.seed(5)
    np.random.seed(5)  # noqa: NPY002
    assert same(first, vmch.solve(box(on_a_line), preset, seed=0, max_evals=budget))
    assert not same(first, vmch.solve(box(on_a_line), preset, seed=1, max_evals=budget))


@budgets(paper=1200, plus=200)
@pytest.mark.parametrize("name", ["rc05", "rc12"])
def test_a_solver_pickled_again_and_again_ends_as_an_unbroken_one(preset, budget, name):
    problem, options = vmch.get_problem(name), {"seed": 3, "max_evals": budget}
    solver = vmch.Solver(problem, preset, **options)
    resumed = finish(solver, problem, reloaded_now_and_then)
    assert same(resumed, vmch.solve(problem, preset, **options))


@budgets(paper=600, plus=100)
def test_values_may_be_told_a_few_at_a_time_and_from_any_thread(preset, budget):
    problem = box(on_a_line)
    solver = vmch.Solver(problem, preset, seed=3, max_evals=budget)
    with ThreadPoolExecutor(1) as other:
        while not solver.done:
            solver.tell(*problem.evaluate(solver.ask()[:7]))
            if not solver.done:
                other.submit(solver.tell, *problem.evaluate(solver.ask()[:1])).result()
    assert same(solver.result(), vmch.solve(problem, preset, seed=3, max_evals=budget))


def test_misuse_of_tell_is_refused_and_loses_nothing():
    solver = vmch.Solver(box(on_a_line), "paper", seed=0, max_evals=300)
    solver.tell(*on_a_line(solver.ask()))
    with pytest.raises(vmch.InputError, match="150 points await their values, but f has 151"):
        solver.tell(np.zeros(151))
    with pytest.raises(vmch.InputError, match="had 0 inequalities and 1 equalities, and now has 1 and 0"):
        solver.tell(*in_a_ball(solver.ask()))
    assert same(finish(solver, box(on_a_line)), vmch.solve(box(on_a_line), "paper", seed=0, max_evals=300))
    with pytest.raises(vmch.InputError, match="finished"):
        solver.ask()


def test_a_damaged_file_is_named(tmp_path):
    vmch.Solver(box(on_a_line)).save(file := tmp_path / "run.pkl")
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(vmch.InputError, match=r"run\.pkl is not a saved solver, or is damaged"):
        vmch.Solver.load(file)


def test_the_history_is_exact_inside_a_batch():
    function = Recorded(lambda x: (x.sum(axis=1), None, None))
    history = vmch.solve(box(function), "paper", seed=0, max_evals=1000).history
    assert history["evals"].tolist() == list(range(10, 1001, 10))
    assert history["f"].tolist() == np.minimum.accumulate(function.points.sum(axis=1))[9::10].tolist()


@both_presets
def test_a_maximum_keeps_its_sign_and_choices_their_values(preset):
    function = Recorded(lambda x: (7 - ((x - 0.4) ** 2).sum(axis=1), None, None))
    problem = box(function, maximize=True, choices={0: [-1.5, 0.25, 2]})
    result = vmch.solve(problem, preset, seed=0, max_evals=6000)
    assert result.fun == pytest.approx(7 - 0.15**2)
    assert set(function.points[:, 0]) == {-1.5, 0.25, 2}


def test_the_reported_violation_is_the_competitions():
    problem = box(lambda x: (x[:, 0], np.tile([2, -1], (len(x), 1)), np.tile([-0.5, 1e-4], (len(x), 1))))
    assert vmch.solve(problem, "paper", max_evals=10, tolerance=1e-4).violation == pytest.approx(2.5 / 4)


def test_the_library_loads_neither_hydra_nor_mlflow():
    code = "import sys, vmch; vmch.minimize(sum, [(0, 1)], max_evals=99); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "vmch.methods.surrogate.run" in loaded
    assert not {"hydra", "mlflow", "pymoo", "pygmo", "bocode"} & set(loaded)


@budgets(paper=600, plus=150)
def test_values_may_come_in_any_order(preset, budget):
    problem, rng = box(on_a_line), np.random.default_rng(0)
    solver, told = vmch.Solver(problem, preset, seed=3, max_evals=budget), 0
    while not solver.done:
        rows = rng.permutation(len(x := solver.ask()))[:9]
        solver.tell(*problem.evaluate(x[rows]), rows=rows)
        assert solver.result().nfev == solver.nfev == (told := told + len(rows))
    whole = vmch.solve(problem, preset, seed=3, max_evals=budget)
    assert same(solver.result(), whole)
    assert solver.result().history["f"].tolist() == whole.history["f"].tolist()


@both_presets
def test_a_solver_saved_by_other_code_goes_on_from_its_points(preset, monkeypatch):
    problem, options = vmch.get_problem("rc05"), {"seed": 3, "max_evals": 9000}
    solver = vmch.Solver(problem, preset, **options)
    while solver.nfev < 3000:
        solver.tell(*problem.evaluate(solver.ask()[:40]))
    saved = pickle.dumps(solver)
    monkeypatch.setattr("vmch.checkpoint.saved._code", lambda: "a later release")
    loaded = pickle.loads(saved)
    assert same(loaded.result(), solver.result())
    assert loaded.ask().tolist() == solver.ask().tolist()
    assert finish(loaded, problem).fun == pytest.approx(-400, abs=3)
