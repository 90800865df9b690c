"""A run's plots show its progress, and where its points and its failures lie."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.laboratory import answer as laboratory
from vmch.report.run.logged_run import LoggedRun, evenly
from vmch.report.run.scale import Scale, scaled_axes
from vmch.study.tracking.views import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 8  # variables that get a plot each
_MAX_VECTOR_POINTS = 250  # more are drawn as one bitmap, whose size does not grow with them
_MAX_STEPS = 400  # of the line of the best value
_MAX_LINEAR_EVALUATIONS = 1000
# The page's legend has the same marks.
_FEASIBLE: dict[str, Any] = {
    "marker": "o",
    "color": COLOURS[0],
    "markersize": 3.8,
    "markeredgewidth": 0,
    "alpha": 0.7,
}
_INFEASIBLE: dict[str, Any] = {
    "marker": "o",
    "color": "#737d8f",
    "markersize": 3.2,
    "markerfacecolor": "none",
    "markeredgewidth": 0.5,
}
_FAILED: dict[str, Any] = {"marker": "x", "color": COLOURS[1], "markersize": 3.8, "markeredgewidth": 0.9}
_BEST: dict[str, Any] = {
    "marker": "*",
    "color": "black",
    "markerfacecolor": "#FFD23F",
    "markersize": 10,
    "markeredgewidth": 0.6,
}


@dataclass(frozen=True)
class Picture:
    """A `Picture` is a figure of the page, not yet drawn."""

    caption: str
    draw: "Callable[[], Figure]"


def progress_plots(run: LoggedRun) -> list[Picture]:
    """Return the plots of the objective and of the violation against evaluations, if they have points."""
    last = int(run.numbers.max(initial=1))
    long = last > _MAX_LINEAR_EVALUATIONS
    noun = "experiment" if run.is_measured else "evaluation"
    count = Scale.spanning(noun, [1 if long else 0, last], logarithmic=long, whole=True)
    plots = []
    if run.feasible.any():
        best = best_so_far(run)
        sentences = [] if np.isnan(best).all() else ["The line is the best feasible value so far."]
        if run.known:
            sentences.append("The known points stand at the left.")
        plots.append(Picture(" ".join(sentences), partial(_objective_progress, run, count, best)))
    if len(_violating(run)) and not run.feasible[: run.known or 1].any():
        caption = "Each infeasible point's mean violation. The line is the least so far."
        plots.append(Picture(caption, partial(_violation_progress, run, count)))
    return plots


def best_so_far(run: LoggedRun) -> FloatArray:
    """Return the best feasible value up to each row, which ends at the answer's, or NaN for no line."""
    if run.is_measured:
        return laboratory.best_so_far(run.log)
    # Of noisy evaluations, the best is only a lucky draw.
    if run.answer["fun_error"] is not None or not run.answer["success"]:
        return np.full(len(run.log), np.nan)
    sign = -1 if run.log.settings["maximize"] else 1
    f = sign * run.log.f
    # A known point that claims to beat the answer was not confirmed.
    counts = run.feasible & ((run.numbers > 0) | (f >= sign * run.answer["fun"]))
    return sign * np.fmin.accumulate(np.where(counts, f, np.nan))


def point_plots(run: LoggedRun) -> list[Picture]:
    """Return a map of the two variables that say most, and the objective against each of the first few."""
    if not len(run.log):
        return []
    target = _what_to_explain(run)
    columns = run.log.x[run.sample].T
    explained = [_explained(target, column) for column in columns]
    shown = sorted(np.argsort(-np.array(explained), kind="stable")[:MAX_PANELS].tolist())
    plots = []
    if len(shown) > 1:
        i, j = max(combinations(shown, 2), key=lambda pair: _explained(target, *columns[list(pair)]))
        plots.append(Picture("", partial(_map, run, i, j)))
    if not run.undefined.all() or len(shown) == 1:
        objective = _objective_scale(run)
        # A lone variable keeps its panel, since no map shows where its points lie.
        panels = [j for j in shown if not _is_objective(run, j)] or shown
        plots += [Picture("", partial(_panel, run, j, objective)) for j in panels]
    return plots


def _is_objective(run: LoggedRun, j: int) -> bool:
    """Return whether a variable is itself the objective, as with `minimize: C`."""
    rows = run.sample[~run.undefined[run.sample]]
    return len(rows) > 0 and np.array_equal(run.log.x[rows, j], run.log.f[rows])


def has_points_off_scale(run: LoggedRun) -> bool:
    """Return whether the objective of any plotted point lies beyond its axis."""
    return not _objective_scale(run).holds(run.log.f[run.sample[~run.undefined[run.sample]]]).all()


def _what_to_explain(run: LoggedRun) -> FloatArray:
    """Return the sampled points' most telling trait: whether they fail, are feasible, or are good."""
    undefined, feasible = run.undefined[run.sample], run.feasible[run.sample]
    if undefined.any():
        return undefined.astype(float)
    if feasible.any() and not feasible.all():
        return feasible.astype(float)
    values = (run.log.f if feasible.any() else run.violation)[run.sample]
    return values.argsort().argsort().astype(float)


def _explained(target: FloatArray, *columns: FloatArray) -> float:
    """Return the sum of squares of the target that a quadratic in the columns' ranks explains."""
    ranks = [np.searchsorted(np.sort(each), each) / len(each) - 0.5 for each in columns]
    terms = np.column_stack(
        [a * b for a, b in combinations_with_replacement([np.ones(len(target)), *ranks], 2)]
    )
    fitted = terms @ np.linalg.lstsq(terms, target - target.mean(), rcond=None)[0]
    return float(fitted @ fitted)


