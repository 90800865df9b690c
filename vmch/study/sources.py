"""How Hydra reads this project's config files."""

import inspect
import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vmch.errors import InputError, about
from vmch.study.folders import GROUPS, PART_GROUPS, candidates, choices
from vmch.text import read_yaml_text, yaml_complaint

_PART_PACKAGES = {group: section for section, group in PART_GROUPS.items()}


class ProjectSource(ConfigSource):
    """Its `path` is the folder given as `--config-dir`, or empty."""

    @staticmethod
    def scheme() -> str:
        return "vmch"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return any(path.is_dir() for path in candidates(config_path, self.path))

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        assert file is not None
        text, group = read_yaml_text(file), config_path.partition("/")[0]
        try:
            config, header = OmegaConf.create(text), self._get_header_dict(text)
        except (yaml.YAMLError, OmegaConfBaseException, ValueError, AssertionError) as error:
            raise InputError(f"{file}: {yaml_complaint(error)}") from None
        if not isinstance(config, DictConfig) or (group == "experiment" and not config):
            raise InputError(f"{file}: must hold lines of the form `key: value`")
        if "_target_" in config:
            config = _with_defaults(config, file)
        if group == "experiment":
            _choose_groups(config)
            header["package"] = header["package"] or "_global_"
        elif group in _PART_PACKAGES:
            header["package"] = header["package"] or f"{_PART_PACKAGES[group]}.{file.stem}"
        return ConfigResult(self.provider, self.full_path(), config, header)

    def _file(self, config_path: str) -> Path | None:
        files = candidates(self._normalize_file_name(config_path), self.path)
        return next((file for file in files if file.is_file()), None)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        groups = [] if config_path else [*GROUPS, "experiment"]
        configs = choices(config_path, self.path)
        return sorted(
            {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups + configs}[results_filter]
        )


def find_class(target: object) -> Any:
    """What `_target_` names. A module in the working folder needs no installing."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        module, _, name = str(target).rpartition(".")
        found = resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"_target_ {target} cannot be loaded ({error})") from None
    if not callable(found):
        raise InputError(f"_target_ {target} is not a class")
    return found


def plain_defaults(target: Any) -> dict[str, Any]:
    """The arguments whose defaults a config can hold."""
    defaults = {name: argument.default for name, argument in inspect.signature(target).parameters.items()}
    return {name: value for name, value in defaults.items() if isinstance(value, int | float | str | None)}


def _with_defaults(config: DictConfig, file: Path) -> DictConfig:
    """A default is written once, in the class; copying it here lets the command line override it."""
    with about(str(file)):
        defaults = plain_defaults(find_class(config["_target_"]))
    for name, value in defaults.items():
        config.setdefault(name, value)
    return config


def _choose_groups(experiment: DictConfig) -> None:
    """Let `problem: rc05` mean what `problem=rc05` does, and mend `vrs: on`, which YAML reads as true."""
    plain: Any = OmegaConf.to_container(experiment)
    chosen = [group for group in GROUPS if isinstance(plain.get(group), str | bool | list)]
    entries = [*plain.get("defaults", []), *({f"override /{group}": plain[group]} for group in chosen)]
    for entry in entries:
        for key, value in entry.items() if isinstance(entry, dict) else ():
            entry[key] = ("on" if value else "off") if isinstance(value, bool) else value
    for group in chosen:
        del experiment[group]
    if entries:
        experiment["defaults"] = entries
