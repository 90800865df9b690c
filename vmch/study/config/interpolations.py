"""A config's interpolations, such as `${N}`, are resolved here.

They can repeat text as YAML's aliases can, so the resolved size has the same limit.
"""

import copy
import inspect
import json
import re
from collections import defaultdict
from typing import Any

from omegaconf import DictConfig, OmegaConf

from vmch.errors import InputError
from vmch.options import STUDY_OPTIONS
from vmch.problem_files.document import MAX_ITEMS
from vmch.study.config.environment import FromEnvironment, Key, from_environment
from vmch.study.config.parts import SHORTHANDS
from vmch.study.config.sources import find_class

_LITERAL = re.compile(r"true|false|-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_NUMBERS = (  # and flags, outside the parts
    *("trials", "seed", "workers", "fresh", "tracking.patience", "problem.dimension"),
    *("judge.dimension", "judge.seed", "judge.trials", *SHORTHANDS, *STUDY_OPTIONS),
)
_NUMBER_TYPES = (int, float, bool, "int", "float", "bool")


def resolved(config: DictConfig, newer: set[str]) -> tuple[dict[str, Any], dict[Key, FromEnvironment]]:
    """Return a config as plain data, and those of its values that come from the environment.

    `${N}` and `${algorithm.population}` both give the value that is used.
    Of a symbol and its setting, the symbol decides if it is set. `newer` has the keys that were typed over a
    stored config, and so decide over their stored counterparts.
    """
    plain = _plain(config)
    linked, unused = copy.deepcopy(config), dict[str, Any]()
    for symbol, (path, setting, _) in SHORTHANDS.items():
        key, value, node = f"{path}.{setting}", plain.get(symbol), _section(plain, path)
        if symbol not in plain or setting not in node:
            continue
        if value is None or (key in newer and symbol not in newer):
            follower, leader, unused[symbol] = symbol, key, None
        else:
            # Replacing a stored value needs no note that it has no effect.
            follower, leader = key, symbol
            unused[key] = value if symbol in newer and key not in newer else node[setting]
        if value != node[setting]:  # or one may refer to the other already
            OmegaConf.update(linked, follower, f"${{{leader}}}", merge=False)
    plain = _plain(linked)
    for key, value in unused.items():  # as given, since the config is stored and its idle settings are noted
        path, _, name = key.rpartition(".")
        _section(plain, path)[name] = value
    return plain, from_environment(linked)


def _plain(config: DictConfig) -> dict[str, Any]:
    """Resolve a config. An interpolation inside a text, or of a variable, gives a text even for a number."""
    plain: Any = OmegaConf.to_container(config, resolve=True)
    _read_numbers(plain, "")
    return plain


def _read_numbers(section: dict[str, Any], prefix: str) -> None:
    for name, value in section.items():
        if isinstance(value, dict):
            _read_numbers(value, f"{prefix}{name}.")
        elif isinstance(value, str) and _LITERAL.fullmatch(value) and not _takes_text(section, prefix, name):
            section[name] = json.loads(value)


def _takes_text(section: dict[str, Any], prefix: str, name: str) -> bool:
    target = str(section.get("_target_", ""))
    if not target:
        return f"{prefix}{name}" not in _NUMBERS
    parameter = inspect.signature(find_class(target)).parameters.get(name)
    if parameter is None or (prefix, name) == ("problem.", "name"):
        return True
    if target.startswith("vmch."):
        return isinstance(parameter.default, str)
    return not isinstance(parameter.default, int | float) and parameter.annotation not in _NUMBER_TYPES


def _section(config: dict[str, Any], path: str) -> dict[str, Any]:
    for name in filter(None, path.split(".")):
        config = section if isinstance(section := config.get(name), dict) else {}
    return config


def require_resolved_size(config: DictConfig) -> None:
    """Refuse a config that would be too large once resolved, without resolving it.

    A reference counts as the largest node that has its last key.
    """
    by_key: dict[str, list[Any]] = defaultdict(list)
    sizes: dict[str, int] = {}

    def index(node: Any) -> None:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            by_key[str(key)].append(child)
            if isinstance(child, dict | list):
                index(child)

    def size(node: Any) -> int:
        if isinstance(node, dict | list):
            return 1 + sum(map(size, node.values() if isinstance(node, dict) else node))
        return 1 + sum(map(referred, re.findall(r"\$\{[^${}]*?(\w+)\]?\s*\}", str(node))))

    def referred(key: str) -> int:
        if key not in sizes:
            sizes[key] = 1  # OmegaConf reports a circle
            sizes[key] = max(map(size, by_key[key]), default=1)
        return sizes[key]

    plain = OmegaConf.to_container(config)
    index(plain)
    if size(plain) > MAX_ITEMS:
        raise InputError(f"the config holds more than {MAX_ITEMS:,} items, counting what ${{...}} repeats")
