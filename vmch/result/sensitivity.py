"""Sensitivity analysis finds the constraints that are active at the best point, and their multipliers."""

from dataclasses import dataclass

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import SENTINEL
from vmch.result.multipliers import MAX_ERROR, estimate_multipliers
from vmch.result.neighbourhood import ACTIVE_TOLERANCE, Neighbourhood

# Relative moves of the variables. A limit within the first may bind, so the regression must allow for it.
# Within the second it is active if the regression shows that it binds.
NEARLY_ACTIVE, ACTIVE_IF_BINDING = 0.05, 3e-3
NEGLIGIBLE = 2e-3  # the share of the objective's gradient norm below which a multiplier is 0
NEAREST_VALUES = 8  # that show an output's last digit
MAX_FINER = 1.1e3  # how much finer that digit may be at other values
SIGNIFICANT = 3  # standard errors
SMALL_SLACK = 1e-3  # in the constraint's own units


@dataclass(frozen=True)
class Sensitivities:
    """`Sensitivities` has an entry for each constraint, with the inequalities first."""

    active: BoolArray
    # The change of the minimised f, or of the violation, for one unit of the constraint; NaN if unknown.
    multipliers: FloatArray


@np.errstate(all="ignore")
def analyse(neighbourhood: Neighbourhood, precision: float) -> Sensitivities:
    """Return the active constraints and their multipliers, from the points that were evaluated anyway."""
    best = neighbourhood.best
    assert best is not None
    own, p = np.c_[best.g, best.h][0], best.g.shape[1]
    nearby, offsets, distance = neighbourhood.neighbours(precision)
    changes, inequality = np.c_[nearby.g, nearby.h] - own, np.arange(len(own)) < p
    last_digits = np.array([_last_digit(column) for column in changes.T])
    rates = np.abs(changes) / distance[:, None]
    gradients = _gradients(changes, distance, last_digits, 3 * offsets.shape[1] + 3)
    excluded = _binary(neighbourhood) | _far_inside(own[:p], nearby.g, distance)
    eligible = np.r_[~excluded, np.ones(len(own) - p, bool)]
    # A rounded output cannot come nearer to its limit than its last digit.
    unavoidable = np.minimum(0.99 * last_digits, NEARLY_ACTIVE * gradients)
    active = eligible & (np.abs(own) <= ACTIVE_TOLERANCE * gradients + unavoidable + 1e-12)
    active[p:] = np.abs(own[p:]) <= neighbourhood.tolerance
    violated = ~active & ((own > 0) | ~inequality)
    goal = nearby.f - best.f if best.feasible[0] else changes @ (np.sign(own) * violated)
    if len(distance):  # the nearest points may all lie on a constraint, and so not show its gradient
        gradients = np.maximum(gradients, np.quantile(rates, 0.9, axis=0) / 10)
    slacks = np.where(active, 0.0, np.abs(own))
    fitted = eligible & ~violated & (slacks <= NEARLY_ACTIVE * gradients) & (gradients > 0)

    below, above = best.x[0] - neighbourhood.space.smallest, neighbourhood.space.largest - best.x[0]
    room = np.minimum(below, above) / neighbourhood.sizes()
    bounded = (room <= NEARLY_ACTIVE) & offsets.any(axis=0)
    columns = np.c_[changes[:, fitted], (offsets * np.where(below < above, -1, 1))[:, bounded]]
    estimates, binds = _multipliers(
        goal,
        columns,
        offsets * neighbourhood.sizes() / np.maximum(neighbourhood.span(), neighbourhood.sizes()),
        np.r_[slacks[fitted], room[bounded]],
        np.r_[inequality[fitted], np.ones(bounded.sum(), bool)],
        precision,
        abs(best.f[0]) if best.feasible[0] else np.abs(own).max(),
    )
    multipliers, binding = np.full(len(own), np.nan), np.zeros_like(fitted)
    multipliers[fitted], binding[fitted] = -estimates[: fitted.sum()], binds[: fitted.sum()]
    blur = 30 * precision * gradients + 3 * last_digits  # a search cannot tell less slack from none
    active |= binding & (slacks <= ACTIVE_IF_BINDING * gradients + blur)
    in_doubt = binding | (fitted & (slacks <= blur) & (multipliers != 0))
    multipliers[~active] = np.where(in_doubt, np.nan, 0.0)[~active]
    multipliers[p:] *= neighbourhood.scales
    return Sensitivities(active, multipliers)


