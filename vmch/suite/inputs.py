"""A suite's input files carry no licence and cannot ship with the package, so they are looked for here."""

import hashlib
import io
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath

from vmch.errors import InputError
from vmch.io.files import write_atomically

MAX_BYTES = 1 << 22  # the largest archive has 1.7 MB

Source = Callable[[str], Iterator[bytes]]  # yields the content of each copy that it has of a file


@dataclass(frozen=True)
class InputFiles:
    """`InputFiles` finds a suite's input files, and checks each against its SHA-256."""

    suite: str
    url: str  # of an archive that holds them
    sha256: Mapping[str, str]
    users: str  # the problems that need them
    advice: str = "Set"
    others: Mapping[str, Source] = field(default_factory=dict)

    def read(self, name: str) -> bytes:
        """Return a file's first genuine copy: from VMCH_DATA, the cache, other sources, or a download."""
        failures = []
        for source, copies in self._sources():
            reason = "no such file"
            try:
                for content in copies(name):
                    if self._is_genuine(name, content):
                        return content
                    reason = "its SHA-256 differs"
            except (OSError, ValueError, zipfile.BadZipFile) as error:
                reason = str(error)
            failures.append(f"{source}: {reason}")
        raise InputError(
            f"{self.users} need the organisers' input files, and {name} was not found "
            f"({'; '.join(failures)}). {self.advice} VMCH_DATA to a copy of {self.url} or to a folder that "
            "holds its files."
        )

    def cache_folder(self) -> Path:
        from platformdirs import user_cache_path

        return user_cache_path("vmch") / self.suite

    def _is_genuine(self, name: str, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256[name]

    def _sources(self) -> Iterator[tuple[str, Source]]:
        given = os.environ.get("VMCH_DATA", "")
        for place in filter(None, [given] if os.path.exists(given) else given.split(os.pathsep)):
            yield f"VMCH_DATA={place}", partial(under, Path(place).expanduser())
        yield str(self.cache_folder()), partial(under, self.cache_folder())
        yield from self.others.items()
        yield "download", self._downloaded

    def _downloaded(self, name: str) -> Iterator[bytes]:
        from http.client import HTTPException
        from urllib.request import urlopen

        try:
            with urlopen(os.environ.get("VMCH_DATA_URL", self.url), timeout=20) as response:
                archive = io.BytesIO(response.read(MAX_BYTES))
        except HTTPException as error:
            raise OSError(repr(error)) from error
        with suppress(OSError):  # without a cache, the next call downloads again
            for member in self.sha256:
                for content in _in_archive(archive, member):
                    if self._is_genuine(member, content):
                        write_atomically(self.cache_folder() / member, content)
        return _in_archive(archive, name)


def under(path: Path, name: str) -> Iterator[bytes]:
    """Yield the content of each file with this name in an archive, or in a folder and its archives."""
    if path.is_file():
        yield from _in_archive(path, name)
        return
    yield from (file.read_bytes() for file in path.rglob(name))
    for archive in path.glob("*.zip"):
        with suppress(zipfile.BadZipFile):  # it may be any other archive
            yield from _in_archive(archive, name)


def _in_archive(archive: Path | io.BytesIO, name: str) -> Iterator[bytes]:
    with zipfile.ZipFile(archive) as members:
        for member in members.infolist():
            if PurePosixPath(member.filename).name == name and member.file_size <= MAX_BYTES:
                yield members.read(member)
