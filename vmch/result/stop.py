"""The reasons for which a run ends."""

from enum import Enum

ENDS_EARLY = ("interrupted", "unsaved", "blocked")  # the stops after which a command solves no more


class Stop(Enum):
    """A `Stop` says why a run ended. The result's `stop` is its name in lower case."""

    BUDGET = "The budget is spent."
    CONVERGED = "The search converged before the budget was spent."
    STALLED = "The search ended before the budget was spent."  # by itself, but at no solution
    TARGET = "The target value was reached."
    TIME = "The time limit was reached."
    CALLBACK = "The callback stopped the run."
    INTERRUPTED = "The run was interrupted."
    RUNNING = "The run has not finished."
    ENDED = "The run has ended."  # by a log that does not say why
    UNSAVED = "The run stopped, since its checkpoint could not be written."
    BLOCKED = "The run stopped, since evaluations fail for a reason that is not the point's."
