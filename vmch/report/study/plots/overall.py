"""Plots across problems show the targets reached, and the critical differences between ranks."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.io.tables import Table
from vmch.report import statistics
from vmch.report.plotting import LINE_HEIGHT, Plot, add_legend, log_scale, new_axes, staggered, style, wrapped
from vmch.report.study.configuration import comparable
from vmch.report.study.loading import Study
from vmch.report.study.problem_results import TARGETS, ProblemResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overall_plots(study: Study, by_problem: Sequence[ProblemResults]) -> list[Plot]:
    """Return the plots over the problems that every configuration ran, if those are several."""
    labels = [each.label for each in study.configurations]
    common = [results for results in by_problem if len(results.lines) == len(labels)]
    if len(common) < 2:
        return []
    steps = np.unique(np.concatenate([line.timeline.steps for each in common for line in each.lines]))
    reached = [[_reached(each.hitting_times(line), steps) for line in each.lines] for each in common]
    shares = np.mean(reached, axis=0)
    caption = (
        f"The share of targets reached, over all trials on {len(common)} problems. Each problem has "
        f"{len(TARGETS)}: a feasible point, and relative gaps of 1 to 1e-8 to the best value known or found."
    )
    plots = []
    if shares.any():
        draw = partial(_ecdf, labels, steps, shares)
        plots.append(Plot("ecdf", caption, draw, partial(_ecdf_data, labels, steps, shares)))
    labels = [each.label for each in study.columns]
    trials = comparable(*study.columns)
    ranks, problems, _ = statistics.friedman(trials)
    if len(labels) > 1 and problems > 1:
        critical = statistics.critical_range(trials)
        caption = (
            f"Mean ranks of the median trials on {problems} problems; 1 is best. A bar joins ranks that "
            f"differ by less than the critical difference, {critical:.2f} (Nemenyi, {statistics.ALPHA})."
        )
        rows = [[label, rank, round(critical, 9)] for label, rank in zip(labels, ranks.tolist(), strict=True)]
        data = partial(Table, ["configuration", "mean rank", "critical difference"], rows)
        plots.append(Plot("critical-difference", caption, partial(_ranks, labels, ranks, critical), data))
    return plots


def _reached(times: FloatArray, steps: IntArray) -> FloatArray:
    return np.searchsorted(np.sort(times, axis=None), steps, "right") / times.size


def _ecdf_data(labels: list[str], steps: IntArray, shares: FloatArray) -> Table:
    table = Table(["configuration", "evaluations", "share of targets reached"])
    for label, share in zip(labels, shares.tolist(), strict=True):
        table.rows += ([label, *pair] for pair in zip(steps.tolist(), share, strict=True))
    return table


def _ecdf(labels: list[str], steps: IntArray, shares: FloatArray) -> "Figure":
    figure, axes = new_axes(1.8)
    for index, share in enumerate(shares):
        axes.plot(steps, share, markevery=staggered(index, len(shares)), **style(index))
    log_scale(axes, "x", min(steps[shares.any(axis=0)][0], max(steps[-1] / 10, 1)), steps[-1])
    axes.set(xlabel="evaluations", ylabel="share of targets reached", ylim=(0, 1.02))
    axes.yaxis.grid(True)
    add_legend(figure, labels)
    return figure


def _ranks(labels: list[str], ranks: FloatArray, critical: float) -> "Figure":
    """Draw Demšar's critical-difference diagram. Vertical coordinates are inches below the axis."""
    from matplotlib.transforms import ScaledTranslation

    count = len(labels)
    order = np.argsort(ranks, kind="stable")
    names = [wrapped(f"{labels[k]} ({ranks[k]:.2f})", 13) for k in order]
    ranks = ranks[order]
    reaches = [int(np.searchsorted(ranks, rank + critical)) - 1 for rank in ranks]
    groups = [(k, end) for k, end in enumerate(reaches) if end > max([k, *reaches[:k]])]

    half = math.ceil(count / 2)
    pitch = 1.1 * LINE_HEIGHT * max(name.count("\n") + 1 for name in names)
    first = 0.16 + 0.07 * len(groups)
    depth = first + pitch * (half - 0.3)
    figure, axes = new_axes(depth + 1.5 * LINE_HEIGHT)
    axes.set(xlim=(1, count), ylim=(depth, 0), yticks=[], xticks=range(1, count + 1, math.ceil(count / 7)))
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.xaxis.tick_top()

    beyond = 0.04 * (count - 1)
    for place, (rank, name) in enumerate(zip(ranks, names, strict=True)):
        on_left = place < half
        edge = 1 - beyond if on_left else count + beyond
        y = first + pitch * min(place, count - 1 - place)
        axes.plot([rank, rank, edge], [0, y, y], color="0.35", linewidth=0.7, clip_on=False)
        x = edge - beyond / 2 if on_left else edge + beyond / 2
        axes.text(x, y, name, ha="right" if on_left else "left", va="center", size=7.5)
    for level, (start, end) in enumerate(groups):
        span = ranks[start] - beyond / 3, ranks[end] + beyond / 3
        axes.plot(span, [0.08 + 0.07 * level] * 2, color="black", linewidth=2.4, clip_on=False)
    ruler = 1 + min(critical, count - 1)
    # In inches from the top of the axes, so that the layout cannot push it out of the figure.
    above = axes.get_xaxis_transform() + ScaledTranslation(0, 0.3, figure.dpi_scale_trans)
    axes.plot([1, ruler], [1, 1], color="black", linewidth=0.8, marker="|", clip_on=False, transform=above)
    label = f"CD = {critical:.2f}"
    axes.annotate(label, ((1 + ruler) / 2, 1), (0, 4), above, "offset points", ha="center")
    return figure
