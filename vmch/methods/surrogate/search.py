"""This module holds the settings of the surrogate trust-region search."""

from dataclasses import dataclass
from functools import partial

from vmch.core.reduced import ReducedSearch
from vmch.core.release import applies_reduction
from vmch.core.search import AsyncSearch, Concurrent, Search, Task
from vmch.errors import InputError, require_number
from vmch.methods.meta.precision import with_precision
from vmch.methods.surrogate.unit_box import MAX_VARIABLES


@dataclass(frozen=True)
class Model(Concurrent):
    """Search on surrogates within a trust region, as docs/model.md explains.

    It suits small budgets, and rounded or noisy outputs.

    Args:
        patience: it ends once so many descents in a row have come back to the best point; None for never.
        stagnation: it also ends, between two descents, after so many evaluations without an improvement.
        longest_descent: it also ends once the leading descent has taken so many evaluations.
    """

    patience: int | None = 12
    stagnation: int | None = None
    longest_descent: int | None = None

    def __post_init__(self) -> None:
        for name in ("patience", "stagnation", "longest_descent"):
            if (value := vars(self)[name]) is not None:
                require_number(name, value, 1, whole=True)

    @applies_reduction
    def start(self, task: Task) -> Search:
        _require_few_variables(task)
        task.avoid_repeats()
        return with_precision(task, self._start)

    def start_concurrent(self, task: Task, width: int) -> AsyncSearch:
        """Return the same search, for `width` evaluations at once."""
        from vmch.methods.surrogate.in_flight import InFlight

        _require_few_variables(task)
        task.avoid_repeats()
        return InFlight(task, self, width)

    def _start(self, task: Task) -> Search:
        from vmch.methods.surrogate.run import ModelSearch  # SciPy's solvers are slow to import

        start = partial(ModelSearch, settings=self)
        return start(task) if task.reduction is None else ReducedSearch(task, start, learns=True)


def moving_variables(task: Task) -> int:
    """Return the number of variables, real or integer, that are not fixed."""
    return int((task.space.smallest < task.space.largest).sum())


def _require_few_variables(task: Task) -> None:
    if moving_variables(task) > MAX_VARIABLES:
        raise InputError(f"the model search takes at most {MAX_VARIABLES} variables; use plus")
