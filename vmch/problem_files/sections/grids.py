"""A variable with a `step` takes the values min, min + step, and so on up to max."""

import math
from dataclasses import dataclass

from vmch.errors import InputError

# A grid of up to this many values is searched as a list of them, and a finer one as a real that is rounded.
MAX_LISTED = 10_000
MAX_LISTED_OFF_ZERO = 100_000  # where min is no multiple of the step, since reals are rounded to multiples
_DIGITS = 14  # significant ones, of the larger bound; beyond them lies the error of adding steps


@dataclass(frozen=True)
class Grid:
    """A `Grid` is the values `low + k * step` that do not exceed `high`."""

    low: float
    high: float
    step: float

    def __post_init__(self) -> None:
        if self.low > self.high:
            raise InputError(f"its bounds, ({self.low:g}, {self.high:g}), are reversed: min is the lower one")
        if self.step <= 0:
            raise InputError(f"step must be above 0, not {self.step:g}")
        if self.low < self.high and self.size == 1:
            raise InputError(f"a step of {self.step:g} leaves no value but min, as max is {self.high:g}")
        if not (self.is_listed or _is_whole(self.low / self.step)):
            raise InputError(
                f"a step of {self.step:g} gives {self.size:,} values; for more than {MAX_LISTED_OFF_ZERO:,}, "
                "min must be a multiple of the step"
            )

    @property
    def size(self) -> int:
        if self.step < 10.0 ** (3 - _DIGITS) * max(abs(self.low), abs(self.high)):
            raise InputError(f"a step of {self.step:g} is too fine for numbers of this size; leave it out")
        steps = (self.high - self.low) / self.step
        return 1 + (round(steps) if self.value(round(steps)) <= self._clean(self.high) else math.floor(steps))

    @property
    def last(self) -> float:
        return self.value(self.size - 1)

    @property
    def reaches_max(self) -> bool:
        return self.last == self._clean(self.high)

    @property
    def is_listed(self) -> bool:
        return self.size <= (MAX_LISTED if _is_whole(self.low / self.step) else MAX_LISTED_OFF_ZERO)

    def value(self, k: int) -> float:
        """Return the value after `k` steps, as a person would write it: 0.3, not 0.30000000000000004."""
        return self._clean(self.low + k * self.step)

    def values(self) -> list[float]:
        return list(map(self.value, range(self.size)))

    def member(self, number: float) -> float:
        """Return the grid's value that a number means, and refuse a number between two of them."""
        steps = (number - self.low) / self.step
        if not 0 <= round(steps) < self.size or self.value(round(steps)) != self._clean(number):
            near = {self.value(min(max(k, 0), self.size - 1)) for k in (math.floor(steps), math.ceil(steps))}
            raise InputError(
                f"{number:.12g} is not among the steps of {self.step:g} from {self.low:g} to {self.last:g}; "
                f"take {' or '.join(f'{each:.12g}' for each in sorted(near))}"
            )
        return self.value(round(steps))

    def _clean(self, number: float) -> float:
        size = max(abs(self.low), abs(self.high)) or 1.0
        return round(number, _DIGITS - 1 - math.floor(math.log10(size))) + 0.0


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) <= 1e-14 * max(abs(number), 1)
