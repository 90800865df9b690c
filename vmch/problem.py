"""This module defines a constrained problem, the violation of a point, and the order of solutions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray, IntArray
from vmch.compiling import plain_kernel, renamed, summing_kernel
from vmch.errors import InputError, NoValue, require_count, require_number

TOLERANCE = 1e-4  # an equality holds where |h| is at most this (eq. 2)
MAX_VARIABLES = 200_000  # a population of 150 then takes 240 MB, and a run holds several
_FLOAT = np.dtype(float)

Values = tuple[FloatArray, FloatArray, FloatArray]
EqualityFormulas = Callable[[Any], Mapping[int, Any]]


class Problem:
    """A `Problem` is to minimise f(x) subject to g(x) <= 0, h(x) == 0 and lower <= x <= upper (eq. 1).

    Args:
        evaluate: maps points of shape (n, D) to `(f, g, h)` of shapes (n,), (n, p) and (n, q).
            `g` and `h` may be None, or of shape (n,) for a single constraint.
        lower, upper: finite bounds of shape (D,).
        integers: indices of the variables that take whole values.
        choices: for an index, the only values that the variable may take.
        maximize: seek the largest `f`.
        budget: evaluations for a run; by default the CEC2020 budget for D variables.
        variables, inequalities, equalities: names for results and messages.
        formulas: whether variable reduction may call `evaluate` once on symbols to read the
            equalities. None leaves it to the caller (`vrs=True`, `reduce`). A function of `x`
            that returns `{row of h: its values}` offers only those rows.
        eliminate: substitutions to make first, as `{variable: equality}` by index or name.
        start: a point to start from, or several, where a call gives no `x0`.
        steps: for the index of a real variable, a fine step of which it takes only multiples.
        categories: for an index, the names of unordered choices. The function gets a position among them, so
            the variable's bounds are 0 and their number less one.
        logarithmic: indices of real variables to search by orders of magnitude.
        window: narrower bounds, in which the search begins, and which it widens as it needs to.
        tolerance: of all the equalities or of each, where a call gives none.
    """

    strict = False  # whether a None within the arrays that it returns fails the point, or counts as NaN
    start: Any = None
    steps: dict[int, float] | None = None
    categories: Mapping[int, Sequence[Any]] = MappingProxyType({})
    logarithmic: Sequence[int] = ()
    window: tuple[FloatArray, FloatArray] | None = None
    tolerance: Any = None
    term_sizes: Mapping[int, float] = MappingProxyType({})  # of the rows of h for which they are stated
    linear: Any = None  # `LinearConstraints`, which cost nothing to check
    anchor: FloatArray | None = None  # a point well inside those
    # A function from a point to the derivatives of f, g and h, with NaN for those that are unknown.
    gradient: Any = None
    sources: Sequence[Path] = ()  # files that define it, besides its own
    records: int = 0  # how many times in a trial its suite records the best point
    notes: Sequence[str] = ()  # on how its file was read
    options: Mapping[str, Any] = MappingProxyType({})  # of `solve`, which its file asks for
    overridden: Sequence[str] = ()  # constants that were given other values than its file has
    trade_off: Mapping[str, Any] | None = None  # of which it is one value; a run stores it in its checkpoint
    confirmed: Any = None  # `Confirmed`, which the runs of one command share
    has_budget = False  # whether it was given one, and does not just have the default

    def __init__(
        self,
        evaluate: Callable[[Any], Any],
        lower: ArrayLike,
        upper: ArrayLike,
        integers: Iterable[int] = (),
        *,
        name: str = "problem",
        choices: Mapping[int, Sequence[float]] | None = None,
        maximize: bool = False,
        budget: int | None = None,
        best_known: float | None = None,
        variables: Sequence[str] | None = None,
        inequalities: Sequence[str] = (),
        equalities: Sequence[str] = (),
        formulas: bool | EqualityFormulas | None = None,
        eliminate: Mapping[Any, Any] | None = None,
        start: ArrayLike | None = None,
        steps: Mapping[int, float] | None = None,
        categories: Mapping[int, Sequence[Any]] | None = None,
        logarithmic: Iterable[int] = (),
        window: tuple[ArrayLike, ArrayLike] | None = None,
        tolerance: ArrayLike | None = None,
    ) -> None:
        if not callable(evaluate):
            raise InputError(f"evaluate must be a function, not {evaluate!r}")
        self.function = evaluate
        self.name = name
        self.lower, self.upper = _bound_arrays(lower, upper)
        self.variables = tuple(variables or (f"x[{j}]" for j in range(self.dimension)))
        if len(self.variables) != self.dimension:
            raise InputError(f"{len(self.variables)} variable names for {self.dimension} variables")
        self.categories = {j: list(names) for j, names in (categories or {}).items()}
        whole = self._indices("integers", integers)
        self.integers = np.union1d(whole, self._indices("categories", self.categories))
        self.logarithmic = self._indices("logarithmic", logarithmic).tolist()
        self.window = window and _bound_arrays(*window)
        self.choices = {j: np.unique(np.array(v, float)) for j, v in (choices or {}).items()}
        self._indices("choices", self.choices)
        self._check_bounds()
        self.maximize = maximize
        self.budget = default_budget(self.dimension) if budget is None else require_count("budget", budget)
        self.has_budget, self.best_known = budget is not None, best_known
        self.inequalities, self.equalities = inequalities, equalities
        self.formulas, self.tolerance = formulas, tolerance
        self.eliminate = dict(eliminate or {})
        self.start, self.steps = start, dict(steps) if steps else None
        self._indices("steps", steps or {})
        for step in (steps or {}).values():
            require_number("steps", step, 1e-300)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def evaluate(self, x: ArrayLike) -> Values:
        """Return `(f, g, h)` at points of shape (n, D). One point of shape (D,) counts as n = 1."""
        points = self.as_points(x)
        returned = self.function(points)
        if returned is None:
            raise no_value("the values of evaluate")
        if not isinstance(returned, (tuple, list)) or len(returned) != 3:
            raise InputError("evaluate must return (f, g, h); use None where there are no such constraints")
        f, g, h = returned
        return as_values(len(points), f, g, h, self.strict)

    def as_points(self, x: ArrayLike) -> FloatArray:
        points = np.ascontiguousarray(x, dtype=float)
        if points.ndim == 1:
            points = points[None]
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(f"x must have shape (n, {self.dimension}), not {np.shape(x)}")
        return points

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.dimension} variables>"

    def _indices(self, key: str, indices: Iterable[int]) -> IntArray:
        given = np.array(list(indices))
        if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= self.dimension):
            raise InputError(f"{key} takes indices from 0 to {self.dimension - 1}, not {given.tolist()}")
        return np.unique(given).astype(np.intp)

    def _check_bounds(self) -> None:
        whole = set(self.integers.tolist())
        for j, (low, high) in enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True)):
            bounds = f"the bounds of {self.variables[j]}, ({low:g}, {high:g}),"
            if not np.isfinite(high - low):
                raise InputError(f"{bounds} must be finite: the search samples the whole range")
            if low > high:
                raise InputError(f"{bounds} are reversed: the lower bound comes first")
            if j in whole and np.ceil(low) > np.floor(high):
                raise InputError(f"{bounds} hold no whole number")
            if j in self.categories and (low, high) != (0, len(self.categories[j]) - 1):
                raise InputError(f"{bounds} must be 0 and {len(self.categories[j]) - 1}, for its categories")
            if j in self.logarithmic and (j in whole or j in self.choices):
                raise InputError(f"{self.variables[j]} must be a real variable to be logarithmic")
            values = self.choices.get(j)
            if values is not None and not (values.size and low <= values[0] and values[-1] <= high):
                raise InputError(f"{bounds} must hold its choices, and it needs at least one")


def default_budget(dimension: int) -> int:
    """Return the evaluations that CEC2020 allows for this number of variables."""
    classes = ((10, 100_000), (30, 200_000), (50, 400_000), (150, 800_000))
    return next((budget for largest, budget in classes if dimension <= largest), 1_000_000)


def costly_budget(dimension: int) -> int:
    """Return the default budget of a problem that an external program evaluates."""
    return 100 * (dimension + 1)


def _bound_arrays(lower: ArrayLike, upper: ArrayLike) -> tuple[FloatArray, FloatArray]:
    try:
        low, high = np.array(lower, float, ndmin=1), np.array(upper, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"bounds must be numbers: {error}") from None
    if low.ndim != 1 or low.shape != high.shape or not low.size:
        raise InputError(f"lower and upper must both have shape (D,), not {low.shape} and {high.shape}")
    if low.size > MAX_VARIABLES:
        raise InputError(f"{low.size:,} variables are more than the limit of {MAX_VARIABLES:,}")
    return low, high


def as_values(n: int, f: Any, g: Any, h: Any, strict: bool = False) -> Values:
    """Check what a function returned for `n` points, and give it the shapes (n,), (n, p), (n, q)."""
    objective = real_array("f", f, strict)
    if objective.shape != (n,):
        if objective.shape != (n, 1):
            raise InputError(f"f must have shape ({n},) for {n} points, not {objective.shape}")
        objective = objective[:, 0]
    return objective, _columns("g", g, n, strict), _columns("h", h, n, strict)


def no_value(label: str) -> NoValue:
    """Return the error for a function that gave None in place of numbers."""
    return NoValue(f"{label} must be numbers, not None; with on_error='skip' such a point counts as failed")


def real_array(label: str, values: Any, strict: bool = False) -> FloatArray:
    """Convert a function's output to floats. A None among numbers becomes NaN, unless `strict` is set."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:  # the usual case, a generation at a time
        return np.ascontiguousarray(values)
    array = np.asarray(values)
    if array.dtype.kind == "c":  # the root of a negative number, say: undefined there
        array = np.where(array.imag == 0, array.real, np.nan)
    if values is None or (strict and array.dtype.kind == "O" and any(each is None for each in array.flat)):
        raise no_value(label)
    if array.dtype.kind not in "fiubO":
        raise InputError(f"{label} must be numbers, not {values!r}")
    return np.ascontiguousarray(array, dtype=float)


