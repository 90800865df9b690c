"""Where calls run. Each kind takes the parts of a batch, and yields their results as they finish."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any

from vmch.arrays import FloatArray
from vmch.errors import require_count
from vmch.evaluate.function import Attempt, Failure, StagedFunction, attempt
from vmch.evaluate.pool import new_pool

Workers = int | Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Finished = tuple[int, Attempt]  # with the position of its part
_AN_HOUR = 3600.0  # of one wait; infinity would overflow
_UNKNOWN_WIDTH = 16  # parts of a batch, for workers whose number is not known


class WorkerDied(RuntimeError):
    """The process that was evaluating a point ended without an answer."""


class Here:
    """In this process, or wherever a function like `map` puts them."""

    def __init__(self, function: StagedFunction, mapper: Any = map) -> None:
        self.width = 1 if mapper is map else _UNKNOWN_WIDTH
        self._attempt, self._map = partial(attempt, function), mapper

    def run(self, parts: Sequence[FloatArray], deadline: float) -> Iterator[Finished]:
        return enumerate(self._map(self._attempt, parts))

    def finished(self) -> list[Finished]:
        """Those that `run` has not yielded yet, once it was left."""
        return []

    def close(self) -> None:
        pass


class Processes(Here):
    """Each worker is a pool of its own, so that one's death takes no other's work with it."""

    def __init__(self, function: StagedFunction, width: int) -> None:
        self.width, self._function = width, function
        self._answered = False
        self._idle: list[Any] = []
        self._busy: dict[Future[Attempt], tuple[Any, int, float]] = {}  # its pool, its part and its start

    def run(self, parts: Sequence[FloatArray], deadline: float) -> Iterator[Finished]:
        """Leaves at the deadline with calls still under way, but not before any has ever finished."""
        waiting = list(enumerate(parts))[::-1]
        while waiting or self._busy:
            while waiting and len(self._busy) < self.width:
                self._submit(*waiting.pop())
            patience = min(max(deadline - time.monotonic(), 0), _AN_HOUR) if self._answered else _AN_HOUR
            if done := wait(self._busy, patience, FIRST_COMPLETED).done:
                yield self._collect(min(done, key=lambda future: self._busy[future][1]))
            elif not patience:
                return

    def finished(self) -> list[Finished]:
        return [self._collect(future) for future in list(self._busy) if future.done()]

    def close(self) -> None:
        for pool in [*self._idle, *(pool for pool, _, _ in self._busy.values())]:
            pool.shutdown(kill_workers=True)

    def _submit(self, position: int, part: FloatArray) -> None:
        from loky import BrokenProcessPool

        while True:
            pool = self._idle.pop() if self._idle else new_pool(1, partial(_install, self._function))
            try:
                self._busy[pool.submit(_attempt_installed, part)] = pool, position, time.perf_counter()
                return
            except BrokenProcessPool:  # it was killed while idle
                pool.shutdown(kill_workers=True)

    def _collect(self, future: "Future[Attempt]") -> Finished:
        from loky.process_executor import TerminatedWorkerError

        pool, position, start = self._busy.pop(future)
        self._answered = True
        if isinstance(error := future.exception(), TerminatedWorkerError | SystemExit):
            pool.shutdown(kill_workers=True)
            how = f"exit({error.code})" if isinstance(error, SystemExit) else str(error).partition("{")[2]
            cause = WorkerDied(f"the worker process died ({how.partition('}')[0] or 'for no known cause'})")
            return position, (Failure(cause), time.perf_counter() - start)
        self._idle.append(pool)
        return position, future.result()


def workers_for(function: StagedFunction, workers: Workers) -> Here:
    if callable(workers):
        return Here(function, workers)
    if workers == -1:
        from loky import cpu_count

        return Processes(function, cpu_count())
    width = require_count("workers", workers)
    return Here(function) if width == 1 else Processes(function, width)


_installed: list[StagedFunction] = []  # in a worker, so that the function is sent once


def _install(function: StagedFunction) -> None:
    _installed[:] = [function]


def _attempt_installed(x: FloatArray) -> Attempt:
    return attempt(_installed[0], x)
