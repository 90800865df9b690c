"""The same calls to SciPy and to vmch, and what its users reported."""

import inspect
import math
import re
import warnings

import numpy as np
import pytest
from helpers import ROOT, Recorded, both_presets, budgets
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der

import vmch
from vmch.adapters.scipy import calls

INF, BOX = np.inf, [(-3, 3)] * 2
LINE = LinearConstraint([[1, 1]], -INF, 1)
MINIMIZE, EVOLVE = optimize.minimize, optimize.differential_evolution


def near(x, a=(1, 2), b=None):
    return ((x - (a if b is None else np.array([b, a]))) ** 2).sum()


CALLS = [
    (MINIMIZE, (near, [0, 0]), {"args": [2, 1]}),
    (MINIMIZE, (near, [0, 0], np.array([2.0, 1]), "Nelder-Mead"), {}),
    (MINIMIZE, (lambda x, a: near(x) + (a is None), [0, 0], None), {}),
    (
        MINIMIZE,
        (near, [0, 0], (), "SLSQP", None, None, None, [(0, 0.7)], LINE, 1e-9, None, {"ftol": 1e-9}),
        {},
    ),
    (MINIMIZE, (lambda x: (rosen(x), rosen_der(x)), [0.0, 0]), {"jac": True, "method": "L-BFGS-B"}),
    (MINIMIZE, (lambda x: (x[0] - 500) ** 2, 0.0), {"jac": "3-point"}),
    (
        MINIMIZE,
        (near, [0, 0]),
        {"constraints": {"type": "eq", "fun": lambda x, a, b: x[0] - a - b, "args": np.ones(2)}},
    ),
    (EVOLVE, (near, BOX, [2, 1]), {}),
    (EVOLVE, (near, BOX, np.array([2.0, 1]), "rand1bin", 50, 10, 1e-3, 0.7, 0.9, 1), {}),
    (EVOLVE, (), {"func": near, "bounds": Bounds([-3, -3], [3, 3]), "args": None, "init": "sobol"}),
    (EVOLVE, (near, BOX), {"constraints": LINE, "integrality": [True, False], "updating": "deferred"}),
]


@pytest.mark.parametrize(("theirs", "arguments", "options"), CALLS)
def test_the_same_call_gives_the_same_point(theirs, arguments, options):
    with warnings.catch_warnings(action="ignore"):
        expected = theirs(
            *arguments, **options, **({"rng": 0} if theirs is EVOLVE and len(arguments) < 9 else {})
        )
    budget = 150 if near in (*arguments[:1], options.get("func")) else 400
    with warnings.catch_warnings(action="error"):
        result = vmch.minimize(
            *arguments, **options, max_evals=budget, **({"seed": 0} if len(arguments) != 10 else {})
        )
    assert (result.status, result.success) == (0, True)
    assert (result.x, result.fun) == (
        pytest.approx(expected.x, abs=1e-2),
        pytest.approx(expected.fun, abs=1e-3),
    )


def test_every_argument_option_and_field_of_scipys_is_accounted_for():
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs/scipy.md").read_text("utf-8")))
    for theirs in (MINIMIZE, EVOLVE):
        parameters = inspect.signature(theirs).parameters.values()
        positional = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
        assert positional[3:] == calls.POSITIONAL[theirs.__name__]
        assert {each.name for each in parameters} <= documented
    solvers = [f for name, f in vars(optimize._minimize).items() if re.match("_minimize_(?!scalar)", name)]
    keys = {
        p.name
        for f in solvers
        for p in inspect.signature(f).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    }
    assert keys - {"grad"} <= documented | calls.TUNING
    ours = vmch.minimize(rosen, BOX, constraints=LINE, seed=0, max_evals=3000)
    with warnings.catch_warnings(action="ignore"):
        methods = ("Nelder-Mead", "Powell", "BFGS", "TNC", "COBYLA", "COBYQA", "SLSQP", "trust-constr")
        results = [MINIMIZE(rosen, [0, 0], method=each, constraints=LINE) for each in methods]
        for field in {
            key for result in [*results, EVOLVE(rosen, BOX, constraints=LINE, maxiter=2)] for key in result
        }:
            assert field in documented
            assert getattr(ours, field) is not None


