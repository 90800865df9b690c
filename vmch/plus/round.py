"""This module holds the base class of the rounds of `plus`."""

from dataclasses import dataclass
from typing import ClassVar

from vmch.core.points import Points
from vmch.errors import require_number
from vmch.plus.comparison import CLEAR_IMPROVEMENT
from vmch.plus.state import Run


@dataclass(frozen=True, kw_only=True)
class Round:
    """A round is one kind of restart of `plus`. Subclass it, and write `run`."""

    share: float = 1.0  # of the budget, relative to the other rounds'
    patience: float = 20.0  # the run of turns without an improvement that halves the share
    independent: ClassVar[bool] = False  # whether its start owes nothing to the incumbent
    several_ends: ClassVar[bool] = False  # whether each point that `run` returns counts as a turn of its own

    def __post_init__(self) -> None:
        require_number("share", self.share, 1e-9)
        require_number("patience", self.patience, 1e-9)

    def run(self, run: Run) -> Points:
        """Take one turn, and return the evaluated point at which it ended."""
        raise NotImplementedError

    def suited_to(self, run: Run) -> "Round | None":
        """Return this round as it takes part in that run; None if it has nothing to offer there."""
        return self

    def ready(self, run: Run) -> bool:
        """Tell whether it can take a turn now."""
        return not run.budget.spent or run.incumbent is None

    def urgent(self, run: Run) -> bool:
        """Tell whether it should have the next turn, whatever the others have earned."""
        return False

    def cost(self, run: Run) -> int:
        """Return the evaluations of its next turn; 0 if they are not known beforehand."""
        return 0

    def stopping_score(self, run: Run) -> float:
        """Return what it adds towards stopping early when it ends at the incumbent again."""
        return 0.0

    def least_turns(self) -> int:
        """Return the number of turns that it must have had before the run may stop early."""
        return 0


def descend_from(start: Points, run: Run) -> Points:
    """Descend from a search's end, and return the new end unless the start is clearly better.

    It can be, because a search may use the equalities' tolerance and a descent does not.
    """
    end = run.improve(run.descent, start, run.budget.for_descent(urgent=True))
    return start if start.improves_on(end, CLEAR_IMPROVEMENT) else end
