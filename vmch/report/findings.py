"""The findings say in plain sentences who is better, where, and whether that is more than chance."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vmch.arrays import FloatArray
from vmch.problem import median_row
from vmch.report import statistics
from vmch.report.notes import cannot_differ, few_trials
from vmch.report.problem_results import ProblemResults
from vmch.report.statistics import ALPHA, RankSumResult, SignTestResult, significant
from vmch.report.study import Configuration, Study, comparable
from vmch.study.timeline import SOLVED
from vmch.text import listed

_MAX_COMPARED = 6  # configurations that get a sentence each


def findings(study: Study, by_problem: Sequence[ProblemResults]) -> list[str]:
    """Return sentences that compare the top-ranked configuration with the others."""
    everyone = study.columns
    ranks, common, p = statistics.friedman(comparable(*everyone))
    top, *rest = (everyone[k] for k in np.argsort(ranks, kind="stable"))
    pairs = [(other, statistics.compare(*comparable(top, other))) for other in rest]
    pairs = [(other, results) for other, results in pairs if results]
    sentences = []
    if pairs and len(study.problems) == 1:
        sentences += [*_on_one_problem(top, pairs), *_on_speed(by_problem[0])]
    elif pairs:
        signs = _sign_tests(everyone)
        sentences += [_overall(top, pairs, ranks, common, p, signs)]
        for other, results in pairs[:_MAX_COMPARED]:
            test = signs[top.label, other.label]
            telling = significant(test.p) or cannot_differ(top, other)
            if len(everyone) > 2 and len(results) > 1 and telling:
                sentences += [_over_problems(top, other, len(results), test)]
            if not cannot_differ(top, other):
                sentences += [_against(top, other, results)]
        sentences += ["The tables below have the other pairs."] * (len(pairs) > _MAX_COMPARED)
    elif rest:
        sentences += ["No configuration shares a problem with the first, so there is nothing to compare."]
    else:
        sentences += _on_one_configuration(top)
    sentences += few_trials((top, other) for other, _ in pairs)
    return [*sentences, *_feasibility(everyone), *_solved(study)]


def _on_one_problem(top: Configuration, pairs: list[tuple[Configuration, list[RankSumResult]]]) -> list[str]:
    problem = pairs[0][1][0].problem
    if len(pairs) == 1:
        ((other, (result,)),) = pairs
        first, second = (other, top) if result.outcome == "loss" else (top, other)
        medians = f"medians {_median(first, problem)} and {_median(second, problem)}"
        test = f"rank-sum test, p = {result.p:.2g}"
        if result.outcome == "tie":
            return [
                f"On {problem}, {first.label} and {second.label} tie: the difference between their results "
                f"({medians}) may be chance ({test})."
            ]
        return [
            f"On {problem}, {first.label} is better than {second.label} ({medians}), "
            f"by more than chance ({test})."
        ]
    names = {kind: [r.label for r, (v,) in pairs if v.outcome == kind] for kind in ("win", "tie", "loss")}
    wordings = {
        "win": "is better than {} by more than chance",
        "tie": "ties with {}",
        "loss": "is worse than {}",
    }
    parts = [wordings[kind].format(listed(labels)) for kind, labels in names.items() if labels]
    return [
        f"On {problem}, no median is better than that of {top.label}, {_median(top, problem)}.",
        f"By rank-sum tests at {ALPHA}, it {'; it '.join(parts)}.",
    ]


def _on_speed(results: ProblemResults) -> list[str]:
    """Say which configuration nears the best value first, since equal results may differ in speed."""
    times = {
        line.label: line.timeline.hitting_times(results.relative_gaps(line) <= SOLVED)
        for line in results.lines
    }
    if len(times) < 2:
        return []
    medians = {label: float(median_row(np.sort(each))) for label, each in times.items()}
    first, second, *_ = sorted(medians, key=medians.__getitem__)
    if not medians[first] < medians[second] < np.inf:
        return []
    sooner, p = statistics.rank_sum(times[first], times[second])
    judgement = "which is more than chance" if sooner and significant(p) else "which may be chance"
    early, late = (f"{float(f'{medians[label]:.2g}'):,.0f}" for label in (first, second))
    return [
        f"{first} comes within {SOLVED:.2%} of the {results.source} value sooner than {second}, after a "
        f"median of about {early} evaluations against {late}, {judgement} (p = {p:.2g})."
    ]


def _sign_tests(everyone: Sequence[Configuration]) -> dict[tuple[str, str], SignTestResult]:
    """Test each pair over its problems. Holm's correction is over all pairs, as the data choose the top."""
    pairs = list(combinations(everyone, 2))
    tests = [statistics.sign_test(*comparable(*pair)) for pair in pairs]
    adjusted, found = statistics.holm([test.p for test in tests]).tolist(), {}
    for (first, second), test, p in zip(pairs, tests, adjusted, strict=True):
        found[first.label, second.label] = SignTestResult(test.better, test.worse, p)
        found[second.label, first.label] = SignTestResult(test.worse, test.better, p)
    return found


