"""The rivals share how they start, and the three that can host the vote share its settings."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from vmch.baselines.parts.comparison import EpsilonComparison, VoteComparison
from vmch.baselines.parts.epsilon import EpsilonLevel
from vmch.core.points import Points
from vmch.core.reduced import on_core_variables
from vmch.core.search import Search, Task
from vmch.errors import SettingError, require_flag
from vmch.problem import assess
from vmch.solver.experts import Expert, paper_experts
from vmch.solver.learned import Learned
from vmch.solver.settings import require_parts, require_voting
from vmch.solver.stages import after_extra_starts
from vmch.solver.voting import Majority, Panel, Voting


@dataclass(frozen=True, kw_only=True)
class Host:
    """A host compares candidates by its own rule or, with `vote`, by `experts` and `voting`."""

    vote: bool = False
    experts: Mapping[str, Expert] = field(default_factory=paper_experts)
    voting: Voting = field(default_factory=Majority)

    def __post_init__(self) -> None:
        require_flag("vote", self.vote)
        require_parts("experts", self.experts, "prefers_offspring")
        require_voting(self.voting)
        if not self.vote and (self.experts != paper_experts() or self.voting != Majority()):
            raise SettingError("vote", "must be true for `experts` or `voting` to have an effect")
        if isinstance(self.voting, Learned):
            raise SettingError(
                "vote",
                f"cannot be learned in {type(self).__name__}: a learned vote follows each member for several "
                "generations, and here members do not keep their places. Choose majority or weighted voting",
            )

    def comparison(self, level: EpsilonLevel, task: Task) -> EpsilonComparison:
        """Return how one run compares candidates."""
        if not self.vote:
            return EpsilonComparison(level)
        return VoteComparison(level, Panel(*copy.deepcopy((self.experts, self.voting))), task.rng)


def with_starts_and_reduction(task: Task, start: Callable[[Task], Search], population: int) -> Search:
    """Start a search on the core variables, after any start points that its population has no room for."""
    if len(task.x0) > population and task.known is None:
        return after_extra_starts(task, partial(on_core_variables, start=start), population)
    return on_core_variables(task, start)


def with_competition_violation(points: Points, tolerance: float, summed: bool = False) -> Points:
    """Return the points with the competition's violation, which counts all of an |h| beyond the tolerance."""
    mean = assess(points.f, points.g, points.h, tolerance)[2]
    return Points(points.x, points.f, points.g, points.h, mean * constraints_of(points) if summed else mean)


def constraints_of(points: Points) -> int:
    """Return the number of constraints over which a violation is the mean."""
    return max(points.g.shape[1] + points.h.shape[1], 1)
