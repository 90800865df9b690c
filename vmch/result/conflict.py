"""A conflict is a set of constraints and bounds that cannot all be met near the least infeasible point.

By Farkas' lemma, linear constraints conflict if a sum of them with positive weights is a violated constant.
The gradients come from the points that were evaluated anyway. Where those cannot tell, there is no conflict.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import SENTINEL, Points
from vmch.result.neighbourhood import Neighbourhood

MAX_RESIDUAL = 0.05  # of the sum of unit gradients, in which the violated constraint has the weight 1
NEAR = 0.02  # of the box, within which a limit that is met takes part
MAX_ERROR = 0.25  # the relative standard error of a gradient
MAX_CANDIDATES = 20  # of the violated constraints, the worst, for which a conflict is sought
MAX_CONDITION = 1e7  # beyond which the points do not span a direction


@dataclass(frozen=True)
class Conflict:
    """The indices of the constraints, with the inequalities first, and of the variables on their bounds."""

    constraints: list[int]
    bounds: list[int]


@dataclass(frozen=True)
class _Limits:
    """Linearised limits `excess + normal @ step <= 0`, where a step is in shares of the box."""

    normals: FloatArray  # of length 1
    excess: FloatArray
    owners: np.ndarray  # the index of each one's constraint; a variable's bound has one beyond those


def find_conflict(neighbourhood: Neighbourhood, violated: BoolArray, precision: float) -> Conflict:
    """Return the members of each irreducible conflict that one of the violated constraints is in."""
    points, offsets = _neighbours(neighbourhood, precision)
    best, count = neighbourhood.best, len(violated)
    assert best is not None
    if len(points) <= offsets.shape[1]:
        return Conflict([], [])
    gradients = _gradients(offsets, np.c_[points.g, points.h] - np.c_[best.g, best.h])
    limits = _linearised(neighbourhood, gradients)
    met = _met(neighbourhood)
    of_violated = np.isin(limits.owners, np.flatnonzero(violated)) & (limits.excess > 0)
    candidates = [k for k in np.argsort(-limits.excess).tolist() if of_violated[k]]
    members: set[int] = set()
    for k in candidates[:MAX_CANDIDATES]:
        owners = set(limits.owners[_irreducible(limits, k)].tolist())
        constraints = [each for each in owners if each < count]
        # Curvature may mislead the gradients, but a point that meets them all settles it.
        if len(owners) > 1 and not met[:, constraints].all(axis=1).any():
            members |= owners
    return Conflict(sorted(k for k in members if k < count), sorted(k - count for k in members if k >= count))


def _neighbours(neighbourhood: Neighbourhood, precision: float) -> tuple[Points, FloatArray]:
    """Return the points with the best one's categories, and their offsets in shares of the box."""
    best, space = neighbourhood.best, neighbourhood.space
    assert best is not None
    points = neighbourhood.nearby or best
    offsets = (space.snap(points.x) - best.x) / np.maximum(neighbourhood.span(), 1e-300)
    usable = (np.abs(np.c_[points.f, points.g, points.h]) < SENTINEL).all(axis=1)
    usable &= np.linalg.norm(offsets, axis=1) > np.clip(100 * precision, 1e-9, NEAR)
    usable &= ~offsets[:, list(space.unordered)].any(axis=1)
    return points[usable], offsets[usable]


def _gradients(offsets: FloatArray, changes: FloatArray) -> FloatArray:
    """Return a row for each constraint, which is 0 where the points leave its gradient in doubt."""
    weights = np.linalg.norm(offsets, axis=1, keepdims=True) ** -1.5  # curvature grows with the distance
    design, target = weights * offsets, weights * changes
    inverse = np.linalg.pinv(design, 1 / MAX_CONDITION)
    gradients = inverse @ target
    leverages = (design * inverse.T).sum(axis=1, keepdims=True)
    residuals = (target - design @ gradients) / np.maximum(1 - leverages, 1e-3)
    errors = np.sqrt((inverse**2 @ residuals**2).sum(axis=0))  # the jackknife's
    # Variables that have only moved together, as an eliminated equality ties them, cannot be told apart.
    tied = np.diag(inverse @ design) < 1 - 1e-3
    errors += np.linalg.norm(gradients[tied], axis=0)
    return (gradients * (errors <= MAX_ERROR * np.linalg.norm(gradients, axis=0))).T


def _linearised(neighbourhood: Neighbourhood, gradients: FloatArray) -> _Limits:
    """Return the limits that are violated or near. An equality is two of them."""
    best = neighbourhood.best
    assert best is not None
    g, h, sides = best.g[0], best.h[0], neighbourhood.on_bounds()
    sides[list(neighbourhood.space.unordered)] = 0
    count, tolerance = len(g) + len(h), neighbourhood.tolerance
    normals = np.vstack([gradients, -gradients[len(g) :], np.diag(sides)])
    excess = np.r_[g, h - tolerance, -h - tolerance, np.zeros(len(sides))]
    owners = np.r_[np.arange(count), np.arange(len(g), count + len(sides))]
    lengths = np.linalg.norm(normals, axis=1)
    kept = (lengths > 0) & (excess >= -NEAR * lengths)
    return _Limits(normals[kept] / lengths[kept, None], excess[kept] / lengths[kept], owners[kept])


def _met(neighbourhood: Neighbourhood) -> BoolArray:
    """Return which constraints each of the evaluated points meets."""
    assert neighbourhood.nearby is not None
    points = neighbourhood.nearby[neighbourhood.nearby.f < SENTINEL]
    return np.c_[points.g <= 0, np.abs(points.h) <= neighbourhood.tolerance]


def _irreducible(limits: _Limits, violated: int) -> list[int]:
    """Return the limits that conflict with this one, and it, or none. Each is left out in turn, to see."""
    others = np.flatnonzero(limits.owners != limits.owners[violated]).tolist()
    needed = _opposing(limits, violated, others)
    for each in list(needed):
        needed = _opposing(limits, violated, [k for k in needed if k != each]) or needed
    return [violated, *needed] if needed else []


def _opposing(limits: _Limits, violated: int, others: list[int]) -> list[int]:
    """Return those of the others whose gradients cancel the violated one's, or none if they do not."""
    if not others:
        return []
    weights, residual = nnls(limits.normals[others].T, -limits.normals[violated])
    excess = limits.excess[violated] + weights @ limits.excess[others]
    # What is left of the gradient must not make up for the excess within the box.
    if residual > min(MAX_RESIDUAL, excess):
        return []
    return [k for k, weight in zip(others, weights, strict=True) if weight > 0]
