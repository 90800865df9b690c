"""The section `program` of a problem file becomes a `Program` here."""

import codecs
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from vmch.errors import InputError
from vmch.evaluation.programs.outputs import InFile, Location
from vmch.evaluation.programs.printed_tables import TableColumn
from vmch.evaluation.programs.program import Program
from vmch.evaluation.programs.template import Template, require_known_places
from vmch.io.systems import WINDOWS, split_command
from vmch.io.text import encoding_of
from vmch.problem_files.document import under
from vmch.problem_files.sections import schema
from vmch.problem_files.spelling import normal

MAX_TEMPLATE_BYTES = 1 << 26
_SHELL_SYNTAX = ("|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1")


def read_outputs(section: schema.Program) -> list[str | None] | dict[str, Location]:
    """Return the outputs' names in order, with None for an unused one, or where each is to be found."""
    if isinstance(section.outputs, list):
        return [None if name == "_" else normal(name) for name in section.outputs]
    found: dict[str, Location] = {}
    for name, place in section.outputs.items():
        with under("outputs"), under(name):
            found[normal(name)] = place if isinstance(place, str) else _location(place)
    return found


def read_program(
    section: schema.Program, folder: Path, variables: list[str]
) -> tuple[Program, list[Path], list[Path]]:
    """Return the program, its templates' files, and the other files that it depends on."""
    (first, *others), template_files = _templates(section, folder, variables)
    outputs = read_outputs(section)
    output = None if section.output is None else _plain_name("output", section.output)
    places = outputs.values() if isinstance(outputs, dict) else ()
    results = [name for name in (output, *(each.file for each in places if isinstance(each, InFile))) if name]
    with under("files"):
        files = [existing(folder, name) for name in section.files]
        if stale := [file.name for file in files if file.name in results]:
            raise InputError(
                f"{stale[0]} is the output too, so a run that fails would be read as the old one"
            )
    own = [first.name, *(each.name for each in others), *(each.name for each in files), *results]
    steps, beside, parts = _steps(section, folder, own)
    env = tuple(section.env.items())
    program = Program(steps, (first, *others), outputs, output, tuple(files), env=env, beside=beside)
    return program, template_files, [*files, *parts]


def require_known_placeholders(
    program: Program, section: schema.Program, known: Collection[str], example: str
) -> None:
    """Refuse a placeholder that is not among the `known` names, and a template that has none."""
    key = "template" if section.template else "templates"
    for template in program.templates if section.template or section.templates else ():
        with under(key, subject=key if section.template else f"template {template.name}"):
            if not require_known_places(template.text, known):
                advice = "; list a file that never changes under `files`" if section.templates else ""
                raise InputError(f"{template.name} has no place for a value, such as {{{example}}}{advice}")
    known = [*known, "input", "output"] if program.output else [*known, "input"]
    for position, step in enumerate(program.steps):
        with _under_step(section, position):
            for word in step:
                require_known_places(word, known)
    for name, value in program.env:
        with under("env"), under(name):
            require_known_places(value, known)


def _under_step(section: schema.Program, position: int) -> AbstractContextManager[None]:
    return under("steps", position, subject=f"step {position + 1}") if section.steps else under("command")


def _location(place: schema.Place) -> Location:
    where = place.label or _table_column(place)
    return InFile(_plain_name("file", place.file), where) if place.file else where


def _table_column(place: schema.Place) -> TableColumn:
    table = _ordinal("table", place.table)
    if isinstance(table, str) and table not in ("", "first", "last", "all"):
        raise InputError(f"table must be first, last, all or a number, not {table!r}")
    return TableColumn(_ordinal("column", place.column), place.take, place.after, table or None)


def _ordinal(key: str, text: str) -> int | str:
    """Return a position that is counted from 1, or any text but a number as it is."""
    if not re.fullmatch(r"[-+]?[0-9.]+", text):
        return text
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
        raise InputError(f"{key} is counted 1, 2, 3 and so on, so it cannot be {text}")
    return int(text)


def _templates(
    section: schema.Program, folder: Path, variables: list[str]
) -> tuple[list[Template], list[Path]]:
    """Return the input files to write, first the one that is the standard input, and the templates' files."""
    name = None if section.input is None else _plain_name("input", section.input)
    given = [section.template] if section.template else section.templates
    if given is None:
        return [Template(name or "input.txt", " ".join(f"{{{each}}}" for each in variables) + "\n")], []
    with under("template" if section.template else "templates"):
        if not given:
            raise InputError("name a file")
        files = [existing(folder, each) for each in given]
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
    section: schema.Program, folder: Path, own: list[str]
) -> tuple[tuple[tuple[str, ...], ...], tuple[tuple[str, str], ...], list[Path]]:
    """Return the commands; for several, how they name the files beside the problem; and those files."""
    given = section.steps or [section.command]
    steps = []
    beside: dict[str, str] = {}
    files: list[Path] = []
    named: set[str] = set()
    for position, typed in enumerate(given):
        with _under_step(section, position):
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
    if beside.is_file():
        files.insert(0, Path(found).absolute())
    return (os.path.abspath(found), *arguments), files


def _located_arguments(words: list[str], folder: Path, own: Collection[str]) -> tuple[list[str], list[Path]]:
    command: list[str] = []
    files = []
    for word in words:
        is_file = os.path.isfile(folder / word) and os.path.normpath(word) not in own
        is_folder = os.path.isdir(folder / word) and "/" in word.replace(os.sep, "/").strip("/")
        command.append(os.path.abspath(folder / word) if is_file or is_folder else word)
        if is_file and not os.path.isabs(word):
            files.append(Path(command[-1]))
    return command, files


def existing(folder: Path, name: str) -> Path:
    """Return the absolute path of `name` in `folder`, and refuse one that does not exist."""
    if not name or not os.path.exists(path := folder / os.path.expanduser(name)):
        raise InputError(f"{folder / name} is not there")
    return path.absolute()


def _words(command: str | list[str]) -> list[str]:
    try:
        words = command if isinstance(command, list) else split_command(command)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    if not words or not words[0]:
        raise InputError('give the program and its arguments, as in [./simulate, "{input}"]')
    if signs := [word for word in words if word in _SHELL_SYNTAX]:
        raise InputError(f"it is not run by a shell, so {signs[0]} means nothing; put it in a script")
    return words


def _plain_name(key: str, name: str) -> str:
    with under(key):
        if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).name:
            raise InputError(f"must be a file in the evaluation's own folder, not {name!r}")
        if key == "input" and len(Path(name).parts) > 1:
            raise InputError(f"must be a file's name, without a folder, not {name!r}")
        return os.path.normpath(name)


def _template(file: Path) -> tuple[str, str]:
    """Return a template's text and encoding, which keep its bytes as they are, line ends included."""
    if not file.is_file() or file.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(f"{file} must be a file of at most {MAX_TEMPLATE_BYTES:,} bytes")
    raw = file.read_bytes()
    encoding = codecs.lookup(encoding_of(raw) or "utf-8").name
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if raw[:1] == b"\xff" else "-be"
    try:
        return raw.decode(encoding, "surrogateescape"), encoding
    except UnicodeDecodeError:
        raise InputError(f"{file} is not text") from None
