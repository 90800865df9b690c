"""A template is a text whose `{name}` placeholders are filled with values.

Other braces stay, so JSON and most input decks need no escaping.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from vmch.core.rounding import written
from vmch.errors import InputError, suggest

_NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\.\w+)?"
_FORMAT = r"[<>+ ]?#?\d*(?:\.\d+)?[dsfeEgG]"
_PLACE = re.compile(rf"\{{(\{{{_NAME}\}})\}}|\{{ ?({_NAME})(?::({_FORMAT}))? ?\}}")
_BAD_FORMAT = re.compile(rf"\{{ ?({_NAME}):(?!{_FORMAT} ?\}})(\.\d+|[-+<>^=#,_.\d]*[.,_]\d*[A-Za-z%]) ?\}}")

MAX_WIDTH = 100  # in a format, and its digits

Value = float | int | str | dict[str, Any]


@dataclass(frozen=True)
class Template:
    """A `Template` is the text of an input file, with the name and the encoding to write it in."""

    name: str
    text: str
    encoding: str = "utf-8"

    def filled(self, values: Mapping[str, Value]) -> bytes:
        """Return the file with these values in it. Around them it has the bytes of the template."""
        try:
            return fill(self.text, values).encode(self.encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            raise InputError(
                f"{self.name} is in {self.encoding}, which has no {error.object[error.start]!r} for a "
                "placeholder's value; save the template as UTF-8"
            ) from None


def require_known_places(text: str, names: Collection[str]) -> set[str]:
    """Return the names that the text's placeholders use, and refuse an unknown name or a bad format."""
    used = set()
    for place in _BAD_FORMAT.finditer(text):
        if _normal(place[1]) in names:
            raise InputError(f"{place[0]} needs a format such as 12.5f, .6e, .6g or d")
    for place in _PLACE.finditer(text):
        if place[2] and (name := _normal(place[2])) in names:
            used.add(name)
            if any(float(size) > MAX_WIDTH for size in re.findall(r"\d+", place[3] or "")):
                raise InputError(f"{place[0][:80]} is wider than the limit of {MAX_WIDTH} characters")
        elif place[2] and text[place.start() - 1 : place.start()] != "$":
            hint = suggest(place[2], names) or f"; write {{{{{place[2]}}}}} for the text itself"
            raise InputError(f"{place[0]} is not a variable, a constant or a definition of those{hint}")
    return used


def fill(text: str, values: Mapping[str, Value]) -> str:
    """Replace each placeholder whose name is in `values`. A column's values are joined by spaces."""

    def filled(place: re.Match[str]) -> str:
        if place[1] or _normal(place[2]) not in values:
            return place[1] or place[0]
        value = values[_normal(place[2])]
        try:
            column = value.values() if isinstance(value, dict) else [value]
            return " ".join(written(each, place[3] or "") for each in column)
        except ValueError:
            raise InputError(f"the format of {place[0]} does not suit its value, {value!r}") from None

    return _PLACE.sub(filled, text)


def formats_in(texts: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return the formats of each name's placeholders in the texts. A placeholder without one gives ""."""
    found: dict[str, dict[str, None]] = {}
    for place in (place for text in texts for place in _PLACE.finditer(text) if place[2]):
        found.setdefault(_normal(place[2]), {})[place[3] or ""] = None
    return {name: tuple(formats) for name, formats in found.items()}


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
