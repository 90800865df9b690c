"""Worker processes never outlive their parent. Each has one thread, unless the user set a number."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from typing import Any, TypeVar

from vmch.io.systems import WINDOWS

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_T = TypeVar("_T")
_shared: dict[int, Any] = {}
_in_task = False  # in a worker


def new_pool(workers: int, prepare: Callable[[], None] | None = None) -> Any:
    """Start a process pool whose workers each call `prepare` first.

    The pool is loky's, which unlike the standard library's takes lambdas and needs no `__main__` guard.
    """
    from loky import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
            return super().submit(_run_task, function, arguments, keywords)

    handler = signal.getsignal(signal.SIGINT)
    # A handler of the user's decides for itself what Ctrl-C stops.
    stops = handler is signal.default_int_handler or getattr(handler, "__module__", "").startswith("vmch.")
    environment = {} if _threads_are_set() else _ONE_THREAD
    return Pool(workers, initializer=_start_worker, initargs=(os.getpid(), prepare, stops), env=environment)


def submit(workers: int, function: Callable[..., _T], *arguments: Any) -> "Future[_T]":
    """Submit a call to the pool that the jobs of a sweep share.

    With one worker the call runs in this process, where a debugger can follow it.
    """
    if workers == 1:
        from threadpoolctl import threadpool_limits

        future: Future[_T] = Future()
        try:
            with nullcontext() if _threads_are_set() else threadpool_limits(1):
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
    """Shut the shared pool down, without waiting for its tasks."""
    while _shared:
        _shared.popitem()[1].shutdown(kill_workers=True)


def _threads_are_set() -> bool:
    """Return whether the user has set a number of threads in the environment.

    Any one of the variables counts for all, since MKL_NUM_THREADS=1 would override OMP_NUM_THREADS=8.
    """
    return any(map(os.environ.get, _ONE_THREAD))


def _run_task(function: Callable[..., _T], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> _T:
    global _in_task
    try:
        _in_task = True
        return function(*arguments, **keywords)
    finally:
        _in_task = False


def _start_worker(parent: int, prepare: Callable[[], None] | None, ctrl_c_stops: bool) -> None:
    def interrupt(*_: object) -> None:
        """Abort the task. Ctrl-C also ends its simulator, which must not count as a failed point."""
        global _in_task
        if _in_task and ctrl_c_stops:
            _in_task = False
            raise KeyboardInterrupt

    def exit_with_parent() -> None:
        if WINDOWS:  # an orphan keeps its parent's number there
            import psutil

            with suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        while not WINDOWS and os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # a simulator would inherit SIG_IGN
        signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    if prepare:
        prepare()
