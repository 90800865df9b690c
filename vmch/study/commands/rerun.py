"""`vmch rerun` repeats a stored run with the code at hand, and says whether the result is the same."""

import dataclasses
import json
import stat
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from vmch.errors import InputError, about
from vmch.io.files import write_atomically
from vmch.io.systems import command_line
from vmch.io.tables import Table
from vmch.io.text import listed
from vmch.problem_files.document import as_list
from vmch.study.commands.composing import one_job
from vmch.study.config.folders import BUNDLED
from vmch.study.config.identity import FAMILIES, SOLVER, revision, targets_in, versions
from vmch.study.config.job import Job
from vmch.study.config.replay import as_yaml, from_yaml, recorded_choices
from vmch.study.config.secrets import masked, without_password
from vmch.study.config.sources import find_class
from vmch.study.outcomes import print_outcomes
from vmch.study.runner import run_job
from vmch.study.summary import SingleRun
from vmch.study.tracking.provenance import SourceFile
from vmch.study.tracking.runs import finished_trials, newest_parent, read_trial
from vmch.study.tracking.store import Store
from vmch.study.tracking.stored_run import StoredRun, same_result
from vmch.study.trial import Trial

_MAX_SHOWN = 10  # trials that differ


def rerun(run_id: str, overrides: list[str], uri: str | None, sources: Path | None, trust: bool) -> int:
    """Repeat a parent run or one trial. Return 1 if it fails, or differs although nothing was changed."""
    stored = StoredRun.read(run_id, uri)
    words = ["vmch", "rerun", run_id, *(["--uri", without_password(uri)] if uri else [])]
    if sources:
        if overrides:
            raise InputError(f"--sources only writes files, so it takes no {overrides[0]}")
        return _write_sources(stored, sources, run_id)
    if stored.single:
        raise InputError(
            f"run {stored.name!r} was recorded by `vmch solve`, which may build on earlier evaluations, "
            f"so it has no config to repeat. To solve it anew: {_solve_command(stored.single)}\n"
            f"`{command_line(words)} --sources DIR` writes its files as they were"
        )
    _require_unchanged_files(stored, command_line(words))
    job, notes = _job(stored, overrides, trust)
    other_env = _other_env(stored)
    for note in [*notes, *other_env, *job.notes]:
        print(f"note: {note}", file=sys.stderr)
    outcomes = run_job(job)
    store = Store(job.uri, job.study).open()
    print_outcomes(outcomes, [store])
    if any(each.error for each in outcomes):
        return 1
    ran = [
        each.run_id
        for each, source in zip(outcomes, job.problems, strict=True)
        if source.name == stored.facts.name
    ]
    if not ran:
        print(f"\nThis ran other problems than {stored.facts.name}, so there is nothing to compare.")
        return 0
    trials = {k: read_trial(store, child) for k, child in finished_trials(store, ran[0]).items()}
    changes = _changed_settings(stored, job)
    same = _print_comparison(stored, trials, changes + other_env + _changed_code(stored, job))
    if not same:
        print(f"For all differences: {command_line(['vmch', 'diff', run_id, ran[0], *words[3:]])}")
    return int(not (same or changes))


def _solve_command(run: SingleRun) -> str:
    return command_line(["vmch", "solve", run.file, *run.arguments, "checkpoint=false"])


def _job(stored: StoredRun, overrides: list[str], trust: bool) -> tuple[Job, list[str]]:
    """Return the job that repeats a run, with the overrides on top, and notes on what was not recorded."""
    config = _config(stored)
    typed = {each.partition("=")[0].lstrip("+~") for each in overrides}
    if not trust:
        _require_own_code(config)
    own = {"study": f"{stored.store.study[:240]}-rerun", "fresh": True, "checkpoint": False}
    config |= own | {"tracking": {**config.get("tracking", {}), "uri": None}}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "config.yaml")
        text = as_yaml(config)
        file.write_text(text, "utf-8")
        vet = _require_own_code if "${" in text and not trust else None
        job = one_job([f"experiment={file}", *overrides], vet)
    if "tracking.uri" not in typed:
        job = replace(job, uri=stored.store.uri)
    if "trials" not in typed:
        job = replace(job, trials=len(stored.trials), chosen=tuple(stored.trials))
    if not any(key.partition(".")[0] == "problem" for key in typed):
        job = replace(job, problems=[each for each in job.problems if each.name == stored.facts.name])
        _require_same_problem(stored, job)
    if "study" in typed and "fresh" not in typed:
        _require_nothing_superseded(job)
    if stored.provenance:
        return job, []
    unknown = "the packages beyond the main libraries, the git commit, or the source of your files"
    return job, [f"an earlier release stored this run, and did not record {unknown}"]


