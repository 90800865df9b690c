"""Worker processes with one BLAS thread each. They leave Ctrl-C to their parent, and never outlive it."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from vmch.systems import WINDOWS

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_T = TypeVar("_T")
_shared: dict[int, Any] = {}


def new_pool(workers: int, prepare: Callable[[], None] | None = None) -> Any:
    """loky's, which unlike the standard library's takes lambdas and needs no `__main__` guard."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(), prepare), env=_ONE_THREAD
    )


def submit(workers: int, function: Callable[..., _T], *arguments: Any) -> "Future[_T]":
    """To a pool that the jobs of a sweep share. One worker is this process, which a debugger can follow."""
    if workers == 1:
        from threadpoolctl import threadpool_limits

        future: Future[_T] = Future()
        try:
            with threadpool_limits(1):
                future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future
    from loky import BrokenProcessPool

    if workers in _shared:
        try:
            return _shared[workers].submit(function, *arguments)
        except BrokenProcessPool:  # a worker crashed or was killed
            pass
    kill_pool()
    _shared[workers] = new_pool(workers)
    return _shared[workers].submit(function, *arguments)


def kill_pool() -> None:
    while _shared:
        _shared.popitem()[1].shutdown(kill_workers=True)


def _start_worker(parent: int, prepare: Callable[[], None] | None) -> None:
    def exit_with_parent() -> None:
        if WINDOWS:  # an orphan keeps its parent's number there
            import psutil

            with suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        while not WINDOWS and os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    if prepare:
        prepare()
