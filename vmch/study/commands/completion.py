"""The words that may follow on a command line are listed here, for the script that Hydra gives a shell."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from hydra.core.object_type import ObjectType
from hydra.types import RunMode
from omegaconf import OmegaConf

from vmch.errors import InputError
from vmch.study.commands.composing import CONFIG, open_hydra, plain_errors
from vmch.study.commands.hydra_private import Hydra
from vmch.study.config.overrides import as_meant

_REQUEST = re.compile(r"(install|uninstall|query)=(bash|zsh|fish)")
_PROGRAM = re.compile(r"\s*(\S*python[\d.]*\s+)?\S+\s+")


def complete(words: list[str], commands: Sequence[str]) -> int:
    """Answer the flag `-sc`: print a shell's script, or the completions of the line in COMP_LINE."""
    if len(words) != 1 or not (request := _REQUEST.fullmatch(words[0])):
        raise InputError("-sc takes install=SHELL or uninstall=SHELL, where SHELL is bash, zsh or fish")
    with open_hydra(None) as hydra:
        if request[1] != "query":
            hydra.shell_completion(CONFIG, words)
            return 0
        line, cursor = os.environ.get("COMP_LINE", ""), os.environ.get("COMP_POINT", "")
        typed = line[: int(cursor)] if cursor.isdigit() else line
        print(*_completions(hydra, typed, commands), sep="\n")
    return 0


def _completions(hydra: Hydra, line: str, commands: Sequence[str]) -> list[str]:
    if not (program := _PROGRAM.match(line)):
        return []
    *earlier, word = re.split(r"\s+", line[program.end() :])
    if program[0].rstrip().endswith("run.py"):
        earlier.insert(0, "run")
    if not earlier:
        candidates = list(commands)
    elif earlier[0] not in ("run", "rerun"):
        candidates = []  # so the shell completes a file's name
    elif "=" in word:
        group, start = word.partition("=")[0].lstrip("+"), re.sub(r"[^=,\[]*$", "", word)
        candidates = [
            start + name for name in hydra.config_loader.get_group_options(group, ObjectType.CONFIG)
        ]
    else:
        sign = word[: len(word) - len(word.lstrip("+~"))]
        candidates = [sign + key for key in _keys(hydra, earlier, word.count("."))]
    return sorted({each for each in candidates if each.startswith(word)})


def _keys(hydra: Hydra, earlier: list[str], depth: int) -> list[str]:
    """Return the groups, and the keys at this depth of the config that the earlier words compose."""
    groups = [*hydra.config_loader.list_groups(""), "hydra/launcher", "hydra/sweeper"]
    keys = [f"{group}=" for group in groups if group != "hydra"]
    choices = [each.strip("'\"") for each in earlier if each.strip("'\"").partition("=")[0] in groups]
    with suppress(InputError), plain_errors(hydra, []):  # a slip in an earlier word leaves the groups
        config = hydra.compose_config(CONFIG, list(map(as_meant, choices)), RunMode.MULTIRUN)
        keys += _keys_at(OmegaConf.to_container(config), depth)
    return keys


def _keys_at(section: Any, depth: int) -> Iterator[str]:
    for name, value in section.items():
        if depth and isinstance(value, dict):
            yield from (f"{name}.{key}" for key in _keys_at(value, depth - 1))
        elif not depth and name != "_target_":
            yield f"{name}." if isinstance(value, dict) else f"{name}="
