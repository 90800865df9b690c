"""Active constraints, bounds and conflicts agree with the numbers, and a gain is right or unknown."""

import shutil

import numpy as np
import pytest
from helpers import box
from known_optima import known_design, known_optimum, printed
from scipy.optimize import LinearConstraint

import vmch


def gains(known, seed, budget):
    """Return the reported and the true gain of each constraint that is called active."""
    constraints = vmch.solve(known.problem, seed=seed, max_evals=budget).answer()["constraints"].values()
    pairs = zip(constraints, known.multipliers, strict=True)
    return [(each["sensitivity"] and -each["sensitivity"], true) for each, true in pairs if each["active"]]


@pytest.mark.parametrize(("build", "seeds"), [(known_optimum, range(12)), (known_design, range(5))])
def test_a_gain_is_right_or_unknown_and_most_are_known(build, seeds):
    pairs = [pair for seed in seeds for pair in gains(build(seed, digits=6), seed, 60)]
    known = [(gain, true) for gain, true in pairs if gain is not None]
    assert [gain for gain, _ in known] == pytest.approx([true for _, true in known], rel=0.15)
    assert len(known) > len(pairs) / 2 > len(seeds) / 2


@pytest.mark.parametrize("digits", [(17, 17, 6), (6, 17), (17, "single"), (17, 17, ".4f")], ids=str)
def test_gains_hold_where_each_output_has_its_own_precision(digits):
    pairs = [pair for seed in range(6) for pair in gains(known_optimum(seed, digits), seed, 70)]
    known = [(gain, true) for gain, true in pairs if gain is not None]
    assert [gain for gain, _ in known] == pytest.approx([true for _, true in known], rel=0.15)
    assert len(known) > len(pairs) / 2 > 3


def rod_from_program(mass, stress, tmp_path, **settings):
    (tmp_path / "rod.yaml").write_text(f"""
    variables: {{a: [10, 100]}}
    program:
      command: [awk, 'BEGIN {{ printf "%{mass} %{stress}", {{a}}, 4000 / {{a}} }}']
      outputs: [mass, stress]
    minimize: mass
    constraints: {{strength: stress <= 160, room: a <= 90}}
    """)
    return vmch.solve(vmch.load_problem(tmp_path / "rod.yaml"), **settings)


def rod_from_function(mass, stress, _, **settings):
    def rod(a):
        return {
            "mass": printed(np.array(a), mass).item(),
            "stress": printed(np.array(4000 / a), stress).item(),
        }

    limits = {"strength": "stress <= 160", "room": "a <= 90"}
    return vmch.solve(
        vmch.from_function(rod, {"a": (10, 100)}, minimize="mass", constraints=limits), **settings
    )


def rod_from_problem(mass, stress, _, **settings):
    def rod(x):
        return printed(x[:, 0], mass), np.c_[printed(4000 / x, stress) - 160, x - 90], None

    return vmch.solve(vmch.Problem(rod, [10], [100]), **settings)


def rod_from_minimize(mass, stress, _, **settings):
    limit = {"type": "ineq", "fun": lambda x: np.r_[160 - printed(4000 / x, stress), 90 - x]}
    return vmch.minimize(
        lambda x: printed(x, mass)[0], [47.3], bounds=[(10, 100)], constraints=limit, **settings
    )


