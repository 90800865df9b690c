"""A formula is split into tokens here, with one spelling for signs that mean the same."""

import re
import unicodedata
from collections.abc import Sequence

from vmch.errors import InputError, suggest
from vmch.io.text import listed

_SIGNS = {"!=": "≠", "<=": "≤⩽≦", ">=": "≥⩾≧", "-": "−–", "/": "÷", "*": "×·⋅∗", "": "\u200b"}
_SPELLINGS = str.maketrans({variant: sign for sign, variants in _SIGNS.items() for variant in variants})
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"""'[^']*'|"[^"]*"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S"""
)


def normal(text: str) -> str:
    """Normalise look-alikes, such as an accent typed apart from its letter, or the two micro signs."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: f"^({raised[0].translate(_RAISED)})", text)
    return unicodedata.normalize("NFKC", text.translate(_SPELLINGS))


def tokens(text: str) -> list[str]:
    """Split a formula into names, numbers, quoted texts and signs."""
    return _TOKEN.findall(normal(text))


def shown(cell: object) -> str:
    """Return a table's cell as text, and a number as a spreadsheet shows it."""
    return f"{cell:.15g}" if isinstance(cell, float) else unicodedata.normalize("NFC", str(cell))


def key_of(name: str) -> str:
    """Return the name of a column or a sheet without letter case and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name)).strip("_").casefold()


def position_of(label: str, labels: Sequence[str]) -> int:
    """Return a label's index, matching it as written, or else ignoring letter case and punctuation."""
    for spelling in (normal, key_of):
        if len(found := [k for k, each in enumerate(labels) if spelling(each) == spelling(label)]) == 1:
            return found[0]
    some = listed(list(labels), limit=12)
    raise InputError(f"{label!r} is not one of {some}{suggest(label, labels[:999])}")
