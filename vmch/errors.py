"""These are the errors that a user can correct, and the checks on settings that raise them."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """The input is bad. The message names the cause, so the command line shows it without a traceback."""


class NoValue(InputError):
    """A function returned None for a point. With `on_error="skip"`, that point counts as failed."""


class Blocked(InputError):
    """A run cannot go on for now, since its model fails at a point that has worked."""


class SettingError(InputError):
    """The setting `key` has a bad value."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(key, complaint)
        self.key, self.complaint = key, complaint

    def __str__(self) -> str:
        return f"{self.key} {self.complaint}"


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject, such as a file's name, before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def require_number(
    key: str, value: object, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return
    allowed = "a whole number" if whole else "a number"
    if high < math.inf:
        allowed += f" from {low:g} to {high:g}"
    elif low > -math.inf:
        allowed += f" of at least {low:g}"
    raise SettingError(key, f"must be {allowed}, not {value!r}")


def require_count(key: str, value: object, low: int = 1) -> int:
    """Return the value as a whole number of at least `low`. It may be written as a float (1e5)."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    require_number(key, value, low, whole=True)
    return int(value)  # type: ignore[call-overload]


def require_choice(key: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise SettingError(key, f"must be one of {', '.join(choices)}, not {value!r}")


def require_flag(key: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool):
        raise SettingError(key, f"must be true or false, not {value!r}")


def suggest(word: str, known: Collection[str]) -> str:
    """Return a hint to append to a message about a misspelt word, or "" if nothing is close."""
    close = get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""
