"""The first Ctrl-C stops a study, and further ones leave the cleaning up alone."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

GRACE_SECONDS = 10  # after which Ctrl-C also ends a clean-up, which may be waiting for a lost server


class _FirstOnly:
    """A SIGINT handler that raises KeyboardInterrupt, unless one is already being handled."""

    def __init__(self) -> None:
        self._raised_at = time.monotonic()

    def __call__(self, *_: object) -> None:
        error = sys.exception()
        while error and not isinstance(error, KeyboardInterrupt):
            error = error.__context__
        if error is None or time.monotonic() > self._raised_at + GRACE_SECONDS:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt


def first_only() -> AbstractContextManager[None]:
    """Ignore Ctrl-C inside the block while an earlier one is being handled."""
    return _handled_by(_FirstOnly(), signal.getsignal(signal.SIGINT) is signal.default_int_handler)


def left_to_solver() -> AbstractContextManager[None]:
    """Restore Python's handler, the only one that `solve` replaces in order to save its checkpoint."""
    return _handled_by(signal.default_int_handler, isinstance(signal.getsignal(signal.SIGINT), _FirstOnly))


@contextmanager
def deferred() -> Iterator[None]:
    """Let Ctrl-C take effect after the block. Inside the pool's code it would leave locks held."""
    received: list[int] = []
    try:
        with _handled_by(lambda n, _: received.append(n), callable(signal.getsignal(signal.SIGINT))):
            yield
    finally:
        if received:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _handled_by(handler: Any, wanted: bool) -> Iterator[None]:
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
