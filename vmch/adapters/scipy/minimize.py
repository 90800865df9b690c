"""`minimize` accepts calls that were written for SciPy's `differential_evolution` and `minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from vmch.adapters.scipy import calls
from vmch.adapters.scipy.jacobian import Jacobian
from vmch.adapters.scipy.model import SciPyModel, as_arguments, read_constraints
from vmch.adapters.scipy.result import SciPyResult
from vmch.api.solve import solve
from vmch.arrays import FloatArray
from vmch.core.space import Space, opened
from vmch.errors import InputError, suggest
from vmch.options import OPTIONS, Seed
from vmch.problem import Problem, real_array

# They tune SciPy's own methods, and say nothing about the problem.
IGNORED = (
    *("strategy", "mutation", "recombination", "tol", "atol", "polish", "updating"),
    *("method", "hess", "hessp", "n", "iters", "sampling_method", "minimizer_kwargs"),
)
VAST = 1e7  # a box that is this wide, or whose bounds have this ratio, is searched by orders of magnitude
_TRANSLATED = ("func", "jac", "init", "maxiter", "popsize", "maxfev", "maxfun", "options", "disp")


def minimize(
    fun: Callable[..., Any] | None = None,
    bounds_or_x0: Any = None,
    args: Any = (),
    *more: Any,
    bounds: Any = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    x0: ArrayLike | None = None,
    seed: Seed = None,
    rng: Seed = None,
    max_evals: int | None = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Find the global minimum of `fun(x, *args)` within bounds and constraints.

    Args:
        bounds_or_x0: the bounds, as for `differential_evolution`; or `x0`, as for SciPy's `minimize`.
        more: that function's further arguments, in its order.
        bounds: a (low, high) pair for each variable, or `Bounds`. None or infinity leaves a side open.
        constraints: `LinearConstraint`, `NonlinearConstraint` or dict; one or a list. `lb == ub` is an
            equality, and a dict's "ineq" means `>= 0`.
        integrality: for each variable, whether it takes whole values.
        vectorized: the functions take shape (D, n), and return (n,) and (constraints, n).
        seed, rng: either one. Without both, `np.random.seed` decides the run.
        options: those of `vmch.solve`, such as `workers`, `time_limit`, `target`, `on_error`, `checkpoint`
            and `preset`; and SciPy's, as docs/scipy.md lists them.

    Returns:
        `x`, `fun`, `violation`, `success` (whether `x` is feasible), `nfev`, `message` and more.
    """
    known = (*OPTIONS, *_TRANSLATED, *IGNORED)
    for name in options.keys() - set(known):
        everything = [*known, *inspect.signature(minimize).parameters]
        raise TypeError(f"minimize() got an unexpected keyword argument {name!r}{suggest(name, everything)}")
    second = _bounds_or_start(bounds_or_x0)
    if x0 is None:
        _refuse_start_as_bounds(bounds_or_x0, options | dict(zip(["method"], more, strict=False)))
    evolves = second["bounds"] is not None or (
        second["x0"] is None and (x0 is None or bool(options.keys() & calls.ONLY_OF_EVOLUTION))
    )
    named = {"bounds": bounds, "x0": x0, "seed": seed, "rng": rng, "max_evals": max_evals}
    constraints = None if isinstance(constraints, tuple) and not constraints else constraints
    named |= {"callback": callback, "constraints": constraints}
    given = calls.with_options(_merge_positional(second, more, evolves, named | options))
    if given["seed"] is not None and given["rng"] is not None:
        raise InputError("give seed or rng, not both")
    if vectorized and given.get("workers") not in (None, 1):
        warnings.warn("workers overrides vectorized, as in SciPy: each call gets one point", stacklevel=2)
        vectorized = False
    objective, jac = given.get("func") if fun is None else fun, given.get("jac")
    jacobian = Jacobian(objective, jac)  # type: ignore[arg-type]
    limits = _limits(given["bounds"], given["x0"])
    starts = _starts(given, *limits)
    function = jacobian.value if jac is True and callable(objective) else objective
    args, details = calls.arguments_for(objective, args, evolves), {"logarithmic": None}
    problem = _problem(function, limits, args, given["constraints"], integrality, vectorized, starts, details)
    jacobian.model = model = problem.function
    has_derivatives = jac is True or callable(jac) or any(callable(each.jac) for each in model.constraints)
    if has_derivatives and not vectorized:
        problem.gradient = jacobian
    if np.ndim(given.get("tolerance", 0)):
        _in_given_order(problem)
    return _solve(problem, given, starts, evolves, jacobian)


