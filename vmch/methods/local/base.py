"""This module holds the base class of the methods that improve one point."""

from dataclasses import replace
from typing import ClassVar

from vmch.core.loop import Evaluate, LoopAlgorithm, LoopSearch
from vmch.core.points import Points
from vmch.core.release import applies_reduction
from vmch.core.search import Search, Task
from vmch.methods.local.derivatives import BlackBox
from vmch.methods.meta.precision import with_precision


class LocalMethod(LoopAlgorithm):
    """A local method starts from the task's `base`, else from `x0`, else from a random point.

    It ignores variable reduction, and so moves the reduced variables too.
    """

    phase: ClassVar[str]

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        """Search from an evaluated point, and return the point at which the search ended."""
        raise NotImplementedError

    def run(self, task: Task, evaluate: Evaluate) -> Points:
        base = task.base or evaluate(task.x0 if len(task.x0) else task.sample(1)).improving()
        return self.improve(BlackBox(task, evaluate), base)

    @applies_reduction
    def start(self, task: Task) -> Search:
        return with_precision(task, self._start) if task.precision is None else self._start(task)

    def _start(self, task: Task) -> Search:
        return LoopSearch(
            self.run, replace(task, reduction=None, known=None), replayable=True, phase=self.phase
        )
