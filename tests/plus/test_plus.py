from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, made_up, same

import vmch
from vmch.plus import Evolve, Fresh, Hop, Round
from vmch.plus.comparison import Comparison
from vmch.plus.scheduler import Scheduler


@pytest.mark.parametrize(
    ("name", "goal"),
    [("rc05", -400.0055), ("rc06", 1.8639), ("rc14", 53638.95), ("rc18", 6059.7144), ("rc52", 3348.983)],
)
def test_seeded_cases_of_the_suite(name, goal):
    result = vmch.solve(vmch.get_problem(name), seed=1, target=goal)
    assert result.success
    assert result.fun <= goal


def test_shuffled_variables_under_another_name():
    original = vmch.get_problem("rc11")
    order = np.random.default_rng(0).permutation(original.dimension)
    integers = np.flatnonzero(np.isin(order, original.integers))
    shuffled = vmch.Problem(
        lambda x: original.evaluate(x[:, order.argsort()]),
        original.lower[order],
        original.upper[order],
        integers,
    )
    result = vmch.solve(shuffled, seed=0, max_evals=20_000)
    assert (result.success, result.fun) == (True, pytest.approx(99.2385, abs=1e-3))


def test_the_name_and_the_best_known_value_change_nothing():
    plain, labelled = box(in_a_ball), box(in_a_ball, name="rc05", best_known=-1.0)
    assert same(*(vmch.solve(each, seed=0, max_evals=1500) for each in (plain, labelled)))


@pytest.mark.parametrize(
    "name", ["steep", "valley", "on_two_surfaces", "beams", "ripples", "ill_conditioned"]
)
def test_problems_outside_the_suite_in_a_few_thousand_evaluations(name):
    problem, best = made_up(name)
    assert vmch.solve(problem, seed=0, max_evals=5000, target=best + 1e-4 * abs(best)).stop == "target"


def test_a_noisy_function():
    rng = np.random.default_rng(0)
    problem = box(lambda x: (x.sum(axis=1) + rng.normal(0, 1e-3, len(x)), in_a_ball(x)[1], None), 4)
    result = vmch.solve(problem, seed=0, max_evals=5000)
    assert (result.success, result.x.sum()) == (True, pytest.approx(-2, abs=0.02))


def test_a_staircase():
    problem = box(lambda x: (np.floor(10 * np.abs(x - 0.7)).sum(axis=1), None, None), 6)
    assert vmch.solve(problem, seed=0, max_evals=4000).fun == 0


def test_a_kink_beside_a_jump():
    problem = box(lambda x: (np.abs(x - 0.3).max(axis=1) + (x[:, 0] > 0.3), None, None), 4)
    assert vmch.solve(problem, seed=0, max_evals=5000).fun < 2e-3


def test_a_flat_objective_still_becomes_feasible():
    problem = box(lambda x: (np.zeros(len(x)), None, x**3 - 0.1), 8)
    assert vmch.solve(problem, seed=0, max_evals=2000).success


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_objectives_unit_does_not_matter(unit):
    problem = box(lambda x: (unit * x.sum(axis=1), in_a_ball(x)[1], None), 9)
    assert vmch.solve(problem, seed=0, max_evals=3000).fun / unit == pytest.approx(-3, abs=1e-6)


def test_a_few_combinations_are_each_tried_once():
    function = Recorded(lambda x: (np.abs(x - 1).sum(axis=1), None, None))
    problem = vmch.Problem(function, [-2, 0, 0.5, 0], [2, 40, 0.5, 9], [0, 1], choices={3: [0.3, 9]})
    result = vmch.solve(problem, seed=0, x0=[2, 7, 0.5, 9])
    assert result.nfev == len(np.unique(function.points, axis=0)) == 5 * 41 * 2
    assert (function.points[0].tolist(), result.x.tolist()) == ([2, 7, 0.5, 9], [1, 1, 0.5, 0.3])


@pytest.mark.parametrize(("budget", "stop"), [(500, "budget"), (100_000, "converged")])
def test_the_reason_to_stop(budget, stop):
    assert vmch.solve(box(in_a_ball), seed=0, max_evals=budget).stop == stop


def test_the_end_keeps_a_margin_from_the_constraints():
    assert -1e-9 < vmch.solve(box(in_a_ball, 5), seed=0, max_evals=3000).g[0] < -1e-14


@pytest.mark.parametrize(
    "part", ["shrink", "restarts", "repair", "refine", "neighbours", "adaptive", "margin", "adapt", "relax"]
)
def test_each_part_switches_off(part):
    problem = box(in_a_ball, 5, integers=[0])
    whole, without = (
        vmch.solve(problem, vmch.Plus(**flags), seed=0, max_evals=5000) for flags in ({}, {part: False})
    )
    assert not same(whole, without) or whole.phases != without.phases
    assert (without.success, without.fun) == (True, pytest.approx(-2, abs=0.02))


def test_mirrored_starts_find_what_those_on_the_boundary_miss():
    """Its 25 angles must ascend, and the shortest repair of a random start makes most of them equal."""
    problem, rounds = vmch.get_problem("rc47"), {"fresh": Fresh()}
    mirrored, nearest = (
        [vmch.solve(problem, search, seed=seed, max_evals=30_000).fun for seed in range(3)]
        for search in (vmch.Plus(rounds=rounds), vmch.Plus(rounds=rounds, reflect=False))
    )
    assert np.median(mirrored) < 0.023 < np.median(nearest)


