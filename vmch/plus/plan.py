"""This module is one run of `plus`, from top to bottom. Constants are tuned.

The incumbent is the best point at which a round has ended so far.
"""

from dataclasses import replace

from vmch.core.coroutine import mark
from vmch.core.points import Points
from vmch.errors import InputError
from vmch.methods import IntegerMoves, Margin, Model, Polish, SupportMoves
from vmch.methods.discrete.support import may_count
from vmch.plus.comparison import CLEAR_IMPROVEMENT, MIN_IMPROVEMENT, Comparison, is_same_point
from vmch.plus.rounds import Round, population_around
from vmch.plus.scheduler import Scheduler
from vmch.plus.state import Run
from vmch.plus.stopping import Stopping
from vmch.problem import best_first

POLISH_AFTER = 2  # turns without an improvement, after which the incumbent is polished
POLISH_SHARE = 10  # early polishes get one in so many of the evaluations so far
MOVES_SHARE = 5  # discrete moves get one in so many evaluations of the budget at a time


class Plan:
    """This runs rounds until the budget is spent or the run has converged, and then polishes the result."""

    def __init__(self, run: Run, scheduler: Scheduler, stopping: Stopping) -> None:
        self.run, self.scheduler, self.stopping = run, scheduler, stopping
        self.converged = False
        self.polished: Points | None = None  # the incumbent from which the last polish started
        self.polish_converged = False  # whether that polish ended within its allowance
        self.stagnant_turns = self.polish_evaluations = 0

    def follow(self) -> tuple[Points | None, bool]:
        """Do the run. Return the point to prefer at the end, and whether the search had converged."""
        run = self.run
        while True:
            mark(self)
            if not self.converged and (turn := self.scheduler.next(run)):
                self._take_turn(*turn)
                self._polish_early()
                continue
            self._polish(run.budget.left_to_polish)
            if self.converged or not run.budget.release():  # what the polish left goes to more rounds
                break
        run.final = self._margin()
        used = -1
        while not self.converged and used < run.budget.used < run.budget.limit:  # repeats leave some over
            used = run.budget.used
            self._spend_the_rest()
        return run.final, self.converged

    def _take_turn(self, name: str, round_: Round) -> None:
        """Run one round, and record where it ended."""
        run, began = self.run, self.run.budget.used
        run.phase = name
        end = round_.run(run)
        if not isinstance(end, Points) or not len(end):
            raise InputError(f"round {name} must return the evaluated point at which it ended, not {end!r}")
        rows = best_first(end.f, end.violation)[: len(end) if round_.several_ends else 1]
        cost = (run.budget.used - began) / len(rows)
        for k in rows.tolist():
            self._record(name, round_, end[k : k + 1].copy(), cost)
        self.converged = self.stopping.settled or self.scheduler.exhausted or not run.settings.restarts

    def _record(self, name: str, round_: Round, end: Points, evaluations: float) -> None:
        """Move an end's discrete variables, and update the scheduler, the stopping rule and the incumbent."""
        run, began = self.run, self.run.budget.used
        end = self._with_support_moved(self._with_integers_moved(end))
        run.ends += (end,) * round_.independent
        comparison = Comparison.on(end, run.incumbent)
        self.scheduler.credit(name, evaluations + run.budget.used - began, comparison)
        agrees = round_.independent and comparison.returned and is_same_point(end, run.incumbent, run.task)
        self.stopping.note(name, round_.stopping_score(run), comparison, agrees)
        run.incumbent = end.improving(run.incumbent)
        self.stagnant_turns = 0 if comparison.improved else self.stagnant_turns + 1

    def _with_integers_moved(self, end: Points) -> Points:
        """Search an end's integer neighbours, if it beats the incumbent or no variable is real."""
        run = self.run
        promising = run.incumbent is None or not run.reals or end.improves_on(run.incumbent, MIN_IMPROVEMENT)
        if not (run.settings.neighbours and len(run.task.integers) and promising):
            return end
        return self._moved(IntegerMoves(run.descent), end)

    def _with_support_moved(self, end: Points) -> Points:
        """Search an end's other supports, if it beats the incumbent and a constraint may count nonzeros."""
        run = self.run
        promising = run.incumbent is None or end.improves_on(run.incumbent, MIN_IMPROVEMENT)
        if not (run.settings.neighbours and run.descends and promising and may_count(run.task, end)):
            return end
        return self._moved(SupportMoves(run.descent), end)

    def _moved(self, moves: IntegerMoves | SupportMoves, end: Points) -> Points:
        """Give discrete moves a share of the budget, and another whenever they have used it to improve."""
        run, allowance = self.run, self.run.budget.total // MOVES_SHARE
        run.phase = moves.phase
        while True:
            start, end = end, run.improve(moves, end, min(run.budget.left, allowance))
            if run.budget.spent or not (run.cut_off and end.improves_on(start, CLEAR_IMPROVEMENT)):
                return end

    def _polish_early(self) -> None:
        """Polish an incumbent that has stood for a while, since a run may be stopped at any time."""
        run, began = self.run, self.run.budget.used
        if (
            self.stagnant_turns >= POLISH_AFTER
            and 2 * POLISH_SHARE * self.polish_evaluations <= began
            and not run.budget.spent
        ):
            self._polish(min(run.budget.left, began // POLISH_SHARE))
            self.polish_evaluations += run.budget.used - began

    def _polish(self, allowance: int) -> None:
        run, incumbent = self.run, self.run.incumbent
        done = incumbent and self.polished and not incumbent.improves_on(self.polished, MIN_IMPROVEMENT)
        if run.polishes and incumbent and not (done and self.polish_converged):
            run.phase, self.polished = Polish.phase, incumbent
            run.improve(Polish(run.settings.repair, run.settings.refine), incumbent, allowance)
            self.polish_converged = not run.cut_off

    def _margin(self) -> Points | None:
        """Return the best point moved slightly inside its constraints, if budget was kept for that."""
        run = self.run
        run.phase = Margin.phase
        return (
            run.improve(Margin(), run.best, run.budget.for_margin)
            if run.best and run.budget.for_margin
            else None
        )

    def _spend_the_rest(self) -> None:
        """Search near the best point with the evaluations that are too few for a round."""
        run = self.run
        run.phase, task = "rest", run.subtask(left := run.budget.limit - run.budget.used)
        if run.best and run.model_steps >= left:
            run.perform(Model(patience=None), replace(task, base=run.best))
        elif run.best:
            run.perform(run.settings.evolution, population_around(task, run.best, run))
