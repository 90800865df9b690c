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
from vmch.refine.schedule import Schedule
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
        shares = {"evolve": P("SE", 1.0), **({"fresh": P("SF", 0.5), "hop": P("SH", 1.0)} if self.smooth else {})}
        self.schedule = Schedule(shares, settings.adaptive)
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
        self._round, self._round_start = self.schedule.next(), self.evals
        left = self.task.budget - self.reserve - self.evals
        if self._round == "evolve":
            self._evolve(left)
        else:
            self._local(self._round, None, self._allowance(left), "_descended")

    def _evolve(self, left: int) -> None:
        """Each voting search has twice the last one's budget, and a population to suit it."""
        settings, turn = self.settings, self.schedule.accounts["evolve"].rounds
        first = min(self.task.budget // 5, int(P("E0", 300)) * self.dimension, 15000) if self.smooth else self.task.budget // int(P("EI", 4))
        budget = first * int(P("EG", 3)) ** turn if self.smooth else first
        if not settings.restarts:
            budget = left * 3 // 4 if self.smooth else left - left // 20
        budget = max(left if 1.5 * budget > left else budget, 1)
        smallest = max(settings.min_population, 6)
        population = max(min(round(P("PP", 0.6) * budget**0.5), settings.population), settings.min_population)
        own = {field.name: getattr(settings, field.name) for field in fields(VotingSettings)}
        own["population"] = population
        if settings.bound_repair == "alternate":
            own["bound_repair"] = "alternate"
        paper = Paper(**own, final_population=min(max(smallest, int(population*P("FP",0.2))), population) if settings.shrink else None, release=0.0)
        x0 = self.task.x0 if not turn else self.task.x0[:0]
        self._run(paper.start(replace(self._subtask(), budget=budget, x0=x0)), None, budget, "_evolved")

    def _evolved(self, end: Points) -> None:
        self._evolved_end = end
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
        if improved:
            self.returns = 0
        elif self._round != "hop" and not improves(self.leader, end, SAME):  # type: ignore[arg-type]
            self.returns += 1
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

    def _keeps_returning(self) -> bool:
        patience = self.settings.patience
        if patience is None:
            return False
        if self.dimension > 50:
            return self.returns >= max(patience // 4, 1)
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
