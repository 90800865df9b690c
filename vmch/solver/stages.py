"""A stage for surplus start points may come before Algorithm 1. It is not in the paper."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vmch.arrays import FloatArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.search import Search, Task


def after_extra_starts(task: Task, start: Callable[[Task], Search], population: int) -> Search:
    """Evaluate the start points that the population has no room for, and then run the search."""
    extras = task.x0[population:]
    rest = replace(task, budget=max(task.budget - len(extras), 1), x0=task.x0[:population])
    first = LoopSearch(_evaluate_once, extras, replayable=True)
    return Sequence(Stage(first, partial(_started, start, rest)))


def evaluate_extra_starts(task: Task, evaluate: Evaluate, population: int) -> None:
    """Evaluate the start points that the population has no room for, within an algorithm's own loop."""
    if len(task.x0) > population and task.known is None:
        evaluate(task.x0[population:])


def _evaluate_once(x: FloatArray, evaluate: Evaluate) -> None:
    evaluate(x)


def _started(start: Callable[[Task], Search], task: Task, _: Sequence) -> Stage:
    return Stage(start(task))
