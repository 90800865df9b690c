"""`solve`: the loop over ask and tell, and the reasons to leave it."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.engine.driver import Seed, Solver
from vmch.engine.evaluation import Evaluator, Failure, Workers
from vmch.engine.foreign import as_problem
from vmch.engine.presets import DEFAULT_PRESET
from vmch.engine.result import Stop
from vmch.engine.search import Algorithm
from vmch.errors import InputError, SettingError, require_number
from vmch.problem import TOLERANCE, Problem
from vmch.reduction import Reduction

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SAVE_SECONDS = 10.0  # between two writes of a checkpoint


def solve(
    problem: Problem | Any,
    preset: str | Algorithm = DEFAULT_PRESET,
    *,
    vrs: bool | Reduction | None = None,
    seed: Seed = None,
    max_evals: int | None = None,
    x0: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
    callback: "Callable[[OptimizeResult], Any] | None" = None,
    time_limit: float | None = None,
    target: float | None = None,
    workers: Workers = 1,
    on_error: str = "raise",
    checkpoint: str | os.PathLike[str] | None = None,
) -> "OptimizeResult":
    """Solve a vmch, pymoo or pygmo problem, and return the best point evaluated; on Ctrl-C too.

    The arguments up to `tolerance` are those of `Solver`.

    Args:
        callback: gets the result so far after each batch. Returning True or raising StopIteration stops.
        time_limit: in seconds.
        target: stop after the batch in which a feasible point is at least this good.
        workers: processes that evaluate (-1 for all cores), or a function like `map`.
        on_error: "raise", or "skip" to count a point at which the function raises as failed.
        checkpoint: a file in which the run is saved as it goes. If it exists, the run continues from it.
    """
    if time_limit is not None:
        require_number("time_limit", time_limit, 0)
    if target is not None:
        require_number("target", target)
    if callback is not None and not callable(callback):
        raise SettingError("callback", f"must be a function, not {callback!r}")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    problem = as_problem(problem)
    solver = Solver(problem, preset, vrs=vrs, seed=seed, max_evals=max_evals, x0=x0, tolerance=tolerance)
    file = None if checkpoint is None else Path(checkpoint)
    if file is not None:
        solver = _resumed(solver, file)
    with closing(Evaluator(problem, workers, on_error)) as evaluator:
        return _Run(solver, evaluator, deadline, file).until(callback, target)


def _resumed(new: Solver, file: Path) -> Solver:
    if not file.exists():
        new.save(file)  # a path that cannot be written shows before the first evaluation
        return new
    saved = Solver.load(file)
    if changed := [name for name, value in new.origin.items() if saved.origin.get(name, value) != value]:
        raise InputError(
            f"{file} holds a run with other {' and '.join(changed)}; delete it or name another file"
        )
    return saved


class _Run:
    def __init__(self, solver: Solver, evaluator: Evaluator, deadline: float, file: Path | None) -> None:
        self.solver, self.evaluator, self.deadline, self.file = solver, evaluator, deadline, file
        self.save_at = time.monotonic() + SAVE_SECONDS if file else math.inf
        self._telling = self._interrupted = False

    def until(
        self, callback: "Callable[[OptimizeResult], Any] | None", target: float | None
    ) -> "OptimizeResult":
        solver, stop = self.solver, None
        try:
            with self._interrupts_deferred():
                while not solver.done and stop is None:
                    batches = solver.nit
                    self._evaluate(solver.ask(copy=False))  # the evaluator copies
                    if self._interrupted:
                        stop = Stop.INTERRUPTED
                    elif solver.nit > batches and callback and _wants_stop(callback, solver.result()):
                        stop = Stop.CALLBACK
                    elif solver.nit > batches and target is not None and solver.reached(target):
                        stop = Stop.TARGET
                    elif not solver.done and time.monotonic() >= self.deadline:
                        stop = Stop.TIME
        except KeyboardInterrupt:
            stop = Stop.INTERRUPTED
        finally:
            if self.file:
                solver.save(self.file)
        return solver.result(stop)

    def _evaluate(self, x: FloatArray) -> None:
        """Whatever ends the batch, the points evaluated by then are told."""
        if self.evaluator.at_once and not self.file:
            values = self.evaluator.values(x)
            self._telling = True
            self.solver.tell(*values)
            self._telling = False
            return
        calls: list[tuple[int, Any]] = []
        try:
            for call in self.evaluator.calls(x):
                calls.append(call)
                if (now := time.monotonic()) >= self.deadline:
                    break
                if now >= self.save_at and self.file:
                    told, calls = calls, []
                    x = self._tell(x, told)
                    self.solver.save(self.file)
                    self.save_at = time.monotonic() + SAVE_SECONDS
        finally:
            self._tell(x, calls)

    def _tell(self, x: FloatArray, calls: list[tuple[int, Any]]) -> FloatArray:
        """Returns the points that are left."""
        self._telling = True
        try:
            for failed, stretch in groupby(calls, lambda call: isinstance(call[1], Failure)):
                sizes, returned = zip(*stretch, strict=True)
                told, x = x[: sum(sizes)], x[sum(sizes) :]
                if failed:
                    self.solver.failures += len(told)
                    self.solver.tell(np.full(len(told), np.nan))
                else:
                    self.solver.tell(*self.evaluator.function.gather(told, returned))
        finally:
            self._telling = False
        return x

    @contextmanager
    def _interrupts_deferred(self) -> Iterator[None]:
        """A first Ctrl-C inside `tell` waits for its end, so that the solver stays whole."""

        def handle(*_: object) -> None:
            if not self._telling or self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


def _wants_stop(callback: "Callable[[OptimizeResult], Any]", result: "OptimizeResult") -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
