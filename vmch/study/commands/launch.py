"""`vmch run` composes with Hydra, checks every job of the sweep, and then hands over to Hydra's launcher."""

import io
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig

from vmch.errors import InputError
from vmch.io.systems import command_line
from vmch.study.commands import tuning
from vmch.study.commands.completion import complete
from vmch.study.commands.composing import (
    CONFIG,
    checked_jobs,
    compose_job,
    job_overrides,
    open_hydra,
    plain_errors,
    sweep_config,
    swept,
)
from vmch.study.commands.flags import flag_parser
from vmch.study.commands.hydra_files import TUNING_RESULTS, guarded_outputs, output_folder
from vmch.study.commands.hydra_private import Hydra
from vmch.study.config.identity import digest
from vmch.study.config.job import Job, read_job
from vmch.study.config.overrides import as_meant, remarks
from vmch.study.config.secrets import without_password
from vmch.study.outcomes import JobResult, print_next_steps, print_outcomes
from vmch.study.runner import run_job
from vmch.study.tracking.store import Store


def launch(arguments: list[str], compare: tuning.Compare, commands: Sequence[str]) -> int:
    """Run the study that a command line describes, and return the exit status.

    After a tuning, `compare` gets the runs of the defaults and of the winner. A shell completes `commands`.
    """
    parser = flag_parser()
    options = parser.parse_intermixed_args(arguments)
    if options.shell_completion:
        return complete(options.overrides, commands)
    if options.config_name or options.config_path or options.experimental_rerun:
        raise InputError(
            "keep a config of your own as experiments/NAME.yaml, and run it with experiment=NAME"
        )
    if not os.environ.get("MLFLOW_EXPERIMENT_NAME"):
        os.environ.pop("MLFLOW_EXPERIMENT_NAME", None)
    overrides = [as_meant(override, options.config_dir or "") for override in options.overrides]
    with open_hydra(options.config_dir) as hydra, ExitStack() as stack:
        with plain_errors(hydra, overrides):
            if _answer_info_flags(hydra, parser, options, overrides):
                return 0
            config, forced = sweep_config(hydra, overrides)
            sweeping = options.multirun or _asks_for_sweep(config.hydra)
            jobs = checked_jobs(hydra, config, overrides, sweeping)
            folder = output_folder(config.hydra, sweeping)
        tunes = sweeping and tuning.uses_optuna(config.hydra)
        job_of = partial(_job_of_words, hydra)
        judging = (
            tuning.checked_judging(jobs, job_overrides(hydra, swept(config.hydra) + overrides), job_of)
            if tunes
            else None
        )
        job_notes = [*(note for job in jobs for note in job.notes), *_remarks_on_jobs(jobs, tunes)]
        for note in dict.fromkeys([*remarks(overrides), *_remarks(config.hydra, sweeping), *job_notes]):
            print(f"note: {note}", file=sys.stderr)
        stack.enter_context(guarded_outputs(config.hydra, folder, sweeping))
        place = QuotedString(str(folder), Quote.single).with_quotes()
        forced = [*forced, "hydra.job.chdir=false", f"hydra.{'sweep' if sweeping else 'run'}.dir={place}"]
        if "slurm" not in config.hydra.launcher._target_.lower():
            # Local jobs inherit the environment, and Hydra would save the values that it copies.
            forced.append("hydra.job.env_copy=[]")
        stores = [Store(uri, study) for uri, study in dict.fromkeys((job.uri, job.study) for job in jobs)]
        for store in stores:
            store.open(create=True)
            if not all(job.fresh for job in jobs if (job.uri, job.study) == (store.uri, store.study)):
                store.require_artifacts()
        if tunes:
            default, winner = _tune(hydra, config, overrides, forced, folder)
            if judging:
                return tuning.judge(judging, default, winner, job_of, compare)
            print(
                "It was judged on the trials that chose it. experiment=tune shows how to judge it on others."
            )
            print_next_steps(stores)
            return 0
        if sweeping:
            batches = hydra.multirun(CONFIG, _task, [*forced, "hydra.mode=MULTIRUN"])
            outcomes = [each for batch in batches for job in batch for each in job.return_value.outcomes]
        else:
            outcomes = hydra.run(CONFIG, _task, forced).return_value.outcomes
    print_outcomes(outcomes, stores)
    return int(any(outcome.error for outcome in outcomes))


