"""Chooses by cross-validation how the surrogates are fitted.

Distant points help where the outputs are nearly quadratic, and harm the fit where they grow faster.
Logarithms make a product of powers easier to fit, and a linear function harder.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.points import Points
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.fitting.rbf import nearest, relative_errors
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.unit_box import UnitBox


def cross_validated(
    training: TrainingSet, boxes: tuple[UnitBox, UnitBox], centre: Points, radius: float
) -> TrainingSet:
    """Return the training set with the `max_distance` and the box that predict best around the centre.

    `boxes` are the one with logarithms, and the one without.
    """
    size, values = len(training.box), training.outputs[training.defined]
    offsets = training.offsets(training.box.position(centre.x[0]), training.defined)
    near, far = (
        nearest(offsets, radius, size, radius / tuned.RESOLUTION, each) for each in (tuned.NEAR, tuned.FAR)
    )
    validated = min(len(near), 2 * size + 4, tuned.MAX_VALIDATED)
    if len(near) < size + 3 or (len(far) == len(near) and not boxes[0].logged.any()):
        return training

    def error(offsets: FloatArray, rows: IntArray) -> float:
        with suppress(np.linalg.LinAlgError):  # the outputs overflowed
            errors = relative_errors(offsets[rows], values[rows], radius, validated)
            return float(np.fmin(errors + tuned.ERROR_FLOOR, 1.0).mean())
        return 1.0

    rows, least = near, error(offsets, near)
    if len(far) > len(near):
        if (wider := error(offsets, far)) < tuned.MIN_ERROR_GAIN * least:
            rows, least = far, wider
        training = replace(training, max_distance=tuned.FAR if rows is far else tuned.NEAR)
    if not boxes[0].logged.any():
        return training
    logarithmic, linear = boxes
    other = training.in_box(linear if training.box.logged.any() else logarithmic)
    offsets = other.offsets(other.box.position(centre.x[0]), training.defined)
    return other if error(offsets, rows) < tuned.MIN_ERROR_GAIN * least else training
