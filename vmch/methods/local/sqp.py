"""This module refines a point by SciPy's SLSQP. Its finite differences count like any other evaluations.

Constants are tuned.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from vmch.arrays import FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.core.points import Points
from vmch.methods.local.derivatives import FIRST_STEP, Derivatives, ScaledProblem, row_norms
from vmch.methods.local.limited_memory import NonlinearProgram, minimise
from vmch.methods.local.repair import restore

MAX_DENSE, DENSE_PER_CONSTRAINT = 100, 5  # variables for SLSQP: in all, or for each constraint
FTOL = 1e-15  # of the scaled f: SLSQP's own stopping test comes after those of `_Iterates`
RESCALING_DROP = 100  # the factor by which the gradient must have fallen, for SLSQP to begin anew
WINDOW = 5  # iterations over which progress is judged
MAX_BACKTRACKS = 24  # in a window; more means that the gradients mislead, as at a kink or in noise
TIE = 1e-4  # of the cutoff: a descent that is no further behind may still win by its last digits
FAILED_SEARCH = 10  # trials, after which SLSQP's line search gives up
CATCH_UP_WINDOWS = 5  # a descent goes on while this many windows like the last would reach the cutoff
RESTORATION_INTERVAL = 60  # evaluations for gradients, at least, between two returns to feasibility
RESTORATION_GAIN = 2e-3  # the least relative gain on the best feasible point that is worth one


class _Stalled(Exception):
    pass


def sqp(
    scaled: ScaledProblem,
    point: Points,
    *,
    band: float,
    precision: float,
    iterations: int,
    cutoff: float = np.inf,
    first_step: float = FIRST_STEP,
) -> Points:
    """Run SQP from the point, and return its end, which may be slightly infeasible.

    The equalities are |h| <= band, or h == 0 for a band of 0.
    It stops when f changes by less than `precision` of itself, or too slowly to get below `cutoff`.
    """
    iterates = _Iterates(scaled, point, max(precision, scaled.noise_level), cutoff)
    derivatives = iterates.first_derivatives
    gradient_norm = float(np.linalg.norm(derivatives.f))
    if not gradient_norm:  # flat here
        return point
    weight = first_step / gradient_norm
    g_norms, h_norms = row_norms(derivatives.g), row_norms(derivatives.h)
    # A row with no gradient depends on the integers alone, and would make SLSQP's subproblem singular.
    g_rows = np.flatnonzero((g_norms > 0) | (point.g[0] < 0) & (point.g[0] > -np.inf))
    h_rows = np.flatnonzero(h_norms > 0)
    if not band:
        h_rows = h_rows[_independent(derivatives.h[h_rows] / h_norms[h_rows, None])]
        if len(h_rows) == len(scaled.free):  # the equalities leave no freedom
            return point
    g_scale, h_scale = 1 / np.where(g_norms > 0, g_norms, 1.0)[g_rows], 1 / h_norms[h_rows]

    # The program's rows are f, the slack of each inequality, and the equalities or both edges of their band.
    h_outputs, h_signs = 1 + len(g_norms) + h_rows, (-1, 1) if band else (1,)
    outputs = np.concatenate([(0,), 1 + g_rows, *(h_outputs for _ in h_signs)])
    factors = np.concatenate([(weight,), -g_scale, *(sign * h_scale for sign in h_signs)])
    origins = np.concatenate(
        [point.f, 0 * g_scale, *(np.full(len(h_rows), -sign * band) for sign in h_signs)]
    )

    def values(position: FloatArray) -> FloatArray:
        here = iterates.at(position)
        return _scaled_rows(here.f, here.g, here.h, outputs, origins, factors)

    def jacobian(position: FloatArray) -> FloatArray:
        here = iterates.derivatives(position)
        return np.concatenate((here.f[None], here.g, here.h)).take(outputs, axis=0) * factors[:, None]

    program = NonlinearProgram(_cached(values), _cached(jacobian), 0 if band else len(h_rows))
    try:
        if _is_large(scaled, point):
            return iterates.at(minimise(program, iterates.start, iterations))
        # SLSQP's tolerance is absolute, and a first step changes the scaled f by its length squared.
        ftol = FTOL * min(first_step / FIRST_STEP, 1.0) ** 2
        end = iterates.at(_slsqp(program, iterates.start, iterations, ftol))
    except _Stalled:
        return iterates.iterate
    if (left := iterations - iterates.count) <= 0 or not iterates.needs_rescaling():
        return end
    if iterates.may_win(end.f.item(0)):
        scaled.use_central_differences()
    return sqp(
        scaled, end, band=band, precision=precision, iterations=left, cutoff=cutoff, first_step=first_step
    )


@plain_kernel
def _scaled_rows(
    f: FloatArray, g: FloatArray, h: FloatArray, outputs: IntArray, origins: FloatArray, factors: FloatArray
) -> FloatArray:
    """Return these outputs of one point, shifted and scaled. An undefined one looks very bad."""
    rows, p = np.empty(len(outputs)), 1 + g.shape[1]
    rows[0] = min((f[0] - origins[0]) * factors[0], 1e10)
    for k in range(1, len(rows)):
        i = outputs[k]
        rows[k] = ((g[0, i - 1] if i < p else h[0, i - p]) - origins[k]) * factors[k]
    for k in range(len(rows)):
        rows[k] = rows[k] if math.isfinite(rows[k]) else -1e10
    return rows


def _is_large(scaled: ScaledProblem, point: Points) -> bool:
    """Tell whether the limited-memory method should take the place of SLSQP."""
    return len(scaled.free) > max(MAX_DENSE, DENSE_PER_CONSTRAINT * (point.g.size + point.h.size))


def _cached(function: Callable[[FloatArray], FloatArray]) -> Callable[[FloatArray], FloatArray]:
    """Return the function with its last result cached: SLSQP asks for f and the constraints apart."""
    last: list[Any] = [None, None]

    def cached(position: FloatArray) -> FloatArray:
        if (key := position.tobytes()) != last[0]:
            last[:] = key, function(position)
        return last[1]

    return cached


def _slsqp(program: NonlinearProgram, start: FloatArray, iterations: int, ftol: float) -> FloatArray:
    def of(rows: slice | int) -> dict[str, Any]:
        return {"fun": lambda x: program.values(x)[rows], "jac": lambda x: program.jacobian(x)[rows]}

    split = len(program.values(start)) - program.equalities
    constraints = [{"type": "ineq", **of(slice(1, split))}] * (split > 1)
    constraints += [{"type": "eq", **of(slice(split, None))}] * bool(program.equalities)
    options = {"maxiter": iterations, "ftol": ftol}
    return minimize(
        x0=start, method="SLSQP", bounds=Bounds(0.0, 1.0), constraints=constraints, options=options, **of(0)
    ).x


def unscaled_sqp(scaled: ScaledProblem, point: Points) -> Points:
    """Run SLSQP in the problem's own units, with SciPy's default settings, and return its end."""
    if _is_large(scaled, point):
        return point
    iterates, span = _Iterates(scaled, point, 0.0, np.inf, patient=True), scaled.span
    if point.h.size > len(span):  # SLSQP refuses these, and SciPy 1.17 first writes beyond its workspace
        return point

    def of(name: str, sign: float) -> dict[str, Any]:
        return {
            "fun": lambda z: _finite(sign * getattr(iterates.at(position(z)), name)[0], sign * 1e10),
            "jac": lambda z: sign * getattr(iterates.derivatives(position(z)), name) / span,
        }

    def position(z: FloatArray) -> FloatArray:
        return (iterates.start + z / span).clip(0, 1)

    constraints = [{"type": "ineq", **of("g", -1.0)}] * bool(point.g.size)
    constraints += [{"type": "eq", **of("h", 1.0)}] * bool(point.h.size)
    bounds = Bounds(-iterates.start * span, (1 - iterates.start) * span)
    try:
        with np.errstate(all="ignore"):
            end = minimize(
                x0=0 * span, method="SLSQP", bounds=bounds, constraints=constraints, **of("f", 1.0)
            )
        return iterates.at(position(end.x))
    except _Stalled:
        return iterates.iterate


def _finite(values: FloatArray, instead: float) -> FloatArray:
    return np.where(np.isfinite(values), values, instead)


def _independent(rows: FloatArray) -> IntArray:
    """Return the indices of a largest linearly independent set of the rows."""
    if not len(rows):
        return np.empty(0, np.intp)
    r, order = qr(rows.T, mode="r", pivoting=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(r)) > 1e-7)])


class _Iterates:
    """This gives SQP its values and derivatives, and raises `_Stalled` when progress stalls."""

    def __init__(
        self, scaled: ScaledProblem, point: Points, precision: float, cutoff: float, patient: bool = False
    ) -> None:
        self.scaled, self.precision, self.cutoff = scaled, precision, cutoff
        self._max_trials = WINDOW + MAX_BACKTRACKS * (1 + patient)
        self.start = scaled.position(point).clip(0, 1)
        self.iterate = self._point = point
        self.first_derivatives = self._derivatives = scaled.derivatives(point)
        self._key = self._derivatives_key = self.start.tobytes()
        self._recent_f, self._recent_trials = [float(point.f[0])], [0]
        self._best = min(scaled.black_box.task.bar, point.f.item(0) if point.feasible[0] else np.inf)
        self._first_f, self.count = float(point.f[0]), 0  # the count is of iterations
        self._unrestored = 0  # evaluations for gradients since the last restoration

    def at(self, position: FloatArray) -> Points:
        if (key := position.tobytes()) != self._key:
            self._recent_trials[-1] += 1
            if not math.isfinite(position.dot(position)) or sum(self._recent_trials) > self._max_trials:
                raise _Stalled
            self._point, self._key = self.scaled.at(position), key
        return self._point

    def derivatives(self, position: FloatArray) -> Derivatives:
        if position.tobytes() != self._derivatives_key:  # a new iteration
            point = self.at(position)
            if (f := point.f.item(0)) == np.inf:
                raise _Stalled
            self.iterate, self.count = point, self.count + 1
            if (
                self._recent_trials[-1] >= FAILED_SEARCH
                and self.may_win(f)
                and self.scaled.use_central_differences()
            ):
                self._recent_f, self._recent_trials = [], []
            self._recent_f = [*self._recent_f[-WINDOW:], f]
            self._recent_trials = [*self._recent_trials[1 - WINDOW :], 0]
            needed = (f - self.cutoff) / CATCH_UP_WINDOWS
            if len(self._recent_f) > WINDOW and max(self._recent_f) - min(self._recent_f) <= max(
                self.precision * abs(f), needed
            ):
                raise _Stalled
            self._derivatives, self._derivatives_key = self.scaled.derivatives(point), position.tobytes()
            self._keep_an_answer(point)
        return self._derivatives

    def may_win(self, f: float) -> bool:
        """Tell whether this value is below the cutoff, or so near it that the last digits decide."""
        return f < self.cutoff + TIE * abs(self.cutoff)

    def needs_rescaling(self) -> bool:
        """Tell whether SLSQP may have stopped only because f is far flatter here than where it was scaled.

        Behind the cutoff, that is worth another pass only if the last step still gained.
        """
        first, last = (np.linalg.norm(each.f) for each in (self.first_derivatives, self._derivatives))
        f = self._recent_f[-1]
        before = self._first_f if f < self.cutoff else self._recent_f[-2:][0]
        return bool(RESCALING_DROP * last < first and before - f > 10 * self.precision * max(abs(f), 1e-3))

    def _keep_an_answer(self, point: Points) -> None:
        """Now and then evaluate a feasible point near an iterate that would be the best but is outside.

        SQP approaches from outside, so a run that is stopped would else have gained nothing.
        """
        self._unrestored += len(self.start)
        violation, f = point.key()
        if not violation:
            self._best = min(self._best, f)
        elif self._unrestored >= RESTORATION_INTERVAL and f < self._best - RESTORATION_GAIN * abs(f):
            end = restore(self.scaled, point, self._derivatives, self.scaled.black_box.task.tolerance)
            self._unrestored, self._best = 0, min(self._best, end.f.item(0) if end.feasible[0] else np.inf)
