"""Fingerprints that tell finished work from work that only looks like it."""

import hashlib
import inspect
import json
import platform
import subprocess
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import vmch
from vmch.study.sources import find_class

_PACKAGE = Path(vmch.__file__).parent
_NO_BEARING_ON_RESULTS = ("study", "report", "bundled", "cli.py", "errors.py", "files.py", "text.py")
_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "hydra-core", "mlflow", "pymoo")


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def digest_files(files: Iterable[Path]) -> str:
    """By content alone: neither a file's place nor its line ends matter."""
    contents = (file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return digest([hashlib.sha256(content).hexdigest() for content in contents])


def code_version(algorithm: object, nodes: Mapping[str, Mapping[str, Any]]) -> str:
    """The solver's source, the files of the user's own classes, and a baseline's library `version`."""
    files = set()
    for node in nodes.values():
        target = find_class(node["_target_"])
        for owner in getattr(target, "__mro__", [target]):
            with suppress(TypeError):  # a built-in class has no file
                files.add(Path(inspect.getfile(owner)))
    own = sorted(file for file in files if _PACKAGE not in file.parents and file.is_file())
    return digest([_solver_source(), digest_files(own), getattr(algorithm, "version", None)])[:10]


@cache
def _solver_source() -> str:
    files = sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix)
    return digest_files(f for f in files if f.relative_to(_PACKAGE).parts[0] not in _NO_BEARING_ON_RESULTS)


@cache
def versions() -> dict[str, str]:
    found = {"vmch": vmch.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    if (_PACKAGE.parent / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "-C", str(_PACKAGE), "describe", "--always", "--dirty", "--abbrev=12"]
            found["commit"] = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    return found
