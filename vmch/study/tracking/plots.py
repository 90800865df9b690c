"""A parent run's plot shows convergence and feasibility over the budget."""

import io

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.record.history import CHECKPOINTS
from vmch.problem import median_row
from vmch.study.summary import Sample

BUDGET_SHARE = np.arange(1, CHECKPOINTS + 1) * 100 / CHECKPOINTS


def median_curve(sample: Sample) -> FloatArray:
    """Return the median trial's f at each hundredth of the budget, and NaN while it is infeasible."""
    f, violation = sample.curves().transpose(1, 0, 2)
    middle = median_row(np.sort(np.where(violation == 0, sample.sign * f, np.inf), axis=0))
    return np.where(np.abs(middle) < 1e300, sample.sign * middle, np.nan)


def convergence_png(sample: Sample) -> bytes:
    """Plot a sample's median f, median violation and feasible share, and return the PNG."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.5))
    objective, violation, feasible = figure.subplots(1, 3)
    figure.subplots_adjust(left=0.09, right=0.99, bottom=0.19, top=0.86, wspace=0.3)
    medians, violations = median_curve(sample), sample.curves()[:, 1]
    objective.plot(BUDGET_SHARE, medians)
    with np.errstate(divide="ignore"):
        violation.plot(BUDGET_SHARE, np.log10(median_row(np.sort(violations, axis=0))))
    feasible.plot(BUDGET_SHARE, 100 * (violations == 0).mean(axis=0))
    later = medians[CHECKPOINTS // 20 :]  # the first values would flatten the rest
    later = later[np.isfinite(later)]
    if later.size and (span := np.ptp(later)) > 1e-9 * abs(later).max():
        objective.set_ylim(later.min() - span / 10, later.max() + span / 10)
    objective.ticklabel_format(axis="y", useOffset=False)
    titles = ("median f, once feasible", "log10 of median violation", "feasible trials, %")
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set(xlim=(0, 100), xticks=[0, 50, 100], xlabel="% of budget")
        axes.set_title(title, fontsize=10, y=1.0)
        axes.locator_params(axis="y", nbins=4)
        axes.tick_params(labelsize=8)
        if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            note = "median never feasible" if axes is objective else "median feasible from the start"
            axes.text(0.5, 0.5, note, ha="center", color="grey", fontsize=9, transform=axes.transAxes)
            axes.set_yticks([])
    feasible.set(ylim=(-4, 104), yticks=[0, 50, 100])
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
