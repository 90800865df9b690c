"""A composed config is checked here, and turned into the job that it describes."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from vmch.core.search import Algorithm
from vmch.errors import InputError, SettingError, require_count, require_flag, require_number
from vmch.options import STUDY_OPTIONS
from vmch.problem import TOLERANCE
from vmch.study.config.environment import with_references, with_stand_ins
from vmch.study.config.folders import PART_GROUPS, SINGLE_PARTS
from vmch.study.config.identity import Fingerprint, OwnCode, code_version, digest
from vmch.study.config.idle import idle_settings
from vmch.study.config.interpolations import require_resolved_size, resolved
from vmch.study.config.naming import OPTIONAL, Settings, describe, file_values, flatten
from vmch.study.config.parts import FLAG_WORDS, SHORTHANDS, build_algorithm, require_known, require_section
from vmch.study.config.problems import ProblemSource, sources_of
from vmch.study.config.replay import STORED
from vmch.study.config.secrets import Reference, masked, without_password
from vmch.study.tracking.store import database_file, resolve_uri
from vmch.study.user_files.used_files import UsedFile

_SECTIONS = ("algorithm", *PART_GROUPS, *SINGLE_PARTS, "vrs", "problem", "tracking")
_KEYS = (
    *_SECTIONS,
    "study",
    "label",
    "judge",
    "trials",
    "seed",
    "workers",
    "fresh",
    "checkpoint",
    *STUDY_OPTIONS,
    *SHORTHANDS,
)


@dataclass(frozen=True)
class Job:
    """A job runs one configuration on one problem or on a set of them."""

    algorithm: Algorithm
    problems: list[ProblemSource]
    vrs: bool
    seed: int
    max_evals: int | None
    tolerance: float | None
    options: dict[str, Any]  # of `solve`, such as on_error and time_limit
    checkpoints: Path | None  # their folder
    trials: int
    workers: int
    fresh: bool
    study: str
    uri: str
    patience: float
    settings: Settings  # all that decides a trial's result, but for the problem
    description: str  # how the settings differ from the defaults
    config: dict[str, Any]  # like the settings, without the environment's values
    own: Fingerprint  # of the user's classes
    notes: list[str]  # on settings that have no effect
    sources: dict[str, str] = field(default_factory=dict)  # a digest of each part of the code
    own_files: tuple[UsedFile, ...] = ()  # those of the user's classes
    given_label: str | None = None
    chosen: tuple[int, ...] | None = None  # the trials' numbers, if not the first so many

    @property
    def label(self) -> str:
        return self.given_label or self.description

    @property
    def numbers(self) -> Sequence[int]:
        return self.chosen or range(self.trials)

    def named_by(self, first_content: Callable[[Fingerprint], Fingerprint]) -> "Job":
        """Return the job with each user's file identified by its first equivalent version in the study.

        That way, editing a comment starts no new work.
        """
        problems = [
            replace(each, fingerprint=first_content(each.fingerprint)) if each.fingerprint else each
            for each in self.problems
        ]
        code = code_version(self.algorithm, first_content(self.own).content)
        return replace(self, problems=problems, settings=self.settings | {"code": code})

    def key(self, problem: ProblemSource) -> str:
        """Return the identity of this job on one problem. Equal keys mean equal work."""
        parts = [self.settings, problem.name, problem.content]
        if self.tolerance is None and problem.may_have_small_terms:
            parts.append("tolerances by terms")
        return digest(parts)

    def run_name(self, problem: ProblemSource) -> str:
        return f"{problem.name} {self.label}"


def task_of(composed: DictConfig) -> DictConfig:
    """Return a composed config without Hydra's own section. It is small enough to resolve."""
    task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    require_resolved_size(task)
    return task


