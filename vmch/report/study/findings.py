"""The findings say in plain sentences who is better, where, and whether that is more than chance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vmch.io.text import counted, listed, with_and
from vmch.problem import median_row
from vmch.report import statistics
from vmch.report.statistics import ALPHA, RankSumResult, significant
from vmch.report.study.configuration import Configuration, comparable
from vmch.report.study.labels import find
from vmch.report.study.loading import Study
from vmch.report.study.notes import cannot_differ, few_trials
from vmch.report.study.problem_results import ProblemResults
from vmch.study.timeline import SOLVED

_MAX_COMPARED = 6  # configurations that get a sentence each


@dataclass(frozen=True)
class _Rival:
    """A column that shares problems with the subject, and how the subject fares against it."""

    column: Configuration
    tests: list[RankSumResult]  # one for each shared problem
    always_beaten: bool  # whether each of its trials is worse than each of the subject's, on every problem


def findings(study: Study, by_problem: Sequence[ProblemResults], reference: str | None = None) -> list[str]:
    """Return sentences that compare one column, the subject, with the others.

    The subject is the reference, or else the best of the user's own columns.
    """
    everyone = study.columns
    ranks, _, _ = statistics.friedman(comparable(*everyone))
    ranked = [everyone[k] for k in np.argsort(ranks, kind="stable")]
    own_first = sorted(ranked, key=lambda each: each.source is not None)
    subject = own_first[0] if reference is None else find("--reference", reference, everyone)
    rivals = list(_rivals(subject, own_first))

    if len(everyone) == 1:
        sentences = [_on_one_configuration(subject)]
    elif not rivals:
        sentences = [f"No configuration shares a problem with {subject.label}, so none is compared with it."]
    elif len(study.problems) == 1:
        sentences = [*_on_one_problem(subject, rivals, ranked), *_on_speed(by_problem[0])]
    else:
        sentences = list(_on_several_problems(subject, rivals, everyone))
    return [*sentences, _feasibility(everyone), *_solved(study)]


def _rivals(subject: Configuration, columns: Sequence[Configuration]) -> Iterator[_Rival]:
    for other in columns:
        if other is not subject and other.samples.keys() & subject.samples.keys():
            trials = comparable(subject, other)
            yield _Rival(other, statistics.compare(*trials), statistics.wins_every_trial(*trials))


def _clean_wins(subject: Configuration, rivals: Sequence[_Rival]) -> Iterator[str]:
    """Name those whom the subject beats in every trial. It is a fact, however few the trials are."""
    beaten = [each for each in rivals if each.always_beaten and len(each.tests) == len(subject.samples)]
    if beaten:
        problems = list(subject.samples)
        where = problems[0] if len(problems) == 1 else f"each of the {len(problems)} problems"
        labels = listed([each.column.label for each in beaten], limit=_MAX_COMPARED)
        yield f"On {where}, every trial of {subject.label} is better than every trial of {labels}."


def _on_one_problem(
    subject: Configuration, rivals: Sequence[_Rival], ranked: Sequence[Configuration]
) -> Iterator[str]:
    (problem,) = subject.samples
    pairs = math.comb(len(ranked), 2)
    if len(rivals) == 1:
        yield _on_one_pair(subject, rivals[0])
    else:
        top = ranked[0]
        yield f"On {problem}, no median is better than that of {top.label}, {_median(top, problem)}."
        if subject is not top:
            yield f"The median of {subject.label} is {_median(subject, problem)}."
        yield from _clean_wins(subject, rivals)
        yield from _tests_on_one_problem(subject, rivals, pairs)
    yield from few_trials([(subject, each.column) for each in rivals], ranked, tests=pairs)


def _on_one_pair(subject: Configuration, rival: _Rival) -> str:
    (test,) = rival.tests
    always_beats = statistics.wins_every_trial(*comparable(rival.column, subject))
    first, second = subject, rival.column
    if test.outcome == "loss" or always_beats:
        first, second = second, first
    medians = f"medians {_median(first, test.problem)} and {_median(second, test.problem)}"
    evidence = f"rank-sum test, p = {test.p:.2g}"
    if test.outcome != "tie":
        claim = f"{first.label} is better than {second.label} ({medians}), by more than chance ({evidence})"
    elif rival.always_beaten or always_beats:
        claim = f"every trial of {first.label} is better than every trial of {second.label}"
        claim += f" ({medians}; {evidence})"
    else:
        claim = (
            f"{first.label} and {second.label} tie: the difference between their results ({medians}) "
            f"may be chance ({evidence})"
        )
    return f"On {test.problem}, {claim}."


def _tests_on_one_problem(subject: Configuration, rivals: Sequence[_Rival], pairs: int) -> Iterator[str]:
    """Give the tests' outcomes, corrected for all pairs, since the data may have chosen the subject."""
    labels: dict[str, list[str]] = {"win": [], "tie": [], "loss": []}
    for rival in rivals:
        (test,) = rival.tests
        if not cannot_differ(subject, rival.column, pairs):
            outcome = test.outcome if significant(statistics.bonferroni(test.p, pairs)) else "tie"
            labels[outcome].append(rival.column.label)
    wordings = {
        "win": "is better than {} by more than chance",
        "tie": "differs from {} by what may be chance",
        "loss": "is worse than {} by more than chance",
    }
    parts = [wordings[outcome].format(listed(names)) for outcome, names in labels.items() if names]
    if parts:
        method = f"By rank-sum tests at {ALPHA}, with Bonferroni's correction for {pairs} pairs"
        yield f"{method}, {subject.label} {'; it '.join(parts)}."


