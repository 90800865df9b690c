"""Hydra reads this project's config files through the source defined here."""

import copy
import inspect
import re
import sys
from functools import lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import yaml
from hydra.core.object_type import ObjectType
from hydra.errors import InstantiationException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vmch.errors import InputError, about
from vmch.io.text import read_yaml_text, yaml_complaint
from vmch.options import STUDY_OPTIONS
from vmch.problem_files.document import as_list, read_documents
from vmch.study.config.choices import choice, unknown_choice
from vmch.study.config.folders import (
    GROUPS,
    JOINED,
    PART_GROUPS,
    RIVALS_PARTS,
    candidates,
    choices,
    config_file,
)
from vmch.study.config.overrides import as_meant
from vmch.study.config.replay import NAMED, STORED, is_whole, recorded_names, split_sections
from vmch.study.config.secrets import password_in_environment

_PART_PACKAGES = {group: section for section, group in PART_GROUPS.items()}
_AFTER_EXPERIMENT = ("without", "launcher")  # in config.yaml, so an experiment cannot override them


class ProjectSource(ConfigSource):
    """The source that serves config files to Hydra. Its `path` is the folder of `--config-dir`, or empty."""

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        # The sections of a replayed config, which come before the files of the same names. Hydra copies
        # its sources for each job, and reads the experiment before the groups that it overrides.
        self._stored: dict[str, dict[str, Any]] = {}
        # Outside Hydra's search path, the names that are looked up may come from anyone's store.
        self._may_import = provider == "main"

    @staticmethod
    def scheme() -> str:
        return "vmch"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return any(path.is_dir() for path in candidates(config_path, self.path))

    def is_config(self, config_path: str) -> bool:
        stored = config_path.removesuffix(".yaml") in self._stored
        return stored or self._file(config_path) is not None or _is_list_of_problems(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        group = config_path.partition("/")[0]
        name = config_path.removesuffix(".yaml")
        header: dict[str, Any] = {"package": None}
        if name in self._stored:
            config = copy.deepcopy(self._stored[name])
            file = Path(f"{name}.yaml")
        elif file is None:
            config = self._as_stored_problem(self._problems(config_path))
            return ConfigResult(self.provider, self.full_path(), OmegaConf.create(config), header)
        else:
            config, header = self._read(file)
            config = self._as_stored_problem(config) if group == "problem" else config
        if name == "config":
            config |= {key: option.default for key, option in STUDY_OPTIONS.items() if key not in config}
        if group == "experiment" and not config:
            raise InputError(f"{file}: must hold lines of the form `key: value`")
        if "_target_" in config and (self._may_import or _is_loaded(str(config["_target_"]))):
            _add_defaults(config, file)
            if group == "problem":
                config.setdefault("name", None)
        if group == "experiment":
            with about(str(file)):
                self._stored |= self._replayed(config, file) if is_whole(config) else {}
                _choose_groups(config, self.path)
                _read_sweep(config, self.path)
            header["package"] = header["package"] or "_global_"
        elif group == "algorithm" and "defaults" in config:
            config["defaults"] = list(map(_at_top_level, config["defaults"]))
        elif group in _PART_PACKAGES:
            header["package"] = header["package"] or f"{_PART_PACKAGES[group]}.{file.stem}"
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(config), header)

    def _read(self, file: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        text = read_yaml_text(file)
        read_documents(file, text, tags=True)  # for its limits: OmegaConf would expand every alias
        try:
            config = _parsed(text)
            header = self._get_header_dict(text)
        except (yaml.YAMLError, OmegaConfBaseException, ValueError, AssertionError) as error:
            raise InputError(f"{file}: {yaml_complaint(error)}") from None
        if not isinstance(config, DictConfig):
            raise InputError(f"{file}: must hold lines of the form `key: value`")
        return _without_passwords(OmegaConf.to_container(config)), header

    def _replayed(self, config: dict[str, Any], file: Path) -> dict[str, dict[str, Any]]:
        """Turn the sections of a whole config into choices, and return them."""
        names = recorded_names(config, file)
        for group in NAMED:
            if isinstance(node := config.get(group), dict) and group not in names:
                names |= {group: self._closest_choice(group, node)}
        nodes = split_sections(config, names)
        if (name := f"algorithm/{names.get('algorithm')}") in nodes:
            # The parts that came with the algorithm go with it, if the command line chooses another.
            usual = self._usual_choices("config") | self._usual_choices(name)
            own = [each for each in ("strategy", *RIVALS_PARTS) if config.get(each, ()) == usual.get(each)]
            nodes[name]["defaults"] = [{f"override /{group}": config.pop(group)} for group in own]
        return nodes

    def _usual_choices(self, config_path: str) -> dict[str, Any]:
        """Return what a file's defaults list chooses from each group."""
        entries = self._read(file)[0].get("defaults", ()) if (file := self._file(config_path)) else ()
        pairs = (pair for entry in entries if isinstance(entry, dict) for pair in entry.items())
        return {str(key).removeprefix("override /"): chosen for key, chosen in pairs}

    def _closest_choice(self, group: str, node: dict[str, Any]) -> str:
        """Name the choice of a section's class that shares most of its values, importing no other."""
        scores = {}
        for name in choices(group, self.path):
            file = self._file(f"{group}/{name}")
            values = self._read(file)[0] if file else {}
            if values.get("_target_") == node.get("_target_"):
                scores[name] = sum(1 if node.get(key) == value else -1 for key, value in values.items())
        return max(scores, key=scores.__getitem__, default=STORED)

    def _as_stored_problem(self, config: dict[str, Any]) -> dict[str, Any]:
        """Give a problem that is chosen on top of a replayed config the stored dimension or file."""
        stored = self._stored.get(f"problem/{STORED}", {})
        kept = ["dimension"] if "dimension" in config else []
        if config.get("file", "") is None:
            kept.append("file")
        return config | {key: stored[key] for key in kept if key in stored}

    def _problems(self, config_path: str) -> dict[str, Any]:
        """Join the problems of several choices into one list. Hydra would keep only the last name."""
        config: dict[str, Any] = {"name": []}
        for name in config_path.partition("/")[2].removesuffix(".yaml").split(JOINED):
            if (file := self._file(f"problem/{name}")) is None:
                raise unknown_choice("problem", name, choices("problem", self.path))
            member, _ = self._read(file)
            if member.get("file") or "_target_" in member:
                config["name"].append(member)
            else:
                config |= member | {"name": config["name"] + as_list(member.get("name"))}
        return config

    def _file(self, config_path: str) -> Path | None:
        if not self._may_import and not re.fullmatch(r"\w+/[^%/\\][^/\\]*", config_path):
            return None
        return config_file(self._normalize_file_name(config_path), self.path)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        groups = [] if config_path else [*GROUPS, "experiment"]
        configs = choices(config_path, self.path)
        found = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups + configs}
        return sorted(found[results_filter])


