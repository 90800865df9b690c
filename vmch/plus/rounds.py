"""This module holds the usual rounds. Each starts somewhere, runs methods, and returns where they ended.

Constants and defaults are tuned.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.errors import require_number
from vmch.methods import Model
from vmch.methods.discrete.lattice import Lattice
from vmch.methods.local.descent import Lockstep, PlainDescent
from vmch.plus.allowance import has_lattice
from vmch.plus.cmaes_rounds import Adapt, Relax
from vmch.plus.comparison import CLEAR_IMPROVEMENT, Comparison
from vmch.plus.round import Round, descend_from
from vmch.plus.state import Run
from vmch.plus.stopping import MANY_VARIABLES, OPEN_ENDED_OPENING

MODEL_WEIGHT = 8  # times its share, since it needs far fewer evaluations than the others
MODEL_STAGNATION = 12  # evaluations for each variable without an improvement, after which its turn ends
LONGEST_DESCENT = 20  # gradients: with exact outputs, SQP takes over from a longer descent on surrogates
VALLEY_STEP = 1000.0  # the `first_step` of that SQP, since it is in narrow valleys that surrogates crawl
MIN_MODEL_STEPS = 3  # for each variable
DECIDING_WEIGHT = 4  # times the share of random starts, where their agreement ends the run
MANY_EQUALITIES = 0.8  # for each variable: above this, the repair decides the basin
REPAIRED_STARTS = 4  # then this many starts are repaired, and the best descends
P_REFLECT = 0.6  # see `Descent`; some optima are found more often from the boundary
WINS_FOR_LONG_SEARCH = 2  # of voting searches in a row, which show that the function is rough
REGROW_TURNS = 3  # the turns of `Regrow` that follow if the long search wins too
LONG_SEARCH = 5000  # evaluations for each variable, at most, of a voting search on a rough function
MAX_WIDTH = 12  # descents in lockstep
FAILURES_PER_DESCENT = 4  # so many fruitless descents in a row add one, since the next will likely be too
MAX_LOCKSTEP_VARIABLES = 100  # with more, a call costs little beside the algebra of a step
LOCKSTEP_GRADIENTS = 100  # that must be left for each descent, so that the budget cuts none off


@dataclass(frozen=True, kw_only=True)
class Models(Round):
    """Run the surrogate search on all points so far, until its descents stop improving on the incumbent.

    With exact outputs, SQP takes over from a search that is cut off while it still gains.
    """

    patience: float = 1.5
    for_each: int = 100  # evaluations of a turn for each variable, at most

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("for_each", self.for_each, 1, whole=True)

    def run(self, run: Run) -> Points:
        began, left, gradient = run.budget.used, min(run.budget.left, run.model_steps), run.dimension + 1
        task = run.subtask(left if left < 2 * self.for_each * gradient else self.for_each * gradient)
        others = int(task.space.largest[list(task.space.unordered)].sum())  # each is a neighbour to try
        longest = LONGEST_DESCENT * gradient
        has_sqp = run.exact and run.descends and run.settings.restarts and run.budget.left >= 2 * longest
        search = Model(
            stagnation=MODEL_STAGNATION * (gradient + others) if run.settings.restarts else None,
            longest_descent=longest if has_sqp else None,
        )
        end = run.perform(search, replace(task, base=run.incumbent, x0=run.take_x0()))
        run.model_steps -= run.budget.used - began
        hands_over = run.exact and run.model_steps < run.budget.left and not run.budget.spent
        comparison = Comparison.on(end, run.incumbent)
        if hands_over and run.turns and not comparison.clearly_improved:
            run.model_steps //= 2  # the other rounds take far less time for an evaluation
        gained = run.incumbent is None or comparison.clearly_improved
        if has_sqp and run.cut_off and gained and not run.budget.spent:
            descent = replace(run.descent, first_step=VALLEY_STEP)
            end = run.improve(descent, end, run.budget.left).improving(end)
        # It uses the equalities' tolerance, so no descent with exact ones could return to its end.
        return descend_from(end, run) if hands_over and end.h.size and end.feasible[0] else end

    def suited_to(self, run: Run) -> Round | None:
        return replace(self, share=MODEL_WEIGHT * self.share) if run.models else None

    def ready(self, run: Run) -> bool:
        """Tell whether its steps suffice for a descent, or for all that is left of the budget."""
        return 0 < min(run.budget.left, MIN_MODEL_STEPS * run.dimension) <= run.model_steps

    def stopping_score(self, run: Run) -> float:
        """Score little, and with many variables nothing, since some of its starts are near the incumbent."""
        return 1.0 * (run.dimension <= MANY_VARIABLES)


@dataclass(frozen=True, kw_only=True)
class Start(Round):
    """Descend once from the user's start point, if the outputs are exact or the run has no surrogates."""

    independent = True

    def run(self, run: Run) -> Points:
        assert run.task.base is not None
        start, first = run.task.base, run.incumbent is run.task.base
        plain = run.exact and run.settings.refine and run.reals <= MANY_VARIABLES  # else it takes too long
        for method in (PlainDescent(),) * plain + (run.descent,):
            allowance = run.budget.total - run.budget.used if first else run.budget.for_descent()
            start = run.improve(method, start, allowance)
        return start

    def suited_to(self, run: Run) -> Round | None:
        return self if run.incumbent and run.descends and (run.exact or not run.models) else None

    def ready(self, run: Run) -> bool:
        return not run.turns and (super().ready(run) or run.incumbent is run.task.base)


