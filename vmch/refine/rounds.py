"""One run of `plus`: rounds of phases, each of which hands its end point to the next step."""

from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.loop import LoopSearch
from vmch.engine.search import Points, Search, Task
from vmch.refine.descent import Descent, improves
from vmch.refine.phases import LocalPhase
from vmch.refine.probe import free_variables
from vmch.refine.schedule import Account, Schedule
from vmch.solver.paper import Paper
from vmch.solver.settings import VotingSettings

if TYPE_CHECKING:
    from vmch.refine.plus import Plus

SAME = 1e-6  # two ends that differ by less than this share are the same optimum
import os

LOG = os.environ.get("LOG")
P = lambda k, d: float(os.environ.get(k, d))


class PlusSearch:
    """A state machine rather than a loop, so that it pickles between any two batches.

    `_then` names the method that receives the running phase's end point and starts the next phase.
    """

    def __init__(self, settings: "Plus", task: Task) -> None:
        self.settings, self.task = settings, task
        self.descent = Descent(settings.repair, settings.refine)
        self.dimension, self.reals = len(task.lower), len(free_variables(task))
        self.smooth = self.reals > 0 and (settings.repair or settings.refine)
        accounts = {"evolve": Account(1.0, P("PE", 1.5))}
        if self.smooth:
            accounts |= {"fresh": Account(P("SF", 0.5), P("PF", 20)), "hop": Account(1.0, P("PH", 60))}
        elif P("RG", 1):
            accounts |= {"regrow": Account(P("RG", 1), 60)}
        self.schedule = Schedule(accounts, settings.adaptive)
        self._evolution_leads = False
        # The last steps always get their turn: up to 150 gradients to polish, and two to settle.
        self.last_steps = 2 * self.reals + 20 if self.smooth and settings.margin else 0
        self.reserve = min(task.budget // 10, 150 * (self.reals + 2)) if self.smooth else 0
        self.evals = self.returns = 0
        self.best: Points | None = None  # of all points
        self.leader: Points | None = None  # of the rounds' ends, which do not use the tolerance yet
        self.final: Points | None = None
        self._phase: Search | None = None
        self._trace: dict[str, float] = {}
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
        self.evals += len(points)
        self._phase_best = points.improving(self._phase_best)
        self.best = self._phase_best.improving(self.best)
        self._phase.tell(points)

    def trace(self) -> dict[str, float]:
        return self._phase.trace() if self._phase else {}

    # The steps of a round.

    def _begin_round(self) -> None:
        left = self.task.budget - self.reserve - self.evals
        length = self._evolution_length(left)
        self._round = "evolve" if self._evolution_leads else self.schedule.next({"evolve": length})
        self._round_start = self.evals
        if self._round == "evolve":
            self._evolve(length, self.task.x0[: 0 if self.evals else None])
        elif self._round == "regrow":
            task = self.task
            x = np.repeat(self.leader.x, 150, axis=0)
            x = np.where(task.rng.random(x.shape) < P("RP", 0.3), task.sample(150), x)
            self._evolve(min(left, task.budget // int(P("RL", 20))), x)
        else:
            self._local(self._round, None, self._allowance(left), "_descended")

    def _evolution_length(self, left: int) -> int:
        """Each voting search is three times as long as the last; one that took the lead earns most of the rest."""
        budget, turn = self.task.budget, self.schedule.accounts["evolve"].rounds
        if not self.settings.restarts:
            length = left * 3 // 4 if self.smooth else left - left // 20
        elif not self.smooth:
            length = budget // int(P("EI", 4))
        elif self._evolution_leads:
            length = left - left // 10
        else:
            length = min(budget // 5, 300 * self.dimension, 15_000) * 3**turn
        return max(left if length > 0.95 * left else length, 1)

    def _evolve(self, length: int, x0: FloatArray) -> None:
        settings = self.settings
        population = max(min(round(P("PP", 0.6) * length**0.5), settings.population), settings.min_population)
        final = min(max(settings.min_population, 6, population // 5), population) if settings.shrink else None
        shared = {field.name: getattr(settings, field.name) for field in fields(VotingSettings)}
        paper = Paper(**shared | {"population": population}, final_population=final, release=0.0)
        self._run(paper.start(replace(self._subtask(), budget=length, x0=x0)), None, length, "_evolved")

    def _evolved(self, end: Points) -> None:
        self._evolved_end = end
        self._outran = self.leader is not None and improves(end, self.leader, 1e-3)
        self._local("climb", end, self._allowance(self.task.budget - self.reserve // 2 - self.evals), "_climbed")

    def _climbed(self, end: Points) -> None:
        self._descended(self._evolved_end if improves(self._evolved_end, end, 1e-3) else end)

    def _descended(self, end: Points) -> None:
        promising = self.leader is None or improves(end, self.leader, SAME) or not self.reals
        if self.settings.neighbours and len(self.task.integers) and promising:
            left = self.task.budget - self.reserve - self.evals
            self._local("neighbours", end, min(left, self.task.budget // 5), "_end_round")
        else:
            self._end_round(end)

    def _end_round(self, end: Points) -> None:
        improved = self.leader is None or improves(end, self.leader, SAME)
        paid = self.leader is not None and improves(end, self.leader, 1e-3)
        if improved and (self.leader is None or not self._is_return(end)):
            self.returns = 0
        elif self._round in ("evolve", "fresh") and self._is_return(end):
            self.returns += 3 if self._round == "evolve" else 1
        self._evolution_leads = self.settings.adaptive and self.smooth and self._round == "evolve" and self._outran and not self._evolution_leads
        self.leader = end.improving(self.leader)
        if LOG: print(self._round, self.evals, end.key(), "*" * improved, self.returns)
        self.schedule.record(self._round, self.evals - self._round_start, paid)
        left = self.task.budget - self.reserve - self.evals
        if left < 10 * self.reals or left <= 0 or not self.settings.restarts or self._keeps_returning():
            self._local("polish", self.leader, self.task.budget - self.last_steps - self.evals, "_polished")
        else:
            self._begin_round()

    def _polished(self, end: Points) -> None:
        if LOG: print("polish", self.evals, end.key(), self.best.key())
        if self.last_steps:
            self._local("settle", self.best, self.last_steps, "_settled")

    def _settled(self, end: Points) -> None:
        self.final = end

    def _is_return(self, end: Points) -> bool:
        (violation, f), (leading_violation, leading_f) = end.key(), self.leader.key()
        if violation or leading_violation:
            return abs(violation - leading_violation) <= 1e-5 * leading_violation
        return abs(f - leading_f) <= 1e-5 * max(abs(leading_f), 0.1)

    def _keeps_returning(self) -> bool:
        patience = self.settings.patience
        if patience is None:
            return False
        if self.dimension > 50:
            return self.returns >= max(patience // 3, 1)
        return self.returns >= patience and self.schedule.accounts["evolve"].rounds >= 3

    # Starting a phase.

    def _allowance(self, left: int) -> int:
        return min(left, max(self.task.budget // 5, 30 * self.dimension))

    def _subtask(self) -> Task:
        """With a generator of its own, so that a phase can be replayed without disturbing the others."""
        return replace(self.task, rng=np.random.default_rng(self.task.rng.integers(2**63)))

    def _local(self, name: str, start: Points | None, allowance: int, then: str) -> None:
        phase = LocalPhase(replace(self._subtask(), reduction=None), self.descent, allowance, self.leader)
        loop = getattr(phase, name) if start is None else partial(getattr(phase, name), start)
        self._run(LoopSearch(loop, replayable=True), start or self.leader, allowance, then)

    def _run(self, phase: Search, start: Points | None, allowance: int, then: str) -> None:
        self._phase, self._start, self._then = phase, start, then
        self._phase_limit = self.evals + allowance
        self._phase_best: Points | None = None
