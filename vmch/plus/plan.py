"""One run of `plus`, from top to bottom. The best end of a round so far is the *leader*."""

from vmch.engine.coroutine import mark
from vmch.engine.search import Points
from vmch.errors import InputError
from vmch.methods import IntegerMoves, Margin, Polish
from vmch.plus.schedule import Schedule
from vmch.plus.state import Run
from vmch.plus.stopping import Stopping
from vmch.plus.verdict import BETTER, Verdict

INTEGER_SHARE = 5  # moves of the integers get at most one in so many evaluations of the budget, a round


class Plan:
    def __init__(self, run: Run, schedule: Schedule, stopping: Stopping) -> None:
        self.run, self.schedule, self.stopping = run, schedule, stopping

    def follow(self) -> tuple[Points | None, bool]:
        """Returns the point to prefer at the end, and whether the search had converged."""
        run, schedule, stopping = self.run, self.schedule, self.stopping
        while not (run.budget.spent and run.budget.used and run.leader):
            mark(self)
            name, round_ = schedule.next(run)
            run.phase, began = name, run.budget.used
            end = self._with_integers_moved(_checked(name, round_.run(run)))
            verdict = Verdict.on(end, run.leader)
            schedule.credit(name, run.budget.used - began, verdict)
            stopping.note(name, round_.reassurance(run), verdict)
            run.leader = end.improving(run.leader)
            if stopping.settled or schedule.exhausted or not run.settings.restarts:
                break
        assert run.leader is not None
        return self._finish(run.leader), stopping.settled or not run.settings.restarts

    def _with_integers_moved(self, end: Points) -> Points:
        """Only from an end that takes the lead, unless integers are all there is to move."""
        run = self.run
        promising = run.leader is None or not run.reals or end.improves_on(run.leader, BETTER)
        if not (run.settings.neighbours and len(run.task.integers) and promising):
            return end
        run.phase = IntegerMoves.phase
        allowance = min(run.budget.left, run.task.budget // INTEGER_SHARE)
        return run.improve(IntegerMoves(run.descent), end, allowance)

    def _finish(self, leader: Points) -> Points | None:
        run, budget = self.run, self.run.budget
        run.phase = Polish.phase
        run.improve(Polish(run.settings.repair, run.settings.refine), leader, budget.left_to_polish)
        if not budget.for_margin:
            return None
        run.phase = Margin.phase
        return run.improve(Margin(), run.best or leader, budget.for_margin)


def _checked(name: str, end: object) -> Points:
    if not isinstance(end, Points) or not len(end):
        raise InputError(f"round {name} must return the evaluated point at which it ended, not {end!r}")
    return end.improving()
