"""Fingerprints of code and files tell finished work from work that only looks like it."""

import ast
import hashlib
import inspect
import json
import platform
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import vmch
from vmch.io.text import read_text
from vmch.problem_files.document import read_document
from vmch.study.config.sources import find_class
from vmch.study.user_files.imports import is_local, local_imports, packages_around
from vmch.study.user_files.syntax import read_and_written
from vmch.study.user_files.used_files import DataFile, UsedFile, files_named, imported_files

_PACKAGE = Path(vmch.__file__).parent
_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "hydra-core", "mlflow", "pymoo")
# The parts of the package that decide a trial's result: for every algorithm, and for a family of them.
_FILES = ("arrays.py", "compiling.py", "options.py", "presets.py", "problem.py")
_COMMON = (
    *(*_FILES, "adapters", "api", "checkpoint", "core", "engine", "evaluation"),
    *("problem_files", "reduction", "result", "solver", "suite"),
)
FAMILIES = {"paper": (), "plus": ("methods", "plus"), "baselines": ("baselines",)}
# Code that was changed without changing any seeded result keeps its name, so that its studies continue.
REVISIONS = Path(__file__).with_name("revisions.json")
SOLVER = "vmch's solver"


@dataclass(frozen=True)
class Fingerprint:
    """A user's files have two hashes: `content` for their bytes, and `meaning`, which ignores comments."""

    content: str
    meaning: str

    @classmethod
    def of(cls, files: Iterable[UsedFile]) -> "Fingerprint":
        """Return the fingerprint of files and folders. Neither their places nor their line ends matter."""
        files = files_in(files)
        contents = [hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest() for file in files]
        return cls(digest(contents), digest([semantic_digest(file) for file in files]))


def files_in(paths: Iterable[UsedFile]) -> list[Path]:
    """Return the files among these paths, and those inside the folders among them."""
    inside = (sorted(each.rglob("*")) if each.is_dir() else [each] for each in map(Path, paths))
    return [file for each in inside for file in each if file.is_file() and "__pycache__" not in file.parts]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class OwnCode:
    """The files outside vmch that a config's classes need."""

    modules: dict[Path, str] = field(default_factory=dict)  # with their names
    unused: frozenset[Path] = frozenset()  # the modules that are only guessed to be imported
    data: tuple[Path, ...] = ()  # the files that the modules or their settings name

    @classmethod
    def of(cls, nodes: Mapping[str, Mapping[str, Any]]) -> "OwnCode":
        """Find the modules that define the classes and their bases, and the local ones that these import."""
        defining: dict[Path, str] = {}
        local: dict[Path, str] = {}
        for target in targets_in(dict(nodes)):
            for owner in _with_bases(find_class(target)):
                with suppress(TypeError):  # a built-in class has no file
                    defining[Path(inspect.getfile(owner)).resolve()] = owner.__module__
            if not target.startswith("vmch."):  # the module that is named may only import the class
                module = target.rpartition(".")[0]
                if file := getattr(sys.modules.get(module), "__file__", None):
                    local[Path(file).resolve()] = module
        defining = {file: name for file, name in defining.items() if _PACKAGE.resolve() not in file.parents}
        local = {file: name for file, name in (local | defining).items() if file.is_file() and is_local(file)}
        for file, name in list(local.items()):
            local |= packages_around(file, name)
        modules = {
            file: name for file, name in (local_imports(local) | local | defining).items() if file.is_file()
        }
        guessed = {Path(each) for each in imported_files(local) if isinstance(each, DataFile)}
        return cls(modules, frozenset(guessed - local.keys()))

    def with_data(self, settings: Mapping[str, Any]) -> "OwnCode":
        """Add the files that the code names, or its settings do, unless it writes them."""
        texts = [(key, text) for key, text in settings.items() if "." in key and isinstance(text, str)]
        code = {file: read_and_written(file.read_bytes()) for file in self.modules if is_local(file)}
        outputs = {name for _, written in code.values() for name in written}
        given = [text for key, text in texts if key.rpartition(".")[2] not in outputs]
        found = {each for file, (read, _) in code.items() for each in files_named([*read, *given], file)}
        return replace(self, data=tuple(sorted(found - self.modules.keys())))

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint.of([*sorted(self.modules), *self.data])

    @property
    def files(self) -> tuple[UsedFile, ...]:
        modules = [DataFile(each) if each in self.unused else each for each in self.modules]
        return (*modules, *map(DataFile, self.data))

    def digests(self, algorithm: object) -> dict[str, str]:
        """Return a digest of the solver and of each file, so that a report can say which changed."""
        names = {file: f"module {name}" for file, name in self.modules.items()}
        names |= {file: f"file {file.name}" for file in self.data}
        own = {name: semantic_digest(file)[:16] for file, name in names.items()}
        return {SOLVER: revision(_family(algorithm)), **own}


def targets_in(node: Any) -> Iterator[str]:
    """Yield every `_target_` in a config, also those of a class's arguments."""
    if isinstance(node, dict) and "_target_" in node:
        yield str(node["_target_"])
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from targets_in(child)


def code_version(algorithm: object, own: str) -> str:
    """Return a hash of the algorithm's revision, the user's classes, and a baseline's library `version`."""
    return _code_version(_family(algorithm), own, getattr(algorithm, "version", None))


def plain_code_versions() -> set[str]:
    """Return what `code_version` gives today where no class of the user's and no library is involved."""
    return {_code_version(family, Fingerprint.of([]).content, None) for family in FAMILIES}


def _code_version(family: str, own: str, library: object) -> str:
    return digest([revision(family), own, library])[:10]


def _family(algorithm: object) -> str:
    modules = (str(owner.__module__) for owner in _with_bases(type(algorithm)))
    homes = {module.partition("vmch.")[2].split(".")[0] for module in modules}
    return next((name for name, parts in FAMILIES.items() if homes & set(parts)), "paper")


@cache
def revision(family: str) -> str:
    """Return the name of a family's code. An edit that revisions.json does not list gives a new name."""
    known = json.loads(REVISIONS.read_bytes())[family]
    code = code_digest(family)
    return known["name"] if code == known["code"] else code


def code_digest(family: str) -> str:
    return digest([_part_digest(part) for part in (*_COMMON, *FAMILIES[family])])


@cache
def _part_digest(part: str) -> str:
    path = _PACKAGE / part
    files = sorted(path.rglob("*.py"), key=Path.as_posix) or [path]
    return digest([semantic_digest(file) for file in files])


def _with_bases(target: Any) -> Iterable[Any]:
    return getattr(target, "__mro__", [target])


def semantic_digest(file: Path) -> str:
    """Return a file's hash, which for Python and YAML ignores comments and layout."""
    try:
        if file.suffix.lower() == ".py":
            return digest(_syntax(ast.parse(read_text(file, 1 << 24))))
        if file.suffix.lower() in (".yaml", ".yml"):
            return digest(repr(read_document(file)))  # with the order of its keys
    except (SyntaxError, ValueError, RecursionError):
        pass
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _syntax(node: Any) -> Any:
    """Return a syntax tree without docstrings, and without the empty fields in which Pythons differ."""
    if isinstance(node, list):
        return [
            _syntax(n) for n in node if not (isinstance(n, ast.Expr) and isinstance(n.value, ast.Constant))
        ]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {name: _syntax(value) for name, value in ast.iter_fields(node) if value is not None}
    return [type(node).__name__, {name: value for name, value in fields.items() if value}]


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
