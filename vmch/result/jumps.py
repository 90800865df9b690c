"""A jump is a pair of neighbouring points whose outputs differ by orders of magnitude.

A program that misreads its input does that, such as one that cuts off a number's exponent.
"""

from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.points import SENTINEL, Points
from vmch.result.neighbourhood import Neighbourhood

MIN_RATIO = 300  # of the two outputs; and of the slope between them to the output's usual slope
MIN_JUMP = 0.03  # of the output's usual size: less may be noise, or a cusp
SAME, NEAR, FAR = 1e-4, 0.01, 0.05  # relative differences of the variables
MIN_STEEPNESS = 10  # of a slack's jump, over its usual slope elsewhere
MAX_PAIRS = 20  # that are examined, the nearest first


@dataclass(frozen=True)
class Jump:
    """A `Jump` holds the values on either side, of the objective or of the constraint with this index."""

    constraint: int | None
    values: tuple[float, float]


def find_jump(neighbourhood: Neighbourhood) -> Jump | None:
    """Return a jump that neither a steep slope, a zero crossing, noise nor a failure explains."""
    if not (neighbourhood.best and neighbourhood.nearby):
        return None
    points = Points.join([neighbourhood.best, neighbourhood.nearby[neighbourhood.nearby.f < SENTINEL]])
    span = np.maximum(neighbourhood.span(), 1e-300)
    offsets = (neighbourhood.space.snap(points.x) - neighbourhood.best.x) / span
    if not (far := np.abs(offsets).max(axis=1) >= FAR).any():  # then the usual sizes are unknown
        return None
    first, second, distance = _neighbouring_pairs(neighbourhood, points.x, offsets)
    if not len(distance):
        return None
    f = -points.f if neighbourhood.maximize else points.f
    values = np.c_[f, points.g, points.h / neighbourhood.scales]
    equality = np.arange(values.shape[1]) > points.g.shape[1]
    for origin in _origins(values):
        sizes = np.abs(values - origin)
        small, large = np.minimum(sizes[first], sizes[second]), np.maximum(sizes[first], sizes[second])
        if not (apart := (small > 0) & (large >= MIN_RATIO * small) & (large < SENTINEL)).any():
            continue
        usual = np.sort(sizes[far], axis=0)[(far.sum() - 1) * 3 // 4]
        apart &= ~equality | (np.abs(origin) > neighbourhood.tolerance)  # else it is just met on one side
        apart &= (large >= usual * np.maximum(MIN_JUMP, MIN_RATIO * distance[:, None])) & (usual > 0)
        apart[:, list(neighbourhood.labels.explicit)] = False  # such a formula does what the user wrote
        for pair, k in np.argwhere(apart)[:MAX_PAIRS].tolist():
            i, j = first[pair], second[pair]
            if not _has_two_levels(sizes[:, k], large[pair, k], offsets - offsets[i]):
                continue
            if origin[k] or not k or _is_steeper_than_elsewhere(sizes[:, k], offsets, i, j):
                return Jump(k - 1 if k else None, (values[i, k], values[j, k]))
    return None


def _neighbouring_pairs(
    neighbourhood: Neighbourhood, coordinates: FloatArray, offsets: FloatArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the rows of pairs that differ little in every variable, and by how much, the nearest first.

    The points are sorted by their distance from the best, so a point's neighbour is likely the next row.
    """
    x, rows = neighbourhood.space.decode(coordinates), np.arange(1, len(coordinates))
    first, second = np.r_[0 * rows, rows[:-1]], np.r_[rows, rows[1:]]
    # Relative to the values themselves, since 1/x is smooth however near 0 the box begins.
    relative = np.abs(x[first] - x[second]) / np.maximum(np.abs(x[first]), 1e-300)
    relative = np.maximum(relative, np.abs(offsets[first] - offsets[second]))
    distance = relative.max(axis=1, initial=0.0)
    same_integers = ~relative[:, neighbourhood.space.integers].any(axis=1)
    near = np.flatnonzero((distance > 0) & (distance <= NEAR) & same_integers)
    near = near[np.argsort(distance[near])]
    return first[near], second[near], distance[near]


def _origins(values: FloatArray) -> list[FloatArray]:
    """Return the values at which the underlying outputs may be 0.

    A constraint is an output less its limit, so it lies at that limit where the output is tiny. A limit
    seldom has more than three digits.
    """
    limits = (values[:, 1:].min(axis=0).clip(max=0), values[:, 1:].max(axis=0).clip(min=0))
    rounded = (np.array([0.0, *(float(f"{each:.3g}") for each in side)]) for side in limits)
    return [np.zeros(values.shape[1]), *rounded]


def _has_two_levels(sizes: FloatArray, large: float, offsets: FloatArray) -> bool:
    """Return whether the sizes around a pair are either tiny or large, and vary as measurements do."""
    tiny = sizes <= large / MIN_RATIO
    between = ~tiny & (sizes < large / 10) & (np.abs(offsets).max(axis=1) < FAR)
    # A penalty for a failure, or a plain "no", stays the same whichever variable moves.
    constant = (np.ptp(offsets[sizes == large], axis=0) > SAME)[offsets.any(axis=0)].all()
    return bool(tiny.sum() > 1 and len(np.unique(sizes)) > 2 and not (between.any() or constant))


def _is_steeper_than_elsewhere(slacks: FloatArray, offsets: FloatArray, i: int, j: int) -> bool:
    """Return whether a slack changes far faster between two points than from the larger to others like it.

    A search drives a slack to 0, so that is tiny at most points, and any step off the limit multiplies it.
    """
    top = i if slacks[i] > slacks[j] else j
    distance = np.abs(offsets - offsets[top]).max(axis=1)
    others = (slacks > slacks[top] / MIN_RATIO) & (distance > 0)
    if not others.any():
        return False
    usual = np.quantile(np.abs(slacks[others] - slacks[top]) / distance[others], 0.75)
    return bool(slacks[top] >= MIN_STEEPNESS * usual * distance[i + j - top])
