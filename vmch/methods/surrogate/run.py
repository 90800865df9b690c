"""The surrogate search: descents and their restarts, with any number of evaluations under way.

The leading descent takes several steps at once, and each other evaluation follows a descent of its own.
At width one, that leaves one descent after another.
"""

import copy
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from vmch.arrays import FloatArray, OneThread
from vmch.core.points import Points
from vmch.core.search import AsyncSearch, Proposal, Task
from vmch.methods.surrogate import starts, tuned
from vmch.methods.surrogate.descent import Descent
from vmch.methods.surrogate.restarts import Limits, Restarts
from vmch.methods.surrogate.trust import Evaluating, TrustRegion

Start = Evaluating[TrustRegion | None]


class ModelSearch(AsyncSearch):
    """One run of `Model`, which proposes points while up to `width` evaluations are pending.

    Given no width, it is serial: an initial design is one proposal. Else each proposal is one point.
    """

    phase = "model"

    def __init__(self, task: Task, settings: Limits, width: int | None = None) -> None:
        self.restarts = Restarts(copy.deepcopy(task), settings)  # with a generator of its own
        self.width = width or 1
        self._serial = width is None
        self.pending: list[FloatArray] = []  # points that await their values, each of shape (D,)
        self._descents: list[Descent] = []
        self._ready = deque[Proposal]()
        self._designing = False  # whether the initial design awaits values

    def propose(self) -> Proposal | None:
        self._prepare()
        return self._ready.popleft() if self._ready else None

    def learn(self, points: Points) -> None:
        with np.errstate(all="ignore"):
            self.restarts.learn(points)

    def resume(self, region: TrustRegion) -> None:
        """Take the region's centre as the incumbent, and go on from it with the leading descent."""
        self.restarts.incumbent = region.centre
        self._descents.append(Descent(region, self.restarts, resumed=True))

    def held(self) -> Points | None:
        training = self.restarts.training
        return training.points if training else None

    def ends(self) -> list[Points]:
        return list(self.restarts.ends)

    def _prepare(self) -> None:
        """Iterate until a proposal is ready, or the search has finished."""
        restarts = self.restarts
        with np.errstate(all="ignore"), OneThread():
            while not (self._ready or self.finished):
                descent = self._next_descent()
                if not len(restarts.boxes[0]):
                    self._evaluate_only_point()
                elif self._should_end(descent):
                    self._finish()
                elif descent:
                    restarts.idle += 1
                    self._step(descent)
                else:
                    restarts.idle += 1
                    self._start()

    def _should_end(self, following: Descent | None) -> bool:
        restarts = self.restarts
        if following is None and restarts.stagnates:
            return True
        return restarts.settled or restarts.idle > tuned.MAX_IDLE or self._crawls()

    def _crawls(self) -> bool:
        return any(each.crawls for each in self._descents)

    def _next_descent(self) -> Descent | None:
        """Return the descent that gets the next evaluation; None if a new one should start."""
        gaining = [each for each in self._descents if each.leads(self.width)]
        leader = min(gaining, key=lambda each: each.trust.end.key(), default=None)
        if leader and (not self.restarts.incumbent or leader.open_steps < tuned.LEADING_SHARE * self.width):
            return leader
        return next((each for each in self._descents if not each.open_steps), None)

    def _step(self, descent: Descent) -> None:
        step = descent.propose(self.pending)
        if step is None:
            self._retire_if_done(descent)
            return

        def observe(point: Points) -> None:
            if descent in self._descents:
                descent.observe(step, point)
                self._retire_if_done(descent)

        self._request(step.x, observe)

    def _retire_if_done(self, descent: Descent) -> None:
        if descent.trust.done:
            self._descents.remove(descent)
            self.restarts.record_descent(descent.trust)

    def _start(self) -> None:
        """Begin to start a descent. While the initial design is under way, do without the rest of it."""
        restarts = self.restarts
        task, training = restarts.task, restarts.training
        if training and self._descents and not restarts.incumbent:  # the first descent has stalled
            restarts.incumbent = training.best()
        if restarts.incumbent:
            self._follow(restarts.next_start(), self._add, None)
        elif not self._designing:
            self._designing = True
            self._follow(restarts.first_start(self.width), self._end_design, None)
        elif training and training.guides and training.defined.sum() > len(training.box) // 2 + 1:
            self._add(restarts.first_descent(near=bool(task.base or len(task.x0))))
        else:
            self._request(self._filler(), lambda _: None)

    def _filler(self) -> FloatArray:
        """Return a further point of the initial design: near the start, unless all points have failed."""
        task, box, training = self.restarts.task, self.restarts.boxes[0], self.restarts.training
        if not len(task.x0) or (training and not training.defined.any()):
            return starts.latin_hypercube(box, 1, task.rng)
        u = box.position(task.x0[0]) + tuned.NEAR_RADIUS * task.rng.standard_normal(len(box))
        return box.point(u.clip(0, 1))

    def _follow(
        self, start: Start, then: Callable[[TrustRegion | None], None], points: Points | None
    ) -> None:
        """Give a start its evaluated points. Request its next ones, or pass its trust region on."""
        try:
            x = next(start) if points is None else start.send(points)
        except StopIteration as stop:
            then(stop.value)
        else:
            self._request(x, partial(self._follow, start, then))

    def _end_design(self, region: TrustRegion | None) -> None:
        self._designing = False
        if not (self._descents or self.restarts.incumbent):  # else the first descent has begun early
            self._add(region)

    def _add(self, region: TrustRegion | None) -> None:
        if region is None:
            return
        # A second descent for the incumbent's last digits would only repeat the first.
        refining = any(each.trust.ftol == tuned.FINEST_FTOL for each in self._descents)
        if not (refining and region.ftol == tuned.FINEST_FTOL):
            self._descents.append(Descent(region, self.restarts))

    def _evaluate_only_point(self) -> None:
        """With every variable fixed, end at the one point that there is."""
        task = self.restarts.task
        self.restarts.incumbent = task.base or self.held()
        if self.restarts.incumbent or self.pending:
            self._finish()
        else:
            self._request(task.sample(1), lambda _: None)

    def _finish(self) -> None:
        self.finished = True
        self.converged = not self._crawls()
        self.final = self.restarts.incumbent
        for descent in self._descents:
            self.final = descent.trust.end.improving(self.final)

    def _request(self, x: FloatArray, answer: Callable[[Points], None]) -> None:
        """Propose the points, and call `answer` once all have their values."""
        linear = self.restarts.task.linear
        x = np.array(linear.inward(x) if linear else x, float)
        parts = [x] if self._serial else list(x[:, None])
        results: dict[int, Points] = {}

        def receive(index: int, points: Points) -> None:
            self.pending = [each for each in self.pending if each is not rows[index]]
            results[index] = points
            if len(results) == len(parts):
                with np.errstate(all="ignore"), OneThread():
                    answer(Points.join([results[k] for k in range(len(parts))]).copy())
            if not self.pending:  # a caller that stops here must see whether the search has finished
                self._prepare()

        rows = [part[0] for part in parts]
        self.pending += rows
        self.restarts.idle = 0
        self._ready += (Proposal(part, self.phase, partial(receive, k)) for k, part in enumerate(parts))