def _on_speed(results: ProblemResults) -> Iterator[str]:
    """Say which configuration nears the best value first, since equal results may differ in speed."""
    times = {
        line.label: line.timeline.hitting_times(results.relative_gaps(line) <= SOLVED)
        for line in results.lines
    }
    if len(times) < 2:
        return
    medians = {label: float(median_row(np.sort(each))) for label, each in times.items()}
    first, second, *_ = sorted(medians, key=medians.__getitem__)
    if not medians[first] < medians[second] < np.inf:
        return
    sooner, p = statistics.rank_sum(times[first], times[second])
    pairs = math.comb(len(times), 2)  # the data chose the two fastest
    adjusted = statistics.bonferroni(p, pairs)
    judgement = "which is more than chance" if sooner and significant(adjusted) else "which may be chance"
    evidence = _evidence("rank-sum test", p, adjusted, "Bonferroni", pairs)
    early, late = (f"{float(f'{medians[label]:.2g}'):,.0f}" for label in (first, second))
    yield (
        f"{first} comes within {SOLVED:.2%} of the {results.source} value sooner than {second}, after a "
        f"median of about {early} evaluations against {late}, {judgement} ({evidence})."
    )


def _evidence(test: str, p: float, adjusted: float, correction: str, pairs: int) -> str:
    if pairs == 1:
        return f"{test}, p = {p:.2g}"
    return f"{test}, p = {p:.2g}; {adjusted:.2g} with {correction}'s correction for {pairs} pairs"


def _on_several_problems(
    subject: Configuration, rivals: Sequence[_Rival], everyone: Sequence[Configuration]
) -> Iterator[str]:
    if len(everyone) > 2:
        yield from _ranking(subject, everyone)
    yield from _clean_wins(subject, rivals)

    signs = _sign_tests(subject, everyone)
    pairs = math.comb(len(everyone), 2)
    most_shared = max(len(a.samples.keys() & b.samples.keys()) for a, b in combinations(everyone, 2))
    needed = statistics.problems_needed(pairs)
    sign_test_shown = False
    for rival in rivals[:_MAX_COMPARED]:
        sign, adjusted = signs[rival.column.label]
        too_few_trials = cannot_differ(subject, rival.column)
        if len(rival.tests) > 1 and (pairs == 1 or significant(adjusted) or too_few_trials):
            yield _over_problems(subject, rival, sign, adjusted, pairs)
            sign_test_shown = True
        if not too_few_trials:
            yield _on_each_problem(subject, rival)
    if len(rivals) > _MAX_COMPARED:
        yield "The tables below have the other pairs."

    if sign_test_shown and most_shared < needed:
        test = "the sign test" if pairs == 1 else f"the sign test among {len(everyone)} columns"
        remedy = f"it takes at least {needed}"
        yield f"With so few problems ({most_shared}) no difference could pass {test}; {remedy}."
    yield from few_trials([(subject, each.column) for each in rivals], everyone)


def _ranking(subject: Configuration, everyone: Sequence[Configuration]) -> Iterator[str]:
    """Say who ranks first, and where the subject ranks, and the user's own columns among published ones."""
    ranks, common, p = statistics.friedman(comparable(*everyone))
    if common < 2:
        yield "The configurations have too few problems in common for an overall ranking."
        return
    if p is None:
        yield f"On all {common} problems, the configurations' median trials are equal."
        return
    top, *rest = np.argsort(ranks, kind="stable")
    place = "shares the first rank" if np.sum(ranks == ranks[top]) > 1 else "ranks first"
    judgement = "differ by more than chance" if significant(p) else "may differ by chance"
    yield (
        f"Over {common} problems, {everyone[top].label} {place}, with a mean rank of {ranks[top]:.2f}. "
        f"The ranks {judgement} (Friedman's test, p = {p:.2g})."
    )
    among_published = any(each.source for each in everyone)
    named = [k for k in rest if everyone[k] is subject or (among_published and not everyone[k].source)]
    for k in named[:_MAX_COMPARED]:
        verb = "shares" if np.sum(ranks == ranks[k]) > 1 else "takes"
        place = f"place {1 + np.sum(ranks < ranks[k])} of {len(everyone)}"
        yield f"{everyone[k].label} {verb} {place}, with a mean rank of {ranks[k]:.2f}."