def _solve(
    problem: Any, given: dict[str, Any], starts: Any, evolves: bool, jacobian: Jacobian
) -> OptimizeResult:
    """Call `solve` with the translated arguments, and add SciPy's fields to its result."""
    budget, path = calls.budget_of(given, problem.dimension, problem.budget), list[FloatArray]()
    own = given["callback"]
    own = calls.result_callback(own, evolves, budget or problem.budget) if callable(own) else own

    def completed(result: Any) -> Any:
        object.__setattr__(result, "__class__", SciPyResult)
        result.update(njev=jacobian.calls, constr=problem.function.violations(result.g, result.h))
        return result

    def watch(result: OptimizeResult) -> Any:
        if given.get("return_all") and not (path and np.array_equal(path[-1], result.x)):
            path.append(result.x)
        return own and own(completed(result))

    settings = {name: value for name, value in given.items() if name in OPTIONS and value is not None}
    settings |= {"callback": watch if callable(own) or given.get("return_all") else own, "max_evals": budget}
    settings |= {"seed": _seed(given), "x0": starts}
    settings.setdefault("progress", bool(given.get("disp")))
    result = completed(solve(problem, **settings))
    result.update({"allvecs": path} if given.get("return_all") else {})
    if result.stop == "unbounded":
        warnings.warn(f"{result.message} Give that open bound a value.", stacklevel=3)
    if given.get("disp"):
        print(result.summary())
    return result


def _seed(given: dict[str, Any]) -> Seed:
    """Return the call's seed. Without one, draw from NumPy's global generator, as SciPy does."""
    seed = given["rng"] if given["seed"] is None else given["seed"]
    return np.random.default_rng(np.random.randint(2**31, size=4)) if seed is None else seed  # noqa: NPY002


def from_scipy(
    fun: Any,
    bounds: Any,
    args: Any = (),
    *,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    **details: Any,
) -> Problem:
    """Return the problem that `minimize` would solve, for `Solver`, `solve` or a problem file.

    `details` are keywords of `Problem`, such as `name`, `variables` and `maximize`.
    """
    limits = _limits(bounds, None)
    return _problem(fun, limits, as_arguments(args), constraints, integrality, vectorized, None, details)


def _problem(
    fun: Any,
    limits: tuple[FloatArray, FloatArray],
    args: tuple[Any, ...],
    constraints: Any,
    integrality: ArrayLike | None,
    vectorized: bool,
    starts: FloatArray | None,
    details: dict[str, Any],
) -> Any:
    """Build a `Problem` from SciPy's objective, bounds and constraints."""
    if not callable(fun):
        raise InputError(f"the objective must be a function, not {fun!r}")
    (lower, upper), whole = limits, np.asarray(False if integrality is None else integrality)
    if whole.shape not in ((), (1,), lower.shape) or not np.isin(whole, (0, 1)).all():
        raise InputError(f"integrality must be {len(lower)} values, each true or false, not {integrality!r}")
    model = SciPyModel(fun, args, read_constraints(constraints, len(lower), vectorized), vectorized)
    reducible = any(each.matrix is not None and (each.low == each.high).any() for each in model.constraints)
    if details.get("logarithmic", ()) is None:
        with np.errstate(invalid="ignore"):
            width = upper - lower
            vast = np.where(lower > 0, upper >= VAST * lower, width >= VAST) & np.isfinite(width)
        details = details | {"logarithmic": np.flatnonzero(vast & (whole == 0))}
    lower, upper, window = opened(lower, upper, starts)
    problem = Problem(
        model,
        lower,
        upper,
        np.flatnonzero(np.broadcast_to(whole, lower.shape)),
        inequalities=model.inequalities,
        equalities=model.equalities,
        formulas=model.linear_equalities if reducible else False,
        window=window,
        **details,
    )
    model.cheap.prepare(problem)
    problem.term_sizes = model.term_sizes(Space.of(problem))
    model.overflows = window is not None
    problem.linear, problem.anchor = model.cheap.linear, model.cheap.anchor
    return problem


