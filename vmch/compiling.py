"""Kernels are loops over arrays that Numba compiles. It is imported only when a loop needs it."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

# Seconds that a process spends in interpreted loops before it turns to Numba, if that only has to load
# its cache, and if it has to compile.
PATIENCE = 0.25, 2.5

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a module-level function on first use, and cache it on disk.

    It may call kernels of its own kind, from its own module or imported by name.
    """
    return _deferred(function, fastmath=False, plain=False)


def summing_kernel(function: _Function) -> _Function:
    """Make a kernel whose sums may be reordered for SIMD. NaN and infinity keep their meaning."""
    return _deferred(function, fastmath={"reassoc"}, plain=False)


def plain_kernel(function: _Function) -> _Function:
    """Make a kernel that runs as plain Python until compiling pays, so a short run never waits for it.

    Both ways must give the same bits. So it has no `**`, no `sum`, and `math`'s functions, not NumPy's.
    """
    return _deferred(function, fastmath=False, plain=True)


def renamed(function: _Function, name: str) -> _Function:
    """Return a copy of a function under another name, from which to make a second kind of kernel."""
    code = function.__code__.replace(co_name=name, co_qualname=name)
    return cast(_Function, FunctionType(code, function.__globals__))


class _Interpreter:
    """The interpreter runs plain kernels as Python, until they have taken longer than `PATIENCE`."""

    seconds = 0.0
    disabled = False

    @classmethod
    def run(cls, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            returned = function(*args)
        cls.seconds += time.perf_counter() - began
        cls.disabled |= cls.seconds > PATIENCE[0] and (cls.seconds > PATIENCE[1] or _was_compiled())
        return returned


def _deferred(function: _Function, fastmath: bool | set[str], plain: bool) -> _Function:
    """Wrap a function so that its first call compiles its module's kernels, unless it is interpreted."""
    namespace, name = function.__globals__, function.__name__

    interpreted = cache(lambda: _interpreted_namespace(namespace)[name])

    @wraps(function)
    def first_call(*args: Any) -> Any:
        if namespace[name] is first_call:
            if plain and not _Interpreter.disabled:
                return _Interpreter.run(interpreted(), args)
            from numba.core.compiler_lock import global_compiler_lock

            with global_compiler_lock:  # so that `compilation_timed` counts this too
                _compile_module(namespace, plain)
        return namespace[name](*args)

    first_call.__dict__.update(fastmath=fastmath, plain=plain)
    return cast(_Function, first_call)


def _is_uncompiled(value: object) -> bool:
    return getattr(value, "__globals__", None) is globals() and hasattr(value, "fastmath")


def _kernels(namespace: dict[str, Any]) -> dict[str, FunctionType]:
    """Return the Python function behind each kernel in a namespace."""
    return {
        key: each.__wrapped__
        for key, each in namespace.items()
        if hasattr(each, "py_func") or _is_uncompiled(each)
    }


def _interpreted_namespace(namespace: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a namespace in which kernels are Python functions, and call each other as such."""
    bare = dict(namespace)
    for key, function in _kernels(namespace).items():
        home, name = function.__globals__, function.__name__
        bare[key] = (
            FunctionType(function.__code__, bare) if home is namespace else _interpreted_namespace(home)[name]
        )
    return bare


def _compile_module(namespace: dict[str, Any], plain: bool) -> None:
    from numba import njit

    kernels = _kernels(namespace)
    imported = {each.__code__.co_filename for each in kernels.values() if each.__globals__ is not namespace}
    for name, function in kernels.items():
        if not (_is_uncompiled(value := namespace[name]) and value.plain == plain):
            continue
        if (home := function.__globals__) is not namespace:
            _compile_module(home, plain)
            namespace[name] = home[function.__name__]
            continue
        namespace[name] = njit(error_model="numpy", fastmath=value.fastmath)(function)
        with suppress(RuntimeError, OSError):  # nowhere to write a cache
            namespace[name]._cache = _tolerant_cache()(function, imported)


@cache
def _was_compiled() -> bool:
    """Return whether Numba has cached the kernels, in any of its places. A wrong guess only costs time."""
    from platformdirs import user_cache_path

    index = "problem._assess*.py{}{}.nbi".format(*sys.version_info)  # which every run calls
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(folder).glob(f"*/{index}"))
    beside = Path(__file__).parent / "__pycache__"
    return any(beside.glob(index) if os.access(beside, os.W_OK) else user_cache_path("numba").rglob(index))


@cache
def say_why_it_waits() -> None:
    """Tell the user, once, that the delay comes from compiling."""
    from multiprocessing import parent_process

    if parent_process() is None and sys.stderr:  # not every worker too
        print("vmch is compiling its loops. That takes some seconds, once after installing.", file=sys.stderr)


@cache
def _tolerant_cache() -> Any:
    """Return a subclass of Numba's cache that survives damaged or unwritable files.

    Numba's own, which `cache=True` sets, raises for those.
    """
    from numba.core.caching import FunctionCache

    class TolerantCache(FunctionCache):
        def __init__(self, function: FunctionType, imported: set[str]) -> None:
            super().__init__(function)
            self._imported = tuple(os.stat(file).st_mtime for file in sorted(imported))

        def _index_key(self, *arguments: Any) -> Any:
            return super()._index_key(*arguments), self._imported  # Numba watches a kernel's own file alone

        def load_overload(self, *arguments: Any) -> Any:
            loaded = None
            try:
                loaded = super().load_overload(*arguments)
            except Exception:
                with suppress(OSError):
                    self.flush()  # an empty index, which the next save can read
            if loaded is None:
                say_why_it_waits()
            return loaded

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return TolerantCache


@contextmanager
def compilation_timed(report: Callable[[float], None]) -> Iterator[None]:
    """Report the seconds that Numba spends in the block compiling or loading, a user's kernels too.

    From here on no loop is interpreted, so that the rest of the time is comparable.
    """
    from numba.core.event import install_timer

    _Interpreter.disabled = True
    with install_timer("numba:compiler_lock", report):
        yield
