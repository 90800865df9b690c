"""Array types, and BLAS's threads."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmch.compiling import kernel as kernel  # users' problems import it from here

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]


class OneThread:
    """Inside it BLAS has one thread: that is faster at these sizes, and makes results independent of
    cores."""

    def __enter__(self) -> None:
        self._threaded = [(library, threads) for library, count in _blas() if (threads := count()) != 1]
        for library, _ in self._threaded:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, threads in self._threaded:
            library.set_num_threads(threads)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return [
        (each, each.get_num_threads)
        for each in ThreadpoolController().select(user_api="blas").lib_controllers
    ]
