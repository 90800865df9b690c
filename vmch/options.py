"""The options of a run, each declared once: its type, default, help text, check and where it is offered.

To add an option, add a field to `SolverOptions` or `Options`, and read it where it is needed. The signatures
and docstrings of `solve` and `Solver`, `minimize`, `vmch solve`, studies and checkpoints follow from it.
`vmch --help` imports this module, so it must not load NumPy, SciPy or Hydra.
"""

# ruff: noqa: RUF009  (`option` returns a dataclass field)

from __future__ import annotations

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeAlias, TypeVar

from vmch.errors import SettingError, require_choice, require_count, require_flag, require_number, suggest

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike
    from scipy.optimize import OptimizeResult

    from vmch.core.search import Algorithm
    from vmch.evaluation.workers import Workers
    from vmch.reduction import Reduction

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None"
Tolerance: TypeAlias = float | Sequence[float] | Mapping[str, float]
DEFAULT_PRESET = "plus"
COMMAND_DEFAULTS = {"seed": 0, "progress": True}  # where `vmch solve` differs from Python

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Option:
    """An option's declaration, apart from its name and type.

    Args:
        help: one text for the docstrings and the command line's help.
        check: takes the name and a value, and raises `SettingError`. It may return the value in a plainer
            form. An option that can only be checked against the problem has none, and is checked where it is
            used.
        shapes_search: a checkpoint stores the value, and refuses to resume with another.
        command: `vmch solve` takes it as a key.
        study: `vmch run` takes it as a key, passes it to each trial, and counts it in a job's identity.
    """

    default: Any
    help: str
    check: Callable[[str, Any], Any] | None = None
    shapes_search: bool = False
    command: bool = True
    study: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Return the value to use, or raise `SettingError`. None is allowed where it is the default."""
        if self.check is None or (value is None and self.default is None):
            return value
        plain = self.check(name, value)
        return value if plain is None else plain


def option(default: Any, help: str, check: Callable[[str, Any], Any] | None = None, **flags: bool) -> Any:
    """Return a dataclass field that carries an `Option`."""
    return field(default=default, metadata={"option": Option(default, help, check, **flags)})


def _require_function(name: str, value: object) -> None:
    if not callable(value):
        raise SettingError(name, f"must be a function, not {value!r}")


def _require_file(name: str, value: object) -> Path | None:
    if value is False:
        return None
    if not isinstance(value, str | os.PathLike):
        raise SettingError(name, f"must name a file, not {value!r}")
    return Path(value).expanduser()


@dataclass(frozen=True, eq=False)
class SolverOptions:
    """The options that `Solver` takes as well as `solve`. They are checked on construction."""

    preset: str | Algorithm = option(
        DEFAULT_PRESET,
        '"plus", "paper" or "model", or the paper\'s rivals "iude", "emages", "ilshade" and "echt"; in '
        "Python also an algorithm, such as `Paper(population=50)`.",
        shapes_search=True,
    )
    _: KW_ONLY
    vrs: bool | Reduction | None = option(
        None,
        "whether to eliminate variables through the equalities. By default this is done only for a problem "
        "that declares `formulas`; true also tries to read them from any other.",
        shapes_search=True,
    )
    seed: Seed = option(None, "the only source of randomness.", shapes_search=True)
    max_evals: int | None = option(
        None, "the budget of evaluations, by default the problem's.", require_count, study=True
    )
    x0: ArrayLike | None = option(
        None, "a start point; in Python also several, of shape (k, D).", shapes_search=True
    )
    known: Any = option(
        None,
        "points that were evaluated before, which `max_evals` does not count: a checkpoint, or a CSV or "
        "Excel file whose columns are named as the variables and outputs. In Python also a list of files, a "
        "DataFrame, or arrays `(x, f, g, h)`.",
    )
    tolerance: Tolerance | None = option(
        None,
        "an equality holds where `|h|` is at most this. By default it is 1e-4, times the size of the "
        "equality's terms if that is below 0.1. In Python, a list or a dict by name gives one for each.",
        shapes_search=True,
        study=True,
    )
    noise: bool = option(
        False,
        "whether the same point can give other values, so that the result is an estimate from repeats. "
        "`plus` also finds that out by itself.",
        require_flag,
        shapes_search=True,
        study=True,
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value = each.metadata["option"].checked(each.name, getattr(self, each.name))
            object.__setattr__(self, each.name, value)

    @classmethod
    def from_call(cls, caller: str, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> Self:
        """Return the options of a call. An unknown keyword raises `TypeError`, with a suggestion."""
        if len(args) > 1:
            raise TypeError(f"{caller}() takes only the problem and the preset by position; name the rest")
        known = [each.name for each in fields(cls)]
        for name in keywords:
            if name not in known:
                hint = " (only solve and minimize take it)" if name in OPTIONS else suggest(name, known)
                raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}{hint}")
        return cls(*args, **keywords)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(SolverOptions):
    """All options of `solve`: those of `Solver`, and those for evaluating the problem and for stopping."""

    callback: Callable[[OptimizeResult], Any] | None = option(
        None,
        "gets the result so far after each batch. Returning True or raising StopIteration stops the run.",
        _require_function,
        command=False,
    )
    time_limit: float | None = option(
        None, "the seconds after which the run stops.", partial(require_number, low=0), study=True
    )
    target: float | None = option(
        None,
        "stop after the batch in which a feasible point is at least this good.",
        require_number,
        study=True,
    )
    workers: Workers = option(
        1,
        "the number of processes that evaluate, or -1 for all cores; in Python also an executor, a Dask "
        "client, or a function like `map`.",
    )
    on_error: str = option(
        "raise",
        '"raise", or "skip" to count a point at which the function raises as failed.',
        partial(require_choice, choices=("raise", "skip")),
        study=True,
    )
    checkpoint: str | os.PathLike[str] | None = option(
        None, "a file that logs every evaluation. If it exists, the run resumes from it.", _require_file
    )
    verify: bool = option(
        True,
        "on every resume, evaluate two logged points again, to see that the model is the same; and evaluate "
        "a `known` point before it can be the answer.",
        require_flag,
    )
    timeout: float | None = option(
        None,
        "the seconds after which an evaluation is cut off and counts as failed.",
        partial(require_number, low=1e-9, high=1e9),
        study=True,
    )
    retries: int | None = option(
        None,
        "how often a point that fails is tried again. Each try counts against the budget.",
        partial(require_count, low=0),
        study=True,
    )
    in_flight: int | None = option(
        None,
        "evaluate so many points at once, and take their results as they come. A seed then no longer "
        "decides the result.",
        require_count,
    )
    progress: bool = option(False, "show a line of progress on the error stream.", require_flag)


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)}
COMMAND_OPTIONS = {name: each for name, each in OPTIONS.items() if each.command}
STUDY_OPTIONS = {name: each for name, each in OPTIONS.items() if each.study}


def function_taking(
    options: Callable[_P, SolverOptions],
) -> Callable[[Callable[..., _R]], Callable[Concatenate[Any, _P], _R]]:
    """Return a decorator that shows the options to `help` and to type checkers, as the arguments of a
    function `(problem, *args, **keywords)`."""
    return partial(_publish, options)


def method_taking(
    options: Callable[_P, SolverOptions],
) -> Callable[[Callable[..., _R]], Callable[Concatenate[Any, Any, _P], _R]]:
    """Return the decorator of `function_taking`, typed for a method."""
    return partial(_publish, options)


def _publish(options: Callable[..., SolverOptions], function: Any) -> Any:
    """Write the options into a function's signature, and append their help texts to its docstring."""
    signature, declared = inspect.signature(function), inspect.signature(options).parameters
    own = [p for p in signature.parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    function.__signature__ = signature.replace(parameters=[*own, *declared.values()])
    entries = (
        textwrap.fill(f"{name}: {OPTIONS[name].help}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name in declared
    )
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Args:", *entries])
    return function
