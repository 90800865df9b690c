"""A report's columns get their labels here, and are found, chosen and renamed by them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from vmch.errors import InputError, suggest
from vmch.study.config.naming import Settings, contrast


class Labelled(Protocol):
    label: str
    settings: Settings


_L = TypeVar("_L", bound=Labelled)


def as_sequence(given: Any) -> Sequence[Any]:
    """Return one text or path as a sequence of one, and not of its characters."""
    return [given] if isinstance(given, str | Path) else given


def labels_for(settings: Sequence[Settings], given: Sequence[str | None]) -> list[str]:
    """Return distinct labels: those given by `label=`, and for the others what tells them apart."""
    unnamed = [k for k, own in enumerate(given) if not own]
    among = unnamed if len(unnamed) > 1 else range(len(settings))
    usual = dict(zip(among, contrast([settings[k] for k in among]), strict=True))
    labels = [own or usual[k] for k, own in enumerate(given)]
    for label in [each for each in dict.fromkeys(labels) if labels.count(each) > 1]:
        twins = [k for k, each in enumerate(labels) if each == label]
        alike = [settings[k] for k in twins]
        only_code = all(each | {"code": ""} == alike[0] | {"code": ""} for each in alike)
        differences = [f"code={each['code']}" for each in alike] if only_code else contrast(alike)
        for k, difference in zip(twins, differences, strict=True):
            labels[k] = f"{label} {difference}"
    return labels


def numbered(names: Sequence[str]) -> list[str]:
    """Return the names, with a number after each that has come before, as in "SASS (2)"."""
    counts = (names[: k + 1].count(name) for k, name in enumerate(names))
    return [name if count == 1 else f"{name} ({count})" for name, count in zip(names, counts, strict=True)]


def find(flag: str, words: str, columns: Sequence[_L]) -> _L:
    """Return the column with this label. Some of its words will do, if no other column has them all."""
    if len(found := _fitting(words, columns)) == 1:
        return found[0]
    labels = [each.label for each in columns]
    allowed = ", ".join(map(repr, labels))
    raise InputError(f"{flag} must be one of {allowed}, not {words!r}{suggest(words, labels)}")


def selected(
    columns: Sequence[_L], only: Sequence[str], rename: Mapping[str, str] | Sequence[str]
) -> list[_L]:
    """Apply each OLD=NEW, and return the columns that `only` names by either label, in its order."""
    if isinstance(rename, Mapping):
        renamed = [(find("a key of rename", old, columns), new) for old, new in rename.items()]
    else:
        renamed = [_renaming(each, columns) for each in as_sequence(rename)]
    new_labels = {new: column for column, new in renamed}
    chosen = [new_labels.get(each) or find("--only", each, columns) for each in only] or list(columns)
    for k, (column, new) in enumerate(renamed):
        if any(column is other for other, _ in renamed[:k]):
            raise InputError(f"--rename names one column twice: as {column.label!r} and as {new!r}")
        column.label = new
    chosen = list({id(each): each for each in chosen}.values())
    labels = [each.label for each in chosen]
    if twice := next((each for each in labels if labels.count(each) > 1), None):
        raise InputError(f"--rename would give two columns the label {twice!r}")
    return chosen


def _renaming(text: str, columns: Sequence[_L]) -> tuple[_L, str]:
    """Split OLD=NEW. Either may hold further equals signs, so OLD is the longest start that is a label."""
    splits = [(text[:k], text[k + 1 :].strip()) for k in reversed(range(len(text))) if text[k] == "="]
    if not (splits := [(old, new) for old, new in splits if old.strip() and new]):
        raise InputError(f"--rename takes OLD=NEW, not {text!r}")
    old, new = next((each for each in splits if len(_fitting(each[0], columns)) == 1), splits[0])
    return find("the OLD of --rename", old, columns), new


def _fitting(words: str, columns: Sequence[_L]) -> list[_L]:
    if exact := [each for each in columns if each.label == words]:
        return exact
    wanted = set(words.split())
    by_label = [each for each in columns if wanted and wanted <= set(each.label.split())]
    # A label shortens a long ensemble, which may still be spelt out.
    return by_label or [
        each
        for each in columns
        if wanted and wanted <= {*each.label.split(), *map(str, each.settings.values())}
    ]
