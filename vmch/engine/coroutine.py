"""Plain code that pauses for an answer, and can be pickled while it waits."""

import contextvars
import copy
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from greenlet import getcurrent, greenlet

from vmch.arrays import OneThread


def pause(request: Any) -> Any:
    """Inside a coroutine: hand out the request, and return the reply."""
    parent = getcurrent().parent
    assert parent is not None
    return parent.switch(request)


def mark(state: Any) -> None:
    """Inside a coroutine: called with this state, its function would go on as it does from here."""
    pause(_Mark(state))


@dataclass
class _Mark:
    state: Any


def _any_reply_fits(request: Any, reply: Any) -> bool:
    return True


class Coroutine:
    """Runs `function(state)`.

    A paused call stack cannot be pickled. A replayable coroutine keeps the state as it was at the start
    or the last mark, and the replies since, and rebuilds the stack from those.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        state: Any,
        replayable: bool,
        fits: Callable[[Any, Any], bool] = _any_reply_fits,
    ) -> None:
        self._function, self.state, self._replayable, self._fits = function, state, replayable, fits
        self.replies: list[Any] = []
        self.returned: Any = None
        self._greenlet: greenlet | None = None
        self._thread = 0
        self._request: Any = None

    def request(self) -> Any:
        """None once the function has returned."""
        self._ensure_running()
        return self._request

    def reply(self, reply: Any) -> None:
        self._ensure_running()
        if self._replayable:
            self.replies.append(reply)
        self._deliver(reply)

    def _ensure_running(self) -> None:
        # A greenlet belongs to its thread, so a change of thread is handled like a load from disk.
        if self._greenlet is not None and (self._thread == threading.get_ident() or not self._replayable):
            return
        state, replies = copy.deepcopy(self.state) if self._replayable else self.state, self.replies
        self._greenlet, self._thread = greenlet(partial(self._function, state)), threading.get_ident()
        self._greenlet.gr_context = contextvars.copy_context()
        weakref.finalize(self, _unwind, self._greenlet, self._thread).atexit = False
        self._switch()
        for reply in replies:
            self._deliver(reply)
        self.replies = replies

    def _deliver(self, reply: Any) -> None:
        if self._request is not None and self._fits(self._request, reply):
            self._switch(reply)
        else:  # other library versions took another path on replay: give up this function, not the run
            self._request = None

    def _switch(self, *reply: Any) -> None:
        assert self._greenlet is not None
        self._greenlet.parent = getcurrent()
        with OneThread():
            received = self._greenlet.switch(*reply)
            while isinstance(received, _Mark):
                self.state, self.replies = copy.deepcopy(received.state), []
                received = self._greenlet.switch()
        self._request = None if self._greenlet.dead else received
        if self._greenlet.dead:
            self.returned = received

    def __getstate__(self) -> dict[str, Any]:
        if not self._replayable:
            raise TypeError("a run of a LoopAlgorithm cannot be pickled; 'paper' and 'plus' can")
        return {**self.__dict__, "_greenlet": None}


def _unwind(paused: greenlet, thread: int) -> None:
    """The garbage collector cannot free a paused greenlet, so end it with its coroutine."""
    if paused and thread == threading.get_ident() and paused is not getcurrent():
        paused.parent = getcurrent()
        paused.throw()
