"""The command line's `key=value` words are rewritten here, so that Hydra reads them as they were meant."""

import re
from collections import Counter

from hydra.core.override_parser.types import Quote, QuotedString

from vmch.errors import InputError
from vmch.options import STUDY_OPTIONS
from vmch.problem_files.commas import GROUPED
from vmch.study.config.choices import choice
from vmch.study.config.folders import GROUPS, PART_GROUPS
from vmch.study.config.secrets import password_in_environment

_TEXTS = ("study", "label", "problem.file", "tracking.uri")  # Hydra would refuse `é`, and read 007 as 7
_ITEM = r"\[[^\[\]]*\]|[^,\[\]]+"  # of a sweep: a list or a name


def as_meant(override: str, config_dir: str = "") -> str:
    """Return one override in the form in which Hydra reads it as the user meant it."""
    written, equals, value = override.partition("=")
    key = written.lstrip("+")
    if not equals or written.startswith("~"):
        return override
    if key in (*GROUPS, "experiment"):
        # Every group is there already, so `+` cannot add one. `+expert=NAME` adds to the ensemble.
        adds = written == f"+{key}" and key in PART_GROUPS.values()
        return f"{'+' * adds}{key}={_choices(key, value, config_dir)}"
    if key in _TEXTS and not re.search(r"""^(['"]|null$|$)|\$\{""", value):
        value = ",".join(_quoted(part) for part in _parts(key, value))
    if re.fullmatch(r"[-+]?\d[\d.]*(,\d[\d.]*)+([eE][-+]?\d+)?", value) and re.search(r",0\d", value):
        raise InputError(f"{override} is neither a sweep nor a number; {one_number(key, value)}")
    if written == f"+{key}" and "/" not in key:  # whether or not the key is there
        written = f"++{key}"
    return f"{written}={password_in_environment(value)}"


def one_number(key: str, value: str) -> str:
    """Say how to write the number that a value with commas may stand for; empty if there is none."""
    if GROUPED.fullmatch(value):
        return f"for one number, write {key}={value.replace(',', '')}"
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        return f"for one number, write {key}={value.replace(',', '.')}"
    return "write each number without separators or leading zeros" if re.search(r",0\d", value) else ""


def remarks(overrides: list[str]) -> list[str]:
    """Return notes on likely mistakes that Hydra would accept in silence."""
    keys = [each.partition("=")[0].removeprefix("++") for each in overrides if not re.match(r"~|\+\w", each)]
    notes = [f"{key} is given {n} times; the last counts" for key, n in Counter(keys).items() if n > 1]
    for key in PART_GROUPS.values():
        if any(each.startswith(f"+{key}=") for each in overrides):
            notes.append(f"+{key}= adds to the ensemble; {key}= would replace it")
    for key, _, value in (each.lstrip("+").partition("=") for each in overrides):
        is_fraction = key in ("tolerance", "p", "pf", "Tc") and re.fullmatch(r"0,\d+", value)
        if is_fraction or (key in STUDY_OPTIONS and GROUPED.fullmatch(value)):
            values = value.replace(",", " and ")
            notes.append(f"{key}={value} is a sweep over {values}; {one_number(key, value)}")
    return notes


def _choices(group: str, value: str, config_dir: str) -> str:
    """Normalise the names in a group's value. Anything else, such as `glob(rc0*)`, is left to Hydra."""
    if not re.fullmatch(rf"(?:{_ITEM})(?:\s*,\s*(?:{_ITEM}))*", value) or re.search(r"\w\(.*\)$|\$\{", value):
        return value
    items = []
    for item in filter(None, map(str.strip, re.findall(_ITEM, value))):
        names = [name.strip("'\" ") for name in item.strip("[]").split(",") if name.strip()]
        found = [] if item == "null" else choice(group, names if item[0] == "[" else names[0], config_dir)
        items.append(f"[{','.join(map(_word, found))}]" if isinstance(found, list) else _word(found))
    return ",".join(items)


def _parts(key: str, value: str) -> list[str]:
    """Split a sweep into its values. A comma inside a password does not part two addresses."""
    if key == "tracking.uri" and "@" in value:
        return re.split(r",(?=[\w+]+://)|,(?![^@]*@)", value)
    return value.split(",")


def _word(name: str) -> str:
    return name if re.fullmatch(r"[\w+%./-]+", name, re.ASCII) else _quoted(name)


def _quoted(text: str) -> str:
    return QuotedString(password_in_environment(text), Quote.single).with_quotes()
