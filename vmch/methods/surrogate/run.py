"""This module restarts trust-region descents, which all share one training set. Constants are tuned."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.coroutine import mark
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.points import Points
from vmch.core.search import MAX_ENDS, Task
from vmch.methods.surrogate import starts
from vmch.methods.surrogate.rbf import FEW_VARIABLES
from vmch.methods.surrogate.selection import cross_validated
from vmch.methods.surrogate.training import TrainingSet
from vmch.methods.surrogate.trust import ROUGH_FTOL, TrustRegion
from vmch.methods.surrogate.unit_box import UnitBox
from vmch.problem import best_first

if TYPE_CHECKING:
    from vmch.methods.surrogate.search import Model

WIDE_RADIUS, NEAR_RADIUS = 0.4, 0.1  # of the box: at a random start, and at one that is known to be good
# The probability of each kind of restart, given that no earlier kind was chosen. The rest are distant points.
P_RELAXED = 0.3  # ignoring binary constraints; the first such restart is certain, and is from the incumbent
P_INTEGER_NEIGHBOUR = 0.6  # a neighbour of the incumbent's integers
P_WIDE_RESTART = 0.4  # the incumbent with a wide radius, if there are hidden or binary constraints
P_REFINE = 0.15  # the incumbent, for its last digits
P_PERTURB = 0.45  # a point near the incumbent
MIN_ADVANTAGE = 0.01  # the relative lead that makes a point worth restoring to its binary constraints
MAX_PROMISING = 12  # of this many such points, one that violates the fewest is tried
RESTORATION_DECAY = 0.6  # each attempt multiplies the probability of another by this
NEAR_MISS_ADVANTAGE, NEAR_MISS_TRIES = 0.05, 10  # its relative lead in f, and its neighbours to evaluate
P_LINEAR_SCALE = 0.4  # the probability that a descent begins without logarithms of the variables
FINEST_FTOL = 1e-11  # the least relative decrease worth a step when refining the incumbent
RETURN_TOLERANCE = 1e-4  # the relative gap in f within which a descent has returned to the incumbent
MIN_STAGNATION = 40  # evaluations for each variable without a new incumbent, before the run may converge
MIN_DESCENT = 2  # evaluations for each variable: with fewer left, they go to the incumbent
MAX_IDLE = 300  # steps in a row that find no new point


class ModelRun:
    """This is all the state between two steps. Its parts are replaced, never changed, so a copy is cheap."""

    def __init__(self, task: Task, settings: "Model") -> None:
        self.task, self.settings = replace(task, known=None, clock=None), settings
        self.boxes = UnitBox(task, logarithms=True), UnitBox(task, logarithms=False)
        known = [each for each in (task.known, task.base) if each]
        self.training = TrainingSet.of(self.boxes[0], Points.join(known), task.f_scale) if known else None
        self.descent: TrustRegion | None = None
        self.incumbent: Points | None = None
        self.tried = frozenset[bytes]()  # the combinations of integers that descents have started or ended at
        self.to_poll: Points | None = None  # the point to poll around before the next descent
        self.ends: tuple[Points, ...] = ()  # of descents from independent starts
        self.relaxed_best: Points | None = None  # the best end of a descent that ignored binary constraints
        self.near_miss: Points | None = None  # an infeasible end, whose neighbours get `near_miss_tries`
        self.p_restore = 1.0  # the probability of trying to restore a promising point
        self.start_success_rate = 1.0  # a moving average of the starts that did not fail
        self.spent = self.returns = self.idle = self.near_miss_tries = 0
        self.began_at = self.validated_at = self.improved_at = 0  # values of `spent`

    def __deepcopy__(self, memo: dict) -> "ModelRun":
        twin = copy.copy(self)
        twin.task, twin.descent = copy.deepcopy(self.task), copy.copy(self.descent)
        return twin

    def follow(self, evaluate: Evaluate) -> Points | None:
        """Run descents until the search has converged, and return the incumbent."""
        if not len(self.boxes[0]):
            return self.task.base or evaluate(self.task.sample(1))
        evaluate = partial(self._evaluate_and_learn, evaluate)
        while not (self.settled or self.crawls):
            mark(self)
            self.idle += 1
            with np.errstate(all="ignore"):
                if self.descent is None:
                    self.descent = (
                        self.next_start(evaluate) if self.incumbent else self._first_descent(evaluate)
                    )
                    self.began_at = self.spent
                    continue
                assert self.training is not None
                if self.spent > self.validated_at + len(self.training.box):
                    self.validated_at, centre, radius = self.spent, self.descent.centre, self.descent.radius
                    self.training = cross_validated(self.training, self.boxes, centre, radius)
                try:
                    self.descent.advance(self.task, self.training, evaluate, self.left)
                except np.linalg.LinAlgError:  # the outputs overflowed
                    self.descent.done = True
            if self.descent.done:
                self.record_descent(self.descent)
                self.descent = None
        mark(self)
        return self.descent.end.improving(self.incumbent) if self.descent else self.incumbent

    def _evaluate_and_learn(self, evaluate: Evaluate, x: FloatArray) -> Points:
        self.learn(points := evaluate(self.task.linear.inward(x) if self.task.linear else x))
        return points

    def learn(self, points: Points) -> None:
        if self.training:
            self.training = self.training.plus(points)
        else:
            self.training = TrainingSet.of(self.boxes[0], points, self.task.f_scale)
        self.spent, self.idle = self.spent + len(points), 0

    def _first_descent(self, evaluate: Callable[[FloatArray], Points]) -> TrustRegion | None:
        """Evaluate the initial design, and return a descent from its best point; None if all failed."""
        task, box = self.task, self.boxes[0]
        if not self.spent and len(task.x0) and not task.base:
            evaluate(task.x0)
        known, near = self.training.distinct() if self.training else 0, self._stays_near_start()
        if self.training and near and known <= len(box):
            evaluate(starts.coordinate_steps(box, self.training.best().x, NEAR_RADIUS))
        elif known < len(box) + 2 or not (self.training and self.training.guides):
            evaluate(starts.latin_hypercube(box, max(len(box) + 2 - known, 2), task.rng))
        assert self.training is not None
        if not self.training.guides:
            return None
        radius, independent = NEAR_RADIUS if near else WIDE_RADIUS, len(task.known or ()) < 10
        return TrustRegion(self.training.best(), radius, None, independent=independent)

    def _stays_near_start(self) -> bool:
        """Tell whether to begin around a given start. An infeasible one competes with a sample of the box."""
        training, given = self.training, self.task.base or len(self.task.x0)
        if not (given and training and training.defined.any()):
            return False
        return len(training.box) > FEW_VARIABLES or bool(training.points.feasible.any())

    def next_start(self, evaluate: Callable[[FloatArray], Points]) -> TrustRegion | None:
        """Draw the kind of the next restart, and return its descent; None if it found no start point."""
        assert self.training is not None and self.incumbent is not None
        task, rng, incumbent = self.task, self.task.rng, self.incumbent
        if self.left < min(MIN_DESCENT * (len(self.training.box) + 1), self.spent / 10) and self.idle < 3:
            return TrustRegion(incumbent, 10 ** rng.uniform(-2.5, -1.5), None, ftol=FINEST_FTOL)
        box = self.boxes[int(rng.random() < P_LINEAR_SCALE)]
        self.training = training = self.training.in_box(box)
        if (
            (promising := self._promising_infeasible())
            and self.relaxed_best
            and (better := self._better_than_relaxed(self.relaxed_best))
        ):
            return TrustRegion(better, WIDE_RADIUS / 2, None, ftol=ROUGH_FTOL, relaxed=True)
        if promising and rng.random() < self.p_restore:
            self.p_restore *= RESTORATION_DECAY
            start = self._restore(promising, evaluate)
            return TrustRegion(start, NEAR_RADIUS, incumbent) if start else None
        if origin := self.to_poll:
            self.to_poll, self.p_restore, best = None, 1.0, self._poll(origin, evaluate)
            return (
                TrustRegion(best, NEAR_RADIUS / 2, None)
                if best.improves_on(incumbent, RETURN_TOLERANCE)
                else None
            )
        if training.binary.any() and rng.random() < (P_RELAXED if self.relaxed_best else 1.0):
            start = self._evaluate_start(self._draw_start()[0], evaluate) if self.relaxed_best else incumbent
            return TrustRegion(start, WIDE_RADIUS, None, ftol=ROUGH_FTOL, relaxed=True) if start else None
        near_miss = self.near_miss if self.near_miss_tries else None
        if box.whole.any() and training.defined.any() and (near_miss or rng.random() < P_INTEGER_NEIGHBOUR):
            self.near_miss_tries = max(self.near_miss_tries - 1, 0)
            x = starts.integer_neighbour(task, training, near_miss or incumbent, self.tried)
            if x is not None:
                start = self._evaluate_start(x, evaluate)
                return TrustRegion(start, NEAR_RADIUS, incumbent, holds_integers=True) if start else None
        if not training.allowed.all() and rng.random() < P_WIDE_RESTART:
            return TrustRegion(incumbent, 10 ** rng.uniform(-1.5, -0.7), None)
        if rng.random() < P_REFINE:
            return TrustRegion(incumbent, 10 ** rng.uniform(-3, -0.5), None, ftol=FINEST_FTOL)
        x, radius = self._draw_start()
        if (start := self._evaluate_start(x, evaluate)) is None:
            return None
        return TrustRegion(start, max(radius, NEAR_RADIUS), incumbent, independent=radius == WIDE_RADIUS)

    def _draw_start(self) -> tuple[FloatArray, float]:
        """Return a start, of shape (1, D), and a radius. Failed starts make a near one more likely."""
        assert self.training is not None and self.incumbent is not None
        rng = self.task.rng
        if rng.random() < 1 - (1 - P_PERTURB) * self.start_success_rate:
            return starts.perturb(self.training.box, self.incumbent, rng)
        return starts.distant_point(self.training, rng), WIDE_RADIUS

    def _evaluate_start(self, x: FloatArray, evaluate: Callable[[FloatArray], Points]) -> Points | None:
        """Evaluate a start point and return it; None if it is already known, or fails."""
        assert self.training is not None
        self.tried |= {x[0, self.task.integers].tobytes()}
        if self.training.has(x):
            return None
        start = evaluate(x)
        defined = bool(self.training.defines(start)[0])
        self.start_success_rate += (defined - self.start_success_rate) / 3
        return start if defined else None

    def _promising_infeasible(self) -> Points | None:
        """Return a point that would clearly beat the incumbent but for its binary constraints, if any."""
        assert self.training is not None and self.incumbent is not None
        infeasible = self.training.points[self.training.defined & ~self.training.allowed]
        if not len(infeasible):
            return None
        relaxed = self.training.relax(infeasible, self.task.tolerance)
        order = best_first(relaxed.f, relaxed.violation)[:MAX_PROMISING]
        order = np.array(
            [k for k in order if relaxed[k : k + 1].improves_on(self.incumbent, MIN_ADVANTAGE)], int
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
        return best if best.improves_on(relaxed_best, MIN_ADVANTAGE) else None

    def _restore(self, promising: Points, evaluate: Callable[[FloatArray], Points]) -> Points | None:
        """Try steps from that point, and return the first that satisfies all binary constraints."""
        assert self.training is not None
        for x in starts.restoration_points(self.training, promising, self.task.rng)[:, None]:
            if not self.training.has(x) and self.training.allows(point := evaluate(x))[0]:
                return point
        return None

    def _poll(self, best: Points, evaluate: Callable[[FloatArray], Points]) -> Points:
        """Poll along each variable in random order, keep every improvement, and return the best point."""
        assert self.training is not None
        for variable in self.task.rng.permutation(len(self.training.box)):
            for x in starts.poll(self.training.box, best, variable, self.task.rng)[:, None]:
                if not self.training.has(x) and (point := evaluate(x)).key() < best.key():
                    best = point
                    break
        return best

    def record_descent(self, descent: TrustRegion) -> None:
        """Update the incumbent, and the count of returns to it, from a finished descent."""
        assert self.training is not None
        incumbent, end = self.incumbent, descent.end
        self.ends += (end,) * (descent.independent and len(self.ends) < MAX_ENDS)
        if descent.relaxed:
            self.relaxed_best, self.p_restore = end.improving(self.relaxed_best), 1.0
            same = (self.training.points.x == end.x).all(axis=1)
            end = self.training.points[same].improving() if same.any() else incumbent or end
        if incumbent is None or end.improves_on(incumbent, RETURN_TOLERANCE):
            self.improved_at, self.returns, self.p_restore = self.spent, 0, 1.0
            self.to_poll = (
                end
                if descent.near_hidden_constraint and (self.relaxed_best or not self.training.binary.any())
                else self.to_poll
            )
        elif descent.incumbent is not None and not incumbent.improves_on(end, 10 * RETURN_TOLERANCE):
            self.returns += 1
        self.incumbent = self.training.points.improving(end.improving(incumbent))
        self.tried |= {self.task.space.snap(end.x)[0, self.task.integers].tobytes()}
        if self.training.box.whole.all():
            self._note_near_miss(descent, self.incumbent)

    def _note_near_miss(self, descent: TrustRegion, incumbent: Points) -> None:
        """Follow up a descent that rounding has left infeasible, where no real variable can restore it."""
        end, centre, (violation, f) = descent.end, descent.centre, incumbent.key()
        if not descent.holds_integers:
            if not centre.feasible[0] and (violation or centre.f[0] < f - NEAR_MISS_ADVANTAGE * abs(f)):
                self.near_miss, self.near_miss_tries = centre if end.feasible[0] else end, NEAR_MISS_TRIES
        elif end.feasible[0]:
            self.near_miss_tries = 0
        elif self.near_miss_tries:
            self.near_miss = end.improving(self.near_miss)

    @property
    def left(self) -> int:
        return self.task.budget - self.task.spent - self.spent

    @property
    def crawls(self) -> bool:
        """Tell whether the present descent is the leading one, and has reached `longest_descent`."""
        if not self.descent or self.spent - self.began_at < (self.settings.longest_descent or np.inf):
            return False
        return self.incumbent is None or self.descent.end.key() < self.incumbent.key()

    @property
    def settled(self) -> bool:
        """Tell whether the search has converged, or finds no new point to evaluate."""
        since, patience = self.spent - self.improved_at, self.settings.patience
        between_descents = self.incumbent is not None and self.descent is None
        if self.idle > MAX_IDLE or (between_descents and since >= (self.settings.stagnation or np.inf)):
            return True
        stagnant = since > max(MIN_STAGNATION * len(self.boxes[0]), 2 * self.improved_at)
        return patience is not None and self.returns >= patience and stagnant


class ModelSearch(LoopSearch):
    """This runs a `ModelRun` behind ask and tell."""

    def __init__(self, task: Task, settings: "Model") -> None:
        super().__init__(ModelRun.follow, ModelRun(task, settings), replayable=True, phase="model")

    @property
    def converged(self) -> bool:  # type: ignore[override]
        return not self.state.crawls

    def held(self) -> Points | None:
        training = self.state.training
        return training.points if training else None

    def ends(self) -> list[Points]:
        return list(self.state.ends)
