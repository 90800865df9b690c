"""`solve`: a whole run in one call."""

import math
import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from vmch.engine.driver import Driver
from vmch.engine.run import Limits, Run
from vmch.engine.search import Algorithm
from vmch.errors import SettingError, require_flag, require_number
from vmch.evaluate.evaluator import Evaluator
from vmch.evaluate.function import staged
from vmch.evaluate.workers import Workers
from vmch.interfaces.brief import Seed, brief_for, generator_for
from vmch.interfaces.checkpoint import checkpointed
from vmch.interfaces.foreign import as_problem
from vmch.interfaces.presets import DEFAULT_PRESET
from vmch.problem import TOLERANCE, Problem
from vmch.reduction import Reduction

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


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
    verify: bool = True,
    noise: bool = False,
) -> "OptimizeResult":
    """Solve a vmch, pymoo or pygmo problem, and return the best point evaluated; on Ctrl-C too.

    The arguments up to `tolerance`, and `noise`, are those of `Solver`.

    Args:
        callback: gets the result so far after each batch. Returning True or raising StopIteration stops.
        time_limit: in seconds.
        target: stop after the batch in which a feasible point is at least this good.
        workers: processes that evaluate (-1 for all cores), or a function like `map`.
        on_error: "raise", or "skip" to count a point at which the function raises as failed.
        checkpoint: a file that logs every evaluation. If it exists, the run continues from it.
        verify: before continuing, evaluate one logged point again, to see that the model is the same.
    """
    if time_limit is not None:
        require_number("time_limit", time_limit, 0)
    if target is not None:
        require_number("target", target)
    if callback is not None and not callable(callback):
        raise SettingError("callback", f"must be a function, not {callback!r}")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    require_flag("verify", verify)
    problem, limits = as_problem(problem), Limits(deadline, target, callback)
    brief = brief_for(problem, preset, vrs, max_evals, x0, tolerance, noise)
    with closing(Evaluator(staged(problem), workers, on_error)) as evaluator:
        if checkpoint is None:
            return Run(Driver(brief, generator_for(seed)), evaluator, limits, None).finish()
        with checkpointed(Path(checkpoint).expanduser(), brief, seed, evaluator, verify) as (
            driver,
            recorder,
        ):
            return Run(driver, evaluator, limits, recorder).finish()
