"""The local phases of `plus`. Each is plain code that calls `evaluate`, and returns where it ended."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.loop import Evaluate
from vmch.engine.search import Points, Task
from vmch.refine.descent import Descent
from vmch.refine.neighbours import search_neighbours
from vmch.refine.probe import Exhausted, Probe


@dataclass(frozen=True)
class LocalPhase:
    task: Task
    descent: Descent
    allowance: int
    leader: Points | None = None

    def climb(self, start: Points, evaluate: Evaluate) -> Points | None:
        """Descend from the end of a voting search."""
        return self._within_allowance(evaluate, lambda probe: self.descent.descend(probe, start, self._bar))

    def fresh(self, evaluate: Evaluate) -> Points | None:
        """Descend from a uniform random point."""
        return self._within_allowance(evaluate, lambda probe: self._from_best_of(probe, self.task.sample))

    def hop(self, evaluate: Evaluate) -> Points | None:
        """Descend from a perturbed copy of the leader."""
        return self._within_allowance(evaluate, lambda probe: self._from_best_of(probe, self._perturbed))

    def neighbours(self, start: Points, evaluate: Evaluate) -> Points | None:
        return self._within_allowance(evaluate, lambda probe: search_neighbours(probe, start, self.descent))

    def polish(self, start: Points, evaluate: Evaluate) -> Points | None:
        return self._within_allowance(evaluate, lambda probe: self.descent.polish(probe, start))

    def settle(self, start: Points, evaluate: Evaluate) -> Points | None:
        return self._within_allowance(evaluate, lambda probe: self.descent.settle(probe, start))

    @property
    def _bar(self) -> float:
        return self.leader.f[0] if self.leader and self.leader.feasible[0] else np.inf

    def _within_allowance(self, evaluate: Evaluate, work: Callable[[Probe], Points]) -> Points | None:
        probe = Probe(self.task, evaluate, self.allowance)
        try:
            return work(probe)
        except Exhausted:
            return probe.best

    def _from_best_of(self, probe: Probe, draw: Callable[[int], FloatArray]) -> Points:
        """Where the equalities leave little freedom, the repair decides the basin: so try a few."""
        start = probe(draw(1))
        tight = start.h.shape[1] > 0.8 * start.x.shape[1]
        start = self.descent.restore(probe, start)
        for _ in range(3 if tight else 0):
            start = self.descent.restore(probe, probe(draw(1))).improving(start)
        return (
            self.descent.descend(probe, start, self._bar)
            if start.feasible[0] or not self.descent.repairs
            else start
        )

    def _perturbed(self, n: int) -> FloatArray:
        """Either all variables move a little, or a few are drawn anew."""
        assert self.leader is not None
        task, rng = self.task, self.task.rng
        x, dimension = np.repeat(self.leader.x, n, axis=0), self.leader.x.shape[1]
        if rng.random() < 0.7:
            moved = x + 10 ** rng.uniform(-1.7, -0.7) * (task.upper - task.lower) * rng.standard_normal(
                x.shape
            )
            return moved.clip(task.lower, task.upper)
        redrawn = rng.permutation(dimension)[: round(dimension ** rng.uniform(0.1, 0.9))]
        x[:, redrawn] = task.sample(n)[:, redrawn]
        return x
