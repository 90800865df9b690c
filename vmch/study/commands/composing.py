"""Hydra composes a command line into jobs here. Each is checked before any runs, with plain errors."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vmch.errors import InputError, SettingError, suggest
from vmch.evaluation.pool import kill_pool
from vmch.study.commands import tuning
from vmch.study.commands.hydra_private import Hydra, combinations, create_hydra
from vmch.study.config.choices import unknown_choice
from vmch.study.config.folders import PART_GROUPS, RIVALS_PARTS
from vmch.study.config.job import Job, read_job, task_of
from vmch.study.config.overrides import as_meant, one_number
from vmch.study.config.sources import ProjectSource
from vmch.study.interrupts import deferred

CONFIG = "config"
_UNKNOWN_KEY = re.compile(r"Could not override '([^']+)'\.\s+To append")
_UNSET = re.compile(r"Environment variable '([^']+)' not found")


@contextmanager
def open_hydra(config_dir: str | None) -> Iterator[Hydra]:
    """Set Hydra up with vmch's config files, and end the workers afterwards."""
    if config_dir and not Path(config_dir).is_dir():
        raise InputError(f"--config-dir: {config_dir} is not a folder")
    version.setbase("1.3")
    Plugins.instance().register(ProjectSource)
    try:
        yield create_hydra(f"vmch://{Path(config_dir).resolve() if config_dir else ''}")
    finally:
        with deferred():
            kill_pool()
        GlobalHydra.instance().clear()


def one_job(words: list[str], vet: Callable[[Any], None] | None = None) -> Job:
    """Return the checked job of a command line that is no sweep.

    `vet` gets the resolved config, before anything that an interpolation names is loaded.
    """
    overrides = [as_meant(each) for each in words]
    with open_hydra(None) as hydra, plain_errors(hydra, overrides):
        for each in job_overrides(hydra, overrides):
            if each.is_sweep_override():
                raise InputError(f"{each.input_line} is a sweep, and this command runs one job")
        if vet:
            task = task_of(hydra.compose_config(CONFIG, overrides, RunMode.RUN))
            vet(OmegaConf.to_container(task, resolve=True))
        return compose_job(hydra, overrides)


def compose_job(hydra: Hydra, overrides: list[str]) -> Job:
    """Return the checked job of overrides that are no sweep."""
    with plain_errors(hydra, overrides):
        composed = hydra.compose_config(CONFIG, overrides, RunMode.RUN)
        return read_job(composed, composed.hydra)


def job_overrides(hydra: Hydra, overrides: list[str]) -> list[Override]:
    """Parse the overrides, and return those that are not Hydra's own."""
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides(overrides)
    return [each for each in parsed if not each.is_hydra_override()]


def sweep_config(hydra: Hydra, overrides: list[str]) -> tuple[DictConfig, list[str]]:
    """Return the config of the whole sweep, and the overrides with which it composes.

    Hydra composes it without the swept choices, so a key that only they bring is added by force. Each job is
    still checked with the overrides as they were typed.
    """
    try:
        return hydra.compose_config(CONFIG, overrides, RunMode.MULTIRUN), overrides
    except HydraException as error:
        key = unknown[1] if (unknown := _UNKNOWN_KEY.match(str(error))) else ""
        forced = [f"++{each}" if each.startswith(f"{key}=") else each for each in overrides]
        if forced == overrides or "." not in key or key.startswith("hydra."):
            raise
    return sweep_config(hydra, forced)


def swept(settings: DictConfig) -> list[str]:
    """Return the overrides in `hydra.sweeper.params`, unresolved since one may stand for a password."""
    sweeper: Any = OmegaConf.to_container(settings.sweeper)
    return [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]


