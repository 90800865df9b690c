"""Calling the user's function: point by point or in batches, here or in workers, failures included."""

import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, require_choice, require_count
from vmch.problem import Problem, Values

Workers = int | Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class StagedFunction:
    """A problem's function in two stages: the user's code, which a worker may run, and then tidying up."""

    pointwise = True  # `call` takes one point at a time, so a run can stop between any two

    def call(self, x: FloatArray) -> Any:
        """Whatever the user's code returns for points of shape (n, D)."""
        raise NotImplementedError

    def gather(self, x: FloatArray, returned: Sequence[Any]) -> Values:
        """The values at `x`, from the calls that covered it in order."""
        raise NotImplementedError

    def __call__(self, x: FloatArray) -> Values:
        return self.gather(x, [self.call(part) for part in (x[:, None] if self.pointwise else [x])])


class _Batched(StagedFunction):
    pointwise = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def call(self, x: FloatArray) -> Values:
        return self.problem.evaluate(x)

    def gather(self, x: FloatArray, returned: Sequence[Values]) -> Values:
        return returned[0] if len(returned) == 1 else tuple(map(np.concatenate, zip(*returned, strict=True)))  # type: ignore[return-value]


@dataclass
class Failure:
    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        """Across processes an exception loses its traceback, and one with its own `__init__` may not load."""
        import cloudpickle

        error = self.error
        error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:
            return _rebuilt_failure, (type(error), error.args, vars(error))
        return Failure, (error,)


def _rebuilt_failure(kind: type[Exception], args: tuple[Any, ...], attributes: dict[str, Any]) -> Failure:
    error = kind.__new__(kind)
    error.args, error.__dict__ = args, attributes
    return Failure(error)


class Evaluator:
    def __init__(self, problem: Problem, workers: Workers, on_error: str) -> None:
        require_choice("on_error", on_error, ("raise", "skip"))
        staged = isinstance(problem.function, StagedFunction)
        self.function: StagedFunction = problem.function if staged else _Batched(problem)  # type: ignore[assignment]
        self.skips = on_error == "skip"
        # To tell which points of a batch fail would mean evaluating them twice.
        self.singly = self.skips or self.function.pointwise
        self._pool: Any = None
        self._map: Any = workers if callable(workers) else map
        self._attempt: Callable[[FloatArray], Any] = partial(_attempt, self.function)
        self._width = 0 if callable(workers) else 1  # calls at a time; 0 if unknown
        if not callable(workers) and workers != 1:
            from loky import cpu_count

            from vmch.pool import new_pool

            self._width = cpu_count() if workers == -1 else require_count("workers", workers)
            self._pool = new_pool(self._width, partial(_install, self.function))
            self._map, self._attempt = self._in_pool, _attempt_installed
        self.at_once = self._width == 1 and not self.singly

    def values(self, x: FloatArray) -> Values:
        """The short way, where `at_once` holds: one call in this process."""
        if isinstance(returned := _attempt(self.function, x), Failure):
            raise self._located(returned.error, x)
        return self.function.gather(x, [returned])

    def calls(self, x: FloatArray) -> Iterator[tuple[int, Any]]:
        """For each call in order: how many points it covered, and what it returned or a `Failure`."""
        if self.singly:
            parts: Sequence[FloatArray] = list(x[:, None])
        else:
            parts = [x] if self._width == 1 else np.array_split(x, min(len(x), self._width or 16))
        for part, returned in zip(parts, self._map(self._attempt, parts), strict=True):
            if isinstance(returned, Failure) and (not self.skips or isinstance(returned.error, InputError)):
                raise self._located(returned.error, part)
            yield len(part), returned

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def _in_pool(self, function: Callable[[FloatArray], Any], parts: Sequence[FloatArray]) -> Iterator[Any]:
        """The pool's own `map` cancels what it leaves, and loky then fails to end its workers."""
        futures = [self._pool.submit(function, part) for part in parts]
        return (future.result() for future in futures)

    def _located(self, error: Exception, x: FloatArray) -> Exception:
        """The same exception, with the point as a note and as `.x`. A batch is tried again point by point."""
        if isinstance(error, InputError):
            return error
        if len(x) > 1:
            x = next((one for one in x[:, None] if isinstance(_attempt(self.function, one), Failure)), x)
        where = (
            f"at x = {x[0].tolist()}"
            if len(x) == 1
            else f"for a batch of {len(x)} points, but for none alone"
        )
        error.add_note(
            f"Raised {where}. With on_error='skip' such points count as failed and the run goes on."
        )
        vars(error).setdefault("x", (x[0] if len(x) == 1 else x).copy())
        return error


def _attempt(function: StagedFunction, x: FloatArray) -> Any:
    try:
        return function.call(x.copy())  # the user's code may change its argument
    except Exception as error:
        return Failure(error)


_installed: list[StagedFunction] = []  # in a worker, so that the function is sent once


def _install(function: StagedFunction) -> None:
    _installed[:] = [function]


def _attempt_installed(x: FloatArray) -> Any:
    return _attempt(_installed[0], x)
