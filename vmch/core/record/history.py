"""The best point's values over the course of a run, at fixed numbers of evaluations."""

import copy
import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any

CHECKPOINTS = 100  # a multiple of ten, so that the competition's tenths of the budget are among them
STEPS_A_DECADE = 10  # of the logarithmic history


def equal_steps(budget: int, count: int) -> list[int]:
    return [-(-budget * k // count) for k in range(1, count + 1)]


def hundredths(budget: int) -> list[int]:
    return equal_steps(budget, CHECKPOINTS)


def log_steps(budget: int) -> list[int]:
    """Return 1, 2, 3, 4, 5, 6, 8, 10, 13, ... and the budget. Runs of any length share these steps."""
    powers = range(math.ceil(STEPS_A_DECADE * math.log10(budget)))
    return sorted({round(10 ** (k / STEPS_A_DECADE)) for k in powers} | {budget})


@dataclass
class History:
    """These are the best point's values after some numbers of evaluations, and the search's own figures."""

    evals: list[int] = field(default_factory=list)
    f: list[float] = field(default_factory=list)
    violation: list[float] = field(default_factory=list)
    traces: list[dict[str, float]] = field(default_factory=list)

    def note(self, evals: int, f: float, violation: float) -> None:
        self.evals.append(evals)
        self.f.append(f)
        self.violation.append(violation)


class Histories(dict[str, History]):
    """A run has a `history` at each hundredth of its budget, and a `log_history`.

    Where a suite asks for more `records` than that, `changes` has those at which the best point had changed.
    """

    def __init__(self, budget: int = 1, records: int = 0) -> None:
        steps = {"history": hundredths(budget), "log_history": log_steps(budget)}
        if records and CHECKPOINTS % records:
            steps["changes"] = sorted(set(equal_steps(budget, records)))
        super().__init__({name: History() for name in steps})
        self._ahead = {name: [1 << 62, *each[::-1]] for name, each in steps.items()}  # the next one last
        self.due = 1  # the number of evaluations at which `note` must be called next

    def note(self, evals: int, f: float, violation: float) -> None:
        """Enter the best values in each history that has a step here."""
        for name, ahead in self._ahead.items():
            while ahead[-1] <= evals:
                history, step = self[name], ahead.pop()
                if name != "changes" or history.f[-1:] != [f] or history.violation[-1] != violation:
                    history.note(step, f, violation)
        self.due = min(ahead[-1] for ahead in self._ahead.values())

    def cut(self, evals: int) -> None:
        """Drop the steps beyond this number of evaluations."""
        for history in self.values():
            kept = bisect_right(history.evals, evals)
            for column in vars(history).values():
                del column[kept:]

    def restore(self, stored: dict[str, Any], evals: int) -> None:
        """Take over stored histories. If the budget has grown, a step takes the last values before it."""
        old = [History(**stored[name]) for name in ("history", "log_history")]
        notes = sorted(note for each in old for note in zip(each.evals, each.f, each.violation, strict=True))
        notes, noted_at = [(0, math.inf, math.inf), *notes], [note[0] for note in notes]
        while self.due <= evals:
            self.note(self.due, *notes[bisect_right(noted_at, self.due)][1:])
        if "changes" in self:
            self["changes"] = History(**copy.deepcopy(stored.get("changes", {})))
        traces = dict(zip(old[0].evals, old[0].traces, strict=False))
        self["history"].traces = [traces.get(step, {}) for step in self["history"].evals]
