"""The interface to the user's function, and what one call can return or raise."""

import copy
import pickle
import time
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.errors import InputError
from vmch.evaluation.environment import without_environment
from vmch.problem import Problem, Values

MAX_REASON_LENGTH = 2000  # characters


class WorkerDied(RuntimeError):
    """The process that was evaluating a point ended without an answer."""


class TimedOut(TimeoutError):
    """An evaluation exceeded its time-out. It counts as a failed point, whatever `on_error` says."""


class Undefined(ArithmeticError):
    """The function raised an error where the user has promised no value. It counts as a failed point."""


class ProgramFailed(RuntimeError):
    """An external program gave no usable outputs. It counts as a failed point, whatever `on_error` says."""

    def __init__(self, reason: str, command: str, folder: Path) -> None:
        super().__init__(reason, command, folder)
        self.command, self.folder = command, folder

    def __str__(self) -> str:
        return self.args[0]


class Unavailable(InputError):
    """The model cannot be evaluated, through no fault of the point. The run stops, and can be resumed."""


class Unwritable(Unavailable):
    """An evaluation's files cannot be written, as on a full disk."""


@dataclass(frozen=True)
class NamedOutputs:
    """`NamedOutputs` are one evaluation's outputs by name, with the folder in which it ran."""

    outputs: dict[str, float]
    folder: Path | None = None  # in which a program ran


@dataclass(frozen=True)
class EvaluationContext:
    """An `EvaluationContext` holds the run settings that affect how points are evaluated."""

    folder: Path | None  # for the folders of its evaluations
    timeout: float | None
    tolerance: float
    skips: bool  # whether an error counts as a failed point


class StagedFunction:
    """A `StagedFunction` computes a problem's values in two stages.

    `call` runs the user's code, perhaps in a worker. `gather` turns what the calls returned into f, g and h.
    """

    pointwise = True  # `call` takes one point at a time, so a run can stop between any two
    named = False  # `call` returns `NamedOutputs`
    whole = False  # `call` takes any number of points, and returns their values as `as_values` does
    spawns = False  # `call` waits for a process, so threads are workers enough
    timeout: float | None = None  # this and `retries` are defaults, for a run that sets none
    retries = 0
    folder: Path | None = None  # for the folders of its evaluations, if it has any
    fingerprint: str | None = None  # a hash of all that decides its values, if that is known

    def for_run(self, run: EvaluationContext) -> "StagedFunction":
        """Return the function as set up for one run, which must close it afterwards."""
        return self

    def close(self) -> None:
        """End the calls under way."""

    def call(self, x: FloatArray) -> Any:
        """Run the user's code at points of shape (n, D), and return its results in arrays it cannot reuse."""
        raise NotImplementedError

    def gather(self, x: FloatArray, returned: Sequence[Any]) -> Values:
        """Return f, g and h at `x`, from the results of the calls that covered it in order."""
        raise NotImplementedError

    def arguments(self) -> list[Any]:
        """Return the extra arguments of the user's code, so that a checkpoint notices when they change."""
        return []

    def limits(self) -> dict[str, Any]:
        """Return the numbers that each constraint compares the user's values with, if they are known."""
        return {}

    def with_new_limits(
        self, x: FloatArray, values: Values, stored: Mapping[str, Any], changed: list[str]
    ) -> tuple[Values, BoolArray] | None:
        """Return logged values as today's `limits` make them, and which points' values are their own.

        `stored` are the log's settings, and `changed` names the constraints. None means that it cannot.
        """
        return None

    def formats(self) -> dict[int, tuple[str, ...]]:
        """Return, for each variable that reaches a program as text, the formats that may round it."""
        return {}

    def __call__(self, x: FloatArray) -> Values:
        return self.gather(x, [self.call(part) for part in (x[:, None] if self.pointwise else [x])])


class _Batched(StagedFunction):
    """A wrapper that presents a problem's vectorised `evaluate` as a staged function."""

    pointwise, whole = False, True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def for_run(self, run: EvaluationContext) -> "_Batched":
        if not run.skips or type(self.problem).evaluate is not Problem.evaluate:  # which may keep state
            return self
        problem = copy.copy(self.problem)
        problem.strict = True
        return _Batched(problem)

    def call(self, x: FloatArray) -> Values:
        f, g, h = self.problem.evaluate(x)
        return f.copy(), g.copy(), h.copy()

    def gather(self, x: FloatArray, returned: Sequence[Values]) -> Values:
        return returned[0] if len(returned) == 1 else tuple(map(np.concatenate, zip(*returned, strict=True)))  # type: ignore[return-value]


def staged(problem: Problem) -> StagedFunction:
    """Return the problem's function as a `StagedFunction`, wrapping it if it is a plain one."""
    return problem.function if isinstance(problem.function, StagedFunction) else _Batched(problem)


def pickled(function: StagedFunction) -> bytes:
    """Pickle a function for another process, even if it is a lambda or a local function."""
    import cloudpickle

    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(f"the function cannot be sent to another process ({error})") from None


@dataclass
class Failure:
    """A `Failure` holds the error of a failed call, in a form that can be sent between processes."""

    error: Exception

    @property
    def reason(self) -> str:
        """Return the error's message, without its middle if it is very long."""
        kind = "" if isinstance(self.error, ProgramFailed) else f"{type(self.error).__name__}: "
        text = without_environment(f"{kind}{self.error}").encode(errors="replace").decode()
        half = MAX_REASON_LENGTH // 2
        return text if len(text) <= MAX_REASON_LENGTH else f"{text[:half]} … {text[-half:]}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the error in the first form that loads again, with its traceback as a note.

        Across processes an exception loses its traceback, and one with its own `__init__` may not load.
        """
        import cloudpickle

        error = self.error
        error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        # As bytes, since an executor's own pickler cannot find a class that came here by value.
        for form in (error, (type(error), error.args, vars(error)), (type(error), (str(error),), {})):
            with suppress(Exception):
                _loaded_failure(content := cloudpickle.dumps(form))
                return _loaded_failure, (content,)
        return Failure, (RuntimeError(self.reason),)


def _loaded_failure(content: bytes) -> Failure:
    if isinstance(form := pickle.loads(content), Exception):
        return Failure(form)
    kind, args, attributes = form
    error = kind.__new__(kind)
    error.args, error.__dict__ = args, attributes
    return Failure(error)


Attempt = tuple[Any, float]  # what a call returned, or a Failure; and its seconds


def attempt(function: StagedFunction, x: FloatArray) -> Attempt:
    """Call the function once, and return its result or a `Failure`, with the seconds that it took."""
    start = time.perf_counter()
    try:
        returned = function.call(x.copy())  # the user's code may change its argument
    except Exception as error:
        returned = Failure(error)
    return returned, time.perf_counter() - start
