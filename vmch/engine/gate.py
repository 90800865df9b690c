"""The one gate that every evaluated point passes: it counts, remembers the best, and keeps the history."""

import math
from dataclasses import dataclass, field
from typing import Any

from vmch.arrays import FloatArray
from vmch.engine.search import Points
from vmch.problem import Values, assess, best_row

CHECKPOINTS = 100  # a multiple of ten, so that the competition's tenths of the budget are among them
STEPS_A_DECADE = 10  # of the logarithmic history


@dataclass
class Best:
    """The best point so far, with its minimised `f` and the competition's violation."""

    x: FloatArray
    f: float
    violation: float
    g: FloatArray
    h: FloatArray


@dataclass
class History:
    """The best point's values after some numbers of evaluations, and what the search reported there."""

    evals: list[int] = field(default_factory=list)
    f: list[float] = field(default_factory=list)
    violation: list[float] = field(default_factory=list)
    traces: list[dict[str, float]] = field(default_factory=list)

    def note(self, evals: int, best: Best) -> None:
        self.evals.append(evals)
        self.f.append(best.f)
        self.violation.append(best.violation)


def hundredths(budget: int) -> list[int]:
    return [-(-budget * k // CHECKPOINTS) for k in range(1, CHECKPOINTS + 1)]


def log_steps(budget: int) -> list[int]:
    """1, 2, 3, 4, 5, 6, 8, 10, 13, ... and the budget. Runs of any length share them."""
    powers = range(math.ceil(STEPS_A_DECADE * math.log10(budget)))
    return sorted({round(10 ** (k / STEPS_A_DECADE)) for k in powers} | {budget})


class Gate:
    def __init__(self, budget: int, tolerance: float, maximize: bool) -> None:
        self.budget, self.tolerance, self.maximize = budget, tolerance, maximize
        self.evals = 0
        self.best: Best | None = None
        self.history, self.log_history = History(), History()
        self._checkpoints, self._log_steps = hundredths(budget)[::-1], log_steps(budget)[::-1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A solver of format 1 may have no logarithmic history; it starts where the solver stands."""
        ahead = [step for step in log_steps(state["budget"])[::-1] if step > state["evals"]]
        self.__dict__.update({"log_history": History(), "_log_steps": ahead} | state)

    @property
    def remaining(self) -> int:
        return self.budget - self.evals

    def record(self, coordinates: FloatArray, x: FloatArray, values: Values) -> Points:
        """Count the points `x`, which the search knows by `coordinates`, and return them assessed."""
        f, g, h = values
        f, searched, reported = assess(-f if self.maximize else f, g, h, self.tolerance)
        start, n, checkpoints, steps = 0, len(f), self._checkpoints, self._log_steps
        while start < n:  # in stretches, so that a checkpoint inside a batch is exact
            stop = min(n, start + min(checkpoints[-1], steps[-1]) - self.evals)
            i = best_row(f, reported, start, stop)
            least, lowest, best = reported.item(i), f.item(i), self.best
            if best is None or (least, lowest) < (best.violation, best.f):
                best = self.best = Best(x[i].copy(), lowest, least, g[i].copy(), h[i].copy())
            self.evals += stop - start
            while checkpoints and checkpoints[-1] <= self.evals:
                self.history.note(checkpoints.pop(), best)
            if steps[-1] == self.evals:
                self.log_history.note(steps.pop(), best)
            start = stop
        return Points(coordinates, f, g, h, searched)

    def prefer(self, x: FloatArray, point: Points) -> None:
        """Return this evaluated point instead of the best, if it is feasible and as good but for rounding."""
        best, f = self.best, float(point.f[0])
        if best and point.feasible[0] and f <= best.f + 1e-9 * abs(best.f):
            self.best = Best(x, f, 0.0, point.g[0], point.h[0])
