"""Fits surrogates of all outputs near a centre, from one factorisation.

They are cubic radial basis functions with a quadratic trend.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from vmch.arrays import FloatArray, IntArray
from vmch.methods.surrogate import tuned


def pace(variables: int) -> float:
    """Return how much one point teaches the surrogates: 1 with few variables, and less with more."""
    return min(tuned.FEW_VARIABLES / max(variables, 1), 1.0)


def nearest(
    offsets: FloatArray, radius: float, free: int, min_gap: float | None, max_distance: float
) -> IntArray:
    """Return the rows of `offsets`, of shape (n, D), to fit to, the nearest first.

    Points within `min_gap` of a nearer one are dropped. With None, for noisy values, clusters are kept.
    `max_distance` is in units of the distance within which there are enough points for a linear fit.
    """
    max_points = max(min(tuned.FIT_POINTS * (free + 1), tuned.MAX_FIT_POINTS), 2 * free + 2) * (
        2 if min_gap is None else 1
    )
    distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    rows = np.argsort(distance, kind="stable")[: max_points + min(max_points, tuned.MAX_FIT_POINTS)]
    if min_gap is not None:
        near, gap = offsets[rows], np.maximum(tuned.MIN_SEPARATION * distance[rows], min_gap)
        close = _squared_distances(near @ near.T) <= gap[:, None] ** 2
        rows = rows[close.argmax(axis=1) == np.arange(len(rows))]
    reach = max(distance[rows[min(free + 1, len(rows) - 1)]], radius)
    return rows[distance[rows] <= max_distance * reach][:max_points]


def _squared_distances(gram: FloatArray) -> FloatArray:
    squares = gram.diagonal()
    distances = -2 * gram
    distances += squares
    distances += squares[:, None]
    return np.abs(distances, out=distances)


class Basis:
    """These are the kernels of points at `offsets`, of shape (n, D), from the centre, the nearest first."""

    def __init__(self, offsets: FloatArray, radius: float) -> None:
        n, dimension = offsets.shape
        self.scale = max(float(offsets[n // 2] @ offsets[n // 2]) ** 0.5, radius / 100)
        self.z = z = offsets / self.scale
        gram, squares, self._cross = z @ z.T, z * z, tuned.CROSS_WEIGHT * pace(dimension) ** 2
        distances, self._squares = _squared_distances(gram), tuned.SQUARE_WEIGHT * squares
        self._system = system = np.zeros((n + dimension + 1,) * 2)
        system[:n, :n] = distances * np.sqrt(distances) + self._cross * gram**2 + self._squares @ squares.T
        system[:n, n:-1], system[:n, -1] = z, 1.0
        system[n:, :n] = system[:n, n:].T
        self._terms = np.eye(dimension + 1, len(system), n - 1)
        self._terms[0, -1] = 1.0

    def solver(self, ridge: float) -> Callable[[FloatArray], FloatArray]:
        """Return the map from values to coefficients. The gradient is 0 in unsampled directions."""
        n, system = len(self.z), self._system.copy()
        diagonal = system.reshape(-1)[:: len(system) + 1]
        diagonal[:n] += ridge
        diagonal[n:] = -1e-9
        factors, pivots, singular = dgetrf(system.T)

        def solve(values: FloatArray) -> FloatArray:
            padded = np.zeros((len(system), values.shape[1]), order="F")
            padded[:n] = values
            return np.linalg.pinv(system) @ padded if singular else dgetrs(factors, pivots, padded)[0]

        return solve

    def values(self, z: FloatArray) -> FloatArray:
        """Return the vector that maps coefficients to the value at `z`, which is in units of `scale`."""
        apart, along = z - self.z, self.z @ z
        kernels = np.einsum("ij,ij->i", apart, apart) ** 1.5 + self._cross * along * along
        return np.concatenate([kernels + self._squares @ (z * z), z, (1.0,)])

    def terms(self, z: FloatArray) -> FloatArray:
        """Return the matrix that maps coefficients to the value (row 0) and the gradient at `z`.

        The next call overwrites it. `z` and the gradient are in units of `scale`.
        """
        points, terms, n = self.z, self._terms, len(self.z)
        apart, along = z - points, points @ z
        r = np.sqrt(np.einsum("ij,ij->i", apart, apart))
        cross = self._cross * along
        terms[0, :n] = r * r * r + cross * along + self._squares @ (z * z)
        terms[0, n:-1] = z
        terms[1:, :n] = 3 * r * apart.T + 2 * cross * points.T + (2 * z * self._squares).T
        return terms

    def hessian(self, z: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the second derivatives at `z` of the surrogate with these coefficients."""
        points, weights = self.z, coefficients[: len(self.z)]
        apart = z - points
        r = np.sqrt(np.einsum("ij,ij->i", apart, apart)) + 1e-300
        hessian = (apart.T * (3 * weights) / r) @ apart + (points.T * (2 * self._cross * weights)) @ points
        hessian.reshape(-1)[:: len(z) + 1] += 3 * (weights @ r) + 2 * (weights @ self._squares)
        return hessian


