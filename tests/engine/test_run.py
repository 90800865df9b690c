import multiprocessing
import os
import signal
import subprocess
import time

import numpy as np
import pytest
from helpers import Recorded, both_presets, box, budgets, in_a_ball, on_a_line, same

import vmch

SQUARE = [(-2, 2)] * 2


def bowl(x):
    return (x[0] - 0.3) ** 2 + (x[1] + 0.1) ** 2


class Diverged(Exception):
    def __init__(self, step, reason):
        super().__init__(f"{reason} at step {step}")
        self.step = step


def fragile(x):
    if x[0] > 1:
        raise Diverged(7, "no convergence")
    return bowl(x)


@both_presets
def test_a_target_stops_the_run(preset):
    result = vmch.solve(box(in_a_ball), preset, seed=0, target=-1.4)
    assert (result.stop, result.success) == ("target", True)
    assert result.fun <= -1.4
    assert result.nfev < 10_000


@both_presets
def test_a_time_limit_stops_between_two_points(preset):
    function = Recorded(bowl)
    result = vmch.minimize(function, SQUARE, preset=preset, time_limit=0)
    assert (result.stop, result.nfev, result.fun) == ("time", 1, bowl(function.points[0]))


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_stopping_inside_a_batch_ends_the_workers():
    before = set(multiprocessing.active_children())
    assert vmch.minimize(lambda x: time.sleep(0.1) or 0, SQUARE, workers=2, time_limit=0).nfev == 1
    assert set(multiprocessing.active_children()) <= before


@both_presets
def test_ctrl_c_hands_back_the_best_point_so_far(preset):
    seen = []

    def function(x):
        if len(seen) == 200:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(60)
        seen.append(bowl(x))
        return seen[-1]

    result = vmch.minimize(function, SQUARE, preset=preset, seed=0)
    assert (result.stop, result.nfev, result.fun) == ("interrupted", 200, min(seen))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@budgets(paper=450, plus=60)
@pytest.mark.parametrize("vectorized", [False, True])
def test_workers_do_not_change_the_result(preset, budget, vectorized):
    options = {"preset": preset, "seed": 2, "max_evals": budget, "vectorized": vectorized}
    options["constraints"] = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 1}
    alone, *others = (
        vmch.minimize(lambda x: x[0] * x[0] + x[1] * x[1], SQUARE, workers=workers, **options)
        for workers in (1, 2, map)
    )
    assert all(same(alone, other) for other in others)


@both_presets
@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_arrives_unchanged_with_its_point(preset, workers):
    def function(x):  # local, so that a worker gets it by value
        if x[0] > 1:
            raise subprocess.CalledProcessError(3, "mesher")
        return x[0]

    with pytest.raises(subprocess.CalledProcessError, match="mesher") as caught:
        vmch.minimize(function, SQUARE, preset=preset, seed=0, workers=workers)
    assert caught.value.returncode == 3
    assert caught.value.x[0] > 1
    assert str(caught.value.x.tolist()) in caught.value.__notes__[-1]


def test_the_culprit_in_a_batch_is_found():
    with pytest.raises(Diverged) as caught:
        vmch.solve(box(lambda x: (np.array([fragile(row) for row in x]), None, None)), seed=0)
    assert caught.value.x.shape == (2,)
    assert caught.value.x[0] > 1


@both_presets
def test_failed_points_can_be_skipped_and_still_count(preset):
    function, above = Recorded(fragile), {"type": "ineq", "fun": lambda x: x[1]}
    result = vmch.minimize(
        function, SQUARE, constraints=above, preset=preset, seed=0, max_evals=6000, on_error="skip"
    )
    assert result.fun == pytest.approx(0.01, abs=1e-4)
    assert len(function.points) - result.nfev in (0, 1)  # a streak of failures brings a control
    assert result.nfail == (function.points[:, 0] > 1).sum()


