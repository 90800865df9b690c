"""Which old points a run's variables can take, and the start points that are made from them."""

from dataclasses import replace

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import Points
from vmch.core.space import Space
from vmch.problem import best_first

MAX_OLD_STARTS = 3  # old points that a run evaluates again, to start from
MIN_START_DISTANCE = 0.1  # between two of them, as a share of some variable's range
_RANKED = 2000  # of the best old points, among which the starts are chosen


def takes(space: Space, x: FloatArray) -> BoolArray:
    """Return, with the shape of `x`, whether each variable can take its value there."""
    plain = replace(space, formats=None)
    return np.abs(plain.decode(plain.encode(np.nan_to_num(x))) - x) <= 1e-12 * np.abs(x)


def inside(space: Space, x: FloatArray) -> BoolArray:
    """Return for each point whether all the variables can take its values."""
    return np.asarray(takes(space, x).all(axis=1))


def best_starts(space: Space, old: Points) -> FloatArray:
    """Return the coordinates of a few of the best old points, moved into the bounds and well apart."""
    order = best_first(old.f, old.violation)[:_RANKED]
    candidates, starts = space.snap(old.x[order[old.f[order] < np.inf]]), list[FloatArray]()
    span = np.minimum(space.largest - space.smallest, 1e3 * (1 + np.abs(candidates[:1])))  # if it is open
    while len(candidates) and len(starts) < MAX_OLD_STARTS:
        starts.append(candidates[0])
        candidates = candidates[(np.abs(candidates - starts[-1]) > MIN_START_DISTANCE * span).any(axis=1)]
    return np.reshape(starts, (len(starts), len(space.smallest)))
