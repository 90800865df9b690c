"""The fixture's values were computed with the organisers' program in GNU Octave."""

import json

import numpy as np
import pytest
from helpers import FIXTURES, SHARED, needs_shared

import vmch
from vmch.suite import CASES, SETS
from vmch.suite.cec2020.case import round_half_away

REFERENCE = json.loads((FIXTURES / "reference_points.json").read_text())
each_problem = pytest.mark.parametrize("name", REFERENCE)


def close(expected, name):
    error = 1e-6 if name == "rc24" else 1e-8
    return pytest.approx(np.array(expected, float), rel=error, abs=error)


def assert_agrees(name, points):
    problem, x = vmch.get_problem(name), np.array([point["x"] for point in points])
    singly = [np.concatenate(part) for part in zip(*map(problem.evaluate, x), strict=True)]
    for values in (problem.evaluate(x), singly):
        for key, found in zip("fgh", values, strict=True):
            assert found == close([point[key] for point in points], name)


@each_problem
def test_facts_and_reference_points(name):
    problem, facts = vmch.get_problem(name), REFERENCE[name]
    assert (problem.lower, problem.upper) == (pytest.approx(facts["lower"]), pytest.approx(facts["upper"]))
    assert (problem.budget, problem.best_known) == (facts["budget"], pytest.approx(facts["best_known"]))
    assert problem.integers.tolist() == [int(index) for index in facts["integers"].split()]
    first = facts["points"][0]
    assert (CASES[name].inequalities, CASES[name].equalities) == (len(first["g"]), len(first["h"]))
    assert_agrees(name, facts["points"])


@needs_shared
@each_problem
def test_all_the_shared_points(name):
    assert_agrees(name, json.loads((SHARED / "reference-values" / f"{name}.json").read_text())["points"])
    if record := json.loads((SHARED / "records.json").read_text()).get(name):
        f, g, h = vmch.get_problem(name).evaluate(record["x"])
        assert f == close([record["f"]], name)
        assert max(g.max(initial=0), np.abs(h).max(initial=0) - 1e-4) < 1e-8


@each_problem
@pytest.mark.filterwarnings("error")
def test_corners_raise_nothing_and_the_input_is_kept(name):
    problem = vmch.get_problem(name)
    x = np.where(np.random.default_rng(0).random((20, problem.dimension)) < 0.5, problem.lower, problem.upper)
    given = x.copy()
    assert problem.evaluate(x)[0].shape == (20,)
    assert (x == given).all()


def test_the_families_cover_the_suite():
    assert [len(members) for members in SETS.values()] == [57, 7, 7, 19, 11, 6, 7]


def test_halves_round_away_from_zero():
    assert round_half_away(np.array([-0.5, 0.5, 2.5, 0.49999999999999994])).tolist() == [-1, 1, 3, 0]


def test_an_unknown_problem_is_named():
    with pytest.raises(vmch.InputError, match="'rc58'; the suites have rc01 to rc57"):
        vmch.get_problem("rc58")
