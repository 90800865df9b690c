"""The local modules that a Python file imports are found here, from its text and without running any."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

from vmch.study.user_files.syntax import executed, parsed, texts_in

_IMPORTERS = ("import_module", "__import__")


def local_imports(files: Iterable[Path], *, scripts: bool = False, guess: bool = True) -> dict[Path, str]:
    """Return the files that these import, directly or through each other, with their modules' names.

    A module is local unless it is part of Python, of vmch or of an installed package. `scripts` run in a
    process of their own, and so find only the modules beside them. With `guess`, a computed name stands for
    every module that it may name.
    """
    found: dict[Path, str] = {}
    for start in (each.resolve() for each in files):
        waiting = [start]
        while waiting:
            importer = waiting.pop()
            certain, guessed = _names_in(importer.read_bytes(), is_main=scripts and importer == start)
            names = certain + guessed if guess else certain
            for file, name in _files_of(names, importer, start.parent, scripts):
                if file not in found:
                    found[file] = name
                    waiting.append(file)
    return dict(sorted(found.items()))


def packages_around(file: Path, module: str) -> dict[Path, str]:
    """Return the `__init__.py` files that run before a local module does, with their packages' names."""
    *packages, _ = module.split(".") + ([""] if file.stem == "__init__" else [])
    names = (".".join(packages[:depth]) for depth in range(len(packages), 0, -1))
    inits = {folder / "__init__.py": name for folder, name in zip(file.parents, names, strict=False)}
    return {each: name for each, name in inits.items() if each.is_file() and is_local(each)}


def is_local(path: Path) -> bool:
    return not any(map(path.resolve().is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(__file__).resolve().parents[2], *(Path(each).resolve() for each in folders)]


def _files_of(names: list[str], file: Path, home: Path, script: bool) -> Iterator[tuple[Path, str]]:
    for name in names:
        parts = name.lstrip(".").split(".")
        if level := len(name) - len(name.lstrip(".")):
            package = file.parents[min(level, len(file.parents)) - 1]
            roots, parts = [package.parent], [package.name, *parts]
        else:
            roots = [home] if script else _roots_of(parts[0], home)
        for root in roots:
            yield from _modules(root, parts)


def _roots_of(top: str, home: Path) -> list[Path]:
    """Return the folders in which Python finds a top-level module, unless that is a library's."""
    spec: ModuleSpec | None = None
    with suppress(ImportError, ValueError):
        spec = find_spec(top)  # this imports nothing, for a name without a dot
    if spec is None:  # a function may extend the path before it imports
        return [home, *(Path(each) for each in sys.path if is_local(Path(each)))]
    places = spec.submodule_search_locations or ([spec.origin] if spec.origin and spec.has_location else [])
    return [Path(each).parent for each in places if is_local(Path(each))]


def _modules(root: Path, parts: Sequence[str]) -> Iterator[tuple[Path, str]]:
    """Yield the files that an import of a dotted name runs. A last part `*` stands for a whole package."""
    for depth, part in enumerate(parts, 1):
        path = root.joinpath(*parts[:depth])
        if part == "*":
            files = sorted(path.parent.rglob("*.py")) if depth > 1 else []
        else:
            files = [path / "__init__.py", path.with_name(f"{part}.py")] if part else []
        for file in filter(Path.is_file, files):
            name = ".".join(file.relative_to(root).with_suffix("").parts)
            yield file.resolve(), name.removesuffix(".__init__")


@lru_cache(1024)
def _names_in(source: bytes, is_main: bool) -> tuple[list[str], list[str]]:
    """Return the dotted names that a module imports, in functions too, and those that it may compute.

    A relative one starts with dots.
    """
    tree = parsed(source)
    certain, guessed = [], []
    for node in executed(tree, is_main):
        if isinstance(node, ast.Import):
            certain += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (f"{node.module}." if node.module else "")
            certain += [base + alias.name.strip("*") for alias in node.names]
        elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            guessed += [f".{text}" for text in texts_in(node.value)]
        elif isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(_IMPORTERS):
            if isinstance(argument := node.args[0], ast.Constant):
                certain += texts_in(argument)
            else:
                packages = [f"{text}*" for text in texts_in(argument) if text.endswith(".")]
                guessed += packages or texts_in(tree)
    return list(filter(_is_module_name, certain)), list(filter(_is_module_name, guessed))


def _is_module_name(text: str) -> bool:
    return text.replace(".", "_").removesuffix("*").isidentifier()
