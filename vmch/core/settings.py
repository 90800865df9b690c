"""What a run is asked to do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.clock import Clock
from vmch.core.labels import Labels
from vmch.core.linear import LinearConstraints
from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.record.rows import Rows
from vmch.core.search import Algorithm, Precision, Task
from vmch.core.space import Space
from vmch.core.tolerances import OpenTolerances
from vmch.core.transform import Transform
from vmch.reduction import Reduction


@dataclass(frozen=True)
class RunSettings:
    """These settings describe all of a run but its function and its randomness."""

    algorithm: Algorithm
    space: Space
    labels: Labels
    maximize: bool
    budget: int
    tolerance: float
    x0: FloatArray  # as coordinates
    reduction: Reduction | None
    noise: bool = False
    retries: int = 0
    records: int = 0  # how often a suite notes the best point
    tolerances: FloatArray | None = None  # of each equality, if they differ; none is above `tolerance`
    open_tolerances: OpenTolerances | None = None  # until the run's first points have settled `tolerances`
    # The rows of h whose tolerance the user gave; None for all.
    given_tolerances: tuple[int, ...] | None = None
    linear: LinearConstraints | None = None
    anchor: FloatArray | None = None
    gradient: Callable[[FloatArray], FloatArray | None] | None = None  # of the problem, at a point
    # The two sides of each equality, of shape (2, q), from a point and its outputs. Only formulas have them.
    sides: Callable[[FloatArray, Mapping[str, float]], FloatArray] | None = None
    width: int = 1  # the batches that are under way at once
    runs_program: bool = False
    clock: Clock | None = None
    budget_given: bool = True  # false if the budget is only the default
    known: Rows | None = None  # evaluated elsewhere: inside the bounds, and not counted in the budget
    verify: bool = False  # whether a known point must be evaluated before it can be the answer
    starts: FloatArray | None = None  # coordinates to evaluate before a search, unless the run has done so
    precision: Precision | None = None  # of the outputs, if an earlier search has found it

    @cached_property
    def transform(self) -> Transform:
        return Transform(self.maximize, self.tolerance, self.tolerances)

    def points(self, rows: Rows) -> Points:
        """Return evaluations as a search sees them."""
        return self.transform.points(self.space.encode(rows.x), rows.values)

    def rows(self, points: Points) -> Rows:
        """Return a search's points as the problem gave them."""
        return Rows(self.space.decode(points.x), *self.transform.values(points))

    def settled(self, x: FloatArray, h: FloatArray, last: bool = False) -> "RunSettings":
        """Return the settings with the tolerances that the run's first points call for, if they suffice."""
        found = self.open_tolerances.settled(self.space, x, h, last) if self.open_tolerances else None
        if found is None:
            return self
        tolerances = None if (found == self.tolerance).all() else found
        return replace(self, tolerances=tolerances, open_tolerances=None)

    def tightened(self, tolerances: Sequence[float] | FloatArray | None) -> "RunSettings":
        """Return the settings with any tolerances that the run has found, in place of default ones."""
        if tolerances is None or self.given_tolerances is None:
            return self
        return replace(self, tolerances=np.array(tolerances), open_tolerances=None)

    def new_archive(self) -> Archive:
        return Archive(self.budget, self.transform, self.records, len(self.space.smallest))

    def task(self, budget: int, rng: np.random.Generator, archive: Archive) -> Task:
        """Return what a search is to learn of the run."""
        return Task(
            *(self.space, budget, self.tolerance, rng, self.x0, self.reduction),
            precision=self.precision,
            linear=self.linear,
            anchor=self.anchor,
            gradient=self.gradient and self._jacobian,
            archive=archive,
            clock=self.clock,
            given_starts=self.x0,
            budget_given=self.budget_given,
            runs_program=self.runs_program,
        )

    def _jacobian(self, coordinates: FloatArray) -> FloatArray | None:
        x = self.space.decode(coordinates[None])[0]
        rows = self.gradient(x) if self.gradient else None
        return None if rows is None else self.transform.jacobian(rows) * self.space.rates(x)
