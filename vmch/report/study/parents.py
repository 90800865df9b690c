"""A study's parent runs are read here, each with its finished trials."""

import json
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import yaml

from vmch.errors import InputError
from vmch.io.text import listed
from vmch.report.study.older_code import CodeRecord
from vmch.study.config.identity import digest
from vmch.study.config.naming import Settings
from vmch.study.summary import Facts, Sample, SingleRun
from vmch.study.tracking.runs import all_finished_trials, finished_trials, read_trial
from vmch.study.tracking.store import LostArtifact, Store, resolve_uri
from vmch.study.trial import require_readable
from vmch.suite import title


@dataclass(frozen=True)
class Origin:
    """Where a sample is stored: its study, its parent run, and each trial's run."""

    study: str
    identity: str  # of the study; it differs from that of a namesake in another store
    run_id: str
    trials: dict[int, str]
    single: SingleRun | None = None  # if `vmch solve` made it


@dataclass
class ParentRun:
    """What was read of one parent run in MLflow, which is one configuration on one problem."""

    settings: Settings
    sample: Sample
    planned: int
    status: str
    code: CodeRecord
    problem_files: set[str]  # where a user's problem came from: files, or the config of a suite
    origin: Origin
    label: str | None  # as given


def read_study(name: str, uri: str | None) -> tuple[list[ParentRun], list[str]]:
    """Return a study's parent runs and its lost artifacts, and refuse one without a finished trial."""
    store = Store(resolve_uri(uri), name).open()
    try:
        parents, losses = _read_parents(store)
    except InputError:
        raise
    except Exception as error:  # the server went away, say
        raise store.failure(error) from error
    if not any(len(parent.sample) for parent in parents):
        if losses:
            store.require_artifacts()
        cause = f" that can be read: {listed(losses, '; ', 3)}" if losses else ""
        raise InputError(f"study {name!r} has no finished trials{cause}")
    return parents, losses


def _read_parents(store: Store) -> tuple[list[ParentRun], list[str]]:
    """Return the parent runs, oldest first and only the newest with each key, and the lost artifacts."""
    newest: dict[str, Any] = {}
    for run in store.runs(kind="summary"):
        require_readable(int(run.data.tags["vmch.layout"]))
        newest.setdefault(run.data.tags["vmch.key"], run)
    losses = []
    known = all_finished_trials(store)
    identity = f"{store.client.get_experiment(store.experiment_id).creation_time} {store.study}"

    def read(run: Any) -> ParentRun | None:
        children = (
            finished_trials(store, run.info.run_id) if known is None else known.get(run.info.run_id, {})
        )
        try:
            record = json.loads(store.read_artifact(run, "study.json"))
        except (LostArtifact, ValueError):
            if children:  # or else it was cut off as it began
                losses.append(f"study.json of run {run.info.run_name!r} is missing or damaged")
            return None
        sample = Sample(Facts.stored(record["problem"]))
        for number in sorted(children):
            try:
                sample.add(read_trial(store, children[number], run))
            except LostArtifact as loss:
                losses.append(str(loss))
        tags = run.data.tags
        settings = record["settings"]
        used = int(tags.get("vmch.used", run.info.start_time))
        sources = tags.get("vmch.sources", "{}")
        code = CodeRecord(settings, used, json.loads(sources))
        if single := SingleRun.stored(record):
            files = {os.path.normpath(single.file)}
        else:
            files = _problem_files(store, run) if sample.facts.fingerprint else set()
        planned = int(tags.get("vmch.trials", 0))
        trials = {k: child.info.run_id for k, child in children.items()}
        origin = Origin(store.study, identity, run.info.run_id, trials, single)
        return ParentRun(
            settings, sample, planned, run.info.status, code, files, origin, tags.get("vmch.label")
        )

    with ThreadPoolExecutor(1 if store.database else 4) as threads:
        return [parent for parent in threads.map(read, reversed(newest.values())) if parent], sorted(losses)


def _problem_files(store: Store, run: Any) -> set[str]:
    with suppress(LostArtifact, yaml.YAMLError, KeyError, TypeError, AttributeError):
        section = yaml.safe_load(store.read_artifact(run, "config.yaml"))["problem"]
        members = section["name"] if isinstance(section.get("name"), list) else []
        return {
            os.path.normpath(each["file"]) if each.get("file") else digest(each | {"name": None})
            for each in (section, *members)
            if isinstance(each, dict) and (each.get("file") or "_target_" in each)
        }
    return set()


def without_repeats(parents: list[ParentRun], names: dict[Facts, str]) -> list[ParentRun]:
    """Where several studies did the same work, with the same seeds, keep the run that has most trials."""
    work: dict[tuple[str, str], list[ParentRun]] = {}
    for each in parents:
        work.setdefault((digest(each.settings), names[each.sample.facts]), []).append(each)
    kept = [max(twins, key=lambda each: len(each.sample)) for twins in work.values()]
    for each, twins in zip(kept, work.values(), strict=True):
        each.label = newest_label(twins)
    return kept


def newest_label(parents: list[ParentRun]) -> str | None:
    """Return the label that any of these runs was given last."""
    labelled = [each for each in parents if each.label]
    return max(labelled, key=lambda each: each.code.used).label if labelled else None


def problem_names(problems: list[Facts]) -> dict[Facts, str]:
    """Name each problem, with its fingerprint where a user's file has two versions or a suite's name."""
    versions = Counter(name for name, _ in {(facts.name, facts.fingerprint) for facts in problems})
    clashes = {name for name, count in versions.items() if count > 1 or title(name)}
    marked = {facts for facts in problems if facts.fingerprint and facts.name in clashes}
    plain = {facts: facts.name for facts in problems}
    return plain | {facts: f"{facts.name} ({facts.fingerprint[:6]})" for facts in marked}
