"""A problem's plots show convergence, the way to feasibility, and the spread of final values."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray
from vmch.io.tables import Table
from vmch.report.plotting import (
    MAX_DRAWN,
    Plot,
    add_legend,
    jitter,
    log_scale,
    new_axes,
    new_rows,
    staggered,
    style,
)
from vmch.report.study.problem_results import ProblemResults
from vmch.study.timeline import SAME

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_STRETCH = 1e4  # the early values may make an axis this many times taller than the later ones do
_SPREAD_CAPTION = "Each trial's end, with the median and the quartiles"


def problem_plots(results: ProblemResults, stem: str, spread: bool) -> list[Plot]:
    """Return the plots that have something to show. `stem` is the problem's part of their files' names."""
    plots = []
    gaps = [results.gaps(line) for line in results.lines]
    violations = [line.timeline.violation for line in results.lines]
    gap = f"gap to {results.source} f"
    bands = "Lines are medians over the trials, and bands span the quartiles."
    if any(np.isfinite(_quartiles(each)[1]).any() for each in gaps):
        caption = f"The gap to the {results.source} value. {bands} A line starts once its median is feasible."
        draw = partial(_bands, results, gaps, gap, results.floor)
        plots.append(Plot(f"convergence-{stem}", caption, draw, partial(_bands_data, results, gaps)))
    timelines = [line.timeline for line in results.lines]
    # Still infeasible after a tenth of the budget.
    late = (_quartiles(each.violation)[2, each.steps >= each.steps[-1] / 10] for each in timelines)
    if any(((each > 0) & (each < np.inf)).any() for each in late):
        least = min(each[each > 0].min(initial=np.inf) for each in violations)
        draw = partial(_bands, results, violations, "violation", max(least / 10, 1e-17), "0")
        data = partial(_bands_data, results, violations)
        plots.append(Plot(f"violation-{stem}", f"The violation of the best point. {bands}", draw, data))
    finals = [each[:, -1] for each in gaps]
    axis = gap
    floor = results.floor
    if results.best == np.inf or not any(np.isfinite(each).any() for each in finals):
        finals = [each[:, -1] for each in violations]
        axis = "violation"
        floor = 0.0
    distinct = np.unique(np.concatenate(finals).clip(min=floor))
    if spread and len(distinct) > 1 and max(map(len, finals)) > 1:
        rows = [(line.index, line.label, each) for line, each in zip(results.lines, finals, strict=True)]
        caption = f"{_SPREAD_CAPTION}."
        draw = partial(_spread, results.problem, rows, f"final {axis}", floor)
        data = partial(_spread_data, "configuration", rows, f"final {axis}")
        plots.append(Plot(f"spread-{stem}", caption, draw, data))
    return plots


def spread_over_problems(by_problem: Sequence[ProblemResults]) -> list[Plot]:
    """Return the plot of final gaps for a study of one configuration, with a row for each problem."""
    rows = [(0, each.problem, each.relative_gaps(each.lines[0])[:, -1]) for each in by_problem]
    if not any(len(finals) > 1 and np.isfinite(finals).any() for _, _, finals in rows):
        return []
    caption = f"{_SPREAD_CAPTION}, relative to the best value known or found."
    axis = "final relative gap"
    draw = partial(_spread, "", rows, axis, SAME)
    return [Plot("spread", caption, draw, partial(_spread_data, "problem", rows, axis))]


def _bands_data(results: ProblemResults, values: list[FloatArray]) -> Table:
    table = Table(["configuration", "evaluations", "lower quartile", "median", "upper quartile"])
    for line, own in zip(results.lines, values, strict=True):
        columns = line.timeline.steps.tolist(), *_quartiles(own).tolist()
        table.rows += ([line.label, *row] for row in zip(*columns, strict=True))
    return table


def _spread_data(kind: str, rows: list[tuple[int, str, FloatArray]], axis: str) -> Table:
    return Table([kind, axis], [[name, value] for _, name, values in rows for value in values.tolist()])


def _quartiles(values: FloatArray) -> FloatArray:
    """Return the quartiles over the trials, without interpolating, so only an infeasible one is infinite."""
    last = len(values) - 1
    return np.sort(values, axis=0)[[last // 4, last // 2, last - last // 4]]


def _at_most(floor: float) -> str:
    return f"≤{floor:.0e}".replace("e-0", "e-").replace("-", "−")


def _bands(
    results: ProblemResults, values: list[FloatArray], label: str, floor: float, zero: str = ""
) -> "Figure":
    lines = results.lines
    figure, axes = new_axes(1.65, results.problem)
    bands = [np.maximum(_quartiles(each), floor) for each in values]
    shown = [(line.timeline.steps, band) for line, band in zip(lines, bands, strict=True)]
    drawn = np.concatenate([band[band < MAX_DRAWN] for band in bands])
    later = np.concatenate([band[1, steps >= steps[-1] / 1000] for steps, band in shown])
    low, high = drawn.min(initial=MAX_DRAWN), drawn.max(initial=floor)
    highest_later = later[later < MAX_DRAWN].max(initial=floor if later.size else high / _MAX_STRETCH)
    high = max(min(high, _MAX_STRETCH * highest_later), low)
    for place, (line, (steps, band)) in enumerate(zip(lines, shown, strict=True)):
        line_style = style(line.index)
        defined = band[1] < np.inf
        band = band.clip(max=100 * high)
        markers = staggered(place, len(lines)) if defined.sum() >= 3 else None  # a shorter line has no room
        axes.plot(steps[defined], band[1, defined], markevery=markers, **line_style)
        colour = line_style["color"]
        opacity = 0.35 / max(len(lines), 2)
        axes.fill_between(steps, band[0], band[2], where=defined.tolist(), color=colour, alpha=opacity, lw=0)
    first = min(steps[band[1] < np.inf].min(initial=steps[-1]) for steps, band in shown)
    last = max(steps[-1] for steps, _ in shown)
    log_scale(axes, "x", max(min(first, last / 10), 1), last)
    log_scale(axes, "y", low, high, (zero or _at_most(floor)) if low == floor else "")
    axes.set(xlabel="evaluations", ylabel=label)
    add_legend(figure, [line.label for line in lines])
    return figure


def _spread(title: str, rows: list[tuple[int, str, FloatArray]], label: str, floor: float) -> "Figure":
    figure, axes = new_rows([name for _, name, _ in rows], min(0.45, 1.65 / len(rows)), title)
    finals = np.concatenate([values for _, _, values in rows]).clip(min=floor, max=MAX_DRAWN)
    low = finals.min()
    high = finals[finals < MAX_DRAWN].max(initial=low)
    log_scale(axes, "x", low, high, _at_most(floor) if low == floor else "")
    for place, (index, _, values) in enumerate(rows):
        colour = style(index)["color"]
        defined = np.maximum(values[values < MAX_DRAWN], floor)
        heights = place + jitter(len(defined))
        size = 5 if len(rows) < 20 else 3.5
        axes.plot(defined, heights, ".", color=colour, markersize=size, alpha=0.7, markeredgewidth=0)
        lower, median, upper = np.maximum(_quartiles(values), floor).clip(max=high)
        if len(defined) > len(values) // 2:
            box = [lower, lower, upper, upper, lower], place + 0.33 * np.array([-1, 1, 1, -1, -1])
            axes.plot(*box, color="0.3", linewidth=0.6)
            axes.plot([median] * 2, [place - 0.4, place + 0.4], color="black", linewidth=1.5)
        if missing := len(values) - len(defined):
            where = axes.get_yaxis_transform()
            axes.text(1.01, place, f"{missing} infeasible", va="center", size=6.5, transform=where)
    axes.set_xlabel(label)
    return figure