def _columns(label: str, values: Any, n: int, strict: bool) -> FloatArray:
    if values is None:
        return np.empty((n, 0))
    array = real_array(label, values, strict)
    if array.ndim == 2 and len(array) == n:
        return array
    if array.shape == (n,) or array.size == 0:
        return array.reshape(n, array.size // max(n, 1))
    raise InputError(f"{label} must have shape ({n}, constraints) for {n} points, not {array.shape}")


def assess(f: FloatArray, g: FloatArray, h: FloatArray, tolerance: float) -> Values:
    """Return f, the paper's violation (eqs. 2 and 3), and the competition's, which is the one reported.

    The paper counts |h| - tolerance and the competition all of |h|; both are zero on the same set.
    An undefined point gets infinity in all three, and so ranks last by every measure.
    """
    few = g.shape[1] < 4 and h.shape[1] < 4  # too few for SIMD
    return (_assess_in_order if few else _assess_in_any_order)(f, g, h, tolerance)


def _assess(f: FloatArray, g: FloatArray, h: FloatArray, tolerance: float) -> Values:
    n, constraints = len(f), max(g.shape[1] + h.shape[1], 1)
    objective, searched, reported = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        total, unmet = 0.0, 0
        for j in range(g.shape[1]):
            total += 0.0 if g[i, j] <= 0.0 else g[i, j]
        for j in range(h.shape[1]):
            size = abs(h[i, j])
            total += 0.0 if size <= tolerance else size - tolerance
            unmet += size > tolerance
        if np.isfinite(total) and np.isfinite(f[i]):
            objective[i] = f[i]
            searched[i] = total / constraints
            reported[i] = (total + unmet * tolerance) / constraints
        else:
            objective[i] = searched[i] = reported[i] = np.inf
    return objective, searched, reported


_assess_in_order = plain_kernel(renamed(_assess, "_assess_in_order"))
_assess_in_any_order = summing_kernel(renamed(_assess, "_assess_in_any_order"))


def constraint_violations(
    g: FloatArray, h: FloatArray, tolerance: float | FloatArray = TOLERANCE
) -> FloatArray:
    """Return each constraint's violation by the competition's rule, inequalities first."""
    size = np.abs(h)
    return np.concatenate([np.maximum(g, 0.0), np.where(size <= tolerance, 0.0, size)], axis=-1)


def sampled_size(h: FloatArray) -> float:
    """Return the size of an equality's terms, from its values at points all over the box.

    That is as far as it goes to its nearer side: `C * V - 1e-5` is never below -1e-5, however large C is.
    """
    finite = h[np.isfinite(h)]
    below, above = -finite.min(initial=0.0), finite.max(initial=0.0)
    nearer, farther = sorted((below, above))
    return float(nearer if nearer > 1e-12 * farther else farther)  # a smaller one may be rounding


def best_first(f: FloatArray, violation: FloatArray) -> IntArray:
    """Return the indices from best to worst: the feasible by f, then the infeasible by violation."""
    return np.lexsort((f, violation))


def median_row(ordered: np.ndarray) -> Any:
    """Return the middle one of rows sorted from best to worst, or the better of the two in the middle."""
    return ordered[(len(ordered) - 1) // 2]


@plain_kernel
def best_row(f: FloatArray, violation: FloatArray, start: int, stop: int) -> int:
    """Return the index of the best of the rows `start:stop`, in the order of `best_first`."""
    best = start
    for i in range(start + 1, stop):
        if violation[i] < violation[best] or (violation[i] == violation[best] and f[i] < f[best]):
            best = i
    return best
