"""One run of `plus`: rounds, each of which starts somewhere, descends, and may take the lead.

evolve   a voting search from a uniform random population
regrow   a short voting search from a population around the leader
fresh    a descent from a uniform random point
hop      a descent from a perturbed copy of the leader
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.loop import LoopSearch
from vmch.engine.search import Points, Search, Task
from vmch.refine.descent import Descent, improves
from vmch.refine.evolution import around, voting_search
from vmch.refine.phases import LocalPhase
from vmch.refine.probe import free_variables
from vmch.refine.schedule import Account, Schedule

if TYPE_CHECKING:
    from vmch.refine.plus import Plus

BETTER = 1e-6  # the share by which an end must beat the leader to count as an improvement
CLEARLY_BETTER = 1e-3  # and to earn its phase more budget


class PlusSearch:
    """A state machine rather than a loop, so that it pickles between any two batches.

    `_then` names the method that receives the running phase's end point and starts the next phase.
    """

    leader: Points  # the best of the rounds' ends, which do not use the tolerance yet
    best: Points  # of all points
    _phase_best: Points | None

    def __init__(self, settings: "Plus", task: Task) -> None:
        self.settings, self.task = settings, task
        self.descent = Descent(settings.repair, settings.refine)
        self.dimension, self.reals = len(task.lower), len(free_variables(task))
        self.descends = self.reals > 0 and (settings.repair or settings.refine)
        accounts = {"evolve": Account(1.0, patience=1.5)}
        if self.descends:
            accounts |= {"fresh": Account(0.5, patience=20), "hop": Account(1.0, patience=60)}
        accounts["regrow"] = Account(1.0, patience=1.5) if self.descends else Account(3.0, patience=60)
        self.schedule = Schedule(accounts, settings.adaptive)
        # The last steps always get their turn: up to 150 gradients to polish, and two to settle.
        self.last_steps = 2 * self.reals + 20 if self.descends and settings.margin else 0
        self.reserve = min(task.budget // 10, 150 * (self.reals + 2)) if self.descends else 0
        self.evals, self.returns = 0, 0.0
        self.final: Points | None = None
        self._magnify = 1.0
        self._evolution_leads = False
        self._phase: Search | None = None
        self._begin_round()

    def ask(self) -> FloatArray | None:
        while self._phase is not None:
            asked = self._phase.ask() if self.evals < self._phase_limit else None
            if asked is not None:
                return asked
            end = self._phase.returned if isinstance(self._phase, LoopSearch) else None
            self._phase = None
            getattr(self, self._then)(end or self._phase_best or self._start)
        return None

    def tell(self, points: Points) -> None:
        assert self._phase is not None
        if not self.evals:
            self._magnify = _magnification(points.f)
        if self._magnify != 1.0:
            with np.errstate(over="ignore"):
                points = replace(points, f=points.f * self._magnify)
        self._phase_best = points.improving(self._phase_best)
        self.best = self._phase_best.improving(self.best if self.evals else None)
        self.evals += len(points)
        self._phase.tell(points)

    @property
    def converged(self) -> bool:
        return self._keeps_returning() or not self.settings.restarts

    def trace(self) -> dict[str, float]:
        return self._phase.trace() if self._phase else {}

    # The steps of a round.

    def _begin_round(self) -> None:
        lengths = {
            "evolve": self._evolution_length(),
            "regrow": max(min(self._left, self.task.budget // 20), 1),
        }
        self._round = "evolve" if self._evolution_leads else self.schedule.next(lengths)
        self._round_start = self.evals
        if self._round not in lengths:
            self._local(self._round, None, self._allowance(self._left), "_descended")
            return
        task = replace(
            self._subtask(), budget=lengths[self._round], x0=self.task.x0[: 0 if self.evals else None]
        )
        if self._round == "regrow":
            task = around(task, self.leader.x, self.settings.population)
        self._run(voting_search(self.settings, task), None, task.budget, "_evolved")

    def _evolved(self, end: Points) -> None:
        if not self._round_start:
            self.leader = end
        outran = self._round == "evolve" and improves(end, self.leader, CLEARLY_BETTER)
        self._evolution_leads = (
            outran and self.descends and self.settings.adaptive and not self._evolution_leads
        )
        self._local("climb", end, self._allowance(self._left + self.reserve // 2), "_climbed")

    def _climbed(self, end: Points) -> None:
        assert self._start is not None
        self._descended(self._start if improves(self._start, end, CLEARLY_BETTER) else end)

    def _descended(self, end: Points) -> None:
        promising = not self._round_start or not self.reals or improves(end, self.leader, BETTER)
        if self.settings.neighbours and len(self.task.integers) and promising:
            self._local("neighbours", end, min(self._left, self.task.budget // 5), "_end_round")
        else:
            self._end_round(end)

    def _end_round(self, end: Points) -> None:
        first = not self._round_start
        improved, paid = (
            not first and improves(end, self.leader, share) for share in (BETTER, CLEARLY_BETTER)
        )
        returned = not first and _same_optimum(end, self.leader)
        if returned:
            # A hop starts near the leader, so its return means little, and with few variables nothing.
            self.returns += {"evolve": 3, "fresh": 1, "hop": 0.1 * (self.dimension > 50)}.get(self._round, 0)
        elif improved:
            self.returns = 0
        self.leader = end if first else end.improving(self.leader)
        self.schedule.record(self._round, self.evals - self._round_start, improved or first, paid, returned)
        if self._left < max(10 * self.reals, 1) or not self.settings.restarts or self._keeps_returning():
            self._local("polish", self.leader, self.task.budget - self.last_steps - self.evals, "_polished")
        else:
            self._begin_round()

    def _polished(self, end: Points) -> None:
        if self.last_steps:
            self._local("settle", self.best, self.last_steps, "_settled")

    def _settled(self, end: Points) -> None:
        self.final = replace(end, f=end.f / self._magnify)

    def _keeps_returning(self) -> bool:
        patience = self.settings.patience
        if patience is None:
            return False
        if self.dimension > 50:  # chance alone hardly leads to one point twice
            return self.returns >= max(patience // 3, 1)
        return self.returns >= patience and self.schedule.accounts["evolve"].rounds >= 3

    # Shares of the budget.

    @property
    def _left(self) -> int:
        return self.task.budget - self.reserve - self.evals

    def _evolution_length(self) -> int:
        """Each is three times as long as the last. One that outran the descents earns most of the rest."""
        budget, left = self.task.budget, self._left
        if not self.settings.restarts:
            length = left * 3 // 4 if self.descends else left - left // 20
        elif not self.descends:
            length = budget // 4
        elif self._evolution_leads:
            length = int(left * 0.8)
        else:
            length = (
                min(budget // 5, 300 * self.dimension, 15_000) * 3 ** self.schedule.accounts["evolve"].rounds
            )
        return max(left if length > 0.95 * left else length, 1)

    def _allowance(self, left: int) -> int:
        return min(left, max(self.task.budget // 5, 30 * self.dimension))

    # Starting a phase.

    def _subtask(self) -> Task:
        """With a generator of its own, so that a phase can be replayed without disturbing the others."""
        return replace(self.task, rng=np.random.default_rng(self.task.rng.integers(2**63)))

    def _local(self, name: str, start: Points | None, allowance: int, then: str) -> None:
        leader = self.leader if self._round_start else None
        phase = LocalPhase(replace(self._subtask(), reduction=None), self.descent, allowance, leader)
        loop = getattr(phase, name) if start is None else partial(getattr(phase, name), start)
        self._run(LoopSearch(loop, replayable=True), start or leader, allowance, then)

    def _run(self, phase: Search, start: Points | None, allowance: int, then: str) -> None:
        self._phase, self._start, self._then = phase, start, then
        self._phase_limit = self.evals + allowance
        self._phase_best = None


def _same_optimum(end: Points, leader: Points) -> bool:
    (violation, f), (leading_violation, leading_f) = end.key(), leader.key()
    if violation or leading_violation:
        return abs(violation - leading_violation) <= 1e-5 * leading_violation
    return abs(f - leading_f) <= 1e-5 * max(abs(leading_f), 0.1)


def _magnification(first_f: FloatArray) -> float:
    """Near f = 0 the thresholds are absolute, so an objective in tiny units is scaled by a power of two."""
    sizes = np.abs(first_f[np.isfinite(first_f) & (first_f != 0)])
    return 2.0 ** np.clip(-np.round(np.log2(np.median(sizes))), 0, 500) if len(sizes) else 1.0
