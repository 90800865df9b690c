"""`ask(n)` gives different points that are worth evaluating together, and `add` takes others' results."""

import pickle

import numpy as np
import pytest
from helpers import box, in_a_ball, same

import vmch


def in_rounds(solver, function, n):
    points = []
    while not solver.done:
        points.append(x := solver.ask(n))
        assert solver.ask(n).tolist() == x.tolist()
        solver.tell(*function(x))
    return points


@pytest.mark.parametrize("preset", ["plus", "model", vmch.Paper(population=11), "ilshade"])
def test_each_batch_is_full_and_no_point_comes_twice(preset):
    solver = vmch.Solver(box(in_a_ball, 3), preset, seed=0, max_evals=43, x0=[0.5, 0, 0])
    points = in_rounds(solver, in_a_ball, 8)
    assert [len(x) for x in points] == [8] * 5 + [3] and points[0][0].tolist() == [0.5, 0, 0]
    assert len(np.unique(np.vstack(points), axis=0)) == solver.nfev == 43


def test_batches_converge():
    solver = vmch.Solver(box(in_a_ball, 4, maximize=True), seed=0, max_evals=64)
    in_rounds(solver, in_a_ball, 8)
    assert solver.result().success and solver.result().fun == pytest.approx(2, rel=2e-3)


def test_integers_run_out():
    solver = vmch.Solver(box(in_a_ball, 2, 1, integers=[0, 1]), seed=0, max_evals=50)
    points = np.vstack(in_rounds(solver, in_a_ball, 4))
    assert len(np.unique(points, axis=0)) == len(points) == 9 and solver.result().fun == -1


def test_results_in_any_order_with_failures_and_a_save_between():
    solver = vmch.Solver(box(in_a_ball), seed=0, max_evals=30)
    solver.ask(6)
    solver.tell([np.nan] * 6)
    x = solver.ask(6)
    solver.tell(*in_a_ball(x[[4, 1]]), rows=[4, 1])
    more = solver.ask(6)
    assert more[:4].tolist() == x[[0, 2, 3, 5]].tolist() and len(more) == 6
    twin = pickle.loads(pickle.dumps(solver))
    for each in (solver, twin):
        each.tell(*in_a_ball(more[::-1]), rows=np.arange(6)[::-1])
        while not each.done:  # and a search of its own after the batches
            each.tell(*in_a_ball(each.ask()))
    assert same(solver.result(), twin.result()) and solver.nfev == 30
    assert solver.result().fun == pytest.approx(-(2**0.5), rel=1e-2)


@pytest.mark.parametrize("preset", ["plus", "paper"])
def test_added_results_cost_nothing_and_leave_the_asked_points_open(preset):
    solver, best = vmch.Solver(box(in_a_ball), preset, seed=0, max_evals=20), np.array([-0.7071, -0.7071])
    asked = solver.ask(3)
    solver.add(best, best.sum(), [best @ best - 1])
    assert (solver.nfev, solver.best.x.tolist(), solver.ask(3).tolist()) == (0, best.tolist(), asked.tolist())
    assert "row 0 of the added points" in solver.result().message
    points = np.vstack(in_rounds(solver, in_a_ball, 3))
    assert solver.nfev == 20 and solver.result().fun <= best.sum() and best.tolist() not in points.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solver: solver.ask(0), "n must be"),
        (lambda solver: solver.add([[3, 0]], [1], [0]), r"puts x\[0\] at 3"),
        (lambda solver: solver.add([[0, 0, 0]], [1], [0]), "must have shape"),
        (lambda solver: solver.add([[0, 0]], [1, 2], [0]), "f must have shape"),
        (lambda solver: solver.add([[0, 0]], [1]), "had 1 inequalities"),
    ],
)
def test_bad_input_changes_nothing(call, message):
    solver = vmch.Solver(box(in_a_ball), seed=0, max_evals=20)
    solver.tell(*in_a_ball(solver.ask(2)))
    asked = solver.ask(2)
    with pytest.raises(vmch.InputError, match=message):
        call(solver)
    assert solver.ask(2).tolist() == asked.tolist()


@pytest.mark.parametrize("code", [None, "another"])
def test_the_rows_of_a_batch_keep_their_numbers(code):
    solver = vmch.Solver(box(in_a_ball), seed=0, max_evals=8)
    x = solver.ask(8)
    for row in (2, 0, 1, 7, 3):
        solver.tell(*in_a_ball(x[[row]]), rows=[row])
        state = solver.__getstate__() | ({"code": code} if code else {})
        (solver := vmch.Solver.__new__(vmch.Solver)).__setstate__(state)
        assert solver.result().fun == solver.result().x.sum()
    with pytest.raises(vmch.InputError, match="row 7 has been told already"):
        solver.tell([1.0], [0.0], rows=[7])
    assert solver.ask(8).tolist() == x[4:7].tolist()


def test_a_batch_beyond_the_limit_is_refused_unless_the_budget_cuts_it():
    problem = vmch.Problem(lambda x: (x[:, 0], None, None), [0, 0], [1, 1])
    with pytest.raises(vmch.InputError, match="at most 10,000"):
        vmch.Solver(problem).ask(10**6)
    assert len(vmch.Solver(problem, max_evals=50).ask(10**6)) == 50


def two_basins(x):
    """A wide basin of depth 1, and a narrower one of depth 2."""
    wide, narrow = (((x - centre) ** 2).sum(axis=1) for centre in (-0.7, 1.3))
    return np.minimum(0.1 * wide - 1, 1.2 * narrow - 2), None, None


def test_batches_leave_a_local_optimum():
    for seed in range(4):
        solver = vmch.Solver(vmch.Problem(two_basins, [-2] * 4, [2] * 4), seed=seed, max_evals=400)
        while not solver.done and (solver.best is None or solver.best.f > -1.99):
            solver.tell(*two_basins(solver.ask(8)))
        assert solver.best.f <= -1.99


@pytest.mark.parametrize("seed", range(3))
def test_batches_follow_a_curved_constraint(seed):
    problem = vmch.get_problem("rc17")
    solver = vmch.Solver(problem, seed=seed, max_evals=160)
    in_rounds(solver, problem.evaluate, 8)
    assert solver.result().success and solver.result().fun < 1.01 * problem.best_known


@pytest.mark.parametrize("n", [1, 6])
def test_a_batch_that_is_topped_up_after_each_result_converges(n):
    solver, rng, told = vmch.Solver(box(in_a_ball), seed=0, max_evals=60), np.random.default_rng(0), []
    while not solver.done:
        x = solver.ask(n)
        row = rng.integers(len(x))
        solver.tell(*in_a_ball(x[[row]]), rows=[row])
        told.append(x[row])
    assert len(np.unique(told, axis=0)) == 60
    assert solver.result().fun == pytest.approx(-(2**0.5), rel=1e-3)
