"""Named numbers are read from a program's output in order, by labels and JSON keys, or from tables."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from vmch.evaluation.programs.labels import by_label, several_values
from vmch.evaluation.programs.printed import (
    NUMBER,
    ONE_OR_TWO,
    Missing,
    Reading,
    Unreadable,
    no_number,
    plain,
    value_of,
)
from vmch.evaluation.programs.printed_tables import TableColumn, from_table
from vmch.evaluation.programs.sections import COUNTER, PART_KEY, Section, rivals_of_the_last, sections_at
from vmch.evaluation.programs.streams import KEPT_BYTES, Capture
from vmch.io.text import decoded

__all__ = ["InFile", "Location", "Unreadable", "read_in_order", "read_output", "read_outputs"]

# A number, or one of Microsoft's spellings of NaN.
_FIELD = re.compile(rf"{NUMBER.pattern}|[-+]?1\.#[A-Z$]\S*|[-+]?nan\(\w*\)?", re.ASCII)
_SURELY_ONE = re.compile(r"(?<![\d.])\d{1,3}(?:,0\d\d|[\u00a0\u2009\u202f]\d{3})(?!\d)")
_MARKS = re.compile(r"[\s,:]*")  # between the items of JSON
_STEP = re.compile(r"[^.\[\]]+")  # of a path in JSON
_MAX_OBJECTS = 200  # lines that are tried as the start of JSON, from the last
_REPEATED = object()  # the value of a key that a JSON object has twice

_Objects = list[tuple[Any, int, str]]  # JSON values, the last first, with their start and the text after


@dataclass(frozen=True)
class InFile:
    """`InFile` is the place of an output that stands in a file of its own."""

    file: str
    where: str | TableColumn


Location = str | TableColumn | InFile  # a text is a JSON key, a label or a regular expression


def read_outputs(
    text: str, outputs: Sequence[str | None] | Mapping[str, str | TableColumn]
) -> dict[str, float]:
    """Read each output from the text. A name of None stands for a number that is not used."""
    text = plain(text)
    if not isinstance(outputs, Mapping):
        return {name: _defined(each, name).value for name, each in _in_order(text, outputs).items()}
    return {
        name: _defined(
            _by_key(text, name, where)
            if isinstance(where, str)
            else from_table(lambda: text.split("\n"), name, where),
            name,
        ).value
        for name, where in outputs.items()
    }


def read_in_order(source: Capture, names: Sequence[str | None]) -> dict[str, Reading]:
    """Read outputs that are known only by their order."""
    if source.cut:
        raise Unreadable(f"printed more than {2 * KEPT_BYTES:,} bytes, too many to count its numbers")
    found = _in_order(plain(decoded(source.content)), names)
    return {name: replace(_defined(each, name), source=source.name) for name, each in found.items()}


def read_output(sources: Sequence[Capture], name: str, where: str | TableColumn) -> Reading:
    """Read one output from the last of the sources that has it."""
    missing = []
    for source in reversed(sources):
        try:
            reading = (
                _last_in(source, name, where)
                if isinstance(where, str)
                else from_table(source.lines, name, where)
            )
            return replace(_defined(reading, name), source=source.name)
        except Missing as error:
            missing.append(error)
    raise missing[0]


def _last_in(source: Capture, name: str, key: str) -> Reading:
    """Read a key from the last part of a long text that has it.

    Below the heading of a step, a mode or a case, the earlier parts are read too, for the others' values.
    """
    missing, readings, sections = [], list[Reading](), list[Section]()
    for text, offset in source.parts_from_the_end():
        try:
            reading = _by_key(text := plain(text), name, key)
        except Missing as error:
            missing.append(str(error))  # the error itself would keep the text in memory
            continue
        if not source.cut:
            return reading
        below = text.split("\n", reading.line_number or 0)[-1]
        sections[:0] = sections_at(text, [len(text) - len(below) - 1])
        if not readings:
            number = None if offset is None else source.lines_before(offset) + (reading.line_number or 0)
            reading = replace(reading, line_number=number)
        readings.insert(0, reading)
        if offset is None or not str(sections[-1]):
            break
    if not readings:
        raise Missing(missing[0])
    rivals = [
        k
        for k in rivals_of_the_last(sections, [""] * len(sections))
        if readings[k].value != readings[-1].value
    ]
    if rivals:
        values = [f"{readings[k].value:g} ({sections[k]})" for k in (*rivals, -1)]
        raise several_values(name, key, list(dict.fromkeys(values)), by_table=sections[-1].time is not None)
    return readings[-1]


def _defined(reading: Reading, name: str) -> Reading:
    if reading.value != reading.value:
        raise Unreadable(f"gave NaN for {name}")
    return reading


def _in_order(text: str, names: Sequence[str | None]) -> dict[str, Reading]:
    """Assign the printed numbers to the names in order.

    Only lines of nothing but numbers count, so a banner's date or version shifts nothing.
    """
    words, left_out = list[tuple[str, int, str]](), ""
    for number, line in enumerate((each.strip(" \t,;[]()") for each in text.split("\n")), 1):
        fields = re.split(r"[\s,;]+", line)
        if all(map(_FIELD.fullmatch, fields)):
            _require_clear_commas(line)
            words += [(field, number, line) for field in fields]
        elif all(re.match(r"[-+]?\.?\d|\*+$", field) for field in fields):
            left_out = f"; the line {line[:60]!r} does not count, as it holds more than plain numbers"
    if len(words) == len(names):
        pairs = zip(names, words, strict=True)
        return {
            name: Reading(_number(word, name), number, line) for name, (word, number, line) in pairs if name
        }
    if not words and all(names):
        try:  # each may stand beside its own name
            return {name: _by_key(text, name, name) for name in names if name}
        except Unreadable as error:
            left_out = left_out or f"; and it {error}"
    raise Unreadable(
        f"printed {len(words)} numbers on lines of their own, where {len(names)} are expected{left_out}"
    )


def _require_clear_commas(line: str) -> None:
    """Refuse a comma between digits, unless the line's other commas or points show that it parts numbers."""
    words = re.split(r",?[\s;]+", line)
    if _SURELY_ONE.search(line) or any(map(ONE_OR_TWO.fullmatch, words)):
        raise Unreadable(
            f"printed {line[:60]!r}, which seems to have a decimal comma or digits in groups; numbers must "
            "be written as 1234.5, with a space between two of them"
        )


