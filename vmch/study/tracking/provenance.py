"""A run's provenance is what it takes, beside its config and seeds, to run it again.

That is the packages' versions, the state of the user's git repository, and the user's code and problem. It
holds no value of `env`, and of any other file only the hash.
"""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path, PurePosixPath
from typing import Any

from vmch.errors import InputError
from vmch.io.files import sha256_of
from vmch.study.config.identity import files_in, semantic_digest
from vmch.study.tracking.stored_problem import without_env
from vmch.study.user_files.used_files import DataFile, UsedFile

RECORD, SOURCES = "provenance.json", "sources.zip"  # the artifacts
MAX_STORED = 1 << 20  # bytes of one file
MAX_CHANGED = 1000  # files with uncommitted changes


@dataclass(frozen=True)
class SourceFile:
    """One of the user's files, as a run found it."""

    path: str  # from the working folder, or absolute if it lies outside that
    digest: str  # which ignores comments and layout
    member: str | None = None  # its name in the archive, unless only its hash is stored
    masked: str | None = None  # the stored copy's SHA-256, if that lacks something
    withheld: list[str] | None = None  # the names in `env` whose values it lacks; earlier releases have None
    executable: bool = False

    def is_unchanged(self) -> bool:
        return Path(self.path).is_file() and semantic_digest(Path(self.path)) == self.digest

    def is_as_stored(self) -> bool:
        """Return whether the file here is the stored copy, apart from the values of `env`."""
        if not self.masked or not (file := Path(self.path)).is_file():
            return False
        copies = [file.read_bytes()]
        with suppress(InputError):
            copies.append(_stored_copy(file)[0])
        return self.masked in (sha256(each).hexdigest() for each in copies)


@dataclass(frozen=True)
class Provenance:
    """A parent run stores this as `provenance.json`, and the files' contents as `sources.zip`."""

    packages: dict[str, str] = field(default_factory=dict)
    commit: str | None = None  # of the repository around the working folder
    changed: list[str] = field(default_factory=list)  # its tracked files with uncommitted changes
    hashes: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each of those that exists
    patch: str = ""  # the changes themselves, which only earlier releases stored
    files: list[SourceFile] = field(default_factory=list)

    def to_json(self) -> bytes:
        return json.dumps(asdict(self), indent=1).encode()

    @classmethod
    def from_json(cls, content: bytes) -> "Provenance":
        stored = json.loads(content)
        return cls(**stored | {"files": [SourceFile(**each) for each in stored["files"]]})


def surroundings() -> dict[str, Any]:
    """Return the fields of a `Provenance` that all runs of a job share."""
    found: dict[str, Any] = {"packages": _packages()}
    with suppress(OSError, subprocess.SubprocessError):  # no git, no repository, or no commit yet
        top, found["commit"] = _git("rev-parse", "--show-toplevel", "HEAD").splitlines()[-2:]
        found["changed"] = _git("diff", "HEAD", "--name-only", "-z").split("\0")[:-1][:MAX_CHANGED]
        found["hashes"] = {}
        for name in found["changed"]:
            with suppress(OSError):
                found["hashes"][name] = sha256_of(Path(top, name))
    return found


def artifacts(shared: dict[str, Any], paths: Iterable[UsedFile]) -> dict[str, bytes]:
    """Return the artifacts that record these of the user's files and folders, by their names."""
    paths = list(paths)
    files = []
    kept = {each.absolute() for each in paths if not isinstance(each, DataFile)}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for k, file in enumerate(dict.fromkeys(each.absolute() for each in files_in(paths))):
            own = file.is_relative_to(Path.cwd()) and ".." not in file.parts
            path = (file.relative_to(Path.cwd()) if own else file).as_posix()
            record = SourceFile(path, semantic_digest(file), executable=os.access(file, os.X_OK))
            if file in kept and file.stat().st_size <= MAX_STORED:
                with suppress(InputError):  # it cannot be read, so neither can its `env`
                    content, withheld = _stored_copy(file)
                    archive.writestr(member := path if own else f"outside-{k}/{file.name}", content)
                    masked = sha256(content).hexdigest() if content != file.read_bytes() else None
                    record = replace(record, member=member, masked=masked, withheld=withheld)
            files.append(record)
    provenance = {RECORD: Provenance(**shared, files=files).to_json()}
    return ({SOURCES: buffer.getvalue()} if files else {}) | provenance


def stored_files(archive: bytes) -> dict[str, bytes]:
    """Return the contents of `sources.zip` by name, but none that would lie outside a folder."""
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        return {
            each.filename: files.read(each)
            for each in files.infolist()
            if each.file_size <= 2 * MAX_STORED and not each.is_dir() and _stays_inside(each.filename)
        }


def _stays_inside(name: str) -> bool:
    return not (PurePosixPath(name).is_absolute() or ".." in re.split(r"[/\\]", name) or ":" in name[:2])


def _stored_copy(file: Path) -> tuple[bytes, list[str]]:
    return without_env(file) if file.suffix.lower() in (".yaml", ".yml") else (file.read_bytes(), [])


def _packages() -> dict[str, str]:
    """Read the versions off the folders' names, which is a hundred times as fast as `importlib.metadata`."""
    found: dict[str, str] = {}
    for folder in filter(None, sys.path):
        for each in Path(folder).glob("*-*.dist-info"):
            name, _, version = each.stem.partition("-")
            found.setdefault(name.lower().replace("_", "-"), version)
    return dict(sorted(found.items()))


def _git(*words: str) -> str:
    command = ["git", "--no-optional-locks", *words]
    return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=10).decode(errors="replace")
