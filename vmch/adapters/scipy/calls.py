"""This module translates the arguments of SciPy's solvers to vmch's, as docs/scipy.md lists them."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from vmch.errors import InputError, require_count

# The positional parameters after the first three.
POSITIONAL = {
    "minimize": ["method", "jac", "hess", "hessp", "bounds", "constraints", "tol", "callback", "options"],
    "differential_evolution": [
        *("strategy", "maxiter", "popsize", "tol", "mutation", "recombination", "rng", "callback", "disp"),
        *("polish", "init", "atol", "updating", "workers", "constraints", "x0"),
    ],
}
ONLY_OF_EVOLUTION = {
    *("func", "strategy", "popsize", "mutation", "recombination"),
    *("polish", "init", "atol", "updating"),
}
METHODS = {
    *("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa", "slsqp"),
    *("trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
}
# Keys of `options` that tune SciPy's own methods.
TUNING = {
    *("accuracy", "adaptive", "barrier_tol", "c1", "c2", "direc", "eps", "eta", "factorization_method"),
    *("fatol", "final_tr_radius", "finite_diff_rel_step", "ftol", "gtol", "hess_inv0", "inexact", "iprint"),
    *("initial_barrier_parameter", "initial_barrier_tolerance", "initial_constr_penalty"),
    *("initial_tr_radius", "initial_trust_radius", "max_trust_radius", "maxCGit", "maxcor", "maxls"),
    *("mesg_num", "minfev", "norm", "offset", "rescale", "rhobeg", "scale", "sparse_jacobian", "stepmx"),
    *("subproblem_maxiter", "tol", "xatol", "xrtol", "xtol"),
}
_OUR_NAMES = {
    **{"f_target": "target", "initial_simplex": "init", "verbose": "disp"},
    **dict.fromkeys(("catol", "feasibility_tol"), "tolerance"),
    **{key: key for key in ("disp", "workers", "return_all")},
}


def with_options(given: dict[str, Any]) -> dict[str, Any]:
    """Merge the keys of `options` into the other arguments, and warn once of all that is ignored."""
    options, unknown = given.pop("options", None) or {}, []
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, not {options!r}")
    given["limits"] = {key: options.get(key) for key in ("maxfev", "maxfun", "maxiter")}
    for key, value in options.items():
        if key in _OUR_NAMES and given.get(_OUR_NAMES[key]) is None:
            given[_OUR_NAMES[key]] = None if key == "f_target" and value == -np.inf else value
        elif key not in (*TUNING, *_OUR_NAMES, *given["limits"]):
            unknown.append(f"options[{key!r}]")
    functions = [key for key in ("method", "strategy", "polish") if callable(given.get(key))]
    unknown += [f"the function given as {key}" for key in functions]
    if unknown:
        warnings.warn(f"vmch ignores {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
    return given


def budget_of(given: Mapping[str, Any], dimension: int, usual: int) -> int | None:
    """Return the smallest budget of evaluations that any argument allows, or None if none sets one."""
    limits, init = given["limits"], given.get("init")
    counts = {"max_evals": given.get("max_evals")} | {
        key: limits[key] if given.get(key) is None else given[key] for key in ("maxfev", "maxfun")
    }
    allowed = [require_count(key, n) for key, n in counts.items() if n is not None and n != np.inf]
    if given.get("maxiter") is not None:
        size = require_count("popsize", given.get("popsize", 15)) * dimension
        size = size if isinstance(init, str | None) else len(np.atleast_2d(init))
        allowed.append((require_count("maxiter", given["maxiter"], 0) + 1) * size)
    if limits["maxiter"] is not None and limits["maxiter"] != np.inf:
        iterations, method = require_count("maxiter", limits["maxiter"], 0), str(given.get("method")).lower()
        each = {"cobyla": 1, "cobyqa": 1, "nelder-mead": 2}.get(method, dimension + 2)
        allowed.append(max(each * iterations + (dimension + 1) * (method != "cobyla"), 1))
        allowed += [usual] * (len(allowed) == 1)
    return min(allowed, default=None)


def arguments_for(function: Any, args: Any, unpacks: bool) -> tuple[Any, ...]:
    """Return the extra arguments of a function as a tuple.

    SciPy's `minimize` unpacks only a tuple, and its other solvers any sequence (`unpacks`). If the function
    cannot take the arguments in the one way, it gets them in the other.
    """
    if isinstance(args, tuple):
        return args
    is_sequence = np.iterable(args) and not isinstance(args, str | Mapping)
    unpacked = () if args is None else tuple(args) if is_sequence else (args,)
    candidates = [unpacked, (args,)] if unpacks else [(args,), unpacked]
    for candidate in candidates:
        with suppress(TypeError, ValueError):
            inspect.signature(function).bind(None, *candidate)
            return candidate
    return candidates[0]


class PointWithResult(np.ndarray):
    """A callback can use this array as the point or as the result so far, since SciPy passes either."""

    result: OptimizeResult

    def __getattr__(self, name: str) -> Any:
        if name == "result" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.result, name)

    def __getitem__(self, key: Any) -> Any:
        return self.result[key] if isinstance(key, str) else np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def result_callback(
    callback: Callable[..., Any], evolves: bool, budget: int
) -> Callable[[OptimizeResult], Any]:
    """Wrap a SciPy callback as one that takes a result. Like SciPy, tell its kind by its parameters."""
    parameters: Mapping[str, inspect.Parameter] = {}
    with suppress(ValueError):  # a built-in has none to show
        parameters = inspect.signature(callback).parameters
    positional = [p for p in parameters.values() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    needed = [p.name for p in positional if p.default is p.empty]
    any_number = any(p.kind is p.VAR_POSITIONAL for p in parameters.values())
    wants_result = len(needed) == 1 and ("result" in needed[0] or needed[0] == "res")

    def call(result: OptimizeResult) -> Any:
        x, result.convergence = result.x.copy().view(PointWithResult), result.nfev / budget
        x.result, second = result, result.convergence if evolves and "state" not in needed else result
        if "intermediate_result" in parameters:
            answer = callback(intermediate_result=result)
        elif "convergence" in parameters:
            answer = callback(x, convergence=result.convergence)
        elif len(needed) == 2 or (evolves and any_number):
            answer = callback(x, second)
        else:
            answer = callback(result if wants_result else np.asarray(x) if needed in (["x"], ["xk"]) else x)
        return bool(answer) if isinstance(answer, Real) and (evolves or len(needed) == 2) else answer

    return call
