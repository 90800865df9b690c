"""These tests compare configurations by their trials' ranks, in which the feasible come first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy  # which loads scipy.stats, in half a second, only where that is used

from vmch.arrays import FloatArray, IntArray
from vmch.problem import best_first, median_row
from vmch.report.permutations import doubled_ranks, rank_sum_p, rank_totals
from vmch.study.timeline import SAME

ALPHA = 0.05
_ROUNDING = 1e-12  # so that a p-value of exactly ALPHA, such as 2 / 40, counts


def places(rows: FloatArray) -> FloatArray:
    """Return dense ranks from 0 for rows of (f to minimise, violation), the feasible first."""
    order = best_first(rows[:, 0], rows[:, 1])
    f, violation = rows[order].T
    value = np.where(violation == 0, f, violation)
    same_kind = (violation[1:] == 0) == (violation[:-1] == 0)
    tied = same_kind & np.isclose(value[1:], value[:-1], rtol=SAME, atol=0)
    result = np.empty(len(rows))
    result[order] = np.concatenate([[0], np.cumsum(~tied)])
    return result


def holm(p_values: Sequence[float]) -> FloatArray:
    """Adjust p-values for multiple tests, by Holm's method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1.0)


def bonferroni(p: float, tests: int) -> float:
    """Adjust one p-value for multiple tests. Unlike Holm's method, it does not need the others."""
    return min(1.0, p * tests)


@dataclass(frozen=True)
class RankSumResult:
    """The outcome of a rank-sum test between two configurations on one problem."""

    problem: str
    p: float
    adjusted: float
    outcome: str  # "win", "tie" or "loss", for the first configuration


def rank_sum(a: FloatArray, b: FloatArray) -> tuple[bool, float]:
    """Return whether `a` tends to be the lower, and the two-sided p-value."""
    lower = (a[:, None] < b).sum() > (a[:, None] > b).sum()
    return bool(lower), rank_sum_p(a, b)


def significant(p: float) -> bool:
    return p <= ALPHA + _ROUNDING


def too_few(first: int, second: int, tests: int) -> bool:
    """Return whether no test of so many trials could be significant, even if one side won in every pair."""
    return not significant(2 * tests / math.comb(first + second, first))


def trials_needed(tests: int) -> int:
    """Return the fewest trials a side with which one of so many tests can be significant."""
    return next(trials for trials in count(2) if not too_few(trials, trials, tests))


def problems_needed(pairs: int) -> int:
    """Return the fewest problems with which the sign test of one of so many pairs can be significant."""
    return next(problems for problems in count(2) if significant(2 * pairs / 2**problems))


def wins_every_trial(first: dict[str, FloatArray], second: dict[str, FloatArray]) -> bool:
    """Return whether each trial of the first is better than each of the second, on all that both ran."""
    pairs = (_joint_places(first[problem], second[problem]) for problem in first.keys() & second.keys())
    return all(a.max() < b.min() for a, b in pairs)


def _joint_places(first: FloatArray, second: FloatArray) -> list[FloatArray]:
    return np.split(places(np.vstack([first, second])), [len(first)])


@dataclass(frozen=True)
class SignTestResult:
    """The number of problems on which the first configuration's median trial is better, and worse."""

    better: int
    worse: int
    p: float


def sign_test(first: dict[str, FloatArray], second: dict[str, FloatArray]) -> SignTestResult:
    """Compare two configurations over their problems. Only signs count, since each f has its own unit."""
    pairs = (np.array([median_row(first[p]), median_row(second[p])]) for p in first.keys() & second.keys())
    leads = [a < b for a, b in map(places, pairs) if a != b]
    better = int(sum(leads))
    worse = len(leads) - better
    tail = scipy.special.bdtr(min(better, worse), len(leads), 0.5)
    return SignTestResult(better, worse, min(1.0, 2 * float(tail)))


def critical_difference(configurations: int, problems: int) -> float:
    """Return Nemenyi's critical difference for many problems without ties."""
    q = scipy.stats.studentized_range.ppf(1 - ALPHA, configurations, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(configurations * (configurations + 1) / (6 * problems)))


def critical_range(results: Sequence[dict[str, FloatArray]]) -> float:
    """Return Nemenyi's critical difference for these results: mean ranks this far apart differ at ALPHA."""
    ranks = _median_ranks(results)
    problems, configurations = ranks.shape
    if (null := rank_totals(ranks)) is None:
        untied = (configurations**2 - 1) / 3  # the variance of doubled ranks
        return critical_difference(configurations, problems) * math.sqrt(ranks.var() / untied)
    totals, probabilities = null
    at_least = np.bincount(np.ptp(totals, axis=1), probabilities)[::-1].cumsum()[::-1]
    least = sum(not significant(p) for p in at_least.tolist())
    return least / (2 * problems) - _ROUNDING


def compare(first: dict[str, FloatArray], second: dict[str, FloatArray]) -> list[RankSumResult]:
    """Run a two-sided rank-sum test on each problem that both ran, with Holm's correction over them."""
    problems = sorted(first.keys() & second.keys())
    p_values, leads = [], []
    for problem in problems:
        lead, p = rank_sum(*_joint_places(first[problem], second[problem]))
        p_values.append(p)
        leads.append(lead)
    return [
        RankSumResult(
            problem, p, float(adjusted), ("win" if lead else "loss") if significant(adjusted) else "tie"
        )
        for problem, p, adjusted, lead in zip(problems, p_values, holm(p_values), leads, strict=True)
    ]


def friedman(results: Sequence[dict[str, FloatArray]]) -> tuple[FloatArray, int, float | None]:
    """Return the mean ranks of the median trials, the number of problems that all ran, and the p-value."""
    ranks = _median_ranks(results)
    if not len(ranks):
        return np.full(len(results), np.nan), 0, None
    testable = len(results) > 2 and len(ranks) > 1 and np.ptp(ranks) > 0
    return ranks.mean(axis=0) / 2, len(ranks), _friedman_p(ranks) if testable else None


def _friedman_p(ranks: IntArray) -> float:
    if (null := rank_totals(ranks)) is None:
        return float(scipy.stats.friedmanchisquare(*ranks.T).pvalue)
    totals, probabilities = null
    return min(1.0, float(probabilities[_spread(totals) >= _spread(ranks.sum(axis=0))].sum()))


def _spread(totals: IntArray) -> IntArray:
    """Return a whole multiple of the totals' variance. Friedman's statistic grows with it."""
    return totals.shape[-1] * (totals**2).sum(axis=-1) - totals.sum(axis=-1) ** 2


def _median_ranks(results: Sequence[dict[str, FloatArray]]) -> IntArray:
    """Return the doubled ranks of the median trials, with a row for each problem that all ran."""
    problems = sorted(set.intersection(*(set(each) for each in results)))
    medians = (np.array([median_row(each[p]) for each in results]) for p in problems)
    return np.array([doubled_ranks(places(rows)) for rows in medians], int).reshape(-1, len(results))
