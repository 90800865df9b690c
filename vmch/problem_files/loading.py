"""A problem file is loaded by its kind: formulas in YAML, NOMAD's parameters, or a model in Python."""

import ast
import os
import sys
import traceback
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from vmch.adapters.foreign import as_problem
from vmch.errors import InputError, about
from vmch.io.text import read_text
from vmch.problem import Problem
from vmch.problem_files.reader import read_problem


def load_problem(file: str | os.PathLike[str], constants: Mapping[str, Any] | None = None) -> Problem:
    """Read a .yaml file or a parameter file of NOMAD's, or run a .py file that defines `problem`.

    `constants` gives other values to some constants of a .yaml file.
    """
    if not constants:
        return load_with_sources(Path(file))[0]
    if Path(file).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file}: only a problem in YAML has constants to set")
    return read_problem(Path(file), constants)


def load_with_sources(file: Path) -> tuple[Problem, list[Path]]:
    """Return the problem in a file, and all the files that define it."""
    from vmch.problem_files.nomad import is_parameter_file, read_parameters  # it brings pydantic

    if file.suffix.lower() != ".py":
        is_yaml = file.suffix.lower() in (".yaml", ".yml")
        if not is_yaml and not (file.is_file() and is_parameter_file(file)):
            kinds = "a problem file must end in .yaml or .py, or be a parameter file of NOMAD's"
            raise InputError(f"{file}: {kinds if file.exists() else 'no such file; ' + kinds}")
        problem = read_problem(file) if is_yaml else read_parameters(file)
        return problem, [file, *dict.fromkeys(problem.sources)]
    module = _execute(file)
    if not hasattr(module, "problem"):
        raise InputError(f"{file}: must define `problem`, as vmch.Problem(...) or vmch.from_scipy(...)")
    with about(str(file)):
        problem = as_problem(module.problem)
    if problem.name == "problem":
        problem.name = file.stem
    imported = sorted(_local_imports(file.resolve(), file.resolve().parent, set()))
    problem.sources = [*problem.sources, file.resolve(), *imported]
    return problem, [file, *imported]


def _local_imports(file: Path, folder: Path, found: set[Path]) -> set[Path]:
    """Return the modules and packages in `folder` that a file imports, directly or through each other."""
    for node in ast.walk(ast.parse(read_text(file, 1 << 24, only_ascii_matters=True))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        names += [node.module] if isinstance(node, ast.ImportFrom) and node.module and not node.level else []
        for top in {name.partition(".")[0] for name in names} - {"vmch"}:
            for source in {*folder.glob(f"{top}.py"), *folder.glob(f"{top}/**/*.py")} - found:
                found.add(source)
                with suppress(SyntaxError):  # then nothing imports it
                    _local_imports(source, folder, found)
    return found


def _execute(file: Path) -> ModuleType:
    """Run a Python file as a module, and report any error with its line."""
    source = read_text(file, 1 << 24)
    module = ModuleType(f"_vmch_problem_{abs(hash(file.resolve()))}")
    module.__file__ = str(file.resolve())
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{file}: {where}{type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]  # so that workers get its functions by value
    return module
