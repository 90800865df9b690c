"""SciPy's objective and constraints are combined here into one function that returns (f, g, h)."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, eye_array, find

from vmch.adapters.scipy.calls import arguments_for
from vmch.adapters.scipy.cheap import CheapConstraints
from vmch.adapters.scipy.limits import returned_values
from vmch.arrays import BoolArray, FloatArray
from vmch.core.linear import NO_VALUE
from vmch.core.space import Space
from vmch.core.tolerances import sample_of
from vmch.errors import InputError
from vmch.evaluation.function import EvaluationContext, StagedFunction, Undefined
from vmch.problem import Values, real_array, sampled_size


@dataclass(frozen=True)
class Constraint:
    """A `Constraint` requires `low <= values <= high`, for `matrix @ x` or `function(x, *args)`."""

    name: str
    low: FloatArray
    high: FloatArray
    matrix: Any = None
    function: Any = None
    args: tuple[Any, ...] = ()
    jac: Any = None
    keep_feasible: bool = False
    place: int = 0  # its index among those given
    vectorized: bool = False
    strict: bool = False  # a None among its values fails the point

    def sides(self, size: int) -> tuple[FloatArray, FloatArray, BoolArray, BoolArray, BoolArray]:
        """Return the limits of `size` values, and masks for lower limits, upper limits and equalities."""
        low, high = (limit if len(limit) == size else limit.repeat(size) for limit in (self.low, self.high))
        equal = low == high
        return low, high, (low > -np.inf) & ~equal, (high < np.inf) & ~equal, equal

    def values(self, x: FloatArray) -> FloatArray:
        """Return the values at n points, with shape (values, n). n is 1 unless it is linear or vectorised."""
        if self.matrix is not None:
            return self.matrix @ x.T
        n, given = (len(x), x.T) if self.vectorized else (None, x[0])
        size = len(self.low) if len(self.low) > 1 else None
        return _rows(self.name, self.function(given.copy(), *self.args), n, size, self.strict)

    def at(self, x: FloatArray) -> FloatArray:
        """Return the values at one point."""
        return self.values(x[None])[:, 0]

    def excess(self, values: FloatArray) -> FloatArray:
        """Return how far each value lies outside its limits."""
        return np.maximum(np.maximum(self.low[:, None] - values, values - self.high[:, None]), 0.0)

    def as_scipys(self) -> LinearConstraint:
        return LinearConstraint(self.matrix.toarray(), self.low, self.high)


def read_constraints(given: Any, dimension: int, vectorized: bool = False) -> list[Constraint]:
    """Convert SciPy's constraints, and put the linear ones first.

    Their rows of h must be known before anything is evaluated.
    """
    one = isinstance(given, Mapping | LinearConstraint | NonlinearConstraint | Bounds) or callable(given)
    items = [given] if one else list(given or ())
    names = ["constraints"] if one else [f"constraints[{k}]" for k in range(len(items))]
    constraints = [
        replace(_read(item, names[k], dimension), place=k, vectorized=vectorized)
        for k, item in enumerate(items)
    ]
    return sorted(constraints, key=lambda constraint: constraint.matrix is None)


def _read(item: Any, name: str, dimension: int) -> Constraint:
    if isinstance(item, Mapping):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise InputError(f"{name} needs a 'type' of 'eq' or 'ineq' and a function as 'fun', not {item!r}")
        args = arguments_for(item["fun"], item.get("args", ()), unpacks=True)
        low, high = _limits(name, 0.0, 0.0 if kind == "eq" else np.inf)
        return Constraint(name, low, high, function=item["fun"], args=args, jac=_jac(item.get("jac")))
    if isinstance(item, NonlinearConstraint):
        (low, high), keep = _limits(name, item.lb, item.ub), bool(np.any(item.keep_feasible))
        return Constraint(name, low, high, function=item.fun, jac=_jac(item.jac), keep_feasible=keep)
    if not isinstance(item, LinearConstraint | Bounds):
        raise InputError(f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {item!r}")
    # Sparse, since its product does not depend on the size of the batch, not even in the last digit.
    matrix = csr_array(eye_array(dimension) if isinstance(item, Bounds) else item.A, dtype=float)
    if matrix.shape[1] != dimension or not np.isfinite(matrix.data).all():
        raise InputError(f"{name}: A must be finite and have shape (rows, {dimension}), not {matrix.shape}")
    low, high = (np.broadcast_to(limit, matrix.shape[0]) for limit in _limits(name, item.lb, item.ub))
    return Constraint(name, low, high, matrix=matrix, keep_feasible=bool(np.any(item.keep_feasible)))


def _jac(given: Any) -> Any:
    return given if callable(given) else None  # or the name of a kind of difference


def _limits(name: str, lb: Any, ub: Any) -> tuple[FloatArray, FloatArray]:
    try:
        low, high = np.broadcast_arrays(np.ravel(np.array(lb, float)), np.ravel(np.array(ub, float)))
    except (TypeError, ValueError):
        raise InputError(f"{name}: lb and ub must be numbers of one shape, not {lb!r} and {ub!r}") from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"{name}: no value lies from lb = {lb!r} to ub = {ub!r}")
    return low, high


def as_arguments(args: Any) -> tuple[Any, ...]:
    return tuple(args) if isinstance(args, tuple | list) else (args,)


class SciPyModel(StagedFunction):
    """A `SciPyModel` computes f, g and h from SciPy's objective and constraints.

    The names of the rows of g and h are filled in once the constraints have shown their sizes.
    """

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], constraints: list[Constraint], vectorized: bool
    ) -> None:
        self.fun, self.args, self.constraints, self.pointwise = fun, args, constraints, not vectorized
        self.nonlinear = [each for each in constraints if each.matrix is None]
        self.inequalities: list[str] = []
        self.equalities: list[str] = []
        self.sizes: dict[str, int] = {}
        self.cheap = CheapConstraints(constraints)
        # Whether cheap constraints guard the objective, and whether its error at an infeasible point is
        # excused. Both hold only in a run: a point evaluated by hand has its own value.
        self._guards = self._excuses = False
        self._strict = False  # a None among the objective's values fails the point
        self.overflows = False  # with open bounds the search may go where numbers overflow, which is no fault

    def for_run(self, run: EvaluationContext) -> "SciPyModel":
        own = copy.copy(self)
        own.cheap, own._excuses = self.cheap.with_band(run.tolerance), not run.skips
        own._strict, own.nonlinear = run.skips, [replace(each, strict=run.skips) for each in self.nonlinear]
        own._guards = any(each.matrix is not None or each.keep_feasible for each in self.constraints)
        return own

    def call(self, x: FloatArray) -> list[FloatArray]:
        """Return an array of shape (values, n) for the objective, and one for each nonlinear constraint."""
        moved, allowed = self.cheap.admitted(x) if self._guards else (x, None)
        values: list[FloatArray] | None = None
        try:
            # An objective comes first, since a script's constraints often read what it has left behind.
            f = self._objective(moved, allowed)
        except InputError:
            raise
        except Exception as error:
            with suppress(Exception):
                values = self._values_if_infeasible(x, moved)
            f = np.full((1, len(x)), NO_VALUE)
            if values is None:
                raise Undefined(str(error)) if self.overflows and isinstance(error, OverflowError) else error  # noqa: B904
        try:
            return [f, *(values or self._nonlinear(x, moved))] if self.nonlinear else [f]
        except InputError:
            raise
        except Exception as error:
            overflowed = self.overflows and isinstance(error, OverflowError)
            if (allowed is None or allowed.all()) and not overflowed:
                raise
            raise Undefined(str(error)) from error

    def _objective(self, x: FloatArray, allowed: BoolArray | None) -> FloatArray:
        if allowed is None or allowed.all():
            n, given = (None, x[0]) if self.pointwise else (len(x), x.T)
            return _rows("the objective", self.fun(given.copy(), *self.args), n, 1, self._strict)
        f = np.full((1, len(x)), NO_VALUE)
        if allowed.any():
            f[:, allowed] = self._objective(x[allowed], None)
        return f

    def _nonlinear(self, x: FloatArray, moved: FloatArray) -> list[FloatArray]:
        return [each.values(x if each.keep_feasible else moved) for each in self.nonlinear]

    def _values_if_infeasible(self, x: FloatArray, moved: FloatArray) -> list[FloatArray] | None:
        """Return the nonlinear constraints' values if the one point violates an inequality, or else None."""
        values = self._nonlinear(x, moved) if self.pointwise and self._excuses else []
        pairs = zip(self.nonlinear, values, strict=False)
        violated = any((each.excess(own)[each.sides(len(own))[4] == 0] > 0).any() for each, own in pairs)
        return values if violated else None

    def gather(self, x: FloatArray, returned: Sequence[list[FloatArray]]) -> Values:
        objective, *others = zip(*returned, strict=True)
        calls, g, h = iter(others), [np.empty((0, len(x)))], [np.empty((0, len(x)))]
        for each in self.constraints:
            values = each.values(x) if each.matrix is not None else self._joined(each.name, next(calls))
            low, high, below, above, equal = each.sides(len(values))
            g += [low[below, None] - values[below], values[above] - high[above, None]]
            h.append(values[equal] - low[equal, None])
            if each.name not in self.sizes:
                self.sizes[each.name] = len(values)
                rows = [f"{each.name}, row {k}" for k in range(len(values))]
                names = np.array([each.name] if len(rows) == 1 else rows)
                self.inequalities += [*names[below].tolist(), *names[above].tolist()]
                self.equalities += names[equal].tolist()
        return np.concatenate(objective, axis=1)[0], np.concatenate(g).T, np.concatenate(h).T

    def violations(self, g: FloatArray, h: FloatArray) -> list[FloatArray]:
        """Return the violations of each constraint at one point, in the order in which they were given."""
        found, rows = {}, (iter(np.maximum(g, 0)), iter(np.abs(h)))
        for each in self.constraints:
            own = found[each.place] = np.zeros(self.sizes.get(each.name, 0))
            for side, source in zip(each.sides(len(own))[2:] if len(own) else (), (0, 0, 1), strict=False):
                own[side] += [next(rows[source], np.nan) for _ in range(side.sum())]
        return [found[place] for place in sorted(found)]

    def limits(self) -> dict[str, Any]:
        return {
            each.name: [each.low, each.high, *(() if each.matrix is None else find(each.matrix))]
            for each in self.constraints
        }

    def with_new_limits(
        self, x: FloatArray, values: Values, stored: Mapping[str, Any], changed: list[str]
    ) -> tuple[Values, BoolArray] | None:
        found = returned_values(self.constraints, values, stored, changed)
        return found and (self.gather(x, [found[0]]), found[1])

    def arguments(self) -> list[Any]:
        return [*self.args, *(argument for each in self.nonlinear for argument in each.args)]

    def linear_equalities(self, x: Any) -> dict[int, Any]:
        """Return the linear rows of h by their index, for variable reduction to read."""
        rows = []
        for each in self.constraints:
            for k in np.flatnonzero(each.low == each.high) if each.matrix is not None else ():
                terms = slice(*each.matrix.indptr[k : k + 2])
                rows.append(x[:, each.matrix.indices[terms]] @ each.matrix.data[terms] - each.low[k])
        return dict(enumerate(rows))

    def term_sizes(self, space: Space) -> dict[int, float]:
        """Return the size of each equality's terms, by its index in h, as far as that index is certain."""
        sizes: list[float] = []
        for each in self.constraints:
            equal = each.low == each.high
            if each.matrix is not None and equal.any():
                sizes += map(sampled_size, (each.values(sample_of(space)) - each.low[:, None])[equal])
            elif equal.any():
                sizes += np.abs(each.low[equal]).tolist()
                if len(each.low) == 1:  # one limit may stand for any number of rows
                    break
        return {row: size for row, size in enumerate(sizes) if size}

    def _joined(self, name: str, parts: Sequence[FloatArray]) -> FloatArray:
        sizes = {len(part) for part in parts} | {self.sizes.get(name, len(parts[0]))}
        if len(sizes) > 1:
            shapes = f"({min(sizes)},) at one point and ({max(sizes)},) at another"
            raise InputError(f"{name} returned shape {shapes}")
        return np.concatenate(parts, axis=1)


def _rows(name: str, returned: Any, n: int | None, size: int | None, strict: bool) -> FloatArray:
    """Check what a function returned, and return it with shape (size, n).

    `n` is None for a call on one point, and `size` is None where any number of values will do.
    """
    if n is None and size == 1 and isinstance(returned, float):  # the usual case
        return np.array(returned, ndmin=2)
    if isinstance(returned, dict):
        raise InputError(f"{name} returned outputs by name; vmch.from_function makes a problem of those")
    values = real_array(name, returned, strict).copy()  # the user's code may reuse its array
    if n is None:
        if size in (None, values.size):
            return values.reshape(-1, 1)
        expected = "a single number" if size == 1 else f"shape ({size},)"
    else:
        one_row = values.shape == (n,) or (size == 1 and values.shape == (n, 1))
        rows = values.reshape(1, n) if one_row else values
        rows = values[:, None] if n == 1 and values.ndim == 1 else rows
        if rows.ndim == 2 and rows.shape[1] == n and size in (None, len(rows)):
            return rows
        shape = f"({n},)" if size == 1 else f"({size or 'constraints'}, {n})"
        expected = f"shape {shape} for {n} points, one in each column"
    raise InputError(f"{name} must return {expected}, not shape {np.shape(returned)}")
