"""Every text of a figure lies within it, and no two labels of ticks overlap."""

from itertools import pairwise

import numpy as np
import pytest
from made_studies import by_problem, study

from vmch.report.plotting import for_paper, for_screen
from vmch.report.run.scale import Scale, scaled_axes
from vmch.report.study.plots.overall import overall_plots
from vmch.report.study.plots.problems import problem_plots

LABELS = ["_a", "WIDE MEMORY=MAXIMUM", "sp+sf+sr+ec bound_repair=midpoint N=200 pf=0.45 with mine"]


def assert_legible(save, draw):
    figures = []
    save(lambda: figures.append(draw()) or figures[0])
    (figure,) = figures
    box, width, height = figure.get_tightbbox(), *figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.02
    axes = figure.axes[0]
    low, high = axes.get_xlim()
    labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    boxes = sorted((each.get_window_extent() for each in labels), key=lambda box: box.x0)
    assert boxes and all(left.x1 < right.x0 for left, right in pairwise(boxes)), labels
    return figure


@pytest.mark.parametrize("decades", [0.01, 0.6, 1.05, 1.9, 5, 60])
def test_a_studys_plots_with_long_labels(decades):
    finals = np.r_[1 + np.logspace(-4, decades - 4, 6) * 1.1, np.nan]
    made = study({label: {"p": finals, "q": finals * (1 + k)} for k, label in enumerate(LABELS)})
    results = by_problem(made)
    (convergence, *others) = problem_plots(results[0], "p", spread=True)
    (legend,) = assert_legible(for_paper, convergence.draw).legends
    assert [" ".join(each.get_text().split()) for each in legend.get_texts()] == LABELS
    for plot in others + (overall_plots(made, results) if decades == 5 else []):
        assert_legible(for_paper, plot.draw)


@pytest.mark.parametrize(
    "ends", [(1, 101_000), (1.00001e-9, 1.00002e-9), (-2994.42447, -2994.42441), (0, 1e12)]
)
def test_a_runs_plots_with_long_numbers(ends):
    scale = Scale.spanning("a variable", ends, logarithmic=False)
    assert_legible(for_screen, lambda: scaled_axes(scale, scale)[0])
