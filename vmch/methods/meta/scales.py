"""Tiny variables: a search begins in a window as small as the start point says. Constants are tuned."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.points import Points
from vmch.core.search import Search, Task
from vmch.methods.local.derivatives import free_variables
from vmch.methods.meta.asynchronous import OneByOne
from vmch.methods.meta.open_bounds import OpenBounds

TINY = 1e-4  # of a variable's range: a smaller start value may tell its scale
REACH = 10  # of the first window, in start values
WINDOW_SHARE = 0.85  # of the budget at most. The rest looks for a better basin within the whole bounds.
LONG_STEP = 0.1  # of the range: if such a step improves on the start, the bounds tell the scale
MIN_PATIENCE = 100  # without a budget, the least evaluations for each variable that the whole bounds get
MIN_GAIN = 1e-3  # the relative gain there that lets the search go on
MAX_PROBES = 20  # more tiny variables are probed in as many groups


@dataclass(frozen=True)
class _Algorithm:
    start: Callable[[Task], Search]


def with_scales(task: Task, start: Callable[[Task], Search], one_by_one: bool = False) -> Search:
    """Start a search, first within a narrow window for the variables whose start values are tiny.

    A start of 1e-8 may also stand for zero, so a variable keeps its bounds unless that much changes a value.
    """
    given, task = task.given_starts, replace(task, given_starts=None)
    if given is None or not len(tiny := _tiny_variables(task, given)):
        return start(task)
    probe = LoopSearch(partial(_sensitive, given, tiny), task, replayable=True, phase="scales")
    then = partial(_in_window, task, start, given, probe)
    return Sequence(Stage(OneByOne(probe) if one_by_one else probe, then))


def _tiny_variables(task: Task, given: FloatArray) -> IntArray:
    """Return the real variables whose start values are tiny, but not all 0."""
    space, sizes = task.space, np.abs(given).max(axis=0, initial=0.0)
    reals = np.setdiff1d(free_variables(task), [*(space.logarithmic or ()), *(space.steps or ())])
    tiny = np.flatnonzero((sizes > 0) & (sizes < TINY * (task.upper - task.lower)))
    tiny = np.intersect1d(reals, tiny).astype(np.intp)
    return tiny if task.budget > 4 * (min(len(tiny), MAX_PROBES) + 1) else tiny[:0]


def _sensitive(given: FloatArray, tiny: IntArray, task: Task, evaluate: Evaluate) -> BoolArray:
    """Return the mask of the variables for which a step of half their size matters, and a long one fails."""
    steps, groups = np.abs(given).max(axis=0)[tiny] / 2, np.arange(len(tiny)) % MAX_PROBES
    x = np.tile(given[0], (groups.max() + 2, 1))
    x[1 + groups, tiny] += np.where(given[0, tiny] + steps <= task.upper[tiny], steps, -steps)
    points = evaluate(x)
    outputs, sensitive = np.column_stack([points.f, points.g, points.h]), np.zeros(x.shape[1], bool)
    with np.errstate(invalid="ignore"):
        changes, sizes = np.abs(outputs[1 + groups] - outputs[0]), np.abs(outputs[0])
    # The relative change is near 1 if the start tells the scale, and near `shares` if the bounds do.
    shares = steps / (task.upper - task.lower)[tiny]
    sensitive[tiny] = (changes > np.sqrt(shares)[:, None] * sizes).any(axis=1)
    for group in np.unique(groups[sensitive[tiny]]):  # a product or 1 / x is as sensitive at any scale
        moved, far = tiny[groups == group], given[:1].copy()
        ahead = np.where(task.upper - far[0] >= far[0] - task.lower, 1, -1) * (task.upper - task.lower)
        far[0, moved] += LONG_STEP * ahead[moved]
        sensitive[moved] &= not evaluate(far).key() < points[:1].key()
    return sensitive


def _in_window(
    task: Task, start: Callable[[Task], Search], given: FloatArray, probe: LoopSearch, ended: Sequence
) -> Stage:
    # The cache answers the first start point when the search asks for it again.
    task = replace(task, budget=task.budget - ended.proposed + (not task.noise))
    if not probe.returned.any():
        return Stage(start(task))
    space, reach = task.space, np.where(probe.returned, REACH * np.abs(given).max(axis=0), np.inf)
    low, high = np.maximum(given[0] - reach, space.smallest), np.minimum(given[0] + reach, space.largest)
    windowed = OpenBounds(_Algorithm(start), replace(space, smallest=low, largest=high))
    reading = task.clock.read() if task.clock else None
    affordable = min(task.budget, reading.evaluations + 2) if reading else task.budget
    search = windowed.start(replace(task, budget=int(WINDOW_SHARE * affordable)))
    return Stage(search, partial(_in_bounds, task, start), drains=True)


def _in_bounds(task: Task, start: Callable[[Task], Search], ended: Sequence) -> Stage | None:
    left = task.archive.remaining if task.archive and not task.noise else task.budget - ended.in_stage
    if left <= 0:
        return None
    task, held = replace(task, budget=left, x0=task.x0[:0], precision=ended.precision), ended.held()
    search = start(task.building_on(held) if held else task)
    if task.budget_given or task.clock or not (held and ended.converged):
        return Stage(search)
    # No start in the whole bounds would find so small a basin again, so their agreement cannot end the run.
    patience = max(ended.proposed, MIN_PATIENCE * (len(task.lower) + 1))
    return Stage(search, until=_Fruitless(held.improving(), patience), until_converged=True)


@dataclass
class _Fruitless:
    """This says when so many evaluations have brought no clear gain on `best`. After one, it never does."""

    best: Points
    left: float

    def __call__(self, points: Points) -> bool:
        self.left = (
            math.inf if points.improving().improves_on(self.best, MIN_GAIN) else self.left - len(points)
        )
        return self.left <= 0
