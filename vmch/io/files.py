"""These functions make file names, and write a file atomically and without loss to what a person wrote."""

import hashlib
import json
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from vmch.errors import InputError
from vmch.io.systems import replace_file

RECEIPTS = ".vmch-written"  # in a folder of outputs: the name and the digest of each, a line for every write


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an empty draft, which then takes the file's place. The file's mode and links to it are kept."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch()
        if path.exists():
            shutil.copymode(path, draft)
        yield draft
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that a crash leaves either the old content or the new."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_output(path: Path, content: bytes) -> None:
    """Write a file for the user. Of an existing one, replace only what vmch wrote and nobody has edited."""
    digest = hashlib.sha256(content).hexdigest()
    if path.is_file() and sha256_of(path) != digest:
        require_replaceable([path])
    path.parent.mkdir(parents=True, exist_ok=True)
    # The receipt comes first, so that a crash leaves no output without one.
    with (path.parent / RECEIPTS).open("a", encoding="ascii") as receipts:
        print(json.dumps([path.name, digest]), file=receipts)
    write_atomically(path, content)


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse if one of these files holds a person's work. Call it before anything is done."""
    for path in paths:
        if path.is_file() and path.stat().st_size and not is_untouched(path):
            raise InputError(
                f"{path} was not written by vmch, or has been edited since. It is left as it is: "
                "move it, or write elsewhere"
            )


def is_untouched(path: Path) -> bool:
    """Return whether `write_output` wrote this file as it is."""
    with suppress(FileNotFoundError):
        return json.dumps([path.name, sha256_of(path)]).encode() in (path.parent / RECEIPTS).read_bytes()
    return False


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def last_written(paths: Iterable[Path]) -> dict[Path, int]:
    """Return when each file, or any file in a folder, last changed, in nanoseconds."""
    times = {}
    for path in paths:
        with suppress(OSError):
            stats = map(Path.stat, filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path])
            # An installer may keep a file's mtime, but not its ctime.
            times[path] = max((max(each.st_mtime_ns, each.st_ctime_ns) for each in stats), default=0)
    return times


def file_name(text: str) -> str:
    """Turn any text into a short name that is valid for a file on every system."""
    name = re.sub(r"[^\w+-]+", "-", text)[:50].strip("-") or "study"
    return name + "_" * bool(re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", name))  # devices, on Windows


def distinct_names(texts: Sequence[str]) -> list[str]:
    """Return a file name for each text, all different even where letter case does not count."""
    names: dict[str, str] = {}
    for name in map(file_name, texts):
        while name.casefold() in names:
            name += "x"
        names[name.casefold()] = name
    return list(names.values())


def folder_of(file: Path) -> Path:
    """Return the parent of a checkpoint's working folders. No two checkpoints share it."""
    stem = file.stem if file.suffix == ".vmch" else file.name if file.suffix else f"{file.name}-files"
    return file.with_name(f"{stem}.runs")