def _number(word: str, name: str) -> float:
    if not NUMBER.fullmatch(word):
        raise no_number(word, name)
    return value_of(word)


def _by_key(text: str, name: str, key: str) -> Reading:
    return _in_json(text, name, key) or by_label(text, name, key)


def _in_json(text: str, name: str, key: str) -> Reading | None:
    """Read a key from the last object that has it, since a solver often prints its iterations first."""
    steps, broken = _STEP.findall(key), False
    mention = re.compile("|".join(rf'"{re.escape(step)}"\s*:' for step in [key, *steps[:1]]))
    for each, start, text_after in (objects := _json_objects(text)):
        broken = broken or mention.search(text_after) is not None
        with suppress(LookupError, TypeError):
            value = _at_key(each, key)
            if broken:
                raise Unreadable(
                    f"printed its last {key!r}, for {name}, in JSON that is cut off or not valid"
                )
            if value is _REPEATED:
                raise Unreadable(f"printed the JSON key {key!r}, for {name}, twice with different values")
            value = int(value) if isinstance(value, bool) else value
            word = value.strip() if isinstance(value, str) else json.dumps(value, default=str)
            number = _number(word, name)
            _require_one_part([other for other, *_ in objects], each, name, key)
            return Reading.at(text, _position(text, start, [key] if key in each else steps), number)
    return None


def _require_one_part(objects: list[Any], last: Any, name: str, key: str) -> None:
    """Refuse a key that has another value in an object of another load case, mode or node."""

    def entries(each: Any, kind: re.Pattern[str]) -> str:
        pairs = each.items() if isinstance(each, dict) else ()
        return ", ".join(f"{word} {value}" for word, value in pairs if kind.fullmatch(word) and word != key)

    part, counters = entries(last, PART_KEY), entries(last, COUNTER)
    for other in objects if part else ():
        with suppress(LookupError, TypeError):
            is_rival = entries(other, PART_KEY) not in ("", part) and entries(other, COUNTER) == counters
            if is_rival and _at_key(other, key) != _at_key(last, key):
                values = [f"{_at_key(each, key)} ({entries(each, PART_KEY)})" for each in (other, last)]
                raise several_values(name, key, values)


def _at_key(value: Any, key: str) -> Any:
    return value[key] if key in value else _at_path(value, _STEP.findall(key))


def _position(text: str, start: int, steps: list[str]) -> int:
    """Return where the value at this path begins, in the valid JSON that begins at `start`."""
    decoder = json.JSONDecoder()

    def past_marks(position: int) -> int:
        return _MARKS.match(text, position).end()  # type: ignore[union-attr]

    for step in steps:
        is_list, start = text[start] == "[", past_marks(start + 1)
        for index in count():
            if is_list:
                label = str(index)
            else:
                label, end = decoder.raw_decode(text, start)
                start = past_marks(end)
            if label == (str(int(step)) if is_list else step):
                break
            start = past_marks(decoder.raw_decode(text, start)[1])
    return start


def _at_path(value: Any, steps: list[str]) -> Any:
    for step in steps:
        if value is not _REPEATED:
            value = value[int(step)] if isinstance(value, list) and step.isdigit() else value[step]
    return value


def _json_objects(text: str) -> _Objects:
    """Decode the JSON values that start a line, but none that is a part of a larger one."""
    outer, indented = (
        [each.end() - 1 for each in re.finditer(rf"^{indent}[{{\[]", text, re.MULTILINE)][-_MAX_OBJECTS:]
        for indent in ("", r"[ \t]+")
    )
    values, starts, ends = list[Any](), list[int](), list[int]()
    decoder = json.JSONDecoder(object_pairs_hook=_marking_repeats)
    for start in sorted(outer + indented):
        if not ends or start >= ends[-1]:
            with suppress(ValueError, RecursionError):
                value, end = decoder.raw_decode(text, start)
                if start in outer or not re.match(r"\s*[,\]}]", text[end : end + 200]):
                    values, starts, ends = [*values, value], [*starts, start], [*ends, end]
    between = (text[end:start] for end, start in zip(ends, [*starts[1:], len(text)], strict=False))
    return list(zip(values, starts, between, strict=True))[::-1]


def _marking_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        found[key] = _REPEATED if key in found and found[key] != value else value
    return found
