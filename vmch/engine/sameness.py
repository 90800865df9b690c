"""Whether the function at hand is the one that a log was written with, from one evaluation."""

import warnings

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.brief import Brief
from vmch.engine.past import Past
from vmch.errors import InputError
from vmch.evaluate.evaluator import Evaluator
from vmch.problem import assess, best_first

ROUNDING = 1e-9  # of an output's size: the same model on another machine
NEAR = 1e-3  # of the box: points this close differ mostly by noise, if there is any
QUIET = 1e-5  # of an output's size: near points that agree this well show that there is none
MODEST_NOISE = 0.01, 0.05  # of an output's size and of its spread, where the log cannot tell


def require_same_model(evaluator: Evaluator, brief: Brief, past: Past) -> None:
    """Evaluates an ordinary point again, since at an optimum different models often agree."""
    f, g, h = past.values
    outputs = np.column_stack([f, g, h])
    defined = np.flatnonzero(np.isfinite(outputs).all(axis=1))
    if not len(defined):
        return
    early = defined[:100]
    row = early[np.argsort(f[early], kind="stable")[3 * len(early) // 4]]
    (call,) = evaluator.calls(past.x[row : row + 1])
    if call.failed:
        warnings.warn(
            f"the model could not be checked, since it failed ({call.returned.reason})", stacklevel=5
        )
        return
    now, then = evaluator.values([call]), outputs[row]
    if (now[1].shape[1], now[2].shape[1]) != (g.shape[1], h.shape[1]):
        raise InputError(
            f"its model had {g.shape[1]} inequalities and {h.shape[1]} equalities, and this one has "
            f"{now[1].shape[1]} and {now[2].shape[1]}"
        )
    new = np.concatenate([each.ravel() for each in now])
    spread = np.subtract(*np.percentile(outputs[early], [90, 10], axis=0))
    change = np.nan_to_num(np.abs(new - then), nan=np.inf)
    rounding = ROUNDING * (np.abs(then) + spread)
    if (change <= rounding).all():
        return
    allowed = rounding + _noise(brief, past.x[defined], outputs[defined], g.shape[1], then, spread)
    allowed += brief.noise * (spread + 0.1 * np.abs(then))
    k = int(np.argmax(change > allowed) if (change > allowed).any() else np.argmax(change > rounding))
    name = brief.labels.constraint(k - 1, g.shape[1]) if k else "objective"
    account = f"{name} was {then[k]:.10g} at a logged point, and is {new[k]:.10g} now"
    if change[k] > allowed[k]:
        raise InputError(f"it holds a run of another model: the {account}")
    if not brief.noise:
        warnings.warn(f"the {account}. That is taken for noise, and the run goes on", stacklevel=5)


def _noise(
    brief: Brief,
    x: FloatArray,
    outputs: FloatArray,
    inequalities: int,
    values: FloatArray,
    spread: FloatArray,
) -> FloatArray:
    """How far each output may stray, judged by the nearest neighbours of the best point."""
    f, g, h = map(np.ascontiguousarray, np.hsplit(outputs, [1, 1 + inequalities]))
    best = best_first(*assess(-f[:, 0] if brief.maximize else f[:, 0].copy(), g, h, brief.tolerance)[:2])[0]
    distance = np.zeros(len(x))
    for column in x.T:
        np.maximum(distance, np.abs(column - column[best]) / (np.ptp(column) or 1.0), out=distance)
    distance[best] = np.inf
    near = np.argsort(distance)[:10]
    near = near[distance[near] < NEAR]
    if len(near) < 3:
        return MODEST_NOISE[0] * np.abs(values) + MODEST_NOISE[1] * spread
    scatter = np.median(np.abs(outputs[near] - outputs[best]), axis=0)
    relative = scatter / np.maximum(np.abs(outputs[best]), 1e-300)
    # An output that is zero at the best point says nothing about noise that grows with it.
    growing = np.where(relative < 0.1, 6 * relative, MODEST_NOISE[0])
    return 6 * scatter + np.where(
        (relative < QUIET).all(), 10 * QUIET, np.maximum(growing, MODEST_NOISE[0])
    ) * np.abs(values)
