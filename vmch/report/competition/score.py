"""The CEC2020 competition's score, in which lower is better."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vmch.arrays import FloatArray
from vmch.problem import best_first, default_budget, median_row
from vmch.suite import CASES

CAVEAT = (
    "Against the eight entrants a correct solver loses about 0.037 whatever it does: the scaling magnifies "
    "their rounding on RC08, RC13, RC29 and RC33, and some ran other versions of RC03, RC22 and RC28."
)
_BUDGET_CLASSES = (100_000, 200_000, 400_000, 800_000, 1_000_000)
_SHARES = np.array([0.5, 0.3, 0.2])  # of the best, the mean and the median


@dataclass(frozen=True)
class Entrant:
    """An `Entrant` is one solver's results: for each problem, its trials' (f, violation), best first."""

    name: str
    trials: dict[str, FloatArray]
    curves: Mapping[str, FloatArray] = field(default_factory=dict)  # the same at each record: (trials, 2, n)
    notes: tuple[str, ...] = ()  # on how its files were read

    @classmethod
    def from_curves(cls, name: str, curves: dict[str, FloatArray], notes: tuple[str, ...] = ()) -> "Entrant":
        finals = {problem: each[:, :, -1] for problem, each in curves.items()}
        trials = {problem: rows[best_first(*rows.T)] for problem, rows in finals.items()}
        return cls(name, trials, curves, notes)

    def on(self, problems: Sequence[str]) -> "Entrant":
        curves = {problem: self.curves[problem] for problem in problems if problem in self.curves}
        return Entrant(self.name, {problem: self.trials[problem] for problem in problems}, curves)


@dataclass(frozen=True)
class Score:
    name: str
    best: float
    mean: float
    median: float
    total: float


def common_problems(entrants: Sequence[Entrant]) -> list[str]:
    """Return the suite's problems that every entrant ran."""
    return [name for name in CASES if all(name in entrant.trials for entrant in entrants)]


def problem_scores(entrants: Sequence[Entrant], problem: str, same: float = 0.0) -> FloatArray:
    """Return scores from 0 to 1: a row for each entrant, and columns for the best, mean and median.

    Where all values agree within a relative `same`, all get 0. The competition has no such allowance.
    """
    trials = [entrant.trials[problem] for entrant in entrants]
    picks = np.array([[rows[0], _mean(rows), median_row(rows)] for rows in trials])
    return np.column_stack([_scaled(picks[:, k, 0], picks[:, k, 1], same) for k in range(3)])


def weight(problem: str) -> int:
    """Return a problem's weight in the score, from 1 to 5 by the class of its budget."""
    return _BUDGET_CLASSES.index(default_budget(CASES[problem].dimension)) + 1 if problem in CASES else 1


def rank(
    entrants: Sequence[Entrant], problems: Sequence[str] | None = None, same: float = 0.0
) -> list[Score]:
    """Return the scores, best first, over these problems or else over those of CEC2020 that all ran."""
    problems = problems or common_problems(entrants)
    if not problems:
        return []
    weights = list(map(weight, problems))
    parts = np.average([problem_scores(entrants, p, same) for p in problems], axis=0, weights=weights)
    rows = np.column_stack([parts, parts @ _SHARES]).tolist()
    scores = [Score(entrant.name, *row) for entrant, row in zip(entrants, rows, strict=True)]
    return sorted(scores, key=lambda score: score.total)


def _mean(rows: FloatArray) -> FloatArray:
    """Return the mean, summed in order as the organisers do, since the scaling magnifies even rounding."""
    return np.cumsum(rows, axis=0)[-1] / len(rows)


def _scaled(f: FloatArray, violation: FloatArray, same: float) -> FloatArray:
    feasible = (violation == 0) & np.isfinite(f)
    values = np.where(violation == 0, f, violation + (f[feasible].max() if feasible.any() else 0.0))
    known = np.isfinite(values)
    if not known.any():
        return np.ones(len(values))
    if np.ptp(values[known]) <= same * np.abs(values[known]).max():
        return np.where(known, 0.0, 1.0)
    return np.where(known, (values - values[known].min()) / (np.ptp(values[known]) or 1e-8), 1.0)
