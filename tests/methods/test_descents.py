"""Descents that share their calls, and starts that are mirrored into the constraints."""

import gc
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from greenlet import greenlet
from helpers import Recorded, box, same

import vmch
from vmch.core.search import Precision
from vmch.methods import Descent, Polish
from vmch.methods.local.base import LocalMethod
from vmch.methods.local.derivatives import ScaledProblem
from vmch.methods.local.descent import Lockstep

STARTS = np.random.default_rng(0).uniform(-2, 2, (4, 3))


@dataclass
class Exact:
    """This spares a method the estimate of the precision."""

    method: object

    def start(self, task):
        return self.method.start(replace(task, precision=Precision()))


def wavy(x):
    return (np.sin(3 * x) + x**2 / 5).sum(axis=1), (x**2).sum(axis=1) - 6, x[:, 0] + x[:, 1] ** 3 - 0.5


def test_descents_in_lockstep_evaluate_the_same_points_in_fewer_calls():
    alone, together = Recorded(wavy), Recorded(wavy)
    calls = [vmch.solve(box(alone, 3), Exact(Descent()), x0=x, seed=0).nit for x in STARTS]
    result = vmch.solve(box(together, 3), Exact(Lockstep(Descent(), 4)), x0=STARTS, seed=0)
    assert sorted(together.points.tolist()) == sorted(alone.points.tolist())
    assert result.nit == max(calls) < sum(calls) / 2


def test_a_lockstep_pickles_between_any_two_batches():
    method, options = Exact(Lockstep(Descent(reflects=0.5), 4)), {"x0": STARTS, "seed": 0}
    solver = vmch.Solver(box(wavy, 3), method, **options)
    while not solver.done:
        solver.tell(*wavy(solver.ask()))
        solver = pickle.loads(pickle.dumps(solver))
    assert same(solver.result(), vmch.solve(box(wavy, 3), method, **options))


def test_a_lockstep_that_is_cut_off_leaves_no_paused_stack():
    def paused():
        gc.collect()
        return sum(isinstance(each, greenlet) and bool(each.parent and each) for each in gc.get_objects())

    before = paused()
    assert vmch.solve(box(wavy, 3), Exact(Lockstep(Descent(), 4)), x0=STARTS, seed=0, max_evals=30).nfev == 30
    assert paused() <= before


def test_a_start_is_mirrored_into_a_chain_of_inequalities():
    function, start = Recorded(lambda x: (x[:, 0], x[:, :-1] - x[:, 1:], None)), [1.5, -1, 0.7, 0.2, -1.8]
    mirrored, nearest = (
        vmch.solve(box(function, 5), Exact(Descent(refines=False, reflects=chance)), x0=start, seed=0).x
        for chance in (1.0, 0.0)
    )
    assert mirrored == pytest.approx(sorted(start), abs=1e-6)
    assert np.ptp(nearest) < 1e-3


def test_a_polish_gets_past_the_bias_of_its_differences():
    def valley(x):
        z = x - 40
        return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1), None, None

    result = vmch.solve(box(valley, 30, 100.0), Polish(), x0=np.full(30, 41.001), seed=0)
    assert result.fun < 1e-9


@dataclass(frozen=True)
class Gradients(LocalMethod):
    """This notes the start's gradient by forward differences, and then by central ones."""

    found: list
    phase = "gradients"

    def improve(self, black_box, point):
        scaled = ScaledProblem(black_box, point.x[0])
        self.found[:] = [scaled.derivatives(point).f / scaled.span]
        assert scaled.use_central_differences() and not scaled.use_central_differences()
        self.found.append(scaled.derivatives(point).f / scaled.span)
        return point


def test_central_differences_have_no_bias_and_are_one_sided_at_a_bound_or_a_failure():
    def steep(x):
        f = 1e9 * (x[:, 0] - 1) ** 2 + x @ [1.0, 2.0, 3.0, 4.0]
        return np.where(x[:, 3] < 0.5, np.nan, f), None, None

    function, found = Recorded(steep), []
    vmch.solve(box(function, 4), Exact(Gradients(found)), x0=[1, -2, 2, 0.5], seed=0)
    assert found[0][0] > 10 and found[1] == pytest.approx([1, 2, 3, 4], abs=1e-3)
    assert np.abs(function.points).max() <= 2


@pytest.mark.parametrize("seed", range(3))
def test_a_descent_goes_on_where_f_has_become_far_flatter(seed):
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((10, 10)))[0]
    discus = box(lambda x: (1 + ((x - 0.7) @ rotation) ** 2 @ np.r_[1e6, np.ones(9)], None, None), 10, 5.0)
    assert vmch.solve(discus, Exact(Descent()), seed=seed).fun < 1 + 1e-8
