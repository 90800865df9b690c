"""A study stores where a config reads the environment, and never the value that it finds there."""

import copy
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.resolvers import oc

from vmch.study.config.folders import PART_GROUPS, SINGLE_PARTS
from vmch.study.config.identity import digest
from vmch.study.config.secrets import PASSWORD_VARIABLE, Reference

Key = tuple[Any, ...]  # the path to a value in a config

# The study's name, and what its results show and are judged by, wherever these come from.
_PROTOCOL = ("study", "trials", "max_evals", "tolerance", "vrs", "judge")

_CHOICES = {"algorithm", *PART_GROUPS, *SINGLE_PARTS}  # as settings, these hold only the parts' names


@dataclass(frozen=True)
class FromEnvironment:
    """A value that an interpolation has made from environment variables."""

    text: Reference  # as the config has it
    variables: tuple[str, ...]

    def stand_in(self, value: object) -> Reference:
        """Return a setting that tells different values apart, and shows none."""
        return Reference(f"${'+$'.join(self.variables)}#{digest([self.variables, value])[:8]}")


def from_environment(config: DictConfig) -> dict[Key, FromEnvironment]:
    """Return the config's values that depend on a variable which is set, also through other values."""
    found = {}
    with _watching() as variables:
        for key, parent, text in _interpolations(config, OmegaConf.to_container(config), ()):
            variables.clear()
            if OmegaConf.is_config(value := parent[key[-1]]):
                OmegaConf.to_container(value, resolve=True)
            if variables and key[0] not in _PROTOCOL:
                found[key] = FromEnvironment(Reference(text), tuple(dict.fromkeys(variables)))
    return found


def with_references(config: dict[str, Any], found: Mapping[Key, FromEnvironment]) -> dict[str, Any]:
    """Return a resolved config with the interpolations back in place of these values."""
    stored = copy.deepcopy(config)
    for (*path, name), each in found.items():
        section = stored
        for step in path:
            section = section[step]
        if section[name] is not None:
            section[name] = each.text
    return stored


def with_stand_ins(settings: dict[str, Any], found: Mapping[Key, FromEnvironment]) -> dict[str, Any]:
    """Return flat settings with a stand-in for each that holds one of these values."""
    stored = dict(settings)
    for key, each in found.items():
        setting = ".".join(map(str, key))
        for name in settings.keys() - _CHOICES:
            if f"{setting}.".startswith(f"{name}.") or name.startswith(f"{setting}."):
                stored[name] = each.stand_in(settings[name])
    return stored


def _interpolations(node: DictConfig | ListConfig, plain: Any, path: Key) -> Iterator[tuple[Key, Any, str]]:
    for name, child in plain.items() if isinstance(plain, dict) else enumerate(plain):
        if isinstance(child, dict | list):
            yield from _interpolations(node[name], child, (*path, name))
        elif OmegaConf.is_interpolation(node, name):
            yield (*path, name), node, child


@contextmanager
def _watching() -> Iterator[list[str]]:
    """Yield a list that gains the name of each variable that `oc.env` finds."""
    variables: list[str] = []

    def env(name: str, *default: Any) -> str | None:
        if name in os.environ and not name.startswith(PASSWORD_VARIABLE):  # those are masked in their address
            variables.append(name)
        return oc.env(name, *default)

    OmegaConf.register_new_resolver("oc.env", env, replace=True)
    try:
        yield variables
    finally:
        OmegaConf.register_new_resolver("oc.env", oc.env, replace=True)
