"""The surrogate search's part in a run with `in_flight`, where no stage may wait for another."""

from dataclasses import replace
from functools import partial

from vmch.core.loop import LoopSearch
from vmch.core.points import Points
from vmch.core.reduced import core_task, on_all_variables, on_core
from vmch.core.search import AsyncSearch, Precision, Proposal, Task
from vmch.methods.meta.asynchronous import OneByOne
from vmch.methods.meta.precision import estimate_precision, needs_estimate
from vmch.methods.surrogate.restarts import Limits
from vmch.methods.surrogate.run import ModelSearch


class InFlight(AsyncSearch):
    """A `ModelSearch` of the core variables, beside which the outputs' precision is estimated."""

    phase = ModelSearch.phase

    def __init__(self, task: Task, settings: Limits, width: int) -> None:
        self.precision = task.precision or Precision(noisy=task.noise)
        self._task = task
        self._left = task.budget
        core = replace(core_task(task, learns=True), precision=self.precision)
        self._search = ModelSearch(core, settings, width)
        self._estimate = LoopSearch(estimate_precision, task, replayable=True, phase="precision")
        self._estimation = OneByOne(self._estimate) if needs_estimate(task) else None

    def propose(self) -> Proposal | None:
        proposal = (self._for_precision() or self._for_search()) if self._left > 0 else None
        self.converged = self._search.finished
        self.finished = proposal is None
        self._left -= 1
        return proposal

    def learn(self, points: Points) -> None:
        if core := on_core(points, self._task):
            self._search.learn(core)

    def held(self) -> Points | None:
        return self._search.held() if self._task.reduction is None else None

    def ends(self) -> list[Points]:
        return [replace(end, x=on_all_variables(end.x, self._task)) for end in self._search.ends()]

    def _for_precision(self) -> Proposal | None:
        if self._estimation is None:
            return None
        proposal = self._estimation.propose()
        if self._estimation.finished:
            self._estimation = None
            self.precision = self._estimate.returned
            restarts = self._search.restarts
            restarts.task = replace(restarts.task, precision=self.precision)
        return proposal

    def _for_search(self) -> Proposal | None:
        core = self._search.propose()
        if core is None:
            return None
        full = on_all_variables(core.coordinates, self._task)
        return Proposal(full, self.phase, partial(self._answer, core))

    def _answer(self, core: Proposal, point: Points) -> None:
        assert core.answer is not None
        point = on_core(point, self._task, only_where_they_hold=False)
        core.answer(replace(point, x=core.coordinates))
