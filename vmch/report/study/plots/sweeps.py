"""Where a study sweeps numbers, these plots show how the result depends on one of them, and on two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.io.files import distinct_names
from vmch.io.tables import Table
from vmch.report.plotting import Plot, add_legend, log_scale, new_axes, style
from vmch.report.study.loading import Study
from vmch.report.study.problem_results import ProblemResults
from vmch.study.config.identity import digest
from vmch.study.config.naming import Settings, contrast, short_name
from vmch.study.loss import losses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LINES = 7  # in one plot; with more, the configurations are drawn as points
_MAX_MAPS = 6
_MAX_CELLS = 7  # along a side of a heat map whose cells show their numbers
_LOSS = (
    "The loss is the mean over trials and problems. A feasible trial has 0 at a relative gap of 1e-9 to the "
    "best value known or found, and 1/12 more for each decade; an infeasible one has from 1 to 2."
)


@dataclass(frozen=True)
class _Outcome:
    """One configuration's mean loss, with its standard error."""

    label: str
    settings: Settings
    loss: float
    error: float


def sweep_plots(study: Study, by_problem: Sequence[ProblemResults]) -> list[Plot]:
    """Return a sensitivity plot for each swept number, and a heat map for each grid of two."""
    common = [each for each in by_problem if len(each.lines) == len(study.configurations)]
    keys = dict.fromkeys(key for each in study.configurations for key in each.settings if key != "seed")
    if not common:
        return []
    outcomes = [_outcome(study, k, common) for k in range(len(study.configurations))]
    swept = [key for key in keys if _is_swept(key, outcomes)]
    stems = dict(zip(swept, distinct_names([short_name(key) for key in swept]), strict=True))
    plots = [_sensitivity(key, stems[key], outcomes) for key in swept]
    maps = [
        (pair, title, group)
        for pair in combinations(swept, 2)
        for title, group in _groups(outcomes, pair).items()
        if 2 * len(group) > len(_values(pair[0], group)) * len(_values(pair[1], group))
    ][:_MAX_MAPS]
    names = distinct_names([" ".join([*map(stems.__getitem__, pair), title]) for pair, title, _ in maps])
    for name, (pair, title, group) in zip(names, maps, strict=True):
        caption = f"The loss by {' and '.join(pair)}; darker is worse, and the best is framed. {_LOSS}"
        draw = partial(_heat_map, pair, title, group)
        plots.append(Plot(f"heat-map-{name}", caption, draw, partial(_data, pair, group)))
    return plots


def _outcome(study: Study, k: int, problems: Sequence[ProblemResults]) -> _Outcome:
    means, variances = [], []
    for each in problems:
        timeline = each.lines[k].timeline
        own = losses(timeline.f[:, -1], timeline.violation[:, -1], each.best if each.best < np.inf else None)
        means.append(own.mean())
        variances.append(own.var(ddof=1) / len(own) if len(own) > 1 else 0.0)
    configuration = study.configurations[k]
    error = float(np.sqrt(sum(variances))) / len(problems)
    return _Outcome(configuration.label, configuration.settings, float(np.mean(means)), error)


def _having(keys: Sequence[str], outcomes: Sequence[_Outcome]) -> list[_Outcome]:
    return [each for each in outcomes if all(type(each.settings.get(key)) in (int, float) for key in keys)]


def _values(key: str, outcomes: Sequence[_Outcome]) -> list[float]:
    return sorted({each.settings[key] for each in _having([key], outcomes)})


def _is_swept(key: str, outcomes: Sequence[_Outcome]) -> bool:
    """Return whether a number varies among configurations with the same choices, not just between them."""
    values: dict[str, set[float]] = {}
    for each in _having([key], outcomes):
        choices = {name: value for name, value in each.settings.items() if isinstance(value, str)}
        values.setdefault(digest(choices), set()).add(each.settings[key])
    return any(len(each) > 1 for each in values.values())


