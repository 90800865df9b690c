"""The one place where a problem's values become a search's, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.points import Points
from vmch.problem import Values, assess


@dataclass(frozen=True)
class Transform:
    """A search always minimises, and holds all equalities to one tolerance.

    It sees the objective times `sign`, and each equality scaled so that its own tolerance becomes that one.
    """

    maximize: bool
    tolerance: float
    tolerances: FloatArray | None = None  # of each equality, if they differ; none is above `tolerance`

    @cached_property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def scales(self, equalities: int) -> FloatArray:
        """Return the factor by which a search sees each equality."""
        return (
            self.tolerance / self.tolerances
            if equalities and self.tolerances is not None
            else np.ones(equalities)
        )

    def limits(self, equalities: int) -> FloatArray:
        """Return each equality's tolerance in its own units."""
        return self.tolerance / self.scales(equalities)

    def assess(self, coordinates: FloatArray, values: Values) -> tuple[Points, FloatArray]:
        """Return the points as a search sees them, and their violation as a result reports it."""
        f, g, h = values
        h = h if self.tolerances is None else h * self.scales(h.shape[1])
        f, searched, reported = assess(-f if self.maximize else f, g, h, self.tolerance)
        return Points(coordinates, f, g, h, searched), reported

    def points(self, coordinates: FloatArray, values: Values) -> Points:
        """Return the points as a search sees them."""
        return self.assess(coordinates, values)[0]

    def values(self, points: Points) -> Values:
        """Return a search's points' f, g and h as the problem gave them."""
        return self.sign * points.f, points.g, points.h / self.scales(points.h.shape[1])

    def jacobian(self, rows: FloatArray) -> FloatArray:
        """Return the derivatives of f, g and h, a row for each, as a search sees them."""
        equalities = 0 if self.tolerances is None else len(self.tolerances)
        factors = np.r_[self.sign, np.ones(len(rows) - 1 - equalities), self.scales(equalities)]
        return rows * factors[:, None]