def _require_nothing_superseded(job: Job) -> None:
    """Refuse a study that has this work already, since reports read only the newest run of it."""
    store = Store(job.uri, job.study).open(create=True)
    named = job.named_by(store.first_content)
    if held := next(filter(None, (newest_parent(store, named.key(each)) for each in named.problems)), None):
        raise InputError(
            f"a rerun in study {job.study!r} would supersede its run {held.info.run_name!r}. Name another "
            "study, or pass fresh=true if you mean that"
        )


def _config(stored: StoredRun) -> dict[str, Any]:
    """Return the stored config, for the run's one problem."""
    with about(f"config.yaml of run {stored.name!r}"):
        try:
            config = from_yaml(stored.store.read_artifact(stored.parent, "config.yaml"))
        except yaml.YAMLError:
            config = None
        if not isinstance(config, dict) or not isinstance(config.get("problem"), dict):
            raise InputError("is damaged")
    config = {key: value for key, value in config.items() if key not in ("hydra", "defaults", "judge")}
    if not stored.facts.fingerprint:  # the others of its job may need input files that are not here
        name, _, dimension = stored.facts.name.partition("-d")
        config["problem"] = {"name": name} | ({"dimension": int(dimension)} if dimension else {})
    return config | {"choices": recorded_choices(stored.settings)}


def _require_unchanged_files(stored: StoredRun, command: str) -> None:
    files = stored.provenance.files if stored.provenance else ()
    if not (changed := [each for each in files if not each.is_unchanged() and not each.is_as_stored()]):
        return
    states = [
        f"{each.path} {'has changed' if Path(each.path).exists() else 'is missing'}" for each in changed
    ]
    advice = []
    if not any(Path(each.path).exists() for each in files):
        advice.append("If the project is in another folder, go there")
    if any(each.member for each in changed):
        advice.append(
            f"`{command} --sources DIR` writes the stored files to DIR, where you can read them and rerun"
        )
    if hashed := [each.path for each in changed if not each.member]:
        advice.append(f"The store has only the hash of {listed(hashed)}, so restore that from your own copy")
    raise InputError(f"{listed(states, ' and ', 4)} since run {stored.name!r}. {'. '.join(advice)}")


def _other_env(stored: StoredRun) -> list[str]:
    """Return a line for each problem file that differs from the run's only in the values of `env`."""
    files = stored.provenance.files if stored.provenance else ()
    return [
        f"{each.path} does not have the run's values of {listed(each.withheld)}, which were not stored"
        for each in files
        if each.withheld and not each.is_unchanged()
    ]


def _require_same_problem(stored: StoredRun, job: Job) -> None:
    """Refuse an edited problem, which for a run without provenance shows only once it is loaded."""
    if not job.problems:
        raise InputError(f"the stored config no longer has a problem named {stored.facts.name}")
    source = job.problems[0]
    tags = stored.store.client.get_experiment(stored.store.experiment_id).tags
    if source.fingerprint and not stored.provenance:
        first_seen = tags.get(f"mlflow.vmch.content.{source.fingerprint.meaning}")
        if stored.facts.fingerprint not in (source.content, first_seen):
            raise InputError(
                f"{source.file or 'your suite'} has changed since run {stored.name!r}, whose release did not "
                "store it. Restore it, or name a problem with problem= to run today's"
            )


def _require_own_code(config: dict[str, Any]) -> None:
    """Refuse a config that names code other than vmch's parts and the files in the working folder."""
    section = config["problem"]
    here = Path.cwd().resolve()
    files = (each.get("file") for each in (section, *as_list(section.get("name"))) if isinstance(each, dict))
    foreign = [
        str(file)
        for file in filter(None, files)
        if not any(
            map(Path(str(file)).expanduser().resolve().is_relative_to, (here, BUNDLED / "experiments"))
        )
    ]
    for target in targets_in(config):
        module = Path(*target.split(".")[:-1])
        if target.startswith("vmch."):
            kind = find_class(target)
            known = dataclasses.is_dataclass(kind) and kind.__module__.startswith("vmch.")
        else:
            known = bool(module.name) and (
                module.with_suffix(".py").is_file() or (module / "__init__.py").is_file()
            )
        if not known:
            foreign.append(target)
    if foreign:
        raise InputError(
            f"the stored config would run {listed(foreign)}, which is neither a part of vmch nor a file in "
            "this folder. Go to the project's folder; or, if you trust the store, pass --trust"
        )


