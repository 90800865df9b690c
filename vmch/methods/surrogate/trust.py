"""One trust-region descent on the surrogates, taken a step at a time.

Radii are shares of the unit box.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.methods.surrogate import tuned
from vmch.methods.surrogate.fitting.training import TrainingSet
from vmch.methods.surrogate.region import Region
from vmch.methods.surrogate.step import TrialStep

Outcome = TypeVar("Outcome")
# Code that yields points of shape (n, D), is sent them evaluated, and returns its outcome.
Evaluating = Generator[FloatArray, Points, Outcome]


@dataclass
class TrustRegion:
    """The state of one descent. Its merit function is f + penalty * largest violation."""

    centre: Points
    radius: float
    incumbent: Points | None  # the best end of the earlier descents, which this one must catch up with
    holds_integers: bool = False
    ftol: float = tuned.FINE_FTOL
    relaxed: bool = False  # whether it ignores the binary constraints
    independent: bool = False  # whether its start owes nothing to earlier descents
    done: bool = False
    best: Points | None = None
    geometry_direction: FloatArray | None = None  # if set, the next step is a geometry step along it
    margin: FloatArray | float = 0.0  # for each output, half of its surrogate's last error
    penalty: float = 1.0  # the penalty parameter of the merit function
    history: tuple[tuple[float, float, float], ...] = ()  # the centre's f; the best violation and f
    geometry_steps: int = 0  # taken at this radius
    failures: int = 0  # steps that failed or violated a binary constraint
    consecutive_failures: int = 0
    region: Region | None = None  # the surrogates of the last step
    multipliers: FloatArray | None = None  # of the last step
    weight: float = tuned.FIRST_WEIGHT  # of the violation in the subproblem
    outside: int = 0  # steps since the last feasible centre, or the last restoration
    restoring: int = 0  # the steps that remain of a restoration
    ends_when_restored: bool = False

    @property
    def end(self) -> Points:
        return self.centre.improving(self.best)

    @property
    def near_hidden_constraint(self) -> bool:
        return self.failures > tuned.BOUNDARY_FAILURES

    def merit(self, point: Points) -> float:
        """Return an evaluated point's merit, in the scales of the last step."""
        assert self.region is not None
        objective, violation = self.region.measure(point)
        return objective + self.penalty * violation

    def advance(self, task: Task, training: TrainingSet, left: float, inset: float = 0.0) -> Evaluating[None]:
        """Take one iteration, which evaluates at most one of the `left` points that the budget allows.

        Given an `inset`, in full steps, it aims that far inside the constraints instead of by its margin.
        """
        if self.relaxed:
            self.centre = training.relax(self.centre, task.tolerance)
            training = replace(training, points=training.relax(training.points, task.tolerance))
        # A failure value is recognised only once another point has a real value.
        if training.is_failure_value(self.centre)[0] and training.defined.any():
            self.centre = training.best()
            self.radius = tuned.MAX_RADIUS / 2
            self.history = ()
        free = self._free_variables(training)
        if not free.any():
            self.done = True
            return
        warp = self.region.model.warp if self.region else None
        margin = np.inf if inset else self.margin
        region = Region(
            task, training, self.centre, self.radius, free, margin, inset or tuned.MAX_MARGIN, warp
        )
        self.region = region
        if self.restoring:
            yield from self._restoration_step(region)
        else:
            yield from self._step(region)
            self._plan_restoration(region, left - 1)

    def _plan_restoration(self, region: Region, left: float) -> None:
        """Turn to feasibility now and then, and before the end, if that promises a better answer."""
        self.outside = 0 if self.centre.feasible[0] else self.outside + 1
        interval = tuned.RESTORATION_INTERVAL[0] + tuned.RESTORATION_INTERVAL[1] * len(region.u)
        ending = (self.done and self.outside > 1) or left == tuned.RESTORATION_STEPS
        due = self.outside and (ending or self.outside >= interval)
        if due and region.violation < tuned.RESTORATION_REACH[bool(ending)]:
            (violation, best), f = self.end.improving(self.incumbent).key(), self.centre.f.item(0)
            gain = 0.0 if ending else tuned.RESTORATION_GAIN * abs(best)
            if violation or f < best - gain:
                self.restoring = tuned.RESTORATION_STEPS
                self.outside = 0
                self.ends_when_restored = self.done
                self.done = False

    def _restoration_step(self, region: Region) -> Evaluating[None]:
        """Take the shortest step towards feasibility, whatever it costs in the objective."""
        step = region.restoration(tuned.RESTORATION_STEPS - self.restoring)
        target = region.training.box.point(region.u + step.offset)
        self.restoring = 0 if region.training.has(target) else self.restoring
        if self.restoring:
            point = yield target
            self.best = point.improving(self.best)
            self.restoring -= 1
            if point.feasible[0]:
                self.centre, self.restoring = point, 0
            elif region.training.allows(point)[0] and region.measure(point)[1] < region.violation:
                self.centre = point
            else:
                self.restoring = max(self.restoring - 2, 0)
        self.done = self.ends_when_restored and not self.restoring

    def _step(self, region: Region) -> Evaluating[None]:
        """Take the step that is due."""
        training, free = region.training, region.free
        if self.geometry_direction is not None:
            yield from self._geometry_step(region, self.geometry_direction)
            return
        region.multipliers = self.multipliers
        step = region.steered_step(self.weight)
        self.weight, self.multipliers = region.weight, step.multipliers
        if training.allowed.any() and not training.allows(self.centre)[0]:
            yield from self._crossing_step(region, step)
            return
        predicted = self._predicted_decrease(region, step)
        target = training.box.point(region.u + step.offset)
        if training.has(target) or not predicted > self._min_decrease(region):
            self._criticality_step(region)
            if self.geometry_direction is not None:
                yield from self._geometry_step(region, self.geometry_direction)
            return
        point = yield target
        self.best = point.improving(self.best)
        if training.allows(point)[0] or (training.defines(point)[0] and not training.allows(self.centre)[0]):
            self._accept_or_reject(region, step, point, predicted)
            self.consecutive_failures = 0
        else:
            self.radius *= tuned.FAILURE_SHRINK ** (1 / (free.sum() + 2))
            self.failures += 1
            self.consecutive_failures += 1
        self.check_progress(int(free.sum()))
        self.done |= (
            self.consecutive_failures >= tuned.MAX_CONSECUTIVE_FAILURES and self.ftol >= tuned.FINE_FTOL
        )

    def _free_variables(self, training: TrainingSet) -> BoolArray:
        """Return the mask of the variables that the next step may move."""
        box = training.box
        if self.holds_integers or not box.whole.any():
            return ~box.whole
        near = box.strides(box.position(self.centre.x[0])) <= tuned.INTEGER_REACH * self.radius
        return (near | box.whole.all()) & ~box.unordered

    def _predicted_decrease(self, region: Region, step: TrialStep) -> float:
        """Update the penalty parameter, and return the predicted decrease of the merit function.

        The parameter stays above the multipliers' sum, which makes the penalty exact, and high enough for a
        step that reduces the violation to reduce the merit.
        """
        violation_decrease = region.violation - step.violation
        self.penalty = max(
            tuned.PENALTY_SAFETY * step.multiplier_sum,
            min(self.penalty / 2, tuned.MAX_KEPT_PENALTY),
            tuned.MIN_PENALTY,
            2 * step.objective / violation_decrease if violation_decrease > 0 else 0,
        )
        return self.penalty * violation_decrease - step.objective

    def _min_decrease(self, region: Region) -> float:
        """Return the predicted decrease below which a step is not worth an evaluation."""
        if not self.centre.feasible[0]:
            return 1e-9 * self.penalty * region.violation
        behind = self.incumbent is not None and self.incumbent.key() < self.centre.key()
        return (
            max((tuned.ROUGH_FTOL if behind else self.ftol) * abs(self.centre.f[0]), region.noise_level / 2)
            / region.units[0]
        )

    def _accept_or_reject(self, region: Region, step: TrialStep, point: Points, predicted: float) -> None:
        """Move the centre to the evaluated trial point if it is better, and update the radius."""
        objective, violation = region.measure(point)
        length = float(np.abs(step.offset).max())
        ratio = (self.penalty * (region.violation - violation) - objective) / predicted
        self.margin = region.errors(step.offset, point) / 2
        maratos = ratio > tuned.MARATOS_RATIO and objective < 0 and violation < tuned.MARATOS_VIOLATION
        if ratio > 0 or maratos or (self.centre.feasible[0] and point.key() < self.centre.key()):
            self.centre = point
        slight = maratos and violation < tuned.SLIGHT_VIOLATION
        self.update_radius(region, length, max(ratio, (tuned.ETA_1 + tuned.ETA_2) / 2) if slight else ratio)

    def update_radius(self, region: Region, length: float, ratio: float) -> None:
        """Resize the trust region by the step's length and the ratio of actual to predicted decrease."""
        if region.pace < 1:  # the surrogates need many points at one radius, and poor steps are the best ones
            factor = (
                tuned.GAMMA_INC if ratio > tuned.ETA_2 else 1.0 if ratio > tuned.ETA_1 else tuned.SLOW_SHRINK
            )
            self.radius = min(self.radius * factor**region.pace, tuned.MAX_RADIUS)
        elif ratio > tuned.ETA_1 and self.near_hidden_constraint:
            # That constraint kept the step short, and not the radius.
            self.radius = min(max(tuned.BOUNDARY_GROWTH * length, self.radius), tuned.MAX_RADIUS)
        elif ratio > tuned.ETA_2:
            self.radius = min(
                max(tuned.GAMMA_INC * length, tuned.GAMMA_DEC * self.radius),
                tuned.GAMMA_INC * self.radius,
                tuned.MAX_RADIUS,
            )
        elif ratio > tuned.ETA_1:
            self.radius = max(min(length, self.radius), tuned.GAMMA_DEC * self.radius)
        else:  # if the geometry is poor, improve it and shrink only a little
            self.geometry_direction = region.poorly_sampled_direction(*tuned.POOR_STEP_GEOMETRY, self.radius)
            shrunk = max(min(tuned.GAMMA_DEC * self.radius, length), self.radius / tuned.MAX_SHRINK)
            self.radius = shrunk if self.geometry_direction is None else tuned.GEOMETRY_SHRINK * self.radius

    def _crossing_step(self, region: Region, step: TrialStep) -> Evaluating[None]:
        """Step from a centre that violates a binary constraint towards the side that satisfies it."""
        training, target = region.training, region.training.box.point(region.u + step.offset)
        self.failures += 1
        self.done = training.has(target) or self.failures > len(region.u) + tuned.CROSSING_STEPS
        if not training.has(target):
            point = yield target
            self.centre = point if training.defines(point)[0] else self.centre
            if training.allows(point)[0]:
                self.done, self.failures = False, 0

    def _criticality_step(self, region: Region) -> None:
        """Improve poor geometry when no decrease is predicted; if it is good, shrink or stop."""
        self.margin = self.margin / tuned.MARGIN_DECAY
        may_sample = self.geometry_steps < 2 * len(region.u) + 2
        poorly_sampled = partial(region.poorly_sampled_direction, *tuned.FINAL_GEOMETRY)
        self.geometry_direction = poorly_sampled(self.radius) if may_sample else None
        if self.geometry_direction is None:
            feasible = self.centre.feasible[0]
            self.done = self.radius < (tuned.CONVERGED_RADIUS if feasible else tuned.CONVERGED_RADIUS**2)
            self.radius /= tuned.CRITICALITY_SHRINK
            self.geometry_steps = 0
            while feasible and self.radius >= tuned.CONVERGED_RADIUS and poorly_sampled(self.radius) is None:
                # Another fit to the same points would predict no decrease either.
                self.radius /= tuned.CRITICALITY_SHRINK

    def _geometry_step(self, region: Region, direction: FloatArray) -> Evaluating[None]:
        """Sample along a direction, on the side that the surrogates prefer unless a bound is in the way."""
        box, size = region.training.box, np.abs(direction)
        self.geometry_direction = None
        self.geometry_steps += 1
        strides = np.where(size >= tuned.GEOMETRY_STRIDE * size.max(), box.strides(region.u), 0.0)
        reach = np.maximum(tuned.GEOMETRY_REACH * self.radius, tuned.GEOMETRY_STRIDE * strides)
        move = reach * direction / size.max() ** 0.5
        ends = [box.rounded((region.u + each).clip(0, 1)) - region.u for each in (move, -move)]
        spans = [abs(end @ direction) for end in ends]
        merits = [objective + self.penalty * violation for objective, violation in map(region.predict, ends)]
        side = np.argmax(spans) if min(spans) < tuned.GEOMETRY_BALANCE * max(spans) else np.argmin(merits)
        target = box.point(region.u + ends[side])
        if region.training.has(target):
            self.radius *= tuned.GAMMA_DEC
            self.done = self.radius < (tuned.CONVERGED_RADIUS if box.whole.all() else tuned.MIN_RADIUS)
            return
        point = yield target
        self.best = point.improving(self.best)
        if region.training.allows(point)[0]:
            objective, violation = region.measure(point)
            if violation <= region.violation and objective < self.penalty * (region.violation - violation):
                self.centre = point
        self.check_progress(int(region.free.sum()))

    def check_progress(self, free: int) -> None:
        """Set `done` if the last window of steps, on `free` variables, has brought too little.

        Convergence along a hidden constraint is slow, so the last digits there are left to a later descent.
        """
        window = tuned.WINDOW[0] + tuned.WINDOW[1] * free
        ftol = (
            tuned.BOUNDARY_FTOL
            if self.near_hidden_constraint and self.ftol >= tuned.FINE_FTOL
            else tuned.WINDOW_FTOLS * self.ftol
        )
        self.history = (*self.history[-window:], (float(self.centre.f[0]), *self.end.key()))
        self.done = self.radius < tuned.MIN_RADIUS
        if len(self.history) > window:
            (f_then, violation_then, best_then), (f, violation, best) = self.history[0], self.history[-1]
            lag = f - self.incumbent.f[0] if self.incumbent and self.incumbent.feasible[0] else -np.inf
            needed = max(ftol * abs(f), lag / tuned.CATCH_UP_WINDOWS)
            f_falls = f_then - f > needed or (best_then - best > needed and not violation_then)
            violation_falls = violation < tuned.VIOLATION_FACTOR * violation_then and lag <= 0
            self.done |= not (f_falls or violation_falls)
