"""What `vrs` does for every algorithm: a search of the core variables, and then one of all the variables.

An eliminated equality holds exactly, but the problem allows |h| up to the tolerance, and its best points use
that. Without the second search, the release, reduction would cost RC09 its optimum (2.55782 for 2.55765).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from types import MethodType
from typing import Any, TypeVar

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.points import Points
from vmch.core.reduced import ReducedSearch
from vmch.core.search import (
    Algorithm,
    AsyncSearch,
    Concurrent,
    MetaAlgorithm,
    Proposal,
    Search,
    Task,
    adopted,
)

RELEASE_SHARE = 0.1  # of the budget
START_POINTS = 30
# How far a variable may move within the tolerance is unknown, so try these decades of its range.
NEAREST, FARTHEST = -8, -3

Start = TypeVar("Start", bound=Callable[..., Search])

# Methods are marked, and not classes, since a subclass's own `start` may know nothing of reduction.
_REDUCING: set[Callable[..., Search]] = set()
_RELEASING: set[Callable[..., Search]] = set()


def applies_reduction(start: Start) -> Start:
    """Mark a `start` method that sees to `task.reduction`. Any other is given the core variables alone."""
    _REDUCING.add(start)
    return start


def needs_no_release(start: Start) -> Start:
    """Mark a `start` method that applies `task.reduction`, and also searches within the tolerance."""
    _RELEASING.add(start)
    return start


@dataclass(frozen=True)
class Release:
    """The second search's share of the budget, and the number of its start points."""

    share: float = RELEASE_SHARE
    starts: int = START_POINTS


class SizesRelease:
    """Base of an algorithm whose settings size the release."""

    def release_size(self) -> Release:
        raise NotImplementedError


def start_search(algorithm: Algorithm, task: Task) -> Search:
    """Start a run's search. With a reduction, every algorithm gets the same two stages."""
    return (algorithm if task.reduction is None else _with_release(algorithm)).start(task)


def _with_release(algorithm: Algorithm) -> Algorithm:
    if isinstance(algorithm, MetaAlgorithm):
        return replace(algorithm, algorithm=_with_release(algorithm.algorithm))
    if _is_marked(algorithm, _RELEASING):
        return algorithm
    return _ReleasedConcurrent(algorithm) if isinstance(algorithm, Concurrent) else _Released(algorithm)


def _is_marked(algorithm: Algorithm, marked: set[Callable[..., Search]]) -> bool:
    return isinstance(algorithm.start, MethodType) and algorithm.start.__func__ in marked


@dataclass(frozen=True)
class _Released:
    algorithm: Any

    def start(self, task: Task) -> Search:
        if self._release.share == 0:
            return self._start(task)
        return _TwoStages(task, self._start, self._release)

    @property
    def _release(self) -> Release:
        return self.algorithm.release_size() if isinstance(self.algorithm, SizesRelease) else Release()

    def _start(self, task: Task) -> Search:
        if task.reduction is None or _is_marked(self.algorithm, _REDUCING):
            return self.algorithm.start(task)
        return ReducedSearch(task, lambda core: adopted(self.algorithm.start(core)))


class _ReleasedConcurrent(_Released, Concurrent):
    def start_concurrent(self, task: Task, width: int) -> AsyncSearch:
        return _TwoStages(task, partial(self.algorithm.start_concurrent, width=width), self._release)


class _TwoStages(Sequence):
    """The reduced search, and then the same algorithm on all variables, around the best point."""

    def __init__(self, task: Task, start: Callable[[Task], Search], release: Release) -> None:
        self._task = task
        self._start = start
        self._share = release.share
        self._starts = release.starts
        self._best: Points | None = None  # by the paper's violation, which the archive's order is not
        self._released = self._reduced_converged = False
        budget = max(round(task.budget * (1 - release.share)), 1)
        reduced = start(replace(task, budget=budget))
        super().__init__(Stage(reduced, self._release, budget, until=self._note))

    @property
    def converged(self) -> bool:  # type: ignore[override]
        return self._reduced_converged or super().converged

    def propose(self) -> Proposal | None:
        proposal = super().propose()
        if proposal and self._released:
            self.phase = proposal.phase = "release"
        return proposal

    def _note(self, points: Points) -> None:
        self._best = points.improving(self._best)

    def _release(self, _: Sequence) -> Stage | None:
        if self._best is None:
            return None
        task, rng = self._task, self._task.rng
        scale = 10 ** rng.uniform(NEAREST, FARTHEST, (self._starts, 1)) * (task.upper - task.lower)
        cloud = (self._best.x + scale * rng.standard_normal(scale.shape)).clip(task.lower, task.upper)
        cloud[0] = self._best.x[0]
        # After a search that has ended early, the share is of the shorter run.
        left = task.budget - self.proposed
        in_proportion = math.ceil(self.proposed * self._share / (1 - self._share)) + 1
        near = replace(
            _NearbyTask(**{each.name: getattr(task, each.name) for each in fields(task)}),
            budget=max(min(left, in_proportion), 1),
            x0=cloud,
            base=self._best,
            reduction=None,
            precision=self.precision or task.precision,
        )
        self._reduced_converged = self.converged
        self._released = True
        return Stage(self._start(near), budget=in_proportion if in_proportion < left else math.inf)


class _NearbyTask(Task):
    """Its random points lie around the best one, for an algorithm that takes few start points or none."""

    def sample(self, n: int) -> FloatArray:
        assert self.base is not None
        shares = np.logspace(FARTHEST, NEAREST, n)[:, None]
        return self.base.x + shares * (super().sample(n) - self.base.x)