def _sign_tests(
    subject: Configuration, everyone: Sequence[Configuration]
) -> dict[str, tuple[statistics.SignTestResult, float]]:
    """Return the subject's test against each other label, and its p-value with Holm's correction.

    The correction is over all pairs, since the data may have chosen the subject.
    """
    others = [each for each in everyone if each is not subject]
    tests = [statistics.sign_test(*comparable(*pair)) for pair in combinations([subject, *others], 2)]
    adjusted = statistics.holm([test.p for test in tests]).tolist()
    return {other.label: (tests[k], adjusted[k]) for k, other in enumerate(others)}  # its pairs come first


def _over_problems(
    subject: Configuration, rival: _Rival, test: statistics.SignTestResult, adjusted: float, pairs: int
) -> str:
    problems = len(rival.tests)
    other = rival.column.label
    if not test.better + test.worse:
        return f"On all {problems} problems, the median trials of {subject.label} and {other} are equal."
    counts = f"better on {test.better} and worse on {test.worse}"
    evidence = _evidence("sign test", test.p, adjusted, "Holm", pairs)
    if significant(adjusted):
        direction = "better" if test.better > test.worse else "worse"
        claim = f"{subject.label} is {direction} than {other} by more than chance: its median is {counts}"
    else:
        claim = f"the median of {subject.label} against {other} is {counts}"
        if not rival.always_beaten:  # the sign test sees only the medians
            claim += ", which may be chance"
    return f"Over {problems} problems, {claim} ({evidence})."


def _on_each_problem(subject: Configuration, rival: _Rival) -> str:
    wordings = {"win": "is better by more than chance on", "loss": "is worse on", "tie": "ties on"}
    parts = []
    for outcome, wording in wordings.items():
        problems = [test.problem for test in rival.tests if test.outcome == outcome]
        if len(problems) == len(rival.tests) > 1:
            parts.append(f"{wording} all {len(problems)} problems")
        elif problems and outcome == "tie":
            parts.append(f"{wording} {len(problems)}")
        elif problems:
            parts.append(f"{wording} {len(problems)} ({listed(problems)})")
    return f"Against {rival.column.label}, {subject.label} {with_and(parts)}."


def _on_one_configuration(only: Configuration) -> str:
    if len(only.samples) > 1:
        return f"The study has one configuration, {only.label}, on {len(only.samples)} problems."
    ((problem, sample),) = only.samples.items()
    if len(sample) == 1:
        return f"On {problem}, {only.label} ends at {_median(only, problem)}."
    f, violation = sample.finals()[0, :2]
    best = f"its best is {f:.8g}" if violation == 0 else "none is feasible"
    return f"On {problem}, the median trial of {only.label} ends at {_median(only, problem)}; {best}."


def _feasibility(everyone: Sequence[Configuration]) -> str:
    parts = []
    for each in everyone:
        failed = {problem: int(np.sum(rows[:, 1] > 0)) for problem, rows in each.minimised().items()}
        if problems := [problem for problem, count in failed.items() if count]:
            total = sum(map(len, each.samples.values()))
            part = f"{sum(failed.values())} of {total} for {each.label}"
            if len(everyone) < 3 and len(failed) > 1:
                part += f" (on {listed(problems, limit=4)})"
            parts.append(part)
    if not parts:
        return "Every trial ended feasible."
    return f"Trials that ended infeasible: {listed(parts, '; ', _MAX_COMPARED)}."


def _solved(study: Study) -> Iterator[str]:
    counts: list[str] = []
    for each in study.configurations:
        figures = [s.statistics() for s in each.samples.values() if s.facts.best_known is not None]
        if len(figures) > 1:
            solved = sum(one["evals_to_solve"] < math.inf for one in figures)
            total = len(figures) if counts else counted(len(figures), "problem")
            counts.append(f"{solved} of {total} with {each.label}")
    if counts:
        opening = f"The median trial comes within {SOLVED:.2%} of the best known value, or beats it, on"
        yield f"{opening} {listed(counts, limit=_MAX_COMPARED)}."


def _median(configuration: Configuration, problem: str) -> str:
    f, violation = median_row(configuration.samples[problem].finals())[:2]
    return f"{f:.8g}" if violation == 0 else f"a violation of {violation:.3g}"
