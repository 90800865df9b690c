"""SciPy's HiGHS prints debugging lines with C's `printf`, which none of its options turns off."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

STDOUT = 1
_DEBUGGING_LINE = re.compile(rb"Highs\w+::\w+ .*\n")
_redirecting = threading.Lock()


@contextmanager
def without_debugging_lines() -> Iterator[None]:
    """Hold back the process's standard output, and then pass on all of it but those lines.

    The rest is the user's: another thread may print meanwhile, and HiGHS flushes what C code has printed.
    """
    with _redirecting, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard output, or no room for a file
            stack.enter_context(_filtered())
        yield


@contextmanager
def _filtered() -> Iterator[None]:
    with open(os.dup(STDOUT), "wb") as original, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), STDOUT)
        try:
            yield
        finally:
            os.dup2(original.fileno(), STDOUT)
            held.seek(0)
            original.write(_DEBUGGING_LINE.sub(b"", held.read()))
