"""Lagrange multipliers and their standard errors are estimated by regression on the points near the best.

At a KKT point the objective changes as the sum of the binding constraints times their multipliers, up to
second order. What that sum leaves over is modelled as a Gaussian process with three parts: the gradient of
the Lagrangian, which is 0 only at an optimum; its curvature; and the outputs' rounding or noise. The size
of each part is unknown, so fits with several sizes are averaged by their marginal likelihoods.
"""

from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray

# The sizes are in units in which the objective and each constraint have a gradient of norm about 1.
RESIDUAL_GRADIENTS = 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0
CURVATURES = 0.003, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e3
NOISE_FACTORS = 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e3
HIDDEN_ROUNDINGS = 1e-9, 1e-8, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3
REACHES = 3.0, 0.3, 0.1, 0.03, 0.01  # shares of the box, beyond which higher orders outweigh the second
RESIDUAL_PRIOR = 4.0  # a residual gradient's prior probability falls as this power of its size
NO_OPTIMUM = 0.1  # a residual gradient of this size
RULED_OUT = 0.03  # a multiplier and its error together, as a share of that gradient
MAX_MULTIPLIER = 30.0  # the prior standard deviation, for a constraint at its limit
COMPLEMENTARITY = 3e-4  # that of a multiplier times its constraint's distance from the limit
UNMODELLED = 0.03  # the share of the curvature that no quadratic explains, however near the point is
RADII = 0.03, 0.15, np.inf  # shares of the box, within which the points are fitted
MAX_ERROR = 0.04  # the relative standard error above which a multiplier is unknown
FITTED_POINTS = 60  # at most, unless there are many variables
MAX_PEAK = 5  # an output's largest rate of change, over the one that is taken as its gradient's norm
SHELLS_A_DECADE = 3  # of the distance from the best point

_Sizes = tuple[float, ...]  # the arguments of `_Regression.fit`


