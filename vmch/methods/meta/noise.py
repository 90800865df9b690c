"""With noise, the last of the budget finds a point that is feasible in truth, and measures it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.loop import Evaluate, LoopSearch
from vmch.core.points import Points
from vmch.core.record.archive import Archive, FinalPhase
from vmch.core.search import MetaAlgorithm, Precision, Search, Task
from vmch.methods.meta.asynchronous import Asynchronous, OneByOne
from vmch.methods.surrogate.fitting.training import TrainingSet, outputs_of
from vmch.methods.surrogate.tuned import FAR
from vmch.methods.surrogate.unit_box import MAX_VARIABLES, UnitBox
from vmch.problem import assess

SHARE, MIN_REPEATS, MAX_REPEATS = 6, 16, 400  # one in so many evaluations are repeats, within these limits
MIN_BUDGET = 3 * MIN_REPEATS  # below which undeclared noise gets none, as too little would be left to search
SURE = 2.5  # standard errors by which an inequality must hold
AIM = 4.0  # and those by which a step aims inside it, which leaves room for the models' error
REACH = 0.05  # of the box, for that step
CELL = 0.02  # of the box: the models take the points in one such cell as one
CANDIDATES = 3  # after the first, which mostly serves to measure the noise


@dataclass(frozen=True)
class Averaged(MetaAlgorithm):
    """It runs any algorithm, and then repeats evaluations at its best points."""

    def start(self, task: Task) -> Search:
        assert task.archive is not None
        task.archive.keep_sample(task.known)
        repeats = min(max(min(task.budget // SHARE, MAX_REPEATS), MIN_REPEATS), task.budget // 2)
        search = self.algorithm.start(replace(task, noise=True, budget=task.budget - repeats))
        then = partial(self._repeats, task, repeats)
        until = partial(_only_so_many_left, task.archive, repeats)
        stage = Stage(search, then, task.budget - repeats, exact=True, until=until, drains=True)
        return Sequence(stage, task.archive)

    def _repeats(self, task: Task, repeats: int, ended: Sequence) -> Stage:
        assert task.archive is not None
        left = min(task.archive.remaining, task.budget - ended.proposed)
        first_tries = ended.proposed / max(task.budget - left, 1)  # the share that were no retries
        # One evaluation stays, and room for retries, since a run's very last batch is told to no search.
        budget, precision = int(min(left - 1, repeats) * first_tries**2), Precision(noisy=True)
        task = replace(task, noise=True, budget=budget, known=ended.held(), precision=precision, archive=None)
        search = _Confirmation(confirm, task, replayable=True, phase=FinalPhase("repeats"))
        search.converged = ended.converged
        return Stage(OneByOne(search) if isinstance(self.algorithm, Asynchronous) else search)


def averaged_if_random(start: Callable[[Task], Search], task: Task) -> Search:
    """Start a search, and end it with repeats if its outputs have shown noise that nobody declared."""
    if task.noise or not (task.archive and task.precision and task.precision.random):
        return start(task)
    if task.spent and task.budget < MIN_BUDGET:
        return start(task)
    return Averaged(_Starter(start)).start(replace(task, budget=task.budget - task.spent, spent=0))


@dataclass(frozen=True)
class _Starter:
    """An algorithm whose precision has been estimated already."""

    begin: Callable[[Task], Search]

    def start(self, task: Task) -> Search:
        search = self.begin(task)
        search.precision = task.precision
        return search


def _only_so_many_left(archive: Archive, repeats: int, _: Points) -> bool:
    """Return whether the rest of the budget is the repeats'. With retries that comes sooner than planned."""
    return archive.remaining <= repeats


class _Confirmation(LoopSearch):
    def ask(self) -> FloatArray | None:
        asked, self.estimate = super().ask(), self.returned
        return asked


@dataclass(frozen=True)
class _Sample:
    """These are the repeats at one point."""

    points: Points
    tolerance: float

    @property
    def mean(self) -> Points:
        f, g, h = (each.mean(axis=0, keepdims=True) for each in (self.points.f, self.points.g, self.points.h))
        return Points(self.points.x[:1], f, g, h, assess(f, g, h, self.tolerance)[1])

    @property
    def deviation(self) -> FloatArray:
        return outputs_of(self.points).std(axis=0, ddof=1)

    def worst_violation(self) -> float:
        """Return the violation at the far end of the confidence interval, or for an equality its near end."""
        mean, error = self.mean, SURE * self.deviation[1:] / len(self.points) ** 0.5
        g, h = np.hsplit(error, [mean.g.shape[1]])
        return float(np.maximum(np.r_[mean.g[0] + g, np.abs(mean.h[0]) - h - self.tolerance], 0).sum())