def read_job(composed: DictConfig, hydra: Any) -> Job:
    """Check a config that Hydra has composed, and return its job."""
    task = task_of(composed)
    replayed = hydra.runtime.choices.get("tracking") == STORED
    typed = {override.partition("=")[0].lstrip("+") for override in hydra.overrides.task}
    config, from_environment = resolved(task, typed if replayed else set())
    require_known("", config, _KEYS)
    require_known("tracking.", config.get("tracking"), ("uri", "patience"))
    require_section("problem.", config.get("problem"))
    _require_parts_to_drop(config, hydra.runtime.choices)
    notes = _adapt_replay(config, typed) if replayed else []
    given = copy.deepcopy(config)
    algorithm, nodes = build_algorithm(config)
    require_flag("vrs", config.get("vrs"))
    require_flag("fresh", config.get("fresh"))
    require_number("tracking.patience", config["tracking"].get("patience"), 0)
    if (tolerance := config.get("tolerance")) is not None:
        require_number("tolerance", tolerance, 0)
    study = require_name("study", config.get("study"), 250)
    seed = require_count("seed", config.get("seed"), 0)
    max_evals = STUDY_OPTIONS["max_evals"].checked("max_evals", config.get("max_evals"))
    protocol: Settings = {"seed": seed, "max_evals": max_evals, "tolerance": tolerance}
    settings = flatten(nodes, hydra.runtime.choices) | {"vrs": "on" if config["vrs"] else "off", **protocol}
    settings["tolerance"] = TOLERANCE if tolerance is None else tolerance  # the largest that may apply
    problems = sources_of(config["problem"])
    if tolerance == TOLERANCE and any(each.may_have_small_terms for each in problems):
        settings["absolute_tolerance"] = True  # which tells it from the default
    options = _options(config)
    settings |= {key: value for key, value in options.items() if value != OPTIONAL[key]}
    code = OwnCode.of(nodes).with_data(settings)
    settings["code"] = code_version(algorithm, code.fingerprint.content)
    settings = with_stand_ins(settings, from_environment)
    stored = with_references(config, from_environment)
    # A file whose name comes from the environment decides the work too, but is not listed.
    listed = code.with_data(settings)
    uri = resolve_uri(config["tracking"].get("uri"))
    if not isinstance(stored["tracking"].get("uri"), Reference):
        is_inherited = not config["tracking"].get("uri") and os.environ.get("MLFLOW_TRACKING_URI")
        stored["tracking"]["uri"] = None if is_inherited else uri
    return Job(
        algorithm=algorithm,
        problems=problems,
        vrs=config["vrs"],
        **protocol,
        options=options,
        checkpoints=_checkpoints(config.get("checkpoint")),
        trials=require_count("trials", config.get("trials")),
        workers=_workers(config.get("workers")),
        fresh=config["fresh"],
        study=study,
        uri=uri,
        patience=config["tracking"]["patience"],
        settings=settings,
        description=describe(masked(settings)),
        given_label=_label(config.get("label"), stored.get("label")),
        own_files=listed.files,
        config=stored,
        own=code.fingerprint,
        notes=notes + idle_settings(given, nodes, hydra.runtime.choices),
        sources=listed.digests(algorithm),
    )


def require_name(key: str, value: object, longest: int) -> str:
    """Return the name of a study or a configuration as text, and refuse an empty or an overlong one."""
    if not isinstance(value, str | int | float) or not 0 < len(str(value).strip()) <= longest:
        raise SettingError(key, f"must be a name of 1 to {longest} characters, not {value!r}")
    return str(value)


def _label(value: object, stored: object) -> str | None:
    if value is None:
        return None
    name = require_name("label", value, 100)
    return without_password(" ".join((stored if isinstance(stored, Reference) else name).split()))


def _adapt_replay(config: dict[str, Any], typed: set[str]) -> list[str]:
    """Drop a stored label that no longer fits, and find the config's store. Return notes for the user."""
    neutral = {"experiment", "study", "problem", "trials", "workers", "fresh", "checkpoint", "tracking"}
    if "label" not in typed and any(key.partition(".")[0] not in neutral for key in typed):
        config["label"] = None  # it named the stored configuration, and this is another
    uri = config["tracking"].get("uri")
    if "tracking.uri" in typed or not isinstance(uri, str):
        return []
    if "***" in uri:
        config["tracking"]["uri"] = None
        if without_password(resolve_uri()) != uri:
            raise InputError(f"the password of {uri} was not stored; give the address as tracking.uri=")
    elif (database := database_file(uri)) and database.is_absolute() and not database.parent.is_dir():
        config["tracking"]["uri"] = None
        return [f"the stored run's {database} is not here, so this logs to {without_password(resolve_uri())}"]
    return []


def _require_parts_to_drop(config: dict[str, Any], choices: Any) -> None:
    """Refuse `without=NAME` for an algorithm that has no such part."""
    name = str(choices.get("algorithm"))
    given = config.get("algorithm")
    known = file_values("algorithm", name)
    for key in file_values("algorithm", "plus").keys() - known if known and isinstance(given, dict) else ():
        if given and given.get(key) is False:
            raise InputError(f"without={key} needs algorithm=plus; {name} has no such part")


def _options(config: dict[str, Any]) -> dict[str, Any]:
    """Return the checked options that each trial passes on to `solve`."""
    options = {key: config.get(key, default) for key, default in OPTIONAL.items()}
    for key, value in options.items():
        STUDY_OPTIONS[key].checked(key, value)
        # 60.0 and 60 are one job. Stored keys hold `retries` as it was written.
        if isinstance(value, float) and value.is_integer() and key != "retries":
            options[key] = int(value)
    return options


def _checkpoints(value: object) -> Path | None:
    """Return the folder for the trials' checkpoints, or None if they keep none."""
    value = FLAG_WORDS.get(value.lower(), value) if isinstance(value, str) else value
    if not isinstance(value, str | bool | None) or value == "":
        raise SettingError("checkpoint", f"must be true, false or a folder, not {value!r}")
    return Path("checkpoints" if value is True else str(value)).expanduser().absolute() if value else None


def _workers(value: object) -> int:
    """Return the number of trials that run at once, by default one for each core."""
    if value is None or value == -1:
        from loky import cpu_count

        return int(os.environ.get("SLURM_CPUS_PER_TASK") or cpu_count())
    return require_count("workers", value)
