"""Published results may be rounded, so they are compared with others at the coarser precision.

A workbook does not say how its numbers were rounded, so the precision is read from their digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from vmch.arrays import FloatArray
from vmch.report.competition.u_score import rounded

# Fewer digits than these show a round optimum, such as 3000, rather than rounding.
MIN_DIGITS = 3
MIN_DIGITS_IF_SHOWN_ELSEWHERE = 6
MIN_DECIMALS = 2
ALL_DIGITS = 15
_NUDGE = 4e-16  # relative; it decides only a value that lies halfway


@dataclass(frozen=True)
class Rounding:
    """How one entrant's results on one problem were rounded."""

    f_digits: int
    f_decimals: int | None
    violation_digits: int

    def applied_to(self, samples: Sequence[FloatArray]) -> list[FloatArray]:
        """Round several entrants' rows of (f, violation) on one problem."""
        rows = np.concatenate(samples)
        down, up = (self._rounded(rows * (1 + nudge)) for nudge in (-_NUDGE, _NUDGE))
        # 2994.4245 may have been either 2994.424 or 2994.425, so it goes where another value is.
        for k in range(2):
            certain = down[down[:, k] == up[:, k], k]
            upwards = np.isin(up[:, k], certain) & ~np.isin(down[:, k], certain)
            down[upwards, k] = up[upwards, k]
        return np.split(down + 0.0, np.cumsum([len(each) for each in samples])[:-1])

    def _rounded(self, rows: FloatArray) -> FloatArray:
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


def at_common_digits(
    results: Sequence[Mapping[str, FloatArray]], published: Sequence[Mapping[str, Rounding]]
) -> list[dict[str, FloatArray]]:
    """Return each one's trials, rounded on each problem as the coarsest of the published ones were."""
    alike = [dict(each) for each in results]
    for problem in {problem for each in published for problem in each}:
        rounding = _coarsest([each[problem] for each in published if problem in each])
        if present := [each for each in alike if problem in each]:
            for trials, rows in zip(
                present, rounding.applied_to([each[problem] for each in present]), strict=True
            ):
                trials[problem] = rows
    return alike


def _coarsest(given: list[Rounding]) -> Rounding:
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
