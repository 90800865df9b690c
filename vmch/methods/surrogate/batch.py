"""This module chooses several points to evaluate together, from the evaluated points alone.

It keeps no state, so results may come in any order, or at other points than were asked for. Most points are
trust-region steps from the best point, each with another radius. The radii follow the spacing of that
point's neighbours, so they shrink once short steps win. Constants are tuned.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import cycle

import numpy as np
from scipy.spatial.distance import cdist

from vmch.arrays import FloatArray, OneThread
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.methods.surrogate import starts
from vmch.methods.surrogate.region import Region
from vmch.methods.surrogate.selection import cross_validated
from vmch.methods.surrogate.training import TrainingSet
from vmch.methods.surrogate.trust import FIRST_WEIGHT, MAX_RADIUS
from vmch.methods.surrogate.unit_box import MAX_VARIABLES, UnitBox
from vmch.problem import best_first

# A step's radius in spacings, and how far inside the constraints it aims, in full steps. None explores.
STEPS = ((1.0, 0.003), (0.3, 0.03), (3.0, 0.01), None, (1.0, 0.1), (0.1, 0.01), (8.0, 0.03), None)
MIN_RADIUS, MIN_NOISY_RADIUS = 1e-6, 0.1  # of the box; within less, noise hides every slope
MIN_SEPARATION = 0.25  # from a point of the batch, in step lengths: a nearer one would tell nothing new
ELSEWHERE, WIDE_RADIUS = 0.25, 0.3  # an exploring step begins that far from the others, and has that radius
P_DISTANT = 0.3  # the probability that it is a distant point instead
CANDIDATES = 60  # random points, among which one is chosen
MAX_TRIES = 8  # for a new point, each over a wider region
PENALTY = 3.0  # on a candidate's predicted violation

Rounding = Callable[[FloatArray], FloatArray]


def batch_of(task: Task, pending: FloatArray, n: int, rounded: Rounding | None = None) -> FloatArray:
    """Return the coordinates of `n` points that differ from each other, from `task.known` and from `pending`.

    They are fewer only if the variables have no more combinations. `rounded` moves coordinates to those that
    can be evaluated.
    """
    with np.errstate(all="ignore"), OneThread():
        batch = _Batch(task, pending, rounded)
        for x in task.x0[:n, None]:
            batch.take(batch.rounded(x))
        for step in cycle(STEPS):
            if len(batch.chosen) == n:
                break
            if not (batch.add_step(step) or batch.add_distant(n - len(batch.chosen))):
                break
    return batch.chosen


class _Batch:
    """This holds the points that are chosen so far, and those that they must differ from."""

    def __init__(self, task: Task, pending: FloatArray, rounded: Rounding | None) -> None:
        self._task, self._rng, self._rounded = task, task.rng, rounded
        self._box = box = UnitBox(task, logarithms=True)
        self._noisy = bool(task.precision and task.precision.noisy)
        known = task.space.snap(task.known.x) if task.known else pending[:0]
        self._taken = {x.tobytes() for x in task.space.decode(np.vstack([known, pending])) + 0.0}
        self._training = TrainingSet.of(box, task.known) if task.known else None
        self._best = None
        if (training := self._training) and 0 < len(box) <= MAX_VARIABLES:
            enough = training.defined.sum() > len(box) and training.guides
            self._best = training.best() if enough else None
        if training and self._best:
            boxes = box, UnitBox(task, logarithms=False)
            self._training = cross_validated(training, boxes, self._best, self._spacing())
            self._box = self._training.box
        self._open = self._box.position(pending)  # positions that await their values
        self._centres, self.chosen = self._open[:0], pending[:0]

    def rounded(self, x: FloatArray) -> FloatArray:
        x = self._task.space.snap(self._task.on_equalities(x))
        return self._rounded(x) if self._rounded else x

    def take(self, x: FloatArray) -> bool:
        """Choose a point of shape (1, D), unless it is taken."""
        if (key := (self._task.space.decode(x) + 0.0).tobytes()) in self._taken:
            return False
        self._taken.add(key)
        self.chosen, self._open = np.vstack([self.chosen, x]), np.vstack([self._open, self._box.position(x)])
        return True

    def add_distant(self, wanted: int) -> bool:
        """Choose a point far from all others or, while nothing is known, a Latin hypercube."""
        if self._training is None and not len(self._open):
            design = self.rounded(starts.latin_hypercube(self._box, wanted, self._rng))
            return sum(self.take(x) for x in design[:, None]) > 0
        for tries in range(MAX_TRIES):
            x = self.rounded(
                starts.latin_hypercube(self._box, (1 + 4 * tries**3) * starts.CANDIDATES, self._rng)
            )
            if any(self.take(x[k : k + 1]) for k in np.argsort(-self._gaps(x))):
                return True
        return False

    def add_step(self, step: tuple[float, float] | None) -> bool:
        """Choose a step from the best point or, for None, from a good one elsewhere."""
        if self._best is None:
            return False
        if step is not None:
            least = MIN_NOISY_RADIUS if self._noisy else MIN_RADIUS
            centre, radius, margin = (
                self._best,
                np.clip(step[0] * self._spacing(), least, MAX_RADIUS),
                step[1],
            )
        elif self._rng.random() > P_DISTANT and (other := self._other_centre()):
            centre, radius, margin = other, WIDE_RADIUS, 0.01
        else:
            return False
        with suppress(np.linalg.LinAlgError):  # the outputs overflowed
            return self._step_from(centre, float(radius), margin)
        return False

    def _step_from(self, centre: Points, radius: float, margin: float) -> bool:
        assert self._training is not None
        box = self._box
        region = Region(self._task, self._training, centre, radius, ~box.unordered, np.inf, margin)
        offset = (region.steered_step(FIRST_WEIGHT) if radius > ELSEWHERE else region.step()).offset
        x, length = self.rounded(box.point(region.u + offset)), float(np.linalg.norm(offset))
        apart = cdist(box.position(x), self._open).min(initial=np.inf) >= MIN_SEPARATION * length
        if apart and self._gaps(x)[0] > radius * (0.2 if self._noisy else 1e-3) and self.take(x):
            return True
        # The step is known or taken, so a point beside it tests the surrogates.
        reach = max(length, radius) / 2
        for _ in range(MAX_TRIES):
            u = region.u + offset + reach * self._rng.uniform(-1, 1, (CANDIDATES, len(box)))
            u[:, box.unordered] = np.where(
                self._rng.random(u[:, box.unordered].shape) < reach,
                self._rng.random(u[:, box.unordered].shape),
                region.u[box.unordered],
            )
            x = self.rounded(box.point(u.clip(0, 1)))
            gaps = self._gaps(x)
            if len(x := x[(gaps > 0) & (gaps >= np.median(gaps))]):
                merits = [
                    f + PENALTY * violation
                    for f, violation in map(region.predict, box.position(x) - region.u)
                ]
                if self.take(x[[np.argmin(merits)]]):
                    return True
            reach = min(3 * reach, 1.0)
        return False

    def _spacing(self) -> float:
        """Return the distance from the best point within which it has about D / 2 neighbours."""
        assert self._training is not None and self._best is not None
        distances = np.abs(self._training.u - self._box.position(self._best.x)).max(axis=1)
        distances = np.sort(distances[distances > MIN_RADIUS])
        return (
            float(distances[min(len(self._box) // 2, len(distances) - 1)]) if len(distances) else MAX_RADIUS
        )

    def _other_centre(self) -> Points | None:
        """Return one of the better points that lie far from the best, and from the other centres."""
        assert self._training is not None and self._best is not None
        points, u = self._training.points[self._training.defined], self._training.u[self._training.defined]
        used = np.vstack([self._box.position(self._best.x), self._centres])
        order = best_first(points.f, points.violation)
        if not len(order := order[cdist(u[order], used, "chebyshev").min(axis=1) > ELSEWHERE]):
            return None
        row = order[int(len(order) * self._rng.random() ** 2)]
        self._centres = np.vstack([self._centres, u[row]])
        return points[[row]]

    def _gaps(self, x: FloatArray) -> FloatArray:
        """Return each point's distance to the nearest one that is evaluated or awaits its values."""
        others = np.vstack([self._training.u, self._open]) if self._training else self._open
        return cdist(self._box.position(x), others).min(axis=1, initial=np.inf)
