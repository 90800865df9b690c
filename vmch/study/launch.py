"""`vmch run`: compose with Hydra, check every job of the sweep, then hand over to Hydra's launcher."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vmch.errors import InputError, suggest
from vmch.pool import kill_pool
from vmch.study.folders import choices_text
from vmch.study.job import Job, read_job
from vmch.study.progress import Outcome, print_outcomes
from vmch.study.runner import run_job
from vmch.study.sources import ProjectSource
from vmch.study.store import Store

CONFIG = "config"


def launch(arguments: list[str]) -> int:
    """Returns the exit status."""
    parser = get_args_parser()
    parser.prog = "vmch run"
    options = parser.parse_intermixed_args(arguments)
    if options.config_name or options.config_path or options.experimental_rerun:
        raise InputError(
            "keep a config of your own as experiments/NAME.yaml, and run it with experiment=NAME"
        )
    overrides = [_as_meant(override) for override in options.overrides]
    with _hydra(options.config_dir) as hydra:
        with _plain_errors(hydra, overrides):
            if _informed(hydra, parser, options, overrides):
                return 0
            config = hydra.compose_config(CONFIG, overrides, RunMode.MULTIRUN)
            sweeping = options.multirun or config.hydra.mode == RunMode.MULTIRUN
            jobs = _checked_jobs(hydra, config, overrides, sweeping)
        stores = [Store(uri, study) for uri, study in dict.fromkeys((job.uri, job.study) for job in jobs)]
        for store in stores:
            store.open(create=True)
        if sweeping:
            batches = hydra.multirun(CONFIG, _task, [*overrides, "hydra.mode=MULTIRUN"])
            outcomes = [outcome for batch in batches for job in batch for outcome in job.return_value]
        else:
            outcomes = hydra.run(CONFIG, _task, overrides).return_value
    print_outcomes(outcomes, stores)
    return int(any(outcome.error for outcome in outcomes))


def _task(config: DictConfig) -> list[Outcome]:
    return run_job(read_job(config, HydraConfig.get()))


@contextmanager
def _hydra(config_dir: str | None) -> Iterator[Hydra]:
    """`hydra.main` gives no place to check a sweep first, so this builds the object that it would."""
    if config_dir and not Path(config_dir).is_dir():
        raise InputError(f"--config-dir: {config_dir} is not a folder")
    version.setbase("1.3")
    Plugins.instance().register(ProjectSource)
    search_path = create_config_search_path(f"vmch://{Path(config_dir).resolve() if config_dir else ''}")
    try:
        yield Hydra.create_main_hydra2("vmch", search_path)
    finally:
        kill_pool()
        GlobalHydra.instance().clear()


def _informed(hydra: Hydra, parser: Any, options: Any, overrides: list[str]) -> bool:
    """Answer those of Hydra's flags that run nothing."""
    if options.cfg:
        hydra.show_cfg(CONFIG, overrides, options.cfg, options.package, options.resolve)
    elif options.info:
        hydra.show_info(options.info, CONFIG, overrides)
    elif options.hydra_help:
        hydra.hydra_help(CONFIG, parser, options)
    elif options.shell_completion:
        hydra.shell_completion(CONFIG, overrides)
    else:
        return False
    return True


def _as_meant(override: str) -> str:
    """`vrs=false` is `vrs=off`. A name is text, though Hydra refuses `é` and reads 007 as 7."""
    key, _, value = override.partition("=")
    if key == "vrs":
        return re.sub(r"(?i)\b(true|yes)\b", "on", re.sub(r"(?i)\b(false|no)\b", "off", override))
    if key in ("study", "problem.file", "tracking.uri") and not re.search(r"""^(['"]|null$|$)|\$\{""", value):
        return (
            f"{key}={','.join(QuotedString(part, Quote.single).with_quotes() for part in value.split(','))}"
        )
    return override


def _checked_jobs(hydra: Hydra, config: DictConfig, overrides: list[str], sweeping: bool) -> list[Job]:
    """A fault in the last job must show before the first one starts."""
    swept = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides(swept * sweeping + overrides)
    for override in parsed:
        if override.is_sweep_override() and not sweeping:
            key, values = override.key_or_group, str(override.input_line).partition("=")[2]
            together = f", or write '{key}=[{values}]' for one job with all" * (key in ("expert", "strategy"))
            raise InputError(f"{override.input_line} is a sweep: add -m{together}")
    (choices,) = BasicSweeper.split_arguments([each for each in parsed if not each.is_hydra_override()], None)
    if not choices:
        raise InputError("the sweep is empty: a glob or a range matches nothing")
    jobs = []
    for choice in choices:
        with _plain_errors(hydra, choice):
            composed = hydra.compose_config(CONFIG, choice, RunMode.RUN)
            jobs.append(read_job(composed, composed.hydra))
    return jobs


@contextmanager
def _plain_errors(hydra: Hydra, overrides: list[str]) -> Iterator[None]:
    """Hydra's messages run to many lines, and advise adding a misspelt key with `+`."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"cannot read {error.override!r}: expected key=value; put a value with spaces, accents or "
            "signs in quotes inside quotes, as in \"key='a value'\""
        ) from None
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        known = hydra.config_loader.get_group_options(group, ObjectType.CONFIG)
        allowed = choices_text(group, known)
        extra = "; `pip install` the launchers extra for more" * (group == "hydra/launcher")
        raise InputError(
            f"{group} must be one of {allowed}, not {name!r}{suggest(name, known)}{extra}"
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := re.match(r"Could not override '([^']+)'\.\s+To append", str(error)):
            if unknown[1] == "problem.file":
                raise InputError("problem.file goes with problem=custom") from None
            raise InputError(_unknown_key(hydra, unknown[1], overrides)) from None
        lines = f"{error}\n{error.__cause__ or ''}".strip().splitlines()
        raise InputError(" ".join(line.strip() for line in lines[:2])) from None


def _unknown_key(hydra: Hydra, key: str, overrides: list[str]) -> str:
    groups = hydra.config_loader.list_groups("")
    config = hydra.compose_config(
        CONFIG, [o for o in overrides if o.partition("=")[0] in groups], RunMode.MULTIRUN
    )
    path = key.split(".")
    for depth in range(len(path) - 1, 0, -1):  # the deepest section that exists
        if isinstance(section := OmegaConf.select(config, ".".join(path[:depth])), DictConfig):
            where, known = ".".join(path[:depth]), [str(name) for name in section if name != "_target_"]
            break
    else:
        depth, where, known = 0, "the top level", sorted({*map(str, config), *groups} - {"hydra"})
    return f"{key} is not a setting{suggest(path[depth], known)}; {where} has {', '.join(known) or 'none'}"
