"""Move a point onto the constraints, by Levenberg-Marquardt steps."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import linprog

from vmch.arrays import FloatArray
from vmch.engine.search import Points
from vmch.methods.probe import Chart, Slopes, row_norms

MARGIN = 1e-13  # kept from a constraint, relative to the size of its terms: some hundred roundings


@dataclass(frozen=True)
class Limits:
    """`low <= (g, h) <= high`, with each row measured in units of its gradient."""

    jacobian: FloatArray
    scale: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def at(cls, chart: Chart, point: Points, slopes: Slopes, band: float) -> "Limits":
        jacobian = np.vstack([slopes.g, slopes.h])
        inequalities, norms = len(slopes.g), row_norms(jacobian)
        margin = MARGIN * (np.abs(jacobian) @ (np.abs(point.x[0, chart.free]) / chart.span))
        high = np.concatenate(
            [-margin[:inequalities], np.maximum(band * (1 - 1e-12) - margin[inequalities:], 0)]
        )
        low = np.concatenate([np.full(inequalities, -np.inf), -high[inequalities:]])
        scale = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
        return cls(jacobian * scale[:, None], scale, low, high)

    def nearest(self, values: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(values, self.low), self.high)

    def excess(self, values: FloatArray) -> FloatArray:
        return (values - self.nearest(values)) * self.scale

    def distance(self, point: Points) -> float:
        return float(np.linalg.norm(self.excess(_values(point)))) if point.f[0] < np.inf else np.inf


def _values(point: Points) -> FloatArray:
    return np.concatenate([point.g[0], point.h[0]]).clip(-1e150, 1e150)


def repair(chart: Chart, point: Points, band: float, *, goal: float = 0.0, steps: int = 60) -> Points:
    """Towards g <= 0 and |h| <= band, with a margin. Ends within `goal` of them, or when it stalls."""
    damping, slow = 1e-3, 0
    for _ in range(steps):
        limits = Limits.at(chart, point, chart.slopes(point), band)
        before = distance = limits.distance(point)
        if not goal < distance < np.inf:
            break
        for _ in range(8):
            step = _step(limits, _values(point), chart.position(point), damping * distance + 1e-14)
            trial = chart.moved(point, step)
            reached = limits.distance(trial)
            if reached < distance:
                rapid = reached < 0.1 * distance
                point, distance, damping = trial, reached, damping / 4
                if not rapid or distance <= goal:  # while they serve this well, the old slopes are kept
                    break
            elif distance < before:
                break
            else:
                damping = max(damping * 10, 1e-3)
        slow = slow + 1 if distance > 0.97 * before else 0
        if distance <= goal or distance == before or slow == 4 or (distance < 1e-14 and point.feasible[0]):
            break
    return point


def _step(limits: Limits, values: FloatArray, position: FloatArray, damping: float) -> FloatArray:
    """Damped least squares on the linearised limits. Rows that the step would break join the active
    set, and a variable that it would push out of bounds is held there."""
    jacobian, scale = limits.jacobian, limits.scale
    target = limits.nearest(values)
    active = (target != values) | (limits.low == limits.high)
    step, held = np.zeros(len(position)), np.zeros(len(position), bool)
    for _ in range(12):
        rows, wanted = jacobian[active], ((target - values) * scale)[active]
        step *= held
        wanted -= rows @ step
        rows *= ~held
        if not len(rows) or held.all():
            break
        normal = rows @ rows.T
        normal.flat[:: len(normal) + 1] += damping
        _, multipliers, singular = lapack.dposv(normal.T, wanted, overwrite_a=True)
        if singular:
            damping = 100 * damping + 1e-12
            continue
        step += multipliers @ rows
        inside = np.minimum(np.maximum(step, -position), 1 - position)
        stray, step = inside != step, inside
        predicted = values + np.divide(jacobian @ step, scale, out=np.zeros(len(scale)), where=scale > 0)
        limited = limits.nearest(predicted)
        broken = ~active & (limited != predicted)
        if not (stray.any() or broken.any()):
            break
        held |= stray
        active |= broken
        target[broken] = limited[broken]
    return step


def lessen_violation(chart: Chart, point: Points, band: float) -> Points:
    """Where the constraints cannot be met, minimise their summed violation by successive linear programs."""
    radius = 0.1
    for _ in range(25):
        slopes, position, values = chart.slopes(point), chart.position(point), _values(point)
        jacobian = np.vstack([slopes.g, slopes.h, -slopes.h])
        room = np.concatenate(
            [-values[: len(slopes.g)], band * 0.999999 - point.h[0], band * 0.999999 + point.h[0]]
        )
        # An equality counts double: the reported violation jumps as it leaves the tolerance.
        costs = np.concatenate(
            [np.zeros(len(position)), np.ones(len(slopes.g)), np.full(2 * len(slopes.h), 2.0)]
        )
        moves = zip(np.maximum(-position, -radius), np.minimum(1 - position, radius), strict=True)
        program = linprog(
            costs, np.hstack([jacobian, -np.eye(len(room))]), room, bounds=[*moves, *[(0, None)] * len(room)]
        )
        if not program.success:
            break
        trial = chart.moved(point, program.x[: len(position)])
        gain = point.violation[0] - trial.violation[0]
        point, radius = (trial, radius) if gain > 0 else (point, radius / 5)
        if point.feasible[0] or radius < 1e-7 or 0 <= gain < 1e-6 * point.violation[0]:
            break
    return point
