"""A number in a program's output is found by the label before it, or by a regular expression."""

import re
from contextlib import suppress

from vmch.evaluation.programs.measurements import FAILED_MEASUREMENT, failed_measurements, require_measured
from vmch.evaluation.programs.printed import (
    NUMBER,
    WHOLE,
    Missing,
    Reading,
    Unreadable,
    no_number,
    number_at,
    number_in_group,
)
from vmch.evaluation.programs.sections import CALCULIX_HEADING, rivals_of_the_last, sections_at
from vmch.io.text import listed

_GAP = re.compile(r"[ \t=:]*")
_LONGER_LABEL = re.compile(r"(?:[^=:,;()\[\]\n]|[(\[][^=:()\[\]\n]*[)\]]){1,80}?(?=[=:])")
_ALONE_BELOW = re.compile(  # perhaps with a short unit, and not the first of a column
    rf"\s*\n[ \t]*({NUMBER.pattern})(?: ?[A-Za-z%°µμΩ]{{1,4}}(?:[/^*·]\S+|[23²³])?)?[ \t]*$"
    rf"(?!\n[ \t]*(?:{NUMBER.pattern})[ \t]*$)",
    re.MULTILINE,
)
_FINAL = re.compile(r"(?:\W*(?:the|final|converged|results?)\b)*\W*", re.IGNORECASE)
_PROSE = re.compile(r"(?:[.,;!]| +(?!(?i:nan|inf)\b)[^\W\d])[^=\n]{0,200}$", re.MULTILINE)
_UNDEFINED = r"(?i:[-+]?nan\w*(?:\(\w*\))?|[-+]?1\.#\w+)"
_ANY_VALUE = rf"{_UNDEFINED}|{NUMBER.pattern}|\*{{3,}}|(?i:failed|error|undefined|diverged|n/a|none|null)"
# One token of a regular expression.
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\((?:\?P<\w+>|\?)?|.", re.DOTALL)
_CONTEXT = 200  # characters of a line, on either side of a label, that are looked at


def by_label(text: str, name: str, key: str) -> Reading:
    """Read the output `name` at the last place where `key` stands, as a solver prints its iterations first.

    Raises:
        Missing: if it stands nowhere.
        Unreadable: if there is no plain number there, or if another place has another value and is no earlier
            iteration.
    """
    if failed := failed_measurements(text):
        require_measured(failed, name, key)
        text = FAILED_MEASUREMENT.sub("", text)  # such a line quotes numbers, and the names of vectors
    places = _places(text, key)
    if not places:
        raise Missing(f"printed nothing for {name}, which is to be found by {key!r}")
    last = places[-1]
    if last.re.groups:
        _require_no_later_value(text, last, name)
    value, position = _value(text, last, name)
    reading, qualifier = Reading.at(text, position, value), _qualifier(text, last)
    is_label, is_plain = key[:1].isalnum(), _FINAL.fullmatch(qualifier)
    if is_label and not is_plain:
        _require_one_label(text, places, name, key, value)
    if len(places) > 1 and not (qualifier and is_plain):
        _require_iterations(text, places, name, key, value)
    return reading


def _require_no_later_value(text: str, last: re.Match[str], name: str) -> None:
    """Refuse a later line that the pattern passes over only because its group is too narrow, as for NaN."""
    if not (parts := _around_first_group(last.re.pattern)):
        return
    before, after = parts
    has_label = re.search(r"(?<!\\)[^\W\d]{2}|[^\W\d] *=", before)  # without one, any number would match
    with suppress(re.error):
        wide = rf"{before}[ \t]*(?P<wide>{_ANY_VALUE if has_label else _UNDEFINED}){after}"
        if later := re.compile(wide, re.MULTILINE).search(text, last.end()):
            if NUMBER.fullmatch(later["wide"]) and later["wide"][-1] in "0123456789.":
                raise Unreadable(
                    f"printed {later['wide']} last for {name}, which the group of {last.re.pattern!r} "
                    r"does not take; write (\S+) there"
                )
            raise no_number(later["wide"], name)


def _around_first_group(pattern: str) -> tuple[str, str] | None:
    """Return the parts of a regular expression before and after its first group."""
    start, depth = None, 0
    for token in _TOKEN.finditer(pattern):
        if start is None and token[0][0] == "(" and token[0] != "(?":
            start = token.start()
        if start is not None:
            depth += (token[0][0] == "(") - (token[0] == ")")
            if not depth:
                return pattern[:start], pattern[token.end() :]
    return None


def _require_iterations(text: str, places: list[re.Match[str]], name: str, key: str, value: float) -> None:
    """Refuse a key that has other values in other load cases, modes or analyses, or for other things."""
    sections = list(sections_at(text, (each.end() - 1 for each in places)))
    labels = [""] * len(places)
    if key[:1].isalnum():  # else the pattern says what may stand before it
        labels = [text[max(each.start() - _CONTEXT, 0) : each.start()].rpartition("\n")[2] for each in places]
    found = {}
    for index in rivals_of_the_last(sections, labels):
        with suppress(Unreadable):
            if (other := _value(text, places[index], name)[0]) != value:
                found[index] = other
    if found:
        found[len(places) - 1] = value
        which = [f"{each:g} ({labels[k].strip() or sections[k]})" for k, each in found.items()]
        raise several_values(name, key, which, by_table=sections[-1].time is not None)


def several_values(name: str, key: str, values: list[str], by_table: bool = False) -> Unreadable:
    """Return the error for a key that stands for different things."""
    advice = "give the whole label, or have it print the one that you mean under a name of its own"
    if by_table:
        advice = "say which table, as in {after: HEADING, column: 1, take: first, table: 1}"
    return Unreadable(
        f"printed values for {name} at {key!r} that may not be iterations of one: {listed(values)}; {advice}"
    )


def _require_one_label(text: str, places: list[re.Match[str]], name: str, key: str, value: float) -> None:
    """Refuse a key that is only the end of the last label, if another label with it has another value."""
    last = places[-1]
    seen = {_qualifier(text, last)}
    for other in reversed(places):
        if (words := _qualifier(text, other)) in seen or _is_in_a_sentence(text, other):
            continue
        seen.add(words)
        with suppress(Unreadable):
            if _value(text, other, name)[0] == value:
                continue
        lines = " and ".join(repr(_line(text, each)[0].strip()[:80]) for each in (other, last))
        raise Unreadable(
            f"printed two labels that match {key!r}, for {name}: {lines}; give the whole label, or "
            f"'^ *{key}' for the one that starts a line"
        )


def _places(text: str, key: str) -> list[re.Match[str]]:
    """Find the key as plain text, or else as a regular expression."""
    start = r"(?<!\w)" if re.match(r"\w", key) else ""
    end = (r"(?!\w)" if re.match(r"\w", key[-1:]) else "") + (r"(?!\.\d)" if key[-1:].isdigit() else "")
    patterns = [re.compile(start + re.escape(key) + end)]
    if not re.fullmatch(r"(?:[\w .]|\([\w ,]*\))+", key):  # v(2) is a label, and 2 no group
        with suppress(re.error):
            patterns.append(re.compile(key, re.MULTILINE))
    for pattern in patterns:
        matches = pattern.finditer(text)
        if places := [m for m in matches if (m[1] is not None if pattern.groups else _has_value(text, m))]:
            return places
    return []


def _has_value(text: str, label: re.Match[str]) -> bool:
    """Return whether a value is meant to follow, as none is after a title or the last heading of a table."""
    rest = text[label.end() : label.end() + _CONTEXT].partition("\n")[0]
    if rest.strip() or label[0].rstrip().endswith(("=", ":")) or _heading(text, label):
        return True
    before = text[_line(text, label)[1] : label.start()]
    return not before.strip() and bool(_ALONE_BELOW.match(text, label.end()))


def _is_in_a_sentence(text: str, place: re.Match[str]) -> bool:
    """Return whether a label is only mentioned, with words after it and no value."""
    is_label = place.re.groups or place[0].rstrip().endswith(("=", ":")) or _heading(text, place)
    return not is_label and _PROSE.match(text, place.end()) is not None


def _value(text: str, place: re.Match[str], name: str) -> tuple[float, int]:
    """Return the number that a match leads to, and its position."""
    if place.re.groups:
        return number_in_group(text, place, name), place.end(1) - len(place[1].lstrip())
    line, line_start = _line(text, place)
    gap = _GAP.match(text, place.end())
    start = line_start + len(line) if _heading(text, place) else gap.end() if gap else place.end()
    if text[start : start + 1] in ("", "\n"):
        if below := _ALONE_BELOW.match(text, start):
            return number_at(text, below.start(1), name), below.start(1)
        raise Unreadable(
            f"printed {line.strip()[:80]!r} for {name}, without one number after it or alone on the next "
            "line; pick a number from a table by a regular expression with a group, or as in "
            "{after: HEADING, column: 2, take: max}"
        )
    number = NUMBER.match(text, start)
    separated = text[place.start() : start].rstrip().endswith(("=", ":"))
    may_be_an_index = number and WHOLE.fullmatch(number[0])
    if not separated and (may_be_an_index or not number) and (more := _LONGER_LABEL.match(text, start)):
        label = text[place.start() : more.end()].strip()
        raise Unreadable(
            f"printed the longer label {label!r} where {place[0].strip()!r} is to give {name}; give the "
            "whole label, with its = or : if it is the start of another"
        )
    if number and may_be_an_index:
        after = text[number.end() : number.end() + _CONTEXT]
        if re.match(r"[ \t]*=" if separated else r"[ \t]+[-+]?\.?\d", after):
            raise Unreadable(
                f"printed {line.strip()[:80]!r} for {name}, where {number[0]} may be a part of the label; "
                "give the whole label, or a regular expression with a group"
            )
    return number_at(text, start, name), start


def _line(text: str, place: re.Match[str]) -> tuple[str, int]:
    """Return the line in which a match starts, and the position of that line."""
    before = text[max(place.start() - _CONTEXT, 0) : place.start()].rpartition("\n")[2]
    after = text[place.start() : place.end() + _CONTEXT].partition("\n")[0]
    return before + after, place.start() - len(before)


def _heading(text: str, place: re.Match[str]) -> str:
    """Return CalculiX's heading around a label. It ends in the step's time, and the values are below it."""
    line, start = _line(text, place)
    heading = CALCULIX_HEADING.fullmatch(line) if " and time " in line else None
    return heading[1].strip() if heading and place.start() - start < heading.end(1) else ""


def _qualifier(text: str, place: re.Match[str]) -> str:
    """Return the words that a label has before the match, without numbers, which may count iterations."""
    if not place.re.groups and (heading := _heading(text, place)):
        return heading
    before = text[_line(text, place)[1] : place.start()]
    own = re.split(r"[,;|]|[=:]\s*[-+]?\.?\d\S*", before)[-1]
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"\d[eEdD][-+]?\d", "0", own)))