def test_fields_have_scipys_meaning_or_warn():
    call = {"constraints": [{"type": "eq", "fun": lambda x: x[0] - 0.25}, LINE], "x0": [0, 0]}
    theirs, ours = MINIMIZE(near, **call), vmch.minimize(near, **call, seed=0, max_evals=3000)
    assert ours.jac == pytest.approx(theirs.jac, abs=1e-2)
    assert ours.multipliers == pytest.approx(theirs.multipliers, abs=1e-2)
    assert np.concatenate(ours.constr) == pytest.approx([1e-4, 0], abs=1e-8)
    assert (ours.population[0].tolist(), ours.population_energies[0]) == (ours.x.tolist(), ours.fun)
    with pytest.warns(OptimizeWarning, match="hess_inv"):
        assert np.isnan(ours.hess_inv).all()
    assert not hasattr(ours, "anything")


@pytest.mark.parametrize(
    ("options", "most"),
    [({"options": {key: 60}}, 60) for key in ("maxfev", "maxfun")]
    + [({"options": {"maxiter": 60}, "method": "COBYLA"}, 60), ({"options": {"maxiter": 5}}, 23)]
    + [({"maxiter": 1, "popsize": 4, "max_evals": 99}, 16)],
)
def test_scipy_12890_no_limit_is_dropped(options, most):
    function = Recorded(rosen)
    assert vmch.minimize(function, [-1, 1], **options).nfev == len(function.points) == most


def test_what_is_ignored_gives_one_warning_and_disp_prints(capsys):
    with pytest.warns(OptimizeWarning, match="'nonsense'.*method") as caught:
        options = {"nonsense": 1, "disp": True, "return_all": True, "f_target": 0.1}
        result = vmch.minimize(near, [0, 0], method=print, options=options)
    assert (len(caught), result.stop, "Best feasible" in capsys.readouterr().out) == (1, "target", True)
    assert result.allvecs[-1].tolist() == result.x.tolist()


@pytest.mark.parametrize(
    ("second", "callback"),
    [
        ([0, 0], lambda weights: bool(weights[0] + weights @ weights < 1e9)),
        ([0, 0], lambda result: result.fun < 1e9),
        ([0, 0], lambda r: r.fun == r["fun"]),
        ([0, 0], lambda x, info: int(info.nfev > 0)),
        (BOX, lambda x, value: int(0 < value < 1)),
        (BOX, lambda intermediate_result: int(len(intermediate_result.population) > 0)),
    ],
)
def test_scipy_12890_callbacks(second, callback):
    assert vmch.minimize(near, second, callback=callback).nit == 1


@both_presets
def test_every_row_of_init_is_evaluated(preset):
    function, init = (
        Recorded(near),
        np.random.default_rng(0).uniform(-3, 3, (30 if preset == "plus" else 170, 2)),
    )
    vmch.minimize(function, BOX, init=init, max_evals=len(init) + 10, preset=preset)
    assert {*map(tuple, init)} <= {*map(tuple, function.points)}


def test_scipy_5743_the_status_is_0_exactly_on_success():
    assert vmch.minimize(near, BOX, constraints=LinearConstraint([1, 1], 9, INF), max_evals=50).status == 1


@pytest.mark.parametrize("seed", range(3))
def test_scipy_17636_an_equality_in_single_precision(seed):
    circle = NonlinearConstraint(lambda x: np.float32(x @ x), 1, 1)
    result = vmch.minimize(sum, BOX, constraints=circle, seed=seed, max_evals=5000, target=-1.414)
    assert result.stop == "target"


