"""Models hidden constraints (failed evaluations) and binary constraints by separating planes.

They have no value to interpolate, only a side to stay on.
"""

import numpy as np
from scipy.optimize import nnls

from vmch.arrays import BoolArray, FloatArray
from vmch.methods.surrogate import tuned


def separating_planes(z: FloatArray, labels: FloatArray) -> FloatArray:
    """Return planes midway between the violating points and the others, of shape (1 + D, planes).

    A column holds the value at the centre, positive on the violating side, and the unit normal. `z`, of shape
    (n, D), holds offsets from the centre in radii. `labels` is `TrainingSet.labels`.
    """
    distance, dimension = np.linalg.norm(z, axis=1), z.shape[1]
    rows = np.argsort(distance, kind="stable")[: tuned.PLANE_NEIGHBOURS * (dimension + 1)]
    rows = rows[distance[rows] <= tuned.PLANE_DISTANCE * dimension**0.5]
    planes = [np.empty((dimension + 1, 0))]
    for label in labels[rows].T:
        satisfied, violated = z[rows[label < 0]], z[rows[label > 0]]
        for _ in range(tuned.MAX_PLANES if len(satisfied) else 0):
            if not len(violated):
                break
            plane = _separate(satisfied, violated)
            if plane is None:  # it lies among allowed points, as a failure by chance does
                violated = violated[1:]
            else:
                planes.append(plane[:, None])
                violated = violated[plane[0] + violated @ plane[1:] <= 0]
    return np.hstack(planes)


def _separate(satisfied: FloatArray, violated: FloatArray) -> FloatArray | None:
    """Return a plane that separates as many of the nearest points as it can; the boundary may be curved."""
    for share_satisfied, share_violated in tuned.SEPARATED_SHARES:
        inside = satisfied[: max(int(share_satisfied * len(satisfied)), 1)]
        outside = violated[: max(int(share_violated * len(violated)), 1)]
        allowed = np.arange(len(inside) + len(outside)) < len(inside)
        if (plane := _widest_margin(np.vstack([inside, outside]), allowed)) is not None:
            return plane
    return None


def _widest_margin(z: FloatArray, allowed: BoolArray) -> FloatArray | None:
    """Return the plane of maximum margin, or None if the points are not separable.

    This is Lawson and Hanson's least-distance problem. The constant's large column leaves it nearly free.
    """
    size = 10 * np.abs(z).max()
    signed = np.column_stack([np.full(len(z), size), z]) * np.where(allowed, -1.0, 1.0)[:, None]
    matrix, goal = np.vstack([signed.T, np.ones(len(z))]), np.r_[np.zeros(signed.shape[1]), 1.0]
    try:
        weights, residual = nnls(matrix, goal)
    except RuntimeError:  # too many iterations
        return None
    plane = signed.T @ weights
    plane[0] *= size
    return plane / np.linalg.norm(plane[1:]) if residual > 1e-6 and plane[1:].any() else None
