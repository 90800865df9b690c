"""Gauss-Jordan elimination of the linear equalities, in floating point: they may be many and dense."""

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray

SOUND_PIVOT = 0.1  # the least reach of a pivot, as a share of the largest in its row
ROUNDING = 1e-12


def solve_linear(
    rows: dict[int, FloatArray], span: FloatArray, allowed: BoolArray, nonlinear_uses: IntArray, most: int
) -> dict[int, tuple[int, FloatArray]]:
    """Solve up to `most` equalities `row[:-1] @ x + row[-1] == 0`, each for one allowed variable.

    Returns for each solved equality its variable, and that variable's value as a row over the variables
    that remain. A pivot should have a large reach (coefficient times range), since it must absorb the
    other terms without leaving its bounds. Among such, it should disturb few other equalities.
    """
    labels = list(rows)
    matrix = np.array([rows[label] for label in labels]).reshape(len(labels), len(span) + 1)
    pivots: dict[int, int] = {}
    waiting = list(range(len(labels)))
    while waiting and len(pivots) < most:
        i = min(waiting, key=lambda k: np.count_nonzero(matrix[k, :-1]))
        waiting.remove(i)
        reach = np.abs(matrix[i, :-1]) * span * allowed
        if not reach.any():  # redundant, contradictory, or in integers alone: it stays a constraint
            continue
        sound = np.flatnonzero(reach >= SOUND_PIVOT * reach.max())
        linear_uses = np.count_nonzero(matrix[:, sound], axis=0)
        pivots[i] = j = int(
            sound[np.lexsort((linear_uses, -reach[sound].round(12), nonlinear_uses[sound]))[0]]
        )
        matrix[i] /= matrix[i, j]
        change = np.outer(matrix[:, j], matrix[i])
        change[i] = 0.0
        matrix -= change
        matrix[np.abs(matrix) < ROUNDING * np.abs(change)] = 0.0
    for i, j in pivots.items():
        matrix[i, j] = 0.0
    return {labels[i]: (j, 0.0 - matrix[i]) for i, j in pivots.items()}