def _write_sources(stored: StoredRun, folder: Path, run_id: str) -> int:
    """Write the stored files into a folder, and overwrite none that differs."""
    if not (contents := stored.sources()) or not stored.provenance:
        cause = "used no file of yours" if stored.provenance else "is of a release that stored no files"
        raise InputError(f"run {stored.name!r} {cause}")
    for name, content in contents.items():
        if (file := folder / name).exists() and (not file.is_file() or file.read_bytes() != content):
            raise InputError(f"{file} exists and differs; give an empty folder")
    executable = {each.member for each in stored.provenance.files if each.executable}
    for name, content in contents.items():
        if not (file := folder / name).exists():
            write_atomically(file, content)
            file.chmod(file.stat().st_mode | stat.S_IXUSR * (name in executable))
    for each in stored.provenance.files:
        print(_about_stored(each, folder))
    command = command_line(["vmch", "rerun", run_id, "--uri", without_password(stored.store.uri)])
    command = _solve_command(stored.single) if stored.single else command
    print(f"They are code, so read them first. Then, in that folder: {command}")
    return 0


def _about_stored(file: SourceFile, folder: Path) -> str:
    """Say where a file was written, and what it lacks."""
    if not file.member:
        return f"Not stored, only its hash: {file.path}; copy it there yourself"
    remarks = [f"Wrote {folder / file.member}"]
    if file.member != file.path:
        remarks.append(f"it belongs at {file.path}")
    if file.withheld:
        remarks.append(
            f"it lacks the values of {listed(file.withheld)}: put them into its `env`, or set them"
        )
    elif file.masked and file.withheld is None:
        remarks.append("a secret in it is masked by ***")
    return "; ".join(remarks)


def _changed_settings(stored: StoredRun, job: Job) -> list[str]:
    now = json.loads(json.dumps(masked(job.settings), default=repr))
    keys = [
        key for key in now if key in stored.settings and key != "code" and now[key] != stored.settings[key]
    ]
    keys += [key for key in now if key not in stored.settings and "." not in key]
    changes = [f"{key} is {now[key]}, and was {stored.settings.get(key, 'not set')}" for key in keys]
    return changes + [f"{key} is not set" for key in stored.settings if key not in now and "." not in key]


def _changed_code(stored: StoredRun, job: Job) -> list[str]:
    """Return what else may make a result differ."""
    was = json.loads(stored.parent.data.tags.get("vmch.sources", "{}")).get(SOLVER)
    causes = ["a time limit makes a run depend on the clock"] if job.options.get("time_limit") else []
    if was and was not in map(revision, FAMILIES):
        causes.append(f"{SOLVER} has changed")
    elif not was and job.settings["code"] != stored.settings["code"] and not _changed_settings(stored, job):
        causes.append(f"{SOLVER}{' or a class of yours' * (len(job.sources) > 1)} has changed")
    then = stored.versions
    differing = (name for name, version in versions().items() if then.get(name, version) != version)
    return causes + [
        f"{name} is {versions()[name]}, and was {then[name]}" for name in differing if name != "commit"
    ]


def _print_comparison(stored: StoredRun, trials: dict[int, Trial], causes: list[str]) -> bool:
    """Say whether the trials that both runs have ended alike, and return whether all did."""
    common = [k for k in stored.trials if k in trials]
    differing = [k for k in common if not same_result(stored.trials[k], trials[k])]
    if not differing:
        which = f"All {len(common)} trials" if len(common) > 1 else f"Trial {common[0]}" if common else ""
        verdict = f"The result is the same. {which} ended at the stored point, with the stored values."
        print(f"\n{verdict if common else 'The two runs have no trial in common.'}")
        return True
    table = Table(["trial", "stored f", "f", "stored violation", "violation"], digits=12, labels=0)
    for k in differing[:_MAX_SHOWN]:
        table.rows.append(
            [k, stored.trials[k].f, trials[k].f, stored.trials[k].violation, trials[k].violation]
        )
    print(f"\nThe result differs, in {len(differing)} of {len(common)} trials.\n\n{table.plain()}\n")
    unknown = "no recorded setting or version; the processor may round otherwise, or a model read other data"
    print(f"What has changed: {listed(causes, '; ') or unknown}.")
    return False
