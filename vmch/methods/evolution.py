"""This module sizes the paper's voting search to its budget."""

from dataclasses import dataclass, fields
from typing import Any

from vmch.core.release import needs_no_release
from vmch.core.search import Search, Task
from vmch.solver.paper import Paper
from vmch.solver.settings import VotingSettings

POPULATION_FACTOR = 0.6  # the population is this times the square root of the budget; tuned
SHRINK_DIVISOR, MIN_FINAL_POPULATION = 5, 6  # it shrinks to one in five, but not below this; tuned


@dataclass(frozen=True, kw_only=True)
class Evolution(VotingSettings):
    """Run Algorithm 1 with a population that suits the budget, and is at most `population`."""

    shrink: bool = True

    @classmethod
    def like(cls, settings: VotingSettings, shrink: bool) -> "Evolution":
        return cls(**_shared(settings), shrink=shrink)

    @needs_no_release
    def start(self, task: Task) -> Search:
        minimum = self.min_population
        population = max(min(round(POPULATION_FACTOR * task.budget**0.5), self.population), minimum)
        final = (
            min(max(minimum, MIN_FINAL_POPULATION, population // SHRINK_DIVISOR), population)
            if self.shrink
            else None
        )
        settings: dict[str, Any] = _shared(self) | {"population": population}
        return Paper(**settings, final_population=final, release=0.0).start(task)


def _shared(settings: VotingSettings) -> dict[str, Any]:
    return {field.name: vars(settings)[field.name] for field in fields(VotingSettings)}
