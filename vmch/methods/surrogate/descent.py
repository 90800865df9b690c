"""One descent, which proposes steps given the points that are pending, and observes their results.

Each step is taken by a copy of the trust region. A step that was alone replaces the region with its copy.
Steps that overlap are merged into it, in whatever order their results come.
"""

import copy
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy.spatial.distance import cdist

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.fitting.selection import cross_validated
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.restarts import Restarts
from vmch.methods.surrogate.trust import Evaluating, TrustRegion


@dataclass
class Step:
    """A point that a descent has proposed, with the iteration that awaits its values."""

    x: FloatArray  # of shape (1, D)
    iteration: Evaluating[None]
    before: TrustRegion
    after: TrustRegion  # the copy that the iteration changes
    training: TrainingSet
    extra: bool  # whether other steps of the descent were open
    displaced: bool  # whether it is another point than the iteration chose


class Descent:
    """A trust region, with its own choice of how the surrogates are fitted to the shared points.

    A `resumed` descent starts from points that others chose. Its margins are unknown, and it leads at once.
    """

    def __init__(self, trust: TrustRegion, restarts: Restarts, resumed: bool = False) -> None:
        assert restarts.training is not None
        self.trust = trust
        self.open_steps = 0
        self._restarts = restarts
        self._box = restarts.training.box
        self._max_distance = restarts.training.max_distance
        self._results = 0
        self._extra_steps = cycle(tuned.EXTRA_STEPS)
        self._mark = trust.centre  # as it was at the last clear gain
        self._gained_at = 0  # its results until then
        self._unvalidated = restarts.spent - restarts.validated_at  # results since a cross-validation
        self._resumed = resumed
        if resumed:
            self._unvalidated = len(restarts.training.u)

    @property
    def crawls(self) -> bool:
        """Tell whether it leads, and has reached `longest_descent`."""
        longest, incumbent = self._restarts.settings.longest_descent, self._restarts.incumbent
        if longest is None or self._results < longest:
            return False
        return incumbent is None or self.trust.end.key() < incumbent.key()

    def leads(self, width: int) -> bool:
        """Tell whether it deserves several steps at once: it beats the incumbent, and has not stalled."""
        has_stalled = self._results - self._gained_at > tuned.STALL_BATCHES * max(width, len(self._box))
        if self.trust.relaxed or has_stalled:
            return False
        incumbent = self._restarts.incumbent
        if incumbent is None or (self._resumed and self.trust.end.key() <= incumbent.key()):
            return True
        return self.trust.end.improves_on(incumbent, tuned.ROUGH_FTOL)

    def _note_gain(self) -> None:
        centre, mark = self.trust.centre, self._mark
        f_falls = centre.f[0] < mark.f[0] - tuned.CLEAR_GAIN * abs(mark.f[0])
        if f_falls or centre.violation[0] < tuned.VIOLATION_FACTOR * mark.violation[0]:
            self._mark = centre
            self._gained_at = self._results

    def propose(self, pending: list[FloatArray]) -> Step | None:
        """Return a step that keeps away from the pending points; None if the iteration needs no point."""
        task, training = self._restarts.task, self._training()
        extra = self.open_steps > 0 or (self._resumed and not self._results)
        before = copy.copy(self.trust)
        inset = 0.0
        if extra:
            factor, inset = next(self._extra_steps)
            if not before.end.feasible[0]:  # then any step towards the constraints is hard enough
                inset = 0.0
            before.radius = min(before.radius * factor, tuned.MAX_RADIUS)
            before.geometry_direction = None
        after = copy.copy(before)
        iteration = after.advance(task, training, self._restarts.left - len(pending), inset)
        x = _resume(iteration, after, None)
        if x is None and not extra:
            self.trust = after
            return None
        displaced = False
        if x is None:  # no decrease is predicted, so sample a point that tests the surrogates
            x = self._displaced(after, after.centre.x, before.radius / 2, pending)
            displaced = True
        elif pending:
            u = self._box.position(x)
            length = float(np.linalg.norm(u - self._box.position(after.centre.x)))
            if cdist(u, self._box.position(np.array(pending))).min() < tuned.PENDING_SEPARATION * length:
                x = self._displaced(after, x, tuned.DISPLACEMENT * length, pending)
                displaced = True
        self.open_steps += 1
        return Step(x, iteration, before, after, training, extra, displaced)

    def observe(self, step: Step, point: Points) -> None:
        """Take the evaluated point of a step."""
        self.open_steps -= 1
        self._results += 1
        self._unvalidated += 1
        if step.after.relaxed:
            point = step.training.relax(point, self._restarts.task.tolerance)
        _resume(step.iteration, step.after, point)
        shared, after = self.trust, step.after
        current = shared.centre is step.before.centre
        if step.extra or step.displaced or self.open_steps or not current:
            self._merge(step, current)
        else:
            if shared.best and shared.best is not step.before.best:  # another step came and went meanwhile
                after.best = shared.best.improving(after.best)
            self.trust = after
        self._note_gain()

    def _merge(self, step: Step, current: bool) -> None:
        """Update the trust region from one of several steps. It is `current` if the centre has stayed."""
        shared, after = self.trust, step.after
        shared.best = after.end.improving(shared.best)
        shared.region = after.region
        moved = after.centre is not step.before.centre
        if moved and (current or after.merit(after.centre) < after.merit(shared.centre)):
            shared.centre = after.centre
            shared.margin = after.margin
            shared.penalty = after.penalty
            shared.radius = max(
                after.radius, shared.radius if step.displaced else tuned.GAMMA_DEC * shared.radius
            )
            shared.consecutive_failures = 0
        elif current and not step.displaced and after.radius < shared.radius:
            shared.radius = max(after.radius, shared.radius * tuned.OVERLAP_SHRINK)
        if after.failures > step.before.failures:
            shared.failures += 1
        if self._results % tuned.RESULTS_PER_STEP == 0:
            shared.check_progress(len(self._box))

    def _training(self) -> TrainingSet:
        """Return the shared points as this descent fits to them, which it chooses anew now and then."""
        restarts = self._restarts
        assert restarts.training is not None
        training = restarts.training.in_box(self._box)
        if training.max_distance != self._max_distance:
            training = replace(training, max_distance=self._max_distance)
        if self._unvalidated > len(self._box):
            training = cross_validated(training, restarts.boxes, self.trust.centre, self.trust.radius)
            self._box = training.box
            self._max_distance = training.max_distance
            self._unvalidated = 0
            restarts.validated_at = restarts.spent
        restarts.training = training
        return training

    def _displaced(
        self, trust: TrustRegion, x: FloatArray, distance: float, pending: list[FloatArray]
    ) -> FloatArray:
        """Return a point at `distance` from `x`: the best predicted, of those far from all other points."""
        box, region = self._box, trust.region
        if box.whole.all():  # a shorter move would be rounded away
            distance = max(distance, float(box.strides(box.position(x[0])).max()))
        directions = self._restarts.task.rng.uniform(-1, 1, (tuned.DISPLACEMENTS, len(box)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if region:
            directions[:, box.whole & ~region.free] = 0.0
        candidates = box.point((box.position(x) + distance * directions).clip(0, 1))
        if region is None:  # no variable may move, so nothing was fitted
            return candidates[:1]
        u = box.position(candidates)
        gaps = cdist(u, np.vstack([region.training.u, *map(box.position, pending)])).min(axis=1)
        far = gaps >= np.median(gaps)
        merits = [f + trust.penalty * violation for f, violation in map(region.predict, u[far] - region.u)]
        return candidates[far][[np.argmin(merits)]]


def _resume(iteration: Evaluating[None], trust: TrustRegion, point: Points | None) -> FloatArray | None:
    """Run an iteration of the trust region until it needs a point, or to its end."""
    try:
        return next(iteration) if point is None else iteration.send(point)
    except StopIteration:
        return None
    except np.linalg.LinAlgError:  # the outputs overflowed
        trust.done = True
        return None
