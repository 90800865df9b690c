"""The relay keeps a command working after its output's reader has gone, as in `vmch run ... | head`.

Workers and simulators inherit the output, so catching BrokenPipeError here would not be enough. A small
process, which is this file as a script, passes the output on and discards it once nobody reads it.
"""

import os
import signal
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

DRAIN_SECONDS = 0.2  # to wait for the relay at the end; a helper process may still hold its input open


@contextmanager
def lasting_output() -> Iterator[None]:
    """Let writes to a closed standard output or error stream succeed inside the block."""
    pipes: dict[tuple[int, int], list[int]] = {}
    for number, name in ((1, "stdout"), (2, "stderr")):
        try:
            status = os.fstat(number)
        except OSError:  # closed from the start, as by `>&-`
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
            os.set_inheritable(number, True)
            setattr(sys, name, getattr(sys, name) or os.fdopen(number, "w", errors="replace", closefd=False))
            continue
        if stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode):
            # After `2>&1` both share a relay, and so keep their order. Windows does not number its pipes.
            pipes.setdefault((status.st_dev, status.st_ino or number), []).append(number)
    with ExitStack() as stack:
        for numbers in pipes.values():
            stack.enter_context(_relayed(numbers))
        yield


@contextmanager
def _relayed(numbers: list[int]) -> Iterator[None]:
    import subprocess

    command = [sys.executable, "-I", "-S", __file__]
    relay = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=numbers[0], stderr=subprocess.DEVNULL, start_new_session=True
    )
    assert relay.stdin is not None
    original = os.dup(numbers[0])
    with relay.stdin:
        for number in numbers:
            os.dup2(relay.stdin.fileno(), number)
    try:
        yield
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        for number in numbers:
            os.dup2(original, number)
        os.close(original)
        with suppress(subprocess.TimeoutExpired):
            relay.wait(DRAIN_SECONDS)


def _relay() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # a scheduler signals every process; last words must pass
        signal.signal(number, signal.SIG_IGN)
    while chunk := os.read(0, 1 << 16):
        with suppress(OSError):
            while chunk:
                try:
                    chunk = chunk[os.write(1, chunk) :]
                except BlockingIOError:
                    time.sleep(0.01)


if __name__ == "__main__":
    _relay()
