"""Open bounds: any algorithm searches a window, and starts anew in a wider one when its best point nears
an edge."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import BoolArray
from vmch.core.combinators import Sequence, Stage
from vmch.core.points import Points
from vmch.core.record.archive import thinned
from vmch.core.search import MetaAlgorithm, Search, Task
from vmch.core.space import Space

NEAR = 0.01  # of the window
GROWTH = 30  # times its width
PATIENCE = 5  # evaluations for each variable that the best must stay there: a first sample's may lie anywhere


@dataclass(frozen=True)
class OpenBounds(MetaAlgorithm):
    window: Space  # the first

    def start(self, task: Task) -> Search:
        window = _Window(self, task)
        while window.widen():
            pass
        return Sequence(window.stage(task))


class _Window:
    """These are the bounds of the present stage."""

    def __init__(self, settings: OpenBounds, task: Task) -> None:
        self._algorithm, self._task, self._best = settings.algorithm, task, task.base
        self._low, self._high = settings.window.smallest, settings.window.largest
        self._at_edge = 0  # evaluations for which the best point has been near one
        self._since: Points | None = None  # their points, from which the next stage starts

    def stage(self, task: Task) -> Stage:
        space, self._at_edge = replace(task.space, smallest=self._low, largest=self._high), 0
        search = self._algorithm.start(replace(task, space=space))
        return Stage(search, self._wider, until=self._is_too_narrow, keeps_ends=False)

    def widen(self) -> bool:
        """Move each edge outwards that the best point is near, and return whether there was one."""
        (down, up), space, more = self._edges_near_best(), self._task.space, GROWTH * (self._high - self._low)
        self._low = np.maximum(self._low - down * more, space.smallest)
        self._high = np.minimum(self._high + up * more, space.largest)
        return bool(down.any() or up.any())

    def _is_too_narrow(self, points: Points) -> bool:
        self._best = points.improving(self._best)
        self._at_edge = self._at_edge + len(points) if np.any(self._edges_near_best()) else 0
        self._since = (
            thinned(Points.join([self._since, points])) if self._at_edge and self._since else self._best
        )
        return self._at_edge > len(points) + PATIENCE * len(self._low)

    def _wider(self, ended: Sequence) -> Stage | None:
        task = replace(self._task, budget=self._task.budget - ended.proposed, x0=self._task.x0[:0])
        if task.budget <= 0 or not self.widen():
            return None
        assert self._best is not None
        if task.archive:
            task.archive.drop_sample()
        return self.stage(task.building_on(Points.join([self._best, self._since or self._best])))

    def _edges_near_best(self) -> tuple[BoolArray, BoolArray]:
        space, near = self._task.space, NEAR * (self._high - self._low)
        x = self._best.x[0] if self._best and self._best.f[0] < np.inf else self._low * np.nan
        below, above = x <= self._low + near, x >= self._high - near
        return below & (self._low > space.smallest), above & (self._high < space.largest)