@dataclass(frozen=True, kw_only=True)
class Linear(Round):
    """Move the integers within the known linear constraints, then descend.

    It starts at random and near the incumbent in turn.
    """

    share: float = 3.0
    patience: float = 4.0
    most_turns: int = 8  # each move takes HiGHS milliseconds

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("most_turns", self.most_turns, 1, whole=True)

    def run(self, run: Run) -> Points:
        task = replace(run.subtask(max(run.budget.left, 1)), x0=run.take_x0())
        if run.incumbent and (run.turns % 2 or not run.turns):
            task = replace(task, x0=Hop().start(task, run.incumbent) if run.turns else run.incumbent.x)
        return descend_from(run.perform(Lattice(), task), run)

    def suited_to(self, run: Run) -> Round | None:
        return self if has_lattice(run.task) and run.settings.neighbours else None

    def ready(self, run: Run) -> bool:
        return super().ready(run) and run.turns < self.most_turns

    def stopping_score(self, run: Run) -> float:
        return 1.5


@dataclass(frozen=True, kw_only=True)
class Evolve(Round):
    """Run the voting search from a uniform random population, then descend from its end."""

    independent = True
    patience: float = 1.5
    first_share: float = 0.2  # of the budget, for the first search
    first_most: int = 15_000  # evaluations at most
    first_for_each: int = 300  # and at most these for each variable
    growth: int = 3  # each search is this many times as long as the last
    encore_share: float = 0.8  # of what is left, for a repeat after clearly beating the incumbent

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, share in (("first_share", self.first_share), ("encore_share", self.encore_share)):
            require_number(name, share, 1e-9, 1)
        for name in ("first_most", "first_for_each", "growth"):
            require_number(name, vars(self)[name], 1, whole=True)

    def run(self, run: Run) -> Points:
        task = replace(run.subtask(self.cost(run)), x0=run.take_x0())
        end = run.perform(run.settings.evolution, replace(task, x0=_distinct_starts(task)))
        was_long = run.repeat_turn or self.urgent(run)
        # Before the first turn, the descents have had only a short while.
        outran = _note_voting_search(end, run) and run.turns > 0
        run.repeat_turn = outran and run.descends and run.settings.adaptive and not was_long
        return descend_from(end, run)

    def cost(self, run: Run) -> int:
        total, left = run.budget.total, run.budget.left
        if not run.settings.restarts:  # the only round: the rest is for its descent, or its integer moves
            length = left * 3 // 4 if run.descends else left - left // 20
        elif not run.descends:
            length = total // 4
        elif run.repeat_turn:
            length = int(left * self.encore_share)
        elif self.urgent(run):
            length = min(int(left * self.encore_share), LONG_SEARCH * run.dimension)
        else:
            first = min(
                int(total * self.first_share + 1e-9), self.first_for_each * run.dimension, self.first_most
            )
            length = first * self.growth**run.turns
        return max(left if length > 0.95 * left else length, 1)  # a remnant would serve no round

    def urgent(self, run: Run) -> bool:
        """Ask for a long second turn if the first has won, and then another voting search: f is rough."""
        rough = run.voting_wins >= WINS_FOR_LONG_SEARCH
        return run.turns == 1 and rough and run.descends and run.settings.adaptive

    def stopping_score(self, run: Run) -> float:
        return 3.0

    def least_turns(self) -> int:
        return 3


