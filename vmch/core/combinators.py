"""The two ways to make a search of other searches: `Sequence` and `Transformed`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.search import AsyncSearch, Proposal, Search, adopted


class _FromInner:
    """This attribute is the inner search's, unless the wrapper sets its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, wrapper: Any, owner: type) -> Any:
        return getattr(wrapper.inner, self._name) if wrapper is not None else self


class Wrapper(Search):
    """This search reports all that its `inner` one does."""

    inner: Search
    phase: Any = _FromInner()
    final: Any = _FromInner()
    converged: Any = _FromInner()
    precision: Any = _FromInner()
    estimate: Any = _FromInner()

    def trace(self) -> dict[str, float]:
        return self.inner.trace()

    def held(self) -> Points | None:
        return self.inner.held()

    def nearby(self) -> Points | None:
        return self.inner.nearby()

    def ends(self) -> list[Points]:
        return self.inner.ends()


class BatchAdapter(Wrapper, AsyncSearch):
    """It lets a plain ask-and-tell search propose: one batch, and the next once that one has been told."""

    def __init__(self, inner: Search) -> None:
        self.inner, self._waiting = inner, False

    def propose(self) -> Proposal | None:
        asked = None if self._waiting or self.finished else self.inner.ask()
        if asked is None:
            self.finished = not self._waiting
            return None
        self._waiting = True
        return Proposal(asked, self.inner.phase, self._tell)

    def _tell(self, points: Points) -> None:
        self._waiting = False
        self.inner.tell(points)


def proposing(search: Any) -> AsyncSearch:
    """Return any search as one that speaks the driver's protocol."""
    return search if isinstance(search, AsyncSearch) else BatchAdapter(adopted(search))


class Transformed(Wrapper):
    """It runs a search on another form of the problem, such as one with fewer variables or no constraints.

    A subclass says how points pass each way. The inner search's last point is not preferred for the answer.
    """

    final: Points | None = None

    def __init__(self, inner: Search) -> None:
        self.inner = inner

    def outward(self, coordinates: FloatArray) -> FloatArray:
        """Return the outer coordinates of the points that the inner search asks for."""
        return coordinates

    def inward(self, points: Points) -> Points:
        """Return the evaluated points as the inner search is to see them."""
        raise NotImplementedError

    def restored(self, points: Points) -> Points | None:
        """Return the inner search's points in the outer form, or None if they have lost too much."""
        return None

    def ask(self) -> FloatArray | None:
        asked = self.inner.ask()
        return None if asked is None else self.outward(asked)

    def tell(self, points: Points) -> None:
        self.inner.tell(self.inward(points))

    def held(self) -> Points | None:
        return (held := self.inner.held()) and self.restored(held)

    def nearby(self) -> Points | None:
        return self.held()

    def ends(self) -> list[Points]:
        return list(filter(None, map(self.restored, self.inner.ends())))


@dataclass
class Stage:
    """This is one search of a `Sequence`, with the rules for leaving it.

    Attributes:
        then: returns the next stage, or None. Like `until`, it must pickle, as a `partial` does.
        budget: the stage ends once it has proposed so many points. If `exact`, its last batch is cut short.
        until: gets all evaluated points, and ends the stage by returning true.
        until_converged: whether a stage that `until` has ended counts as converged.
        drains: the next stage waits for all the results of this one.
        keeps_ends: whether its independent starts still count once it has ended.
    """

    search: Any
    then: "Callable[[Sequence], Stage | None] | None" = None
    budget: float = math.inf
    exact: bool = False
    until: Callable[[Points], bool | None] | None = None
    until_converged: bool = False
    drains: bool = False
    keeps_ends: bool = True


class Sequence(Wrapper, AsyncSearch):
    """It runs one search after another, and reports as the present one does.

    Attributes:
        stage: the present stage, or to `then` the one that has ended.
        proposed: the points of all stages so far; `in_stage` counts the present one's.
    """

    inner: AsyncSearch

    def __init__(self, first: Stage, archive: Archive | None = None) -> None:
        """Begin the first stage. Given an `archive`, the sequence holds that one's sample."""
        self._archive, self._ends, self._precision = archive, list[Points](), None
        self.proposed = self._learnt = 0
        self._begin(first)

    @property
    def converged(self) -> bool:  # type: ignore[override]
        if self._over and self.stage.until_converged:
            return True
        return self.in_stage < self.stage.budget and self.inner.converged

    @property
    def precision(self) -> Any:  # type: ignore[override]
        return self.inner.precision or self._precision

    def propose(self) -> Proposal | None:
        while not self.finished:
            stage, left = self.stage, 0 if self._over else self.stage.budget - self.in_stage
            if left > 0 and (proposal := self.inner.propose()):
                if stage.exact and len(proposal.coordinates) > left:  # a search is told whole batches only
                    proposal = Proposal(proposal.coordinates[: int(left)], proposal.phase)
                self.proposed += (n := len(proposal.coordinates))
                self.in_stage += n
                return proposal
            if (left > 0 and not self.inner.finished) or (stage.drains and self._learnt < self.proposed):
                return None
            if following := stage.then and stage.then(self):
                self._ends, self._precision = self.ends() if stage.keeps_ends else self._ends, self.precision
                self._begin(following)
            self.finished = not following
        return None

    def learn(self, points: Points) -> None:
        self._learnt += len(points.f)
        self.inner.learn(points)
        if self.stage.until and self.stage.until(points):
            self._over = True

    def held(self) -> Points | None:
        return self._archive.sample if self._archive else self.inner.held()

    def nearby(self) -> Points | None:
        return self._archive.sample if self._archive else self.inner.nearby()

    def ends(self) -> list[Points]:
        return self._ends + self.inner.ends()

    def _begin(self, stage: Stage) -> None:
        self.stage, self.inner, self.in_stage, self._over = stage, proposing(stage.search), 0, False