def _job_of_words(hydra: Hydra, words: list[str]) -> Job:
    return compose_job(hydra, list(map(as_meant, words)))


def _tune(
    hydra: Hydra, config: DictConfig, overrides: list[str], forced: list[str], folder: Path
) -> tuple[Job, Job]:
    """Let Optuna choose the jobs, and return the job without the swept settings, and the winner."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)  # each job says its own loss
    hydra.multirun(CONFIG, _tuning_task, [*forced, "hydra.mode=MULTIRUN"])
    results = yaml.safe_load((folder / TUNING_RESULTS).read_bytes())
    best = [f"{key}={value}" for key, value in results["best_params"].items()]
    print(f"\nThe least loss, {results['best_value']:.3f}, came with {command_line(best)}")
    parsed = job_overrides(hydra, swept(config.hydra) + overrides)
    fixed = [str(each.input_line) for each in parsed if not each.is_sweep_override()]
    return compose_job(hydra, fixed), compose_job(hydra, fixed + best)


def _asks_for_sweep(settings: DictConfig) -> bool:
    return settings.mode == RunMode.MULTIRUN or (settings.mode is None and bool(swept(settings)))


def _remarks(settings: DictConfig, sweeping: bool) -> Iterator[str]:
    if swept(settings) and not sweeping:
        yield "hydra.sweeper.params has no effect with hydra.mode=RUN"
    if settings.job.chdir:
        yield "hydra.job.chdir has no effect: relative paths mean the folder of the command"
    if "MLFLOW_EXPERIMENT_ID" in os.environ:
        yield "MLFLOW_EXPERIMENT_ID has no effect: name the study by MLFLOW_EXPERIMENT_NAME or study="


def _remarks_on_jobs(jobs: list[Job], tunes: bool) -> Iterator[str]:
    named = {(job.given_label, digest(job.settings)) for job in jobs if job.given_label}
    if any(count > 1 for count in Counter(label for label, _ in named).values()):
        yield "one label names several configurations, so reports add what differs; label=${KEY} names each"
    if any(count > 1 for count in Counter(settings for _, settings in named).values()):
        yield "several labels name one configuration; the last counts"
    if not tunes and any(job.config.get("judge") for job in jobs):
        yield "judge has no effect without a sweep by hydra/sweeper=optuna"


def _task(config: DictConfig) -> JobResult:
    return JobResult(run_job(read_job(config, HydraConfig.get())))


def _tuning_task(config: DictConfig) -> JobResult:
    """Run a job of a tuning. A failure ends the tuning, since no loss would be true of it."""
    job = read_job(config, HydraConfig.get())
    result = JobResult(run_job(job, brief=True))
    if failed := [each.name for each in result.outcomes if each.error]:
        raise InputError(f"{failed[0]} failed, so the tuning stops; finished trials are kept")
    print(f"loss {result:.3f}: {job.label}", flush=True)
    return result


def _answer_info_flags(hydra: Hydra, parser: Any, options: Any, overrides: list[str]) -> bool:
    """Answer those of Hydra's flags that run nothing, and return whether there was one."""
    if options.cfg:
        with redirect_stdout(io.StringIO()) as shown:
            hydra.show_cfg(CONFIG, overrides, options.cfg, options.package, options.resolve)
        print(without_password(shown.getvalue()), end="")
    elif options.info:
        hydra.show_info(options.info, CONFIG, overrides)
    elif options.hydra_help:
        hydra.hydra_help(CONFIG, parser, options)
    else:
        return False
    return True
