"""`noise=True`: the last of the budget finds a point that is feasible in truth, and measures it."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.loop import Evaluate, LoopSearch
from vmch.engine.search import Algorithm, Points, Precision, Search, Task, adopted
from vmch.methods.model.archive import Archive, kept, outputs_of
from vmch.methods.model.chart import UnitBox
from vmch.methods.model.search import MOST_VARIABLES
from vmch.problem import assess

SHARE, FEWEST, MOST = 6, 16, 400  # one in so many evaluations are repeats, within these limits
SURE = 2.5  # standard errors by which an inequality must hold
AIM = 4.0  # and those by which a step aims inside it, which leaves room for the models' error
REACH = 0.05  # of the box, for that step
CANDIDATES = 3  # after the first, which mostly serves to measure the noise


@dataclass(frozen=True)
class Averaged:
    """Any algorithm, and then repeats."""

    algorithm: Algorithm

    def start(self, task: Task) -> Search:
        return _AveragedSearch(self.algorithm, task)


class _AveragedSearch(Search):
    def __init__(self, algorithm: Algorithm, task: Task) -> None:
        repeats = min(max(min(task.budget // SHARE, MOST), FEWEST), task.budget // 2)
        self._task, self._allowance = replace(task, noise=True), task.budget - repeats
        self._search = adopted(algorithm.start(replace(self._task, budget=self._allowance)))
        self._known, self._used, self._repeating = task.known and kept(task.known), 0, False

    def ask(self) -> FloatArray | None:
        if not self._repeating:
            asked = self._search.ask() if self._used < self._allowance else None
            self.phase, self.precision = self._search.phase, self._search.precision
            if asked is not None:  # it may overshoot by a batch, and is then told no more
                self._cut = len(asked) > self._allowance - self._used
                return asked[: self._allowance - self._used]
            self.converged = self._used < self._allowance and self._search.converged
            # One evaluation stays, since the values of a run's very last batch go to no search.
            budget = min(self._task.budget - self._used - 1, self._task.budget - self._allowance)
            task = replace(self._task, budget=budget, known=self._known, precision=Precision(noisy=True))
            self._search = LoopSearch(_confirm, task, replayable=True)
            self.phase, self._repeating = "repeats", True
        asked = self._search.ask()
        if asked is None and isinstance(self._search, LoopSearch):
            self.estimate = self._search.returned
        return asked

    def tell(self, points: Points) -> None:
        self._used += len(points)
        if not self._repeating:
            self._known = kept(Points.join([self._known, points]) if self._known else points.copy())
        if self._repeating or not self._cut:
            self._search.tell(points)

    def trace(self) -> dict[str, float]:
        return self._search.trace()

    def held(self) -> Points | None:
        return self._known


@dataclass(frozen=True)
class _Sample:
    """Repeats at one point."""

    points: Points
    tolerance: float

    @property
    def mean(self) -> Points:
        f, g, h = (each.mean(axis=0, keepdims=True) for each in (self.points.f, self.points.g, self.points.h))
        return Points(self.points.x[:1], f, g, h, assess(f, g, h, self.tolerance)[1])

    @property
    def deviation(self) -> FloatArray:
        return outputs_of(self.points).std(axis=0, ddof=1)

    def doubt(self) -> float:
        """The violation at the far end of what the repeats allow; an equality gets the benefit of the
        doubt."""
        mean, error = self.mean, SURE * self.deviation[1:] / len(self.points) ** 0.5
        g, h = np.hsplit(error, [mean.g.shape[1]])
        return float(np.maximum(np.r_[mean.g[0] + g, np.abs(mean.h[0]) - h - self.tolerance], 0).sum())


def _confirm(task: Task, evaluate: Evaluate) -> tuple[Points, float] | None:
    """The means at the chosen point, and the standard error of its f."""
    if not task.known or task.known.improving().f[0] == np.inf or task.budget < 2:
        return None
    archive, left, samples = (
        Archive.of(UnitBox(task, logarithms=False), task.known),
        task.budget,
        list[_Sample](),
    )
    x, each = archive.points.improving().x, max(task.budget // (CANDIDATES + 1), 2)
    for attempt in range(CANDIDATES + 1):
        if left < 2:
            break
        new, left = evaluate(np.repeat(x, min(each, left), axis=0)), left - min(each, left)
        archive = archive.plus(new)
        if len(defined := new[new.f < np.inf]) > 1:
            samples.append(_Sample(defined, task.tolerance))
        if not samples or (attempt and not samples[-1].doubt()):
            break
        x = _next_candidate(task, archive, samples, AIM * (1 + attempt) * samples[-1].deviation / each**0.5)
    if not samples:
        return None
    chosen = min(samples, key=lambda sample: (sample.doubt(), sample.mean.f[0]))
    if left > 0:
        more = evaluate(np.repeat(chosen.points.x[:1], left, axis=0))
        chosen = _Sample(Points.join([chosen.points, more[more.f < np.inf]]), task.tolerance)
    return chosen.mean, float(chosen.deviation[0] / len(chosen.points) ** 0.5)


def _next_candidate(task: Task, archive: Archive, samples: list[_Sample], margin: FloatArray) -> FloatArray:
    """The optimum of smoothed models, inside the margin; or else the best other point that was seen there."""
    from vmch.methods.model.region import Region

    box, centre = archive.box, samples[-1].mean
    if not box.whole.all() and len(box) <= MOST_VARIABLES:
        with np.errstate(all="ignore"):
            region = Region(task, archive, centre, REACH, ~box.whole, margin, most_margin=np.inf)
            return box.point(region.u + region.step().offset)
    points = archive.points
    other = ~np.any([(points.x == task.space.snap(each.mean.x)).all(axis=1) for each in samples], axis=0)
    inside = other & (points.g + margin[1 : 1 + points.g.shape[1]] <= 0).all(axis=1)
    return points[inside if inside.any() else other].improving().x if other.any() else centre.x
