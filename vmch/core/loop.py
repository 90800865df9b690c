"""Ask and tell for code that wants to call the function itself, as SciPy's solvers do."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.core.coroutine import Coroutine, in_lockstep, pause
from vmch.core.points import Points
from vmch.core.reduced import on_core_variables
from vmch.core.release import applies_reduction
from vmch.core.search import Search, Task

Evaluate = Callable[[ArrayLike], Points]


class LoopAlgorithm:
    """This is the base of an algorithm with a loop of its own."""

    def run(self, task: Task, evaluate: Evaluate) -> Points | None:
        """Search by calling `evaluate` on points of shape (n, D). When the budget ends, it never returns.

        It may return the evaluated point at which it ended.
        """
        raise NotImplementedError

    @applies_reduction
    def start(self, task: Task) -> Search:
        return on_core_variables(task, lambda core: LoopSearch(self.run, core, replayable=False))


class LoopSearch(Search):
    """It runs `loop(task, evaluate)`, which pauses inside each call of `evaluate`."""

    def __init__(
        self, loop: Callable[[Any, Evaluate], Any], task: Any, *, replayable: bool, phase: str = "search"
    ) -> None:
        self._coroutine = Coroutine(partial(_with_evaluate, loop), task, replayable, _answers)
        self.phase = phase

    @property
    def returned(self) -> Any:
        return self._coroutine.returned

    @property
    def state(self) -> Any:
        """The task, or what the loop last marked."""
        return self._coroutine.state

    def ask(self) -> FloatArray | None:
        asked = self._coroutine.request()
        self._note_end()
        return asked

    def tell(self, points: Points) -> None:
        self._coroutine.reply(points.copy())  # the caller may reuse its arrays
        self._note_end()

    def held(self) -> Points | None:
        return Points.join(self._coroutine.replies) if self._coroutine.replies else None

    def _note_end(self) -> None:
        if isinstance(self._coroutine.returned, Points):
            self.final = self._coroutine.returned


def sharing_calls(loops: Sequence[Callable[[Evaluate], Points]], evaluate: Evaluate) -> list[Points]:
    """Run several loops within one, so that each call of `evaluate` serves them all. Return their ends."""

    def answer(requests: list[FloatArray]) -> list[Points]:
        points, edges = evaluate(np.concatenate(requests)), accumulate(map(len, requests), initial=0)
        return [points[start:stop] for start, stop in pairwise(edges)]

    return in_lockstep([partial(loop, _evaluate) for loop in loops], answer)


def _with_evaluate(loop: Callable[[Task, Evaluate], Any], task: Task) -> Any:
    return loop(task, _evaluate)


def _evaluate(x: ArrayLike) -> Points:
    return pause(np.array(x, float, ndmin=2))


def _answers(asked: FloatArray, points: Points) -> bool:
    return asked.tobytes() == points.x.tobytes()
