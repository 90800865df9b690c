"""Solves the trust-region subproblem: the least objective plus weighted violation.

It uses SQP with the surrogates' own second derivatives, and DAQP for the quadratic programs. Steps are in
radii, and outputs in units of what a full step changes.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from vmch.arrays import FloatArray
from vmch.methods.surrogate import tuned


class Subproblem(Protocol):
    """It has a column for the objective, and one for each constraint `c <= 0`."""

    weight: float  # of the largest violation, relative to the objective
    multipliers: FloatArray | None  # those of the last step, for a warm start

    def rows(self, z: FloatArray) -> FloatArray:
        """Return the values (row 0) and their gradients, of shape (1 + D, columns)."""

    def hessian(self, z: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the Hessian of the columns' weighted sum."""


@dataclass(frozen=True)
class TrialStep:
    """A step from the centre, with the scaled objective and violation that are predicted for it."""

    offset: FloatArray
    objective: float
    violation: float
    multiplier_sum: float  # of the constraints' Lagrange multipliers
    multipliers: FloatArray  # of the bounds, the slack and the constraints

    def merit(self, penalty: float) -> float:
        return self.objective + penalty * self.violation


def solve_subproblem(
    problem: Subproblem, start: FloatArray, low: FloatArray, high: FloatArray, radius: float, pace: float
) -> TrialStep:
    """Return the offset within `low` and `high` that minimises objective + weight * violation.

    A variable whose bounds are equal stays at `start`. A low `pace` (see `rbf.pace`) saves iterations.
    """
    z, low, high = start / radius, low / radius, high / radius
    rows = problem.rows(z)
    program = _QuadraticProgram(len(z), rows.shape[1] - 1, problem.weight, problem.multipliers)
    first = f, violation = _assess(rows)
    penalty, reach = 0.0, np.inf
    most = tuned.SQP_ITERATIONS * pace
    iterations = max(round(most), 2) if problem.multipliers is None else math.ceil(most / 2)
    for _ in range(iterations if (low < high).any() else 0):
        program.set_up(rows, problem.hessian(z, program.weights), low - z, high - z, reach)
        if (solution := program.solve(rows[0])) is None:
            break
        step, slack = solution
        penalty = min(max(2 * program.multiplier_sum, penalty / 2, tuned.MIN_PENALTY), problem.weight)
        merit, change = f + penalty * violation, step @ rows[1:]
        predicted = penalty * (violation - slack) - change[0]
        trial = problem.rows(z + step)
        new_f, new_violation = _assess(trial)
        if new_violation > slack and new_f + penalty * new_violation > merit - predicted / 2:
            step = (program.solve(trial[0] - change) or solution)[0]  # a second-order correction
            trial = problem.rows(z + step)
            new_f, new_violation = _assess(trial)
        if not new_f + penalty * new_violation < merit:
            reach = np.abs(step).max() / tuned.SQP_BACKTRACK
            if not predicted > 1e-14:
                break
            continue
        z, rows, f, violation = z + step, trial, new_f, new_violation
        total = first[0] - f + penalty * (first[1] - violation)
        if penalty * (violation - slack) <= tuned.SQP_VIOLATION * total and (
            predicted <= tuned.SQP_FTOL * total
            or abs(merit - f - penalty * violation - predicted) <= tuned.SQP_AGREEMENT * total
        ):
            break
    offset = np.where(low < high, z.clip(low, high) * radius, start)
    return TrialStep(offset, f, violation, min(program.multiplier_sum, problem.weight), program.multipliers)


def _assess(rows: FloatArray) -> tuple[float, float]:
    return rows.item(0), float(rows[0, 1:].max(initial=0.0))


class _QuadraticProgram:
    """Its variables are the step and a slack, which bounds every linearised constraint."""

    def __init__(
        self, dimension: int, constraints: int, weight: float, multipliers: FloatArray | None
    ) -> None:
        n = dimension + 1
        self._hessian, self._gradient = np.zeros((n, n)), np.full(n, weight)
        self._jacobian = np.full((constraints, n), -1.0)
        self._upper, self._lower = np.full(n + constraints, 1e30), np.full(n + constraints, -1e30)
        self._lower[dimension] = 0.0
        if multipliers is None or len(multipliers) != n + constraints:
            multipliers = np.zeros(n + constraints)
        self.multipliers, self.multiplier_sum = multipliers, 0.0
        self.weights = np.concatenate([(1.0,), np.maximum(multipliers[n:], 0.0)])  # of the Lagrangian

    def set_up(
        self, rows: FloatArray, hessian: FloatArray, low: FloatArray, high: FloatArray, reach: float
    ) -> None:
        """Linearise, and make the Hessian positive definite with little change along active constraints."""
        d, own = len(hessian), self._hessian
        self._gradient[:d], self._jacobian[:, :d] = rows[1:, 0], rows[1:, 1:].T
        np.maximum(low, -reach, out=self._lower[:d])
        np.minimum(high, reach, out=self._upper[:d])
        own[:d, :d], own[d, d] = hessian, tuned.SLACK_CURVATURE
        diagonal = own.reshape(-1)[: d * (d + 2) : d + 2]
        diagonal += tuned.MIN_CURVATURE + tuned.SLACK_CURVATURE * (low == high)
        if dpotrf(own)[1]:
            active = self._jacobian[self.weights[1:] > 0, :d]
            size = tuned.ACTIVE_CURVATURE * np.abs(hessian).max()
            own[:d, :d] += size * (active.T @ active)
            diagonal += size * ((low > -1e-9) | (high < 1e-9)) * (self.multipliers[:d] != 0)
            curvatures, directions, _ = dsyevd(own[:d, :d])
            own[:d, :d] = (directions * np.maximum(curvatures, tuned.MIN_CURVATURE)) @ directions.T

    def solve(self, values: FloatArray) -> tuple[FloatArray, float] | None:
        """Return the step and the slack, for these values of the columns; None if there is no solution."""
        n = len(self._gradient)
        self._upper[n:] = -values[1:]
        x, _, status, info = daqp.solve(
            self._hessian,
            self._gradient,
            self._jacobian,
            self._upper,
            self._lower,
            primal_tol=1e-11,
            iter_limit=20 * n + 100,
            dual_start=self.multipliers,
        )
        if status < 1 or not np.isfinite(x).all():
            return None
        self.multipliers = info["lam"]
        np.maximum(self.multipliers[n:], 0.0, out=self.weights[1:])
        self.multiplier_sum = float(self.weights[1:].sum())
        return x[:-1], max(x.item(-1), 0.0)
