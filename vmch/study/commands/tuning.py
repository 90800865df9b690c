"""After Optuna's sweep, the winner is written as an experiment file, and judged on other trials."""

import json
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override, Quote, QuotedString
from omegaconf import DictConfig

from vmch.errors import InputError, SettingError, about, require_count, require_number
from vmch.io.files import write_atomically
from vmch.io.text import listed
from vmch.problem_files.document import as_list
from vmch.study.commands.hydra_private import distribution
from vmch.study.config.choices import choice
from vmch.study.config.folders import PART_GROUPS
from vmch.study.config.job import Job
from vmch.study.config.naming import changed_settings, file_values
from vmch.study.config.parts import SHORTHANDS, require_known
from vmch.study.config.replay import as_yaml
from vmch.study.config.secrets import Reference, masked
from vmch.study.outcomes import print_next_steps
from vmch.study.runner import run_job
from vmch.study.tracking.store import Store

# It takes the store, and the identifiers of the parent runs of the defaults and of the winner.
Compare = Callable[[str, Sequence[str], Sequence[str]], None]
JobOf = Callable[[list[str]], Job]  # it composes the words of a command line


@dataclass(frozen=True)
class Judging:
    """The config's section `judge`. Without problems of its own, it takes those of the tuning."""

    problem: str | list[str] | None
    dimension: int | None  # of those of CEC2017
    seed: int
    trials: int
    file: Path

    @classmethod
    def of(cls, job: Job) -> "Judging | None":
        if (section := job.config.get("judge")) is None:
            return None
        require_known("judge.", section, ("problem", "dimension", "seed", "trials", "file"))
        seed = require_count("judge.seed", section.get("seed", job.seed + 1), 0)
        if seed == job.seed:
            raise SettingError(
                "judge.seed", f"must differ from seed, {seed}, or luck would be judged as skill"
            )
        file = section.get("file", "experiments/tuned.yaml")
        if not isinstance(file, str) or not file.endswith((".yaml", ".yml")):
            raise SettingError("judge.file", f"must name a .yaml file, not {file!r}")
        problem, dimension = (
            section.get("problem"),
            section.get("dimension", job.config["problem"].get("dimension")),
        )
        if not isinstance(problem, str | list | None):
            raise SettingError(
                "judge.problem", f"must be a choice of problem, a list of them, or a file, not {problem!r}"
            )
        return cls(
            problem,
            dimension,
            seed,
            require_count("judge.trials", section.get("trials", 25)),
            Path(file).expanduser(),
        )

    def experiment(self, job: Job, label: str) -> str:
        """Return the experiment file that runs a job's configuration on the judge's problems and seeds."""
        chosen: list[dict[str, Any]] = []
        values: dict[str, Any] = {"study": f"{job.study[:240]}-judged", "label": label}
        for key, value in changed_settings(job.settings, added=True).items():
            if isinstance(value, Reference) or _has_secret(key, value):  # the file is for version control
                continue
            if "." in key:
                _set(values, key.split("."), value)
            elif key in PART_GROUPS:
                chosen.append({f"override /{PART_GROUPS[key]}": value.split("+")})
            elif key == "vrs" or isinstance(job.config.get(key), dict):
                chosen.append({f"override /{key}": value})
            else:
                values[key] = value
        for key, value in _from_environment(job).items():
            _set(values, key.split("."), value)
        if self.problem is None:
            values["problem"] = job.config["problem"]
        elif isinstance(self.problem, str) and Path(self.problem).suffix:
            values["problem"] = {"name": "custom", "file": self.problem}
        else:
            chosen.append({"override /problem": self.problem})
            names = [choice("problem", each) for each in as_list(self.problem)]
            if self.dimension and any("dimension" in file_values("problem", name) for name in names):
                values["problem"] = {"dimension": self.dimension}
        values |= {"seed": self.seed, "trials": self.trials}
        return as_yaml({"defaults": chosen} | values if chosen else values)

    def unwritten_job(self, job: Job, job_of: JobOf) -> Job:
        """Return the job that judges a configuration under the label `default`, and leave no file of it."""
        with tempfile.TemporaryDirectory() as folder, about("judge"):
            (file := Path(folder, "default.yaml")).write_text(self.experiment(job, "default"), "utf-8")
            return job_of([f"experiment={file}", *_secrets(job)])

    def write(self, winner: Job) -> Path:
        """Write the winner's file. Another of that name may be under version control, and stays as it is."""
        file, number = self.file, 1
        while file.exists() and not _holds(file, self.experiment(winner, file.stem)):
            file = self.file.with_stem(f"{self.file.stem}-{(number := number + 1)}")
        write_atomically(file, self.experiment(winner, file.stem).encode())
        return file


def _holds(file: Path, text: str) -> bool:
    return file.is_file() and file.read_bytes() == text.encode()


