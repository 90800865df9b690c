"""This module reads the section `program` of a problem file."""

import codecs
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from vmch.errors import InputError, about, require_choice
from vmch.evaluation.programs.outputs import InFile, Location
from vmch.evaluation.programs.printed_tables import TAKES, TableColumn
from vmch.evaluation.programs.program import Program
from vmch.evaluation.programs.template import Template, require_known_places
from vmch.problem_files.document import as_list, as_mapping, as_text
from vmch.problem_files.spelling import normal
from vmch.systems import WINDOWS, split_command
from vmch.text import PRINTED, SAVED, encoding_of

KEYS = (
    *("command", "steps", "template", "templates", "input", "output", "outputs", "files", "env"),
    *("cases", "cases_at_once", "timeout", "retries"),
)
MAX_TEMPLATE_BYTES = 1 << 26
_TABLE_KEYS = ("after", "column", "take", "table")
_SHELL_SYNTAX = ("|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1")


def read_outputs(section: dict[str, Any]) -> list[str | None] | dict[str, Location]:
    """Return the outputs' names in order, with None for an unused one, or where each is to be found."""
    given = section.get("outputs")
    with about("outputs"):
        if not given:
            raise InputError("name what the program prints, as in `outputs: [mass, stress]`")
        if not isinstance(given, dict):
            return [None if name == "_" else normal(name) for name in map(as_text, as_list(given))]
        found = {}
        for name, where in given.items():
            if not where:
                raise InputError(f"{name} needs a pattern or a JSON key")
            with about(name):
                found[normal(name)] = _location(where) if isinstance(where, dict) else as_text(where)
        return found


def read_program(
    section: dict[str, Any], folder: Path, variables: list[str]
) -> tuple[Program, list[Path], list[Path]]:
    """Return the program, its templates' files, and the other files that it depends on."""
    for one, several in (("command", "steps"), ("template", "templates")):
        if one in section and several in section:
            raise InputError(f"it has both `{one}` and `{several}`; list them all under `{several}`")
    (first, *others), template_files = _templates(section, folder, variables)
    outputs = read_outputs(section)
    output = _plain_name("output", section["output"]) if "output" in section else None
    places = outputs.values() if isinstance(outputs, dict) else ()
    results = [name for name in (output, *(each.file for each in places if isinstance(each, InFile))) if name]
    with about("files"):
        files = [existing(folder, as_text(each)) for each in as_list(section.get("files") or [])]
        if stale := [file.name for file in files if file.name in results]:
            raise InputError(
                f"{stale[0]} is the output too, so a run that fails would be read as the old one"
            )
    own = [first.name, *(each.name for each in others), *(each.name for each in files), *results]
    steps, beside, parts = _steps(section, folder, own)
    env = _environment(section)
    program = Program(steps, (first, *others), outputs, output, tuple(files), env=env, beside=beside)
    return program, template_files, [*files, *parts]


def require_known_placeholders(
    program: Program, section: dict[str, Any], known: Collection[str], example: str
) -> None:
    """Refuse a placeholder that is not among the `known` names, and a template that has none."""
    for template in program.templates if section.keys() & {"template", "templates"} else ():
        with about("template" if "template" in section else f"template {template.name}"):
            if not require_known_places(template.text, known):
                advice = "; list a file that never changes under `files`" * ("templates" in section)
                raise InputError(f"{template.name} has no place for a value, such as {{{example}}}{advice}")
    known = [*known, "input", *["output"] * bool(program.output)]
    for number, step in enumerate(program.steps, 1):
        with about("command" if "command" in section else f"step {number}"):
            for word in step:
                require_known_places(word, known)
    for name, value in program.env:
        with about(f"env: {name}"):
            require_known_places(value, known)


def _location(given: dict[str, Any]) -> Location:
    """Return an output's place from a mapping: a label or a table's column, perhaps in a file of its own."""
    as_mapping(given, (*_TABLE_KEYS, "label", "file"))
    for key, text in given.items():
        with about(key):
            if not as_text(text):
                raise InputError("it is empty")
    if "label" in given and given.keys() & set(_TABLE_KEYS):
        raise InputError("it is found either by a `label` or in a table, not both")
    where = given["label"] if "label" in given else _table_column(given)
    return InFile(_plain_name("file", given["file"]), where) if "file" in given else where


