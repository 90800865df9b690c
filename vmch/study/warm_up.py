"""What a process does only once, importing and compiling, is kept out of a trial's time."""

import builtins
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from vmch.api.solve import solve
from vmch.compiling import compilation_timed
from vmch.problem import Problem


@cache
def warm_up() -> None:
    """Set up Numba and the engine by a first tiny run."""
    with compilation_timed(lambda _: None):
        solve(Problem(lambda x: (x[:, 0], None, None), [0], [1]), max_evals=1)


@contextmanager
def loading_timed(report: Callable[[float], None]) -> Iterator[None]:
    """Report the seconds that the block spends on imports and compilation, those of a user's classes too."""
    from numba.core.compiler_lock import global_compiler_lock

    usual, importing = builtins.__import__, threading.Lock()

    def timed(*arguments: Any, **keywords: Any) -> Any:
        # An import within another, or within a compilation, is timed with that.
        if global_compiler_lock.is_locked() or not importing.acquire(blocking=False):
            return usual(*arguments, **keywords)
        start = time.perf_counter()
        try:
            return usual(*arguments, **keywords)
        finally:
            report(time.perf_counter() - start)
            importing.release()

    builtins.__import__ = timed
    try:
        with compilation_timed(report):
            yield
    finally:
        builtins.__import__ = usual
