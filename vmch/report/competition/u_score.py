"""The U-score of the CEC 2024 to 2026 competitions compares trials in pairs, for accuracy and for speed."""

from collections.abc import Sequence

import numpy as np

from vmch.arrays import FloatArray

ZERO = 1e-8  # a smaller f counts as 0


def points(curves: Sequence[FloatArray], digits: int | None = None) -> FloatArray:
    """Return the points that each entrant takes from each, with shape (2, entrants, entrants).

    The first axis is accuracy, then speed. An entrant's curves have shape (trials, 2, records): f to
    minimise, and the violation.
    """
    f, violation = np.concatenate(curves).transpose(1, 0, 2)
    f = np.where(violation == 0, np.where(np.abs(f) < ZERO, 0.0, f), np.inf)
    f, violation = np.fmin.accumulate(np.nan_to_num([f, violation], nan=np.inf, posinf=np.inf), axis=2)
    if digits is not None:
        f, violation = rounded(f, digits), rounded(violation, digits)
    feasible = violation[:, -1] == 0
    both = feasible & feasible[:, None]
    finals = np.where(both, f[:, -1:], violation[:, -1:])  # of the row's trial, as the pair compares them
    goals = np.maximum(finals, finals.T)
    times = np.empty(goals.shape, int)
    for k, goal in enumerate(goals):
        times[k] = np.where(both[k], np.searchsorted(-f[k], -goal), np.searchsorted(-violation[k], -goal))
    won = np.array([(each < each.T) + 0.5 * (each == each.T) for each in (finals, times)])
    won *= 1 - np.eye(len(f))
    owners = np.repeat(np.eye(len(curves)), list(map(len, curves)), axis=0)
    return owners.T @ won @ owners


def rounded(values: FloatArray, digits: int) -> FloatArray:
    """Round values to a number of significant digits."""
    distinct, places = np.unique(values, return_inverse=True)
    short = np.array([float(f"{value:.{digits}g}") for value in distinct.tolist()])
    return short[places].reshape(values.shape)
