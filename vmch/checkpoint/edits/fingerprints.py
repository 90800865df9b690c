"""Fingerprints identify all that decides a model's outputs: its files, and what a program is given.

Checkpoints store them, so a later release must compute the same ones.
"""

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vmch.evaluation.function import staged
from vmch.evaluation.programs.outputs import InFile
from vmch.evaluation.programs.printed_tables import TableColumn
from vmch.evaluation.programs.program import SCRIPTS
from vmch.evaluation.programs.template import formats_in
from vmch.io.text import decoded
from vmch.problem import Problem
from vmch.problem_files.model import FormulaModel, ProgramModel, content_of
from vmch.problem_files.operations import Operation

DIGEST = "#"  # begins a fingerprint that is not the value itself


def fingerprints(problem: Problem) -> dict[str, dict[str, str]]:
    """Return the fingerprints of the model's parts, by kind and name. A constant's is its value."""
    function = problem.function
    if not isinstance(function, ProgramModel):
        limits = {f"a limit of {name}": _digest(each) for name, each in staged(problem).limits().items()}
        modules = [each for each in problem.sources if each.suffix.lower() == ".py"]
        return {"files": _by_name(modules), "definitions": limits}
    program, model = function.program, function.model
    places = formats_in(program.texts)
    definitions = {name: _definition_digest(model, name) for name in places if name in model.definitions}
    inputs = _program_digests(function) | {
        "the list of variables": _digest(problem.variables),
        "the list of definitions that the program gets": _digest(sorted(definitions)),
    }
    values = {name: value for name, value in function.constants.items() if name in places}
    values |= {
        f"{name}[{case}]": value for case, own in function.cases.items() for name, value in own.items()
    }
    return {
        "files": _by_name(function.files),
        "inputs": inputs | {name: str(value) for name, value in values.items()},
        "definitions": definitions,
        "others": _by_name([*code_beside(function), *data_beside(function)]),
    }


def _program_digests(function: ProgramModel) -> dict[str, str]:
    """Return the digests of a program's parts.

    Only the names that a checkpoint has too are compared. So a part that not every program has is also named
    in one of the first three digests, which notice when it comes or goes.
    """
    program = function.program
    outputs = sorted(program.outputs.items()) if isinstance(program.outputs, Mapping) else program.outputs
    command, *later = (_portable_command(function, step) for step in program.steps)
    env, templates = sorted(program.env), program.templates
    found = {
        "the template": _digest([templates[0].text, program.input]),
        "the command": _digest([*command, *later, *([None, name] for name, _ in env)]),
        "the reading of the outputs": _digest([outputs, program.output, *["by case"] * bool(function.cases)]),
    }
    if len(templates) > 1:
        found["the template"] = _digest([program.input, sorted(each.name for each in templates)])
        found |= {f"the template {each.name}": _digest(each.text) for each in templates}
    if env:
        found["the environment"] = _digest(env)
    if function.cases:
        found["the list of cases"] = _digest(sorted(function.cases))
    return found


def code_beside(function: ProgramModel) -> list[Path]:
    """Return the code that a program depends on and the problem does not list.

    That is an installed solver, a script that a command names by its absolute path, and the scripts that a
    script names in its own folder.
    """
    programs, arguments = _named(function)
    found = list(dict.fromkeys([*programs, *(each for each in arguments if each.suffix in SCRIPTS)]))
    for script in (each for each in found if each.suffix in SCRIPTS):  # which grow meanwhile
        with suppress(OSError):
            words = set(re.findall(r"[\w-]+", decoded(script.read_bytes())))
            beside = sorted(script.parent.glob(f"*{script.suffix}"))
            found += [each for each in beside if each.stem in words and each not in found]
    return [each for each in found if each not in function.files]


def data_beside(function: ProgramModel) -> list[Path]:
    """Return the data files that the command names by absolute paths. The program may write them."""
    _, arguments = _named(function)
    return [each for each in arguments if each.suffix not in SCRIPTS and each not in function.files]


def named_by_scripts(function: ProgramModel) -> list[Path]:
    """Return the files whose names stand in a program's scripts. It may read them, or write them."""
    found: dict[Path, None] = {}
    for script in (each for each in (*function.files, *code_beside(function)) if each.suffix in SCRIPTS):
        with suppress(OSError):
            words = set(re.findall(r"[\w./-]{1,200}", decoded(script.read_bytes())))
            names = {name for word in words for name in (word, word.rpartition("/")[2])}
            found |= dict.fromkeys(filter(os.path.isfile, (script.parent / name for name in sorted(names))))
    return list(found)


def _named(function: ProgramModel) -> tuple[list[Path], list[Path]]:
    """Return the programs, and the files among their arguments, also as in `--table=/data/steel.csv`."""
    steps = function.program.steps
    paths = (word if os.path.isabs(word) else word.partition("=")[2] for step in steps for word in step[1:])
    files = [Path(each) for each in paths if os.path.isabs(each) and os.path.isfile(each)]
    return [
        Path(step[0]) for step in steps if os.path.isabs(step[0])
    ], files  # an earlier step makes any other


def _portable_command(function: ProgramModel, command: tuple[str, ...]) -> list[str]:
    """Return a command in a form that stays when the problem's folder or the program moves."""
    home, (program, *words) = function.file.parent, command

    def portable(word: str) -> str:
        own = os.path.isabs(word) and (Path(word).is_relative_to(home) or Path(word) in function.files)
        return os.path.relpath(word, home) if own else word

    return [Path(program).name, *map(portable, words)]


def _by_name(files: list[Path]) -> dict[str, str]:
    return {each.name: content_of(other for other in files if other.name == each.name) for each in files}


def _definition_digest(model: FormulaModel, name: str) -> str:
    """Return a digest of a definition and those it uses, with constants and cells as their numbers."""
    names = [name]
    for each in names:  # which grow meanwhile
        used = dict.fromkeys(model.definitions[each].names)
        names += [other for other in used if other in model.definitions and other not in names]
    parts = [[model.definitions[each].steps, model.definitions[each].kind.labels] for each in names]
    return _digest([*parts, model.cases.names] if model.cases and model.is_by_case(name) else parts)


def _digest(value: Any) -> str:
    return DIGEST + hashlib.sha256(ascii(_plain(value)).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """Return data or a formula's steps as lists, with no name of vmch's own code, which may change."""
    if isinstance(value, Operation):
        return [value.nin, _plain(value.function)]
    if isinstance(value, InFile):
        return [value.file, _plain(value.where)]
    if isinstance(value, TableColumn):
        return [value.after, value.column, value.take, value.table]
    if isinstance(value, partial):
        return _plain([*value.args, *value.keywords.values()])
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [value.__name__] if isinstance(value, np.ufunc) else None if callable(value) else value
