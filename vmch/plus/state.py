"""This module holds the state of a run of `plus`, as its rounds see it."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.clock import Reading
from vmch.core.coroutine import pause
from vmch.core.points import Points
from vmch.core.search import Algorithm, Task
from vmch.errors import InputError
from vmch.methods import Descent, Evolution
from vmch.methods.discrete.enumeration import Listed
from vmch.methods.local.derivatives import MAX_VARIABLES, free_variables
from vmch.plus.allowance import is_small, model_steps
from vmch.plus.budget import Budget

MIN_BUDGET_TO_POLISH = 60  # for each variable: with less, the surrogate search keeps the whole budget


@dataclass(frozen=True)
class Parts:
    """These are the settings of `plus` that its rounds see."""

    evolution: Evolution
    restarts: bool
    repair: bool
    refine: bool
    neighbours: bool
    adaptive: bool
    margin: bool
    models: bool
    reflect: bool = True

    def __deepcopy__(self, memo: dict) -> "Parts":
        return self  # nothing changes it


@dataclass(frozen=True)
class Turn:
    """This is the plan's request that a method work on a task."""

    phase: str
    method: Algorithm
    task: Task
    final: Points | None  # the point to prefer if the budget ends in this turn
    ends: tuple[Points, ...] = ()  # of independent rounds, since the last turn
    fitting: bool = False  # whether this or a later turn may fit surrogates to the archive's sample


@dataclass(frozen=True)
class Outcome:
    """This is the portfolio's reply to a `Turn`."""

    end: Points | None  # where the method ended, or else its best point
    best: Points | None
    evaluations: int
    cut_off: bool  # whether its budget ended the method. Repeated points count for that, but cost nothing.
    reading: Reading | None = None  # of the clock, if there is a time limit


class Run:
    """This is what a round knows of its run, and how it sets methods to work.

    Attributes:
        task: the whole run's.
        incumbent: the best end of a round so far; None in the first. Its equalities do not use the
            tolerance.
        best: the best of all evaluated points.
        budget: `budget.left` evaluations remain for rounds.
        reals: the number of real variables that are not fixed.
        exact: whether the outputs are neither rounded nor noisy.
        models: whether this run uses the surrogate search, and `model_steps` for how many more evaluations.
        open_ended: whether nobody has given a budget or a time limit.
        cut_off: whether the last method was ended by its budget.
        turns: how often the present kind of round has run before; `failures` is its present run of
            fruitless turns.
        voting_wins: how many voting searches in a row have clearly beaten a feasible incumbent.
        regrow_turns: the turns that `Regrow` has earned by those wins.
        repeat_turn: set it to take the next turn as well; it is true during that turn.
    """

    def __init__(self, settings: Parts, task: Task, reading: Reading | None = None) -> None:
        self.settings, self.task = settings, replace(task, clock=None)  # it reads the clock from outcomes
        self.descent = Descent(settings.repair, settings.refine)
        self.dimension, reals = len(task.lower), len(free_variables(task))
        self.reals = reals if reals <= MAX_VARIABLES else 0
        self.descends = self.reals > 0 and (settings.repair or settings.refine)
        self.exact = task.precision is None or task.precision.exact
        self.open_ended = not task.budget_given and task.clock is None
        # A run of one round gives a large budget to the voting search.
        modelled = settings.restarts or not self.exact or is_small(task.budget, self.dimension)
        self.model_steps = model_steps(task, reading) * (settings.models and modelled)
        self.models = self.model_steps > 0
        least = MIN_BUDGET_TO_POLISH * (self.reals + 1) * self.models
        polishes = self.descends and (self.exact or not self.models)
        self.budget = Budget(
            *(task.budget, self.dimension, self.reals),
            least_to_polish=least if polishes else math.inf,
            margin=settings.margin and self.exact,
            used=task.spent,
        )
        self._plan_by(reading)
        self.incumbent = self.best = task.base
        self.x0 = task.x0
        self.final: Points | None = None
        self.ends: tuple[Points, ...] = ()
        self.phase, self.turns, self.repeat_turn = "", 0, False
        self.failures = self.voting_wins = self.regrow_turns = 0
        self.cut_off = False

    def __deepcopy__(self, memo: dict) -> "Run":
        """Copy the run, as happens after each round. Its points are never changed, so they are shared."""
        shared = self.descent, self.incumbent, self.best, self.final, self.ends, self.x0
        memo.update({id(each): each for each in shared})
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @property
    def polishes(self) -> bool:
        return self.budget.polishes

    def take_x0(self) -> FloatArray:
        """Return the start points that are not evaluated yet, of shape (n, D). Later calls get none."""
        x0, self.x0 = self.x0, self.x0[:0]
        return x0

    def subtask(self, budget: int) -> Task:
        """Return a task with this budget and its own generator, so that its method can be replayed alone."""
        rng = np.random.default_rng(self.task.rng.integers(2**63))
        bar = self.incumbent.f[0] if self.incumbent and self.incumbent.feasible[0] else np.inf
        return replace(
            self.task,
            rng=rng,
            budget=budget,
            x0=self.x0[:0],
            base=None,
            bar=bar,
            spent=0,
        )

    def perform(self, method: Algorithm, task: Task) -> Points:
        """Run any algorithm on a subtask, until it ends or has used that one's budget. Return its end."""
        ends, self.ends = self.ends, ()
        outcome: Outcome = pause(Turn(self.phase, method, task, self.final, ends, self.model_steps > 0))
        self.budget.used, self.cut_off = self.budget.used + outcome.evaluations, outcome.cut_off
        self._plan_by(outcome.reading)
        if outcome.best:
            self.best = outcome.best.improving(self.best)
        if (end := outcome.end or task.base or self.incumbent) is None:
            raise InputError(f"round {self.phase} came first, and evaluated no point")
        return end

    def improve(self, method: Algorithm, point: Points, budget: int) -> Points:
        """Run a method from an evaluated point, and return its end."""
        return self.perform(method, replace(self.subtask(budget), base=point, x0=point.x))

    def evaluate(self, x: FloatArray) -> Points:
        """Evaluate the points, of shape (n, D), and return the best."""
        return self.perform(Listed(), replace(self.subtask(1), x0=np.array(x, float, ndmin=2)))

    def _plan_by(self, reading: Reading | None) -> None:
        if reading:
            self.budget.plan_for(reading.evaluations)
