"""The settings of the model search."""

from dataclasses import dataclass
from functools import partial

from vmch.engine.flight import Flight
from vmch.engine.reduced import ReducedSearch
from vmch.engine.search import Search, Task
from vmch.errors import InputError, require_number
from vmch.methods.model.chart import MOST_VARIABLES
from vmch.methods.precision import Gauged


@dataclass(frozen=True)
class Model:
    """For few evaluations, and for rounded or noisy outputs. docs/model.md explains it.

    Args:
        patience: it ends once so many descents in a row have come back to the best point; None for never.
    """

    patience: int | None = 12

    def __post_init__(self) -> None:
        if self.patience is not None:
            require_number("patience", self.patience, 1, whole=True)

    def start(self, task: Task) -> Search:
        _require_few_variables(task)
        return Gauged(task, self._start)

    def flight(self, task: Task, width: int) -> Flight:
        from vmch.methods.model.flight import ModelFlight

        _require_few_variables(task)
        return ModelFlight(task, width, self.patience)

    def _start(self, task: Task) -> Search:
        from vmch.methods.model.run import ModelSearch  # SciPy's solvers are slow to import

        start = partial(ModelSearch, patience=self.patience)
        return start(task) if task.reduction is None else ReducedSearch(task, start, learns=True)


def moving_variables(task: Task) -> int:
    return int((task.space.smallest < task.space.largest).sum())


def _require_few_variables(task: Task) -> None:
    if moving_variables(task) > MOST_VARIABLES:
        raise InputError(f"the model search takes at most {MOST_VARIABLES} variables; use plus")
