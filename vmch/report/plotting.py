"""Figures are one column wide and stay legible in grey. They are written for a paper, or for a screen."""

import base64
import gc
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmch.evaluation.pool import new_pool
from vmch.files import write_output
from vmch.report.font import WHOLE, slim_font
from vmch.study.tracking.views import COLOURS
from vmch.tables import Table
from vmch.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 3.4  # inches, as is every length here
CHARACTER = 0.066  # the mean width of a character
ROW = 0.15  # the height of a line of text
_PLOTS_PER_PROCESS = 16  # plots; starting a process takes as long as drawing this many
_ALLOCATIONS_PER_COLLECTION = 100_000  # Python's own is 700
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


def canvas(height: float, title: str, left: float = 0.55, below: float = 0.0) -> "tuple[Figure, Axes]":
    """Return a figure and its axes, which have this `height`.

    Margins are fixed, since a layout engine doubles the time.
    """
    from matplotlib.figure import Figure

    bottom, top = 0.42 + below, 0.22 if title else 0.08
    figure = Figure(figsize=(WIDTH, (total := bottom + height + top)))
    axes = figure.add_axes((left / WIDTH, bottom / total, 1 - (left + 0.14) / WIDTH, height / total))
    # Left to itself, the label would measure each tick's text to find this place.
    axes.xaxis.set_label_coords(0.5, -0.255 / height)
    axes.set_title(textwrap.shorten(title, 44, placeholder="…") or title[:43], y=1.0, pad=5)
    return figure, axes


def with_legend(
    height: float, title: str, labels: Sequence[str]
) -> "tuple[Figure, Axes, Callable[[], None]]":
    """Return a figure, its axes, and a function that adds a legend below them.

    Call that function after drawing a line for each label.
    """
    names = [wrapped(label, 44) for label in labels] if len(labels) > 1 else []
    longest = max((len(line) for name in names for line in name.splitlines()), default=1)
    columns = max(min(int((WIDTH - 0.1) / (0.55 + CHARACTER * longest)), len(names)), 1)
    rows = math.ceil(sum(name.count("\n") + 1 for name in names) / columns)
    figure, axes = canvas(height, title, below=ROW * rows + 0.05 * bool(rows))

    def legend() -> None:
        if names:
            options: Any = {"frameon": False, "handlelength": 2.8, "columnspacing": 1, "labelspacing": 0.3}
            options |= {"loc": "lower center", "ncols": columns, "borderpad": 0}
            drawn = figure.legend(axes.lines[: len(names)], [" "] * len(names), **options)
            for text, name in zip(drawn.get_texts(), names, strict=True):
                text.set_text(name)  # given above, one that starts with _ would be dropped

    return figure, axes, legend


def wrapped(label: str, width: int) -> str:
    return "\n".join(textwrap.wrap(label, width))


def log_scale(axes: "Axes", which: str, low: float, high: float, floor: str = "", spare: float = 0.0) -> None:
    """Make an axis logarithmic from `low` to `high`, with few ticks.

    A `floor` is the label of a tick at `low`, and `spare` a share of the axis to add beyond `high`.
    """
    from matplotlib.ticker import MaxNLocator

    start, stop = math.log10(low), math.log10(high)
    margin = max(stop - start, 0.02) / 25
    extent = axes.get_position().width * WIDTH if which == "x" else 2.7
    room = (stop - start + 2 * margin) * (1 + spare) * 0.45 / extent  # in decades, for one label
    if stop - start >= 1.6:
        stride = math.ceil(room)
        powers = range(stride * math.ceil(start / stride), math.floor(stop) + 1, stride)
        ticks = {10.0**k: f"10{str(k).translate(_SUPERSCRIPTS)}" if k else "1" for k in powers}
    else:
        steps = [m * 10.0**k for k in range(math.floor(start), math.floor(stop) + 1) for m in (1, 2, 5)]
        values = steps if stop - start > 0.7 else MaxNLocator(3).tick_values(low, max(high, 1.01 * low))
        ticks, last = {}, -math.inf
        for value in (each for each in values if low <= each <= high):
            if math.log10(value) - last >= room:
                ticks[value], last = f"{value:.6g}", math.log10(value)
    if floor or not ticks:
        clear = {value: text for value, text in ticks.items() if math.log10(value) - start > room}
        ticks = {low: floor or f"{low:.4g}"} | clear
    getattr(axes, f"set_{which}scale")("log")
    end = min(stop + margin + spare * (stop - start + 2 * margin), 307)
    getattr(axes, f"set_{which}lim")(10 ** (start - margin), 10**end)
    axis = getattr(axes, f"{which}axis")
    axis.set_ticks(list(ticks), list(ticks.values()))
    axis.set_ticks([], minor=True)
    axis.grid(True)


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Let the garbage collector run seldom. At its usual rate it keeps scanning a large study's objects."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def write_all(plots: Sequence[Plot], folder: Path) -> dict[str, bytes]:
    """Write each plot as PDF, SVG and CSV, in several processes if there are many, and return the SVGs."""
    from loky import cpu_count

    waiting, drawings = iter(list(plots)), {}

    def work(write: Callable[[Plot, Path], bytes]) -> None:
        for plot in waiting:  # each takes the next from the one iterator
            drawings[plot.name] = write(plot, folder.absolute())

    processes = min(cpu_count() - 1, len(plots) // _PLOTS_PER_PROCESS, 7)
    with ExitStack() as stack:
        if processes:  # this process draws too, while they start
            pool = stack.enter_context(new_pool(processes))
            threads = stack.enter_context(ThreadPoolExecutor(processes))
            stack.callback(list, waiting)  # after a fault, leave them nothing more
        dispatchers = [
            threads.submit(work, lambda *task: pool.submit(_write, *task).result()) for _ in range(processes)
        ]
        work(_write)
        for each in dispatchers:
            each.result()
    return drawings


@collecting_rarely()  # in a worker too
def _write(plot: Plot, folder: Path) -> bytes:
    write_output(folder / f"{plot.name}.csv", plot.data().csv_file())
    with _styled({"font.family": [slim_font(), WHOLE]}):
        figure = plot.draw()
        for suffix in ("pdf", "svg"):
            write_output(folder / f"{plot.name}.{suffix}", content := _saved(figure, suffix))
    return content


def for_screen(draw: "Callable[[], Figure]", suffix: str = "svg", dpi: int = 160) -> bytes:
    """Draw a figure for a page or a slide, and return the content of its file."""
    with _styled(_ON_SCREEN | {"savefig.dpi": dpi}):
        return _saved(draw(), suffix)


def data_address(svg: bytes) -> str:
    """Return the address that holds an image within a page."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def without_controls(text: str) -> str:
    """Replace the characters that neither HTML nor XML may hold by spaces. Line ends stay."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def axis_text(text: str, length: int) -> str:
    """Return a user's text as one line that fits beside an axis."""
    return shortened(" ".join(without_controls(text).split()), length)


@contextmanager
def _styled(settings: Any) -> Iterator[None]:
    from matplotlib import rc_context

    with rc_context(_SETTINGS | settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # for each letter of a script that the font lacks
        yield


def _saved(figure: "Figure", suffix: str) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format=suffix, metadata=_UNDATED.get(suffix))
    return buffer.getvalue()
