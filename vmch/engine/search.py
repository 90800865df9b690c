"""The contract between the driver and an algorithm."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.engine.space import Space
from vmch.problem import best_row

if TYPE_CHECKING:
    from vmch.reduction.substitution import Reduction


@dataclass(slots=True)
class Points:
    """Evaluated points. `f` is to be minimised; it and `violation` (eq. 3) are infinite where undefined."""

    x: FloatArray
    f: FloatArray
    g: FloatArray
    h: FloatArray
    violation: FloatArray

    @property
    def feasible(self) -> BoolArray:
        return self.violation == 0.0

    def __len__(self) -> int:
        return len(self.f)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.x[rows], self.f[rows], self.g[rows], self.h[rows], self.violation[rows])

    def improving(self, incumbent: "Points | None" = None) -> "Points":
        """A copy of the best of these points, or the incumbent point if none is better."""
        i = best_row(self.f, self.violation, 0, len(self.f))
        return (
            self[i : i + 1].copy()
            if incumbent is None or (self.violation[i], self.f[i]) < incumbent.key()
            else incumbent
        )

    def inequalities(self, tolerance: float) -> FloatArray:
        """For other libraries' solvers: one row at least, all `<= 0` if and only if the point is feasible."""
        rows = np.hstack([self.g, np.abs(self.h) - tolerance, np.zeros((len(self), 1))])
        return np.where((self.f < np.inf)[:, None], rows, 1e100)

    def key(self) -> tuple[float, float]:
        """The first point's place in the order of solutions: lower is better."""
        return float(self.violation[0]), float(self.f[0])

    def copy(self) -> "Points":
        return Points(self.x.copy(), self.f.copy(), self.g.copy(), self.h.copy(), self.violation.copy())

    def arrays(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
        return self.x, self.f, self.g, self.h, self.violation

    @classmethod
    def join(cls, parts: "list[Points]") -> "Points":
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))


@dataclass(frozen=True)
class Task:
    """All that an algorithm learns of a problem: no name, no best known value, no objective."""

    space: Space
    budget: int
    tolerance: float
    rng: np.random.Generator
    x0: FloatArray  # start points, of shape (k, D); k is usually 0
    reduction: "Reduction | None" = None

    @cached_property
    def lower(self) -> FloatArray:
        return self.space.box()[0]

    @cached_property
    def upper(self) -> FloatArray:
        return self.space.box()[1]

    @property
    def integers(self) -> IntArray:
        return self.space.integers

    def sample(self, n: int) -> FloatArray:
        """`n` uniform random points."""
        return self.rng.uniform(self.lower, self.upper, (n, len(self.lower)))

    def first_population(self, n: int) -> FloatArray:
        """The start points, then uniform random ones."""
        x = self.sample(n)
        x[: len(self.x0)] = self.x0[:n]
        return x


class Search(Protocol):
    """One run of an algorithm. `ask` and `tell` alternate.

    A finished search may name an evaluated point as `final`, to break a near tie for the best, and
    set `converged` false if it ended only because too little of the budget was left.
    """

    def ask(self) -> FloatArray | None:
        """The next points, of shape (n, D), or None when the search has finished."""

    def tell(self, points: Points) -> None:
        """Receive all the points last asked for, evaluated."""

    def trace(self) -> dict[str, float]:
        """Figures for the history, such as each strategy's probability."""


class Algorithm(Protocol):
    """Settings, from which any number of runs start."""

    def start(self, task: Task) -> Search: ...
