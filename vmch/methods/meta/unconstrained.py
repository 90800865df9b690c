"""Any algorithm, on the objective alone."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.core.combinators import Transformed
from vmch.core.points import Points
from vmch.core.search import MetaAlgorithm, Search, Task, adopted


@dataclass(frozen=True)
class Unconstrained(MetaAlgorithm):
    """It ends at the least f, feasible or not, since a feasible set of many parts would trap it."""

    def start(self, task: Task) -> Search:
        inner = replace(task, reduction=None, bar=np.inf, archive=None)
        return _WithoutConstraints(adopted(self.algorithm.start(inner)))


class _WithoutConstraints(Transformed):
    def inward(self, points: Points) -> Points:
        if points.f.min() < (self.final.f[0] if self.final else np.inf):
            self.final = points[[points.f.argmin()]]
        nothing = np.empty((len(points), 0))
        return Points(points.x, points.f, nothing, nothing, np.where(points.f < np.inf, 0.0, np.inf))
