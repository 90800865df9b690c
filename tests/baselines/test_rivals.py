"""IUDE, εMAg-ES, iLSHADEε and ECHT, as whole runs. tests/methods/test_contract.py has what all methods do."""

from functools import partial

import numpy as np
import pytest
from helpers import Recorded, box, in_a_ball, on_a_line, same

import vmch
from vmch.baselines import parts
from vmch.solver.experts import EpsilonConstraint, SuperiorityOfFeasible
from vmch.solver.journal import HostEpsilon, journal_experts
from vmch.solver.strategies import paper_strategies
from vmch.solver.voting import Weighted

each_rival = pytest.mark.parametrize("preset", ["iude", "emages", "ilshade", "echt"])
each_host = pytest.mark.parametrize("host", [vmch.IUDE, vmch.EMAgES, vmch.ILSHADE])


def batch_sizes(algorithm, evaluate=in_a_ball, dimension=3, budget=1000):
    function = Recorded(evaluate)
    vmch.solve(box(function, dimension), algorithm, seed=0, max_evals=budget)
    return [len(batch) for batch in function.batches]


@each_rival
def test_it_solves_an_inequality_and_a_reduced_equality(preset):
    result = vmch.solve(box(in_a_ball, 3), preset, seed=0, max_evals=32_000)
    assert (result.success, result.fun) == (True, pytest.approx(-(3**0.5), abs=1e-3))
    result = vmch.solve(box(on_a_line, 3, integers=[0]), preset, vrs=True, seed=0, max_evals=3000)
    assert result.success and result.x.sum() == pytest.approx(1, abs=1e-4)  # the release uses the tolerance
    assert result.fun == pytest.approx(0.5, abs=1e-3)


@each_rival
@pytest.mark.parametrize("dimension", [1, 2])
def test_no_constraints_huge_values_and_undefined_regions(preset, dimension):
    def evaluate(x):
        return np.where(x[:, 0] < -1, np.nan, 1e307 * np.abs(x - 0.5).sum(axis=1) - 1e308), None, None

    result = vmch.solve(box(evaluate, dimension), preset, seed=0, max_evals=4000)
    assert result.x == pytest.approx([0.5] * dimension, abs=0.02)


@each_rival
def test_every_start_point_is_evaluated_however_many(preset):
    function, starts = Recorded(in_a_ball), np.linspace(-1, 1, 500).reshape(-1, 2)
    vmch.solve(box(function), preset, seed=0, max_evals=600, x0=starts)
    assert sorted(function.points[:250].tolist()) == starts.tolist()


@each_rival
def test_a_larger_budget_goes_on_from_a_checkpoint(preset, tmp_path):
    function, options = Recorded(in_a_ball), {"seed": 0, "checkpoint": tmp_path / "run", "verify": False}
    first, second = (vmch.solve(box(function, 3), preset, max_evals=n, **options) for n in (600, 2400))
    assert len(function.points) == second.nfev == 2400
    assert second.fun < first.fun
    with pytest.raises(vmch.InputError, match="preset"):
        vmch.solve(box(function, 3), "paper", max_evals=2400, **options)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (HostEpsilon(), SuperiorityOfFeasible(), r"experts.e._target_ \(HostEpsilon, now Superiority"),
        (EpsilonConstraint(tc=0.1), EpsilonConstraint(tc=0.3), r"experts.e.tc \(0.1, now 0.3"),
    ],
)
@pytest.mark.parametrize("kind", [vmch.Paper, partial(vmch.IUDE, vote=True)])
def test_a_checkpoint_refuses_another_part_under_the_same_name(kind, first, second, cause, tmp_path):
    solve = partial(vmch.solve, box(in_a_ball), seed=0, max_evals=400, checkpoint=tmp_path / "run")
    assert same(solve(kind(experts={"e": first})), solve(kind(experts={"e": first})))
    with pytest.raises(vmch.InputError, match=cause):
        solve(kind(experts={"e": second}))


