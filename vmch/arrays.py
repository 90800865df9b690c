"""Array types, and the decorator for compiled loops over arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a module-level function with Numba on first use, cached on disk.

    Importing Numba takes longer than the rest of the start-up, so it waits for the first call. That
    call replaces every kernel of the module, which lets kernels of one module call each other.
    """
    return _deferred(function, fastmath=False)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they use SIMD. NaN and infinity keep their meaning."""
    return _deferred(function, fastmath={"reassoc"})


def _deferred(function: _Function, fastmath: bool | set[str]) -> _Function:
    namespace, name = function.__globals__, function.__name__

    @wraps(function)
    def first_call(*args: Any) -> Any:
        if namespace[name] is first_call:
            _compile_module(namespace)
        return namespace[name](*args)

    first_call.__dict__["fastmath"] = fastmath
    return cast(_Function, first_call)


def _compile_module(namespace: dict[str, Any]) -> None:
    from numba import njit

    for name, value in list(namespace.items()):
        if getattr(value, "__globals__", None) is globals() and hasattr(value, "fastmath"):
            options = {"error_model": "numpy", "fastmath": value.fastmath}
            namespace[name] = njit(**options)(value.__wrapped__)
            with suppress(RuntimeError, OSError):  # nowhere to write a cache
                namespace[name]._cache = _forgiving_cache()(value.__wrapped__)


@cache
def _forgiving_cache() -> Any:
    """Numba's own, which `cache=True` sets, raises if its files are damaged or cannot be written."""
    from numba.core.caching import FunctionCache

    class Forgiving(FunctionCache):
        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:
                with suppress(OSError):
                    self.flush()  # an empty index, which the next save can read
                return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return Forgiving


class OneThread:
    """Inside it BLAS has one thread: that is faster at these sizes, and makes results independent of
    cores."""

    def __enter__(self) -> None:
        self._threaded = [(library, threads) for library in _blas() if (threads := library.num_threads) != 1]
        for library, _ in self._threaded:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, threads in self._threaded:
            library.set_num_threads(threads)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def compilation_timed(report: Callable[[float], None]) -> Iterator[None]:
    """Reports the seconds in which Numba compiled or loaded its cache, for a user's kernels too."""
    from numba.core.event import install_timer

    with install_timer("numba:compiler_lock", report):
        yield
