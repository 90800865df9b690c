"""`minimize`: the call that users of SciPy's `differential_evolution` and `minimize` already have."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from vmch.arrays import FloatArray
from vmch.errors import InputError, require_count, suggest
from vmch.interfaces.brief import Seed
from vmch.interfaces.scipy_model import SciPyModel, as_arguments, read_constraints
from vmch.interfaces.solve import solve
from vmch.problem import Problem, real_array

REACH = 100  # an open side of the bounds is searched this many times max(1, |x0|) from x0
# They tune SciPy's own methods, and say nothing about the problem.
IGNORED = (
    *("strategy", "mutation", "recombination", "tol", "atol", "polish", "updating", "disp"),
    *("method", "hess", "hessp", "options", "n", "iters", "sampling_method", "minimizer_kwargs"),
)
_TRANSLATED = ("func", "jac", "init", "maxiter", "popsize")
_OF_SOLVE = tuple(inspect.signature(solve).parameters)[1:]


def minimize(
    fun: Callable[..., Any] | None = None,
    bounds_or_x0: Any = None,
    args: Any = (),
    *,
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
        bounds: a (low, high) pair for each variable, or `Bounds`. An open side needs `x0`.
        constraints: `LinearConstraint`, `NonlinearConstraint` or dict; one or a list. `lb == ub` is an
            equality, and a dict's "ineq" means `>= 0`.
        integrality: for each variable, whether it takes whole values.
        vectorized: the functions take shape (D, n), and return (n,) and (constraints, n).
        options: those of `vmch.solve`, such as `workers`, `time_limit`, `target`, `on_error`, `checkpoint`
            and `preset`. SciPy's `maxiter` and `popsize` set the budget; its tuning options are ignored.

    Returns:
        `x`, `fun`, `violation`, `success` (whether `x` is feasible), `nfev`, `message` and more.
    """
    known = (*_OF_SOLVE, *_TRANSLATED, *IGNORED)
    for name in options.keys() - set(known):
        everything = [*known, *inspect.signature(minimize).parameters]
        raise TypeError(f"minimize() got an unexpected keyword argument {name!r}{suggest(name, everything)}")
    if seed is not None and rng is not None:
        raise InputError("give seed or rng, not both")
    bounds, x0 = _bounds_and_start(bounds_or_x0, bounds, x0)
    lower, upper = _limits(bounds, x0)
    window = _window(lower, upper, x0)
    objective = options.get("func") if fun is None else fun
    if options.get("jac") is True and callable(objective):
        objective = partial(_value_without_gradient, objective)
    problem = from_scipy(
        objective,
        Bounds(*window),
        args,
        constraints=constraints,
        integrality=integrality,
        vectorized=vectorized,
    )
    if max_evals is None and options.get("maxiter") is not None:
        generations = require_count("maxiter", options["maxiter"], 0) + 1
        max_evals = generations * require_count("popsize", options.get("popsize", 15)) * problem.dimension
    starts = [
        np.atleast_2d(given) for given in (x0, options.get("init")) if not isinstance(given, str | None)
    ]
    if any(start.shape[1] != problem.dimension for start in starts):
        raise InputError(f"x0 must have shape ({problem.dimension},), and init (points, {problem.dimension})")
    result = solve(
        problem,
        seed=rng if seed is None else seed,
        max_evals=max_evals,
        x0=np.vstack(starts).clip(*window) if starts else None,  # SciPy's `minimize` clips it too
        callback=_result_callback(callback, max_evals or problem.budget) if callable(callback) else callback,
        **{name: value for name, value in options.items() if name in _OF_SOLVE},
    )
    _warn_at_open_sides(result, (lower, upper), window)
    return result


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
    """The problem that `minimize` would solve, for `Solver`, `solve` or a problem file.

    `details` are keywords of `Problem`, such as `name`, `variables` and `maximize`.
    """
    if not callable(fun):
        raise InputError(f"the objective must be a function, not {fun!r}")
    lower, upper = _limits(bounds, None)
    whole = np.asarray(False if integrality is None else integrality)
    if whole.shape not in ((), (1,), lower.shape) or not np.isin(whole, (0, 1)).all():
        raise InputError(f"integrality must be {len(lower)} values, each true or false, not {integrality!r}")
    model = SciPyModel(fun, as_arguments(args), read_constraints(constraints, len(lower)), vectorized)
    reducible = any(each.matrix is not None and (each.low == each.high).any() for each in model.constraints)
    return Problem(
        model,
        lower,
        upper,
        np.flatnonzero(np.broadcast_to(whole, lower.shape)),
        inequalities=model.inequalities,
        equalities=model.equalities,
        formulas=model.linear_equalities if reducible else False,
        **details,
    )


