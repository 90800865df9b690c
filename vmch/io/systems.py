"""These functions hide how Windows differs from other systems, in command lines and files."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

WINDOWS = sys.platform == "win32"
_WAITS = 0.01, 0.05, 0.25, 1.0  # seconds


def split_command(line: str, windows: bool = WINDOWS) -> list[str]:
    """Split a command line as a shell does, except that on Windows a backslash is part of a path."""
    reader = shlex.shlex(line, posix=True)
    reader.whitespace_split, reader.commenters, reader.escape = True, "", "" if windows else "\\"
    return list(reader)


def command_line(words: Sequence[str], windows: bool = WINDOWS) -> str:
    """Join words into a command that can be pasted into this system's shell."""
    return subprocess.list2cmdline(words) if windows else shlex.join(words)


def replace_file(draft: Path, target: Path) -> None:
    """Put the draft in the target's place, so that a power cut leaves one or the other whole."""
    _flush(draft)
    # Windows refuses while a reader, such as a virus scanner, has either of them open.
    for seconds in _WAITS if WINDOWS else ():
        try:
            os.replace(draft, target)
            return
        except PermissionError:
            time.sleep(seconds)
    os.replace(draft, target)
    with suppress(OSError):  # not every system can open a folder
        _flush(target.parent, os.O_RDONLY)


def duplicate(file: Path, name: Path) -> None:
    """Give a file a second name or, where the file system has no hard links, copy it."""
    try:
        os.link(file, name)
    except OSError:
        shutil.copy2(file, name)
        _flush(name)


def _flush(path: Path, mode: int = os.O_RDWR) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def become(command: list[str], environment: dict[str, str]) -> None:
    """Replace this process by a command, or on Windows run the command and exit with its status.

    Windows cannot replace a process: the shell would get its prompt back, and Ctrl-C reach nothing.
    """
    if WINDOWS:
        sys.exit(subprocess.call(command, env=environment))
    os.execve(command[0], command, environment)
