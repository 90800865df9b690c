"""This module ends a run before its budget does, once round after round returns to the incumbent."""

import math
from collections import Counter

from vmch.plus.comparison import Comparison

MANY_VARIABLES = 50  # above this, chance alone hardly leads to one point twice; tuned
PATIENCE_DIVISOR = 3  # so the patience is divided by this; tuned
OPEN_ENDED_OPENING = 1000  # gradients that an open-ended run first gives its starts to agree; tuned
AGREEING_SHARE = 2 / 3  # of the patience: the independent starts that must agree in an open-ended run; tuned


class Stopping:
    """This adds up the scores of the rounds that return to the incumbent. An improvement resets the sum.

    A run that is `open_ended`, since nobody has asked for a budget, also ends once independent starts agree.
    """

    def __init__(
        self, patience: int | None, dimension: int, least_turns: dict[str, int], open_ended: bool = False
    ) -> None:
        many = dimension > MANY_VARIABLES
        self.needed = max(patience // PATIENCE_DIVISOR, 1) if patience and many else patience
        self.least_turns = {name: min(n, 1) if many else n for name, n in least_turns.items()}
        self.needed_to_agree = AGREEING_SHARE * patience if patience and open_ended else math.inf
        self.score, self.agreeing, self.turns = 0.0, 0, Counter[str]()

    def note(self, name: str, score: float, comparison: Comparison, agrees: bool = False) -> None:
        """Record a turn, which `agrees` if it went from an independent start to the incumbent's own point."""
        self.turns[name] += 1
        if comparison.returned:
            self.score, self.agreeing = self.score + score, self.agreeing + agrees
        elif comparison.improved:
            self.score, self.agreeing = 0.0, 0

    @property
    def settled(self) -> bool:
        """Tell whether the run has converged."""
        if self.agreeing >= self.needed_to_agree:
            return True
        had_turns = all(self.turns[name] >= minimum for name, minimum in self.least_turns.items())
        return self.needed is not None and self.score >= self.needed and had_turns
