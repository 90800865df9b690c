"""This module chooses the round that gets the next part of the budget."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass

from vmch.plus.comparison import Comparison
from vmch.plus.rounds import Round
from vmch.plus.state import Run
from vmch.plus.stopping import OPEN_ENDED_OPENING

REWARD = 3.0  # the credit for a turn that clearly improved on the incumbent; tuned
DESCENT_COST = 20  # gradients, which are reckoned for the descent that ends a turn; tuned
OPENING = 100  # gradients, before which no round is owed a first turn; tuned
CREDIT_DECAY = 0.7  # such a turn multiplies all earlier credit by this; tuned


@dataclass
class Account:
    """This is a round's record. Its weight is `share`, raised by recent successes and lowered by failures."""

    share: float
    patience: float  # the run of failures that halves the weight
    spent: float = 0.0  # evaluations, each divided by the round's weight at the time
    credit: float = 0.0
    failures: int = 0
    repeats: int = 0  # turns in a row that ended at the incumbent
    turns: int = 0

    @property
    def weight(self) -> float:
        return self.share * (1.0 + self.credit) / (1.0 + (self.failures / self.patience) ** 2)


class Scheduler:
    """This chooses the round that will have spent least for its weight, halfway through its next turn.

    So cheap rounds come first, and a long turn waits until the others have spent in proportion. Rounds have
    their first turns in the order given. After the opening, one is owed as soon as the run has spent half of
    its cost. Unless `adaptive`, weights never change.
    """

    def __init__(self, rounds: Mapping[str, Round], adaptive: bool, open_ended: bool = False) -> None:
        self.rounds, self.adaptive = rounds, adaptive
        self.opening = OPEN_ENDED_OPENING if open_ended else OPENING
        self.accounts = {name: Account(each.share, each.patience) for name, each in rounds.items()}
        self._last = ""

    def __deepcopy__(self, memo: dict) -> "Scheduler":
        """Copy it, as happens after each round. This package's rounds hold no state, so they are shared."""
        memo.update(
            {id(each): each for each in self.rounds.values() if type(each).__module__.startswith("vmch.")}
        )
        twin = copy.copy(self)
        twin.rounds = copy.deepcopy(self.rounds, memo)
        twin.accounts = {name: Account(**vars(each)) for name, each in self.accounts.items()}
        return twin

    def next(self, run: Run) -> tuple[str, Round] | None:
        """Return the next round with its name; None if none is ready."""
        due, newcomer = {}, True
        for name, account in self.accounts.items():
            run.turns = account.turns
            if account.spent < math.inf and (account.turns or newcomer) and self.rounds[name].ready(run):
                cost = self.rounds[name].cost(run) + DESCENT_COST * (run.dimension + 1)
                due[name] = account.spent + cost / (2 * account.weight)
                owed = run.budget.used >= max(cost / 2, self.opening * (run.dimension + 1))
                if (owed and not account.turns) or self.rounds[name].urgent(run):
                    due[name] = -1.0  # whatever the others have earned
                newcomer &= account.turns > 0
        if not due:
            return None
        self._last = self._last if run.repeat_turn and self._last in due else min(due, key=due.__getitem__)
        run.turns, run.failures = self.accounts[self._last].turns, self.accounts[self._last].failures
        return self._last, self.rounds[self._last]

    def credit(self, name: str, evaluations: float, comparison: Comparison) -> None:
        """Record a turn. Returning to the incumbent again and again counts as more than one failure."""
        account = self.accounts[name]
        if self.adaptive:
            account.repeats = account.repeats + 1 if comparison.returned and not comparison.improved else 0
            account.failures = 0 if comparison.improved else account.failures + max(account.repeats - 1, 1)
            if comparison.clearly_improved:
                for other in self.accounts.values():
                    other.credit *= CREDIT_DECAY
                account.credit += REWARD
        account.spent += evaluations / account.weight if evaluations else math.inf  # it has no more to try
        account.turns += 1

    @property
    def exhausted(self) -> bool:
        """Tell whether every round has had a turn in which it found nothing to evaluate."""
        return all(account.spent == math.inf for account in self.accounts.values())
