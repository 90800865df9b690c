"""This module is the asynchronous form of the surrogate search. Constants are tuned.

The best descent takes several steps at once, from the same centre and with the newest surrogates. The other
workers each follow a descent of their own.
"""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.coroutine import Coroutine, pause
from vmch.core.loop import LoopSearch
from vmch.core.points import Points
from vmch.core.reduced import core_task, on_core
from vmch.core.search import AsyncSearch, Precision, Proposal, Task
from vmch.methods.meta.asynchronous import OneByOne
from vmch.methods.meta.precision import estimate_precision, needs_estimate
from vmch.methods.surrogate import starts
from vmch.methods.surrogate.region import Region
from vmch.methods.surrogate.run import NEAR_RADIUS, WIDE_RADIUS, ModelRun
from vmch.methods.surrogate.selection import cross_validated
from vmch.methods.surrogate.training import TrainingSet
from vmch.methods.surrogate.trust import MAX_RADIUS, ROUGH_FTOL, TrustRegion
from vmch.methods.surrogate.unit_box import UnitBox

if TYPE_CHECKING:
    from vmch.methods.surrogate.search import Model

RADIUS_FACTORS = (2.0, 0.4, 1.0, 4.0, 0.15)  # an extra step's radius is the descent's times one of these
MIN_SEPARATION = 0.25  # from a pending point, in step lengths: a nearer one would tell nothing new
DISPLACEMENT = 0.3  # such a point is moved by this many step lengths
LEADING_SHARE = 0.75  # of the workers, for a later descent that beats the incumbent
RESULTS_PER_STEP = 3  # results that count as one step when a descent's progress is checked
MIN_SHRINK_FACTOR = 0.8  # the least that one of several rejected steps leaves of the radius


@dataclass(eq=False)
class _ActiveDescent:
    descent: TrustRegion
    box: UnitBox
    max_distance: float  # see `TrainingSet`
    pending: list[FloatArray] = field(default_factory=list)  # the points that are being evaluated
    steps: int = 0
    validated_at: int = 0  # its steps at the last cross-validation


