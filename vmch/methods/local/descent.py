"""This module holds the methods that use derivatives. They move real variables, and leave integers alone."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmch.core.loop import Evaluate, LoopSearch, sharing_calls
from vmch.core.points import Points
from vmch.core.record.archive import FinalPhase
from vmch.core.search import Search, Task
from vmch.methods.local.base import LocalMethod
from vmch.methods.local.derivatives import (
    FIRST_STEP,
    MAX_CENTRAL_VARIABLES,
    MAX_VARIABLES,
    BlackBox,
    ScaledProblem,
    free_variables,
)

SLOW_GAIN = 1e-4  # a polish changes to central differences after a pass with a smaller relative gain; tuned
SHORT_STEP = 1e-5  # of the box: the first step with those, since a long one would be cut back often; tuned


@dataclass(frozen=True)
class Repair(LocalMethod):
    """Move a point onto the constraints by Levenberg-Marquardt steps, if that is possible from there."""

    phase = "repair"

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        from vmch.methods.local.repair import repair  # SciPy's solvers are slow to import

        if not _can_move(black_box, point) or point.feasible[0]:
            return point
        scaled = ScaledProblem(black_box, point.x[0])
        if point.h.size:  # the middle of the band is the easier target
            point = repair(scaled, point, 0.0, goal=1e-9)
        point = point if point.feasible[0] else repair(scaled, point, black_box.task.tolerance, steps=15)
        return point if point.feasible[0] else scaled.with_exact_zeros(point)


@dataclass(frozen=True)
class Descent(LocalMethod):
    """Descend to a local optimum with the equalities exact: repair, then SQP.

    It gives up once f is unlikely to get below the task's `bar`. Of several start points, it descends from
    the one that is best once repaired. `reflects` is the probability that a start point which violates
    inequalities is mirrored into them, and not just moved onto them. `first_step` is the length of SQP's
    first trial, in boxes. A short one stays in its basin, and a long one learns a narrow valley sooner.
    """

    repairs: bool = True
    refines: bool = True
    reflects: float = 0.0
    first_step: float = FIRST_STEP
    phase = "descent"

    def run(self, task: Task, evaluate: Evaluate) -> Points:
        black_box, point = BlackBox(task, evaluate), task.base
        if point is not None:
            return self.improve(black_box, point)
        for x in task.x0 if len(task.x0) else task.sample(1):
            point = self._restore(black_box, self._inside(black_box, black_box(x))).improving(point)
        assert point is not None
        return self.improve(black_box, point) if point.feasible[0] or not self.repairs else point

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        return self.descend(black_box, point, black_box.task.bar)

    def descend(self, black_box: BlackBox, point: Points, cutoff: float = np.inf) -> Points:
        from vmch.methods.local.sqp import sqp

        point = self._restore(black_box, point)
        if not (self.refines and _can_move(black_box, point)) or (self.repairs and not point.feasible[0]):
            return point
        end = sqp(
            ScaledProblem(black_box, point.x[0]),
            point,
            band=0.0,
            precision=1e-7,
            iterations=200,
            cutoff=cutoff,
            first_step=self.first_step,
        )
        end = self._restore(black_box, end)
        return end if end.feasible[0] else end.improving(point)

    def _inside(self, black_box: BlackBox, start: Points) -> Points:
        from vmch.methods.local.repair import reflect

        drawn = self.reflects and self.repairs and black_box.task.rng.random() < self.reflects
        if not (drawn and (start.g > 0).any() and _can_move(black_box, start)):
            return start
        return reflect(ScaledProblem(black_box, start.x[0]), start)

    def _restore(self, black_box: BlackBox, point: Points) -> Points:
        return Repair().improve(black_box, point) if self.repairs else point


@dataclass(frozen=True)
class Lockstep:
    """Run `width` descents at once, each from an equal part of `x0`. It ends at a point for each.

    They share their calls of the problem's function, each of which costs Python as much as a small step.
    """

    descent: Descent
    width: int

    def start(self, task: Task) -> Search:
        task = replace(task, reduction=None, known=None)
        return LoopSearch(self._run, task, replayable=True, phase=self.descent.phase)

    def _run(self, task: Task, evaluate: Evaluate) -> Points:
        descents = [partial(self.descent.run, replace(task, x0=x0)) for x0 in np.split(task.x0, self.width)]
        return Points.join(sharing_calls(descents, evaluate))


@dataclass(frozen=True)
class PlainDescent(LocalMethod):
    """Run SLSQP unscaled, as a user would: whoever gives a start has often chosen units that suit it."""

    phase = "descent"

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        from vmch.methods.local.sqp import unscaled_sqp

        if not _can_move(black_box, point):
            return point
        end = unscaled_sqp(ScaledProblem(black_box, point.x[0]), point)
        return Repair().improve(black_box, end).improving(point)


@dataclass(frozen=True)
class Polish(LocalMethod):
    """Refine a point to full precision, with each equality as the band `|h| <= tolerance`."""

    repairs: bool = True
    refines: bool = True
    phase = "polish"

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        from vmch.methods.local.kinks import descend_past_kinks, is_at_kink
        from vmch.methods.local.repair import minimise_violation, repair
        from vmch.methods.local.sqp import sqp

        if not _can_move(black_box, point):
            return point
        scaled, band = ScaledProblem(black_box, point.x[0]), black_box.task.tolerance
        if self.repairs and not point.feasible[0]:
            point = minimise_violation(scaled, point, band)
        if self.refines and point.feasible[0] and not scaled.noise_level and is_at_kink(scaled, point):
            point = descend_past_kinks(scaled, point, band)
        first_step = FIRST_STEP
        for _ in range(6 if self.refines else 0):  # a fresh start drops a Hessian that has gone bad
            before = point
            end = sqp(
                scaled, point, band=band * (1 - 1e-9), precision=1e-11, iterations=60, first_step=first_step
            )
            point = (repair(scaled, end, band, steps=10) if self.repairs else end).improving(point)
            if slow := not point.improves_on(before, SLOW_GAIN):
                scaled.use_central_differences()
            if slow and scaled.central and first_step == FIRST_STEP:
                first_step = SHORT_STEP
            elif not point.improves_on(before, 1e-7 if len(scaled.free) <= MAX_CENTRAL_VARIABLES else 1e-3):
                break
        return point


@dataclass(frozen=True)
class Margin(LocalMethod):
    """Move a point slightly inside its constraints, so that it stays feasible under other rounding."""

    phase = FinalPhase("margin")

    def improve(self, black_box: BlackBox, point: Points) -> Points:
        from vmch.methods.local.repair import repair

        if not (_can_move(black_box, point) and point.feasible[0]):
            return point
        return repair(ScaledProblem(black_box, point.x[0]), point, black_box.task.tolerance, steps=2)


def _can_move(black_box: BlackBox, point: Points) -> bool:
    return point.f[0] < np.inf and 0 < len(free_variables(black_box.task)) <= MAX_VARIABLES
