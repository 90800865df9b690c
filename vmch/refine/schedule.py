"""Which phase gets the next part of the budget."""

from dataclasses import dataclass


@dataclass
class Account:
    """A phase's record. `credit` counts its improvements of the leader, and fades as it fails."""

    share: float
    spent: float = 0.0  # evaluations, each divided by the phase's weight at the time
    credit: float = 0.0
    rounds: int = 0


class Schedule:
    """The phase that has spent least for its weight goes next. If `adaptive`, a phase that pays weighs more."""

    def __init__(self, shares: dict[str, float], adaptive: bool) -> None:
        self.accounts = {name: Account(share) for name, share in shares.items()}
        self.adaptive = adaptive

    def next(self) -> str:
        return min(self.accounts, key=lambda name: self.accounts[name].spent)

    def record(self, name: str, evals: int, improved: bool) -> None:
        account = self.accounts[name]
        if improved and self.adaptive:
            for other in self.accounts.values():
                other.credit *= 0.7
            account.credit += 3.0
        account.spent += evals / (account.share * (1.0 + account.credit))
        account.rounds += 1
