"""Estimate how precise a problem's outputs are, from a few neighbouring points: two, if they are exact."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.linear import NO_VALUE
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.points import Points
from vmch.core.search import Precision, Search, Task
from vmch.methods.local.derivatives import free_variables

TWIN = 1e-8  # of the box: a step over which a smooth output hardly changes
VISIBLE = 1e-3  # and one over which a rounded output does
TYPICAL = 0.1  # and one over which an output changes by about its own size
SUSPECT = 1e-6  # a larger relative change over the twin's step may be noise
SURE = 1e-4  # and a larger one than this, even in a single constraint, whose slack may be small
RESIDUE = 1e-5  # a smaller output may be all that rounding leaves of an exact zero, which has few bits
MIN_DIGITS, MAX_DIGITS = 3, 12  # fewer mean a count or a yes or no, and more mean all that there are
SHORT = 9  # digits, up to which a value looks printed
TRIES = 5  # points, to find one that does not fail
AMPLE = 2000  # evaluations
LEAST_BUDGET = 12  # below this, the evaluations are better spent otherwise


def with_precision(task: Task, start: Callable[[Task], Search]) -> Search:
    """Estimate the precision unless it is known, and then start a search on a task that has it."""
    if not needs_estimate(task):
        return _started(
            replace(task, precision=task.precision or Precision(noisy=task.noise), spent=0), start
        )
    estimation = LoopSearch(estimate_precision, replace(task, known=None), replayable=True, phase="precision")
    return Sequence(Stage(estimation, partial(_after_estimation, task, start, estimation)))


def _after_estimation(
    task: Task, start: Callable[[Task], Search], estimation: LoopSearch, _: Sequence
) -> Stage:
    precision, own = estimation.returned or Precision(), estimation.held()
    if not (own and precision.noisy and not task.noise):
        return _main_stage(task, start, precision, own)
    # A search of its own, since only one that reports noise gets a repeat evaluated, and not from the cache.
    repeat = LoopSearch(_evaluate_again, own.improving().x, replayable=True, phase="precision")
    repeat.precision = precision
    return Stage(repeat, partial(_after_repeat, task, start, own, repeat))


def _evaluate_again(x: FloatArray, evaluate: Evaluate) -> None:
    evaluate(x)


def _after_repeat(
    task: Task, start: Callable[[Task], Search], own: Points, repeat: LoopSearch, _: Sequence
) -> Stage:
    again, precision = repeat.held(), repeat.precision
    assert again is not None and precision is not None
    random = bool((_outputs(again) != _outputs(own.improving())).any())
    return _main_stage(task, start, replace(precision, random=random), Points.join([own, again]))


def _main_stage(
    task: Task, start: Callable[[Task], Search], precision: Precision, own: Points | None
) -> Stage:
    task = replace(task, precision=precision)
    if own:
        starts = own[: len(task.x0)]
        base = task.base or (starts.improving() if starts and starts.f.min() < np.inf else None)
        # A large budget can afford several start points again, as a first population.
        x0 = task.x0[:0] if not task.base and (len(task.x0) == 1 or task.budget <= AMPLE) else task.x0
        task = replace(task, base=base, known=Points.join([task.known, own]) if task.known else own, x0=x0)
    return Stage(_started(replace(task, spent=len(own or ())), start))


def _started(task: Task, start: Callable[[Task], Search]) -> Search:
    search = start(task)
    if search.precision != task.precision:  # a sequence reports its stage's
        search.precision = task.precision
    return search


def needs_estimate(task: Task) -> bool:
    return task.precision is None and len(free_variables(task)) > 0 and task.budget >= LEAST_BUDGET


def estimate_precision(task: Task, evaluate: Evaluate) -> Precision:
    """Return the outputs' precision, without drawing from the task's generator."""
    spots = np.random.default_rng([1, int(copy.deepcopy(task.rng).integers(2**63))])
    somewhere = map(task.on_equalities, spots.uniform(task.lower, task.upper, (TRIES, 1, len(task.lower))))
    first = task.base or evaluate(task.x0 if len(task.x0) else next(somewhere)).improving()
    for _ in range(TRIES - 1):
        first = first if first.f[0] < np.inf and first.f[0] != NO_VALUE else evaluate(next(somewhere))
    if first.f[0] == np.inf:
        return Precision(noisy=task.noise)
    reals, x, here = free_variables(task), task.space.snap(first.x), _outputs(first)[0]
    direction = np.zeros(x.shape[1])
    direction[reals] = (task.upper - task.lower)[reals] * spots.uniform(0.5, 1.0, len(reals))
    direction *= np.where(x[0] > (task.lower + task.upper) / 2, -1.0, 1.0)

    def along(*steps: float) -> FloatArray:
        line = x + np.outer(steps, direction)
        points = evaluate(line if task.base or len(task.x0) else task.on_equalities(line))
        return np.where((points.f < np.inf)[:, None], _outputs(points), here)

    twin = along(TWIN)[0]
    jumps = np.abs(twin - here) > SUSPECT * np.abs(here)
    # A large budget can afford to tell a steep or stepped output from a rough or rounded one, and would pay
    # dearly for the mistake.
    careful, moved = task.budget > AMPLE and not task.noise, twin != here
    if careful and jumps.any():
        jumps &= np.abs(along(TWIN / 1e4)[0] - here) > 1e-2 * np.abs(twin - here)
    if careful and not moved[0] and (_digits(twin)[moved] > MAX_DIGITS).any() and _is_stepped(here[0], along):
        return Precision()
    leaps = jumps & (np.abs(twin - here) > np.maximum(SURE * np.abs(here), RESIDUE))
    leaps[1 + first.g.shape[1] :] = False  # an equality may be all but met
    if task.noise or jumps[0] or jumps.mean() > 0.5 or leaps.any():
        line = np.vstack([here, twin, along(2 * TWIN, 3 * TWIN, 4 * TWIN, 0.3)])
        if (level := _scatter(line[:-1], line[-1], leaps)) or task.noise:
            return Precision(max(level, Precision().relative), noisy=True)
    pairs = np.c_[here, twin][moved & (np.abs(here) > RESIDUE)]
    if any(_is_single(a) and _is_single(b) and _digits(b[None])[0] > SHORT for a, b in pairs):
        return Precision(float(np.finfo(np.float32).eps) / 2)
    suspects = ~moved & _may_be_rounded(task, here)
    if (
        not moved[0]
        or suspects.any()
        or moved.mean() < 0.5
        or _looks_rounded(here[~moved]).any()
        or _digits(twin).max() <= MAX_DIGITS
    ):
        exact = np.flatnonzero(moved & (_digits(twin) > MAX_DIGITS)).tolist()
        found = _rounding(here, twin, along, suspects)
        return found if found.exact else replace(found, exact_outputs=exact)
    return _last_digit(here[moved], twin[moved])


def _may_be_rounded(task: Task, values: FloatArray) -> BoolArray:
    """Return which outputs are worth a further point if they did not move, since each has its own precision.

    An exact output stands still too, if it says yes or no, is a fixed penalty, or depends on integers alone.
    """
    if task.runs_program:
        return np.ones(len(values), bool)
    digits = _digits(_without_residue(values))
    if len(task.integers):  # a listed value less a limit is short too, but seldom has five digits
        return (digits >= 5) & (_looks_rounded(values) | _looks_rounded(_without_residue(values)))
    return (digits >= MIN_DIGITS) & (np.abs(values) > RESIDUE)


def _last_digit(here: FloatArray, twin: FloatArray) -> Precision:
    """Return the precision of the outputs that moved by just a few last digits or bits, if there are any."""
    steps, sizes = np.abs(twin - here), np.abs(here)
    plausible = (sizes > RESIDUE) & (steps > TWIN / 100 * sizes) & (steps < VISIBLE * sizes)
    few_bits = np.frexp(steps)[0] * 16 % 1 == 0
    in_last_digits = steps / 10.0 ** np.floor(np.log10(steps) - 1)
    few_digits = np.abs(in_last_digits - in_last_digits.round()) < 1e-5
    return Precision(TWIN) if (plausible & (few_bits | few_digits)).any() else Precision()


def _is_stepped(f: float, along: Callable[..., FloatArray]) -> bool:
    """Return whether f is flat over a step on which a rounded value would change by ten last digits."""
    apart = along(30 * VISIBLE)[0, 0]
    unit = abs(f) * 10.0 ** (1 - _digits(np.array([f, apart])).max())
    return apart != f and along(max(300 * VISIBLE * unit / abs(apart - f), TWIN))[0, 0] == f


def _scatter(line: FloatArray, far: FloatArray, leaps: BoolArray) -> float:
    """Return the relative noise of the outputs that go up and down along a short line; 0 if too few do."""
    changes, deviation = np.diff(line, axis=0), line.std(axis=0, ddof=1)
    size = np.maximum(np.abs(line).mean(axis=0), 1e-3 * np.abs(far))
    noisy = (changes > 0).any(axis=0) & (changes < 0).any(axis=0) & (deviation > 1e-9 * size)
    if not (noisy[0] or noisy.mean() > 0.5 or (noisy & leaps).any()):
        return 0.0
    return float(min(np.median(deviation[noisy] / size[noisy]), 1.0))


def _rounding(
    here: FloatArray, twin: FloatArray, along: Callable[..., FloatArray], suspects: BoolArray
) -> Precision:
    """Estimate the rounding from the digits or, after further formulas, from the least change."""
    (apart,) = along(VISIBLE)
    stuck = (twin == here) & (apart != here)  # not those that are constant, or depend on integers alone
    if (apart == here).all():  # a plateau, or very few digits
        return Precision(VISIBLE)
    if not (stuck[0] or stuck.sum() > (apart != here).sum() / 2 or _looks_rounded(apart[stuck]).any()):
        stuck &= suspects
    if not stuck.any():
        return Precision(VISIBLE) if _has_few_digits(here, suspects, along) else Precision()
    digits = np.maximum(_digits(here), _digits(apart))[stuck]
    if digits.max() <= MAX_DIGITS:
        # Subtracting a limit can add digits to a constraint, so those of the objective are surer.
        own = _digits(np.array([here[0], apart[0]])).max()
        count = own if apart[0] != here[0] and MIN_DIGITS < own <= MAX_DIGITS else digits.max()
        return Precision(10.0 ** -max(int(count), MIN_DIGITS))
    # A slack near zero, as at a start on its constraint, is rounded as the quantity behind it is. That is
    # taken to be no smaller than its change over a part of the box.
    size = np.maximum(np.abs(here), TYPICAL * np.abs(apart - here) / VISIBLE)
    for step in TWIN * 10.0 ** np.arange(1, 5):
        if (changed := stuck & ((values := along(step)[0]) != here)).any():
            apart, stuck = values, changed
            break
    least = np.median(np.abs(apart - here)[stuck] / np.maximum(size, np.abs(apart))[stuck]) / 3
    return Precision(float(min(least, VISIBLE))) if least > 10.0**-MAX_DIGITS else Precision()


def _has_few_digits(here: FloatArray, suspects: BoolArray, along: Callable[..., FloatArray]) -> bool:
    """Return whether an output that has not moved yet goes from one short value to another, farther on."""
    if not (short := suspects & (_digits(_without_residue(here)) <= SHORT)).any():
        return False
    (far,) = along(TYPICAL)
    return bool((short & (far != here) & (far != 0) & (_digits(_without_residue(far)) <= SHORT)).any())


def _outputs(points: Points) -> FloatArray:
    return np.nan_to_num(np.column_stack([points.f, points.g, points.h]), posinf=0.0, neginf=0.0)


def _looks_rounded(values: FloatArray) -> np.ndarray:
    """Return which values have few digits or single precision, and are not whole, as a count is."""
    short = (_digits(values) <= SHORT) & (_digits(values) >= MIN_DIGITS) | np.array(
        list(map(_is_single, values)), bool
    )
    return short & (values * 1024 % 1 != 0) & (np.abs(values) > RESIDUE)


def _without_residue(values: FloatArray) -> FloatArray:
    """Return the values without the last digits, in which subtracting a limit leaves its own error."""
    return np.array([float(f"{value:.{MAX_DIGITS}g}") for value in values])


def _is_single(value: float) -> bool:
    return abs(value) < 1e38 and float(np.float32(value)) == value


def _digits(values: FloatArray) -> np.ndarray:
    texts = (np.format_float_scientific(abs(value), trim="-").partition("e")[0] for value in values)
    return np.array([len(text.replace(".", "")) for text in texts])
