"""The `key=value` words of the commands that take a problem file are read here."""

import re
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmch.errors import InputError, suggest
from vmch.io.numerals import require_no_thousands
from vmch.problem import Problem
from vmch.problem_files.loading import load_problem

_FLAGS = {
    **dict.fromkeys(("true", "on", "yes"), True),
    **dict.fromkeys(("false", "off", "no"), False),
    **dict.fromkeys(("null", "none")),
}
_CONSTANT = "constants."


@dataclass
class Words:
    """A command's options, and the values that it gives to the problem's constants, as typed."""

    options: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, words: list[str], keys: Collection[str], lists: bool = False) -> "Words":
        """Parse words into flags, numbers and text. With `lists`, one constant may have several values."""
        found = cls()
        for word in words:
            key, equals, text = word.partition("=")
            if not equals or not text:
                raise InputError(f"cannot read {word!r}: expected key=value, as in {next(iter(keys))}=...")
            name = key.removeprefix(_CONSTANT)
            if name == key and key not in keys:
                hint = " (did you mean preset?)" if key == "algorithm" else suggest(key, keys)
                raise InputError(f"{key} is not a setting{hint}; there are {', '.join(keys)}, constants.NAME")
            if name in (found.options if name == key else found.constants):
                raise InputError(f"{key} is given twice")
            if name == key:
                found.options[key] = _value(key, text)
            else:
                found.constants[name] = _values(word, text)
        if len(swept := [name for name, values in found.constants.items() if len(values) > 1]) > lists:
            most = "a trade-off varies one constant" if lists else "only `vmch solve` takes several values"
            raise InputError(f"{most}, but {' and '.join(swept)} {'have' if lists else 'has'} several")
        return found

    def problem(self, file: Path, index: int = 0) -> Problem:
        """Load the problem with these constants, of a list the one at `index`, and print its notes once."""
        problem = load_problem(file, {name: each[index % len(each)] for name, each in self.constants.items()})
        for note in () if index else problem.notes:
            print(f"note: {file}: {note}", file=sys.stderr)
        return problem

    def checkpoint(self, file: Path, by_default: bool) -> Path | None:
        """Return the checkpoint's path. If none is named, it lies beside the problem file."""
        wish = self.options.get("checkpoint", by_default)
        return file.with_suffix(".vmch") if wish is True else Path(wish).expanduser() if wish else None

    def start(self, problem: Problem) -> list[float] | None:
        """Return the start point, and refuse one whose commas are ambiguous."""
        if (text := self.options.get("x0")) is None:
            return None
        words = re.split(r"\s*,\s*|\s+", inner := text.strip("[]() ").rstrip(","))
        # In 1,000 or in "1,5 2,5" a comma may be part of a number.
        if not re.search(r"\d,0\d", inner) and not (re.search(r"\d,\d", inner) and re.search(r"\s", inner)):
            with suppress(ValueError):
                return list(map(float, words))
        raise InputError(
            f"x0 must be numbers for {', '.join(problem.variables[:5])}, as in x0=1,2.5, not {text!r}"
        )


def _value(key: str, text: str) -> Any:
    value = _FLAGS.get(text.lower(), text)
    if key == "study" or (key == "x0" and value is not None):
        return text
    if key == "checkpoint" and text.lower() in ("0", "1", "y", "n"):
        raise InputError(f"{key}={text} may be a switch or a file; write true, false or ./{text}")
    if key in ("max_evals", "n"):
        require_no_thousands(key, text)
    if key == "known" and isinstance(value, str) and "," in text and not Path(text).expanduser().exists():
        return text.split(",")
    for kind in (float, int) if key not in ("checkpoint", "known") else ():
        with suppress(ValueError):
            value = kind(text)
    return value


def _values(word: str, text: str) -> list[str]:
    """Split a constant's values at the commas that are outside a formula's brackets."""
    inner = text[1:-1] if text[0] + text[-1] == "[]" else text
    values = [each.strip() for each in re.split(r",(?![^()]*\))", inner)]
    if not all(values) or re.search(r"\d,0\d", inner):
        raise InputError(f"cannot read {word!r}: commas part the values, so write numbers as 1234.5")
    return values