@dataclass(frozen=True, kw_only=True)
class Fresh(Round):
    """Descend from a uniform random point, as in multistart; after many failures, from several at once."""

    independent = several_ends = True
    share: float = 0.5
    patience_divisor: ClassVar[float] = 2.0

    def run(self, run: Run) -> Points:
        width = self._width(run)
        task = run.subtask(max(min(width * run.budget.for_descent(), run.budget.left), 1))
        many_equalities = (
            run.incumbent is not None and run.incumbent.h.shape[1] > MANY_EQUALITIES * run.dimension
        )
        count = width * (REPAIRED_STARTS if many_equalities else 1)
        starts = [self.start(task, run.incumbent) for _ in range(count)]
        own = run.take_x0() if run.incumbent is None else task.x0
        if run.open_ended and self.independent and run.budget.used > OPEN_ENDED_OPENING * (run.dimension + 1):
            task = replace(task, bar=np.inf)  # a start that gives up cannot agree with the others
        descent = replace(run.descent, reflects=P_REFLECT if run.settings.reflect and not len(own) else 0.0)
        method = Lockstep(descent, width) if width > 1 else descent
        return run.perform(method, replace(task, x0=own if len(own) else np.vstack(starts)))

    def _width(self, run: Run) -> int:
        """Return the number of descents that this turn runs in lockstep."""
        affordable = run.budget.left // (LOCKSTEP_GRADIENTS * (run.dimension + 1))
        width = min(1 + run.failures // FAILURES_PER_DESCENT, affordable, MAX_WIDTH)
        return max(width, 1) if run.dimension <= MAX_LOCKSTEP_VARIABLES else 1

    def start(self, task: Task, incumbent: Points | None) -> FloatArray:
        """Return a start point, of shape (1, D)."""
        return task.sample(1)

    def suited_to(self, run: Run) -> Round | None:
        """Return it with a larger share if its starts decide when the run ends.

        With a budget, it has less patience, since the wide search uses a long run better.
        """
        if not run.descends:
            return None
        if run.open_ended:
            return replace(self, share=self.share * (DECIDING_WEIGHT if self.independent else 1))
        return replace(self, patience=max(self.patience / self.patience_divisor, 1e-9))

    def stopping_score(self, run: Run) -> float:
        return 1.0


@dataclass(frozen=True, kw_only=True)
class Hop(Fresh):
    """Descend from the incumbent with all variables moved a little or a few drawn anew (basin hopping)."""

    independent = False
    share: float = 1.0
    patience: float = 60.0
    patience_divisor = 3.0
    nudges: float = 0.7  # the share of hops that move all variables

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("nudges", self.nudges, 0, 1)

    def start(self, task: Task, incumbent: Points | None) -> FloatArray:
        if incumbent is None:
            return task.sample(1)
        x, rng, dimension = incumbent.x.copy(), task.rng, incumbent.x.shape[1]
        if task.space.unordered and rng.random() < 0.5:
            j = rng.choice(task.space.unordered)
            x[0, j] = task.sample(1)[0, j]
            return x
        if rng.random() < self.nudges:
            reach = 10 ** rng.uniform(-1.7, -0.7)  # 2% to 20% of the box
            return (x + reach * (task.upper - task.lower) * rng.standard_normal(x.shape)).clip(
                task.lower, task.upper
            )
        redrawn = rng.permutation(dimension)[: round(dimension ** rng.uniform(0.1, 0.9))]  # from one to most
        x[:, redrawn] = task.sample(1)[:, redrawn]
        return x

    def stopping_score(self, run: Run) -> float:
        """Score little, and with few variables nothing, since it starts near the incumbent."""
        return 0.1 * (run.dimension > MANY_VARIABLES)


@dataclass(frozen=True, kw_only=True)
class Regrow(Round):
    """Run a short voting search from a population around the incumbent, then descend from its end."""

    patience: float = 1.5
    length: float = 0.05  # of the budget
    redrawn: float = 0.15  # the share of the variables that are drawn anew, where not all move a little

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("length", self.length, 1e-9, 1)
        require_number("redrawn", self.redrawn, 0, 1)

    def run(self, run: Run) -> Points:
        task, run.regrow_turns = run.subtask(self.cost(run)), max(run.regrow_turns - 1, 0)
        task = (
            population_around(task, run.incumbent, run, self.redrawn)
            if run.incumbent
            else replace(task, x0=run.take_x0())
        )
        _note_voting_search(end := run.perform(run.settings.evolution, task), run)
        return descend_from(end, run)

    def urgent(self, run: Run) -> bool:
        """Follow a long voting search that has won, since on a rough function descents add little."""
        return run.regrow_turns > 0

    def suited_to(self, run: Run) -> Round:
        """Take a larger share in a run without descents, where it stands in for `Hop`."""
        return self if run.descends else replace(self, share=3 * self.share, patience=40 * self.patience)

    def cost(self, run: Run) -> int:
        return max(min(run.budget.left, int(run.budget.total * self.length + 1e-9)), 1)


def _note_voting_search(end: Points, run: Run) -> bool:
    """Return whether a voting search has clearly beaten the incumbent, and count such wins in a row."""
    if run.incumbent is None:
        return False
    won = end.improves_on(run.incumbent, CLEAR_IMPROVEMENT)
    run.voting_wins = run.voting_wins + 1 if won and run.incumbent.feasible[0] else 0
    if run.voting_wins == WINS_FOR_LONG_SEARCH + 1 and run.descends and run.settings.adaptive:
        run.regrow_turns = REGROW_TURNS
    return won


def population_around(task: Task, point: Points, run: Run, redrawn: float = Regrow.redrawn) -> Task:
    """Return the task with copies of the point as `x0`: all moved a little, or partly drawn anew."""
    rng, n = task.rng, run.settings.evolution.population
    copies = np.repeat(point.x, n, axis=0)
    if run.reals and rng.random() < 0.5:
        scale = 10 ** rng.uniform(-2.5, -0.7, (n, 1)) * (task.upper - task.lower)  # 0.3% to 20% of the box
        return replace(
            task, x0=(copies + scale * rng.standard_normal(copies.shape)).clip(task.lower, task.upper)
        )
    anew = rng.random(copies.shape) < max(redrawn, 1 / run.dimension)
    return replace(task, x0=np.where(anew, task.sample(n), copies))


def _distinct_starts(task: Task) -> FloatArray:
    """Return `x0` with one point for each thousandth of the box: an earlier search's lie at one optimum."""
    cells = np.round(1000 * (task.x0 - task.lower) / np.maximum(task.upper - task.lower, 1e-300))
    return task.x0[np.sort(np.unique(cells, axis=0, return_index=True)[1])] if len(cells) else task.x0


def usual_rounds() -> dict[str, Round]:
    return {
        "model": Models(),
        "start": Start(),
        "linear": Linear(),
        "hop": Hop(),
        "fresh": Fresh(),
        "evolve": Evolve(),
        "relax": Relax(),
        "regrow": Regrow(),
        "adapt": Adapt(),
    }
