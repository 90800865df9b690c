"""A `Scale` is the range of one axis in a run's plots, with its label and its ticks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.report.plotting import CHARACTER, axis_text, canvas, log_scale
from vmch.result.summary import DIGITS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_DRAWN = 1e100  # an axis cannot span all floats
LOG_ABOVE = 100  # the ratio of the largest value to the smallest
MARGIN = 0.05  # of the range, on each side
_MAX_NAMED_TICKS = 8


@dataclass(frozen=True)
class Scale:
    """This is what an axis shows. With `names`, its values are positions among them."""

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

    def ticks(self, count: int) -> dict[float, str]:
        """Return about so many ticks of a linear axis, with their labels."""
        from matplotlib.ticker import MaxNLocator

        if self.names:
            every = math.ceil(len(self.names) / _MAX_NAMED_TICKS)
            room = max(52 // min(len(self.names), _MAX_NAMED_TICKS), 5)
            return {k: axis_text(self.names[k], min(room, 14)) for k in range(0, len(self.names), every)}
        margin = MARGIN * (self.high - self.low)
        locator = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], integer=self.whole)
        found = [
            v
            for v in locator.tick_values(self.low, self.high)
            if self.low - margin <= v <= self.high + margin
        ]
        found = [0.0 if abs(value) < 1e-9 * margin else float(value) for value in found]
        return {value: number(value, 11) for value in found}

    def apply(self, axes: "Axes", which: str) -> None:
        axis = getattr(axes, f"{which}axis")
        axis.set_label_text(axis_text(self.label, 48 if which == "x" else 30))
        if self.logarithmic:
            log_scale(axes, which, self.low, self.high)
            return
        ticks = self.ticks(5)
        if which == "x" and not self.names and sum(map(len, ticks.values())) > 34:
            ticks = self.ticks(2)
        margin = 0.5 if self.names else MARGIN * (self.high - self.low)
        axis.set_ticks(list(ticks), list(ticks.values()))
        axis.set_tick_params(labelsize=6.5 if len(self.names) > 3 else 7.5)
        getattr(axes, f"set_{which}lim")(self.low - margin, self.high + margin)
        axis.grid(True)


def scaled_canvas(x: Scale, y: Scale, height: float = 1.75) -> "tuple[Figure, Axes]":
    """Return a figure and its axes with these scales, and with room for the labels of the ticks."""
    widest = 5 if y.logarithmic else max(map(len, y.ticks(5).values()), default=1)
    figure, axes = canvas(height, "", left=0.32 + CHARACTER * max(widest, 3))
    x.apply(axes, "x")
    y.apply(axes, "y")
    return figure, axes


def number(value: float | None, digits: int = DIGITS) -> str:
    """Return a number with its thousands set apart and a true minus sign, or "?" if it is unknown."""
    if value is None:
        return "?"
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = f"{rounded:,.15g}" if abs(rounded) < 10 ** max(digits, 9) else f"{rounded:.{min(digits, 9)}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")
