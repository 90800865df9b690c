"""Published results may be rounded, so they are compared with others at the coarser precision.

A workbook does not say how its numbers were rounded, so the precision is read from their digits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from vmch.arrays import FloatArray
from vmch.report.u_score import rounded

# Fewer digits than these show a round optimum, such as 3000, rather than rounding.
MIN_DIGITS = 3
MIN_DIGITS_IF_SHOWN_ELSEWHERE = 6
MIN_DECIMALS = 2
ALL_DIGITS = 15


@dataclass(frozen=True)
class Rounding:
    """How one entrant's results on one problem were rounded."""

    f_digits: int
    f_decimals: int | None
    violation_digits: int

    def applied_to(self, rows: FloatArray) -> FloatArray:
        f, violation = rows.T
        if self.f_decimals is not None:
            # Each value is rounded once, by whichever rule is coarser for it.
            few = np.abs(f) < 10.0 ** (self.f_digits - self.f_decimals - 1)
            f = np.where(few, [round(each, self.f_decimals) for each in f.tolist()], f)
        return np.column_stack([rounded(f, self.f_digits), rounded(violation, self.violation_digits)])


def roundings(trials: Mapping[str, FloatArray]) -> dict[str, Rounding]:
    """Return the rounding on each problem, from an entrant's rows of (f, violation)."""
    f, violation = ({name: _shortest(rows[:, k]) for name, rows in trials.items()} for k in (0, 1))
    decimals = max((-int(each.as_tuple().exponent) for own in f.values() for each in own), default=0)
    fixed = decimals if MIN_DECIMALS <= decimals < ALL_DIGITS else None
    f_digits, violation_digits = _digits(f), _digits(violation)
    return {name: Rounding(f_digits[name], fixed, violation_digits[name]) for name in trials}


def coarsest(given: list[Rounding]) -> Rounding:
    return Rounding(
        min(each.f_digits for each in given),
        min((each.f_decimals for each in given if each.f_decimals is not None), default=None),
        min(each.violation_digits for each in given),
    )


def _shortest(values: FloatArray) -> list[Decimal]:
    """Return the distinct values that tell of the rounding, without their trailing zeros."""
    telling = np.unique(values[np.isfinite(values) & (values != 0)])
    return [Decimal(f"{each:.{ALL_DIGITS}g}").normalize() for each in telling.tolist()]


def _digits(values: Mapping[str, list[Decimal]]) -> dict[str, int]:
    shown = {name: max(len(each.as_tuple().digits) for each in own) for name, own in values.items() if own}
    least = max(min(max(shown.values(), default=0), MIN_DIGITS_IF_SHOWN_ELSEWHERE), MIN_DIGITS)
    return {name: max(shown.get(name, ALL_DIGITS), least) for name in values}