class AsyncModelSearch(AsyncSearch):
    """This search proposes points while up to `width` evaluations are pending."""

    phase = "model"

    def __init__(self, task: Task, width: int, settings: "Model") -> None:
        self._whole, self._width, self._left = task, width, task.budget
        self._task = inner = task if task.reduction is None else core_task(task, learns=True)
        self._run, self._descents = ModelRun(inner, settings), list[_ActiveDescent]()
        self._ready, self._pending = deque[Proposal](), set[bytes]()
        self.precision = task.precision or Precision(noisy=task.noise)
        self._estimation = None
        if needs_estimate(task):
            self._estimation = OneByOne(
                LoopSearch(estimate_precision, task, replayable=False, phase="precision")
            )
        box, self._given = self._run.boxes[0], bool(inner.base or len(inner.x0))
        first = np.empty((0, len(inner.lower))) if inner.base else inner.x0[: 0 if self._estimation else None]
        if len(box) and not (self._run.training and self._run.training.distinct() > len(box)):
            origin = (inner.base.x if inner.base else inner.x0[:1]) if self._given else None
            sample = starts.latin_hypercube(box, len(box) + 1, inner.rng)
            first = np.vstack(
                [first, sample if origin is None else starts.coordinate_steps(box, origin, NEAR_RADIUS)]
            )
        self._ready += (self._proposal(x, None) for x in first[:, None])

    def propose(self) -> Proposal | None:
        self.converged = self._run.settled
        self.finished = self.finished or self.converged or self._left <= 0
        if self.finished:
            return None
        with np.errstate(all="ignore"):
            proposal = self._propose_for_precision() or self._propose_for_search()
        self._left -= proposal is not None
        self.finished = proposal is None and not self._pending
        return proposal

    def learn(self, point: Points) -> None:
        if len(point := point if self._whole.reduction is None else on_core(point, self._whole)):
            self._run.learn(point)

    def held(self) -> Points | None:
        training = self._run.training
        return training.points if training and self._whole.reduction is None else None

    def ends(self) -> list[Points]:
        return [replace(end, x=self._full(end.x)) for end in self._run.ends]

    def _propose_for_precision(self) -> Proposal | None:
        """Return the next point of the noise estimation, which runs beside the search, if any."""
        proposal = self._estimation.propose() if self._estimation else None
        if self._estimation and self._estimation.finished:
            assert isinstance(self._estimation.inner, LoopSearch)
            self.precision, self._estimation = self._estimation.inner.returned, None
        if self._run.task.precision is not self.precision:
            self._run.task = replace(self._run.task, precision=self.precision)
        return proposal

    def _propose_for_search(self) -> Proposal | None:
        run = self._run
        while not run.settled and len(run.boxes[0]):
            run.idle += 1
            if self._ready:
                return self._ready.popleft()
            if active := self._next_descent():
                self._step(active)
            elif run.incumbent:
                self._spawn(lambda _: run.next_start(_evaluate), self._add_descent)
            elif (
                run.training
                and run.training.defined.sum() > len(run.boxes[0]) // 2 + 1
                and not self._descents
            ):
                centre = run.training.best()
                self._add_descent(
                    TrustRegion(centre, NEAR_RADIUS if self._given else WIDE_RADIUS, None, independent=True)
                )
            else:
                return self._proposal(self._random_start(), None)
        return None

    def _random_start(self) -> FloatArray:
        task, box = self._task, self._run.boxes[0]
        answered = self._run.training is not None and self._run.training.defined.any()
        if not len(task.x0) or (not answered and self._whole.budget - self._left > self._width):
            return starts.latin_hypercube(box, 1, task.rng)
        return box.point(
            (box.position(task.x0[0]) + NEAR_RADIUS * task.rng.standard_normal(len(box))).clip(0, 1)
        )

    def _add_descent(self, descent: TrustRegion | None) -> None:
        if descent and (training := self._run.training):
            self._descents.append(_ActiveDescent(descent, training.box, training.max_distance))

    def _next_descent(self) -> _ActiveDescent | None:
        """Return the descent that gets the free worker; None if a new one should start."""
        incumbent = self._run.incumbent
        first = min(self._descents, key=lambda active: active.descent.end.key(), default=None)
        if first and not incumbent:
            return first
        leads = (
            first
            and incumbent
            and first.descent.end.improves_on(incumbent, ROUGH_FTOL)
            and not first.descent.relaxed
        )
        if first and leads and len(first.pending) < LEADING_SHARE * self._width:
            return first
        return next((active for active in self._descents if not active.pending), None)

    def _step(self, active: _ActiveDescent) -> None:
        """Let a copy of the descent take one step, and merge the copy back when its result arrives."""
        training, own, rng = self._training_for(active), copy.copy(active.descent), self._task.rng
        if extra := bool(active.pending):
            own.radius = min(own.radius * rng.choice(RADIUS_FACTORS), MAX_RADIUS)
            own.geometry_direction = None
        before, taken = copy.copy(own), list[tuple[Points, bool]]()

        def evaluate(x: FloatArray) -> Points:
            u, centre = active.box.position(x[0]), active.box.position(own.centre.x[0])
            length = np.linalg.norm(u - centre)
            others = map(active.box.position, active.pending)
            too_close = any(np.linalg.norm(u - other) < MIN_SEPARATION * length for other in others)
            if too_close:
                x = self._displace(active, u, DISPLACEMENT * length)
            active.pending.append(point := x[0])
            taken.append((_evaluate(x), too_close))
            active.pending = [each for each in active.pending if each is not point]
            return taken[0][0]

        def advance(_: None) -> Region | None:
            try:
                region = own.advance(self._run.task, training, evaluate)
            except np.linalg.LinAlgError:  # the outputs overflowed
                own.done, region = True, None
            if extra and not taken:  # no decrease is predicted, so sample a point that tests the surrogates
                centre = active.box.position(own.centre.x[0])
                evaluate(self._displace(active, centre, before.radius / 2))
                taken[0] = taken[0][0], True
            return region

        def merge(region: Region | None) -> None:
            self._merge(active, before, own, region, not extra and not (taken and taken[0][1]), taken)

        self._spawn(advance, merge)

    def _training_for(self, active: _ActiveDescent) -> TrainingSet:
        """Return the shared points as this descent fits to them, which it chooses anew now and then."""
        assert self._run.training is not None
        training = replace(self._run.training.in_box(active.box), max_distance=active.max_distance)
        if active.steps > active.validated_at + len(active.box):
            training = cross_validated(
                training, self._run.boxes, active.descent.centre, active.descent.radius
            )
            active.box, active.max_distance = training.box, training.max_distance
            active.validated_at = active.steps
        return training

    def _displace(self, active: _ActiveDescent, u: FloatArray, distance: Any) -> FloatArray:
        """Return the point at `distance` from `u` in a random direction, reflected at the bounds."""
        direction = self._task.rng.standard_normal(len(u)) * ~(
            active.box.whole & active.descent.holds_integers
        )
        moved = u + distance * direction / (np.linalg.norm(direction) or 1.0)
        return active.box.point(np.where((moved < 0) | (moved > 1), 2 * u - moved, moved).clip(0, 1))

    def _merge(
        self,
        active: _ActiveDescent,
        before: TrustRegion,
        own: TrustRegion,
        region: Region | None,
        regular: bool,
        taken: list[tuple[Points, bool]],
    ) -> None:
        """Update the shared descent from a copy of it, as it was `before` its step and is now (`own`)."""
        if active not in self._descents:
            return
        shared, active.steps = active.descent, active.steps + 1
        current, moved = shared.centre is before.centre, own.centre is not before.centre
        if regular and current and not active.pending:  # as in the sequential search
            active.descent = own
            own.best = own.end.improving(shared.best)
        else:
            shared.best = own.end.improving(shared.best)
            displaced = bool(taken and taken[0][1])
            if moved and (current or (region and _merit(region, own) < _merit(region, own, shared.centre))):
                shared.centre, shared.margin, shared.penalty = own.centre, own.margin, own.penalty
                shared.radius = max(own.radius, shared.radius * (1 if displaced else 0.5))
                shared.consecutive_failures = 0
            elif not moved and not displaced and current and own.radius < shared.radius:
                shared.radius = max(own.radius, shared.radius * MIN_SHRINK_FACTOR)
            shared.failures += own.failures > before.failures
            if active.steps % RESULTS_PER_STEP == 0:
                shared.check_progress(len(active.box))
        if active.descent.done:
            self._descents.remove(active)
            self._run.record_descent(active.descent)

    def _spawn(self, work: Callable[[None], Any], then: Callable[[Any], None]) -> None:
        """Run `work` as a coroutine whose evaluations become proposals, and pass its result to `then`."""
        self._resume(Coroutine(work, None, replayable=False), then, None)

    def _resume(self, coroutine: Coroutine, then: Callable[[Any], None], point: Points | None) -> None:
        with np.errstate(all="ignore"):
            if point:
                coroutine.reply(point)
            if (x := coroutine.request()) is None:
                then(coroutine.returned)
            else:
                self._ready.append(self._proposal(x, partial(self._resume, coroutine, then)))

    def _proposal(self, x: FloatArray, answer: Callable[[Points], None] | None) -> Proposal:
        self._pending.add(key := x.tobytes())

        def answered(point: Points) -> None:
            self._pending.discard(key)
            if self._whole.reduction is not None:
                point = on_core(point, self._whole, only_where_they_hold=False)
            if answer:
                answer(replace(point, x=x))

        return Proposal(self._full(x), self.phase, answered)

    def _full(self, x: FloatArray) -> FloatArray:
        """Return points in all variables, from points in those that variable reduction leaves."""
        if (reduction := self._whole.reduction) is None:
            return x
        full = np.zeros((len(x), len(self._whole.lower)))
        full[:, reduction.core] = x
        return self._whole.on_equalities(full)


def _evaluate(x: FloatArray) -> Points:
    return pause(x)


def _merit(region: Region, descent: TrustRegion, point: Points | None = None) -> float:
    objective, violation = region.measure(point or descent.centre)
    return objective + descent.penalty * violation