def _table_column(given: dict[str, str]) -> TableColumn:
    if not given.keys() >= {"column", "take"}:
        raise InputError(
            "it needs a `label`, or `column` and `take`, as in {after: stresses, column: 3, take: max}"
        )
    require_choice("take", given["take"], TAKES)
    column, table = (_ordinal(key, given.get(key, "")) for key in ("column", "table"))
    if isinstance(table, str) and table not in ("", "first", "last", "all"):
        raise InputError(f"table must be first, last, all or a number, not {table!r}")
    return TableColumn(column, given["take"], given.get("after"), table or None)


def _ordinal(key: str, text: str) -> int | str:
    """Return a position that is counted from 1, or any text but a number as it is."""
    if not re.fullmatch(r"[-+]?[0-9.]+", text):
        return text
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
        raise InputError(f"{key} is counted 1, 2, 3 and so on, so it cannot be {text}")
    return int(text)


def _templates(
    section: dict[str, Any], folder: Path, variables: list[str]
) -> tuple[list[Template], list[Path]]:
    """Return the input files to write, first the one that is the standard input, and the templates' files."""
    name = _plain_name("input", section["input"]) if "input" in section else None
    if not (key := next((key for key in ("template", "templates") if key in section), None)):
        return [Template(name or "input.txt", " ".join(f"{{{each}}}" for each in variables) + "\n")], []
    with about(key):
        if key == "template" and isinstance(section[key], list):
            raise InputError("it takes one file; list several under `templates`")
        if not section[key]:
            raise InputError("name a file")
        files = [existing(folder, as_text(each)) for each in as_list(section[key])]
        templates = [Template(re.sub(r"\.(template|tmpl|tpl)$", "", f.name), *_template(f)) for f in files]
        names = [each.name for each in templates]
        for twice in (each for each in names if names.count(each) > 1):
            raise InputError(f"two of them would be written as {twice}")
    if name and len(templates) == 1:
        return [replace(templates[0], name=name)], files
    if name and name not in names:
        raise InputError(f"input: of several templates it must name one, so {' or '.join(names)}")
    return sorted(templates, key=lambda each: each.name != name), files


def _steps(
    section: dict[str, Any], folder: Path, own: list[str]
) -> tuple[tuple[tuple[str, ...], ...], tuple[tuple[str, str], ...], list[Path]]:
    """Return the commands; for several, how they name the files beside the problem; and those files."""
    given = section["steps"] if "steps" in section else [section.get("command")]
    if not given or not isinstance(given, list):
        raise InputError("steps: list the commands, as in [[gmsh, mesh.geo], [ccx, arm]]")
    steps, beside, files, named = list[tuple[str, ...]](), dict[str, str](), list[Path](), set[str]()
    for number, typed in enumerate(given, 1):
        with about(f"step {number}" if "steps" in section else "command"):
            words = _words(typed)
            if os.path.normpath(words[0]) in named and Path(words[0]).name != words[0]:  # a compiler made it
                arguments, parts = _located_arguments(words[1:], folder.absolute(), own)
                command = (words[0], *arguments)
            else:
                command, parts = located(words, folder, own)
        pairs = zip(command[:0:-1], words[:0:-1], strict=False)  # from the end, as Windows may add a word
        beside |= {path: word for path, word in pairs if path != word and len(given) > 1}
        named |= {os.path.normpath(word) for word in command[1:] if not os.path.isabs(word)}
        steps.append(command)
        files += [each for each in parts if each not in files]
    return tuple(steps), tuple(beside.items()), files


