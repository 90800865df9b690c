"""A problem that is written as formulas is read here, from YAML or from Python's values.

docs/own-problems.md gives the format.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmch.errors import InputError, suggest
from vmch.problem import Problem
from vmch.problem_files.document import in_file, read_document, require_keys
from vmch.problem_files.model import FormulaModel
from vmch.problem_files.spelling import normal
from vmch.problem_files.tables.sheets import Sheet

# Each function imports `sections` itself: pydantic is slow to import, and `minimize` needs none of it.


def read_problem(file: Path, constants: Mapping[str, Any] | None = None) -> Problem:
    """Return the problem in a YAML file, with these values for some of its constants."""
    from vmch.problem_files.sections.building import ProblemBuilder
    from vmch.problem_files.sections.schema import Document, checked

    document = read_document(file, Document.known_keys())
    with in_file(file):
        if not constants:
            return ProblemBuilder(document, file).problem(file.stem)
        written = checked(document).constants
        given = _with_values(written, constants)
        problem = ProblemBuilder(document | {"constants": given}, file).problem(file.stem)
    problem.overridden = [name for name, text in given.items() if text != written[name]]
    return problem


def formulas_from(source: Mapping[str, Any]) -> FormulaModel:
    """Build a problem's formulas again from their `source`. That reads no file, and runs no program."""
    from vmch.problem_files.sections.building import ProblemBuilder

    sheets = {name: Sheet(**data) for name, data in source["tables"].items()}
    return ProblemBuilder({**source, "tables": {}}, Path("problem")).read_formulas(sheets)


def _with_values(written: Mapping[str, str], constants: Mapping[str, Any]) -> dict[str, str]:
    section = dict(written)
    for name, value in constants.items():
        if not (keys := [key for key in section if normal(key) == normal(name)]):
            others = f"there are {', '.join(section)}" if section else "it has no section `constants`"
            raise InputError(f"{name!r} is not one of its constants{suggest(name, section)}; {others}")
        section[keys[0]] = str(value)
    return section


def from_function(function: Callable[..., Any], variables: Mapping[str, Any], **keys: Any) -> Problem:
    """Make a problem whose objective and constraints all come from one call for a point.

    Args:
        function: takes the variables by name, and returns its outputs by name, as in a dict.
        variables: for each name `(min, max)`, or what else a problem file allows.
        keys: the other keys of a problem file, such as `minimize="mass"` and
            `constraints={"strength": "stress <= 200"}`. Their formulas may use the outputs.
    """
    from vmch.problem_files.sections.building import ProblemBuilder
    from vmch.problem_files.sections.schema import Document

    if not callable(function):
        raise InputError(f"function must be a function, not {function!r}")
    document = _as_document({"variables": variables, **keys})
    require_keys(document, [key for key in Document.known_keys() if key not in ("program", "measured")])
    name = getattr(function, "__name__", "problem")
    return ProblemBuilder(document, Path("problem"), function).problem(name)


def _as_document(value: Any) -> Any:
    """Convert Python values to the texts, lists and mappings that a file would give."""
    if isinstance(value, Mapping):
        return {str(key): _as_document(each) for key, each in value.items() if each is not None}
    listed = isinstance(value, list | tuple | range | np.ndarray)
    return [_as_document(each) for each in value] if listed else str(value)
