"""Text with `{name}` in the places of values. Other braces stay, so JSON and most input decks need no
care."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from vmch.errors import InputError, suggest

_NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\.\w+)?"
_FORMAT = r"[<>+ ]?#?\d*(?:\.\d+)?[dsfeEgG]"
_PLACE = re.compile(rf"\{{(\{{{_NAME}\}})\}}|\{{ ?({_NAME})(?::({_FORMAT}))? ?\}}")

Value = float | int | str | dict[str, Any]


def require_known_places(text: str, names: Collection[str]) -> set[str]:
    """Returns the names that it uses."""
    used = set()
    for place in _PLACE.finditer(text):
        if place[2] and (name := _normal(place[2])) in names:
            used.add(name)
        elif place[2] and text[place.start() - 1 : place.start()] != "$":
            hint = suggest(place[2], names) or f"; write {{{{{place[2]}}}}} for the text itself"
            raise InputError(f"{place[0]} is not a variable, a constant or a definition of those{hint}")
    return used


def fill(text: str, values: Mapping[str, Value]) -> str:
    def filled(place: re.Match[str]) -> str:
        if place[1] or _normal(place[2]) not in values:
            return place[1] or place[0]
        value = values[_normal(place[2])]
        try:  # a float has all its digits
            return " ".join(
                format(each, place[3] or "")
                for each in (value.values() if isinstance(value, dict) else [value])
            )
        except ValueError:
            raise InputError(f"the format of {place[0]} does not suit its value, {value!r}") from None

    return _PLACE.sub(filled, text)


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