@pytest.mark.parametrize(("adaptive", "low", "high"), [(True, 80, 100), (False, 50, 50)])
def test_the_phase_that_pays_gets_the_budget(adaptive, low, high):
    scheduler, run = (
        Scheduler({"paying": Round(), "idle": Round()}, adaptive),
        SimpleNamespace(
            repeat_turn=False, dimension=2, incumbent=None, budget=SimpleNamespace(spent=False, used=0)
        ),
    )
    for _ in range(100):
        name, _ = scheduler.next(run)
        scheduler.credit(
            name,
            100,
            Comparison(improved=name == "paying", clearly_improved=name == "paying", returned=False),
        )
    assert low <= scheduler.accounts["paying"].turns <= high


def test_the_phases_account_for_every_evaluation_and_improvement():
    function = Recorded(lambda x: (np.sin(5 * x).sum(axis=1), None, None))
    result = vmch.solve(box(function, 4, integers=[0]), seed=0, max_evals=20_000)
    best_so_far = np.minimum.accumulate(np.sin(5 * function.points).sum(axis=1))
    assert {"evolve", "fresh", "hop", "regrow", "neighbours", "polish"} <= result.phases.keys()
    assert sum(each["evaluations"] for each in result.phases.values()) == result.nfev
    assert sum(each["improvements"] for each in result.phases.values()) == len(np.unique(best_so_far))
    assert sum(each["gain"] for each in result.phases.values()) == pytest.approx(np.ptp(best_so_far))


@pytest.mark.parametrize("rounds", [{"hop": Hop()}, {"fresh": Fresh(), "evolve": Evolve(growth=2)}])
def test_rounds_can_be_dropped_and_reordered(rounds):
    result = vmch.solve(box(in_a_ball, 4), vmch.Plus(rounds=rounds), seed=0, max_evals=20_000)
    assert [name for name in result.phases if name in rounds] == list(rounds)
    assert not {"regrow"} & result.phases.keys()
    assert result.fun == pytest.approx(-2)


def test_a_round_that_does_nothing_neither_hangs_nor_starves_the_others():
    class Idle(Round):
        def run(self, run):
            return run.incumbent or run.evaluate(run.task.sample(1))

    for rounds in ({"idle": Idle()}, {"idle": Idle(), "evolve": Evolve()}):
        assert vmch.solve(box(in_a_ball), vmch.Plus(rounds=rounds), seed=0, max_evals=20_000).success


def test_a_round_may_repeat_its_turn_and_end_the_run():
    seen = []

    class Own(Round):
        def run(self, run):
            point = run.evaluate(run.task.sample(1))
            seen.append(run.repeat_turn)
            run.repeat_turn = len(seen) == 1
            return run.incumbent or point

        def stopping_score(self, run):
            return 4.5

    result = vmch.solve(box(in_a_ball), vmch.Plus(rounds={"own": Own()}), seed=0, max_evals=5000)
    assert (result.stop, seen) == ("converged", [False, True, False])


def test_a_hundred_thousand_variables():
    result = vmch.solve(box(in_a_ball, 100_000), seed=0, max_evals=60)
    assert result.nfev == 60
    with pytest.raises(vmch.InputError, match="more than the limit of 200,000"):
        box(in_a_ball, 200_001)


@pytest.mark.parametrize(("wins", "turns", "long"), [(2, 1, True), (1, 1, False), (2, 2, False)])
def test_two_wins_of_voting_searches_earn_a_long_one_at_once(wins, turns, long):
    scheduler = Scheduler({"other": Round(), "evolve": Evolve()}, adaptive=True)
    failure = Comparison(improved=False, clearly_improved=False, returned=False)
    for name in ("other", *["evolve"] * turns):
        scheduler.credit(name, 3000, failure)
    budget = SimpleNamespace(spent=False, used=9000, total=10**5, left=80_000)
    settings = SimpleNamespace(restarts=True, adaptive=True)
    run = SimpleNamespace(
        repeat_turn=False, dimension=10, descends=True, voting_wins=wins, budget=budget, settings=settings
    )
    name, round_ = scheduler.next(run)
    assert (name, round_.cost(run)) == (("evolve", 50_000) if long else ("other", 0))


def test_on_a_rough_function_a_long_voting_search_is_followed_by_short_ones_around_its_end(monkeypatch):
    turns, credit = [], Scheduler.credit
    monkeypatch.setattr(Scheduler, "credit", lambda self, *turn: turns.append(turn) or credit(self, *turn))

    def around_a_long_turn(seed):
        turns.clear()
        vmch.solve(vmch.get_problem("rc44"), seed=seed)
        longest = max(range(len(turns)), key=lambda k: turns[k][1])
        return turns[longest][1] > 100_000 and [name for name, *_ in turns[longest - 1 : longest + 3]]

    # The long search has to win too, as it does with most seeds.
    assert ["regrow", "evolve", "regrow", "regrow"] in map(around_a_long_turn, range(111, 116))
