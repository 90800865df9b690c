"""Trouble is said in plain words, directly under an answer's headline."""

import pickle

import numpy as np
import pytest
from helpers import ROOT, both_presets, box, in_a_ball, rounded
from known_optima import known_optimum

import vmch

NOT_CONVERGED, NO_GAIN, JUMP = "has not converged", "gained nothing", "orders of magnitude"


def warns(result, words):
    """Return whether the answer has such a warning. The message and the summary's top must agree."""
    found = any(words in each for each in result.answer()["warnings"])
    top = " ".join(result.summary().split("\n\n")[0].split())
    assert (words in result.message, words in top) == (found, found)
    return found


def valley(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1), None, None


def bowl(x):
    return ((x - 0.5) ** 2).sum(axis=1), None, None


def test_a_warning_is_in_the_message_and_is_printed_once_under_the_headline():
    result = vmch.solve(box(lambda x: in_a_ball(x)), seed=0, max_evals=300)
    before, sentence = result.summary().splitlines(), "The first error was: No licence. Try later."
    result.warn(sentence)
    result.warn(sentence)
    result = pickle.loads(pickle.dumps(result))
    assert (result.message.count(sentence), result.answer()["warnings"]) == (1, [sentence])
    assert result.summary().splitlines() == [before[0], f"Warning: {sentence}", *before[1:]]


@both_presets
def test_a_run_that_never_beat_its_start_says_so_also_after_resuming(tmp_path, preset):
    needle = box(lambda x: (1.0 - (x == 0.25).all(axis=1), None, None))
    for budget in (30, 45):
        settings = {"x0": [0.25, 0.25], "max_evals": budget, "checkpoint": tmp_path / "run.vmch"}
        result = vmch.solve(needle, preset, seed=0, **settings)
        assert warns(result, NO_GAIN)
        assert "1 of 1 independent" not in result.summary()


def test_a_start_that_never_moved_is_no_start_that_came_to_the_point():
    result = vmch.solve(box(bowl), seed=0, x0=[0.5, 0.5], max_evals=20)
    assert warns(result, NO_GAIN)
    assert "1 of 1 independent" not in result.summary()


@pytest.mark.parametrize("start", [[1.5, 1.5], [0.501, 0.5]])
def test_a_gain_on_the_start_draws_no_warning(start):
    assert vmch.solve(box(bowl), seed=0, x0=start, max_evals=80).answer()["warnings"] == []


def interrupting(function, after):
    counts = []

    def evaluate(x):
        counts.append(len(x))
        if sum(counts) > after:
            raise KeyboardInterrupt
        return function(x)

    return evaluate


@pytest.mark.parametrize(
    ("preset", "budget", "cut"), [("plus", 300, 40), ("plus", 9000, 60), ("paper", 9000, 900)]
)
@pytest.mark.parametrize("stop", ["budget", "callback", "interrupted"])
def test_a_run_that_is_cut_short_has_not_converged(preset, budget, cut, stop):
    result = vmch.solve(
        box(interrupting(valley, cut) if stop == "interrupted" else valley, 4),
        preset,
        seed=0,
        x0=[-1.2, 1, -1.2, 1],
        max_evals=cut if stop == "budget" else budget,
        callback=lambda so_far: stop == "callback" and so_far.nfev >= cut,
    )
    assert (result.stop, result.fun > 0.01, warns(result, NOT_CONVERGED)) == (stop, True, True)
    assert "came to this point" not in result.summary()


@pytest.mark.parametrize(("preset", "budgets"), [("plus", (6, 8, 70, 72)), ("paper", (300, 600, 30_000))])
def test_a_resumed_run_has_converged_when_its_numbers_have(tmp_path, preset, budgets):
    for budget in budgets:
        for _ in range(1 + (budget < 1000)):  # the second time, the finished run is only read
            result = vmch.solve(box(bowl), preset, seed=0, max_evals=budget, checkpoint=tmp_path / "run.vmch")
            assert warns(result, NOT_CONVERGED) == (budget in budgets[:2])
    assert result.fun < 1e-10


@pytest.mark.parametrize("seed", range(6))
def test_the_warning_tells_a_short_run_from_a_sufficient_one(seed):
    known = known_optimum(seed, digits=6, curved=True, dimension=3, constraints=2)
    short, sufficient = (vmch.solve(known.problem, seed=seed, max_evals=budget) for budget in (9, 70))
    assert sufficient.fun == pytest.approx(known.least, rel=1e-3)
    assert (warns(short, NOT_CONVERGED), sufficient.answer()["warnings"]) == (True, [])


def test_neither_a_reached_target_nor_trying_every_point_is_unfinished():
    reached = vmch.solve(box(bowl), seed=0, target=0.1, max_evals=100)
    tried = vmch.solve(box(bowl, integers=[0, 1]), seed=0, max_evals=25)
    assert [(each.stop, each.answer()["warnings"]) for each in (reached, tried)] == [
        ("target", []),
        ("budget", []),
    ]


