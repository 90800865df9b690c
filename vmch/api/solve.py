"""`solve` carries out a whole run in one call."""

import math
import os
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.adapters.foreign import as_problem
from vmch.api.arguments import generator_for, resolve_options, whole_seed, with_known
from vmch.checkpoint.edits.watching import EditWatch
from vmch.core.clock import Clock
from vmch.core.settings import RunSettings
from vmch.engine.driver import Driver
from vmch.engine.progress import shown_meanwhile
from vmch.engine.run import RunLoop, StopRules
from vmch.errors import SettingError
from vmch.evaluation.evaluator import Evaluator
from vmch.evaluation.function import EvaluationContext, staged
from vmch.evaluation.timeout import TimeLimited
from vmch.io.files import folder_of
from vmch.options import Options, function_taking
from vmch.problem import Problem
from vmch.problem_files.formula_function import FormulaFunction
from vmch.result.remarks import Remarks

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from vmch.checkpoint.edits.updating import Update
    from vmch.checkpoint.recorder import Recorder


@function_taking(Options)
def solve(problem: Problem | Any, *args: Any, **keywords: Any) -> "OptimizeResult":
    """Solve a vmch, pymoo or pygmo problem, and return the best point evaluated; on Ctrl-C too."""
    options = Options.from_call("solve", args, keywords)
    deadline = time.monotonic() + (math.inf if options.time_limit is None else options.time_limit)
    problem, rng = as_problem(problem), generator_for(options.seed)
    settings = replace(
        resolve_options(problem, options), clock=Clock(deadline) if deadline < math.inf else None
    )
    file, watch = Path(options.checkpoint) if options.checkpoint else None, EditWatch(problem)
    with ExitStack() as stack:
        evaluator = stack.enter_context(closing(_evaluator(problem, options, settings, file)))
        driver, recorder, remarks = _begin(problem, options, settings, rng, evaluator, watch, stack)
        remarks.warn_of_losses()
        if options.progress and not driver.done:
            stack.enter_context(shown_meanwhile(remarks.warnings + remarks.notes))
        rules = StopRules(deadline, options.target, options.callback)
        loop = RunLoop(driver, evaluator, rules, recorder, options.progress, watch)
        result = loop.run()
        if isinstance(problem.function, FormulaFunction) and math.isfinite(result.fun):
            from vmch.problem_files.recheck import recheck  # SciPy's optimize is slow to import

            current = watch.outputs_after_edit(result, options.verify, options.timeout)
            recheck(result, problem.function, current or loop.outputs_at(result.x), driver.settings)
        if problem.window and result.success:
            _note_unbounded(result, problem)
        remarks.add_to(result)
        if recorder:
            recorder.keep_answer(result.answer())
    return result


def _begin(
    problem: Problem,
    options: Options,
    settings: RunSettings,
    rng: np.random.Generator,
    evaluator: Evaluator,
    watch: EditWatch,
    stack: ExitStack,
) -> "tuple[Driver, Recorder | None, Remarks]":
    """Return the driver of a run that has its checkpoint's evaluations and the known points, if any."""
    if not options.checkpoint:
        settings, remarks = with_known(problem, options, settings)
        return Driver(settings, rng), None, remarks
    # A run without a checkpoint does not wait for these imports.
    from vmch.checkpoint.importing import Import, imported
    from vmch.checkpoint.opening import checkpointed

    update, known = _update(problem, options, settings, evaluator), None
    file, today, remarks = update.file, update.today.description, update.remarks
    if (
        isinstance(options.known, str | os.PathLike)
        and Path(options.known).expanduser().resolve() == file.resolve()
    ):
        raise SettingError(
            "known", f"names {file}, which is the checkpoint; the run goes on from that anyway"
        )
    if options.known is not None:
        known = (
            Import() if options.known is False else imported(options.known, problem, today, settings, remarks)
        )
    return *stack.enter_context(checkpointed(update, rng, options.max_evals, known, watch)), remarks


def update_checkpoint(problem: Problem, **keywords: Any) -> Remarks:
    """Do to an existing checkpoint what `solve` does before it evaluates, and return what it says."""
    from vmch.checkpoint.opening import bring_up_to_date

    options = Options.from_call("solve", (), keywords)
    settings = resolve_options(problem, options)
    with closing(_evaluator(problem, options, settings, Path(options.checkpoint or ""))) as evaluator:
        bring_up_to_date(update := _update(problem, options, settings, evaluator))
    return update.remarks


def _update(problem: Problem, options: Options, settings: RunSettings, evaluator: Evaluator) -> "Update":
    from vmch.checkpoint.edits.carrying_over import Today, described
    from vmch.checkpoint.edits.updating import Update

    description = described(problem, settings, whole_seed(options.seed), evaluator.function)
    return Update(Path(options.checkpoint or ""), Today(problem, settings, description, evaluator), Remarks())


def _evaluator(
    problem: Problem, options: Options, settings: RunSettings, checkpoint: Path | None
) -> Evaluator:
    """Return the evaluator of one run, which must close it."""
    function, workers = staged(problem), options.workers
    folder, timeout = checkpoint and folder_of(checkpoint), options.timeout or function.timeout
    context = EvaluationContext(folder, timeout, settings.tolerance, options.on_error == "skip")
    function = function.for_run(context)
    if timeout and not function.spawns:
        function = TimeLimited(function, timeout)
    if isinstance(workers, int) and workers == 1:
        workers = settings.width
    return Evaluator(function, workers, options.on_error, singly=bool(settings.retries) or settings.width > 1)


def _note_unbounded(result: "OptimizeResult", problem: Problem) -> None:
    """Mark the result as unbounded if a variable went far towards an open bound."""
    assert problem.window is not None
    share = 0.5 if result.stop == "converged" else 1e-3  # of the way out; a short run may not get to its end
    for edge, first in zip((problem.lower, problem.upper), problem.window, strict=True):
        way = np.where(edge == first, np.inf, edge - first)
        for j in np.flatnonzero((result.x - first) / way > share)[:1]:
            message = f"The problem seems unbounded: {problem.variables[j]} went to {result.x[j]:.3g}."
            result.update(success=False, status=3, stop="unbounded", message=message)
