"""The contract between the driver and an algorithm."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.engine.space import Space
from vmch.problem import best_row

if TYPE_CHECKING:
    from vmch.engine.linear import Linear
    from vmch.reduction.substitution import Reduction

SENTINEL = 1e19  # a value this large is a simulator's way to say that it failed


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

    def __setitem__(self, rows: Any, points: "Points") -> None:
        for old, new in zip(self.arrays(), points.arrays(), strict=True):
            old[rows] = new

    def improving(self, incumbent: "Points | None" = None) -> "Points":
        """A copy of the best of these points, or the incumbent point if none is better."""
        i = best_row(self.f, self.violation, 0, len(self.f)) if len(self.f) > 1 else 0
        if incumbent is None or (self.violation.item(i), self.f.item(i)) < incumbent.key():
            return self[i : i + 1].copy()
        return incumbent

    def improves_on(self, other: "Points", share: float) -> bool:
        """Whether the first point is better by more than `share` of the other's violation or, if that is
        feasible, of its f."""
        (violation, f), (other_violation, other_f) = self.key(), other.key()
        if other_violation > 0:
            return violation < other_violation * (1 - share)
        return violation == 0 and f < other_f - share * max(abs(other_f), 1e-3)

    def inequalities(self, tolerance: float) -> FloatArray:
        """For other libraries' solvers: one row at least, all `<= 0` if and only if the point is feasible."""
        rows = np.hstack([self.g, np.abs(self.h) - tolerance, np.zeros((len(self), 1))])
        return np.where((self.f < np.inf)[:, None], rows, 1e100)

    def key(self) -> tuple[float, float]:
        """The first point's place in the order of solutions: lower is better."""
        return self.violation.item(0), self.f.item(0)

    def copy(self) -> "Points":
        return Points(self.x.copy(), self.f.copy(), self.g.copy(), self.h.copy(), self.violation.copy())

    def arrays(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
        return self.x, self.f, self.g, self.h, self.violation

    @classmethod
    def join(cls, parts: "list[Points]") -> "Points":
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))


@dataclass(frozen=True)
class Precision:
    """Of a problem's outputs: their rounding, or the standard deviation of their noise."""

    relative: float = float(np.finfo(float).eps)
    noisy: bool = False

    @property
    def exact(self) -> bool:
        return self.relative <= 1e-12 and not self.noisy


@dataclass(frozen=True)
class Task:
    """All that an algorithm learns of a problem: no name, no best known value, no objective."""

    space: Space
    budget: int
    tolerance: float
    rng: np.random.Generator
    x0: FloatArray  # start points, of shape (k, D); k is usually 0
    reduction: "Reduction | None" = None
    base: Points | None = None  # an evaluated point to start from
    known: Points | None = None  # evaluated points to learn from
    bar: float = np.inf  # a search that is unlikely to get below this f may give up
    noise: bool = False  # the user says that the same point can give other values
    precision: Precision | None = None  # once it has been found
    spent: int = 0  # of the budget, on finding it
    linear: "Linear | None" = None  # constraints that are known, and cost nothing
    anchor: FloatArray | None = None  # well inside those beyond which f has no value of its own
    # From a point's coordinates to a row of derivatives for f and each g and h; NaN in one that is unknown.
    gradient: Callable[[FloatArray], FloatArray | None] | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        """Only its generator changes."""
        twin = copy.copy(self)
        if id(self.rng) not in memo:
            memo[id(self.rng)] = np.random.Generator(copy.copy(self.rng.bit_generator))
        vars(twin)["rng"] = memo[id(self.rng)]
        return twin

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

    def on_equalities(self, x: FloatArray) -> FloatArray:
        """The points with the variables that a reduction eliminates computed from the others."""
        if self.reduction is None:
            return x
        x, eliminated = self.space.snap(x), self.reduction.eliminated
        full = self.reduction.expand(self.space.decode(x).take(self.reduction.core, axis=1))[0]
        x[:, eliminated] = self.space.encode(full)[:, eliminated]
        return x

    def first_population(self, n: int) -> FloatArray:
        """The start points, then uniform random ones."""
        x = self.sample(n)
        x[: len(self.x0)] = self.x0[:n]
        return x


class Search:
    """One run of an algorithm. `ask` and `tell` alternate. An object that only has those and `trace` will
    do."""

    phase = "search"  # the part of the algorithm that made the last `ask`
    final: Points | None = None  # an evaluated point at which it ended; it wins a near tie for the best
    converged = True  # false if it ended only because too little of the budget was left
    precision: Precision | None = None  # if it has looked
    estimate: tuple[Points, float] | None = (
        None  # means of noisy values to report, and the standard error of f
    )

    def ask(self) -> FloatArray | None:
        """The next points, of shape (n, D), or None when the search has finished."""
        raise NotImplementedError

    def tell(self, points: Points) -> None:
        """Receive all the points last asked for, evaluated."""
        raise NotImplementedError

    def trace(self) -> dict[str, float]:
        """Figures for the history, such as each strategy's probability."""
        return {}

    def held(self) -> Points | None:
        """The points from which another search could take over, such as a population."""
        return None

    def nearby(self) -> Points | None:
        """Points that show the slopes at the best one."""
        return self.held()

    def ends(self) -> list[Points]:
        """Where its independent starts came to."""
        return []


class _Adopted(Search):
    """Another object's methods, with defaults for what it lacks."""

    def __init__(self, own: Any) -> None:
        self.own = own

    def ask(self) -> FloatArray | None:
        asked = self.own.ask()
        self._take_over()
        return asked

    def tell(self, points: Points) -> None:
        self.own.tell(points)
        self._take_over()

    def trace(self) -> dict[str, float]:
        return self.own.trace()

    def _take_over(self) -> None:
        with suppress(AttributeError):
            self.final = self.own.final
        with suppress(AttributeError):
            self.converged = self.own.converged


def adopted(search: Any) -> Search:
    return search if isinstance(search, Search) else _Adopted(search)


class Algorithm(Protocol):
    """Settings, from which any number of runs start."""

    def start(self, task: Task) -> Search: ...
