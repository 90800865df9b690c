"""What `vrs` does for every algorithm: a search of the core variables, and then one of all the variables.

An eliminated equality holds exactly, but the problem allows |h| up to the tolerance, and its best points use
that. Without the second search, the release, reduction would cost RC09 its optimum (2.55782 for 2.55765).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.points import Points
from vmch.core.reduced import ReducedSearch
from vmch.core.search import Algorithm, Proposal, Search, Task, adopted

RELEASE_SHARE = 0.1  # of the budget
START_POINTS = 30  # of the release, for an algorithm that states no `population`
# How far a variable may move within the tolerance is unknown, so try these decades of its range.
NEAREST, FARTHEST = -8, -3


def start_search(algorithm: Algorithm, task: Task) -> Search:
    """Start a run's search. With a reduction, every algorithm gets the same two stages."""
    return (algorithm if task.reduction is None else _with_release(algorithm)).start(task)


def _with_release(algorithm: Any) -> Algorithm:
    if type(algorithm).__module__.startswith("vmch.methods.meta."):  # it runs another, as for noise
        return replace(algorithm, algorithm=_with_release(algorithm.algorithm))
    share = getattr(algorithm, "release", RELEASE_SHARE) if _reduces(algorithm) else RELEASE_SHARE
    return _Released(algorithm, share) if share else algorithm


def _reduces(algorithm: Any) -> bool:
    """Return whether an algorithm applies the task's reduction itself, as those of vmch do."""
    return algorithm.start.__module__.startswith("vmch.") or hasattr(algorithm, "flight")


@dataclass(frozen=True)
class _Released:
    algorithm: Any
    share: float

    def start(self, task: Task) -> Search:
        return self._in_stages(self._start, task)

    @property
    def flight(self) -> Callable[[Task, int], Search]:
        """The asynchronous form. It is missing if the algorithm has none."""
        return partial(self._flight, self.algorithm.flight)

    def _flight(self, flight: Callable[..., Search], task: Task, width: int) -> Search:
        return self._in_stages(partial(flight, width=width), task)

    def _start(self, task: Task) -> Search:
        if task.reduction is None or _reduces(self.algorithm):
            return self.algorithm.start(task)
        return ReducedSearch(task, lambda core: adopted(self.algorithm.start(core)))

    def _in_stages(self, start: Callable[[Task], Search], task: Task) -> Search:
        population = getattr(self.algorithm, "population", None)
        return _TwoStages(
            task, start, self.share, population if isinstance(population, int) else START_POINTS
        )


class _TwoStages(Sequence):
    """The reduced search, and then the same algorithm on all variables, around the best point."""

    def __init__(self, task: Task, start: Callable[[Task], Search], share: float, starts: int) -> None:
        self._task, self._start, self._share, self._starts = task, start, share, starts
        self._best: Points | None = None  # by the paper's violation, which the archive's order is not
        self._released = self._reduced_converged = False
        budget = max(round(task.budget * (1 - share)), 1)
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
