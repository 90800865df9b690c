"""Ctrl-C and SIGTERM break into an evaluation at once, and into anything else only when it is done."""

import signal
import threading
from typing import Any


class Signals:
    """SIGTERM is caught only if there is something to save, and then sent on. A handler of the user's
    stays."""

    def __init__(self, catch_termination: bool) -> None:
        self.received: int | None = None
        self.evaluating = False
        usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
        usual |= {signal.SIGTERM: signal.SIG_DFL} if catch_termination else {}
        main = threading.current_thread() is threading.main_thread()
        self._ours = {
            number: was for number, was in usual.items() if main and signal.getsignal(number) is was
        }

    def __enter__(self) -> "Signals":
        for number in self._ours:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, was in self._ours.items():
            signal.signal(number, was)
        if self.received == signal.SIGTERM:
            signal.raise_signal(signal.SIGTERM)

    def _handle(self, number: int, _: object) -> None:
        insists = self.received == number == signal.SIGINT
        self.received = self.received if self.received == signal.SIGTERM else number
        if self.evaluating or insists:
            self.evaluating = False
            raise KeyboardInterrupt
