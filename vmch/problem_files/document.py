"""YAML is read here as plain text in lists and mappings.

No type is guessed, so `no` stays a name and `1e-3` a number.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from vmch.errors import InputError, about, suggest
from vmch.io.text import MAX_YAML_BYTES, read_yaml_text, yaml_complaint
from vmch.problem_files.commas import check_list, check_mapping

MAX_ITEMS = 100_000  # with aliases expanded
MAX_DEPTH = 20
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Misplaced(InputError):
    """A fault at a known place. `path` has the keys and the list positions that lead there."""

    def __init__(self, message: str, path: Sequence[str | int] = ()) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class _Sized:
    """A parsed value, with its size once its aliases are expanded."""

    value: Any
    items: int
    characters: int


@dataclass
class _Anchors:
    """A text's anchors, the top-level key under which each lies, and those that aliases use."""

    values: dict[str, _Sized] = field(default_factory=dict)
    sections: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    section: str = ""  # the top-level key that is being read


def read_document(file: Path, keys: Collection[str] = ()) -> Any:
    """Read a file's one document. Beside these keys it may have others that only hold what aliases repeat."""
    documents = [document for document in read_documents(file, read_yaml_text(file), keys=keys) if document]
    if len(documents) != 1:
        complaint = "holds several documents; give each problem a file" if documents else "is empty"
        raise InputError(f"{file}: {complaint}")
    return documents[0]


def read_documents(file: Path, text: str, *, tags: bool = False, keys: Collection[str] = ()) -> list[Any]:
    """Return every document of a text. One past the limits is refused without expanding its aliases."""
    try:
        events = yaml.parse(text, _LOADER)
        anchors = _Anchors()
        nodes = (event for event in events if isinstance(event, yaml.NodeEvent))
        documents = [_build(event, events, anchors, 0, tags).value for event in nodes]
        spare = {anchors.sections.get(name) for name in anchors.used} - set(keys) if keys else set()
        return [
            {key: value for key, value in each.items() if key not in spare}
            if isinstance(each, dict)
            else each
            for each in documents
        ]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = [*text.split("\n"), ""][mark.line] if mark else ""
        tab = "; indent with spaces, not tabs" if "\t" in line else ""
        raise InputError(f"{file}: {yaml_complaint(error)}{tab}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _build(event: Any, events: Any, anchors: _Anchors, depth: int, tags: bool) -> _Sized:
    line = f"line {event.start_mark.line + 1}"
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors.values:
            raise InputError(f"{line}: the alias *{event.anchor} refers to nothing above it")
        anchors.used.add(event.anchor)
        return anchors.values[event.anchor]
    if depth > MAX_DEPTH:
        raise InputError(f"{line}: nested more than {MAX_DEPTH} levels deep")
    if event.tag and not tags and not event.tag.endswith((":str", ":float", ":int", ":map", ":seq")):
        raise InputError(f"{line}: tags such as {event.tag} are not allowed")
    if isinstance(event, yaml.ScalarEvent):
        built = _Sized(event.value.strip(), 1, len(event.value))
    else:
        children: list[Any] = []
        lines = []
        touching = []  # whether only a comma parts each child from the one before
        end = None
        items, characters = 1, 0
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            part = _build(child, events, anchors, depth + 1, tags)
            if depth == 0 and len(children) % 2 == 0 and isinstance(part.value, str):
                anchors.section = part.value
            children.append(part.value)
            lines.append(child.start_mark.line + 1)
            is_plain = isinstance(child, yaml.ScalarEvent) and not child.style
            touching.append(is_plain and child.start_mark.index - 1 == end)
            end = child.end_mark.index if is_plain else None
            items, characters = items + part.items, characters + part.characters
            if items > MAX_ITEMS or characters > MAX_YAML_BYTES:
                limits = f"{MAX_ITEMS:,} items or {MAX_YAML_BYTES:,} characters, counting what aliases repeat"
                raise InputError(f"{line}: holds more than the limit of {limits}")
        is_mapping = isinstance(event, yaml.MappingStartEvent)
        if not tags and event.flow_style:
            with about(line):
                if is_mapping:
                    check_mapping(children, touching)
                else:
                    check_list(children, touching)
        built = _Sized(_mapping(children, lines) if is_mapping else children, items, characters)
    if event.anchor:
        anchors.values[event.anchor] = built
        anchors.sections[event.anchor] = anchors.section
    return built


def _mapping(children: list[Any], lines: list[int]) -> dict[str, Any]:
    """Return a mapping's keys and values. `<<` merges others in: its own keys win, then the first given."""
    mapping: dict[str, Any] = {}
    own = set()
    for key, value, line in zip(children[::2], children[1::2], lines[::2], strict=True):
        if not isinstance(key, str):
            raise InputError(f"line {line}: a key must be a name")
        if key in own:
            raise InputError(f"line {line}: the key {key!r} is given twice")
        if key != "<<":
            own.add(key)
            mapping[key] = value
            continue
        for merged in as_list(value):
            if not isinstance(merged, dict):
                raise InputError(f"line {line}: << merges a mapping, or a list of them, as in `<<: *common`")
            mapping |= {name: each for name, each in merged.items() if name not in mapping}
    return mapping


@contextmanager
def under(*path: str | int, subject: str = "") -> Iterator[None]:
    """Give any bad input this place, and put the subject, or else the last key, before its message."""
    try:
        yield
    except InputError as error:
        raise Misplaced(f"{subject or path[-1]}: {error}", (*path, *getattr(error, "path", ()))) from None


@contextmanager
def in_file(file: Path) -> Iterator[None]:
    """Put the file's name before the message of any bad input, and the line if its place is known."""
    try:
        yield
    except InputError as error:
        line = _line_of(file, getattr(error, "path", ()))
        raise InputError(f"{file}: line {line}: {error}" if line else f"{file}: {error}") from None


def _line_of(file: Path, path: Sequence[str | int]) -> int | None:
    """Return the line of the last key or item of a path that is written there, and not merged in."""
    try:
        node = next(each for each in yaml.compose_all(read_yaml_text(file), _LOADER) if each.value)
    except yaml.YAMLError:  # as for an anchor that is defined twice
        return None
    line = None
    for key in path:
        if isinstance(node, yaml.SequenceNode) and isinstance(key, int):
            node = node.value[key]
            line = node.start_mark.line + 1
        elif isinstance(node, yaml.MappingNode):
            for name, value in node.value:
                if name.value.strip() == key:
                    line = name.start_mark.line + 1
                    node = value
    return line


def require_keys(mapping: Collection[str], known: Collection[str]) -> None:
    for key in mapping:
        if key not in known:
            hint = f"{suggest(key, known)}; there are {', '.join(known)}"
            raise Misplaced(f"unknown key {short(key)!r}{hint}", [key])


def as_list(value: Any) -> list[Any]:
    """Return a list as it is, and any other value as a list of one."""
    return value if isinstance(value, list) else [value]


def short(text: str) -> str:
    """Cut a text to 80 characters, for a message."""
    return text if len(text) <= 80 else f"{text[:77]}..."