def _bounds_and_start(second: Any, bounds: Any, x0: Any) -> tuple[Any, Any]:
    if second is None:
        return bounds, x0
    second = second if isinstance(second, Bounds) or np.isscalar(second) else list(second)
    is_start = not isinstance(second, Bounds) and np.array(second, object).ndim < 2
    if (x0 if is_start else bounds) is not None:
        raise InputError(
            f"{'x0' if is_start else 'bounds'} is given twice: as the second argument and by name"
        )
    return (bounds, second) if is_start else (second, x0)


def _limits(bounds: Any, x0: Any) -> tuple[FloatArray, FloatArray]:
    if bounds is None and x0 is None:
        raise InputError("give bounds: a (low, high) pair for each variable")
    if bounds is None or isinstance(bounds, Bounds):
        bounds = bounds or Bounds()
        size = np.size(bounds.lb) if x0 is None or np.size(bounds.lb) > 1 else np.atleast_1d(x0).shape[-1]
        return np.full(size, bounds.lb, float), np.full(size, bounds.ub, float)
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
        lower, upper = np.array(pairs, float).T
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a (low, high) pair for each variable, not {bounds!r}") from None
    return lower, upper


def _window(lower: FloatArray, upper: FloatArray, x0: Any) -> tuple[FloatArray, FloatArray]:
    if x0 is None:
        return lower, upper
    centre = np.atleast_2d(real_array("x0", x0))[0]
    if centre.shape != lower.shape or not np.isfinite(centre).all():
        raise InputError(f"x0 must be {len(lower)} finite numbers, not {x0!r}")
    centre = centre.clip(lower, upper)
    reach = REACH * np.maximum(np.abs(centre), 1.0)
    return np.where(lower == -np.inf, centre - reach, lower), np.where(upper == np.inf, centre + reach, upper)


def _warn_at_open_sides(result: OptimizeResult, given: Any, window: Any) -> None:
    near = 0.01 * (window[1] - window[0])
    for own, edge in zip(given, window, strict=True):
        for j in np.flatnonzero(np.isinf(own) & (np.abs(result.x - edge) <= near))[:1]:
            note = f"x[{j}] has an open bound, and ended near {edge[j]:g}, the farthest searched; bound it."
            result.message += f" {note}"
            warnings.warn(note, stacklevel=3)


def _value_without_gradient(fun: Callable[..., Any], *arguments: Any) -> Any:
    return fun(*arguments)[0]


def _result_callback(callback: Callable[..., Any], budget: int) -> Callable[[OptimizeResult], Any]:
    """SciPy tells its kinds of callback apart by the names of their parameters."""
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # a built-in
        return callback
    names = [
        n
        for n, p in parameters.items()
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if "intermediate_result" in parameters:
        return lambda result: callback(intermediate_result=result)
    if "convergence" in parameters:
        return lambda result: callback(result.x, convergence=result.nfev / budget)
    if len(names) == 2:
        return lambda result: callback(result.x, result if names[1] == "state" else result.nfev / budget)
    return (lambda result: callback(result.x)) if names in (["xk"], ["x"]) else callback