@pytest.mark.parametrize(("f", "g"), [(np.nan, 0.0), (0.0, 1.0)])
def test_a_search_that_ends_without_a_design_has_not_converged(f, g):
    result = vmch.solve(
        box(lambda x: (x[:, 0] + f, x[:, 1] ** 2 + g, None), integers=[0, 1]), seed=0, max_evals=500
    )
    assert (result.success, result.stop == "converged", "search converged" in result.message) == (False,) * 3


def test_a_search_that_settles_on_an_infeasible_point_has_stalled():
    result = vmch.solve(box(lambda x: (x[:, 0], (x**2).sum(axis=1) + 1, None)), seed=0, max_evals=100_000)
    assert (result.stop, result.nfev < 100_000, "search converged" in result.message) == (
        "stalled",
        True,
        False,
    )


@pytest.mark.parametrize("raises", [True, False])
@pytest.mark.parametrize(("edge", "many"), [(0.0, True), (1.9, False)])
def test_many_failures_are_said_at_the_top_also_after_resuming(tmp_path, raises, edge, many):
    failed = []

    def function(x):
        if x[0] > edge:
            failed.append(x)
            return 1 / 0 if raises else np.nan
        return x @ x

    settings = {"preset": "paper", "on_error": "skip", "checkpoint": tmp_path / "run.vmch", "verify": False}
    for budget in (100, 140):
        result = vmch.minimize(function, bounds=[(-2, 2)] * 2, seed=0, max_evals=budget, **settings)
        assert warns(result, f"{len(failed)} of {budget} evaluations failed") == many


def misread(x):
    """Return the numbers as a reader of 20 characters takes them: 2.0612345678901234e-05 is 2.06."""
    return np.vectorize(lambda value: float(repr(float(value))[:20].rstrip("e-")))(x)


@pytest.mark.parametrize("limit", [1.0, 235.0])
@pytest.mark.parametrize("sound", [True, False])
def test_a_model_that_cuts_off_an_exponent_draws_a_warning(limit, sound):
    def outputs(x):
        return 1e5 * x.sum(axis=1), limit * 4e-5 / (x if sound else misread(x))[:, 0]

    def truss(x):
        mass, stress = rounded(outputs)(x)
        return mass, stress - limit, None

    result = vmch.solve(vmch.Problem(truss, [1e-5] * 2, [1e-4] * 2), seed=100, max_evals=60)
    (strength,) = result.answer()["constraints"].values()
    assert (warns(result, JUMP), strength["active"]) == (not sound, sound)


@pytest.mark.parametrize(
    "function",
    [
        bowl,
        in_a_ball,
        lambda x: (np.sqrt(np.abs(x - 0.5)).sum(axis=1), None, np.sin(20 * x[:, 0])),
        lambda x: (1 / (x[:, 0] + 2 + 1e-9) + x[:, 0], np.expm1(30 * x[:, 1]), None),
        lambda x: (np.where(x[:, 0] > 0.3, np.nan, bowl(x)[0]), None, None),
        lambda x: (np.where(x[:, 0] > 0.3, 1e6, bowl(x)[0]), None, None),
        lambda x: (bowl(x)[0], 1.0 * (x[:, 0] > 0.3), None),
        lambda x: (bowl(x)[0], np.where(x[:, 0] > 0.3, 1000.0, -1.0), None),
    ],
    ids=["to 0", "crossing 0", "cusp", "steep", "failures", "penalty", "yes or no", "lopsided yes or no"],
)
def test_a_sound_model_draws_no_warning_of_a_jump(function):
    assert not warns(vmch.solve(box(rounded(function)), seed=0, max_evals=80), JUMP)


def test_one_huge_value_does_not_hide_that_a_run_has_not_converged():
    def steep(x):
        return 20 + ((x[:, 1:] - x[:, :-1] ** 2) ** 2).sum(axis=1) + np.exp(12 * x[:, 0]), None, None

    results = [vmch.solve(box(rounded(steep), 7), x0=np.full(7, 2.0), seed=s, max_evals=40) for s in range(4)]
    assert all(each.fun > 20.02 and "has not converged" in each.message for each in results)


@pytest.mark.parametrize("seed", range(3))
def test_an_equality_that_is_met_at_some_points_has_no_jump(tmp_path, seed):
    page = (ROOT / "docs/formulas.md").read_text("utf-8")
    (file := tmp_path / "tank.yaml").write_text(
        page.partition("`tank.yaml`:\n\n```yaml\n")[2].partition("```")[0]
    )
    assert "jumps" not in vmch.solve(vmch.load_problem(file), seed=seed, max_evals=400).summary()


def test_only_a_run_that_has_tried_everything_says_so():
    problem = box(lambda x: (np.sin(x @ [1.0, 7.0]), None, None), reach=3.0, integers=[0, 1])
    whole, part = (vmch.solve(problem, seed=0, max_evals=budget).summary() for budget in (100, 20))
    assert "Every combination" in whole and "may lie elsewhere" not in whole
    assert "Every combination" not in part
