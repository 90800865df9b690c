"""Any algorithm with `in_flight`. It keeps its batches, and other points fill the gaps at their ends."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmch.core.combinators import Sequence, Stage, Wrapper
from vmch.core.points import Points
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
from vmch.problem import best_first

OWN_SHARE = 0.95  # of the budget, for an algorithm of large batches
ELITE, DONORS = 5, 50  # of the best points: to mutate, and to take differences from

Starter = Callable[[Task], AsyncSearch]


@dataclass(frozen=True)
class Asynchronous(MetaAlgorithm):
    """A `Concurrent` algorithm has an asynchronous form of its own, and any other is given one."""

    width: int

    def start(self, task: Task) -> AsyncSearch:
        if isinstance(self.algorithm, Concurrent):
            return self.algorithm.start_concurrent(task, self.width)
        return repeatedly(self.algorithm, OWN_SHARE, task)


def repeatedly(algorithm: Algorithm, share: float, task: Task) -> AsyncSearch:
    """Run it on a share of the budget, and again on that share of what the gaps left, until it converges."""

    def start(left: Task) -> AsyncSearch:
        own = replace(left, budget=max(int(share * left.budget), min(left.budget, 50)))
        return OneByOne(adopted(algorithm.start(own)), partial(_mutant, left), own.budget)

    return in_turn(task, [start], repeat=True)


def in_turn(task: Task, starters: list[Starter], repeat: bool = False) -> AsyncSearch:
    """Run the searches one after another, each from all the points so far and on the budget that is left."""
    archive = task.archive
    assert archive is not None
    archive.keep_sample(task.known)

    def following(k: int, ended: Sequence) -> Stage | None:
        k += not repeat or ended.converged or not ended.in_stage
        if k == len(starters) or ended.proposed >= task.budget:
            return None
        left = replace(task, budget=task.budget - ended.proposed, x0=task.x0[:0], precision=ended.precision)
        left = left.building_on(archive.sample) if archive.sample else left
        return Stage(starters[k](left), partial(following, k), left.budget)

    return Sequence(Stage(starters[0](task), partial(following, 0), task.budget), archive)


class OneByOne(Wrapper, AsyncSearch):
    """It proposes the points of a search's batches singly, and a `filler`'s while that search waits."""

    def __init__(
        self, inner: Search, filler: Callable[[], Proposal] | None = None, budget: float = np.inf
    ) -> None:
        self.inner, self._filler, self._left = inner, filler, budget
        self._queue, self._answers = deque[Proposal](), list[Points | None]()

    @property
    def converged(self) -> bool:  # type: ignore[override]
        return self._left > 0 and self.inner.converged

    def propose(self) -> Proposal | None:
        if not self._answers and not self.finished:
            self._ask()
        if self._queue:
            return self._queue.popleft()
        return self._filler() if self._filler and not self.finished else None

    def _ask(self) -> None:
        if (asked := self.inner.ask() if self._left > 0 else None) is None:
            self.finished = True
            return
        rows = np.array(asked, float)[:, None]
        self._answers, self._left = [None] * len(rows), self._left - len(rows)
        self._queue += (Proposal(x, self.inner.phase, partial(self._answer, k)) for k, x in enumerate(rows))

    def _answer(self, row: int, point: Points) -> None:
        self._answers[row] = point
        if not self._queue and all(self._answers):
            answers, self._answers = [each for each in self._answers if each], []
            self.inner.tell(Points.join(answers))


def _mutant(task: Task) -> Proposal:
    """Propose a step of differential evolution from the best points so far."""
    x, rng, points = task.sample(1), task.rng, task.archive and task.archive.sample
    if points and len(points) >= DONORS // 2:
        best = points.x[best_first(points.f, points.violation)[:DONORS]]
        base, (a, b) = best[rng.integers(ELITE)], rng.choice(best, 2, replace=False)
        # The best points may be those of one gradient, whose differences are nothing.
        step = rng.uniform(0.3, 1.0) * (a - b) + 10 ** rng.uniform(-6, -0.5) * (x[0] - base)
        x = (base + step)[None].clip(task.lower, task.upper)
    return Proposal(task.on_equalities(x), "gaps")
