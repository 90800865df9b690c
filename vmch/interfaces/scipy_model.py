"""SciPy's objective and constraints as one function that returns (f, g, h)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, eye_array

from vmch.arrays import FloatArray
from vmch.errors import InputError
from vmch.evaluate.function import StagedFunction
from vmch.problem import Values, real_array


@dataclass(frozen=True)
class Constraint:
    """`low <= values <= high`, where the values are `matrix @ x` or `function(x, *args)`."""

    name: str
    low: FloatArray
    high: FloatArray
    matrix: Any = None
    function: Any = None
    args: tuple[Any, ...] = ()


def read_constraints(given: Any, dimension: int) -> list[Constraint]:
    """The linear ones first: their rows of h must be known before anything is evaluated."""
    one = isinstance(given, Mapping | LinearConstraint | NonlinearConstraint | Bounds) or callable(given)
    items = [given] if one else list(given or ())
    constraints = [
        _read(item, "constraints" if one else f"constraints[{k}]", dimension) for k, item in enumerate(items)
    ]
    return sorted(constraints, key=lambda constraint: constraint.matrix is None)


def _read(item: Any, name: str, dimension: int) -> Constraint:
    if isinstance(item, Mapping):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise InputError(f"{name} needs a 'type' of 'eq' or 'ineq' and a function as 'fun', not {item!r}")
        low, high = _limits(name, 0.0, 0.0 if kind == "eq" else np.inf)
        return Constraint(name, low, high, function=item["fun"], args=as_arguments(item.get("args", ())))
    if isinstance(item, NonlinearConstraint):
        return Constraint(name, *_limits(name, item.lb, item.ub), function=item.fun)
    if not isinstance(item, LinearConstraint | Bounds):
        raise InputError(f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {item!r}")
    # Sparse, since its product does not depend on the size of the batch, not even in the last digit.
    matrix = csr_array(eye_array(dimension) if isinstance(item, Bounds) else item.A, dtype=float)
    if matrix.shape[1] != dimension or not np.isfinite(matrix.data).all():
        raise InputError(f"{name}: A must be finite and have shape (rows, {dimension}), not {matrix.shape}")
    low, high = (np.broadcast_to(limit, matrix.shape[0]) for limit in _limits(name, item.lb, item.ub))
    return Constraint(name, low, high, matrix=matrix)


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
    """The names of the rows of g and h are filled in once the constraints have shown their sizes."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], constraints: list[Constraint], vectorized: bool
    ) -> None:
        self.fun, self.args, self.constraints, self.pointwise = fun, args, constraints, not vectorized
        self.nonlinear = [each for each in constraints if each.matrix is None]
        self.inequalities: list[str] = []
        self.equalities: list[str] = []
        self._sizes: dict[str, int] = {}

    def call(self, x: FloatArray) -> list[FloatArray]:
        """An array of shape (values, n) for the objective, and one for each nonlinear constraint."""
        n, given = (None, x[0]) if self.pointwise else (len(x), x.T)
        f = _rows("the objective", self.fun(given.copy(), *self.args), n, 1)
        sizes = (len(each.low) if len(each.low) > 1 else None for each in self.nonlinear)
        pairs = zip(self.nonlinear, sizes, strict=True)
        return [
            f,
            *(_rows(each.name, each.function(given.copy(), *each.args), n, size) for each, size in pairs),
        ]

    def gather(self, x: FloatArray, returned: Sequence[list[FloatArray]]) -> Values:
        objective, *others = zip(*returned, strict=True)
        calls, g, h = iter(others), [np.empty((0, len(x)))], [np.empty((0, len(x)))]
        for each in self.constraints:
            values = each.matrix @ x.T if each.matrix is not None else self._joined(each.name, next(calls))
            low, high = (
                limit if len(limit) == len(values) else limit.repeat(len(values))
                for limit in (each.low, each.high)
            )
            equal = low == high
            below, above = (low > -np.inf) & ~equal, (high < np.inf) & ~equal
            g += [low[below, None] - values[below], values[above] - high[above, None]]
            h.append(values[equal] - low[equal, None])
            if each.name not in self._sizes:
                self._sizes[each.name] = len(values)
                names = np.array(
                    [f"{each.name}, row {k}" for k in range(len(values))] if len(values) != 1 else [each.name]
                )
                self.inequalities += [*names[below].tolist(), *names[above].tolist()]
                self.equalities += names[equal].tolist()
        return np.concatenate(objective, axis=1)[0], np.concatenate(g).T, np.concatenate(h).T

    def arguments(self) -> list[Any]:
        return [*self.args, *(argument for each in self.nonlinear for argument in each.args)]

    def linear_equalities(self, x: Any) -> dict[int, Any]:
        """The rows of h that variable reduction may read."""
        rows = []
        for each in self.constraints:
            for k in np.flatnonzero(each.low == each.high) if each.matrix is not None else ():
                terms = slice(*each.matrix.indptr[k : k + 2])
                rows.append(x[:, each.matrix.indices[terms]] @ each.matrix.data[terms] - each.low[k])
        return dict(enumerate(rows))

    def _joined(self, name: str, parts: Sequence[FloatArray]) -> FloatArray:
        sizes = {len(part) for part in parts} | {self._sizes.get(name, len(parts[0]))}
        if len(sizes) > 1:
            raise InputError(
                f"{name} returned shape ({min(sizes)},) at one point and ({max(sizes)},) at another"
            )
        return np.concatenate(parts, axis=1)


def _rows(name: str, returned: Any, n: int | None, size: int | None) -> FloatArray:
    """Shape (size, n). `n` is None for a call on one point, and `size` where any number will do."""
    if isinstance(returned, Mapping):
        raise InputError(f"{name} returned outputs by name; vmch.from_function makes a problem of those")
    values = real_array(name, returned).copy()  # the user's code may reuse its array
    if n is None:
        if size in (None, values.size):
            return values.reshape(-1, 1)
        expected = "a single number" if size == 1 else f"shape ({size},)"
    else:
        rows = (
            values.reshape(1, n) if values.shape == (n,) or (size == 1 and values.shape == (n, 1)) else values
        )
        rows = values[:, None] if n == 1 and values.ndim == 1 else rows
        if rows.ndim == 2 and rows.shape[1] == n and size in (None, len(rows)):
            return rows
        shape = f"({n},)" if size == 1 else f"({size or 'constraints'}, {n})"
        expected = f"shape {shape} for {n} points, one in each column"
    raise InputError(f"{name} must return {expected}, not shape {np.shape(returned)}")
