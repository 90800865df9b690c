"""The one gate that every evaluated point passes: it counts, remembers the best, and keeps the history."""

from dataclasses import dataclass, field

from vmch.arrays import FloatArray
from vmch.engine.search import Points
from vmch.problem import Values, assess, best_row

CHECKPOINTS = 100  # a multiple of ten, so that the competition's tenths of the budget are among them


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
    """The best point's values at each hundredth of the budget, and what the search reported there."""

    evals: list[int] = field(default_factory=list)
    f: list[float] = field(default_factory=list)
    violation: list[float] = field(default_factory=list)
    traces: list[dict[str, float]] = field(default_factory=list)


class Gate:
    def __init__(self, budget: int, tolerance: float, maximize: bool) -> None:
        self.budget, self.tolerance, self.maximize = budget, tolerance, maximize
        self.evals = 0
        self.best: Best | None = None
        self.history = History()
        self._checkpoints = [-(-budget * k // CHECKPOINTS) for k in range(CHECKPOINTS, 0, -1)]

    @property
    def remaining(self) -> int:
        return self.budget - self.evals

    def record(self, coordinates: FloatArray, x: FloatArray, values: Values) -> Points:
        """Count the points `x`, which the search knows by `coordinates`, and return them assessed."""
        f, g, h = values
        f, searched, reported = assess(-f if self.maximize else f, g, h, self.tolerance)
        start, n, checkpoints = 0, len(f), self._checkpoints
        while start < n:  # in stretches, so that a checkpoint inside a batch is exact
            stop = min(n, start + checkpoints[-1] - self.evals)
            i = best_row(f, reported, start, stop)
            least, lowest, best = reported.item(i), f.item(i), self.best
            if best is None or (least, lowest) < (best.violation, best.f):
                best = self.best = Best(x[i].copy(), lowest, least, g[i].copy(), h[i].copy())
            self.evals += stop - start
            while checkpoints and checkpoints[-1] <= self.evals:
                self.history.evals.append(checkpoints.pop())
                self.history.f.append(best.f)
                self.history.violation.append(best.violation)
            start = stop
        return Points(coordinates, f, g, h, searched)

    def prefer(self, x: FloatArray, point: Points) -> None:
        """Return this evaluated point instead of the best, if it is feasible and as good but for rounding."""
        best, f = self.best, float(point.f[0])
        if best and point.feasible[0] and f <= best.f + 1e-9 * abs(best.f):
            self.best = Best(x, f, 0.0, point.g[0], point.h[0])