def _overall(
    top: Configuration,
    pairs: list[tuple[Configuration, list[RankSumResult]]],
    ranks: FloatArray,
    common: int,
    p: float | None,
    signs: dict[tuple[str, str], SignTestResult],
) -> str:
    if common < 2:
        return "The configurations have too few problems in common for an overall ranking."
    if len(ranks) == 2:
        ((other, _),) = pairs
        return _over_problems(top, other, common, signs[top.label, other.label])
    if p is None:
        return f"On all {common} problems, the configurations' median trials are equal."
    place = "shares the first rank" if np.sum(ranks == ranks.min()) > 1 else "ranks first"
    judgement = "differ by more than chance" if significant(p) else "may differ by chance"
    return (
        f"Over {common} problems, {top.label} {place}, with a mean rank of {ranks.min():.2f}. "
        f"The ranks {judgement} (Friedman's test, p = {p:.2g})."
    )


def _over_problems(top: Configuration, other: Configuration, problems: int, test: SignTestResult) -> str:
    if not test.better + test.worse:
        return f"On all {problems} problems, the median trials of {top.label} and {other.label} are equal."
    counts = f"better on {test.better} and worse on {test.worse}"
    if significant(test.p):
        return (
            f"Over {problems} problems, {top.label} is {'better' if test.better > test.worse else 'worse'} "
            f"than {other.label} by more than chance: its median is {counts} (sign test, p = {test.p:.2g})."
        )
    return (
        f"Over {problems} problems, the median of {top.label} against {other.label} is {counts}, "
        f"which may be chance (sign test, p = {test.p:.2g})."
    )


def _against(top: Configuration, other: Configuration, results: list[RankSumResult]) -> str:
    wordings = {"win": "is better by more than chance on", "loss": "is worse on", "tie": "ties on"}
    parts = []
    for outcome, wording in wordings.items():
        problems = [result.problem for result in results if result.outcome == outcome]
        if len(problems) == len(results) > 1:
            parts.append(f"{wording} all {len(problems)} problems")
        elif problems:
            parts.append(f"{wording} {len(problems)}" + f" ({listed(problems)})" * (outcome != "tie"))
    opening = ", ".join(parts[:-1]) + " and " * (len(parts) > 1)
    return f"Against {other.label}, {top.label} {opening}{parts[-1]}."


def _on_one_configuration(only: Configuration) -> list[str]:
    if len(only.samples) > 1:
        return [f"The study has one configuration, {only.label}, on {len(only.samples)} problems."]
    ((problem, sample),) = only.samples.items()
    if len(sample) == 1:
        return [f"On {problem}, {only.label} ends at {_median(only, problem)}."]
    best = f"its best is {sample.finals()[0, 0]:.8g}" if sample.finals()[0, 1] == 0 else "none is feasible"
    return [f"On {problem}, the median trial of {only.label} ends at {_median(only, problem)}; {best}."]


def _feasibility(everyone: Sequence[Configuration]) -> list[str]:
    parts = []
    for each in everyone:
        failed = {problem: int(np.sum(rows[:, 1] > 0)) for problem, rows in each.minimised().items()}
        if problems := [problem for problem, count in failed.items() if count]:
            total = sum(map(len, each.samples.values()))
            where = f" (on {listed(problems, limit=4)})" * (len(everyone) < 3 and len(failed) > 1)
            parts.append(f"{sum(failed.values())} of {total} for {each.label}{where}")
    if not parts:
        return ["Every trial ended feasible."]
    return [f"Trials that ended infeasible: {listed(parts, '; ', _MAX_COMPARED)}."]


def _solved(study: Study) -> list[str]:
    counts: list[str] = []
    for each in study.configurations:
        figures = [s.statistics() for s in each.samples.values() if s.facts.best_known is not None]
        if len(figures) > 1:
            solved = sum(one["evals_to_solve"] < math.inf for one in figures)
            counts.append(f"{solved} of {len(figures)}{' problems' * (not counts)} with {each.label}")
    opening = f"The median trial comes within {SOLVED:.2%} of the best known value, or beats it, on"
    return [f"{opening} {listed(counts, limit=_MAX_COMPARED)}."] * bool(counts)


def _median(configuration: Configuration, problem: str) -> str:
    f, violation = median_row(configuration.samples[problem].finals())[:2]
    return f"{f:.8g}" if violation == 0 else f"a violation of {violation:.3g}"
