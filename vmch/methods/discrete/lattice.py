"""This module moves the integers within the known linear constraints. HiGHS finds the moves."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.linear import NO_VALUE
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.points import Points
from vmch.core.search import Search, Task
from vmch.methods.discrete.highs import without_debugging_lines

MAX_NODES = 200  # of one programme: a limit in seconds would make results depend on the machine
MAX_MOVES = 400
MAX_PAIRS = 1000
BATCH = 25


@dataclass(frozen=True)
class Lattice:
    """Search from the feasible point nearest the start, by short moves and long ones on a linear model."""

    def start(self, task: Task) -> Search:
        return LoopSearch(_search, task, replayable=True, phase="lattice")


def _search(task: Task, evaluate: Evaluate) -> Points:
    start = task.x0[0] if len(task.x0) else task.sample(1)[0]
    x = nearest_feasible(task, start, 0 * start)
    point = evaluate(start if x is None else x)
    while x is not None and len(near := _neighbours(task, point.x[0])):
        around = evaluate(near)
        best = _linear_model_step(task, evaluate, point, around).improving(around.improving())
        if not best.key() < point.key():  # no one move helps, but two may
            pairs = task.rng.integers(len(near), size=(MAX_PAIRS, 2))
            both = np.unique(near[pairs].sum(axis=1) - point.x, axis=0)
            both = both[_allowed(task, both) & (both != point.x).any(axis=1)]
            both = both[np.argsort((both - point.x) @ _fitted_gradient(point, around), kind="stable")][
                : 4 * BATCH
            ]
            best = evaluate(both).improving() if len(both) else point
        if not best.key() < point.key():
            break
        point = best
    return point


def nearest_feasible(
    task: Task,
    centre: FloatArray,
    costs: FloatArray,
    low: FloatArray | None = None,
    high: FloatArray | None = None,
    proximity: float = 1.0,
) -> FloatArray | None:
    """Return the feasible point in these bounds with the least `costs @ x + proximity * |x - centre|`."""
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import block_array, eye_array

    linear, space, n = task.linear, task.space, len(centre)
    assert linear is not None
    low, high = space.smallest if low is None else low, space.largest if high is None else high
    if (low > high).any():
        return None
    rows = block_array([[linear.matrix, None], [eye_array(n), eye_array(n)], [-eye_array(n), eye_array(n)]])
    constraints = LinearConstraint(
        rows, np.r_[linear.low, centre, -centre], np.r_[linear.high, np.full(2 * n, np.inf)]
    )
    whole = np.isin(np.arange(2 * n), space.integers)
    weights = (
        proximity * task.rng.uniform(1, 1.5, n) / np.where(whole[:n], 1, task.upper - task.lower + 1e-300)
    )
    box = np.r_[low, np.zeros(n)], np.r_[high, np.full(n, np.inf)]
    options = {"node_limit": MAX_NODES, "mip_rel_gap": 1e-6 if costs.any() else 0.1}
    with without_debugging_lines():
        found = milp(
            np.r_[costs, weights.clip(max=1e6)],
            constraints=constraints,
            integrality=whole,
            bounds=box,
            options=options,
        )
    return None if found.x is None else space.snap(found.x[None, :n])[0]


def _allowed(task: Task, x: FloatArray) -> np.ndarray:
    assert task.linear is not None
    return ((task.space.smallest <= x) & (x <= task.space.largest)).all(axis=1) & task.linear.admits(x, 1e-9)


def _neighbours(task: Task, x: FloatArray) -> FloatArray:
    """Return, for each integer and direction, the nearest feasible point at which it has so moved."""
    space, found = task.space, []
    for j in task.rng.permutation(space.integers)[: MAX_MOVES // 2]:
        for sign in (1, -1):
            moved = x + sign * (np.arange(len(x)) == j)
            bounds = [space.smallest.copy(), space.largest.copy()]
            bounds[sign < 0][j] = moved[j]
            near = (
                moved
                if _allowed(task, moved[None])[0]
                else nearest_feasible(task, x, 0 * x, bounds[0], bounds[1])
            )
            found += [near] if near is not None else []
    return np.unique(found, axis=0) if found else np.empty((0, len(x)))


def _fitted_gradient(point: Points, around: Points) -> FloatArray:
    """Return the gradient of f by a least-squares fit to the points around."""
    known = (around.f < NO_VALUE) & (point.f < NO_VALUE)
    return np.linalg.lstsq(around.x[known] - point.x, around.f[known] - point.f, 1e-9)[0].astype(float)


def _linear_model_step(task: Task, evaluate: Evaluate, point: Points, around: Points) -> Points:
    """Evaluate the feasible minimisers of a linear model within ever smaller boxes; return the best."""
    space, gradient, x = task.space, _fitted_gradient(point, around), point.x[0]
    if not gradient.any():
        return point
    within = partial(nearest_feasible, task, x, gradient / np.abs(gradient).max(), proximity=1e-6)
    reaches = (
        np.maximum((space.largest - space.smallest) / 3**k, np.isin(np.arange(len(x)), space.integers))
        for k in range(4)
    )
    ends = (
        within(np.maximum(x - reach, space.smallest), np.minimum(x + reach, space.largest))
        for reach in reaches
    )
    new = [end for end in ends if end is not None and not (np.vstack([x, around.x]) == end).all(axis=1).any()]
    return evaluate(np.unique(new, axis=0)).improving() if new else point