def _environment(section: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    with about("env"):
        given = as_mapping(section.get("env") or {})
        for name, value in given.items():
            if not re.fullmatch(r"[^\s=\0]+", name):  # not shown, as it may hold the value
                raise InputError("a name has a space or an = in it; write each as `NAME: value`")
            if isinstance(value, dict):
                raise InputError(f'{name}: put a value with braces in quotes, as in "{{T}}"')
            if not isinstance(value, str) or "\0" in value:
                raise InputError(f"{name}: expected text or a number here")
    return tuple(given.items())


def located(words: list[str], folder: Path, own: Iterable[str] = ()) -> tuple[tuple[str, ...], list[Path]]:
    """Return the command with absolute paths for the files beside the problem, and those files.

    `own` are the names of files in an evaluation's folder, which are left as they are.
    """
    folder = folder.absolute()  # a path without a folder, as ./test becomes, would be sought on the PATH
    beside, own = folder / Path(words[0]).expanduser(), set(own)
    found = shutil.which(str(beside)) or (shutil.which(words[0]) if Path(words[0]).name == words[0] else None)
    if WINDOWS and beside.suffix.lower() == ".py" and beside.is_file():  # no first line names its interpreter
        return located([sys.executable, *words], folder, own)
    if WINDOWS and words[0] == "python3":  # at most a stub there, which opens the store
        found = sys.executable
    if not found:
        what = "is not executable; try chmod +x" if beside.is_file() else "is not there, nor on the PATH"
        raise InputError(f"{beside} {what}")
    arguments, files = _located_arguments(words[1:], folder, own)
    return (os.path.abspath(found), *arguments), [Path(found).absolute()] * beside.is_file() + files


def _located_arguments(words: list[str], folder: Path, own: Collection[str]) -> tuple[list[str], list[Path]]:
    command, files = list[str](), list[Path]()
    for word in words:
        is_file = os.path.isfile(folder / word) and os.path.normpath(word) not in own
        is_folder = os.path.isdir(folder / word) and "/" in word.replace(os.sep, "/").strip("/")
        command.append(os.path.abspath(folder / word) if is_file or is_folder else word)
        files += [Path(command[-1])] * (is_file and not os.path.isabs(word))
    return command, files


def existing(folder: Path, name: str) -> Path:
    """Return the absolute path of `name` in `folder`, and refuse one that does not exist."""
    if not name or not os.path.exists(path := folder / os.path.expanduser(name)):
        raise InputError(f"{folder / name} is not there")
    return path.absolute()


def _words(command: Any) -> list[str]:
    if isinstance(command, list) and any(isinstance(word, dict) for word in command):
        raise InputError('put a word with braces in quotes, as in [./simulate, "{input}"]')
    try:
        listed = isinstance(command, list)
        words = list(map(as_text, command)) if listed else split_command(as_text(command or ""))
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    if not words or not words[0]:
        raise InputError('give the program and its arguments, as in [./simulate, "{input}"]')
    if signs := [word for word in words if word in _SHELL_SYNTAX]:
        raise InputError(f"it is not run by a shell, so {signs[0]} means nothing; put it in a script")
    return words


def _plain_name(key: str, value: Any) -> str:
    with about(key):
        if Path(name := as_text(value)).is_absolute() or ".." in Path(name).parts or not Path(name).name:
            raise InputError(f"must be a file in the evaluation's own folder, not {name!r}")
        if key == "input" and len(Path(name).parts) > 1:
            raise InputError(f"must be a file's name, without a folder, not {name!r}")
        return os.path.normpath(name)


def _template(file: Path) -> tuple[str, str]:
    """Return a template's text and encoding, which keep its bytes as they are, line ends included."""
    if not file.is_file() or file.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(f"{file} must be a file of at most {MAX_TEMPLATE_BYTES:,} bytes")
    raw = file.read_bytes()
    # In UTF-16 a placeholder has zero bytes. Without any, an unknown code page must not pass for it.
    encoding = codecs.lookup(encoding_of(raw, SAVED if b"\0" in raw else PRINTED) or "utf-8").name
    encoding += ("-be" if raw[:1] != b"\xff" else "-le") * (encoding in ("utf-16", "utf-32"))
    try:
        return raw.decode(encoding, "surrogateescape"), encoding
    except UnicodeDecodeError:
        raise InputError(f"{file} is not text") from None


def section_of(document: dict[str, Any]) -> dict[str, Any]:
    """Return a document's section `program`, and refuse unknown keys in it."""
    return as_mapping(document["program"], KEYS)