def _last_digit(changes: FloatArray) -> float:
    """Return the least step between an output's values near the best point's, or 0 if it repeats none.

    Each output has its own precision, and a fixed count of decimals may leave it few digits just there.
    """
    values = np.unique(np.r_[0.0, changes])
    if not 1 < len(values) <= len(changes):
        return 0.0
    nearest = values[np.argsort(np.abs(values))[:NEAREST_VALUES]]
    step = float(np.diff(np.sort(nearest)).min())
    return step if step <= MAX_FINER * np.diff(values).min() else 0.0


def _gradients(changes: FloatArray, distance: FloatArray, last_digits: FloatArray, count: int) -> FloatArray:
    """Return each output's steepest slope to the `count` nearest points at which it has clearly changed."""
    clear = np.abs(changes) > 3 * last_digits
    nearest = np.cumsum(clear, axis=0) <= count
    rates = (np.abs(changes) - last_digits) / distance[:, None]
    return np.max(rates, axis=0, where=nearest & clear, initial=0.0)


def _multipliers(
    goal: FloatArray,
    columns: FloatArray,
    offsets: FloatArray,
    slacks: FloatArray,
    one_sided: BoolArray,
    precision: float,
    size: float,
) -> tuple[FloatArray, BoolArray]:
    """Return the multipliers, with NaN for those in doubt, and which of them are surely positive."""
    unknown = np.full(len(slacks), np.nan), np.zeros(len(slacks), bool)
    if not len(goal) > len(slacks) > 0:
        return unknown
    if not goal.any():
        return np.zeros(len(slacks)), unknown[1]
    # The constraints' rounding counts too, and is about that of a change of f across the box.
    noise = 3 * precision * (size + np.quantile(np.abs(goal) / np.linalg.norm(offsets, axis=1), 0.75))
    last_digits = np.array([_last_digit(column) for column in columns.T])
    try:
        found, errors, units = estimate_multipliers(goal, columns, offsets, slacks, noise, last_digits)
    except np.linalg.LinAlgError:  # values beyond all measure
        return unknown
    negligible = np.abs(found) + 2 * errors <= NEGLIGIBLE * units
    if (one_sided & (found < -2 * errors) & ~negligible).any():  # this is no KKT point
        return unknown
    known = np.where(errors <= MAX_ERROR * np.abs(found), found, np.where(negligible, 0.0, np.nan))
    return np.where(one_sided, np.maximum(known, 0.0), known), found > SIGNIFICANT * errors


def _binary(neighbourhood: Neighbourhood) -> BoolArray:
    """Return which inequalities are binary constraints, whose value of 0 says nothing of their slack."""
    assert neighbourhood.best is not None
    nearby = neighbourhood.nearby
    if not nearby or len(nearby) < 6 or len(neighbourhood.space.integers):
        return np.zeros(neighbourhood.best.g.shape[1], bool)
    return np.asarray(np.isin(nearby.g[nearby.f < SENTINEL], (0.0, 1.0)).all(axis=0))


def _far_inside(own: FloatArray, others: FloatArray, distance: FloatArray) -> BoolArray:
    """Return which inequalities have about as much slack as at any other point, near or far.

    Beside a jump or a steep wall the gradient is huge, and by it alone any slack would seem small.
    """
    seen_afar = ((others <= 0) & (distance[:, None] >= NEARLY_ACTIVE)).any(axis=0)
    return seen_afar & (-own > np.maximum(0.1 * np.max(-others, axis=0, initial=0.0), SMALL_SLACK))
