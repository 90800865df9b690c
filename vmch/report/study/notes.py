"""These notes say what may spoil a comparison: older code, missing trials, or unequal protocols."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

from vmch.io.text import counted, listed
from vmch.problem import TOLERANCE
from vmch.report import statistics
from vmch.report.study.configuration import Configuration
from vmch.report.study.older_code import changes_since
from vmch.report.study.parents import ParentRun
from vmch.study.summary import Facts

_MAX_NAMED_PAIRS = 4


def older_code(labelled: list[tuple[str, ParentRun]], parents: list[ParentRun]) -> list[str]:
    """Name the configurations that ran before a change to the solver or to a class of the user's."""
    changed: dict[str, list[str]] = {}
    changes = dict(zip(map(id, parents), changes_since([each.code for each in parents]), strict=True))
    for label, parent in labelled:
        if what := " and ".join(changes[id(parent)]):
            changed.setdefault(what, []).append(label)
    return [
        f"Older code: {', '.join(dict.fromkeys(labels))} ran before a change to {what}."
        for what, labels in changed.items()
    ]


def older_problems(labelled: list[tuple[str, ParentRun]], names: dict[Facts, str]) -> list[str]:
    """Name the versions of a user's problem that an edit has replaced, and what ran on them."""
    changed: dict[tuple[str, str], list[str]] = {}
    newest_first = sorted((each for _, each in labelled), key=lambda each: -each.code.used)
    for label, parent in labelled:
        facts = parent.sample.facts
        versions = (e.sample.facts for e in newest_first if e.problem_files & parent.problem_files)
        newest = next((each for each in versions if each.name == facts.name), facts)
        if newest.fingerprint != facts.fingerprint:
            changed.setdefault((names[facts], names[newest]), []).append(label)
    return [
        f"Older problem: {', '.join(dict.fromkeys(labels))} ran on {old}, which was then changed to {new}."
        for (old, new), labels in changed.items()
    ]


def absences(configurations: list[Configuration], problems: list[str]) -> list[str]:
    """Return a note for each configuration that lacks some of the problems."""
    notes = []
    for each in configurations:
        if absent := [problem for problem in problems if problem not in each.samples]:
            notes.append(f"{each.label} has no trials on {listed(absent)}.")
    return notes


def unequal_protocols(configurations: list[Configuration], problems: list[str]) -> list[str]:
    """Return notes on where the configurations differ in budgets, tolerances or trials."""
    notes = []
    aspects: dict[str, Any] = {
        "Budgets": lambda sample: sample.facts.budget,
        "Tolerances": lambda sample: sample.facts.tolerance,
        "Numbers of trials": len,
    }
    samples = {p: [each.samples[p] for each in configurations if p in each.samples] for p in problems}
    for aspect, measure in aspects.items():
        values = {p: sorted(set(map(measure, samples[p]))) for p in problems}
        if uneven := [f"{p} ({' and '.join(map(str, each))})" for p, each in values.items() if len(each) > 1]:
            notes.append(f"{aspect} differ between configurations on {listed(uneven)}.")
    return notes


def cannot_differ(first: Configuration, second: Configuration, tests: int | None = None) -> bool:
    """Return whether two configurations have too few trials for the test on any of their problems.

    The test is corrected for so many `tests`, by default one for each of those problems.
    """
    sizes = _trial_counts(first, second)
    return bool(sizes) and all(statistics.too_few(*pair, tests or len(sizes)) for pair in sizes)


def _trial_counts(first: Configuration, second: Configuration) -> list[tuple[int, int]]:
    common = first.samples.keys() & second.samples.keys()
    return [(len(first.samples[problem]), len(second.samples[problem])) for problem in common]


def few_trials(
    pairs: Iterable[tuple[Configuration, Configuration]],
    everyone: Sequence[Configuration],
    tests: int | None = None,
) -> list[str]:
    """Return a note on those of the pairs that have too few trials. It names them, unless all have."""
    short = [pair for pair in pairs if cannot_differ(*pair, tests)]
    if not short:
        return []
    sizes = [_trial_counts(*pair) for pair in short]
    trials = min(max(map(min, each)) for each in sizes)
    problems = max(map(len, sizes))
    difference = "difference"
    if not all(cannot_differ(*pair, tests) for pair in combinations(everyone, 2)):
        difference += " between " + _named_pairs(short)
    if problems > 1:
        test = "the test on a single problem"
    elif tests and tests > 1:
        test = f"the test with its correction for {tests} pairs"
    else:
        test = "the test on the problem"
    remedy = f"run at least {statistics.trials_needed(tests or problems)}"
    return [f"With so few trials ({trials}) no {difference} could pass {test}, however large; {remedy}."]


def _named_pairs(pairs: Sequence[tuple[Configuration, Configuration]]) -> str:
    names = [f"{first.label} and {second.label}" for first, second in pairs[:_MAX_NAMED_PAIRS]]
    if len(pairs) > len(names):
        names.append(f"in {counted(len(pairs) - len(names), 'more pair')}")
    return ", or ".join(names)


def off_protocol(configurations: list[Configuration]) -> list[str]:
    """Return notes on where a comparison with the competition's results is not like for like."""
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


def cut_short(labelled: list[tuple[str, ParentRun]], names: dict[Facts, str]) -> list[str]:
    """Return a note on the runs of `vmch solve` that were stopped before their end, if any were."""
    short = [
        f"{label} on {names[run.sample.facts]} has {end.evals:,} of {run.sample.facts.budget:,} evaluations"
        for label, run in labelled
        if run.origin.single and run.origin.single.cut_short
        for end in run.sample.ends().values()
    ]
    return [f"Runs were cut short: {listed(short, '; ')}."] if short else []


def missing_trials(labelled: list[tuple[str, ParentRun]], names: dict[Facts, str]) -> list[str]:
    """Return a note on the runs that have fewer trials than were planned, if any do."""
    short = [
        f"{label} on {names[run.sample.facts]} has {len(run.sample)} of {run.planned} ({run.status.lower()})"
        for label, run in labelled
        if len(run.sample) < run.planned
    ]
    return [f"Trials are missing: {listed(short, '; ')}."] if short else []
