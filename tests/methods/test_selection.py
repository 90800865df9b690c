"""Cross-validation chooses the variables' scales, and how distant the points of a fit may be."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import rounded

import vmch
from vmch.core.loop import LoopSearch
from vmch.methods.surrogate.fitting.selection import cross_validated
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.tuned import FAR, NEAR
from vmch.methods.surrogate.unit_box import UnitBox


@dataclass
class Choice:
    """This evaluates the points, and notes what is chosen around the first, from either box."""

    x: np.ndarray
    radius: float

    def start(self, task):
        return LoopSearch(self._choose, task, replayable=False, phase="choice")

    def _choose(self, task, evaluate):
        points, boxes = evaluate(self.x), (UnitBox(task, logarithms=True), UnitBox(task, logarithms=False))
        sets = [replace(TrainingSet.of(box, points), max_distance=10) for box in boxes]
        self.chosen = [cross_validated(each, boxes, points[:1], self.radius) for each in sets]


def chosen(function, x, low, high, radius):
    problem = vmch.Problem(lambda x: (function(x), None, None), [low] * x.shape[1], [high] * x.shape[1])
    vmch.solve(problem, choice := Choice(x, radius), seed=0)
    return choice.chosen


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "logged"),
    [(lambda x: x[:, 0] / x[:, 1] * x[:, 2] ** 0.5, True), (lambda x: x @ [1, -2, 1], False)],
    ids=["a product of powers", "a sum"],
)
def test_logarithms_are_taken_where_they_straighten_the_outputs(function, logged, seed):
    x = 10 ** np.random.default_rng(seed).uniform(0, 2, (16, 3))
    assert [each.box.logged.all() for each in chosen(function, x, 1.0, 100.0, 0.5)] == [logged] * 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "distance"),
    [
        (lambda x: (np.cumsum(x, axis=1) ** 2).sum(axis=1), FAR),
        (lambda x: x[:, 0] + (x**6).sum(axis=1), NEAR),
    ],
    ids=["a quadratic", "sixth powers"],
)
def test_distant_points_are_used_where_they_help(function, distance, seed):
    x = np.random.default_rng(seed).uniform(-1, 1, (30, 4)) * np.repeat([0.1, 2.0], [9, 21])[:, None]
    assert chosen(function, x, -2.0, 2.0, 0.04)[0].max_distance == distance


@pytest.mark.parametrize("in_flight", [None, 2])
def test_a_search_drops_the_logarithms_that_bend_its_equalities(in_flight):
    problem = vmch.get_problem("rc02")
    simulator = vmch.Problem(rounded(problem.evaluate), problem.lower, problem.upper)
    options = {"max_evals": 60, "target": 1.01 * problem.best_known, "in_flight": in_flight}
    assert (
        sum(vmch.solve(simulator, "model", seed=seed, **options).stop == "target" for seed in range(5)) >= 4
    )
