"""An augmented Lagrangian that adapts itself to a population, by the rules of Atamna, Auger and Hansen,
with the constants of Dufossé and Hansen."""

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.search import Points


class Lagrangian:
    """Each equality is the two edges of its band."""

    def __init__(self, tolerance: float, dimension: int) -> None:
        self._tolerance, self._dimension, self._factor = tolerance, dimension, 2 ** (dimension**-0.5)
        self._before: tuple[float, FloatArray] | None = None  # f and the limits at the last mean

    def __call__(self, points: Points) -> FloatArray:
        """The merit of each point. The first is the population's mean, from which it learns."""
        limits = np.hstack([points.g, points.h - self._tolerance, -points.h - self._tolerance])
        defined = points.f < np.inf
        if not defined.any():
            return points.f
        if self._before is None:
            self._prices = np.zeros(limits.shape[1])
            spreads = limits[defined].std(axis=0)
            self._stiffness = (points.f[defined].std() or 1.0) / np.where(spreads > 0, spreads, 1.0) ** 2
            self._before = points.f[defined][0], limits[defined][0]
        elif defined[0]:
            self._learn(points.f[0], limits[0], *self._before)
            self._before = points.f[0], limits[0]
        return np.where(defined, self._merit(points.f, limits), np.inf)

    def _merit(self, f: FloatArray | float, limits: FloatArray) -> FloatArray:
        held = np.maximum(limits, -self._prices / self._stiffness)
        return f + (held * (self._prices + self._stiffness / 2 * held)).sum(axis=-1)

    def _learn(self, f: float, limits: FloatArray, f_before: float, before: FloatArray) -> None:
        change = abs(self._merit(f, limits) - self._merit(f_before, before))
        too_soft = self._stiffness * limits**2 < 10 * change / self._dimension
        too_soft |= 5 * np.abs(limits - before) < np.abs(before)
        matters = self._prices + self._stiffness * limits > 0
        self._prices = np.maximum(self._prices + self._stiffness * limits / 5, 0)
        factors = np.where(too_soft, self._factor**0.25, 1 / self._factor)
        self._stiffness = (self._stiffness * np.where(matters, factors, 1.0)).clip(1e-100, 1e100)
