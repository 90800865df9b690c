"""Of a program's working folders, the answer's and those of the first few failures are kept.

People look into a kept folder, and may work in it. So it holds a list of its files, and is deleted only
while it agrees with that list.
"""

import json
import os
import re
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path

from vmch.arrays import FloatArray
from vmch.engine.driver import Driver
from vmch.evaluation.evaluator import Call
from vmch.evaluation.function import ProgramFailed

KEPT_FAILURES = 3
LISTING = ".vmch-files"
_KEPT_NAME = re.compile(r"best|best-before-the-edit|failed-\d+")


class WorkingFolders:
    """`WorkingFolders` keeps a folder until the archive has counted its point and dropped its outputs."""

    def __init__(self, home: Path) -> None:
        self.home, self._folders = home, set[Path]()
        self._shown: Path | None = None  # the one that has been moved to "best"

    def note(self, call: Call) -> None:
        if not call.failed:
            self._folders.add(call.returned.folder)
        elif isinstance(error := call.returned.error, ProgramFailed):
            names = (self.home / f"failed-{k + 1}" for k in range(KEPT_FAILURES))
            if name := next((name for name in names if not os.path.lexists(name)), None):
                _show(error.folder, name)
            shutil.rmtree(error.folder, ignore_errors=True)

    def tidy(self, driver: Driver, answer: FloatArray) -> None:
        """Show this point's folder as "best", and remove those whose points cannot become the answer."""
        kept = {point: each[0].folder for point, each in driver.archive.outputs.items()}
        ahead = (each for batch in driver.batches for each in batch.outputs(batch.uncounted()))
        wanted = {*kept.values(), *(each.folder for each in ahead if each)}
        if (folder := kept.get(answer.tobytes())) and folder != self._shown:
            best = self.home / "best"
            if self._shown and _is_untouched(best):  # it may be wanted again
                _rename(best, self._shown)
            _vacate(best)
            _show(folder, best)
            self._shown = folder
        for folder in self._folders - wanted - {self._shown}:
            shutil.rmtree(folder, ignore_errors=True)
            self._folders.remove(folder)

    def close(self) -> None:
        clear_running(self.home)
        _remove_if_empty(self.home)


def clear_running(home: Path) -> None:
    """Remove the folders of evaluations that were under way, or that were not kept."""
    for folder in home.glob("running/vmch-*"):
        shutil.rmtree(folder, ignore_errors=True)
    _remove_if_empty(home / "running")


def clear_kept(home: Path) -> None:
    """Free the names of the answer's folder and the failures', for a new log."""
    for folder in _kept(home):
        if folder.name != "best-before-the-edit":
            _vacate(folder)


def move_kept(home: Path, new_home: Path) -> None:
    """Let the kept folders follow their log. Anything else stays where it is."""
    for folder in _kept(new_home):
        _vacate(folder)
    for folder in _kept(home):
        with suppress(OSError):
            new_home.mkdir(exist_ok=True)
        _rename(folder, new_home / folder.name)
    clear_running(home)
    _remove_if_empty(home)
    _remove_if_empty(new_home)


def demote_best(home: Path) -> None:
    """Keep the folder of a design that is no longer the best, under a name that says so."""
    if (home / "best").is_dir():
        _vacate(home / "best-before-the-edit")
        _rename(home / "best", home / "best-before-the-edit")


def _kept(home: Path) -> list[Path]:
    return [each for each in home.glob("*") if _KEPT_NAME.fullmatch(each.name)]


def _show(folder: Path, name: Path) -> None:
    with suppress(OSError):
        (folder / LISTING).write_text(_listing(folder), "ascii")
    _rename(folder, name)


def _vacate(folder: Path) -> None:
    """Delete a kept folder, or give it another name if it may hold a person's work."""
    if _is_untouched(folder):
        shutil.rmtree(folder, ignore_errors=True)
    elif os.path.lexists(folder):
        names = (folder.with_name(f"{folder.name}.saved-{k}") for k in count(1))
        _rename(folder, next(name for name in names if not os.path.lexists(name)))


def _is_untouched(folder: Path) -> bool:
    with suppress(OSError):
        return not folder.is_symlink() and (folder / LISTING).read_bytes() == _listing(folder).encode()
    return False


def _listing(folder: Path) -> str:
    """Return the name of everything in a folder, with each file's size and time of change."""
    entries = {}
    for path in folder.rglob("*"):
        status = path.lstat()
        entries[path.relative_to(folder).as_posix()] = path.is_dir() or [status.st_size, status.st_mtime_ns]
    entries.pop(LISTING, None)
    return json.dumps(entries, sort_keys=True)


def _rename(folder: Path, name: Path) -> None:
    if not os.path.lexists(name):
        with suppress(OSError):
            folder.rename(name)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