def _groups(outcomes: Sequence[_Outcome], keys: Sequence[str]) -> dict[str, list[_Outcome]]:
    """Group the configurations that differ only in these numbers, under what tells the groups apart.

    A group that lacks two values of each number is left out.
    """
    groups: dict[str, tuple[Settings, list[_Outcome]]] = {}
    for each in sorted(_having(keys, outcomes), key=lambda each: [each.settings[key] for key in keys]):
        rest = {name: value for name, value in each.settings.items() if name not in keys}
        groups.setdefault(digest(rest), (rest, []))[1].append(each)
    groups = {
        name: each for name, each in groups.items() if all(len(_values(key, each[1])) > 1 for key in keys)
    }
    titles = contrast([rest for rest, _ in groups.values()]) if len(groups) > 1 else [""] * len(groups)
    return {title: group for title, (_, group) in zip(titles, groups.values(), strict=True)}


def _sensitivity(key: str, stem: str, outcomes: Sequence[_Outcome]) -> Plot:
    lines = _groups(outcomes, [key])
    shown = _having([key], outcomes)
    joined = 0 < len(lines) <= _MAX_LINES
    detail = "" if joined else " Each point is a configuration, whose other settings may differ too."
    caption = f"The loss by {key}, with its standard error.{detail} {_LOSS}"
    shown = [each for line in lines.values() for each in line] if joined else shown
    draw = partial(_lines, key, lines if joined else {"": shown}, joined)
    return Plot(f"sensitivity-{stem}", caption, draw, partial(_data, [key], shown))


def _data(keys: Sequence[str], outcomes: Sequence[_Outcome]) -> Table:
    rows = [[each.label, *(each.settings[key] for key in keys), each.loss, each.error] for each in outcomes]
    return Table(["configuration", *keys, "loss", "standard error"], rows)


def _lines(key: str, lines: Mapping[str, Sequence[_Outcome]], joined: bool) -> "Figure":
    figure, axes = new_axes(1.6)
    columns = [
        np.array([(each.settings[key], each.loss, each.error) for each in line]).T for line in lines.values()
    ]
    for index, (x, loss, error) in enumerate(columns):
        line_style: dict[str, Any] = style(index) if joined else style(index) | {"linestyle": "none"}
        axes.plot(x, loss, **line_style)
        axes.vlines(x, loss - error, loss + error, color=style(index)["color"], linewidth=0.6)
    values = np.unique(np.concatenate([x for x, _, _ in columns]))
    axes.locator_params(nbins=5)
    if values[0] > 0 and values[-1] >= 20 * values[0]:
        log_scale(axes, "x", values[0], values[-1])
    axes.set(xlabel=short_name(key), ylabel="loss")
    axes.yaxis.grid(True)
    add_legend(figure, list(lines))
    return figure


def _heat_map(keys: tuple[str, str], title: str, group: Sequence[_Outcome]) -> "Figure":
    xs, ys = (_values(key, group) for key in keys)
    cells = np.full((len(ys), len(xs)), np.nan)
    for each in group:
        cells[ys.index(each.settings[keys[1]]), xs.index(each.settings[keys[0]])] = each.loss
    figure, axes = new_axes(min(max(0.32 * len(ys), 1.2), 2.4), title)
    # The lightness of these colours is monotone, so they read in grey too.
    mesh = axes.pcolormesh(cells, cmap="YlOrBr", edgecolors="white", linewidth=0.5)
    bar = figure.colorbar(mesh, label="loss")
    bar.ax.locator_params(nbins=4)
    bar.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
    dark = 0.4 * np.nanmin(cells) + 0.6 * np.nanmax(cells)
    for (row, column), loss in np.ndenumerate(cells) if max(cells.shape) <= _MAX_CELLS else ():
        if np.isfinite(loss):
            where: Any = {"ha": "center", "va": "center", "size": 6.5}
            axes.text(column + 0.5, row + 0.5, f"{loss:.2f}", color="w" if loss > dark else "k", **where)
    row, column = np.unravel_index(np.nanargmin(cells), cells.shape)
    frame = column + np.array([0, 1, 1, 0, 0]), row + np.array([0, 0, 1, 1, 0])
    axes.plot(*frame, color="black", linewidth=1.2, clip_on=False)
    for axis, values, key in zip((axes.xaxis, axes.yaxis), (xs, ys), keys, strict=True):
        shown = range(0, len(values), math.ceil(len(values) / 6))
        axis.set_ticks([k + 0.5 for k in shown], [f"{values[k]:.4g}" for k in shown])
        axis.set_label_text(short_name(key))
    axes.spines[:].set_visible(False)
    return figure