def test_a_schedule_of_ones_own_is_checked():
    class Decay:
        factor = 0.5

        def epsilon_for(self, run):
            return self.factor * run.epsilon

    history = vmch.solve(box(in_a_ball), vmch.IUDE(epsilon=Decay()), seed=0, max_evals=1000).history
    levels = np.unique(history["control/epsilon"])[:3]
    assert (levels[1:] / levels[:-1]).tolist() == [2, 2]
    with pytest.raises(vmch.InputError, match=r"epsilon must be an object, not a class: write Decay\(\)"):
        vmch.IUDE(epsilon=Decay)
    Decay.factor = np.nan
    with pytest.raises(
        vmch.InputError, match="the schedule Decay must return a number of at least 0, not nan"
    ):
        vmch.solve(box(in_a_ball), vmch.IUDE(epsilon=Decay()), seed=0, max_evals=1000)


def test_the_generations_have_the_programs_sizes():
    assert batch_sizes("iude") == [100, 200, 200, 200, 200, 100]
    assert batch_sizes("echt") == [200] * 5
    sizes = batch_sizes("ilshade", budget=2000)
    spent = np.cumsum(sizes)
    assert sizes[2:-1] == [round(100 - 95 * each / 2000) for each in spent[1:-2]]


def test_gradient_repair_solves_linear_equalities_and_every_difference_counts():
    def evaluate(x):
        return (x**2).sum(axis=1), None, x @ np.array([[1.0, 2, 0], [0, 1, -1]]).T - 0.1

    always = vmch.EMAgES(sigma=0.1, gradient_repair=parts.GradientRepair(probability=1))
    # The first population, the offspring, three differences and a step for each, and two more generations.
    assert batch_sizes(always, evaluate, budget=96) == [12, 12, 36, 12, 12, 12]
    result = vmch.solve(box(evaluate, 3), always, seed=0, max_evals=72)
    assert result.success and np.abs(evaluate(result.x[None])[2]).max() < 1e-9


@each_host
def test_the_experts_decide_with_the_vote(host):
    class NearTheCorner:
        def prefers_offspring(self, ballot):
            return ballot.offspring.x.sum(axis=1) >= ballot.parents.x.sum(axis=1)

    function = Recorded(lambda x: (x.sum(axis=1), None, None))
    vmch.solve(box(function), host(vote=True, experts={"own": NearTheCorner()}), seed=0, max_evals=4000)
    assert np.median(function.points[-100:]) > 1.5  # although f is lowest at -2


@each_host
def test_the_articles_voters_and_weights_solve_a_problem(host):
    algorithm = host(vote=True, experts=journal_experts(), voting=Weighted())
    result = vmch.solve(box(in_a_ball), algorithm, seed=0, max_evals=10_000)
    assert (result.success, result.fun) == (True, pytest.approx(-(2**0.5), abs=0.01))


def test_a_vote_by_the_hosts_own_rule_changes_nothing():
    own, voted, other = (
        vmch.solve(box(in_a_ball, 4), vmch.EMAgES(**settings), seed=0, max_evals=1500)
        for settings in (
            {},
            {"vote": True, "experts": {"ec2": HostEpsilon()}},
            {"vote": True, "experts": {"sf": SuperiorityOfFeasible()}},
        )
    )
    assert same(own, voted) and not same(own, other)


@each_host
def test_experts_without_the_vote_are_refused(host):
    with pytest.raises(vmch.InputError, match="vote must be true for `experts` or `voting`"):
        host(experts={"sf": SuperiorityOfFeasible()})


@pytest.mark.parametrize(
    "algorithm",
    [
        *(kind(strategies=paper_strategies()) for kind in (vmch.IUDE, vmch.ILSHADE, vmch.ECHT)),
        vmch.Paper(population=30, strategies=dict(vmch.IUDE().strategies)),
        vmch.EMAgES(epsilon=parts.FromRank()),
        vmch.IUDE(epsilon=parts.ByFeasibleShare(), adaptation=parts.SuccessHistory(sampling="redraw")),
    ],
    ids=lambda each: type(each).__name__,
)
def test_parts_serve_other_algorithms(algorithm):
    result = vmch.solve(box(in_a_ball), algorithm, seed=0, max_evals=10_000)
    assert (result.success, result.fun) == (True, pytest.approx(-(2**0.5), abs=0.01))
