"""Named numbers from what a program printed: in order, or by patterns and JSON keys."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

_EXPONENT = (
    r"[eEdDqQ][-+]?\d+|(?<=\.\d)[-+]\d{3}|(?<=\d\d)[-+]\d{3}"  # Fortran drops the letter of a long one
)
NUMBER = re.compile(
    rf"[-+]?(?:(?:\d+\.\d*(?:{_EXPONENT})?|\.\d+(?:{_EXPONENT})?|\d+(?:[eEdD][-+]?\d+)?)|(?i:nan|inf(?:inity)?)\b)",
    re.ASCII,
)
_GOES_ON = re.compile(r"[.,]\d")  # after a number: a decimal comma, or digits in groups
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MOST_OBJECTS = 200  # lines that are tried as the start of JSON, from the last


class Unreadable(Exception):
    pass


def read_outputs(text: str, outputs: Sequence[str | None] | Mapping[str, str]) -> dict[str, float]:
    """A name of None stands for a number that is not used."""
    text = _COLOURS.sub("", text).replace("\u2212", "-")
    if isinstance(outputs, Mapping):
        objects = _json_objects(text)
        found = {name: _by_key(text, objects, name, key) for name, key in outputs.items()}
    else:
        found = _in_order(text, outputs)
    for name, value in found.items():
        if value != value:
            raise Unreadable(f"gave NaN for {name}")
    return found


def _value(word: str) -> float:
    return float(re.sub(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]))", "e", word))


def _in_order(text: str, names: Sequence[str | None]) -> dict[str, float]:
    """Only lines of nothing but numbers count, so a banner's date or version shifts nothing."""
    lines = (re.split(r"[\s,;]+", line.strip(" \t,;[]()")) for line in text.split("\n"))
    words = [word for line in lines if all(map(NUMBER.fullmatch, line)) for word in line]
    if len(words) == len(names):
        return {name: _value(word) for name, word in zip(names, words, strict=True) if name}
    if not words and all(names):
        with suppress(Unreadable):  # each may stand beside its own name
            objects = _json_objects(text)
            return {name: _by_key(text, objects, name, name) for name in names if name}
    raise Unreadable(f"printed {len(words)} numbers on lines of their own, where {len(names)} are expected")


def _by_key(text: str, objects: list[Any], name: str, key: str) -> float:
    """The last place counts, since a solver often prints its iterations first."""
    for each in objects:
        with suppress(LookupError, TypeError):
            value = each[key] if key in each else _at_path(each, key)
            if isinstance(value, int | float) and abs(value) != float("inf") and not abs(value) > 1e308:
                return float(value)
            if NUMBER.fullmatch(str(value).strip()):
                return _value(str(value).strip())
            raise Unreadable(f"gave {json.dumps(value)[:40]} for {name}, which is no number")
    label = r"(?<!\w)" * key[:1].isalnum() + re.escape(key) + r"(?!\w)" * key[-1:].isalnum()
    patterns = [rf"(?:{key})[ \t=:]*(\S+)", rf"{label}[ \t=:]*(\S+)"]
    with suppress(re.error):
        patterns[0] = key if re.compile(key).groups else patterns[0]
    for pattern in patterns[re.fullmatch(r"[\w .]+", key) is not None :]:
        with suppress(re.error):
            if matches := [each for each in re.finditer(pattern, text, re.MULTILINE) if each[1] is not None]:
                return _number_at(text, matches[-1], name)
    raise Unreadable(f"printed nothing for {name}, which is to be found by {key!r}")


def _number_at(text: str, match: re.Match[str], name: str) -> float:
    """The whole number, also where the pattern took only some of it."""
    start = match.start(1) + len(match[1]) - len(match[1].lstrip())
    first = start
    while first and start - first < 40 and text[first - 1] in "0123456789.eEdD+-":
        first -= 1
    around = (
        each for each in NUMBER.finditer(text, first, start + 400) if each.start() <= start < each.end()
    )
    number = next(around, None)
    if number is None or (_GOES_ON.match(text, number.end()) and match.end(1) > number.end()):
        raise Unreadable(f"gave {match[1][:40]!r} for {name}, which is no number")
    return _value(number[0])


def _at_path(value: Any, path: str) -> Any:
    for step in re.findall(r"[^.\[\]]+", path):
        value = value[int(step)] if isinstance(value, list) and step.isdigit() else value[step]
    return value


def _json_objects(text: str) -> list[Any]:
    """The last first."""
    found, decoder = list[Any](), json.JSONDecoder()
    for start in [each.end() - 1 for each in re.finditer(r"^[ \t]*[{\[]", text, re.MULTILINE)][
        -_MOST_OBJECTS:
    ]:
        if not found or start >= found[-1][1]:
            with suppress(ValueError, RecursionError):
                found.append(decoder.raw_decode(text, start))
    return [value for value, _ in reversed(found)]