def estimate_multipliers(
    objective: FloatArray,
    constraints: FloatArray,
    offsets: FloatArray,
    slacks: FloatArray,
    noise: float,
    last_digits: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Estimate the Lagrange multipliers of K constraints `c <= 0`.

    Return the multipliers, their standard errors, and the multipliers that would make each constraint as
    steep as the objective. Each has shape (K,).

    Args:
        objective: its changes from the best point to n others, of shape (n,).
        constraints: their changes, of shape (n, K).
        offsets: of the points from the best one, of shape (n, D), as shares of the box.
        slacks: of the constraints at the best point, of shape (K,).
        noise: the expected error of one value of the objective.
        last_digits: of each constraint, or 0 if it is not rounded.
    """
    # Far points can mislead where the outputs are far from quadratic, so the nearest that can tell decide.
    distance, fits = np.linalg.norm(offsets, axis=1), []
    for count in sorted({int((distance <= radius).sum()) for radius in RADII}):
        if count >= min(2 * offsets.shape[1] + 2, len(distance)):
            near = np.argsort(distance)[:count]
            data = objective[near], constraints[near], offsets[near]
            fits.append(_averaged_fit(*data, slacks, noise, last_digits))
    multipliers, errors, units = map(np.array, zip(*fits, strict=True))
    known = errors <= MAX_ERROR * np.abs(multipliers)
    chosen = np.where(known.any(axis=0), known.argmax(axis=0), errors.argmin(axis=0)), np.arange(len(slacks))
    # Where a wider fit is about as sure and disagrees, the nearest points may all lie on one line.
    as_sure = known & (errors <= 3 * errors[chosen])
    disagreement = np.max(np.abs(multipliers - multipliers[chosen]), axis=0, where=as_sure, initial=0.0)
    return multipliers[chosen], np.maximum(errors[chosen], disagreement / 3), units[chosen]


def _averaged_fit(
    objective: FloatArray,
    constraints: FloatArray,
    offsets: FloatArray,
    slacks: FloatArray,
    noise: float,
    last_digits: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Average the fits with several sizes of the three parts, by their likelihoods."""
    count = max(FITTED_POINTS, 3 * offsets.shape[1] + 10)
    rows = _spread_over_distances(np.linalg.norm(offsets, axis=1), count)
    # Dividing each row by its distance keeps the covariance well conditioned.
    distance = np.linalg.norm(offsets[rows], axis=1)
    y, a = objective[rows] / distance, constraints[rows] / distance[:, None]
    f_norm, c_norms = _typical(np.abs(y), 0.75), _typical(np.abs(a), 0.9)
    regression = _Regression.of(y / f_norm, -a / c_norms, offsets[rows], slacks / c_norms)
    # No error is below the constraints' rounding, or a multiplier of 0 would explain that away.
    expected, least = noise / float(f_norm), float(np.linalg.norm(last_digits / c_norms)) / 12**0.5
    near_expected = [max(expected * factor, least) for factor in NOISE_FACTORS]
    fits = dict[_Sizes, _Fit]()
    _climb(regression, fits, max(expected, least), near_expected)
    # A formula that adds a variable to a rounded output hides its rounding from all but this fit.
    if hidden := [level for level in HIDDEN_ROUNDINGS if level > near_expected[-1]]:
        start = max(hidden, key=lambda level: regression.fit(0.001, 1.0, level, 0.1).log_posterior)
        _climb(regression, fits, start, hidden)
    log_posteriors = np.array([fit.log_posterior for fit in fits.values()])
    weights = np.exp(log_posteriors - log_posteriors.max())
    means = np.array([fit.multipliers for fit in fits.values()])
    mean = np.average(means, axis=0, weights=weights)
    variances = np.array([fit.variances for fit in fits.values()]) + (means - mean) ** 2
    units = f_norm / c_norms
    return mean * units, np.sqrt(np.average(variances, axis=0, weights=weights)) * units, units


def _climb(regression: "_Regression", fits: "dict[_Sizes, _Fit]", noise: float, noises: list[float]) -> None:
    """Maximise the likelihood over one hyperparameter at a time, and add each fit on the way to `fits`."""
    sizes: _Sizes = (0.001, 1.0, noise, 0.1)
    for k, values in [(1, CURVATURES), (2, noises), (3, REACHES), (0, RESIDUAL_GRADIENTS)] * 2:
        trials = [(*sizes[:k], value, *sizes[k + 1 :]) for value in values]
        fits |= {each: regression.fit(*each) for each in trials if each not in fits}
        sizes = max(trials, key=lambda each: fits[each].log_posterior)


@dataclass(frozen=True)
class _Fit:
    multipliers: FloatArray
    variances: FloatArray
    log_posterior: float


@dataclass(frozen=True)
class _Regression:
    """The regression holds the scaled data, and the unit covariance of each part of the residuals."""

    y: FloatArray
    a: FloatArray
    slacks: FloatArray
    gradient: FloatArray
    curvature: FloatArray
    noise: FloatArray
    distance: FloatArray
    steepness: FloatArray

    @classmethod
    def of(cls, y: FloatArray, a: FloatArray, offsets: FloatArray, slacks: FloatArray) -> "_Regression":
        distance, products = np.linalg.norm(offsets, axis=1), offsets @ offsets.T
        lengths, steepness = np.outer(distance, distance), np.abs(np.c_[y, a]).max(axis=1, initial=1.0)
        curvature = products**2 * (1 + products) / lengths / offsets.shape[1]
        errors = (1 + np.eye(len(y))) / lengths  # the best point's own error is in every row
        return cls(y, a, slacks, products / lengths, curvature, errors, distance, steepness)

    def fit(self, residual: float, curvature: float, noise: float, reach: float) -> _Fit:
        """Return the generalised least squares fit, with these sizes of the three parts."""
        from scipy.linalg import solve_triangular  # SciPy is slow to import

        prior = np.minimum(MAX_MULTIPLIER, (COMPLEMENTARITY + 0.1 * residual) / (self.slacks + 1e-300))
        covariance = residual**2 * self.gradient + curvature**2 * self.curvature + noise**2 * self.noise
        higher_orders = curvature * self.distance * (UNMODELLED + self.distance / reach)
        covariance += np.diag((higher_orders**2 + 1e-8) * self.steepness**2)
        root = np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal()))
        whitened = solve_triangular(root, np.c_[self.a * prior, self.y], lower=True, check_finite=False)
        design, target = whitened[:, :-1], whitened[:, -1]
        # Unlike the normal equations, QR keeps the prior where two constraints say the same.
        triangle = np.asarray(np.linalg.qr(np.vstack([design, np.eye(len(prior))]), mode="r"))
        inverse = np.linalg.inv(triangle)
        mean = inverse @ (inverse.T @ (design.T @ target))
        misfit = np.sum((target - design @ mean) ** 2) + mean @ mean
        volume = np.log(root.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
        log_posterior = -misfit / 2 - volume - RESIDUAL_PRIOR * np.log(residual)
        multipliers, variances = prior * mean, prior**2 * (inverse**2).sum(axis=1)
        # The residual gradient alone fits a linear objective, and only a constraint's rounding can then make
        # the fit sure that this constraint has no part in it.
        is_ruled_out = (self.slacks == 0) & (np.abs(multipliers) + variances**0.5 < RULED_OUT * residual)
        return _Fit(
            multipliers,
            variances,
            -np.inf if residual >= NO_OPTIMUM and is_ruled_out.any() else float(log_posterior),
        )


def _spread_over_distances(distance: FloatArray, count: int) -> np.ndarray:
    """Return `count` rows, from each shell of distance in turn, as the nearest may show only rounding."""
    order = np.argsort(distance)
    shells = np.floor(SHELLS_A_DECADE * np.log10(distance[order]))
    place_in_shell = np.arange(len(order)) - np.searchsorted(shells, shells)
    return order[np.argsort(place_in_shell, kind="stable")[:count]]


def _typical(rates: FloatArray, quantile: float) -> FloatArray:
    """Return that quantile of each column, but not far below its largest value, and never 0.

    Most points may lie along the constraints, where no output shows its gradient.
    """
    usual, largest = np.quantile(rates, quantile, axis=0), rates.max(axis=0)
    return np.where(largest > 0, np.maximum(usual, largest / MAX_PEAK), 1.0)
