"""A trade-off's plot shows the best objective against the value of the constant that was varied."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.errors import InputError
from vmch.io.files import write_output
from vmch.report.pages import number
from vmch.report.plotting import MAX_DRAWN, for_screen
from vmch.report.run.scale import Scale, scaled_axes
from vmch.study.tracking.views import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("svg", "png", "pdf")
_MAX_LABELLED = 7  # points that have their values beside them


def write_plot(trade_off: Mapping[str, Any], file: Path) -> None:
    """Write the plot of a trade-off as SVG, PNG or PDF, by the file's suffix."""
    if (suffix := file.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"{file}: a plot's name must end in .svg, .png or .pdf")
    write_output(file, for_screen(partial(draw, trade_off), suffix, dpi=300))


def draw(trade_off: Mapping[str, Any]) -> "Figure":
    """Return the figure. A value without a feasible design, or without an answer yet, is marked as such."""
    constant = trade_off["constant"]
    answers = trade_off["answers"]
    solved = {each["constants"][constant]: each for each in answers}
    values = sorted({*trade_off["values"], *solved})
    best = {
        at: each["fun"] for at, each in sorted(solved.items()) if each["success"] and each["fun"] is not None
    }
    across = Scale.spanning(constant, values, whole=all(each == int(each) for each in values))
    up = Scale.spanning(f"best {answers[0]['objective']}" if answers else "", list(best.values()))
    figure, axes = scaled_axes(across, up.widened(0.07), 1.9)
    # The line breaks at a value that has no design, since nothing is known there.
    heights = np.clip([best.get(each, np.nan) for each in values], -MAX_DRAWN, MAX_DRAWN)
    axes.plot(values, heights, "o-", color=COLOURS[0])
    if not best:
        axes.set_yticks([])
    elif len(best) <= _MAX_LABELLED:
        _label_points(axes, across, best)
    for value in (each for each in values if each not in best):
        colour = COLOURS[1] if value in solved else "0.45"
        axes.axvline(value, color=colour, linewidth=0.6, linestyle=":")
        if len(values) <= 3 * _MAX_LABELLED:
            upright: Any = {"rotation": 90, "ha": "center", "va": "center", "size": 7, "color": colour}
            upright |= {"backgroundcolor": "white", "transform": axes.get_xaxis_transform()}
            axes.text(
                value, 0.5, "nothing feasible found" if value in solved else "not solved yet", **upright
            )
    return figure


def _label_points(axes: "Axes", across: Scale, best: dict[float, float]) -> None:
    """Write each point's objective on the side of it that the line leaves free."""
    heights = list(best.values())
    counts = {digits: len({number(each, digits) for each in heights}) for digits in range(4, 8)}
    digits = min(digits for digits, count in counts.items() if count == counts[7])  # which tell them apart
    rising = heights[-1] > heights[0]
    for value, f in best.items():
        place = float(across.share(value))
        to_left = place > 0.85 or (rising and place > 0.15)
        above = to_left == rising
        where: Any = {"ha": "right" if to_left else "left", "va": "bottom" if above else "top"}
        where |= {"xytext": (-2 if to_left else 2, 3 if above else -3), "textcoords": "offset points"}
        axes.annotate(number(f, digits), (value, f), size=7, color=COLOURS[0], **where)