@both_presets
def test_a_function_that_always_raises_says_so(preset):
    result = vmch.minimize(lambda x: 1 // 0, SQUARE, preset=preset, max_evals=400, on_error="skip")
    assert not result.success
    assert "raised at 400 points" in result.message


@budgets(paper=900, plus=300)
def test_a_checkpoint_continues_after_a_crash_without_repeating_a_point(preset, budget, tmp_path):
    options = {"preset": preset, "seed": 4, "max_evals": budget}
    function = Recorded(lambda x: 1 // 0 if len(function.batches) == 37 * budget // 100 else bowl(x))
    with pytest.raises(ZeroDivisionError):
        vmch.minimize(function, SQUARE, checkpoint=tmp_path / "run.pkl", **options)
    resumed = vmch.minimize(function, SQUARE, checkpoint=tmp_path / "run.pkl", **options)
    assert same(resumed, vmch.minimize(bowl, SQUARE, **options))
    assert len(function.points) == resumed.nfev + 3  # the crash, and the check of the model


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    file = tmp_path / "run.pkl"
    vmch.solve(box(on_a_line), seed=0, max_evals=50, checkpoint=file)
    saved = file.read_bytes()
    with pytest.raises(vmch.InputError, match="another problem, with 2 variables"):
        vmch.solve(box(on_a_line, 3), seed=1, max_evals=50, checkpoint=file)
    assert file.read_bytes() == saved


@budgets(paper=900, plus=150)
def test_the_function_may_overwrite_its_argument(preset, budget):
    def careless(x):
        values = in_a_ball(x)
        x[:] = 99
        return values

    assert same(*(vmch.solve(box(each), preset, seed=0, max_evals=budget) for each in (careless, in_a_ball)))


def test_ctrl_c_during_a_callback_costs_no_further_batch():
    result = vmch.solve(box(on_a_line), "paper", callback=lambda _: signal.raise_signal(signal.SIGINT))
    assert (result.stop, result.nfev) == ("interrupted", 150)


def test_retries_leave_room_for_the_repeats_of_a_noisy_run():
    rng = np.random.default_rng(0)
    noisy = Recorded(lambda x: x @ x + rng.normal(0, 0.1) if len(noisy.batches) % 20 else 1 // 0)
    options = {"max_evals": 120, "on_error": "skip", "retries": 1, "noise": True, "seed": 0}
    result = vmch.minimize(noisy, SQUARE, preset=vmch.Paper(population=10), **options)
    assert result.fun == pytest.approx(result.x @ result.x, abs=4 * result.fun_error)


def test_a_point_that_worked_on_its_retry_is_remembered_as_such(tmp_path):
    told = []

    class Twice(vmch.LoopAlgorithm):
        def run(self, task, evaluate):
            told.append(evaluate([[0, 0], [1, 0]]).f.tolist())

    flaky = Recorded(lambda x: 1 // 0 if len(flaky.batches) == 2 else x[0])
    for budget in (6, 8):
        vmch.minimize(flaky, SQUARE, preset=Twice(), max_evals=budget, retries=1, checkpoint=tmp_path / "run")
    assert told == [[0, 1]] * 2


def test_the_answer_has_its_own_outputs_where_a_search_ends_on_a_near_tie():
    class EndsBesideTheBest(vmch.LoopAlgorithm):
        def run(self, task, evaluate):
            return evaluate([[1.0], [1 + 1e-12]])[1:]

    problem = vmch.from_function(lambda a: {"y": a}, {"a": (0, 2)}, minimize="y")
    result = vmch.solve(problem, EndsBesideTheBest())
    assert result.outputs == {"y": result.x[0]}


@pytest.mark.parametrize("preset", ["plus", "paper", "model"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_without_a_budget_a_function_that_has_no_values_ends_soon(preset, value):
    result = vmch.minimize(lambda x: value, [(0, 1)] * 2, seed=0, preset=preset)
    assert result.nfev <= 750 and not result.success and "No point had a finite" in result.message
    assert vmch.minimize(lambda x: value, [(0, 1)] * 2, seed=0, preset="paper", max_evals=900).nfev == 900
