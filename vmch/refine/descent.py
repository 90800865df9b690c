"""From a point to the local optimum nearby: repair, then SQP, then the tolerance and a margin."""

from dataclasses import dataclass

import numpy as np

from vmch.engine.search import Points
from vmch.refine.probe import Chart, Probe, free_variables
from vmch.refine.repair import lessen_violation, repair
from vmch.refine.sqp import sqp


@dataclass(frozen=True)
class Descent:
    """The steps that use derivatives. They move the real variables, and leave the integers as they are."""

    repairs: bool
    refines: bool

    def restore(self, probe: Probe, point: Points) -> Points:
        """Onto the constraints, if that is possible from here."""
        if not (self.repairs and _can_move(probe, point)) or point.feasible[0]:
            return point
        chart = Chart(probe, point.x[0])
        if point.h.size:  # the middle of the band is the easier target
            point = repair(chart, point, 0.0, goal=1e-9)
        return point if point.feasible[0] else repair(chart, point, probe.task.tolerance, steps=15)

    def descend(self, probe: Probe, point: Points, bar: float = np.inf) -> Points:
        """To a local optimum with the equalities exact. Gives up once it is unlikely to get below `bar`."""
        point = self.restore(probe, point)
        if not (self.refines and _can_move(probe, point)) or (self.repairs and not point.feasible[0]):
            return point
        end = sqp(Chart(probe, point.x[0]), point, band=0.0, precision=1e-7, iterations=200, bar=bar)
        end = self.restore(probe, end)
        return end if end.feasible[0] else end.improving(point)

    def polish(self, probe: Probe, point: Points) -> Points:
        """To full precision, with each equality as the band |h| <= tolerance."""
        if not _can_move(probe, point):
            return point
        chart, band = Chart(probe, point.x[0]), probe.task.tolerance
        if self.repairs and not point.feasible[0]:
            point = lessen_violation(chart, point, band)
        for _ in range(4 if self.refines else 0):  # a fresh start drops a Hessian that has gone bad
            before = point
            end = sqp(chart, point, band=band * (1 - 1e-9), precision=1e-11, iterations=60)
            point = (repair(chart, end, band, steps=10) if self.repairs else end).improving(point)
            if not improves(point, before, 1e-7 if len(chart.free) <= 50 else 1e-3):
                break
        return point

    def settle(self, probe: Probe, point: Points) -> Points:
        """A hair inside the constraints, so that another implementation's rounding finds it feasible too."""
        if not (_can_move(probe, point) and point.feasible[0]):
            return point
        return repair(Chart(probe, point.x[0]), point, probe.task.tolerance, steps=2)


def _can_move(probe: Probe, point: Points) -> bool:
    return point.f[0] < np.inf and len(free_variables(probe.task)) > 0


def improves(point: Points, other: Points, share: float) -> bool:
    """Whether a point is better by more than `share` of the other's violation or, if feasible, of its f."""
    (violation, f), (other_violation, other_f) = point.key(), other.key()
    if other_violation > 0:
        return violation < other_violation * (1 - share)
    return violation == 0 and f < other_f - share * max(abs(other_f), 1e-3)
