"""Search over integer neighbours: one variable changes by one step, or two do."""

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.search import Points
from vmch.refine.descent import Descent, improves
from vmch.refine.probe import Probe, free_variables

BATCH = 250
MOST_PAIRS = 1000  # evaluated as they are
MOST_DESCENTS = 16  # for each point, where every neighbour needs its real variables adjusted


def search_neighbours(probe: Probe, point: Points, descent: Descent) -> Points:
    """Move to a better neighbour until there is none."""
    adjusts = len(free_variables(probe.task)) > 0 and (descent.repairs or descent.refines)
    while True:
        candidates = neighbours(probe, point.x[0])
        if adjusts:
            bar = point.f[0] if point.feasible[0] else np.inf
            found = (descent.descend(probe, probe(x), bar) for x in candidates[:MOST_DESCENTS])
        else:
            found = (probe(candidates[i : i + BATCH]).improving() for i in range(0, len(candidates), BATCH))
        better = next((each for each in found if improves(each, point, 1e-7)), None)
        if better is None:
            return point
        point = better


def neighbours(probe: Probe, x: FloatArray) -> FloatArray:
    """Single moves, then pairs of them, each kind in random order."""
    space, rng = probe.task.space, probe.task.rng
    centre = space.snap(x[None])[0]
    variable, step = np.repeat(space.integers, 2), np.tile([-1.0, 1.0], len(space.integers))
    target = centre[variable] + step
    moves = rng.permutation(
        np.flatnonzero((space.smallest[variable] <= target) & (target <= space.largest[variable]))
    )
    pairs = moves[np.transpose(np.triu_indices(min(len(moves), 200), 1))]
    pairs = rng.permutation(pairs[variable[pairs[:, 0]] != variable[pairs[:, 1]]])[:MOST_PAIRS]
    chosen = np.vstack([np.column_stack([moves, moves]), pairs])
    points = np.tile(centre, (len(chosen), 1))
    np.put_along_axis(points, variable[chosen], target[chosen], axis=1)
    return points
