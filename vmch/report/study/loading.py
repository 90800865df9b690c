"""A stored study is read back here, as configurations with their trials."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from vmch.errors import InputError
from vmch.io.tables import Table
from vmch.io.text import listed
from vmch.problem import TOLERANCE
from vmch.report.competition.result_files import load_entrants
from vmch.report.competition.score import Entrant
from vmch.report.study import notes, tidy
from vmch.report.study.configuration import Configuration
from vmch.report.study.labels import as_sequence, labels_for, numbered, selected
from vmch.report.study.parents import (
    ParentRun,
    newest_label,
    problem_names,
    read_study,
    without_repeats,
)
from vmch.study.config.identity import digest
from vmch.study.summary import Facts, Sample

if TYPE_CHECKING:
    from pandas import DataFrame


_ROUNDED = "Tests and ranks compare published results at the digits that were published."


@dataclass
class Study:
    """A `Study` holds the finished trials of one study or several.

    Attributes:
        trials: a pandas DataFrame with a row for each trial: its label, problem, trial, seed, f, violation,
            feasible, evals, seconds, study and run_id, and each setting. The setting `seed` is `study_seed`.
        curves: one with a row for each trial and step: label, problem, trial, evals, f and violation, of the
            best point so far. The steps are each hundredth of the budget, and ten to a decade.
        notes: what a reader must know before comparing, such as unequal budgets.
    """

    name: str
    configurations: list[Configuration]
    problems: list[str]
    notes: list[str]
    caveats: list[str] = field(default_factory=list)  # those of the notes that go with every table
    chosen: list[Configuration] = field(default_factory=list)  # the configurations and other people's results
    identities: set[str] = field(default_factory=set)  # of the studies that were read

    @property
    def columns(self) -> list[Configuration]:
        """The configurations and other people's results that have trials, in the order of the tables."""
        return [each for each in self.chosen or self.configurations if each.samples]

    @cached_property
    def trials(self) -> "DataFrame":
        return _frame(tidy.trials(self.configurations))

    @cached_property
    def curves(self) -> "DataFrame":
        return _frame(tidy.curves(self.configurations))

    def __repr__(self) -> str:
        labels = [each.label for each in self.columns]
        return f"<Study {self.name!r}: {listed(labels)} on {listed(self.problems)}>"

    def samples_on(self, problem: str, published: bool = False) -> dict[int, Sample]:
        """Return the samples on a problem, by the index of each configuration or column that has one."""
        everyone = enumerate(self.columns if published else self.configurations)
        return {k: each.samples[problem] for k, each in everyone if problem in each.samples}

    @property
    def trials_by_version(self) -> Counter[tuple[tuple[str, str], ...]]:
        samples = (sample for each in self.configurations for sample in each.samples.values())
        return sum((sample.versions for sample in samples), Counter())

    @property
    def versions(self) -> list[dict[str, str]]:
        return [dict(each) for each in self.trials_by_version]


def _frame(table: Table) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(table.rows, columns=table.header)


def load_study(
    name: str | Sequence[str],
    uri: str | None = None,
    *,
    only: Sequence[str] = (),
    rename: Mapping[str, str] | Sequence[str] = (),
    against: Sequence[Entrant | str | Path] = (),
) -> Study:
    """Read the finished trials of a study, or of several as one.

    Args:
        uri: the store, by default MLFLOW_TRACKING_URI or else ./mlflow.db.
        only: the labels of the columns to keep, in their order. If it names none of `against`, those stay.
        rename: new labels by the old ones, or as texts of the form "OLD=NEW".
        against: other people's results, or their files. They are in reports, and not in the DataFrames.
    """
    studies = list(dict.fromkeys(as_sequence(name)))
    if not studies:
        raise InputError("name at least one study")
    all_runs: list[ParentRun] = []
    losses: list[str] = []
    for each in studies:
        runs, lost = read_study(each, uri)
        all_runs += runs
        losses += lost
    names = problem_names([run.sample.facts for run in all_runs])
    runs = without_repeats(all_runs, names)
    configurations = _configurations(runs, names)

    columns = [each for each in configurations.values() if each.samples]
    published = _published(as_sequence(against), columns)
    given_labels = {id(each): each.label for each in columns}
    columns = selected(columns + published, as_sequence(only), rename)
    if not any(each.source for each in columns):  # `only` has chosen among the study's own
        columns += published
    own = [each for each in columns if not each.source]
    if not own:
        raise InputError(
            "--only must keep a configuration of yours; `vmch score` ranks others' results alone"
        )
    for each in own:
        each.named |= each.label != given_labels[id(each)]
    problems = sorted({problem for each in own for problem in each.samples})
    for each in columns:
        each.samples = {problem: sample for problem, sample in each.samples.items() if problem in problems}

    kept = {digest(each.settings) for each in own} if only else configurations
    keys = [digest(run.settings) for run in runs]
    labelled = [(configurations[key].label, run) for key, run in zip(keys, runs, strict=True) if key in kept]
    with_trials = [(label, run) for label, run in labelled if len(run.sample)]
    older = notes.older_code(with_trials, all_runs) + notes.older_problems(with_trials, names)
    unequal = notes.unequal_protocols(columns, problems)
    unfinished = notes.missing_trials(labelled, names) + notes.cut_short(labelled, names)
    found = [*older, *unfinished, *notes.absences(columns, problems), *unequal]
    if losses:
        remedy = "Restore the artifacts, or run the study again."
        found.insert(len(older), f"Left out: {listed(losses, '; ')}. {remedy}")
    if len(columns) > len(own):
        found.append(_ROUNDED)
    identities = {run.origin.identity for run in all_runs}
    return Study("+".join(studies), own, problems, found, older + unequal, columns, identities)


def _configurations(parents: list[ParentRun], names: dict[Facts, str]) -> dict[str, Configuration]:
    """Gather the parent runs into labelled configurations, by the digests of their settings."""
    runs: dict[str, list[ParentRun]] = {}
    for each in parents:
        runs.setdefault(digest(each.settings), []).append(each)
    settings = [own[0].settings for own in runs.values()]
    labels = labels_for(settings, list(map(newest_label, runs.values())))
    found = {}
    for (key, own), label in zip(runs.items(), labels, strict=True):
        filled = {names[each.sample.facts]: each for each in own if len(each.sample)}
        samples = {problem: run.sample for problem, run in filled.items()}
        origins = {problem: run.origin for problem, run in filled.items()}
        found[key] = Configuration(own[0].settings, label, samples, origins, named=bool(newest_label(own)))
    return found


def _published(against: Sequence[Entrant | str | Path], own: list[Configuration]) -> list[Configuration]:
    """Return other people's results on the study's problems, which are taken to follow the suite's rules."""
    facts = {
        problem: replace(sample.facts, budget=sample.facts.protocol_budget, tolerance=TOLERANCE)
        for each in own
        for problem, sample in each.samples.items()
        if sample.facts.rule
    }
    entrants = [
        entrant
        for each in against
        for entrant in ([each] if isinstance(each, Entrant) else load_entrants(Path(each)))
    ]
    labels = numbered([*(each.label for each in own), *(each.name for each in entrants)])
    found = []
    for entrant, label in zip(entrants, labels[len(own) :], strict=True):
        samples = {p: Sample.published(facts[p], rows) for p, rows in entrant.trials.items() if p in facts}
        found.append(Configuration({}, label, samples, source=entrant))
    return found