def _variable_scale(run: LoggedRun, j: int) -> Scale:
    each = run.variables[j]
    label = f"{each.name} ({each.unit})" if each.unit else each.name
    if each.categories:
        return Scale(label, 0, max(len(each.categories) - 1, 0.01), names=each.categories)
    ends = [value for value in (each.lower, each.upper, each.value) if value is not None]
    values = np.r_[run.log.x[run.sample, j], ends]
    return Scale.spanning(label, values, logarithmic=each.logarithmic, whole=each.whole)


def _objective_scale(run: LoggedRun) -> Scale:
    rows = run.sample[~run.undefined[run.sample]]
    fun = run.answer["fun"]
    return Scale.without_outliers(run.answer["objective"], run.log.f[rows], [] if fun is None else [fun])


def _objective_progress(run: LoggedRun, count: Scale, best: FloatArray) -> "Figure":
    scale = _objective_scale(run)
    figure, axes = scaled_axes(count, scale)
    _points(axes, run, _numbers(run, run.sample, count), run.log.f[run.sample], scale)
    _line(axes, run, count, scale, best)
    return figure


def _violation_progress(run: LoggedRun, count: Scale) -> "Figure":
    rows = _violating(run)
    until = int(run.feasible.argmax()) if run.feasible.any() else len(run.log)
    violation = run.violation[:until]
    least = np.fmin.accumulate(np.where(violation < np.inf, violation, np.nan))
    scale = Scale.spanning("violation", np.r_[run.violation[rows], least[-1:]])
    figure, axes = scaled_axes(count, scale)
    _marks(axes, _numbers(run, rows, count), _near(scale, run.violation[rows]), _INFEASIBLE)
    _line(axes, run, count, scale, least)
    return figure


def _numbers(run: LoggedRun, rows: IntArray, count: Scale) -> FloatArray:
    """Return the rows' numbers. The known points lie at the scale's start."""
    return np.maximum(run.numbers[rows], max(count.low, 0))


def _violating(run: LoggedRun) -> IntArray:
    """Return the sampled rows whose violation is positive and finite."""
    violation = run.violation[run.sample]
    return run.sample[(violation > 0) & (violation < np.inf)]


def _line(axes: "Axes", run: LoggedRun, count: Scale, scale: Scale, values: FloatArray) -> None:
    """Draw a value for each of the first rows as steps, with gaps at NaN."""
    marked = np.nan_to_num(values, nan=np.inf)
    if len(changes := np.flatnonzero(marked != np.r_[np.inf, marked[:-1]])):
        rows = np.r_[evenly(changes, _MAX_STEPS), len(values) - 1]
        x, y = _numbers(run, rows, count), _near(scale, values[rows])
        axes.step(x, y, where="post", color="black", linewidth=1.2)


def _panel(run: LoggedRun, j: int, objective: Scale) -> "Figure":
    figure, axes = scaled_axes(_variable_scale(run, j), objective)
    _points(axes, run, _spread(run, j), run.log.f[run.sample], objective)
    if run.answer["fun"] is None:
        axes.set_yticks([])
    else:
        _marks(axes, [run.variables[j].value], _near(objective, run.answer["fun"]), _BEST)
    return figure


def _map(run: LoggedRun, i: int, j: int) -> "Figure":
    figure, axes = scaled_axes(_variable_scale(run, i), _variable_scale(run, j))
    x, y = _spread(run, i), _spread(run, j)
    feasible, undefined = run.feasible[run.sample], run.undefined[run.sample]
    for rows, marks in ((~feasible & ~undefined, _INFEASIBLE), (feasible, _FEASIBLE), (undefined, _FAILED)):
        _marks(axes, x[rows], y[rows], marks)
    if run.answer["fun"] is not None:
        _marks(axes, [run.variables[i].value], [run.variables[j].value], _BEST)
    return figure


def _spread(run: LoggedRun, j: int) -> FloatArray:
    """Return a variable's sampled values. A category's are spread out, or they would hide each other."""
    values = run.log.x[run.sample, j]
    if not run.variables[j].categories:
        return values
    return values + 0.5 * (run.sample * (0.618 + 0.137 * j) % 1 - 0.5)  # another sequence for each variable


def _points(axes: "Axes", run: LoggedRun, x: Any, f: FloatArray, scale: Scale) -> None:
    """Draw the sampled points. Those off the scale are triangles at its end, and failures lie above it."""
    feasible, undefined = run.feasible[run.sample], run.undefined[run.sample]
    for rows, marks in ((~feasible & ~undefined, _INFEASIBLE), (feasible, _FEASIBLE)):
        for where, marker in ((scale.holds(f), "o"), (f > scale.high, "^"), (f < scale.low, "v")):
            _marks(
                axes, x[rows & where], f[rows & where].clip(scale.low, scale.high), marks | {"marker": marker}
            )
    above = {"transform": axes.get_xaxis_transform(), "clip_on": False}
    _marks(axes, x[undefined], np.full(undefined.sum(), 1.015), _FAILED | above)


def _near(scale: Scale, values: Any) -> FloatArray:
    return np.atleast_1d(values).clip(scale.low, scale.high)


def _marks(axes: "Axes", x: Any, y: Any, marks: dict[str, Any]) -> None:
    if len(x):
        rasterized = len(x) > _MAX_VECTOR_POINTS
        axes.plot(x, y, linestyle="none", rasterized=rasterized, scalex=False, scaley=False, **marks)
