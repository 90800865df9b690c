"""Chooses initial designs and restart points, as arrays of shape (n, D)."""

import numpy as np
from scipy.spatial.distance import cdist

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.region import Region
from vmch.methods.surrogate.unit_box import UnitBox


def latin_hypercube(box: UnitBox, n: int, rng: np.random.Generator) -> FloatArray:
    """Return n points, of which one lies in each n-th of each variable's range."""
    u = (np.argsort(rng.random((n, len(box))), axis=0) + rng.random((n, len(box)))) / n
    x, integers, (lower, upper) = box.point(u), box.moving[box.whole], box.space.box()
    x[:, integers] = lower[integers] + u[:, box.whole] * (upper - lower)[integers]  # their ends as likely
    return box.space.snap(x)


def initial_design(box: UnitBox, n: int, width: int, rng: np.random.Generator) -> FloatArray:
    """Return a Latin hypercube of n points or, to evaluate `width` at once, one for each such batch."""
    if width == 1:
        return latin_hypercube(box, n, rng)
    sizes = [width, *(min(width, n - done) for done in range(width, n, width))]
    return np.vstack([latin_hypercube(box, size, rng) for size in sizes])


def coordinate_steps(box: UnitBox, centre: FloatArray, radius: float) -> FloatArray:
    """Return one step from `centre` along each variable, towards the middle of the box."""
    u = box.position(centre[0])
    return box.point(u + np.diag(np.maximum(radius, box.strides(u)) * np.where(u > 0.5, -1, 1)))


def distant_point(training: TrainingSet, rng: np.random.Generator) -> FloatArray:
    """Return the one of a few random points that is farthest from all evaluated points."""
    candidates = rng.random((tuned.CANDIDATES, len(training.box)))
    return training.box.point(candidates[cdist(candidates, training.u).min(axis=1).argmax()])


def perturb(box: UnitBox, incumbent: Points, rng: np.random.Generator) -> tuple[FloatArray, float]:
    """Return a random point near the incumbent, and the standard deviation of its step.

    All variables move by 3% to 25% of the box, and half the time some are drawn anew.
    """
    reach, n = 10 ** rng.uniform(*tuned.PERTURB_DECADES), len(box)
    u = (box.position(incumbent.x[0]) + reach * rng.standard_normal(n)).clip(0, 1)
    draws = rng.random(n)
    share = tuned.P_REDRAW[1] if rng.random() < tuned.P_REDRAW[0] else 0.0
    return box.point(np.where(draws < share, rng.random(n), u)), reach


def poll(box: UnitBox, incumbent: Points, variable: int, rng: np.random.Generator) -> FloatArray:
    """Return a long step each way in one variable. It can cross a discontinuity that surrogates miss."""
    u = np.tile(box.position(incumbent.x[0]), (2, 1))
    u[:, variable] += rng.permutation([-1, 1]) * rng.uniform(*tuned.POLL_STEPS, 2)
    return box.point(u.clip(0, 1))


def restoration_points(training: TrainingSet, origin: Points, rng: np.random.Generator) -> FloatArray:
    """Return long steps in one variable each, from a point that violates binary constraints.

    Those come first that, by linear fits to all points, reduce the violation most for the least loss in f.
    """
    u, f = training.u[training.defined], training.points.f[training.defined]
    violated = (training.points.g[training.defined][:, training.binary & (origin.g[0] > 0)] > 0).any(axis=1)
    u, sides = u - u.mean(axis=0), np.column_stack([violated, np.argsort(np.argsort(f)) / len(f)])
    d_violation, d_f = np.linalg.solve(
        u.T @ u + tuned.CROSSING_RIDGE * np.eye(u.shape[1]), u.T @ (sides - sides.mean(axis=0))
    ).T
    here = training.box.position(origin.x[0])
    room = np.where(d_violation > 0, 0.0, 1.0) - here
    worth = -d_violation * room / (np.maximum(d_f * room, 0) + tuned.CROSSING_COST)
    worth *= rng.lognormal(0, tuned.CROSSING_SCATTER, len(worth))
    first = np.argsort(-worth)[: len(d_violation) // 2 + 1]
    moves = np.diag(room)[first]
    lengths = rng.uniform(*tuned.CROSSING_LENGTHS, (len(first), 2))
    return training.box.point((here + moves[:, None] * lengths[..., None]).reshape(-1, len(d_violation)))


def integer_neighbour(
    task: Task, training: TrainingSet, origin: Points, tried: frozenset[bytes]
) -> FloatArray | None:
    """Return the best untried neighbour in a few integers, by the surrogates; None if there is none.

    Each is judged with its real variables adjusted. A categorical variable takes a random other value
    instead.
    """
    box, rng = training.box, task.rng
    integers, many = box.moving[box.whole & ~box.unordered], 2 * tuned.MAX_INTEGER_NEIGHBOURS
    if box.unordered.any() and (not len(integers) or rng.random() < tuned.P_CATEGORY):
        x = np.tile(task.space.snap(origin.x), (many, 1))
        categorical = rng.choice(box.moving[box.unordered], many)
        x[np.arange(many), categorical] = rng.integers(task.space.largest[categorical].astype(int) + 1)
        return next((row[None] for row in x if row[task.integers].tobytes() not in tried), None)
    x = np.tile(task.space.snap(origin.x), (many, 1))
    for chance in tuned.P_INTEGER_STEPS:
        x[np.arange(many), rng.choice(integers, many)] += rng.choice([-1, 1], many) * (
            rng.random(many) < chance
        )
    new = {row[task.integers].tobytes(): row for row in task.space.snap(x)}
    candidates = [row for key, row in new.items() if key not in tried][
        : tuned.MAX_INTEGER_NEIGHBOURS if box.whole.all() else tuned.MAX_MIXED_NEIGHBOURS
    ]
    if not candidates:
        return None
    region = Region(task, training, origin, tuned.NEIGHBOUR_RADIUS, np.ones(len(box), bool))
    steps = (region.step(box.position(row) - region.u, ~box.whole) for row in candidates)
    penalty = tuned.INTEGER_PENALTY if box.whole.all() else tuned.MIXED_PENALTY
    return box.point(region.u + min(steps, key=lambda step: step.merit(penalty)).offset)