def _in_given_order(problem: Any) -> None:
    """Put the equalities in the caller's order, which a list of tolerances refers to.

    If that moves any, reduction is switched off, since it needs the linear equalities first.
    """
    model = problem.function
    equalities = [each.place for each in model.constraints if (each.low == each.high).any()]
    if equalities != sorted(equalities):
        model.constraints, problem.formulas = sorted(model.constraints, key=lambda each: each.place), False


def _merge_positional(
    second: dict[str, Any], more: tuple[Any, ...], evolves: bool, named: dict[str, Any]
) -> dict[str, Any]:
    """Merge the positional arguments into the named ones, and refuse any that is given twice."""
    order = calls.POSITIONAL["differential_evolution" if evolves else "minimize"]
    if len(more) > len(order):
        raise TypeError(f"minimize() takes at most {3 + len(order)} positional arguments here")
    for name, value in (*second.items(), *zip(order, more, strict=False)):
        if value is not None and named.get(name) is not None:
            raise InputError(f"{name} is given twice: by its place among the arguments, and by name")
        named[name] = named.get(name) if value is None else value
    return named


def _starts(given: dict[str, Any], lower: FloatArray, upper: FloatArray) -> FloatArray | None:
    """Return the start points from `x0` and `init`, clipped to the bounds."""
    x0, init, n = given["x0"], given.get("init"), len(lower)
    arrays = [each for each in (x0, init) if not isinstance(each, str | None)]
    starts = [np.atleast_2d(real_array("x0", each)) for each in arrays]
    if x0 is not None and (starts[0].shape[1] != n or not np.isfinite(starts[0]).all()):
        raise InputError(f"x0 must be {n} finite numbers, not {x0!r}")
    if any(start.ndim != 2 or start.shape[1] != n for start in starts):
        raise InputError(f"x0 must have shape ({n},), and init (points, {n})")
    return np.vstack(starts).clip(lower, upper) if starts else None  # SciPy's `minimize` clips it too


def _bounds_or_start(second: Any) -> dict[str, Any]:
    """Return the second argument as the bounds or as `x0`, whichever its shape shows it to be."""
    if second is None:
        return {"bounds": None, "x0": None}
    second = second if isinstance(second, Bounds) or not np.iterable(second) else list(second)
    is_start = not isinstance(second, Bounds) and np.array(second, object).ndim < 2
    return {"bounds": None, "x0": second} if is_start else {"bounds": second, "x0": None}


def _refuse_start_as_bounds(second: Any, given: dict[str, Any]) -> None:
    """Refuse a start of two dimensions, as SciPy does. One of shape (D, 2) could pass for bounds."""
    if not isinstance(second, np.ndarray | list) or np.array(second, object).ndim < 2:
        return
    method = given.get("method")
    is_local = given.keys() & {"hess", "hessp"} or callable(method) or str(method).lower() in calls.METHODS
    is_one_point = isinstance(second, np.ndarray) and bool((second == second[:, :1]).all())
    if is_one_point or (is_local and not isinstance(second[0], tuple)):
        raise InputError(
            f"x0 must have only one dimension, not shape {np.shape(second)}. "
            "If those are the bounds, pass them as bounds="
        )


def _limits(bounds: Any, x0: Any) -> tuple[FloatArray, FloatArray]:
    """Return the lower and upper bounds as arrays, with infinity for an open side."""
    if bounds is None and x0 is None:
        raise InputError("give bounds: a (low, high) pair for each variable")
    if bounds is None or isinstance(bounds, Bounds):
        bounds = bounds or Bounds()
        size = np.size(bounds.lb) if x0 is None or np.size(bounds.lb) > 1 else np.atleast_1d(x0).shape[-1]
        return np.full(size, bounds.lb, float), np.full(size, bounds.ub, float)
    try:
        bounds = list(bounds)
        if x0 is not None and len(bounds) == 2 and not any(map(np.iterable, bounds)):
            bounds = [bounds]
        # One pair serves all the variables.
        bounds *= np.atleast_1d(x0).shape[-1] if x0 is not None and len(bounds) == 1 else 1
        pairs = [(_side(low, -np.inf), _side(high, np.inf)) for low, high in bounds]
        lower, upper = np.array(pairs, float).T
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a (low, high) pair for each variable, not {bounds!r}") from None
    return lower, upper


def _side(bound: Any, if_open: float) -> Any:
    """Return one bound as a scalar. SciPy also takes an array of one element."""
    return if_open if bound is None else np.asarray(bound).item()
