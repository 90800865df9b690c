"""This module holds the settings of `plus`, and assembles a run from them. Constants are tuned."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial

from vmch.core.combinators import Sequence, Stage, proposing
from vmch.core.release import needs_no_release
from vmch.core.search import AsyncSearch, Concurrent, Search, Task
from vmch.errors import SettingError, require_flag, require_number
from vmch.methods import Evolution, Model
from vmch.methods.discrete.enumeration import Enumeration, is_enumerable, value_counts
from vmch.methods.meta.asynchronous import OneByOne, Starter, in_turn, repeatedly
from vmch.methods.meta.noise import averaged_if_random
from vmch.methods.meta.precision import with_precision
from vmch.methods.meta.scales import with_scales
from vmch.methods.surrogate.search import moving_variables
from vmch.methods.surrogate.unit_box import MAX_VARIABLES
from vmch.plus.allowance import EXACT_STEPS, MAX_QUICK_VARIABLES, SMALL_BUDGET, has_lattice, is_small
from vmch.plus.plan import Plan
from vmch.plus.portfolio import Portfolio, objective_scale, with_f_scaled
from vmch.plus.rounds import MODEL_STAGNATION, Adapt, Evolve, Models, Relax, Round, usual_rounds
from vmch.plus.scheduler import Scheduler
from vmch.plus.state import Parts, Run
from vmch.plus.stopping import Stopping
from vmch.solver.settings import VotingSettings

SEQUENTIAL_SHARE = 0.5  # of an asynchronous run's budget; other points fill the gaps of its line searches
ASYNC_MODEL_BUDGET = 600  # for each variable: the surrogate search's part of a large asynchronous budget
ENUMERATION_SHARE = 10  # surrogates choose at most one in so many points of an enumeration
SCALING_POINTS = 100  # of an earlier search, which show the objective's size


@dataclass(frozen=True, kw_only=True)
class Plus(VotingSettings, Concurrent):
    """Run rounds of surrogate searches, voting searches, CMA-ES and local descents.

    Each flag switches one part off; docs/settings.md explains them.
    """

    p: float = 0.15
    bound_repair: str = "clip"
    shrink: bool = True
    restarts: bool = True
    repair: bool = True
    refine: bool = True
    neighbours: bool = True
    adaptive: bool = True
    margin: bool = True
    models: bool = True
    adapt: bool = True
    relax: bool = True
    reflect: bool = True
    patience: int | None = 9
    rounds: Mapping[str, Round] = field(default_factory=usual_rounds)

    def __post_init__(self) -> None:
        super().__post_init__()
        for flag in (each.name for each in fields(Plus) if each.type is bool):
            require_flag(flag, vars(self)[flag])
        if self.patience is not None:
            require_number("patience", self.patience, 1, whole=True)
        if not isinstance(self.rounds, Mapping) or not self.rounds:
            raise SettingError("rounds", f"must map at least one name to a round, not {self.rounds!r}")
        for name, each in self.rounds.items():
            if not isinstance(each, Round):
                raise SettingError(f"rounds.{name}", f"must be a vmch.plus.Round, which {each!r} is not")

    @needs_no_release  # its descents move all variables within the tolerance
    def start(self, task: Task) -> Search:
        task.avoid_repeats()
        if is_enumerable(task):
            return self._enumeration(task)
        return with_scales(task, partial(with_precision, start=partial(averaged_if_random, self._start)))

    def start_concurrent(self, task: Task, width: int) -> AsyncSearch:
        """Return the asynchronous search. Its evaluations are costly, so surrogates always come first."""
        task.avoid_repeats()
        if is_enumerable(task):
            return OneByOne(Enumeration(task))
        return proposing(with_scales(task, partial(self._concurrent, width=width), one_by_one=True))

    def _enumeration(self, task: Task) -> Search:
        """Try every point, the surrogates' choices first. The cache makes those free the second time."""
        size, combinations = moving_variables(task), math.prod(value_counts(task))
        steps = min(combinations // ENUMERATION_SHARE, EXACT_STEPS * (size + 1))
        if not self.models or task.noise or task.known or not task.archive or steps < 3 * (size + 1):
            return Enumeration(task)
        search = Model(stagnation=MODEL_STAGNATION * (size + 1)).start(replace(task, budget=steps))
        return Sequence(Stage(search, partial(_enumerated, task), steps, keeps_ends=False))

    def _concurrent(self, task: Task, width: int) -> AsyncSearch:
        stages: list[Starter] = [partial(repeatedly, replace(self, models=False), SEQUENTIAL_SHARE)]
        size = moving_variables(task)
        suits = size <= (MAX_VARIABLES if is_small(task.budget, size) else MAX_QUICK_VARIABLES)
        if self.models and suits and not has_lattice(task) and Models in map(type, self.rounds.values()):
            allowance = max(SMALL_BUDGET, min(task.budget // 2, ASYNC_MODEL_BUDGET * (size + 1)))
            stages.insert(
                0,
                lambda left: Model().start_concurrent(
                    replace(left, budget=min(left.budget, allowance)), width
                ),
            )
        return in_turn(task, stages)

    def _start(self, task: Task) -> Search:
        models = self.models and any(isinstance(each, Models) for each in self.rounds.values())
        flags = self.restarts, self.repair, self.refine, self.neighbours, self.adaptive, self.margin, models
        parts, known = Parts(Evolution.like(self, self.shrink), *flags, self.reflect), task.known
        reading = task.clock.read() if task.clock else None
        uses_known = known and (task.base or Run(parts, task, reading).models)
        f_scale = objective_scale(known.f[:SCALING_POINTS]) if known and uses_known else None
        base = task.base and with_f_scaled(task.base, f_scale or 1.0)
        run = Run(parts, replace(task, base=base, known=None, archive=None), reading)
        off = (Adapt,) * (not self.adapt) + (Relax,) * (not self.relax)
        chosen = {name: each for name, each in self.rounds.items() if not isinstance(each, off)}
        suited = {name: copy.deepcopy(each).suited_to(run) for name, each in chosen.items()}
        rounds = {name: each for name, each in suited.items() if each} or {"evolve": Evolve()}
        least_turns = {name: each.least_turns() for name, each in rounds.items()}
        stopping = Stopping(self.patience, run.dimension, least_turns, run.open_ended)
        plan = Plan(run, Scheduler(rounds, self.adaptive, run.open_ended), stopping)
        return Portfolio(plan, f_scale, task, run.models)


def _enumerated(task: Task, _: Sequence) -> Stage:
    return Stage(Enumeration(task))
