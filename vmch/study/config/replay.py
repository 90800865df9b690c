"""A run's `config.yaml` is written here, and read back as an experiment.

Hydra merges an experiment into the default choices, which would add the default experts to the stored
ones. So each stored section is served as a choice of its group, which the command line can replace.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from vmch.study.config.folders import PART_GROUPS, SINGLE_PARTS
from vmch.study.config.secrets import Reference

STORED = "stored"  # the name of the stored choice of `problem` and of `tracking`
NAMED = ("algorithm", *SINGLE_PARTS)  # the names of these choices are part of a job's key
_SYMBOLS = {"N", "p", "n0", "Tc", "cp", "pf"}


class _Dumper(yaml.SafeDumper):
    """A dumper that keeps text as text: OmegaConf reads a bare 1e3 as a number, and interpolates `${`."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", data)
        quote = "'" if re.fullmatch(r"[-+]?[\d_.]+[eE][-+]?\d+", data) else None
        return self.represent_scalar("tag:yaml.org,2002:str", escaped, quote)


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(Reference, lambda dumper, text: yaml.SafeDumper.represent_str(dumper, str(text)))


def stored_text(config: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """Return a job's resolved config as YAML, with the names of the choices that it does not show."""
    return as_yaml({**config, "choices": recorded_choices(settings)})


def recorded_choices(settings: Mapping[str, Any]) -> dict[str, str]:
    return {group: settings[group] for group in NAMED if group in settings}


def as_yaml(config: Mapping[str, Any]) -> str:
    """Return YAML from which Hydra reads these very values."""
    return yaml.dump(dict(config), Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def from_yaml(text: bytes) -> Any:
    """Return the values that `as_yaml` wrote. Nothing is interpolated."""

    def plain(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: plain(each) for key, each in node.items()}
        if isinstance(node, list):
            return [plain(each) for each in node]
        if isinstance(node, str) and re.search(r"(?<!\\)(\\\\)*\$\{", node):  # an interpolation, not escaped
            return Reference(node)
        return re.sub(r"(\\*)\1\\\$\{", r"\1${", node) if isinstance(node, str) else node

    return plain(yaml.safe_load(text))


def is_whole(config: Mapping[str, Any]) -> bool:
    """Return whether a config is fully composed, as a run stores it, and not a file of overrides."""
    nodes = config.get("algorithm"), config.get("voting")
    built = all(isinstance(node, dict) and "_target_" in node for node in nodes)
    ensembles = all(isinstance(config.get(section), dict) for section in ("experts", "strategies"))
    return "choices" in config or config.keys() >= _SYMBOLS or (built and ensembles)


def recorded_names(config: dict[str, Any], file: Path) -> dict[str, str]:
    """Remove the names of the algorithm and its single parts from the config, and return them.

    For a config that an earlier release stored, they come from the `study.json` beside it.
    """
    names = config.pop("choices", None)
    if names is None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            names = json.loads(file.with_name("study.json").read_bytes())["settings"]
    return {group: str(names[group]) for group in NAMED if isinstance(names, dict) and group in names}


def split_sections(config: dict[str, Any], names: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Replace each section of the config by a choice, and return the sections by their config paths."""
    nodes = {}
    for group in (*NAMED, "problem", "tracking"):
        if isinstance(config.get(group), dict) and (group not in NAMED or group in names):
            name = names.get(group, STORED)
            nodes[f"{group}/{name}"], config[group] = config[group], name
    for section, group in PART_GROUPS.items():
        parts = config.get(section)
        if isinstance(parts, dict) and all(isinstance(node, dict) for node in parts.values()):
            nodes |= {f"{group}/{name}": node for name, node in config.pop(section).items()}
            config.setdefault(group, list(map(str, parts)))
    return nodes
