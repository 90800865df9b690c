"""These plots show how experts, strategies and populations fared during the runs, and how long those took."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray
from vmch.io.files import distinct_names
from vmch.io.tables import Table
from vmch.report.plotting import Plot, add_legend, jitter, log_scale, new_axes, new_rows, style
from vmch.report.study.configuration import Configuration
from vmch.report.study.loading import Study
from vmch.study.tracking.plots import BUDGET_SHARE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A plot for each configuration, with a line for each member of an ensemble.
_ENSEMBLES = {
    "agreement": "How often each expert voted for the outcome.",
    "weight": "Each expert's share of the weights in the vote.",
    "share": "The share of the population that follows each expert.",
    "probability": "The probability of choosing each strategy.",
}
# One plot, with a line for each configuration.
_POPULATION = {
    "feasible": "The feasible share of the population.",
    "diversity": "The population's standard deviation as a share of the bounds, averaged over the variables; "
    "a geometric mean, with 1e-16 for less.",
}
_MAX_ENSEMBLES = 12  # configurations whose ensembles are drawn; a tuning has many more


def behaviour_plots(study: Study) -> list[Plot]:
    """Return plots of means over trials and problems. `plus` has values only during its voting searches."""
    everyone = study.configurations
    means = [_means(each) for each in everyone]
    plots = []
    for name, caption in _POPULATION.items():
        key = f"population/{name}"
        lines = {
            each.label: (k, own[key])
            for k, (each, own) in enumerate(zip(everyone, means, strict=True))
            if key in own
        }
        if lines:
            plots.append(_plot(name, caption, "", name.replace("feasible", "feasible share"), lines))
    stems = distinct_names([each.label for each in everyone])
    for each, own, stem in list(zip(everyone, means, stems, strict=True))[:_MAX_ENSEMBLES]:
        plots += _ensemble_plots(each.label, own, stem)
    return [*plots, _times_plot(everyone)]


def _means(configuration: Configuration) -> dict[str, FloatArray]:
    series: dict[str, list[FloatArray]] = {}
    for sample in configuration.samples.values():
        for name, values in sample.traces().items():
            series.setdefault(name, []).append(values)
    means = {name: np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan) for name, rows in series.items()}
    if (logarithms := means.pop("population/log_diversity", None)) is not None:
        means["population/diversity"] = 10**logarithms
    return means


def _ensemble_plots(label: str, means: Mapping[str, FloatArray], stem: str) -> Iterator[Plot]:
    for kind, caption in _ENSEMBLES.items():
        members = [name for name in means if name.startswith(f"{kind}/")]
        if len(members) > 1:  # one expert always agrees with itself
            lines = {name.partition("/")[2]: (k, means[name]) for k, name in enumerate(members)}
            yield _plot(f"{kind}-{stem}", caption, label, kind, lines)


def _plot(name: str, caption: str, title: str, axis: str, lines: dict[str, tuple[int, FloatArray]]) -> Plot:
    return Plot(name, caption, partial(_series, title, axis, lines), partial(_series_data, axis, lines))


def _series_data(axis: str, lines: Mapping[str, tuple[int, FloatArray]]) -> Table:
    table = Table(["line", "% of budget", axis])
    for label, (_, values) in lines.items():
        table.rows += ([label, *pair] for pair in np.c_[BUDGET_SHARE, values][np.isfinite(values)].tolist())
    return table


def _series(title: str, axis: str, lines: Mapping[str, tuple[int, FloatArray]]) -> "Figure":
    figure, axes = new_axes(1.4, title)
    for place, (index, values) in enumerate(lines.values()):
        known = np.isfinite(values)
        axes.plot(
            BUDGET_SHARE[known], values[known], markevery=slice(3 * place % 15, None, 15), **style(index)
        )
    axes.set(xlim=(0, 100), xlabel="% of budget", ylabel=axis)
    axes.locator_params(nbins=5)
    if axis == "diversity":
        drawn = np.concatenate([values for _, values in lines.values()])
        log_scale(axes, "y", np.nanmin(drawn), np.nanmax(drawn))
    add_legend(figure, list(lines))
    return figure


def _times_plot(everyone: list[Configuration]) -> Plot:
    rows = [
        [each.label, problem, float(np.median(sample.finals()[:, 3]))]
        for each in everyone
        for problem, sample in each.samples.items()
    ]
    table = Table(["configuration", "problem", "median seconds"], rows)  # type: ignore[arg-type]
    caption = (
        "The median trial's time on each problem, and the median of those, without compilation and tracking."
    )
    return Plot("times", caption, partial(_times, table), partial(Table, table.header, table.rows))


def _times(table: Table) -> "Figure":
    times: dict[str, list[float]] = {}
    for label, _, seconds in table.rows:
        times.setdefault(str(label), []).append(max(float(seconds), 1e-6))
    figure, axes = new_rows(list(times), 0.22)
    for index, own in enumerate(times.values()):
        colour = style(index)["color"]
        axes.plot(
            own, index + jitter(len(own)), ".", color=colour, markersize=5, alpha=0.7, markeredgewidth=0
        )
        axes.plot([np.median(own)] * 2, [index - 0.35, index + 0.35], color="black", linewidth=1.2)
    log_scale(axes, "x", min(map(min, times.values())) / 1.2, 1.2 * max(map(max, times.values())))
    axes.set_xlabel("seconds a trial")
    return figure
