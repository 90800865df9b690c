"""The distributions of rank statistics when all configurations are alike, with the ties that were observed.

SciPy's exact tests assume that there are no ties, and its permutation test lists every arrangement. Counting
by sums is exact with ties too, and takes milliseconds for a competition's 25 trials.
Ranks are doubled here, so that the mean rank of tied values is a whole number.
"""

import math
from functools import lru_cache
from itertools import permutations

import numpy as np
import scipy

from vmch.arrays import FloatArray, IntArray

MAX_ADDITIONS = 1e8  # for one rank-sum distribution; enough for 68 trials a side, whatever their ties
MAX_COMBINATIONS = 4e6  # for one distribution of Friedman's rank sums
MAX_PERMUTED = 8  # configurations, up to which all their orders are listed
MANY_PROBLEMS = 30  # from here on, the limit distributions serve for more than three configurations
DRAWS = 50_000  # of random arrangements, where there are too many to count

Ranks = tuple[int, ...]


def doubled_ranks(values: FloatArray) -> IntArray:
    ordered = np.sort(values)
    return np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") + 1


def rank_sum_p(a: FloatArray, b: FloatArray) -> float:
    """Return the rank-sum test's p-value. As in SciPy, it is twice the smaller tail."""
    a, b = sorted((a, b), key=len)
    ranks = doubled_ranks(np.concatenate([a, b]))
    scores = ranks - ranks.min()
    if not scores.any():
        return 1.0
    scores //= np.gcd.reduce(scores)
    counts = _subset_sums(tuple(np.sort(scores).tolist()), len(a))
    if counts is None:
        return float(scipy.stats.mannwhitneyu(*np.split(ranks, [len(a)]), method="asymptotic").pvalue)
    observed = scores[: len(a)].sum()
    return min(1.0, float(2 * min(counts[: observed + 1].sum(), counts[observed:].sum()) / counts.sum()))


@lru_cache(maxsize=1024)
def _subset_sums(scores: Ranks, size: int) -> FloatArray | None:
    """Return how many subsets of this size have each sum, or None if they are too many. Scores ascend."""
    width = sum(scores[-size:]) + 1
    if len(scores) * size * width > MAX_ADDITIONS or math.comb(len(scores), size) > 1e300:
        return None
    counts = np.zeros((size + 1, width))  # by the subset's size and its sum
    counts[0, 0] = 1
    for k, score in enumerate(scores):
        reach = sum(scores[max(k + 1 - size, 0) : k + 1]) + 1
        counts[1:, score:reach] += counts[:-1, : reach - score].copy()
    return counts[size].copy()


def rank_totals(ranks: IntArray) -> tuple[IntArray, FloatArray] | None:
    """Return the configurations' possible sums of ranks and their probabilities. Each row is a problem.

    The sums are right up to a constant. None means that the limit distributions are close enough.
    """
    telling = sorted(tuple(sorted(row)) for row in ranks.tolist() if min(row) < max(row))
    if len(telling) >= MANY_PROBLEMS and ranks.shape[1] > 3:
        return None
    return _totals(tuple(telling), ranks.shape[1])


@lru_cache(maxsize=4)
def _totals(problems: tuple[Ranks, ...], count: int) -> tuple[IntArray, FloatArray]:
    return _counted(problems, count) or _drawn(problems, count)


def _counted(problems: tuple[Ranks, ...], count: int) -> tuple[IntArray, FloatArray] | None:
    shape = (2 * count * len(problems) + 1,) * count
    if count > MAX_PERMUTED or math.prod(shape) >= 2**63:
        return None
    totals: IntArray = np.zeros((1, count), int)
    probabilities: np.ndarray = np.ones(1)
    combinations = 0
    for ranks in problems:
        orders = np.array(sorted(set(permutations(ranks))))
        combinations += len(totals) * len(orders)
        if combinations > MAX_COMBINATIONS:
            return None
        # No statistic asks which configuration has which sum, so sums are sorted, and then merged.
        sums = np.sort((totals[:, None] + orders).reshape(-1, count), axis=1)
        keys = np.ravel_multi_index(tuple(sums.T), shape)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        totals = sums[first]
        probabilities = np.bincount(group, np.repeat(probabilities / len(orders), len(orders)))
    return totals, probabilities


def _drawn(problems: tuple[Ranks, ...], count: int) -> tuple[IntArray, FloatArray]:
    """Draw random arrangements. The most extreme one counts as drawn, so that no p-value is 0."""
    rng = np.random.default_rng(0)
    totals = np.zeros((DRAWS, count), int)
    for ranks in problems:
        totals[0] += ranks
        totals[1:] += rng.permuted(np.broadcast_to(ranks, (DRAWS - 1, count)), axis=1)
    return totals, np.full(DRAWS, 1 / DRAWS)
