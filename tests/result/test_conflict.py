"""An infeasible answer names the constraints and bounds that conflict, and no others."""

import numpy as np
import pytest
from helpers import box

import vmch

CUBE = "x: [0, 10], y: [0, 10], z: [0, 10]"
CONFLICTS = {
    "two limits": ("x: [-10, 10], y: [0, 1], z: [0, 1]", "a: x >= 5, b: x <= 3, c: y >= 0.2", "a b"),
    "other units": (CUBE, "a: 2000 * x >= 10000, b: x <= 3, c: y >= 0.2", "a b"),
    "three limits": (CUBE, "a: x >= 5, b: y >= 4, c: x + y <= 7, d: z >= 1", "a b c"),
    "two conflicts": (CUBE, "a: x >= 5, b: x <= 3, c: y >= 6, d: y <= 2, e: z >= 1", "a b c d"),
    "a bound": (CUBE, "a: x >= 15, b: y >= 0.2", "a x"),
    "two bounds": (CUBE, "a: x * y >= 150, b: z >= 0.2", "a x y"),
    "an equality": (CUBE, "a: x >= 5, b: y >= 4, c: z >= 1, d: x + y = 7", "a b d"),
    "an idle equality": (CUBE, "a: x >= 5, b: x <= 3, c: x + y = 7", "a b"),
    "two discs": (CUBE, "a: (x-2)^2 + (y-3)^2 <= 1, b: (x-7)^2 + (y-6)^2 <= 2, c: z >= 1", "a b"),
    "integers": ("x: {min: 0, max: 20, type: integer}, y: [0, 1], z: [0, 1]", "a: x >= 5, b: x <= 3", "a b"),
    "one constraint": (CUBE, "a: (x - 3)^2 + 1 <= 0, b: z >= 1", ""),
}


def answer_to(folder, variables, constraints, **options):
    text = f"variables: {{{variables}}}\nminimize: x + y + z\nconstraints: {{{constraints}}}"
    (folder / "p.yaml").write_text(text)
    return vmch.solve(vmch.load_problem(folder / "p.yaml"), **options).answer()


def named(answer):
    return " ".join(each.removeprefix("the bound of ") for each in answer["conflict"])


@pytest.mark.parametrize("case", CONFLICTS)
def test_only_what_conflicts_is_named(tmp_path, case):
    *problem, expected = CONFLICTS[case]
    assert named(answer_to(tmp_path, *problem, seed=0, max_evals=300)) == expected


def test_a_long_run_that_ends_in_a_corner_names_its_bounds(tmp_path):
    *problem, expected = CONFLICTS["two bounds"]
    assert named(answer_to(tmp_path, *problem, seed=0, max_evals=3000)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_has_not_yet_found_a_small_region_names_no_conflict(tmp_path, seed):
    ball = "a: (x-2)^2 + (y-3)^2 + (z-4)^2 <= 1e-6, b: x + y >= 5"
    answer = answer_to(tmp_path, CUBE, ball, preset="paper", seed=seed, max_evals=300)
    assert (answer["success"], answer["conflict"]) == (False, [])


def test_an_eliminated_equality_is_never_left_out_of_its_conflict(tmp_path):
    *problem, expected = CONFLICTS["an equality"]
    assert named(answer_to(tmp_path, *problem, preset="paper", seed=0, max_evals=5000)) in ("", expected)


@pytest.mark.parametrize(("other", "violated"), [(2.0, [True, False]), (-1.0, [False, True])])
def test_a_violation_by_rounding_is_shown_only_if_it_is_the_only_one(tmp_path, other, violated):
    constraints = f"a: {other} <= 0 * x, b: y >= 0.2"
    start = [0.5, 0.2 - 1e-12, 0.5]
    answer = answer_to(tmp_path, CUBE, constraints, preset="paper", x0=start, max_evals=1, seed=0)
    assert [each["violated"] for each in answer["constraints"].values()] == violated
    assert [each["slack"] < 0 for each in answer["constraints"].values()] == violated


def test_a_function_without_formulas():
    problem = box(lambda x: (x.sum(axis=1), np.c_[1 - x[:, 0], x[:, 0] + 1, 0.2 - x[:, 1]], None))
    answer = vmch.solve(problem, seed=0, max_evals=2000).answer()
    assert (answer["conflict"], answer["constraints"]["g[2]"]["violated"]) == (["g[0]", "g[1]"], False)
