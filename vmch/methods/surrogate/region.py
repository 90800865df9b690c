"""Sets up the trust-region subproblem around one centre."""

import copy

import numpy as np
from scipy.linalg.lapack import dpotrf

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.core.points import Points
from vmch.core.search import Precision, Task
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.fitting.hidden_constraints import separating_planes
from vmch.methods.surrogate.fitting.rbf import Surrogate, Warp, nearest, pace
from vmch.methods.surrogate.fitting.training import TrainingSet, outputs_of
from vmch.methods.surrogate.step import TrialStep, solve_subproblem


class Region:
    """The surrogates around a centre, scaled so that a full step changes each by about one.

    `free` masks the variables that may move. `margin` says, for each output, how far inside an inequality a
    step aims.
    """

    weight = tuned.MAX_WEIGHT
    multipliers: FloatArray | None = None

    def __init__(
        self,
        task: Task,
        training: TrainingSet,
        centre: Points,
        radius: float,
        free: BoolArray,
        margin: FloatArray | float = 0.0,
        most_margin: float = tuned.MAX_MARGIN,
        warp: Warp | None = None,
    ) -> None:
        self.training, self.radius, self.free = training, radius, free
        self.u = training.box.position(centre.x[0])
        precision, own, count = task.precision or Precision(), outputs_of(centre), int(free.sum())
        # Where a binary constraint is violated, the other outputs often jump.
        usable = (
            training.allowed
            if training.allowed.sum() > count + 1 and training.allows(centre)[0]
            else training.defined
        )
        offsets, values = training.offsets(self.u, usable), training.outputs[usable]
        rounding = precision.relative
        if precision.exact_outputs:
            rounding = precision.of(_deciding_outputs(centre, offsets, values, count))
        min_gap = None if precision.noisy else max(radius / tuned.RESOLUTION, tuned.MIN_GAP * rounding)
        if not precision.noisy:
            offsets, values = np.vstack([np.zeros(len(self.u)), offsets]), np.vstack([own, values])
        rows = nearest(offsets, radius, count, min_gap, training.max_distance)
        self.model = model = Surrogate(offsets[rows], values[rows], radius, count, precision.noisy, warp)
        self.noise_level = max(rounding * abs(own[0, 0]) * (not precision.noisy), model.noise[0])

        # A column for f, one for each g, and two for each h.
        g, h = 1 + np.flatnonzero(~training.binary), np.arange(1 + centre.g.shape[1], own.shape[1])
        self._columns = np.concatenate([(0,), g, h, h])
        signs = np.where(np.arange(len(self._columns)) > len(g) + len(h), -1.0, 1.0)
        band, reach = np.zeros(own.shape[1]), np.linalg.norm(model.gradients[free], axis=0) * radius
        band[h] = tuned.EQUALITY_BAND * task.tolerance
        inset = np.minimum(margin + 1e-12 * reach / radius, most_margin * reach)
        inset *= (has_inside := values.min(axis=0) < 0)  # max(g, 0) has none
        upper, lower = model.warp(np.array([band, -band]))
        self._limits = np.concatenate([model.centre[:1], (upper - inset)[g], upper[h], lower[h]])
        excess = (model.centre[self._columns] - self._limits) * signs
        nearby = np.abs(model.warp(values[rows[: 2 * count + 2]])).max(axis=0)
        # The least unit, for an output with no gradient here.
        flattest = tuned.FLATTEST * nearby * min(radius / model.basis.scale, 1.0)
        self.units = np.maximum(
            np.maximum(reach, flattest)[self._columns], excess / tuned.MAX_SCALED_VIOLATION
        )
        self.units[self.units <= 1e-300] = 1.0
        self._factors = signs / self.units
        self._coefficients = model.coefficients[:, self._columns] * self._factors
        self._coefficients[-1] -= self._limits * self._factors
        self._zoom, self.pace = radius / model.basis.scale, pace(count)
        self._damping = tuned.DAMPING * (1 - self.pace) / max(count, 1) ** 0.5
        room = np.where(has_inside, np.inf, 0.0)
        room[0], room[h] = 0.0, (upper - lower)[h] / 2
        self._room = room[self._columns] / self.units
        self.violation = float((excess / self.units)[1:].max(initial=0.0))
        self.planes = (
            None
            if training.allowed.all()
            else separating_planes((training.u - self.u) / radius, training.labels)
        )

    def measure(self, point: Points) -> tuple[float, float]:
        """Return an evaluated point's change in the objective and its largest violation, both scaled."""
        rows = (self.model.warp(outputs_of(point)[0])[self._columns] - self._limits) * self._factors
        return float(rows[0]), float(rows[1:].max(initial=0.0))

    def predict(self, offset: FloatArray) -> tuple[float, float]:
        """Return what the surrogates expect `measure` to give at this offset from the centre."""
        rows = self.rows(offset / self.radius)[0]
        return float(rows[0]), float(rows[1:].max(initial=0.0))

    def errors(self, offset: FloatArray, point: Points) -> FloatArray:
        """Return each surrogate's absolute error at a point that it was not fitted to."""
        return np.fmax(np.abs(self.model.warp(outputs_of(point)[0]) - self.model(offset)), 0.0)

    def step(self, start: FloatArray | None = None, free: BoolArray | None = None) -> TrialStep:
        """Solve the subproblem. Integers are first relaxed, then rounded and held while the rest adjust."""
        box, free = self.training.box, self.free if free is None else free
        start, integers = np.zeros(len(self.u)) if start is None else start, (free & box.whole).any()
        reach = np.maximum(self.radius, box.strides(self.u)) if integers else self.radius
        low, high = np.maximum(-self.u, -reach), np.minimum(1 - self.u, reach)
        step = solve_subproblem(
            self, start, np.where(free, low, start), np.where(free, high, start), self.radius, self.pace
        )
        if not integers:
            return step
        whole = box.rounded(self.u + step.offset) - self.u
        rounded = self.step(np.where(box.whole, whole, step.offset), free & ~box.whole)
        if rounded.violation <= step.violation + 1e-6 or not whole[box.whole].any():
            return rounded
        return min(
            rounded, self.step(start, free & ~box.whole), key=lambda each: each.merit(tuned.ROUNDING_PENALTY)
        )

    def steered_step(self, weight: float) -> TrialStep:
        """Return the step for the least `weight`, from this one up, that makes progress towards feasibility.

        This is the steering rule of Byrd, Nocedal and Waltz. A low weight lets f choose the basin.
        """
        self.weight = weight
        while (
            step := self.step()
        ).violation > tuned.STEERING * self.violation + 1e-6 and self.weight < tuned.MAX_WEIGHT:
            self.weight = min(2 * self.weight, tuned.MAX_WEIGHT)
        return step

    def restoration(self, doublings: int) -> TrialStep:
        """Return the shortest step of the real variables that is predicted to end inside the constraints.

        It aims inside by a margin, which `doublings` widens after steps that did not get there.
        """
        twin, free = copy.copy(self), self.free & ~self.training.box.whole
        twin._coefficients, twin._damping = self._coefficients.copy(), 1 / max(self.violation, 1e-3)
        twin._coefficients[:, 0], twin.weight, twin.multipliers = 0.0, tuned.MAX_WEIGHT, None
        margin = max(tuned.RESTORATION_MARGIN * self.violation, tuned.MIN_RESTORATION_MARGIN) * 2**doublings
        twin._coefficients[-1] += np.minimum(margin, self._room)
        return twin.step(free=free)

    def poorly_sampled_direction(self, within: float, min_span: float, radius: float) -> FloatArray | None:
        """Return a unit vector that the points `within` so many radii span by less than `min_span` radii.

        Return None if there is none, which means that the geometry is good.
        """
        z = (self.training.u - self.u) / radius
        if not self.free.all():
            z = z[np.abs(z[:, ~self.free]).max(axis=1) < within][:, self.free]
        length = np.linalg.norm(z, axis=1)
        near = length <= within
        z = z[near] / np.maximum(length[near], 1.0)[:, None] ** tuned.FAR_POINT_DECAY
        spread = z.T @ z
        if not len(spread) or not dpotrf(spread - min_span**2 * np.eye(len(spread)))[1]:
            return None
        direction = np.zeros(len(self.u))
        direction[self.free] = np.linalg.eigh(spread)[1][:, 0]
        return direction

    def rows(self, z: FloatArray) -> FloatArray:
        """Return the scaled objective, constraints and planes, `z` radii from the centre, with gradients."""
        rows = self.model.basis.terms(z * self._zoom) @ self._coefficients
        rows[1:] *= self._zoom
        if self._damping:
            rows[0, 0] += self._damping / 2 * (z @ z)
            rows[1:, 0] += self._damping * z
        if self.planes is None:
            return rows
        return np.hstack([rows, np.vstack([self.planes[0] + z @ self.planes[1:], self.planes[1:]])])

    def hessian(self, z: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the Hessian of a weighted sum of the columns of `rows`."""
        coefficients = self._coefficients @ weights[: len(self._columns)]
        hessian = self.model.basis.hessian(z * self._zoom, coefficients * self._zoom**2)
        hessian.reshape(-1)[:: len(z) + 1] += self._damping
        return hessian


def _deciding_outputs(centre: Points, offsets: FloatArray, values: FloatArray, variables: int) -> IntArray:
    """Return the indices of f, of each h, and of each g that the nearest points show to be near its limit."""
    own, inequalities = outputs_of(centre)[0], slice(1, 1 + centre.g.shape[1])
    near = np.argsort(np.linalg.norm(offsets, axis=1))[: 2 * variables + 2]
    change = np.abs(values[near] - own).max(axis=0, initial=0.0)
    deciding = np.ones(len(own), bool)
    deciding[inequalities] = (own + 2 * change)[inequalities] >= 0
    return np.flatnonzero(deciding)