def checked_jobs(hydra: Hydra, config: DictConfig, overrides: list[str], sweeping: bool) -> list[Job]:
    """Compose and check every job, so that a fault in the last shows before the first one starts."""
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides(
        swept(config.hydra) + overrides if sweeping else overrides
    )
    for override in parsed:
        if override.is_sweep_override() and not sweeping:
            key = override.key_or_group
            values = str(override.input_line).partition("=")[2]
            together = (
                f", or write '{key}=[{values}]' for one job with all" if key in PART_GROUPS.values() else ""
            )
            number = f"; {advice}" if (advice := one_number(key, values)) else ""
            raise InputError(f"{override.input_line} is a sweep: add -m{together}{number}")
    own = [each for each in parsed if not each.is_hydra_override()]
    if sweeping and tuning.uses_optuna(config.hydra):
        choices = tuning.jobs_to_check(own, config.hydra)
    elif interval := next((each for each in own if each.is_interval_sweep()), None):
        raise InputError(
            f"{interval.input_line} needs hydra/sweeper=optuna; a grid is written as 1,2,3 or range(1,4)"
        )
    else:
        choices = combinations(own)
    if not choices:
        raise InputError("the sweep is empty: a glob or a range matches nothing")
    try:
        return [compose_job(hydra, choice) for choice in choices]
    except SettingError as error:
        if "whole number" in error.complaint and any(each.is_interval_sweep() for each in own):
            raise InputError(
                f"{error}; an interval of whole numbers is written int(interval(20,200))"
            ) from None
        if sweeping and tuning.uses_optuna(config.hydra) and any(each.is_range_sweep() for each in own):
            raise InputError(f"{error}; Optuna's sweeper includes the end of a range") from None
        raise


@contextmanager
def plain_errors(hydra: Hydra, overrides: list[str]) -> Iterator[None]:
    """Turn Hydra's errors into one line. Its own run to many, and advise adding a misspelt key with `+`."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"cannot read {error.override!r}: expected key=value; put a value with spaces, accents or "
            "signs in quotes inside quotes, as in \"key='a value'\""
        ) from None
    except MissingConfigException as error:
        missing = str(error.missing_cfg_file)
        group, _, name = missing.rpartition("/") if missing.startswith("hydra/") else missing.partition("/")
        known = hydra.config_loader.get_group_options(group, ObjectType.CONFIG)
        raise unknown_choice(group, name, known) from None
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := _UNKNOWN_KEY.match(str(error)):
            if unknown[1] == "problem.file":
                raise InputError("problem.file goes with problem=custom") from None
            raise InputError(_unknown_key(hydra, unknown[1], overrides)) from None
        if unset := _UNSET.search(str(error)):
            key = getattr(error, "full_key", None) or "the config"
            raise InputError(f"{key} needs the environment variable {unset[1]}, which is not set") from None
        lines = f"{error}\n{error.__cause__ or ''}".strip().splitlines()
        raise InputError(" ".join(line.strip() for line in lines[:2])) from None
    except ValueError as error:
        if not str(error).startswith("invalid literal for int()"):  # which is OmegaConf's for a list's index
            raise
        raise InputError(
            f"a list has no key {str(error).rpartition(' ')[2]}; give the whole list anew"
        ) from None


def _unknown_key(hydra: Hydra, key: str, overrides: list[str]) -> str:
    groups = hydra.config_loader.list_groups("")
    choices = [each for each in overrides if each.partition("=")[0] in groups]
    config = hydra.compose_config(CONFIG, choices, RunMode.MULTIRUN)
    path = key.split(".")
    for depth in range(len(path) - 1, 0, -1):  # the deepest section that exists
        if isinstance(section := OmegaConf.select(config, ".".join(path[:depth])), DictConfig):
            where = ".".join(path[:depth])
            known = [str(name) for name in section if name != "_target_"]
            break
    else:
        depth = 0
        where = "the top level"
        known = sorted({*map(str, config), *groups} - {"hydra"})
    algorithm = config.hydra.runtime.choices.get("algorithm")
    if key == "algorithm.vote":
        return f"{key} is not a setting of {algorithm}; only iude, emages and ilshade can host the vote"
    opening = f"{key} is not a setting"
    if len(path) > 1 and path[0] in ("algorithm", *RIVALS_PARTS):
        opening += f" with algorithm={algorithm}"
        if not depth:
            return f"{opening}, which has no part {path[0]}"
    return f"{opening}{suggest(path[depth], known)}; {where} has {', '.join(known) or 'none'}"
