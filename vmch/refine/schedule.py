"""Which phase gets the next part of the budget."""

from dataclasses import dataclass


@dataclass
class Account:
    """A phase's record. Its weight is `share`, raised by recent successes and lowered by failures."""

    share: float
    patience: float  # the run of failures that halves the weight
    spent: float = 0.0  # evaluations, each divided by the phase's weight at the time
    credit: float = 0.0
    failures: int = 0
    repeats: int = 0  # rounds in a row that ended at the leader
    rounds: int = 0

    @property
    def weight(self) -> float:
        return self.share * (1.0 + self.credit) / (1.0 + (self.failures / self.patience) ** 2)


class Schedule:
    """The phase that has spent least for its weight goes next. Unless `adaptive`, weights never change."""

    def __init__(self, accounts: dict[str, Account], adaptive: bool) -> None:
        self.accounts, self.adaptive = accounts, adaptive

    def next(self, costs: dict[str, int]) -> str:
        """A round of known cost is judged at its midpoint, so that a long one does not jump the queue."""

        def due(name: str) -> float:
            account = self.accounts[name]
            return account.spent + costs.get(name, 0) / (2 * account.weight) if account.rounds else -1.0

        return min(self.accounts, key=due)

    def record(self, name: str, evals: int, improved: bool, paid: bool, returned: bool) -> None:
        """Ending at the leader again and again says more than ending somewhere worse, so it counts more."""
        account = self.accounts[name]
        if self.adaptive:
            account.repeats = account.repeats + 1 if returned and not improved else 0
            account.failures = 0 if improved else account.failures + max(account.repeats - 1, 1)
            if paid:
                for other in self.accounts.values():
                    other.credit *= 0.7
                account.credit += 3.0
        account.spent += evals / account.weight
        account.rounds += 1
