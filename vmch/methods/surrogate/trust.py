"""This module is one trust-region descent on the surrogates, taken a step at a time.

Radii are shares of the unit box. Thresholds are tuned unless a source is named.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.points import Points
from vmch.core.search import Task
from vmch.methods.surrogate.rbf import Warp
from vmch.methods.surrogate.region import Region
from vmch.methods.surrogate.step import TrialStep
from vmch.methods.surrogate.training import TrainingSet

MAX_RADIUS, MIN_RADIUS = 0.5, 1e-9  # in the maximum norm
CONVERGED_RADIUS = 0.01  # below it, no predicted decrease means convergence; squared if infeasible
HIGH_RATIO, LOW_RATIO = 0.7, 0.1  # of actual to predicted decrease, as in COBYQA and PRIMA (eta2, eta1)
# Curved constraints make good steps look poor (the Maratos effect), so one that lowers f is accepted above
# this ratio and below this violation, in full steps.
MARATOS_RATIO, MARATOS_VIOLATION = -2.0, 0.5
SLIGHT_VIOLATION = 0.03  # below this one, such a step neither shrinks the radius much, nor grows it
FIRST_WEIGHT = 3.0  # see `Region.steered_step`
# The least relative decrease worth a step: usually, and behind the incumbent.
FINE_FTOL, ROUGH_FTOL = 1e-6, 1e-3
POOR_STEP_GEOMETRY = 4.0, 0.04  # the arguments of `Region.poorly_sampled_direction` after a poor step
FINAL_GEOMETRY = 10.0, 0.03  # and where no decrease is predicted
SLOW_SHRINK = 0.85  # with many variables, the factor on the radius over 1 / pace poor steps
RESTORATION_STEPS = 6  # at most, in a row; they begin when the budget has this many left
RESTORATION_INTERVAL = 24, 0.4  # infeasible steps before them: so many, and more for each variable
RESTORATION_REACH = 0.05, 1.0  # the largest violation from which they begin, in full steps; and at the end
RESTORATION_GAIN = 2e-3  # the least relative gain on the best feasible point that is worth them
INTEGER_REACH = 4  # radii: an integer whose next value lies farther is held
FAILURE_SHRINK = 0.3  # the factor on the radius over about as many failures as there are variables
MAX_CONSECUTIVE_FAILURES = 7  # then the centre is in a corner that planes do not describe
BOUNDARY_FTOL = 0.02  # the relative decrease needed over a window of steps along a hidden constraint
CATCH_UP_WINDOWS = 5  # a descent goes on while this many windows like the last would reach the incumbent
VIOLATION_FACTOR = 0.7  # a window of steps makes progress if it multiplies the violation by less than this


@dataclass
class TrustRegion:
    """This is the state of one descent. Its merit function is f + penalty * largest violation."""

    centre: Points
    radius: float
    incumbent: Points | None  # the best end of the earlier descents, which this one must catch up with
    holds_integers: bool = False
    ftol: float = FINE_FTOL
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
    warp: Warp | None = None  # of the last surrogates
    multipliers: FloatArray | None = None  # of the last step
    weight: float = FIRST_WEIGHT  # of the violation in the subproblem
    outside: int = 0  # steps since the last feasible centre, or the last restoration
    restoring: int = 0  # the steps that remain of a restoration
    ends_when_restored: bool = False

    @property
    def end(self) -> Points:
        return self.centre.improving(self.best)

    @property
    def near_hidden_constraint(self) -> bool:
        return self.failures > 3

    def advance(
        self,
        task: Task,
        training: TrainingSet,
        evaluate: Callable[[FloatArray], Points],
        left: float = np.inf,
    ) -> Region | None:
        """Take one iteration, which evaluates at most one of the `left` points that the budget allows.

        Return the surrogates that chose the point if it was a trust-region or geometry step, and else None.
        """
        if self.relaxed:
            strict, relax = evaluate, partial(training.relax, tolerance=task.tolerance)
            training = replace(training, points=relax(training.points))
            self.centre, evaluate = relax(self.centre), lambda x: relax(strict(x))
        # A failure value is recognised only once another point has a real value.
        if training.is_failure_value(self.centre)[0] and training.defined.any():
            self.centre = training.best()
            self.radius = MAX_RADIUS / 2
            self.history = ()
        free = self._free_variables(training)
        if not free.any():
            self.done = True
            return None
        region = Region(task, training, self.centre, self.radius, free, self.margin, warp=self.warp)
        if stepped := not self.restoring:
            stepped = self._step(region, evaluate)
            self._plan_restoration(region, left - 1)
        else:
            self._restoration_step(region, evaluate)
        self.warp = region.model.warp
        return region if stepped else None

    def _plan_restoration(self, region: Region, left: float) -> None:
        """Turn to feasibility now and then, and before the end, if that promises a better answer."""
        self.outside = 0 if self.centre.feasible[0] else self.outside + 1
        interval = RESTORATION_INTERVAL[0] + RESTORATION_INTERVAL[1] * len(region.u)
        ending = (self.done and self.outside > 1) or left == RESTORATION_STEPS
        due = self.outside and (ending or self.outside >= interval)
        if due and region.violation < RESTORATION_REACH[bool(ending)]:
            (violation, best), f = self.end.improving(self.incumbent).key(), self.centre.f.item(0)
            if violation or f < best - RESTORATION_GAIN * abs(best) * (not ending):
                self.restoring, self.outside = RESTORATION_STEPS, 0
                self.ends_when_restored, self.done = self.done, False

    def _restoration_step(self, region: Region, evaluate: Callable[[FloatArray], Points]) -> None:
        """Take the shortest step towards feasibility, whatever it costs in the objective."""
        step = region.restoration(RESTORATION_STEPS - self.restoring)
        target = region.training.box.point(region.u + step.offset)
        self.restoring = 0 if region.training.has(target) else self.restoring
        if self.restoring:
            point = evaluate(target)
            self.best, self.restoring = point.improving(self.best), self.restoring - 1
            if point.feasible[0]:
                self.centre, self.restoring = point, 0
            elif region.training.allows(point)[0] and region.measure(point)[1] < region.violation:
                self.centre = point
            else:
                self.restoring = max(self.restoring - 2, 0)
        self.done = self.ends_when_restored and not self.restoring

    def _step(self, region: Region, evaluate: Callable[[FloatArray], Points]) -> bool:
        """Take the step that is due. Return whether it was a trust-region or geometry step."""
        training, free = region.training, region.free
        if self.geometry_direction is not None:
            self._geometry_step(region, self.geometry_direction, evaluate)
            return True
        region.multipliers = self.multipliers
        step = region.steered_step(self.weight)
        self.weight, self.multipliers = region.weight, step.multipliers
        if training.allowed.any() and not training.allows(self.centre)[0]:
            self._crossing_step(region, step, evaluate)
            return False
        predicted, target = self._predicted_decrease(region, step), training.box.point(region.u + step.offset)
        if training.has(target) or not predicted > self._min_decrease(region):
            self._criticality_step(region)
            return self.geometry_direction is not None and self._step(region, evaluate)
        point = evaluate(target)
        self.best = point.improving(self.best)
        if training.allows(point)[0] or (training.defines(point)[0] and not training.allows(self.centre)[0]):
            self._accept_or_reject(region, step, point, predicted)
            self.consecutive_failures = 0
        else:
            self.radius *= FAILURE_SHRINK ** (1 / (free.sum() + 2))
            self.failures, self.consecutive_failures = self.failures + 1, self.consecutive_failures + 1
        self.check_progress(int(free.sum()))
        self.done |= self.consecutive_failures >= MAX_CONSECUTIVE_FAILURES and self.ftol >= FINE_FTOL
        return True

    def _free_variables(self, training: TrainingSet) -> BoolArray:
        """Return the mask of the variables that the next step may move."""
        box = training.box
        if self.holds_integers or not box.whole.any():
            return ~box.whole
        near = box.strides(box.position(self.centre.x[0])) <= INTEGER_REACH * self.radius
        return (near | box.whole.all()) & ~box.unordered

    def _predicted_decrease(self, region: Region, step: TrialStep) -> float:
        """Update the penalty parameter, and return the predicted decrease of the merit function.

        The parameter stays above the multipliers' sum, which makes the penalty exact, and high enough for a
        step that reduces the violation to reduce the merit.
        """
        violation_decrease = region.violation - step.violation
        self.penalty = max(
            1.5 * step.multiplier_sum,
            min(self.penalty / 2, 5.0),
            0.1,
            2 * step.objective / violation_decrease if violation_decrease > 0 else 0,
        )
        return self.penalty * violation_decrease - step.objective

    def _min_decrease(self, region: Region) -> float:
        """Return the predicted decrease below which a step is not worth an evaluation."""
        if not self.centre.feasible[0]:
            return 1e-9 * self.penalty * region.violation
        behind = self.incumbent is not None and self.incumbent.key() < self.centre.key()
        return (
            max((ROUGH_FTOL if behind else self.ftol) * abs(self.centre.f[0]), region.noise_level / 2)
            / region.units[0]
        )

    def _accept_or_reject(self, region: Region, step: TrialStep, point: Points, predicted: float) -> None:
        """Move the centre to the evaluated trial point if it is better, and update the radius."""
        (objective, violation), length = region.measure(point), float(np.abs(step.offset).max())
        ratio = (self.penalty * (region.violation - violation) - objective) / predicted
        self.margin = region.errors(step.offset, point) / 2
        maratos = ratio > MARATOS_RATIO and objective < 0 and violation < MARATOS_VIOLATION
        if ratio > 0 or maratos or (self.centre.feasible[0] and point.key() < self.centre.key()):
            self.centre = point
        slight = maratos and violation < SLIGHT_VIOLATION
        self.update_radius(region, length, max(ratio, (LOW_RATIO + HIGH_RATIO) / 2) if slight else ratio)

    def update_radius(self, region: Region, length: float, ratio: float) -> None:
        """Resize the trust region by the step's length and the ratio of actual to predicted decrease."""
        if region.pace < 1:  # the surrogates need many points at one radius, and poor steps are the best ones
            factor = 2.0 if ratio > HIGH_RATIO else 1.0 if ratio > LOW_RATIO else SLOW_SHRINK
            self.radius = min(self.radius * factor**region.pace, MAX_RADIUS)
        elif ratio > LOW_RATIO and self.near_hidden_constraint:  # which, not the radius, kept the step short
            self.radius = min(max(1.5 * length, self.radius), MAX_RADIUS)
        elif ratio > HIGH_RATIO:
            self.radius = min(max(2 * length, self.radius / 2), 2 * self.radius, MAX_RADIUS)
        elif ratio > LOW_RATIO:
            self.radius = max(min(length, self.radius), self.radius / 2)
        else:  # if the geometry is poor, improve it and shrink only a little
            self.geometry_direction = region.poorly_sampled_direction(*POOR_STEP_GEOMETRY, self.radius)
            shrunk = max(min(self.radius / 2, length), self.radius / 5)
            self.radius = shrunk if self.geometry_direction is None else 0.9 * self.radius

    def _crossing_step(
        self, region: Region, step: TrialStep, evaluate: Callable[[FloatArray], Points]
    ) -> None:
        """Step from a centre that violates a binary constraint towards the side that satisfies it."""
        training, target = region.training, region.training.box.point(region.u + step.offset)
        self.failures += 1
        self.done = training.has(target) or self.failures > len(region.u) + 4
        if not training.has(target):
            point = evaluate(target)
            self.centre = point if training.defines(point)[0] else self.centre
            if training.allows(point)[0]:
                self.done, self.failures = False, 0

    def _criticality_step(self, region: Region) -> None:
        """Improve poor geometry when no decrease is predicted; if it is good, shrink or stop."""
        self.margin = self.margin / 10
        may_sample = self.geometry_steps < 2 * len(region.u) + 2
        poorly_sampled = partial(region.poorly_sampled_direction, *FINAL_GEOMETRY)
        self.geometry_direction = poorly_sampled(self.radius) if may_sample else None
        if self.geometry_direction is None:
            feasible = self.centre.feasible[0]
            self.done = self.radius < (CONVERGED_RADIUS if feasible else CONVERGED_RADIUS**2)
            self.radius, self.geometry_steps = self.radius / 4, 0
            while feasible and self.radius >= CONVERGED_RADIUS and poorly_sampled(self.radius) is None:
                self.radius /= 4  # another fit to the same points would predict no decrease either

    def _geometry_step(
        self, region: Region, direction: FloatArray, evaluate: Callable[[FloatArray], Points]
    ) -> None:
        """Sample along a direction, on the side that the surrogates prefer unless a bound is in the way."""
        box, size = region.training.box, np.abs(direction)
        self.geometry_direction, self.geometry_steps = None, self.geometry_steps + 1
        reach = np.maximum(0.7 * self.radius, 0.9 * box.strides(region.u) * (size >= 0.9 * size.max()))
        move = reach * direction / size.max() ** 0.5
        ends = [box.rounded((region.u + each).clip(0, 1)) - region.u for each in (move, -move)]
        spans = [abs(end @ direction) for end in ends]
        merits = [objective + self.penalty * violation for objective, violation in map(region.predict, ends)]
        target = box.point(
            region.u + ends[np.argmax(spans) if min(spans) < 0.7 * max(spans) else np.argmin(merits)]
        )
        if region.training.has(target):
            self.radius /= 2
            self.done = self.radius < (CONVERGED_RADIUS if box.whole.all() else MIN_RADIUS)
            return
        point = evaluate(target)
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
        window = 2 * free + 8
        ftol = BOUNDARY_FTOL if self.near_hidden_constraint and self.ftol >= FINE_FTOL else 10 * self.ftol
        self.history = (*self.history[-window:], (float(self.centre.f[0]), *self.end.key()))
        self.done = self.radius < MIN_RADIUS
        if len(self.history) > window:
            (f_then, violation_then, best_then), (f, violation, best) = self.history[0], self.history[-1]
            lag = f - self.incumbent.f[0] if self.incumbent and self.incumbent.feasible[0] else -np.inf
            needed = max(ftol * abs(f), lag / CATCH_UP_WINDOWS)
            f_falls = f_then - f > needed or (best_then - best > needed and not violation_then)
            violation_falls = violation < VIOLATION_FACTOR * violation_then and lag <= 0
            self.done |= not (f_falls or violation_falls)
