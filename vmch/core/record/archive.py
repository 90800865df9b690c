"""The archive of a run: it counts every evaluated point, knows the best, and keeps what methods read."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.compiling import plain_kernel
from vmch.core.points import Points
from vmch.core.record.history import Histories
from vmch.core.record.rows import Rows, no_rows
from vmch.core.record.table import Table
from vmch.core.record.warm_start import WarmStart
from vmch.core.transform import Transform
from vmch.problem import Values, assess, best_first

MAX_SAMPLE = 800  # points, so that neither memory nor a surrogate's time for a step grows with the run
MAX_CANDIDATES = 9  # points of a final phase whose outputs are kept, and as many feasible ones


class FinalPhase(str):
    """This is the name of a phase whose points may become the answer without being the best."""


@dataclass
class Best:
    """This is the best point so far, with its minimised `f` and the competition's violation."""

    x: FloatArray
    f: float
    violation: float
    g: FloatArray
    h: FloatArray


class Archive:
    """The driver records every evaluated point here, in the order in which the search asked for them.

    Attributes:
        evals: the number of evaluations so far.
        failures: how many of those raised; `undefined` also counts those whose values were not finite.
        phases: for each phase, its evaluations, how many of them improved on the best, and by how much they
            lowered the best feasible f.
        outputs: the model's raw outputs at the points that may become the answer, by the bytes of `x`.
        table: the evaluations that are retained.
        avoids_repeats: whether the algorithm wants the known values of a point that it proposes again.
        repeats: how many points such an algorithm has had for nothing. It may spend that many more.
        sample: all the points, or of a long run the best, the latest and some of the rest. Methods read it
            and do not change it. It costs time, so it is kept only once a method has called `keep_sample`.
    """

    def __init__(self, budget: int, transform: Transform, records: int = 0, dimension: int = 0) -> None:
        self.budget, self.transform, self.histories = budget, transform, Histories(budget, records)
        self.evals = self.failures = self.undefined = 0
        self.best: Best | None = None
        self.phases: dict[str, list[Any]] = {}
        self.outputs: dict[bytes, list[Any]] = {}
        self.table = Table(dimension)
        self.avoids_repeats, self.repeats = False, 0
        self.sample: Points | None = None
        self._sampling = False
        self._candidates: dict[bytes, bool] = {}  # of final phases, and whether each is feasible

    @property
    def remaining(self) -> int:
        return self.budget - self.evals

    def record(
        self, coordinates: FloatArray, x: FloatArray, values: Values, phase: str, outputs: Sequence[Any] = ()
    ) -> Points:
        """Count the points `x`, and return them as the search sees them, at its `coordinates`."""
        points, violation = self.transform.assess(coordinates, values)
        f, (_, g, h), histories = points.f, values, self.histories
        tally = self.phases.get(phase) or self.phases.setdefault(phase, [0, 0, 0.0])
        start, n = 0, len(f)
        tally[0] += n
        best = self.best = self.best or Best(x[0].copy(), np.inf, np.inf, g[0].copy(), h[0].copy())
        while start < n:  # in stretches, so that a step of the history inside a batch is exact
            stop = min(n, start + histories.due - self.evals)
            i, improvements, undefined, tally[2] = _improvements(
                f, violation, start, stop, best.f, best.violation, tally[2]
            )
            if improvements:
                best = self.best = Best(x[i].copy(), f.item(i), violation.item(i), g[i].copy(), h[i].copy())
                tally[1] += improvements
            self.evals, self.undefined, start = self.evals + stop - start, self.undefined + undefined, stop
            if self.evals == histories.due:
                histories.note(self.evals, best.f, best.violation)
        if outputs:
            self._keep_outputs(x, violation, phase, outputs)
        return points

    def best_row(self) -> Rows:
        """Return the best point as the problem gave it, or no row if there is none."""
        if not (best := self.best):
            return no_rows(self.table.earlier.x.shape[1])
        return Rows(best.x[None], np.array([self.transform.sign * best.f]), best.g[None], best.h[None])

    def consider(self, rows: Rows) -> None:
        """Take the best of these points as the best, if it is better. They are not counted."""
        points, violation = self.transform.assess(rows.x, rows.values)
        i, best = best_first(points.f, violation)[0], self.best
        if (violation[i], points.f[i]) < ((best.violation, best.f) if best else (np.inf, np.inf)):
            self.best = Best(rows.x[i].copy(), points.f.item(i), violation.item(i), rows.g[i], rows.h[i])

    def judge_again(self, transform: Transform) -> None:
        """Judge the best point by smaller tolerances. If it misses them, no earlier one was feasible."""
        best = self.best_row()
        self.best, self.transform = None, transform
        self.consider(best)
        assert self.best is not None
        for history in self.histories.values():
            history.violation = [max(each, self.best.violation) for each in history.violation]

    def keep_sample(self, known: Points | None) -> bool:
        """Keep a sample of the points from now on. Unless there is one, begin with these and return true."""
        if begins := not self._sampling:
            self._sampling, self.sample = True, known and thinned(known)
        return begins

    def drop_sample(self) -> None:
        """Forget the sample, as a new search begins."""
        self._sampling, self.sample = False, None

    def learn(self, points: Points) -> None:
        """Add the points that a search is told of to the sample."""
        if self._sampling:
            self.sample = thinned(Points.join([self.sample, points]) if self.sample else points.copy())

    def prefer(self, x: FloatArray, point: Points) -> None:
        """Take this evaluated point as the best, if it is feasible and as good but for rounding."""
        if self.outputs and x.tobytes() not in self.outputs:  # an answer must show its own
            return
        best, f = self.best, float(point.f[0])
        if best and point.feasible[0] and f <= best.f + 1e-9 * abs(best.f):
            self.best = Best(x, f, 0.0, point.g[0], self.transform.values(point)[2][0])

    def with_estimate(self, x: FloatArray, means: Points) -> "Archive":
        """Return a copy with these means as its best, since with noise the best draw is only a lucky one."""
        twin = copy.copy(self)
        f, _, violation = assess(means.f, means.g, means.h, self.transform.tolerance)
        twin.best = Best(x, f.item(0), violation.item(0), means.g[0], self.transform.values(means)[2][0])
        return twin

    def reached(self, target: float) -> bool:
        """Return whether a feasible point is at least as good as `target`."""
        return bool(self.best and self.best.violation == 0 and self.best.f <= self.transform.sign * target)

    def discount(self, phases: Sequence[str]) -> None:
        """Take back the last failed evaluations, one for each of these phases, when the run has ended."""
        n = len(phases)
        self.evals, self.failures, self.undefined = self.evals - n, self.failures - n, self.undefined - n
        for phase in phases:
            self.phases[phase][0] -= 1
        self.phases = {name: tally for name, tally in self.phases.items() if tally[0]}
        self.histories.cut(self.evals)

    def tally(self) -> dict[str, Any]:
        """Return the count, the best point and the histories as plain data."""
        best = self.best and {name: np.asarray(value).tolist() for name, value in vars(self.best).items()}
        phases = {str(name): each for name, each in self.phases.items()}
        counts = {"evals": self.evals, "best": best, "phases": phases, "undefined": self.undefined}
        return counts | {name: vars(history) for name, history in self.histories.items()}

    def fill(self, warm_start: WarmStart) -> None:
        """Begin with what earlier searches of the run have left."""
        tally, self.failures = warm_start.tally, warm_start.failures
        self.evals, self.undefined = tally["evals"], tally.get("undefined", 0)  # which a release may lack
        self.phases = {name: [*each, 0.0][:3] for name, each in tally["phases"].items()}  # and the gain
        if best := tally["best"]:
            x, g, h = (np.array(best[name], float) for name in "xgh")
            self.best = Best(x, best["f"], best["violation"], g, h)
        self.histories.restore(tally, self.evals)
        if warm_start.rows.widths:
            self.table.hand_on(warm_start.rows, repeats=True)

    def _keep_outputs(self, x: FloatArray, violation: FloatArray, phase: str, outputs: Sequence[Any]) -> None:
        assert self.best is not None
        best, candidates = self.best.x.tobytes(), self._candidates
        for row, feasible, named in zip(x, violation == 0, outputs, strict=True):
            if isinstance(phase, FinalPhase):
                candidates[row.tobytes()] = feasible
            if named is not None and (isinstance(phase, FinalPhase) or row.tobytes() == best):
                self.outputs.setdefault(row.tobytes(), []).append(named)
        last = {
            *list(candidates)[-MAX_CANDIDATES:],
            *[x for x in candidates if candidates[x]][-MAX_CANDIDATES:],
        }
        self._candidates = {point: feasible for point, feasible in candidates.items() if point in last}
        self.outputs = {point: each for point, each in self.outputs.items() if point == best or point in last}


def thinned(points: Points, limit: int = MAX_SAMPLE) -> Points:
    """Return the points, or of too many the best, the latest and an even sample of the rest."""
    if (n := len(points)) <= limit:
        return points
    best, rest = best_first(points.f, points.violation)[: limit // 8], np.linspace(0, n - 1, limit // 4)
    return points[np.unique(np.r_[best, rest.astype(int), n - limit // 2 : n])]


@plain_kernel
def _improvements(
    f: FloatArray,
    violation: FloatArray,
    start: int,
    stop: int,
    best_f: float,
    best_violation: float,
    gain: float,
) -> tuple[int, int, int, float]:
    """Return the last of the rows `start:stop` that improves on all before it, how many do, how many are
    undefined, and `gain` plus what they take off the best feasible f."""
    last = count = undefined = 0
    for i in range(start, stop):
        if violation[i] == np.inf:
            undefined += 1
        if violation[i] < best_violation or (violation[i] == best_violation and f[i] < best_f):
            if best_violation == 0:
                gain += float(best_f - f[i])
            last, count, best_f, best_violation = i, count + 1, f[i], violation[i]
    return last, count, undefined, gain
