"""The evaluations of a run: those for its rounds, and those held back so that the last steps get their
turn."""

from dataclasses import dataclass

RESERVE_SHARE = 10  # at most one in so many evaluations is held back
POLISH_GRADIENTS = 150  # and no more than this many gradients take
LEAST_GRADIENTS = 10  # no round begins with less than these left
DESCENT_SHARE = 5  # a descent may spend one in so many evaluations of the budget
DESCENT_GRADIENTS = 30  # or this many gradients, if that is more


@dataclass
class Budget:
    total: int
    dimension: int
    reals: int
    reserve: int
    for_margin: int  # the last of the reserve
    used: int = 0

    @classmethod
    def of(cls, total: int, dimension: int, reals: int, descends: bool, margin: bool) -> "Budget":
        reserve = min(total // RESERVE_SHARE, POLISH_GRADIENTS * (reals + 2)) * descends
        two_steps = 2 * (reals + 10)  # each a gradient and some trials
        return cls(total, dimension, reals, reserve, two_steps * (descends and margin))

    @property
    def left(self) -> int:
        """For rounds."""
        return self.total - self.reserve - self.used

    @property
    def spent(self) -> bool:
        return self.left < max(LEAST_GRADIENTS * self.reals, 1)

    @property
    def left_to_polish(self) -> int:
        return self.total - self.for_margin - self.used

    def release(self) -> bool:
        """After a polish, hold back only half of what is left. False if that frees nothing."""
        before, self.reserve = self.reserve, max((self.total - self.used) // 2, self.for_margin)
        self.reserve = min(self.reserve, before)
        return self.reserve < before

    def for_descent(self, *, urgent: bool = False) -> int:
        """An urgent one may take half of the reserve."""
        most = max(self.total // DESCENT_SHARE, DESCENT_GRADIENTS * self.dimension)
        return min(self.left + urgent * (self.reserve // 2), most)
