"""An evolution strategy that adapts its covariance matrix (Hansen's CMA-ES, with negative weights)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray, OneThread
from vmch.engine.search import Points, Search, Task
from vmch.errors import require_choice, require_number
from vmch.methods.lagrangian import Lagrangian
from vmch.methods.probe import free_variables

FINEST = 1e-15  # of the box
HOPE = 10  # a search behind the leader goes on while so many times its last spread would catch up


@dataclass(frozen=True)
class Covariance:
    """It moves the real variables, and copes with kinks and narrow, turned valleys.

    Args:
        reach: its first steps, as a share of the box. It starts at `x0`, or at a random point.
        size: of the population, in multiples of the usual 4 + 3 ln D.
        constraints: "priced" by an augmented Lagrangian; or "first", as SF has it.
    """

    reach: float = 0.25
    size: float = 2.0
    constraints: str = "priced"

    def __post_init__(self) -> None:
        require_number("reach", self.reach, FINEST, 1)
        require_number("size", self.size, 1)
        require_choice("constraints", self.constraints, ("priced", "first"))

    def start(self, task: Task) -> Search:
        return _Strategy(self, task)


class _Distribution:
    """A normal one in the unit box. The names and constants are those of Hansen's tutorial."""

    def __init__(self, mean: FloatArray, sigma: float, population: int) -> None:
        self.mean, self.sigma, n = mean, sigma, len(mean)
        raw = np.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        good, bad = raw[raw > 0], raw[raw < 0]
        self.mu = mu = good.sum() ** 2 / (good**2).sum()
        self.c_1 = 2 / ((n + 1.3) ** 2 + mu)
        self.c_mu = min(1 - self.c_1, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        self.c_sigma, self.c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        self.damping = 1 + 2 * max(0, ((mu - 1) / (n + 1)) ** 0.5 - 1) + self.c_sigma
        limits = 1 + self.c_1 / self.c_mu, 1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu + 2)
        negative = min(*limits, (1 - self.c_1 - self.c_mu) / (n * self.c_mu))
        self.weights = np.where(raw > 0, raw / good.sum(), raw * negative / -bad.sum())
        self.positive = self.weights.clip(min=0)
        self.covariance, self.root = np.eye(n), np.eye(n)
        self.p_sigma, self.p_c, self.generation = np.zeros(n), np.zeros(n), 0
        # Generations between decompositions. With a stale one, fast learning would make variances negative.
        self.lag = max(int(0.15 / (self.c_1 + self.c_mu)), 1)

    def update(self, z: FloatArray, y: FloatArray) -> None:
        """From the samples, best first: as they were drawn, and as steps."""
        n, step, self.generation = len(self.mean), self.positive @ y, self.generation + 1
        self.mean = self.mean + self.sigma * step
        self.p_sigma += (self.c_sigma * (2 - self.c_sigma) * self.mu) ** 0.5 * (
            self.positive @ z
        ) - self.c_sigma * self.p_sigma
        length = (self.p_sigma @ self.p_sigma) ** 0.5 / (n**0.5 * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
        steady = length < 1.4 + 2 / (n + 1)
        self.p_c += steady * (self.c_c * (2 - self.c_c) * self.mu) ** 0.5 * step - self.c_c * self.p_c
        weights = np.where(self.weights > 0, self.weights, self.weights * n / np.einsum("ij,ij->i", z, z))
        self.covariance *= 1 - self.c_1 - self.c_mu * self.weights.sum()
        self.covariance += self.c_1 * self.p_c * self.p_c[:, None] + (self.c_mu * weights * y.T) @ y
        self.sigma *= np.exp(min(self.c_sigma / self.damping * (length - 1), 1.0))
        if self.generation % self.lag == 0:
            values, vectors = np.linalg.eigh(self.covariance)
            if (floor := 1e-16 * values[-1] - values[0]) > 0:
                values, self.covariance = values + floor, self.covariance + floor * np.eye(n)
            self.root = vectors * values**0.5 @ vectors.T
            self.sigma = min(self.sigma, 0.5 / self.covariance.diagonal().max() ** 0.5)

    @property
    def widths(self) -> FloatArray:
        return self.sigma * np.sqrt(np.einsum("ij,ij->i", self.root, self.root))


class _Strategy(Search):
    phase = "covariance"

    def __init__(self, settings: Covariance, task: Task) -> None:
        self._task, self._free, self._how = task, free_variables(task), settings.constraints
        self._anchor = task.x0[:1] if len(task.x0) else task.sample(1)
        self._lower, self._span = task.lower[self._free], (task.upper - task.lower)[self._free]
        n, self._done = max(len(self._free), 1), False
        self._size = round(settings.size * (4 + 3 * np.log(n)))
        start = (self._anchor[0, self._free] - self._lower) / self._span
        self._normal = _Distribution(start if len(start) else np.zeros(1), settings.reach, self._size)
        self._lagrangian = Lagrangian(task.tolerance, n)
        self._recent = deque[tuple[float, float]](
            maxlen=20 + 60 * n // self._size
        )  # each generation's middle
        self._last: Points | None = None

    def ask(self) -> FloatArray | None:
        if self._done or not len(self._free):
            return None if self._done else self._anchor
        normal = self._normal
        self._z = self._task.rng.standard_normal((self._size, len(self._free)))
        with OneThread():
            self._y = self._z @ normal.root
        u = np.vstack([normal.mean, normal.mean + normal.sigma * self._y])
        inside, x = u.clip(0, 1), self._anchor.repeat(len(u), axis=0)
        self._outside, x[:, self._free] = (u - inside)[1:], self._lower + inside * self._span
        x[0] = x[0] if normal.generation else self._anchor[0]  # exactly
        return x

    def tell(self, points: Points) -> None:
        self._last, self._done = points, not len(self._free)
        if self._done:
            return
        normal, f, violation = self._normal, points.f[1:], points.violation[1:]
        with OneThread(), np.errstate(all="ignore"):
            if self._how == "first" or not (points.g.size or points.h.size):
                order = np.lexsort((f, violation))
            else:
                order = np.argsort(self._lagrangian(points)[1:], kind="stable")
            if self._outside.any():  # a step beyond a bound costs places
                places = np.argsort(order) + self._size * ((self._outside / normal.widths) ** 2).mean(axis=1)
                order = np.argsort(places, kind="stable")
            normal.update(self._z[order], self._y[order])
        middle = order[self._size // 4]
        self._recent.append((f[middle], violation[middle]))
        if normal.generation % 10 == 0:
            self._done = not normal.widths.max() > FINEST or self._stalled()

    def held(self) -> Points | None:
        return self._last

    def _stalled(self) -> bool:
        if len(self._recent) != self._recent.maxlen:
            return False
        f, violation = np.array(self._recent).T
        if not np.isfinite(f).all():
            return not np.isfinite(f).any()
        if violation.min() > 0 and np.ptp(violation) <= 1e-9 * violation.max():
            return True
        spread = np.ptp(f)
        return spread <= 1e-9 * abs(f[-1]) + 1e-13 or f.min() - HOPE * spread > self._task.bar