@pytest.mark.parametrize(("preset", "budget"), [("plus", 400), ("plus", 20_000), ("paper", 60_000)])
@pytest.mark.parametrize(
    ("call", "answer"),
    [
        ({"x0": [0.0, 0]}, [5e5, -2]),
        ({"bounds": [(0, None), (None, None)]}, [3e4, -700]),
        ({"bounds": [(-1e12, 1e12), (1e-12, 1e3)]}, [3, 2e-7]),
    ],
)
def test_scipy_10081_open_and_vast_boxes(call, answer, preset, budget):
    def function(x):
        return ((x / answer - 1) ** 2).sum()

    assert (
        vmch.minimize(function, **call, seed=0, preset=preset, max_evals=budget, target=1e-6).stop == "target"
    )


@both_presets
@pytest.mark.parametrize(
    "limit",
    [
        LinearConstraint([[1]], 1e-6, INF),
        NonlinearConstraint(lambda x: x**3, 1e-6, INF),
        NonlinearConstraint(lambda x: x**3, 1e-6, INF, keep_feasible=True),
    ],
)
def test_scipy_8894_an_objective_that_is_undefined_beyond_a_constraint(limit, preset):
    function = Recorded(lambda x: x[0] - math.log(x[0]))
    result = vmch.minimize(function, [(-1, 2)], constraints=limit, seed=0, preset=preset, max_evals=2500)
    assert result.fun == pytest.approx(1)
    assert (function.points.min() >= 1e-6) == (
        isinstance(limit, LinearConstraint) or bool(limit.keep_feasible)
    )


@pytest.mark.parametrize("budget", [150, 5000])
@pytest.mark.parametrize("curved", [False, True])
def test_an_optimum_on_cheap_constraints_is_reached_from_inside(curved, budget):
    rows = LinearConstraint([[1, 1, 1, 1], [1, -2, 0, 1], [0, 1, 1, 0]], [-INF, -INF, 1], [2, -0.5, 1])
    ball = NonlinearConstraint(lambda x: x @ x, -INF, 1.1, keep_feasible=True)
    function, call = (
        Recorded(lambda x: ((x - [2, 0, 1, 3]) ** 2).sum()),
        {"constraints": [rows, ball][: 1 + curved]},
    )
    result = vmch.minimize(function, [(-3, 3)] * 4, **call, seed=0, max_evals=budget)
    values = function.points @ rows.A.T
    assert ((values <= rows.ub + np.array([0, 0, 1e-4])) & (values >= rows.lb - 1e-4)).all()
    assert not curved or (function.points**2).sum(axis=1).max() <= 1.1 + 1e-15
    with warnings.catch_warnings(action="ignore"):
        assert result.fun == pytest.approx(MINIMIZE(function, np.zeros(4), **call).fun, abs=2e-3)


@pytest.mark.parametrize("joint", [False, True])
def test_a_given_jac_takes_the_place_of_differences(joint):
    function = Recorded((lambda x: (rosen(x), rosen_der(x))) if joint else rosen)
    ball = NonlinearConstraint(lambda x: x @ x, 0, 100, jac=lambda x: 2 * x)
    result = vmch.minimize(
        function, np.zeros(20), jac=joint or rosen_der, constraints=ball, target=1e-5, seed=0
    )
    assert 20 < result.njev < result.nfev == len(function.points) < 400
    with pytest.raises(vmch.InputError, match=r"jac of the objective must return shape \(1, 2\)"):
        vmch.minimize(rosen, [0, 0], jac=lambda x: [1, 2, 3])


@pytest.mark.parametrize("seed", range(2))
def test_pymoo_109_whole_crates_from_depots_to_shops(seed):
    rng = np.random.default_rng(seed)
    plan, costs = rng.integers(0, 12, (4, 5)), rng.uniform(1, 20, 20)
    totals = np.r_[plan.sum(axis=1), plan.sum(axis=0)]
    rows = LinearConstraint(np.r_[np.kron(np.eye(4), np.ones(5)), np.tile(np.eye(5), 4)], totals, totals)
    best, function = optimize.milp(costs, constraints=rows, integrality=1).fun, Recorded(lambda x: costs @ x)
    result = vmch.minimize(
        function, [(0, 40)] * 20, constraints=rows, integrality=True, seed=0, target=1.001 * best
    )
    assert (result.stop, result.nfev < 500) == ("target", True)
    assert (function.points @ rows.A.T == totals).all()