def find_class(target: object) -> Any:
    """Return the class that `_target_` names. A module in the working folder needs no installing."""
    return _built_in(str(target)) if str(target).startswith("vmch.") else guarded(target).func


def _is_loaded(target: str) -> bool:
    """Return whether a class can be looked up without running a user's module."""
    return target.startswith("vmch.") or target.rpartition(".")[0] in sys.modules


@lru_cache(256)
def _built_in(target: str) -> Any:
    return guarded(target).func


@lru_cache(256)
def _parsed(text: str) -> Any:
    """Parse YAML with a cache, since Hydra rereads every file many times. Do not change the result."""
    return OmegaConf.create(text)


def guarded(target: object) -> Any:
    """Return a function that calls `_target_` under Hydra's guard, which refuses `os.system` and its like."""
    if not str(target).startswith("vmch.") and (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        return instantiate({"_target_": str(target), "_partial_": True})
    except InstantiationException as refusal:
        if not str(refusal).startswith(("Error locating", "Expected a callable")):
            raise InputError(f"_target_ {target} is refused: {' '.join(str(refusal).split())}") from None
    try:  # again, for the cause in a few words
        module, _, name = str(target).rpartition(".")
        resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"_target_ {target} cannot be loaded ({error})") from None
    raise InputError(f"_target_ {target} is not a class")


def _add_defaults(config: dict[str, Any], file: Path) -> None:
    """Copy a class's plain default arguments into its config, so that the command line can override them."""
    with about(str(file)):
        parameters = inspect.signature(find_class(config["_target_"])).parameters
    for name, parameter in parameters.items():
        if isinstance(parameter.default, int | float | str | None):
            config.setdefault(name, parameter.default)


def _at_top_level(entry: Any) -> Any:
    """Let `override /strategy` in an algorithm's file mean the config's group, not one inside `algorithm`."""
    if not isinstance(entry, dict):
        return entry
    return {re.sub(r"^override /(\w+)$", r"\g<0>@_global_.\1", str(key)): each for key, each in entry.items()}


def _is_list_of_problems(config_path: str) -> bool:
    return config_path.startswith("problem/") and JOINED in config_path


def _without_passwords(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_passwords(value) for key, value in node.items()}
    if isinstance(node, list):
        return list(map(_without_passwords, node))
    return password_in_environment(node) if isinstance(node, str) else node


def _choose_groups(experiment: dict[str, Any], config_dir: str) -> None:
    """Let `problem: rc05` mean what `problem=rc05` does, and mend `vrs: on`, which YAML reads as true."""
    chosen = [group for group in GROUPS if isinstance(experiment.get(group), str | bool | list)]
    given = [*(experiment.get("defaults") or []), *({f"override /{g}": experiment.pop(g)} for g in chosen)]
    added = list[Any]()
    overriding = list[Any]()
    for entry in given:
        key = str(next(iter(entry), "")) if isinstance(entry, dict) else ""
        if (group := key.rpartition(" /")[2]) in GROUPS:
            entry[key] = choice(group, entry[key], config_dir)
        if group in _AFTER_EXPERIMENT and key.startswith("override"):
            added += [f"/{group}/{name}" for name in as_list(entry[key] or [])]
        else:
            (overriding if key.startswith("override") else added).append(entry)
    if given:
        experiment["defaults"] = [*added, *overriding]


def _read_sweep(experiment: dict[str, Any], config_dir: str) -> None:
    """Rewrite an experiment's sweep, so that its lines mean what they would on the command line."""
    params: Any = experiment
    for key in ("hydra", "sweeper", "params"):
        params = params.get(key) if isinstance(params, dict) else None
    for key in list(params) if isinstance(params, dict) else ():
        value = params.pop(key)
        if isinstance(value, list):
            value = f"[{','.join(map(str, value))}]"
        text = "null" if value is None else value
        key, _, params[key] = as_meant(f"{key}={text}", config_dir).partition("=")