@dataclass(frozen=True)
class Warp:
    """This maps each output v to log(1 + bend (v - origin)) / bend, which flattens a steep one."""

    origin: FloatArray
    bend: FloatArray
    age: float = 1  # the fits that have used it

    def __call__(self, values: FloatArray) -> FloatArray:
        change = values - self.origin
        bent = self.bend * change
        if not bent.size or bent.min() > -0.999999:
            return np.divide(np.log1p(bent), self.bend, out=change, where=self.bend != 0)
        # Beyond the pole, where only a new point can lie, it goes on as a line.
        curved = np.where(bent > -0.999999, np.log1p(np.maximum(bent, -0.999999)), np.log(1e-6) + bent + 1)
        return np.where(self.bend == 0, change, curved / np.where(self.bend == 0, 1.0, self.bend))

    def moved(self, values: FloatArray) -> "Warp":
        """Return the warp with the same poles, and its origin at `values[0]`. It drops a pole among them."""
        stretch = 1 + self.bend * (values - self.origin)
        outside = stretch.min(axis=0) > 1e-3 * stretch[0].clip(1e-300)
        bend = np.divide(self.bend, stretch[0], out=np.zeros(len(outside)), where=outside)
        return Warp(values[0], bend, self.age + 1)


def best_warp(values: FloatArray, inverse: FloatArray) -> tuple[Warp, FloatArray]:
    """Return the warp with the least leave-one-out errors on the nearest points, and their mean logarithms.

    `values` has shape (n, outputs). Column 0 is the objective; for the others, the
    warp must be defined at 0. `inverse` holds those points' rows of the interpolation system's inverse.
    """
    outputs, validated = values.shape[1], len(inverse)
    low, middle, high = np.sort(values, axis=0)[[0, len(values) // 2, -1]]
    low[1:], high[1:] = np.minimum(low[1:], 0), np.maximum(high[1:], 0)
    natural = np.minimum(np.arange(outputs), 1.0)  # the poles of a product, and of a ratio less one
    distances = np.array(tuned.POLES)[:, None]
    poles = np.vstack(
        [
            low - distances * (middle - low),
            high + distances * (high - middle),
            np.where(low > -natural, -natural, -np.inf),
            np.where(high < natural, natural, np.inf),
        ]
    )
    outside = (poles < low - 1e-9 * np.abs(low)) | (poles > high + 1e-9 * np.abs(high))
    bends = np.vstack(
        [np.zeros(outputs), np.where(outside, 1 / np.where(outside, values[0] - poles, 1.0), 0.0)]
    )
    change = values - values[0]
    bent = np.maximum(bends[:, None] * change, -1 + 1e-15)
    warped = np.where(bends[:, None] == 0, change, np.log1p(bent) / np.where(bends == 0, 1.0, bends)[:, None])
    errors = inverse @ warped / inverse.diagonal()[:, None] * (1 + bent[:, :validated])
    scores = np.log(np.abs(errors) + 1e-9 * np.abs(change[:validated]).mean(axis=0) + 1e-300).mean(axis=1)
    scores[0] -= tuned.WARP_HANDICAP
    best = np.where(np.isnan(scores), np.inf, scores).argmin(axis=0), np.arange(outputs)
    return Warp(values[0], bends[best]), scores[best]


def relative_errors(offsets: FloatArray, values: FloatArray, radius: float, validated: int) -> FloatArray:
    """Return each output's leave-one-out error on the first `validated` points, over its median change."""
    inverse = (
        Basis(offsets, radius).solver(tuned.EXACT_RIDGE)(np.eye(len(values), validated))[: len(values)].T
    )
    changes = np.median(np.abs(values[:validated] - values[0]), axis=0)
    return np.exp(best_warp(values, inverse)[1]) / (changes + 1e-290)


class Surrogate:
    """This interpolates the warped outputs, or smooths noisy ones; `noise` estimates what error remains.

    It keeps the last `warp` for a few fits, since choosing one takes as long as a fit.
    """

    def __init__(
        self,
        offsets: FloatArray,
        values: FloatArray,
        radius: float,
        free: int,
        noisy: bool,
        warp: Warp | None = None,
    ) -> None:
        self.basis, (n, outputs) = Basis(offsets, radius), values.shape
        solve = self.basis.solver(tuned.NOISY_RIDGES[1] if noisy else tuned.EXACT_RIDGE)
        checkable = n > free + 2
        if checkable and (warp is None or warp.age > max(1, tuned.WARP_LIFETIME / pace(free))):
            validated = min(n, 2 * free + 4, n if noisy else tuned.MAX_VALIDATED)
            self.warp = best_warp(values, solve(np.eye(n, validated))[:n].T)[0]
        else:
            self.warp = warp.moved(values) if warp else Warp(values[0], np.zeros(outputs), np.inf)
        warped, self.noise = self.warp(values), np.zeros(outputs)
        self.coefficients = solve(warped)
        if noisy and checkable:
            self._smooth(warped, min(max(n // 3, free + 2), n))
        self.centre, self.gradients = self(np.zeros(offsets.shape[1])), self._gradients_at_centre()
        if not noisy:  # exactly, whatever the rounding
            self.coefficients[-1] -= self.centre
            self.centre = np.zeros(outputs)

    def __call__(self, offset: FloatArray) -> FloatArray:
        """Return the warped outputs at `offset` from the centre."""
        return self.basis.values(offset / self.basis.scale) @ self.coefficients

    def _gradients_at_centre(self) -> FloatArray:
        z, n = self.basis.z, len(self.basis.z)
        cubic = (z.T * (-3 * np.linalg.norm(z, axis=1))) @ self.coefficients[:n]
        return (cubic + self.coefficients[n:-1]) / self.basis.scale

    def _smooth(self, warped: FloatArray, validated: int) -> None:
        """Refit each output with the ridge of least leave-one-out error on the nearest points."""
        (n, outputs), least = warped.shape, np.full(warped.shape[1], np.inf)
        for ridge in tuned.NOISY_RIDGES:
            solved = self.basis.solver(ridge)(np.hstack([warped, np.eye(n, validated)]))
            coefficients, diagonal = solved[:, :outputs], solved[:, outputs:].diagonal()
            error = np.abs(coefficients[:validated] / diagonal[:, None]).mean(axis=0)
            better = error < least
            self.coefficients[:, better], least[better] = coefficients[:, better], error[better]
            self.noise[better] = (
                ridge * np.abs(coefficients[:validated, better]).mean(axis=0) / validated**0.5
            )
