"""The contract between the driver and an algorithm."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.clock import Clock
from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.space import Space
from vmch.problem import best_first

if TYPE_CHECKING:
    from vmch.core.linear import LinearConstraints
    from vmch.reduction.substitution import Reduction

MAX_STARTS = 1000  # of the best known points, which a search gets as its start points
MAX_ENDS = 200  # of independent starts, which a search reports
MAX_EXPLAINED = 200  # variables, up to which a result has sensitivities


@dataclass(frozen=True)
class Precision:
    """The outputs' relative rounding, or the relative standard deviation of their noise."""

    relative: float = float(np.finfo(float).eps)
    noisy: bool = False
    random: bool = False  # the noise is no mere roughness: one point has given two values
    exact_outputs: Sequence[int] = ()  # beside the rounded ones; f is 0, and g and h follow

    @property
    def exact(self) -> bool:
        return self.relative <= 1e-12 and not self.noisy

    def of(self, outputs: IntArray) -> float:
        """Return the coarsest precision among these outputs."""
        return Precision().relative if np.isin(outputs, self.exact_outputs).all() else self.relative


@dataclass(frozen=True)
class Task:
    """This is all that an algorithm learns of a problem: no name, no best known value, no objective."""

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
    linear: "LinearConstraints | None" = None  # constraints that are known, and cost nothing
    anchor: FloatArray | None = None  # well inside those beyond which f has no value of its own
    # From a point's coordinates to a row of derivatives for f and each g and h; NaN in one that is unknown.
    gradient: Callable[[FloatArray], FloatArray | None] | None = None
    archive: Archive | None = None  # the run's, if this task has the run's own coordinates and values
    clock: Clock | None = None  # if the run has a time limit
    f_scale: float = 1.0  # the factor by which its values of f exceed the problem's own
    given_starts: FloatArray | None = None  # the user's own `x0`, which tells the variables' scales
    budget_given: bool = True  # false if nobody has asked for the budget, which is then only a limit
    runs_program: bool = False  # then no evaluation is cheap, whatever the budget

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        """Copy the generator, which is the only part that a search changes."""
        twin = copy.copy(self)
        if id(self.rng) not in memo:
            own: Any = self.rng.bit_generator
            bits = type(own)(own.seed_seq)  # `copy` would first seed it from the system, which is slow
            bits.state = own.state
            memo[id(self.rng)] = np.random.Generator(bits)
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

    def avoid_repeats(self) -> None:
        """Ask that a point which is proposed again get its known values, and cost no evaluation."""
        if self.archive:
            self.archive.avoids_repeats = True

    def sample(self, n: int) -> FloatArray:
        """Return `n` uniform random points."""
        return self.rng.uniform(self.lower, self.upper, (n, len(self.lower)))

    def on_equalities(self, x: FloatArray) -> FloatArray:
        """Return the points with the variables that a reduction eliminates computed from the others."""
        if self.reduction is None:
            return x
        x, eliminated = self.space.snap(x), self.reduction.eliminated
        full = self.reduction.expand(self.space.decode(x).take(self.reduction.core, axis=1))[0]
        x[:, eliminated] = self.space.encode(full)[:, eliminated]
        return x

    def first_population(self, n: int) -> FloatArray:
        """Return `n` points: the start points, and then uniform random ones."""
        x = self.sample(n)
        x[: len(self.x0)] = self.x0[:n]
        return x

    def building_on(self, known: Points) -> "Task":
        """Return the task for a search that starts from the best of these evaluated points."""
        best = best_first(known.f, known.violation)[: 2 * MAX_STARTS]
        best = best[known.f[best] < np.inf]
        best = best[np.sort(np.unique(known.x[best], axis=0, return_index=True)[1])][:MAX_STARTS]
        base = known.improving() if len(best) else None
        return replace(self, x0=np.vstack([known.x[best], self.x0]), known=known, base=base)


class Search:
    """A search is one run of an algorithm, in which `ask` and `tell` alternate.

    Any object that has those two and `trace` will do.
    """

    phase = "search"  # the part of the algorithm that made the last `ask`
    final: Points | None = None  # an evaluated point at which it ended; it wins a near tie for the best
    converged = True  # false if it ended only because too little of the budget was left
    precision: Precision | None = None  # if it has estimated that
    estimate: tuple[Points, float] | None = None  # means of noisy values, and the standard error of f

    def ask(self) -> FloatArray | None:
        """Return the next points, of shape (n, D), or None when the search has finished."""
        raise NotImplementedError

    def tell(self, points: Points) -> None:
        """Receive all the points last asked for, evaluated."""
        raise NotImplementedError

    def trace(self) -> dict[str, float]:
        """Return figures for the history, such as each strategy's probability."""
        return {}

    def held(self) -> Points | None:
        """Return the points from which another search could take over, such as a population."""
        return None

    def nearby(self) -> Points | None:
        """Return points that show the gradients at the best one."""
        return self.held()

    def ends(self) -> list[Points]:
        """Return the points at which its independent starts ended."""
        return []


@dataclass(slots=True)
class Proposal:
    """A search wants these points evaluated, and `answer` called with all their values."""

    coordinates: FloatArray  # of shape (n, D)
    phase: str
    answer: Callable[[Points], None] | None = None


class AsyncSearch(Search):
    """This is the protocol that the driver speaks. Such a search may have several proposals open at once."""

    finished = False  # it will propose no more

    def propose(self) -> Proposal | None:
        """Return further points, or None if it has finished or must wait for a result."""
        raise NotImplementedError

    def learn(self, points: Points) -> None:
        """Receive all evaluated points, whoever proposed them, before their proposal gets its answer."""

    def ask(self) -> FloatArray | None:
        self._asked = self.propose()
        return self._asked.coordinates if self._asked else None

    def tell(self, points: Points) -> None:
        self.learn(points)
        if self._asked and self._asked.answer:
            self._asked.answer(points)


class _Adopted(Search):
    """A user's object as a `Search`. Only its `ask`, `tell` and `trace` are used."""

    def __init__(self, own: Any) -> None:
        self.own = own

    def ask(self) -> FloatArray | None:
        return self.own.ask()

    def tell(self, points: Points) -> None:
        self.own.tell(points)

    def trace(self) -> dict[str, float]:
        return self.own.trace()


def adopted(search: Any) -> Search:
    return search if isinstance(search, Search) else _Adopted(search)


class Algorithm(Protocol):
    """An algorithm holds settings, from which any number of searches start."""

    def start(self, task: Task) -> Search: ...


class Concurrent:
    """Base of an algorithm with a search of its own for `in_flight`, which applies the task's reduction."""

    def start_concurrent(self, task: Task, width: int) -> AsyncSearch:
        """Return a search that keeps `width` evaluations under way."""
        raise NotImplementedError


@dataclass(frozen=True)
class MetaAlgorithm:
    """Base of an algorithm that runs another, as for noise or open bounds."""

    algorithm: Algorithm
