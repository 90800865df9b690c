"""The report as one HTML page, which needs no other file and runs no script."""

import base64
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from jinja2 import Environment, PackageLoader

from vmch.report.sections import Section
from vmch.report.study import Configuration, Study
from vmch.study.plots import BUDGET_SHARE, as_png, convergence_figure, line_style
from vmch.suite import CASES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BORDERS = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "double"}
_TRACES = {"agreement": "experts: agreement with the outcome", "probability": "strategies: probability"}


def render(study: Study, sections: list[Section], results: Section) -> str:
    from matplotlib.colors import to_hex

    styles = [line_style(index) for index in range(len(study.configurations))]
    legend = [
        (each.label, f"{_BORDERS[style['linestyle']]} {to_hex(style['color'])}")
        for each, style in zip(study.configurations, styles, strict=True)
    ]
    problems = []
    for name in study.problems:
        samples = {
            k: each.samples[name] for k, each in enumerate(study.configurations) if name in each.samples
        }
        rows = [row[1:] for row in results.table.rows if row[0] == name]
        table = replace(results.table, header=results.table.header[1:], rows=rows, labels=1)
        title = (
            CASES[name].title if name in CASES else "maximised" * next(iter(samples.values())).facts.maximize
        )
        plot = _inline(convergence_figure(samples))
        problems.append(
            {
                "name": name,
                "title": title,
                "table": table,
                "plot": plot,
                "legend": [legend[k] for k in samples],
            }
        )
    dynamics = [(each.label, _inline(figure)) for each in study.configurations if (figure := _dynamics(each))]
    template = Environment(loader=PackageLoader("vmch.report", "."), autoescape=True).get_template(
        "page.html"
    )
    return template.render(
        study=study, sections=sections, results=results, problems=problems, dynamics=dynamics
    )


def _dynamics(configuration: Configuration) -> "Figure | None":
    """Means over trials and problems. `plus` has values only while one of its voting searches runs."""
    from matplotlib.figure import Figure

    series: dict[str, list[np.ndarray]] = {}
    for sample in configuration.samples.values():
        for name, values in sample.traces().items():
            series.setdefault(name, []).append(values)
    if not series:
        return None
    figure = Figure(figsize=(9, 2.6))
    figure.subplots_adjust(left=0.06, right=0.87, bottom=0.18, top=0.88, wspace=0.5)
    for axes, (kind, title) in zip(figure.subplots(1, 2), _TRACES.items(), strict=True):
        names = [name for name in series if name.startswith(f"{kind}/")]
        lines = [
            axes.plot(BUDGET_SHARE, np.ma.masked_invalid(series[name]).mean(axis=0))[0] for name in names
        ]
        legend = axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name.partition("/")[2], parse_math=False)
        axes.set(xlim=(0, 100), xlabel="% of budget")
        axes.set_title(title, fontsize=10)
        axes.tick_params(labelsize=8)
    return figure


def _inline(figure: "Figure") -> str:
    return "data:image/png;base64," + base64.b64encode(as_png(figure)).decode()