def checked_judging(jobs: list[Job], overrides: list[Override], job_of: JobOf) -> Judging | None:
    """Return the config's judging, if any. Refuse now what would make the tuning or the judging useless."""
    for key in (each.key_or_group for each in overrides if each.is_sweep_override()):
        idle = [[note for note in job.notes if note.startswith(f"{key} has no effect")] for job in jobs]
        if all(idle):
            raise InputError(f"cannot tune {key}: {idle[0][0]}")
    if judging := Judging.of(jobs[0]):
        judging.unwritten_job(jobs[0], job_of)
    return judging


def _from_environment(job: Job) -> dict[str, Any]:
    """Return the settings that come from the environment as the config has them, and so the symbols."""
    found = {symbol: job.config[symbol] for symbol in SHORTHANDS if isinstance(job.config[symbol], Reference)}
    for key in (key for key, value in job.settings.items() if isinstance(value, Reference)):
        found[key] = masked(reduce(getitem, key.split("."), job.config))
    return found


def _has_secret(key: str, value: object) -> bool:
    return masked({key: value}) != {key: value}


def _secrets(job: Job) -> list[str]:
    """Return the overrides that a winner's file leaves out."""
    return [f"++{key}={_as_word(value)}" for key, value in job.settings.items() if _has_secret(key, value)]


def _as_word(value: Any) -> str:
    """Write a value in the grammar of Hydra's command line."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_as_word(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_word, value))}]"
    return QuotedString(value, Quote.single).with_quotes() if isinstance(value, str) else json.dumps(value)


def uses_optuna(settings: DictConfig) -> bool:
    """Return whether Hydra's settings choose Optuna's sweeper. Refuse those with which it would fail."""
    if "optuna" not in (sweeper := settings.sweeper)._target_:
        return False
    if getattr(direction := sweeper.direction, "name", direction) != "minimize":
        raise InputError(
            "a job returns one loss, also where its problem is maximised: keep direction=minimize"
        )
    if sweeper.storage is not None:
        raise SettingError(
            "hydra.sweeper.storage",
            "cannot be used: the sweeper needs Optuna 2, whose databases fail with MLflow's SQLAlchemy 2. "
            "The study keeps every job, and with hydra.sweeper.sampler.seed=0 the same command continues",
        )
    require_count("hydra.sweeper.n_trials", sweeper.n_trials)
    require_count("hydra.sweeper.n_jobs", sweeper.n_jobs)
    require_number("hydra.sweeper.max_failure_rate", sweeper.max_failure_rate, 0, 1)
    return True


def _extremes(override: Override, on_grid: bool) -> list[object]:
    """Return the ends of what the sweeper may draw for a setting, or each of its choices."""
    try:
        drawn = distribution(override)
    except (ValueError, ArithmeticError, AssertionError) as error:
        raise InputError(f"Optuna cannot draw from {override.input_line}: {error}") from None
    if on_grid and override.is_range_sweep():  # that sampler alone leaves out the end
        return list(override.sweep_string_iterator())
    if on_grid and override.is_interval_sweep() and not hasattr(drawn, "step"):
        raise InputError(f"Optuna's grid sampler needs a list or a range, not {override.input_line}")
    return list(drawn.choices) if hasattr(drawn, "choices") else [drawn.low, drawn.high]


def jobs_to_check(overrides: list[Override], settings: DictConfig) -> list[list[str]]:
    """Return jobs to check before Optuna chooses any: each swept setting at its ends, or at each choice."""
    on_grid = settings.sweeper.sampler._target_.endswith("GridSampler")
    values = {
        each.get_key_element(): _extremes(each, on_grid)
        if each.is_sweep_override()
        else [each.get_value_element_as_str()]
        for each in overrides
    }
    if not any(each.is_sweep_override() for each in overrides):
        raise InputError("Optuna has nothing to tune; sweep a setting, as in 'pf=interval(0.1,0.5)'")
    first = {key: own[0] for key, own in values.items() if own}
    jobs = [first, *(first | {key: value} for key, own in values.items() for value in own[1:])]
    return (
        [[f"{key}={value}" for key, value in job.items()] for job in jobs]
        if len(first) == len(values)
        else []
    )


def judge(judging: Judging, default: Job, winner: Job, job_of: JobOf, compare: Compare | None) -> int:
    """Write the winner's file, run that and the defaults, and return the exit status."""
    file = judging.write(winner)
    print(f"Wrote the winner to {file}. Judging it beside the defaults.", flush=True)
    jobs = [judging.unwritten_job(default, job_of), job_of([f"experiment={file}", *_secrets(winner)])]
    if shared := [each.name for each in jobs[0].problems if each in winner.problems]:
        print(f"note: the winner was also tuned on {listed(shared)}", file=sys.stderr)
    jobs = [replace(job, uri=winner.uri, workers=winner.workers, patience=winner.patience) for job in jobs]
    outcomes = [run_job(job, brief=True) for job in jobs]
    if any(each.error for own in outcomes for each in own):
        return 1
    if compare:
        compare(winner.uri, *([each.run_id for each in own] for own in outcomes))
    print_next_steps([Store(winner.uri, jobs[0].study).open()])
    return 0


def _set(tree: dict[str, Any], path: list[str], value: Any) -> None:
    for key in path[:-1]:
        tree = tree.setdefault(key, {})
    tree[path[-1]] = value