@budgets(paper=20_000, plus=4000)
def test_a_tolerance_for_each_equality_in_the_order_given(preset, budget):
    limits = [NonlinearConstraint(lambda x: x[0], 0, 0), LinearConstraint([0, 1], 0, 0)]
    result = vmch.minimize(
        near, BOX, constraints=limits, tolerance=[0.1, 1e-6], seed=0, preset=preset, max_evals=budget
    )
    assert result.success
    assert (
        result.x.tolist() == result.h.tolist() == [pytest.approx(0.1, abs=1e-4), pytest.approx(0, abs=1e-6)]
    )
    with pytest.raises(vmch.InputError, match="3 values for 2 equalities"):
        vmch.minimize(near, BOX, constraints=limits, tolerance=[1, 1, 1])


def test_pymoo_368_its_kinds_of_variable():
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Binary, Choice, Integer

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = (
                {"a": 3, "b": 0, "c": 2}[x["kind"]] - x["on"] + abs(x["n"] - 2.2)
                if self.vars
                else abs(x[0] - 2.2)
            )

    variables = {"on": Binary(), "kind": Choice(options=["a", "b", "c"]), "n": Integer(bounds=(0, 5))}
    assert vmch.solve(Mixed(vars=variables), seed=0).variables == {"on": True, "kind": "b", "n": 2}
    plain = Mixed(n_var=1, xl=0, xu=5, vtype=np.int32)
    plain.vars = None
    assert vmch.solve(plain, seed=0).x == [2]


def test_pygmos_tolerances_hold():
    pygmo = pytest.importorskip("pygmo")

    class Circle:
        def fitness(self, x):
            return [x[0] + x[1], x @ x - 1, -x[0] - 0.5]

        def get_bounds(self):
            return [-2, -2], [2, 2]

        def get_nec(self):
            return 1

        get_nic = get_nec

    problem = pygmo.problem(Circle())
    problem.c_tol = [1e-9, 0.1]
    result = vmch.solve(problem, seed=0, max_evals=3000)
    assert (result.success, problem.feasibility_x(result.x), result.fun) == (True, True, pytest.approx(-1.4))


def test_a_feasible_point_and_one_evaluated_by_hand_have_their_own_values():
    problem = vmch.from_scipy(near, BOX, constraints=LinearConstraint([1, 1], 1, 1))
    result = vmch.solve(problem, seed=0, max_evals=3000, tolerance=0.5)
    assert result.fun == near(result.x) == pytest.approx(1.125)
    assert problem.evaluate([1, 2])[0] == 0


@pytest.mark.parametrize(
    ("start", "more"),
    [
        (np.zeros((4, 2)), {"method": "SLSQP"}),
        (np.zeros((4, 2)), {}),
        (np.array([[0.0, 1], [2, 3]]), {"method": "BFGS"}),
        ([[0, 1], [2, 3]], {"method": "Nelder-Mead"}),
        (np.ones((2, 3)), {}),
    ],
)
def test_a_start_of_two_dimensions_is_refused_as_by_scipy(start, more):
    for minimize in (MINIMIZE, vmch.minimize):
        with pytest.raises(ValueError, match="one dimension"):
            minimize(np.sum, start, **more)


def test_pairs_are_bounds_also_as_an_array_or_beside_a_method():
    for bounds, more in [(np.array([[1, 2], [3, 4]]), {}), ([(1, 2), (3, 4)], {"method": "SLSQP"})]:
        assert vmch.minimize(np.sum, bounds, seed=0, max_evals=60, **more).fun == pytest.approx(4)


def test_workers_override_vectorized_as_in_scipy():
    shapes = set()

    def objective(x):
        shapes.add(x.shape)
        return float(x @ x)

    with pytest.warns(UserWarning, match="overrides vectorized"):
        vmch.minimize(objective, [(-1, 1)] * 3, workers=map, vectorized=True, seed=0, max_evals=20)
    assert shapes == {(3,)}
