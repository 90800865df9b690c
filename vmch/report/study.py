"""A stored study, read back as configurations with their trials."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from vmch.arrays import FloatArray
from vmch.errors import InputError
from vmch.problem import TOLERANCE
from vmch.report.score import Entrant
from vmch.study.config.identity import digest
from vmch.study.config.naming import Settings, contrast
from vmch.study.summary import Facts, Sample
from vmch.study.tracking.runs import finished_trials, read_trial
from vmch.study.tracking.store import LostArtifact, Store, resolve_uri
from vmch.study.trial import require_readable
from vmch.suite import title


@dataclass
class Configuration:
    settings: Settings
    label: str = ""
    samples: dict[str, Sample] = field(default_factory=dict)  # by problem

    def minimised(self) -> dict[str, FloatArray]:
        """For each problem, rows of (f to minimise, violation) from best to worst."""
        return {name: sample.finals()[:, :2] * [sample.sign, 1] for name, sample in self.samples.items()}

    def entrant(self) -> Entrant:
        curves = {
            name: each.records()[1][:, :, 1:] * [[each.sign], [1]] for name, each in self.samples.items()
        }
        return Entrant(self.label, self.minimised(), curves)


@dataclass
class Study:
    name: str
    configurations: list[Configuration]
    problems: list[str]
    notes: list[str]  # what a reader must know before comparing

    @property
    def trials_by_version(self) -> Counter[tuple[tuple[str, str], ...]]:
        samples = (sample for each in self.configurations for sample in each.samples.values())
        return sum((sample.versions for sample in samples), Counter())

    @property
    def versions(self) -> list[dict[str, str]]:
        return [dict(each) for each in self.trials_by_version]


@dataclass
class _Parent:
    settings: Settings
    sample: Sample
    planned: int
    status: str


def load_study(name: str, uri: str | None = None) -> Study:
    store = Store(resolve_uri(uri), name).open()
    try:
        parents, losses = _read_parents(store)
    except InputError:
        raise
    except Exception as error:  # the server went away, say
        raise store.failure(error) from error
    if not any(len(parent.sample) for parent in parents):
        cause = f" that can be read: {listed(losses, '; ', 3)}" * bool(losses)
        raise InputError(f"study {name!r} has no finished trials{cause}")

    configurations = {digest(parent.settings): Configuration(parent.settings) for parent in parents}
    for configuration, label in zip(
        configurations.values(), contrast([c.settings for c in configurations.values()]), strict=True
    ):
        configuration.label = label
    names = _problem_names([parent.sample.facts for parent in parents])
    short = []
    for parent in parents:
        configuration, problem = configurations[digest(parent.settings)], names[parent.sample.facts]
        if len(parent.sample):
            configuration.samples[problem] = parent.sample
        if len(parent.sample) < parent.planned:
            count = f"{len(parent.sample)} of {parent.planned}"
            short.append(f"{configuration.label} on {problem} has {count} ({parent.status.lower()})")
    kept = [configuration for configuration in configurations.values() if configuration.samples]
    problems = sorted({problem for configuration in kept for problem in configuration.samples})
    remedy = "Restore the artifacts, or run the study again."
    notes = [f"Left out: {listed(losses, '; ')}. {remedy}"] * bool(losses)
    notes += [f"Trials are missing: {listed(short, '; ')}."] * bool(short) + _inequalities(kept, problems)
    return Study(name, kept, problems, notes)


def _read_parents(store: Store) -> tuple[list[_Parent], list[str]]:
    """Oldest first, and the artifacts that are lost. Of parents with one key, the newest stands."""
    newest: dict[str, Any] = {}
    for run in store.runs(kind="summary"):
        require_readable(int(run.data.tags["vmch.layout"]))
        newest.setdefault(run.data.tags["vmch.key"], run)
    losses = []

    def read(run: Any) -> _Parent | None:
        children = finished_trials(store, run.info.run_id)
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
        return _Parent(record["settings"], sample, int(run.data.tags.get("vmch.trials", 0)), run.info.status)

    with ThreadPoolExecutor(1 if store.database else 4) as threads:
        return [parent for parent in threads.map(read, reversed(newest.values())) if parent], sorted(losses)


def _problem_names(problems: list[Facts]) -> dict[Facts, str]:
    """Two versions of a user's file are two problems, and neither is one of the suite's."""
    versions = Counter(name for name, _ in {(facts.name, facts.fingerprint) for facts in problems})
    clashes = {name for name, count in versions.items() if count > 1 or title(name)}
    return {
        facts: f"{facts.name} ({facts.fingerprint[:6]})"
        if facts.fingerprint and facts.name in clashes
        else facts.name
        for facts in problems
    }


def _inequalities(configurations: list[Configuration], problems: list[str]) -> list[str]:
    """Where the configurations did not meet on equal terms."""
    notes = [
        f"{each.label} has no trials on {listed(absent)}."
        for each in configurations
        if (absent := [problem for problem in problems if problem not in each.samples])
    ]
    aspects = {
        "Budgets": lambda sample: sample.facts.budget,
        "Tolerances": lambda sample: sample.facts.tolerance,
        "Numbers of trials": len,
    }
    for aspect, measure in aspects.items():
        values = {
            p: sorted({measure(c.samples[p]) for c in configurations if p in c.samples}) for p in problems
        }
        if uneven := [f"{p} ({' and '.join(map(str, each))})" for p, each in values.items() if len(each) > 1]:
            notes.append(f"{aspect} differ between configurations on {listed(uneven)}.")
    return notes


def off_protocol(configurations: list[Configuration]) -> list[str]:
    """Where a comparison with the competition's results is not like for like."""
    rules = {
        "another budget than the competition's": lambda s: s.facts.budget != s.facts.protocol_budget,
        "another tolerance than the competition's": lambda s: s.facts.tolerance != TOLERANCE,
        "other than the competition's {} trials": lambda s: len(s) != s.facts.protocol_trials,
    }
    notes = []
    for what, breaks in rules.items():
        off = {c.label: s for c in configurations for s in c.samples.values() if s.facts.rule and breaks(s)}
        if off:
            trials = next(iter(off.values())).facts.protocol_trials
            notes.append(f"{listed(list(off))} ran with {what.format(trials)}.")
    return notes


def listed(items: list[str], separator: str = ", ", most: int = 8) -> str:
    return separator.join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
