"""The paper's statistics over the trials of one configuration on one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.gate import CHECKPOINTS
from vmch.problem import best_first, constraint_violations, median_row
from vmch.study.trial import Trial

STATISTICS = ("best", "median", "mean", "worst", "std")


@dataclass(frozen=True)
class Facts:
    """What a summary needs to know of the problem."""

    name: str
    fingerprint: str
    budget: int
    tolerance: float
    maximize: bool
    best_known: float | None


class Sample:
    """Finished trials as arrays, in the order of their numbers. It keeps little, since a study has many."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self._finals: dict[int, tuple[float, ...]] = {}
        self._curves: dict[int, FloatArray] = {}
        self._traces: dict[str, FloatArray] = {}

    def add(self, trial: Trial) -> None:
        if trial.trial in self._finals:
            return
        missed = constraint_violations(np.array(trial.g), np.array(trial.h), self.facts.tolerance)
        counts = np.histogram(missed[missed > 0].clip(max=2), [0, 0.01, np.nextafter(1, 2), 2])[0][::-1]
        self._finals[trial.trial] = (trial.f, trial.violation, trial.evals, trial.seconds, *counts.tolist())
        curves = np.empty((2, CHECKPOINTS))
        curves[:] = [[trial.f], [trial.violation]]  # a trial that stopped early keeps its result
        reached = min(len(trial.history["f"]), CHECKPOINTS - 1)
        curves[:, :reached] = trial.history["f"][:reached], trial.history["violation"][:reached]
        self._curves[trial.trial] = curves
        for name, column in trial.history.items():
            if "/" in name:
                sums = self._traces.setdefault(name, np.zeros((2, CHECKPOINTS)))
                sums[:, : len(column)] += np.nan_to_num(column), np.isfinite(column)

    def __len__(self) -> int:
        return len(self._finals)

    def __contains__(self, trial: int) -> bool:
        return trial in self._finals

    @property
    def sign(self) -> float:
        return -1.0 if self.facts.maximize else 1.0

    def finals(self) -> FloatArray:
        """Rows of f, violation, evaluations, seconds and the three counts of c, from best to worst."""
        rows = np.array([self._finals[k] for k in sorted(self._finals)])
        return rows[best_first(self.sign * rows[:, 0], rows[:, 1])]

    def curves(self) -> FloatArray:
        """Shape (trials, 2, 100): f and violation of the best point at each hundredth of the budget."""
        return np.array([self._curves[k] for k in sorted(self._curves)])

    def traces(self) -> dict[str, FloatArray]:
        """Each `agreement/` and `probability/` series, as the mean over the trials."""
        with np.errstate(invalid="ignore"):
            return {name: total / count for name, (total, count) in self._traces.items()}

    def statistics(self) -> dict[str, float]:
        """Best, median and worst are trials in the order of solutions, as the competition has it."""
        rows = self.finals()
        median = median_row(rows)
        figures: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            for name, column, middle in zip(("f", "violation"), rows.T, median, strict=False):
                spread = column.std(ddof=1) if np.ptp(column) else 0.0
                values: Sequence[float] = (column[0], middle, column.mean(), column[-1], spread)
                figures |= {f"{name}_{kind}": value for kind, value in zip(STATISTICS, values, strict=True)}
        figures |= {
            "FR": np.mean(rows[:, 1] == 0),
            "c_large": median[4],
            "c_medium": median[5],
            "c_small": median[6],
        }
        figures |= {"evals_mean": rows[:, 2].mean(), "seconds_mean": rows[:, 3].mean(), "trials": len(rows)}
        if self.facts.best_known is not None:
            for kind in ("best", "median"):
                figures[f"gap_{kind}"] = self.sign * (figures[f"f_{kind}"] - self.facts.best_known)
        return {name: float(value) for name, value in figures.items()}


def c_text(statistics: dict[str, float]) -> str:
    return ",".join(f"{statistics[f'c_{size}']:.0f}" for size in ("large", "medium", "small"))
