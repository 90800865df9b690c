"""A `Scale` is the range of one axis in a run's plots, chosen from the values that it must show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.report.pages import number
from vmch.report.plotting import MAX_DRAWN, axis_text, log_scale, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOG_ABOVE = 100  # the ratio of the largest value to the smallest
MARGIN = 0.05  # of the range, on each side
_MAX_NAMED_TICKS = 8
_DIGITS_ACROSS = 30  # of all the numbers along an axis
_CHARACTERS_ACROSS = 52  # of names along an axis


@dataclass(frozen=True)
class Scale:
    """What an axis shows. With `names`, its values are positions among them."""

    label: str
    low: float
    high: float
    logarithmic: bool = False
    whole: bool = False
    names: Sequence[str] = ()

    @classmethod
    def spanning(cls, label: str, values: Any, **kind: Any) -> "Scale":
        """Return a scale that holds all the finite values. It is logarithmic where they span decades."""
        values = np.asarray(values, float)
        values = values[np.isfinite(values)].clip(-MAX_DRAWN, MAX_DRAWN)
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        if high - low <= 1e-9 * abs(low) + 1 / MAX_DRAWN:
            spread = 0.1 * abs(low) if abs(low) > 1 / MAX_DRAWN else 1.0
            low, high = low - spread, high + spread
        logarithmic = kind.pop("logarithmic", high > LOG_ABOVE * low) and low > 1 / MAX_DRAWN
        return cls(label, low, high, logarithmic, **kind)

    @classmethod
    def without_outliers(cls, label: str, values: FloatArray, kept: Sequence[float]) -> "Scale":
        """Return a scale that holds `kept` and the bulk of the values, which a few would else flatten."""
        values = values[np.abs(values) < MAX_DRAWN]
        # A search crowds its points at the optimum, so those that agree to three digits count once.
        mantissa, exponent = np.frexp(values)
        distinct = np.unique(np.ldexp(mantissa.round(3), exponent))
        if len(distinct) >= 5:
            first, last = np.quantile(distinct, [0.15, 0.85], method="nearest")
            if min([first, *kept]) > 0 and last > LOG_ABOVE * first:
                return cls.spanning(label, np.r_[values[values > 0], kept])
            reach = 1.5 * (last - first)
            values = values[(first - reach <= values) & (values <= last + reach)]
        return cls.spanning(label, np.r_[values, kept])

    def widened(self, share: float) -> "Scale":
        """Return the scale with this share of its range more at each end."""
        if self.logarithmic:
            factor = (self.high / self.low) ** share
            return replace(self, low=self.low / factor, high=self.high * factor)
        more = share * (self.high - self.low)
        return replace(self, low=self.low - more, high=self.high + more)

    def share(self, values: Any) -> FloatArray:
        """Return where values lie, from 0 at the low end to 1 at the high end."""
        inside = np.clip(values, self.low, self.high)
        if self.logarithmic:
            return np.log(inside / self.low) / math.log(self.high / self.low)
        return (inside - self.low) / (self.high - self.low)

    def holds(self, values: FloatArray) -> BoolArray:
        return (self.low <= values) & (values <= self.high)

    def apply(self, axes: "Axes", which: str) -> None:
        axis = getattr(axes, f"{which}axis")
        axis.set_label_text(axis_text(self.label, 48 if which == "x" else 30))
        if self.logarithmic:
            log_scale(axes, which, self.low, self.high)
            return
        margin = 0.5 if self.names else MARGIN * (self.high - self.low)
        axes.set(**{f"{which}lim": (self.low - margin, self.high + margin)})
        axis.grid(True)
        if self.names:
            shown = range(0, len(self.names), math.ceil(len(self.names) / _MAX_NAMED_TICKS))
            length = min(_CHARACTERS_ACROSS // len(shown), 14)
            size = 6.5 if len(shown) > 3 else 7.5
            axis.set_ticks(shown, [axis_text(self.names[k], length) for k in shown], size=size)
            return
        axes.locator_params(which, nbins=5, steps=[1, 2, 2.5, 5, 10], integer=self.whole)  # type: ignore[arg-type]
        axis.set_major_formatter(lambda value, _: number(value if abs(value) > 1e-9 * margin else 0, 11))
        ticks = [each for each in axis.get_majorticklocs() if self.low - margin <= each <= self.high + margin]
        if which == "x" and len("".join(axis.get_major_formatter().format_ticks(ticks))) > _DIGITS_ACROSS:
            axes.locator_params("x", nbins=2)


def scaled_axes(x: Scale, y: Scale, height: float = 1.75) -> "tuple[Figure, Axes]":
    """Return a figure and its axes with these scales."""
    figure, axes = new_axes(height)
    x.apply(axes, "x")
    y.apply(axes, "y")
    return figure, axes
