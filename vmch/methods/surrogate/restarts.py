"""What the descents of one search share, and where each of them starts."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.search import MAX_ENDS, Task
from vmch.methods.surrogate import starts, tuned
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.trust import Evaluating, TrustRegion
from vmch.methods.surrogate.unit_box import UnitBox
from vmch.problem import best_first


class Limits(Protocol):
    """When the search ends, as `Model` explains."""

    @property
    def patience(self) -> int | None: ...

    @property
    def stagnation(self) -> int | None: ...

    @property
    def longest_descent(self) -> int | None: ...


class Restarts:
    """The training set, the incumbent, and the choice of each descent's start."""

    def __init__(self, task: Task, settings: Limits) -> None:
        self.task = replace(task, known=None, clock=None)
        self.settings = settings
        self.boxes = UnitBox(task, logarithms=True), UnitBox(task, logarithms=False)
        known = [each for each in (task.known, task.base) if each]
        self.training = TrainingSet.of(self.boxes[0], Points.join(known), task.f_scale) if known else None
        self.incumbent: Points | None = None
        self.tried = frozenset[bytes]()  # the combinations of integers that descents have started or ended at
        self.to_poll: Points | None = None  # the point to poll around before the next descent
        self.ends: list[Points] = []  # of descents from independent starts
        self.relaxed_best: Points | None = None  # the best end of a descent that ignored binary constraints
        self.near_miss: Points | None = None  # an infeasible end, whose neighbours get `near_miss_tries`
        self.p_restore = 1.0  # the probability of trying to restore a promising point
        self.start_success_rate = 1.0  # a moving average of the starts that did not fail
        self.near_miss_tries = 0
        self.returns = 0  # descents in a row that have ended at the incumbent
        self.idle = 0  # iterations in a row that have found no new point
        self.spent = 0
        self.validated_at = self.improved_at = 0  # values of `spent`

    def learn(self, points: Points) -> None:
        if self.training:
            self.training = self.training.plus(points)
        else:
            self.training = TrainingSet.of(self.boxes[0], points, self.task.f_scale)
        self.spent += len(points)

    def first_start(self, width: int) -> Evaluating[TrustRegion | None]:
        """Evaluate the initial design, and return the first descent."""
        task, box = self.task, self.boxes[0]
        if not self.spent and len(task.x0) and not task.base:
            yield task.x0
        known = self.training.distinct() if self.training else 0
        near = self._stays_near_start()
        if self.training and near and known <= len(box):
            yield starts.coordinate_steps(box, self.training.best().x, tuned.NEAR_RADIUS)
        elif known < len(box) + 2 or not (self.training and self.training.guides):
            yield starts.initial_design(box, max(len(box) + 2 - known, 2), width, task.rng)
        return self.first_descent(near)

    def first_descent(self, near: bool) -> TrustRegion | None:
        """Return a descent from the best point; None if all failed, or lie on one plateau."""
        if not (self.training and self.training.guides):
            return None
        radius = tuned.NEAR_RADIUS if near else tuned.WIDE_RADIUS
        return TrustRegion(
            self.training.best(),
            radius,
            None,
            independent=len(self.task.known or ()) < tuned.INDEPENDENT_BELOW,
        )

    def _stays_near_start(self) -> bool:
        """Tell whether to begin around a given start. An infeasible one competes with a sample of the box."""
        training, given = self.training, self.task.base or len(self.task.x0)
        if not (given and training and training.defined.any()):
            return False
        return len(training.box) > tuned.FEW_VARIABLES or bool(training.points.feasible.any())

    def next_start(self) -> Evaluating[TrustRegion | None]:
        """Draw the kind of the next restart, and return its descent; None if it found no start point."""
        assert self.training is not None and self.incumbent is not None
        task, rng, incumbent = self.task, self.task.rng, self.incumbent
        last = min(tuned.MIN_DESCENT * (len(self.training.box) + 1), self.spent / tuned.LAST_SHARE)
        if self.left < last and self.idle < tuned.LAST_TRIES:
            return TrustRegion(
                incumbent, 10 ** rng.uniform(*tuned.LAST_DECADES), None, ftol=tuned.FINEST_FTOL
            )
        box = self.boxes[int(rng.random() < tuned.P_LINEAR_SCALE)]
        self.training = training = self.training.in_box(box)
        if (
            (promising := self._promising_infeasible())
            and self.relaxed_best
            and (better := self._better_than_relaxed(self.relaxed_best))
        ):
            return TrustRegion(better, tuned.WIDE_RADIUS / 2, None, ftol=tuned.ROUGH_FTOL, relaxed=True)
        if promising and rng.random() < self.p_restore:
            self.p_restore *= tuned.RESTORATION_DECAY
            start = yield from self._restore(promising)
            return TrustRegion(start, tuned.NEAR_RADIUS, incumbent) if start else None
        if origin := self.to_poll:
            self.to_poll = None
            self.p_restore = 1.0
            best = yield from self._poll(origin)
            return (
                TrustRegion(best, tuned.NEAR_RADIUS / 2, None)
                if best.improves_on(incumbent, tuned.RETURN_TOLERANCE)
                else None
            )
        if training.binary.any() and rng.random() < (tuned.P_RELAXED if self.relaxed_best else 1.0):
            start = incumbent
            if self.relaxed_best:
                start = yield from self._evaluate_start(self._draw_start()[0])
            return (
                TrustRegion(start, tuned.WIDE_RADIUS, None, ftol=tuned.ROUGH_FTOL, relaxed=True)
                if start
                else None
            )
        near_miss = self.near_miss if self.near_miss_tries else None
        if (
            box.whole.any()
            and training.defined.any()
            and (near_miss or rng.random() < tuned.P_INTEGER_NEIGHBOUR)
        ):
            self.near_miss_tries = max(self.near_miss_tries - 1, 0)
            x = starts.integer_neighbour(task, training, near_miss or incumbent, self.tried)
            if x is not None:
                start = yield from self._evaluate_start(x)
                return (
                    TrustRegion(start, tuned.NEAR_RADIUS, incumbent, holds_integers=True) if start else None
                )
        if not training.allowed.all() and rng.random() < tuned.P_WIDE_RESTART:
            return TrustRegion(incumbent, 10 ** rng.uniform(*tuned.WIDE_RESTART_DECADES), None)
        if rng.random() < tuned.P_REFINE:
            return TrustRegion(
                incumbent, 10 ** rng.uniform(*tuned.REFINE_DECADES), None, ftol=tuned.FINEST_FTOL
            )
        x, radius = self._draw_start()
        start = yield from self._evaluate_start(x)
        if start is None:
            return None
        return TrustRegion(
            start, max(radius, tuned.NEAR_RADIUS), incumbent, independent=radius == tuned.WIDE_RADIUS
        )

    def _draw_start(self) -> tuple[FloatArray, float]:
        """Return a start, of shape (1, D), and a radius. Failed starts make a near one more likely."""
        assert self.training is not None and self.incumbent is not None
        rng = self.task.rng
        if rng.random() < 1 - (1 - tuned.P_PERTURB) * self.start_success_rate:
            return starts.perturb(self.training.box, self.incumbent, rng)
        return starts.distant_point(self.training, rng), tuned.WIDE_RADIUS

    def _evaluate_start(self, x: FloatArray) -> Evaluating[Points | None]:
        """Evaluate a start point and return it; None if it is already known, or fails."""
        assert self.training is not None
        self.tried |= {x[0, self.task.integers].tobytes()}
        if self.training.has(x):
            return None
        start = yield x
        defined = bool(self.training.defines(start)[0])
        self.start_success_rate += (defined - self.start_success_rate) / tuned.SUCCESS_MEMORY
        return start if defined else None

    def _promising_infeasible(self) -> Points | None:
        """Return a point that would clearly beat the incumbent but for its binary constraints, if any."""
        assert self.training is not None and self.incumbent is not None
        infeasible = self.training.points[self.training.defined & ~self.training.allowed]
        if not len(infeasible):
            return None
        relaxed = self.training.relax(infeasible, self.task.tolerance)
        order = best_first(relaxed.f, relaxed.violation)[: tuned.MAX_PROMISING]
        order = np.array(
            [k for k in order if relaxed[k : k + 1].improves_on(self.incumbent, tuned.MIN_ADVANTAGE)], int
        )
        if not len(order):
            return None
        violated = (infeasible.g[order][:, self.training.binary] > 0).sum(axis=1)
        return infeasible[[self.task.rng.choice(order[violated == violated.min()])]]

    def _better_than_relaxed(self, relaxed_best: Points) -> Points | None:
        """Return a point that shows `relaxed_best` to be no optimum of the relaxed problem, if any."""
        assert self.training is not None
        best = self.training.relax(
            self.training.points[self.training.defined], self.task.tolerance
        ).improving()
        return best if best.improves_on(relaxed_best, tuned.MIN_ADVANTAGE) else None

    def _restore(self, promising: Points) -> Evaluating[Points | None]:
        """Try steps from that point, and return the first that satisfies all binary constraints."""
        assert self.training is not None
        for x in starts.restoration_points(self.training, promising, self.task.rng)[:, None]:
            if self.training.has(x):
                continue
            training = self.training  # as it was before the point, which must not define its own limits
            point = yield x
            if training.allows(point)[0]:
                return point
        return None

    def _poll(self, best: Points) -> Evaluating[Points]:
        """Poll along each variable in random order, keep every improvement, and return the best point."""
        assert self.training is not None
        for variable in self.task.rng.permutation(len(self.training.box)):
            for x in starts.poll(self.training.box, best, variable, self.task.rng)[:, None]:
                if self.training.has(x):
                    continue
                point = yield x
                if point.key() < best.key():
                    best = point
                    break
        return best

    def record_descent(self, descent: TrustRegion) -> None:
        """Update the incumbent, and the count of returns to it, from a finished descent."""
        assert self.training is not None
        incumbent, end = self.incumbent, descent.end
        if descent.independent and len(self.ends) < MAX_ENDS:
            self.ends.append(end)
        if descent.relaxed:
            self.relaxed_best = end.improving(self.relaxed_best)
            self.p_restore = 1.0
            same = (self.training.points.x == end.x).all(axis=1)
            end = self.training.points[same].improving() if same.any() else incumbent or end
        if incumbent is None or end.improves_on(incumbent, tuned.RETURN_TOLERANCE):
            self.improved_at = self.spent
            self.returns = 0
            self.p_restore = 1.0
            if descent.near_hidden_constraint and (self.relaxed_best or not self.training.binary.any()):
                self.to_poll = end
        elif descent.incumbent is not None and not incumbent.improves_on(end, tuned.RETURN_GAP):
            self.returns += 1
        self.incumbent = self.training.points.improving(end.improving(incumbent))
        self.tried |= {self.task.space.snap(end.x)[0, self.task.integers].tobytes()}
        if self.training.box.whole.all():
            self._note_near_miss(descent, self.incumbent)

    def _note_near_miss(self, descent: TrustRegion, incumbent: Points) -> None:
        """Follow up a descent that rounding has left infeasible, where no real variable can restore it."""
        end, centre, (violation, f) = descent.end, descent.centre, incumbent.key()
        if not descent.holds_integers:
            if not centre.feasible[0] and (violation or centre.f[0] < f - tuned.NEAR_MISS_ADVANTAGE * abs(f)):
                self.near_miss = centre if end.feasible[0] else end
                self.near_miss_tries = tuned.NEAR_MISS_TRIES
        elif end.feasible[0]:
            self.near_miss_tries = 0
        elif self.near_miss_tries:
            self.near_miss = end.improving(self.near_miss)

    @property
    def left(self) -> int:
        return self.task.budget - self.task.spent - self.spent

    @property
    def stagnates(self) -> bool:
        """Tell whether the search should end, instead of starting another descent."""
        limit = self.settings.stagnation
        return self.incumbent is not None and limit is not None and self.spent - self.improved_at >= limit

    @property
    def settled(self) -> bool:
        """Tell whether enough descents in a row have returned to an incumbent that has long stood."""
        patience = self.settings.patience
        if patience is None or self.returns < patience:
            return False
        return self.spent - self.improved_at > max(
            tuned.MIN_STAGNATION * len(self.boxes[0]), 2 * self.improved_at
        )
