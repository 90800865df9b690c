"""The files of a problem are sorted here into those that a study stores, and those that it only hashes."""

import os
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from vmch.checkpoint.edits.fingerprints import code_beside
from vmch.evaluation.programs.program import SCRIPTS
from vmch.problem import Problem
from vmch.problem_files.model import ProgramModel
from vmch.study.user_files.imports import is_local, local_imports

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")  # they hold more than the table that is read


@dataclass(frozen=True)
class DataFile:
    """A file or a folder that a run depends on, and that is neither its code nor its problem."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)


UsedFile = Path | DataFile


def problem_files(file: Path, problem: Problem) -> list[UsedFile]:
    """Return all the files that define a problem, each once, and the problem file first."""
    found: list[UsedFile] = [file]
    if file.suffix.lower() == ".py":
        found += imported_files([file])
    # A problem's `sources` have every module of a package, whether or not it is imported.
    given = [each for each in problem.sources if each.suffix.lower() != ".py"]
    if isinstance(problem.function, ProgramModel):
        found += _program_files(problem.function, given)
    else:
        found += map(_table, given)
    distinct: dict[Path, UsedFile] = {}
    for each in found:
        path = Path(each).absolute()
        distinct.setdefault(path.resolve(), DataFile(path) if isinstance(each, DataFile) else path)
    return list(distinct.values())


def imported_files(files: Collection[Path], scripts: bool = False) -> list[UsedFile]:
    """Return the local modules that these import. One that is only guessed, and not loaded, is not stored."""
    certain = local_imports(files, scripts=scripts, guess=False)

    def is_used(file: Path, name: str) -> bool:
        return file in certain or getattr(sys.modules.get(name), "__file__", None) == str(file)

    modules = local_imports(files, scripts=scripts)
    return [file if is_used(file, name) else DataFile(file) for file, name in modules.items()]


def files_named(texts: Iterable[str], code: Path) -> set[Path]:
    """Return the files that a piece of code names by these texts, beside it or in the working folder."""
    names = {name for text in texts for name in (text, text.lstrip("/"))}  # as in "$HERE/load.txt"
    folders = {code.parent, Path.cwd()}
    # A path may be joined from a folder's name and a file's.
    folders |= {each / name for each in folders for name in names if os.path.isdir(each / name)}
    paths = {folder / name for folder in folders for name in names}
    return {each.resolve() for each in paths if os.path.isfile(each)}


def _program_files(function: ProgramModel, given: list[Path]) -> list[UsedFile]:
    """Return a program's problem file, tables, templates, scripts and data."""
    steps, listed = function.program.steps, function.program.files
    words = {word for step in steps for word in step}
    commands = {step[0] for step in steps}

    def is_script(file: Path) -> bool:
        names = {str(file), str(file.resolve()), *([file.name, f"./{file.name}"] if file in listed else [])}
        is_code = file.suffix in SCRIPTS or (bool(names & commands) and _is_text(file))
        return file.is_file() and bool(names & words) and is_code

    beside = [each for each in code_beside(function) if each.suffix in SCRIPTS and is_local(each)]
    scripts = list(filter(is_script, [*function.files, *beside]))
    in_python = [each for each in scripts if not _is_other_language(each)]
    code = [*scripts, *imported_files(in_python, scripts=True)]
    stated = [_table(each) for each in (*given, *function.sources) if each not in function.files]
    # What a script in another language loads is a guess from its words.
    data = [*function.files, *filter(_is_other_language, beside)]
    return [function.file, *stated, *code, *map(DataFile, data)]


def _table(file: Path) -> UsedFile:
    return DataFile(file) if file.suffix.lower() in _WORKBOOKS else file


def _is_other_language(script: Path) -> bool:
    return script.suffix in SCRIPTS and script.suffix != ".py"


def _is_text(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return b"\0" not in stream.read(256)