def confirm(task: Task, evaluate: Evaluate) -> tuple[Points, float] | None:
    """Return the means at the chosen point, and the standard error of its f."""
    if not task.known or task.known.improving().f[0] == np.inf or task.budget < 2:
        return None
    training = TrainingSet.of(UnitBox(task, logarithms=False), task.known)
    left, each, samples = task.budget, max(task.budget // (CANDIDATES + 1), 2), list[_Sample]()
    x: FloatArray | None = training.points.improving().x
    while x is not None and left >= 2 and len(samples) <= CANDIDATES:
        new, left = evaluate(np.repeat(x, min(each, left), axis=0)), left - min(each, left)
        if len(defined := new[new.f < np.inf]) > 1:
            samples.append(_Sample(defined, task.tolerance))
        elif not samples:
            break
        error = np.median([sample.deviation for sample in samples], axis=0) / each**0.5
        unsafe = sum(sample.worst_violation() > 0 for sample in samples)
        if 0 < unsafe < len(samples):
            x = _between(task, samples, error)
        elif unsafe > 1 and (deep := _deep_inside(training, samples, error * each**0.5)) is not None:
            x = deep  # the models have misled twice
        elif unsafe and left < 2 * each and min(samples, key=_Sample.worst_violation).mean.feasible[0]:
            break  # more repeats may settle it, which is safer than a last guess
        elif unsafe or len(samples) == 1 or samples[-1].mean.f[0] < samples[-2].mean.f[0] - 2 * error[0]:
            x = _next_candidate(task, training, samples, AIM * max(unsafe, 1) * error)
        else:
            break
    if not samples:
        return None
    chosen = min(samples, key=lambda sample: (sample.worst_violation(), sample.mean.f[0]))
    if left > 0:
        more = evaluate(np.repeat(chosen.points.x[:1], left, axis=0))
        chosen = _Sample(Points.join([chosen.points, more[more.f < np.inf]]), task.tolerance)
    return chosen.mean, float(chosen.deviation[0] / len(chosen.points) ** 0.5)


def _between(task: Task, samples: list[_Sample], error: FloatArray) -> FloatArray | None:
    """Return the farthest safe point on a line from the best safe one to a better one that is not safe."""
    safe = min((each.mean for each in samples if not each.worst_violation()), key=lambda mean: mean.f[0])
    gains = {}
    for other in (each.mean for each in samples if each.worst_violation()):
        rise, room = (other.g - safe.g)[0], -safe.g[0] - AIM * error[1 : 1 + safe.g.shape[1]]
        share = (room[rise > 0] / rise[rise > 0]).min(initial=1.0)
        if share > 0 and (other.x == safe.x)[:, task.integers].all():
            gains[share * (safe.f[0] - other.f[0])] = safe.x + share * (other.x - safe.x)
    return gains[max(gains)] if gains and max(gains) > 2 * error[0] else None


def _deep_inside(training: TrainingSet, samples: list[_Sample], deviation: FloatArray) -> FloatArray | None:
    """Return the best point at which a single draw was surely feasible."""
    points = training.points[training.defined]
    sure = (points.g + AIM * deviation[1 : 1 + points.g.shape[1]] <= 0).all(axis=1) & points.feasible
    sure &= ~np.any([(points.x == each.mean.x).all(axis=1) for each in samples], axis=0)
    return points[sure].improving().x if sure.any() and points.g.size else None


def _pooled(training: TrainingSet, tolerance: float) -> TrainingSet:
    """Replace points that lie together by their mean, so that the nearest few show the gradients."""
    points = training.points[training.allowed if training.allowed.any() else training.defined]
    cells = np.round(training.box.position(points.x) / CELL)
    _, cell, sizes = np.unique(cells, return_inverse=True, return_counts=True, axis=0)
    means = np.eye(len(sizes))[cell.ravel()].T / sizes[:, None]
    x, f, g, h = (means @ each for each in points.arrays()[:4])
    pooled = TrainingSet.of(training.box, Points(x, f, g, h, assess(f, g, h, tolerance)[1]))
    return replace(pooled, max_distance=FAR)


def _next_candidate(
    task: Task, training: TrainingSet, samples: list[_Sample], margin: FloatArray
) -> FloatArray:
    """Return the optimum of smoothed surrogates inside the margin, or else the best other point there."""
    from vmch.methods.surrogate.region import Region

    box, centre = training.box, min(reversed(samples), key=_Sample.worst_violation).mean
    if not box.whole.all() and len(box) <= MAX_VARIABLES and training.defined.any():
        with np.errstate(all="ignore"):
            region = partial(Region, task, _pooled(training, task.tolerance), centre, REACH, ~box.whole)
            model = region().model  # the repeats know the values at the centre better than it does
            safe = region(margin + model.warp(outputs_of(centre)[0]) - model.centre, most_margin=np.inf)
            return box.point(safe.u + safe.step().offset)
    points = training.points
    other = ~np.any([(points.x == task.space.snap(each.mean.x)).all(axis=1) for each in samples], axis=0)
    inside = other & (points.g + margin[1 : 1 + points.g.shape[1]] <= 0).all(axis=1)
    return points[inside if inside.any() else other].improving().x if other.any() else centre.x
