"""A number in a program's output is read in full or not at all."""

import re
from dataclasses import dataclass

# Fortran drops the letter of a three-digit exponent. A range, as 1.5-200 or 10.25-300, has another shape.
_BARE_EXPONENT = r"\d?\.(?:\d+\+|\d\d+-)\d{3}(?!\.?\d)"
NUMBER = re.compile(
    rf"[-+]?(?:{_BARE_EXPONENT}|(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)",
    re.ASCII,
)
WHOLE = re.compile(r"[-+]?\d+")
ONE_OR_TWO = re.compile(r"[-+]?(?:\d+,\d+(?:[eE][-+]?\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d*)?)")  # 1,5 or 1,234.5
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MULTIPLIER = r"(?:[kuµμnpfMG]|(?i:meg))(?![\w/])"
_UNIT_OR_MULTIPLIER = re.compile(r"[mgtKT](?![\w/^²³*·])")  # metre or milli, kelvin or kilo
_CONTINUATION = re.compile(
    "|".join(
        (
            r"[.,'’_/:\u00a0\u2009\u202f]\d",  # a decimal comma, digits in groups, a fraction, a time
            r"\.?#(?=[A-Z$])",  # 1.#INF and -1.#IND, of Microsoft's C library
            r"(?:[eED]|[dqQ](?=[-+]))(?![^\W\d])| [eE][-+]\d",  # an exponent that is cut off or set apart
            r" [eE]\d+\b(?! *[=:])",  # or set apart with no sign, unless that is the next label
            r"-(?!\S)",  # a trailing minus
            r" ?[x×*·] ?10 ?(?:\^|\*\*|[eE⁻⁰¹²³⁴-⁹])|(?:\^|\*\*?)[-+(]?\d|[⁻⁰¹²³⁴-⁹]",  # a power
            r"(?:\.+|[–~]| (?:[-–]|\.\.+|to) )-?\d",  # a range
            r"(?: ?[-+] ?[\d.]+(?:[eE][-+]?\d+)?)?[ij]\b",  # a complex number
            r"(?!m[23]\b)[A-Za-z]\d|x[A-Fa-f]|min\d",  # 4k7, 1h30, 0xFF
            _MULTIPLIER,
        )
    )
)
_AFTER_WHOLE = re.compile(r" / \d| \d+/\d")
_GROUPS = re.compile(r"(?<![\w.])\d{1,3}(?: \d{3})+(?!\d)")
_TWO_DECIMALS = re.compile(r"[-+]?\d*\.[\deE+-]*,\d*\.\d")
_NUMBER_AND_SPACE = re.compile(r"\d +\Z")  # a pattern that passes over one expects a row of them
_MAX_NUMBER_LENGTH = 400  # characters of a number


class Unreadable(Exception):
    """The output holds no unambiguous value. The message completes a sentence that starts "the program"."""


class Missing(Unreadable):
    """The text does not have the output at all, so another text may."""


@dataclass(frozen=True)
class Reading:
    """A `Reading` is an output's value, with the place where it stands."""

    value: float
    line_number: int | None  # unknown at the end of a stream that was too long to keep
    line: str
    how: str = ""  # it was taken from a table
    source: str = ""  # the stream or the file

    @classmethod
    def at(cls, text: str, position: int, value: float) -> "Reading":
        """Return the reading of a value at this position in a text. Of a long line it keeps that part."""
        before = text[max(position - 200, 0) : position].rpartition("\n")[2]
        line = before + text[position : position + 200].partition("\n")[0]
        return cls(value, text.count("\n", 0, position) + 1, line)


def plain(text: str) -> str:
    """Return a text without a terminal's colours, and with hyphens as its minus signs."""
    return (_COLOURS.sub("", text) if "\x1b" in text else text).replace("\u2212", "-")


def value_of(word: str) -> float:
    """Convert a word that matches `NUMBER`."""
    try:
        return float(word)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]))", "e", word))


