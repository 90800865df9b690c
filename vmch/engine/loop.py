"""Ask and tell for code that wants to call the function itself, as SciPy's solvers do."""

import contextvars
import copy
import threading
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.engine.reduced import on_core_variables
from vmch.engine.search import Points, Search, Task

Evaluate = Callable[[ArrayLike], Points]


class LoopAlgorithm:
    """Base for an algorithm with a loop of its own. Such a run cannot be pickled."""

    def run(self, task: Task, evaluate: Evaluate) -> None:
        """Search by calling `evaluate` on points of shape (n, D). When the budget ends, it never returns."""
        raise NotImplementedError

    def start(self, task: Task) -> Search:
        return on_core_variables(task, lambda core: LoopSearch(partial(self.run, core), replayable=False))


class LoopSearch:
    """Runs `loop(evaluate)` as a coroutine that pauses inside each call of `evaluate`.

    A paused call stack cannot be pickled. A replayable search keeps the loop as it was at the start and
    the values told since, and rebuilds the stack from those without evaluating anything again.
    """

    def __init__(self, loop: Callable[[Evaluate], Any], *, replayable: bool) -> None:
        self._loop, self._replayable = loop, replayable
        self._journal: list[Points] = []
        self._coroutine: greenlet | None = None
        self._thread = 0
        self._asked: FloatArray | None = None
        self.returned: Any = None

    def ask(self) -> FloatArray | None:
        self._ensure_running()
        return self._asked

    def tell(self, points: Points) -> None:
        self._ensure_running()
        points = points.copy()  # the caller may reuse its arrays
        if self._replayable:
            self._journal.append(points)
        self._deliver(points)

    def trace(self) -> dict[str, float]:
        return {}

    def _ensure_running(self) -> None:
        # A coroutine belongs to its thread, so a change of thread is handled like a load from disk.
        if self._coroutine is not None and (self._thread == threading.get_ident() or not self._replayable):
            return
        loop = copy.deepcopy(self._loop) if self._replayable else self._loop
        self._coroutine, self._thread = greenlet(partial(loop, _pause)), threading.get_ident()
        self._coroutine.gr_context = contextvars.copy_context()
        weakref.finalize(self, _unwind, self._coroutine, self._thread).atexit = False
        self._switch()
        for points in self._journal:
            self._deliver(points)

    def _deliver(self, points: Points) -> None:
        if self._asked is not None and self._asked.tobytes() == points.x.tobytes():
            self._switch(points)
        else:  # other library versions took another path on replay: give up this loop, not the run
            self._asked = None

    def _switch(self, *told: Points) -> None:
        assert self._coroutine is not None
        self._coroutine.parent = getcurrent()
        # One BLAS thread: it is faster at these sizes, and keeps results independent of the core count.
        threaded = [(library, threads) for library in _blas() if (threads := library.num_threads) != 1]
        try:
            for library, _ in threaded:
                library.set_num_threads(1)
            received = self._coroutine.switch(*told)
        finally:
            for library, threads in threaded:
                library.set_num_threads(threads)
        self._asked = None if self._coroutine.dead else received
        if self._coroutine.dead:
            self.returned = received

    def __getstate__(self) -> dict[str, Any]:
        if not self._replayable:
            raise TypeError("a run of a LoopAlgorithm cannot be pickled; 'paper' and 'plus' can")
        return {**self.__dict__, "_coroutine": None}


def _pause(x: ArrayLike) -> Points:
    parent = getcurrent().parent
    assert parent is not None
    return parent.switch(np.array(x, float, ndmin=2))


def _unwind(coroutine: greenlet, thread: int) -> None:
    """The garbage collector cannot free a paused coroutine, so end it with its search."""
    if coroutine and thread == threading.get_ident() and coroutine is not getcurrent():
        coroutine.parent = getcurrent()
        coroutine.throw()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
