"""No child process of an evaluation outlives that evaluation, its run or this process."""

import os
import secrets
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from typing import Any
from weakref import WeakSet

from vmch.evaluation import watchdog
from vmch.io.systems import WINDOWS

if sys.platform == "win32":
    _NEW_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _NEW_GROUP: dict[str, Any] = {"start_new_session": True}  # out of reach of the terminal's Ctrl-C
_numbers, _starting = count(), threading.Lock()


@cache
def _watchdog(pid: int) -> tuple[str, "subprocess.Popen[bytes]"]:
    """Start the watchdog of process `pid` once. Return the prefix of its marks, and the watchdog."""
    prefix = secrets.token_hex(8)
    command = [sys.executable, "-P", watchdog.__file__, prefix, str(pid)]
    nowhere = subprocess.DEVNULL
    return prefix, subprocess.Popen(command, 0, None, subprocess.PIPE, nowhere, nowhere, **_NEW_GROUP)


def _tell_watchdog(number: int) -> None:
    """Report a process group that has started, or by the negative of its number one that has ended."""
    stream = _watchdog(os.getpid())[1].stdin
    with suppress(OSError):
        assert stream is not None
        stream.write(b"%d\n" % number)


class ChildProcesses:
    """`ChildProcesses` starts a run's child processes, and ends them with all their descendants.

    Each child has a unique mark in its environment, by which its descendants can be found.
    """

    def __init__(self) -> None:
        self._marks: dict[subprocess.Popen[bytes], str] = {}
        self._number, self._used, self._closed = str(next(_numbers)), False, threading.Event()
        self._subsets = WeakSet[ChildProcesses]()

    def __reduce__(self) -> tuple[Any, ...]:
        return ChildProcesses, ()  # a copy in a worker has processes of its own

    def subset(self) -> "ChildProcesses":
        """Return a set of processes that can be closed by itself, and that is closed with this one."""
        subset = ChildProcesses()
        with _starting:
            subset._number, self._used = f"{self._number}.{subset._number}", True
            self._subsets.add(subset)
            if self._closed.is_set():
                subset._closed.set()
        return subset

    def start(
        self, command: list[str], environment: dict[str, str], **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Start a command in a new process group, with `environment` added to this process's."""
        with _starting:
            if self._closed.is_set():
                raise InterruptedError("the run has ended")
            mark = f"{_watchdog(os.getpid())[0]}.{self._number}.{next(_numbers)}."
            environment = {**os.environ, **environment, watchdog.MARK: mark}
            process = subprocess.Popen(command, env=environment, **options, **_NEW_GROUP)
            self._marks[process], self._used = mark, True
            _tell_watchdog(process.pid)
        return process

    def end(self, process: "subprocess.Popen[bytes]", thorough: bool = False) -> None:
        """Kill a process and its group.

        Finding the descendants that have left the group takes a scan of every process. So that is done only
        with `thorough`, for a process that is cut off, and when the run ends.
        """
        if (mark := self._marks.pop(process, None)) is None:
            return
        if thorough or process.poll() is None or WINDOWS:  # which cannot end a group
            watchdog.end_marked(mark)
        watchdog.end_group(process.pid)
        process.kill()
        process.wait()
        _tell_watchdog(-process.pid)

    @contextmanager
    def limited(self, process: "subprocess.Popen[bytes]", seconds: float | None) -> Iterator[threading.Event]:
        """Kill the process if the block takes longer than `seconds`, and then set the yielded event.

        A timer does this, since a wait with a time-out would poll.
        """

        def cut_off() -> None:
            late.set()
            self.end(process)

        late, timer = threading.Event(), threading.Timer(min(seconds or 1e9, threading.TIMEOUT_MAX), cut_off)
        timer.start()
        try:
            yield late
        finally:
            timer.cancel()
            timer.join()

    def await_close(self, seconds: float) -> None:
        """Wait until `close` is called, for at most `seconds`."""
        self._closed.wait(seconds)

    def close(self) -> None:
        """Kill every process that is left, and refuse to start more."""
        with _starting:
            sets = [self, *self._subsets]
            for each in sets:
                each._closed.set()
        for each in sets:
            for process in list(each._marks):
                each.end(process)
        if self._used:
            watchdog.end_marked(f"{_watchdog(os.getpid())[0]}.{self._number}.")


def how_it_ended(status: int) -> str:
    """Describe an exit status in words, as in "was ended by SIGKILL"."""
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"ended with status {status}"