def no_number(shown: str, name: str) -> Unreadable:
    """Return the error for an output whose text is not a plain number."""
    complaint = f"gave {shown.strip()[:40]!r} for {name}, which is no plain number"
    number = NUMBER.match(shown)
    if letter := number and _UNIT_OR_MULTIPLIER.match(shown, number.end()):
        complaint += (
            f": {letter[0]} may be a unit or a multiplier; if it is a unit, spell it out in a regular "
            rf"expression, as in 'LABEL = (\S+){letter[0]}'"
        )
    return Unreadable(complaint)


def number_at(text: str, start: int, name: str) -> float:
    """Read the number that begins at `start`. A unit may follow it, but nothing that changes its value."""
    number = NUMBER.match(text, start)
    if number is None or _is_continued(text, number):
        raise no_number(text[start : start + 40].partition("\n")[0], name)
    return value_of(number[0])


def number_in_group(text: str, match: re.Match[str], name: str) -> float:
    """Read the number in a pattern's first group, all of it even if the group took only a part.

    Text that the pattern spells out around the group is no part of the number, so `([\\d.]+)k` reads 1.5
    from 1.5k.
    """
    first = start = match.end(1) - len(match[1].lstrip())
    while first and start - first < 40 and text[first - 1] in "0123456789.eEdD+-":
        first -= 1
    around = NUMBER.finditer(text, first, start + _MAX_NUMBER_LENGTH)
    number = next((each for each in around if each.start() <= start < each.end()), None)
    if number and number.start() < start and re.match(r"\d[-+]", text[max(number.start() - 1, 0) : start]):
        number = NUMBER.match(text, number.start() + 1)  # the dash of a range is no sign
    if number is None:
        raise no_number(match[1], name)
    pattern, after = match.re.pattern, text[number.end() : match.end()]
    spelt_out = after.strip() and not re.search(r"\.[*+]", pattern.rpartition(")")[2])
    start, end = number.span()
    in_a_list = text.startswith(",", end) and ("," in pattern or _TWO_DECIMALS.match(text, start))
    in_a_row = text.startswith(" ", end) and _NUMBER_AND_SPACE.search(text, match.start(), start)
    is_delimited = match.end(1) == end and (spelt_out or in_a_list or in_a_row)
    if not is_delimited and _is_continued(text, number):
        raise no_number(text[start : start + 40].partition("\n")[0], name)
    if match.start() >= start and (earlier := _earlier_part(text, number)):
        raise no_number(earlier + number[0], name)
    return value_of(number[0])


def _is_continued(text: str, number: re.Match[str]) -> bool:
    """Return whether the text after a number belongs to it."""
    end, has_exponent = number.end(), re.search(r"[\d.][eEdDqQ]", number[0])
    if _CONTINUATION.match(text, end):
        return True
    if WHOLE.fullmatch(number[0]):
        digits = end - len(number[0].lstrip("+-"))
        if _AFTER_WHOLE.match(text, end) or _GROUPS.match(text, digits):
            return True
    if has_exponent:  # it ends there, even if the sign of the next number touches it
        return False
    if _UNIT_OR_MULTIPLIER.match(text, end):
        return True
    return re.match(r"[-+]\.?\d", text[end : end + 3]) is not None


def _earlier_part(text: str, number: re.Match[str]) -> str:
    """Return the text before a number that belongs to it, as `1,` does in 1,234.5."""
    before = text[max(number.start() - 40, 0) : number.start()]
    gaps = r",'’_/:^\u00a0\u2009\u202f" + (" " if re.match(r"\d{3}(?!\d)", number[0]) else "")
    part = re.search(rf"(?<![\w.])\d+[{gaps}]\Z|\d\.#\Z", before)
    is_a_list = re.search(r",\d{1,2},\Z", before)  # as 1,2,3 is
    return part[0] if part and not is_a_list else ""
