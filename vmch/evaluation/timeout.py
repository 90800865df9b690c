"""A Python function with a time-out runs in a child process, since only a process can be cut off."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from vmch.arrays import FloatArray
from vmch.errors import InputError
from vmch.evaluation.function import Failure, StagedFunction, TimedOut, WorkerDied, attempt, pickled
from vmch.evaluation.processes import ChildProcesses, how_it_ended
from vmch.problem import Values

_SERVE = "from vmch.evaluation.timeout import serve; serve()"


class TimeLimited(StagedFunction):
    """A wrapper that runs each call in a child process, which is killed at the time-out or else reused."""

    spawns = True

    def __init__(self, function: StagedFunction, timeout: float) -> None:
        self._function, self._pickled, self.timeout = function, pickled(function), timeout
        self._processes, self._owner_pid, self.named = ChildProcesses(), os.getpid(), function.named
        self._idle: list[subprocess.Popen[bytes]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": [], "_function": None, "_owner_pid": None}

    def call(self, x: FloatArray) -> Any:
        child = self._child()
        try:
            with self._processes.limited(child, self.timeout) as late:
                returned = _exchange(child, x)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._end(child)
            if late.is_set():
                raise TimedOut(f"no answer within the time-out of {self.timeout:g} s") from None
            raise WorkerDied(f"the function's process {how_it_ended(child.wait())}") from None
        except BaseException:
            self._end(child)
            raise
        # No word of the run's end reaches a copy in a worker, so that one keeps no process.
        self._idle.append(child) if self._owner_pid and not late.is_set() else self._end(child)
        if isinstance(returned, Failure):
            raise returned.error
        return returned

    def gather(self, x: FloatArray, returned: Sequence[Any]) -> Values:
        return self._function.gather(x, returned)

    def arguments(self) -> list[Any]:
        return self._function.arguments()

    def close(self) -> None:
        while self._idle:
            self._end(self._idle.pop())
        self._processes.close()

    def _child(self) -> "subprocess.Popen[bytes]":
        """Return an idle child process, or start one. Starting does not count towards the time-out."""
        with suppress(IndexError):
            while (child := self._idle.pop()).poll() is not None:
                self._end(child)
            return child
        paths = {"PYTHONPATH": os.pathsep.join(each or os.getcwd() for each in sys.path)}
        command = [sys.executable, "-P", "-c", _SERVE]
        child = self._processes.start(command, paths, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            complaint = _exchange(child, self._pickled)
        except (EOFError, OSError):
            complaint = "it ended at once"
        if complaint:
            self._end(child)
            raise InputError(f"timeout needs the function in a process of its own, but {complaint}")
        return child

    def _end(self, child: "subprocess.Popen[bytes]") -> None:
        self._processes.end(child, thorough=True)
        for stream in (child.stdin, child.stdout):
            with suppress(OSError):
                assert stream is not None
                stream.close()


def _exchange(child: "subprocess.Popen[bytes]", message: Any) -> Any:
    """Send a message to a child process, and return its answer."""
    assert child.stdin is not None and child.stdout is not None
    pickle.dump(message, child.stdin)
    child.stdin.flush()
    return pickle.load(child.stdout)


def serve() -> None:
    """Evaluate the points that the parent sends. What the function prints goes to the error stream."""
    import cloudpickle

    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    answer: Any = None
    try:
        function = pickle.loads(pickle.load(requests))
    except Exception as error:
        answer = f"it does not load there ({type(error).__name__}: {error})"
    with suppress(EOFError):
        while True:
            sys.stdout.flush()
            answers.write(cloudpickle.dumps(answer))
            answers.flush()
            x = pickle.load(requests)
            answer = attempt(function, x)[0]