@pytest.mark.parametrize(
    "forms", [(".17g", ".6g"), (".6g", ".17g"), (".17g", ".2f"), (".3f", ".17g")], ids=str
)
@pytest.mark.parametrize("rod", [rod_from_program, rod_from_function, rod_from_problem, rod_from_minimize])
def test_the_rods_gain_is_known_whichever_output_is_rounded(rod, forms, tmp_path):
    if rod is rod_from_program and not shutil.which("awk"):
        pytest.skip("needs awk")
    for seed in range(2):
        result = rod(*forms, tmp_path, seed=seed, max_evals=40)
        strength, room = result.answer()["constraints"].values()
        assert result.precision > 1e-9
        assert (strength["active"], room["active"]) == (True, False)
        assert abs(strength["sensitivity"]) == pytest.approx(4000 / 160**2, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_formula_that_hides_an_outputs_rounding_does_not_spoil_the_gain(seed):
    def rod(a):
        return {"stress": float(f"{4000 / a:.5g}")}

    problem = vmch.from_function(
        rod, {"a": (10, 100)}, minimize="a", constraints={"hot": "stress <= 185 - a"}
    )
    (hot,) = vmch.solve(problem, seed=seed, max_evals=40).answer()["constraints"].values()
    assert hot["sensitivity"] == pytest.approx(-1 / (4000 / 25**2 - 1), rel=0.05)


def from_text(tmp_path, text, **settings):
    (tmp_path / "p.yaml").write_text(text)
    return vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), seed=0, **settings)


def test_sides_that_plainly_differ_are_neither_active_nor_in_conflict(tmp_path):
    text = """
    variables: {x: [-1000, 1000], y: [0, 1]}
    minimize: (x - 500)**2 + y
    constraints: {window: abs(x - 500) + 0.01 <= 0.05, impossible: y >= 2}
    """
    answer = from_text(tmp_path, text, x0=[500, 1], max_evals=10).answer()
    window = answer["constraints"]["window"]
    assert window["left"] < 0.9 * window["right"]
    assert (window["active"], "window" in answer["conflict"]) == (False, False)


def test_a_constraint_far_from_its_limit_is_not_active_beside_a_steep_wall():
    wall = box(lambda x: (((x + 0.5) ** 2).sum(axis=1), np.expm1(20 * x[:, 0]), None))
    (constraint,) = vmch.solve(wall, seed=0, max_evals=10).answer()["constraints"].values()
    assert (constraint["slack"] > 0.9, constraint["active"]) == (True, False)


@pytest.mark.parametrize(
    ("lower", "upper", "best", "whole"),
    [(0, 1e6, 0.02, False), (1e-9, 1, 2e-8, False), (0, 1, 1.2e-11, False), (0, 1e6, 999_999, True)],
)
def test_a_value_that_plainly_differs_from_its_bound_is_not_on_it(lower, upper, best, whole):
    problem = vmch.Problem(
        lambda x: (np.abs(x[:, 0] - best) + x[:, 1], None, None), [lower, 0], [upper, 1], [0] * whole
    )
    answer = vmch.solve(problem, seed=0, x0=[best, 0], max_evals=3).answer()
    (value, _), (_, other) = answer["variables"].values(), answer["variables"]
    assert (value, answer["on_bounds"]) == (best, {other: "lower"})


def test_an_unbounded_problem_has_no_conflict():
    limit = {"type": "ineq", "fun": lambda x: 1 - x[1]}
    with pytest.warns(UserWarning, match="unbounded"):
        result = vmch.minimize(lambda x: -x.sum(), [0.0, 0.0], constraints=limit, seed=0, max_evals=3000)
    assert result.answer()["conflict"] == []


@pytest.mark.parametrize("seed", range(6))
def test_a_gain_is_right_when_most_points_lie_along_the_constraint(seed):
    problem = box(lambda x: ((x**2).sum(axis=1), None, x.sum(axis=1) - 1))
    (constraint,) = vmch.solve(problem, seed=seed, max_evals=100).answer()["constraints"].values()
    assert constraint["sensitivity"] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("seed", [1, 5, 10])
def test_values_borrowed_beyond_a_linear_constraint_do_not_spoil_the_multipliers(seed):
    limits = [{"type": "eq", "fun": lambda x: x[0] - 0.25}, LinearConstraint([[1, 1]], -np.inf, 1)]
    result = vmch.minimize(
        lambda x: ((x - [1, 2]) ** 2).sum(), [0, 0], constraints=limits, seed=seed, max_evals=3000
    )
    assert result.multipliers == pytest.approx([1, 2.5], abs=0.02)
