"""Text files are read here in the encodings and with the line ends that editors really save."""

from collections.abc import Mapping
from pathlib import Path

from vmch.errors import InputError

MAX_YAML_BYTES = 1 << 20
# The encodings that are read, by rank. Unrestricted, the library takes cp1252 for cp1250. Unranked, it takes
# some UTF-8 for cp1252, and some short texts for UTF-16 without a byte-order mark.
PRINTED = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1}  # what a program writes, control codes and all
SAVED = PRINTED | {"utf_16_le": 2, "utf_16_be": 2}  # what an editor or a spreadsheet program writes
_MAX_MESS = 2.0  # the library's default is for prose, and rejects tables that are full of signs and units


def encoding_of(raw: bytes, ranks: Mapping[str, int] = SAVED) -> str | None:
    """Return the encoding of a text, or None if it has none of these."""
    from charset_normalizer import from_bytes

    ranks = ranks if b"\0" in raw else PRINTED  # or an unknown code page would pass for UTF-16
    matches = from_bytes(raw, cp_isolation=list(ranks), threshold=_MAX_MESS, preemptive_behaviour=False)
    possible = [name for match in matches for name in match.could_be_from_charset]
    return min(possible, key=ranks.__getitem__, default=None)


def read_text(path: Path, largest: int, *, only_ascii_matters: bool = False) -> str:
    """Read a file of at most `largest` bytes in UTF-8, UTF-16, UTF-32 or cp1252, with any line ends.

    A file in another encoding is refused, unless the caller reads only ASCII.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(raw) > largest:
        raise InputError(f"{path}: is larger than the limit of {largest:,} bytes")
    if only_ascii_matters:
        return decoded(raw)
    if (encoding := encoding_of(raw)) is None:
        raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252; save the file as UTF-8")
    return _tidy(raw.decode(encoding))


def decoded(raw: bytes) -> str:
    """Decode whatever a program wrote, without failing."""
    return _tidy(raw.decode(encoding_of(raw, PRINTED) or "utf_8", "replace")).replace("\0", "")


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def shortened(text: str, length: int) -> str:
    """Cut a text to at most `length` characters, the last of them an ellipsis."""
    return text if len(text) <= length else f"{text[: length - 1]}…"


def read_yaml_text(path: Path) -> str:
    """Read a YAML file's text, with spaces for the no-break spaces of text pasted from a web page."""
    return read_text(path, MAX_YAML_BYTES).replace("\u00a0", " ")


def yaml_complaint(error: Exception) -> str:
    """Return PyYAML's message as one line."""
    if mark := getattr(error, "problem_mark", None):
        return f"line {mark.line + 1}: {getattr(error, 'problem', '')}"
    return str(error).partition("\n")[0] or "is not a mapping of keys to values"


def listed(items: list[str], separator: str = ", ", limit: int = 8) -> str:
    """Join the first `limit` items, and say how many more there are."""
    return separator.join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


def with_and(items: list[str]) -> str:
    """Join one or more items, as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def have_changed(names: list[str]) -> str:
    """Return a clause that says so of these names, or of the first few."""
    shown = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"]
    return f"{with_and(shown)} {'have' if len(names) > 1 else 'has'} changed"


def counted(n: int, noun: str) -> str:
    """Return a number with its noun, as in "1 point" or "1,200 points"."""
    return f"{n:,} {noun}{'s' * (n != 1)}"


def gist_of(reason: str) -> str:
    """Return the first and the last line of a failure's reason, which say how it ended and why."""
    first, *rest = [" ".join(line.split()) for line in reason.splitlines() if line.strip()] or [""]
    return f"{first} ({rest[-1]})" if rest else first
