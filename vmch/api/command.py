"""`vmch solve` solves one problem file, and `vmch check` tries it. Neither needs Hydra or MLflow."""

import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from vmch.api.outputs import Plot, make_room_for_trade_off, remove_trade_off, trade_off_files, write_trade_off
from vmch.api.solve import solve
from vmch.api.words import Words
from vmch.engine.signals import termination_deferred
from vmch.errors import InputError, require_number
from vmch.options import COMMAND_DEFAULTS, COMMAND_OPTIONS
from vmch.problem import Problem
from vmch.problem_files.formula_function import constants_of
from vmch.problem_files.loading import load_problem
from vmch.problem_files.model import ProgramModel
from vmch.problem_files.spelling import normal
from vmch.result import trade_off
from vmch.result.remarks import DataWarning
from vmch.result.stop import ENDS_EARLY

INFEASIBLE, BLOCKED = 1, 3
_RESUMABLE = ("interrupted", "time", "unsaved", "blocked", "budget")

# Studies and plots lie above this package, so the command line passes them in.
OpenStudy = Callable[[str], Callable[..., list[str]]]


def solve_file(file: Path, words: list[str], as_json: bool, open_study: OpenStudy, plot: Plot) -> int:
    """Solve the file with these `key=value` options, print the answer, and return the exit status."""
    given = Words.read(words, [*COMMAND_OPTIONS, "study"], lists=True)
    study = given.options.pop("study", None)
    swept = next((name for name, values in given.constants.items() if len(values) > 1), None)
    lines: list[str] = []  # for below the answer
    with termination_deferred() as received:
        with _printing_to_errors(as_json), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the run stopped early")  # the answer says so
            warnings.filterwarnings("ignore", category=DataWarning)
            count = len(given.constants[swept]) if swept else 1
            problems = [given.problem(file, k) for k in range(count)]
            options = _options(file, given, problems[0])
            checkpoint = options["checkpoint"]
            if swept:
                make_room_for_trade_off(checkpoint or file)
            record = open_study(study) if study else None
            with _tidying_trade_off(checkpoint, lines):
                data, runs = _run(file, given, swept, problems, options, partial(_solved, received))
            if data and (swept or trade_off_files(checkpoint)[0].exists()):
                lines.append(write_trade_off(data, checkpoint or file, plot))
            if record:
                lines += record(
                    file, options, [(each, *run) for each, run in zip(problems, runs, strict=False)]
                )
        results = [result for result, _ in runs]
        if as_json:
            print(json.dumps(data["answers"] if swept and data else results[0].answer(), allow_nan=False))
        else:
            print(trade_off.summary(data) if swept and data else results[0].summary())
        stop = next((each.stop for each in results if each.stop in ENDS_EARLY), results[-1].stop)
        if checkpoint and stop in _RESUMABLE and not as_json:
            more = "With a larger max_evals, the" if stop == "budget" else "The"
            lines.append(f"{more} same command goes on from {checkpoint}.")
        for line in lines:
            print(line, file=sys.stderr if as_json else sys.stdout)
        early = {"interrupted": 128 + signal.SIGINT, "blocked": BLOCKED}
        return early.get(stop, 0 if any(each.success for each in results) else INFEASIBLE)


@contextmanager
def _tidying_trade_off(checkpoint: Path | None, lines: list[str]) -> Iterator[None]:
    """Remove the files of a trade-off that the checkpoint loses within the block, and add lines on that."""
    if not checkpoint:
        yield
        return
    from vmch.api.trade_off import has_trade_off

    had_one = has_trade_off(checkpoint)
    try:
        yield
    finally:
        if had_one and not has_trade_off(checkpoint):
            lines += remove_trade_off(checkpoint)


def _solved(received: list[signal.Signals], problem: Problem, options: dict[str, Any]) -> tuple[Any, float]:
    """Return a problem's result and its seconds. `received` has the signals that have come so far."""
    began = time.perf_counter()
    result = solve(problem, **options)
    seconds = time.perf_counter() - began
    for number in received:
        result.warn(f"The run was ended by {number.name}.", first=True)
    constants = constants_of(problem)
    if given := {name: constants[name] for name in problem.overridden if name in constants}:
        result.amend(constants=given)
    if received and options["checkpoint"]:
        from vmch.checkpoint.reading import keep_answer

        keep_answer(options["checkpoint"], result.answer())
    return result, seconds


def _run(
    file: Path, given: Words, swept: str | None, problems: list[Problem], options: dict[str, Any], solved: Any
) -> tuple[dict[str, Any] | None, list[tuple[Any, float]]]:
    """Return the trade-off that the command makes or goes on with, if any, and a run for each problem."""
    if not (swept or options["checkpoint"]):
        return None, [solved(problems[0], options)]
    from vmch.api.trade_off import follow_up, solve_each  # a plain run does not wait for these imports

    def problem_with(name: str, value: float | None) -> Problem:
        others = {key: each[0] for key, each in given.constants.items() if normal(key) != normal(name)}
        return load_problem(file, others if value is None else others | {name: repr(value)})

    if not swept:
        data, run = follow_up(problems[0], solved(problems[0], options), options, solved, problem_with)
        return data, [run]
    own = None
    with suppress(InputError):  # the file may need one of the given values
        own = constants_of(problem_with(swept, None))[normal(swept)]
    return solve_each(swept, problems, options, solved, own)


def check_file(file: Path, words: list[str]) -> int:
    """Run one evaluation of the file, show each of its steps, and return the exit status."""
    from vmch.api.check import check_problem  # `vmch solve` needs none of this

    given = Words.read(words, ("x0", "timeout"))
    if (timeout := given.options.get("timeout")) is not None:
        require_number("timeout", timeout, 1e-9, 1e9)
    return check_problem(file, problem := given.problem(file), given.start(problem), timeout)


def _options(file: Path, given: Words, problem: Problem) -> dict[str, Any]:
    """Return the keywords of `solve`. By default only a program has a checkpoint."""
    options = {**COMMAND_DEFAULTS, **problem.options, **given.options}
    options["checkpoint"] = given.checkpoint(file, isinstance(problem.function, ProgramModel))
    return options | ({"x0": given.start(problem)} if "x0" in given.options else {})


@contextmanager
def _printing_to_errors(wanted: bool) -> Iterator[None]:
    """Send all that a model prints to stderr, even from C code and workers, to keep the JSON valid."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
