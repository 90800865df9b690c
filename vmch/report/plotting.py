"""Figures are one column wide and stay legible in grey. They are written for a paper, or for a screen."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.io.tables import Table
from vmch.io.text import shortened
from vmch.report.font import WHOLE, slim_font
from vmch.report.pages import without_controls
from vmch.study.tracking.views import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 3.4  # inches, as is every length here
LINE_HEIGHT = 0.14  # of text
MAX_DRAWN = 1e100  # an axis cannot span all floats
_LEGEND_GAP = 0.1
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPX<>*h"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: Any = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize", "legend.fontsize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 7.5),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
    "text.parse_math": False,  # a name with two dollar signs stays text
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.hashsalt": "vmch",  # so that the same data gives the same file
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0.3,
    "legend.columnspacing": 1,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.3,
}
# The viewer sets an SVG's text, so a name in any script shows.
_ON_SCREEN: Any = {
    "svg.fonttype": "none",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Segoe UI", "Helvetica", "Arial"],
    "axes.formatter.useoffset": False,
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), "#556"),
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # so that the same data gives the same file


@dataclass(frozen=True)
class Plot:
    """A `Plot` describes a figure, which is drawn only when it is written."""

    name: str  # of its files
    caption: str
    draw: "Callable[[], Figure]"
    data: Callable[[], Table]  # the numbers that it shows


def style(index: int) -> dict[str, Any]:
    """Return the colour, dashes and marker of a line. The last two tell lines apart where colour cannot."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white" if index % 2 else COLOURS[index % len(COLOURS)],
    }


def staggered(place: int, lines: int) -> tuple[float, float]:
    """Return a `markevery` that offsets a line's markers, so that lines that coincide each show theirs."""
    return 0.15 * place / lines, 0.15


def jitter(count: int) -> FloatArray:
    """Return offsets of up to a quarter of a row, so that equal values do not hide each other."""
    return 0.5 * ((np.arange(count) * 0.618 + 0.5) % 1 - 0.5)


def new_axes(height: float, title: str = "") -> "tuple[Figure, Axes]":
    """Return a figure and its axes, which have about this `height`."""
    from matplotlib.figure import Figure

    text_height = 4 * LINE_HEIGHT if title else 3 * LINE_HEIGHT
    figure = Figure(figsize=(WIDTH, height + text_height), layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(axis_text(title, 44), y=1.0, pad=5)  # without `y`, it measures each tick's text
    return figure, axes


def new_rows(labels: Sequence[str], pitch: float, title: str = "") -> "tuple[Figure, Axes]":
    """Return a figure and its axes, with a row for each label, at least `pitch` high."""
    names = [wrapped(label, 14) for label in labels]
    lines = max(name.count("\n") + 1 for name in names)
    figure, axes = new_axes(max(len(names) * max(pitch, lines * LINE_HEIGHT), 0.6), title)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    return figure, axes


def add_legend(figure: "Figure", labels: Sequence[str]) -> None:
    """Name the first lines, if they are several, in as many columns as fit. The figure grows by that."""
    if len(labels) < 2:
        return
    lines = figure.axes[0].lines[: len(labels)]
    # Before 3.10, Matplotlib drops a name that starts with an underscore.
    names = [re.sub("^_", " _", wrapped(label, 44)) for label in labels]
    one_column = figure.legend(lines, names)
    width = one_column.get_window_extent().width / figure.dpi + _LEGEND_GAP
    one_column.remove()
    legend = figure.legend(lines, names, loc="outside lower center", ncols=max(int(WIDTH / width), 1))
    height = legend.get_window_extent().height / figure.dpi + _LEGEND_GAP
    figure.set_figheight(figure.get_figheight() + height)


def wrapped(label: str, width: int) -> str:
    return "\n".join(textwrap.wrap(label, width))


def axis_text(text: str, length: int) -> str:
    """Return a user's text as one line that fits beside an axis."""
    return shortened(" ".join(without_controls(text).split()), length)


def log_scale(axes: "Axes", which: str, low: float, high: float, floor: str = "") -> None:
    """Make an axis logarithmic from `low` to `high`. A `floor` is the label of a tick at `low`.

    The labels are plain text, since Matplotlib's typeset powers add half to a plot's time.
    """
    decades = math.log10(high) - math.log10(low)
    most = 7 if which == "y" else 5  # ticks
    ticks = _log_ticks(low, high, decades, most)
    if floor or not ticks:
        clear_of_floor = low * 10 ** (decades / (most - 1))
        ticks = {value: text for value, text in ticks.items() if value > clear_of_floor}
        ticks[low] = floor or f"{low:.4g}"
    margin = 10 ** (max(decades, 0.02) / 25)
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low / margin, high * margin)})
    axis = getattr(axes, f"{which}axis")
    axis.set_ticks(list(ticks), list(ticks.values()))
    axis.set_ticks([], minor=True)
    axis.grid(True)


def _log_ticks(low: float, high: float, decades: float, most: int) -> dict[float, str]:
    """Return ticks with their labels: powers of ten, or over a short range round numbers between them."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    if decades >= 2:
        powers = LogLocator(numticks=most).tick_values(low, high)
        return {value: _power_of_ten(value) for value in powers if low <= value <= high}
    if decades > 0.7:
        locator: Any = LogLocator(subs=(1, 3) if decades > 1.1 else (1, 2, 5), numticks=most)
    else:
        locator = MaxNLocator(2)
    values = locator.tick_values(low, max(high, 1.01 * low))
    return {value: f"{value:.6g}" for value in values if low <= value <= high}


def _power_of_ten(value: float) -> str:
    exponent = round(math.log10(value))
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}" if exponent else "1"


def for_paper(draw: "Callable[[], Figure]") -> dict[str, bytes]:
    """Draw a figure with its fonts embedded, and return the content of its "pdf" and "svg" files."""
    return _drawn(draw, {"font.family": [slim_font(), WHOLE]}, ["pdf", "svg"])


def for_screen(draw: "Callable[[], Figure]", suffix: str = "svg", dpi: int = 160) -> bytes:
    """Draw a figure for a page or a slide, and return the content of its file."""
    return _drawn(draw, _ON_SCREEN | {"savefig.dpi": dpi}, [suffix])[suffix]


def _drawn(draw: "Callable[[], Figure]", settings: Any, suffixes: Sequence[str]) -> dict[str, bytes]:
    from matplotlib import rc_context
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    files = {}
    with rc_context(_SETTINGS | settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # for each letter of a script that the font lacks
        figure = draw()
        # Lay it out once. Left on, the engine would draw the figure again for each file.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        for suffix in suffixes:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, metadata=_UNDATED.get(suffix))
            files[suffix] = buffer.getvalue()
    return files
