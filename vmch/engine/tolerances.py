"""A run checks its default tolerances against the equalities' terms, at its first points and at its best.

The terms may be far smaller at the best point than over the box. Formulas show that by their two sides. Of a
black box, one evaluation beside the best point shows it, which is made only on a sign of small terms.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.record.archive import Archive, Best
from vmch.core.record.rows import Rows
from vmch.core.record.warm_start import WarmStart
from vmch.core.search import Proposal
from vmch.core.settings import RunSettings
from vmch.core.tolerances import OPEN, tolerance_for
from vmch.problem import Values, best_first

MAX_PROBES, MAX_TIGHTENINGS = 6, 4
SHRUNK = 0.03  # a variable below this share of its earlier size may have shrunk the terms
MAX_MISS = 2e-3  # the share of its terms by which a feasible point may miss an equality
SURELY_MET = 1e-9  # a miss below this share of the terms as they were last seen
LEVEL = 0.99  # values within this share of each other are level
MIN_LEVEL_POINTS = 3  # more than the variables, since a finite difference has level points too
STEP = 0.1  # of a probe, as a share of each variable's value; up to twice that
GOLDEN = 0.618  # spreads the steps, so that those of an equality's two sides do not cancel


@dataclass(slots=True)
class Probe(Proposal):
    """A point beside the best one."""

    best: Best | None = None


class _Extremes:
    """How far each equality has gone below 0 and above it. One that levels off is down to a constant term."""

    def __init__(self) -> None:
        self.reach: FloatArray = np.zeros((2, 1))  # of shape (2, q)
        self._counts: Any = 0  # of the points that came about so far

    def note(self, h: FloatArray) -> None:
        sides = np.stack([-h, h], axis=1)
        reach = np.fmax(self.reach, np.fmax.reduce(sides))
        earlier = np.where(self.reach > LEVEL * reach, self._counts, 0)
        self.reach, self._counts = reach, earlier + (sides > LEVEL * reach).sum(axis=0)

    def is_level_at(self, h: FloatArray, limit: float, points: int) -> BoolArray:
        """Return which equalities have gone no farther than `h`, below the limit, at so many points."""
        at_the_end = np.stack([-h, h]) > LEVEL * self.reach
        return np.asarray((at_the_end & (self.reach < limit) & (self._counts >= points)).any(axis=0))


class ToleranceCheck:
    """It holds the first batches until they settle the tolerances, and then chooses the probes."""

    def __init__(self, settings: RunSettings, past: WarmStart | None) -> None:
        self._past = past
        self.past_rows = [past.rows] if past and past.rows else []
        self._first: list[tuple[Rows, str, Sequence[Any]]] = []  # each with its phase and outputs
        space = settings.space
        self._lower, self._upper = space.decode(np.array([space.smallest, space.largest]))
        self._sizes = np.maximum(np.abs(self._lower), np.abs(self._upper))  # as last probed
        self._real = np.ones(len(self._sizes), bool)
        self._real[space.integers] = False
        self._terms: FloatArray | None = None  # as last seen
        self._extremes: _Extremes | None = _Extremes()  # until each equality has gone well to both sides
        ratios = np.minimum(np.abs(self._lower), np.abs(self._upper)) < SHRUNK * self._sizes
        self._spans_decades = bool((ratios & (self._lower * self._upper > 0)).any())
        self._probes = self._tightenings = self._compared_at = 0
        self._compared: Best | None = None

    def note(
        self, settings: RunSettings, x: FloatArray, values: Values, phase: str, outputs: Sequence[Any]
    ) -> None:
        """Take note of points that the archive has counted."""
        if self._extremes and values[2].size:
            self._extremes.note(values[2])
            if (self._extremes.reach > settings.tolerance / 2).all():
                self._extremes = None
        if settings.open_tolerances:
            self._first.append((Rows(x.copy(), *copy.deepcopy(values)), phase, outputs))

    def settled(self, settings: RunSettings, last: bool) -> RunSettings:
        """Return the settings with the tolerances that the points so far call for, if they suffice."""
        if not (self._first or self.past_rows):
            return settings
        rows = self.evaluated()
        return settings.settled(rows.x, rows.h, last)

    def recounted(self, settings: RunSettings, old: Archive, imported: list[Rows]) -> Archive:
        """Return an archive of the points so far, judged by the settled tolerances."""
        archive = settings.new_archive()
        if self._past:
            archive.fill(self._past)
            archive.best = None
        for rows in (*self.past_rows, *imported):
            archive.consider(rows)
        for rows, phase, outputs in self._first:
            archive.record(rows.x, rows.x, rows.values, phase, outputs)
        archive.failures, archive.table = old.failures, old.table
        return archive

    def has_nothing_to_watch(self, settings: RunSettings) -> bool:
        """Return whether a black box's equalities can give no sign of smaller terms."""
        return not (settings.sides or self._extremes or self._spans_decades) and settings.tolerances is None

    def by_sides(self, settings: RunSettings, archive: Archive) -> FloatArray | None:
        """Return smaller tolerances, if the two sides of a formula plainly differ at the best point."""
        best = archive.best
        if not (settings.sides and best and self._is_in_doubt(best)) or best is self._compared:
            return None
        surely_met = self._terms is not None and (np.abs(best.h) <= SURELY_MET * self._terms).all()
        if surely_met and archive.evals < 2 * self._compared_at:
            return None
        self._compared, self._compared_at = best, archive.evals
        own = [each.outputs for each in archive.outputs.get(best.x.tobytes(), ())]
        outputs = own or archive.table.earlier.at(best.x).outputs.tolist()
        self._terms = _terms_by_sides(settings, best.x, next(filter(None, outputs), {}))
        return self._tightened(settings, best.h, self._terms)

    def probe_for(self, settings: RunSettings, best: Best | None) -> Probe | None:
        """Return a probe, if a black box's best point may be feasible only by too wide a tolerance."""
        if not (best and self._is_in_doubt(best)) or self._probes == MAX_PROBES or best is self._compared:
            return None
        tolerances = settings.transform.limits(len(best.h))
        shrunk = self._shrunk(settings, best)
        terms = tolerances / settings.tolerance if self._terms is None else self._terms
        terms = terms * np.prod(np.abs(best.x[shrunk]) / self._sizes[shrunk])
        if self._extremes and self._terms is None:
            level = self._extremes.is_level_at(best.h, settings.tolerance / 2, len(best.x) + MIN_LEVEL_POINTS)
            terms = np.where(level, 0.0, terms)
        if not _missed(settings, best.h, terms).any():
            self._compared = None if self._extremes else best  # further points may show that it is level
            return None
        steps = STEP * (1 + GOLDEN * np.arange(len(best.x)) % 1) * best.x * self._real
        inside = (self._lower <= best.x + steps) & (best.x + steps <= self._upper)
        x = np.where(inside, best.x + steps, best.x - steps).clip(self._lower, self._upper)
        return Probe(settings.space.encode(x[None]), "tolerance", best=best)

    def by_probe(self, settings: RunSettings, probe: Probe, h: FloatArray) -> FloatArray | None:
        """Return smaller tolerances, if `h` at the probe shows that the best point needs them."""
        best = self._compared = probe.best
        assert best is not None
        self._probes += 1
        self._sizes = np.where(self._shrunk(settings, best), np.abs(best.x), self._sizes)
        if h.shape != best.h.shape or np.isnan(h).any():  # the probe has failed
            return None
        self._terms = np.maximum(np.abs(h - best.h) / STEP, np.abs(best.h))
        return self._tightened(settings, best.h, self._terms)

    def _is_in_doubt(self, best: Best) -> bool:
        return not best.violation and self._tightenings < MAX_TIGHTENINGS and bool(best.h.any())

    def _shrunk(self, settings: RunSettings, best: Best) -> BoolArray:
        """Return which variables are far smaller than when the terms were last seen."""
        # A variable may vanish from an ordinary equality, so one that can be 0 counts only in small units.
        small_units = settings.tolerances is not None and (settings.tolerances < settings.tolerance).any()
        counts = (self._lower * self._upper > 0) | small_units
        return counts & (np.abs(best.x) < SHRUNK * self._sizes) & (self._sizes < OPEN)

    def _tightened(self, settings: RunSettings, h: FloatArray, terms: FloatArray) -> FloatArray | None:
        tolerances = _smaller_tolerances(settings, h, terms)
        self._tightenings += tolerances is not None
        return tolerances

    def evaluated(self) -> Rows:
        return Rows.join([*self.past_rows, *(rows for rows, _, _ in self._first)])


def tightened_by_sides(settings: RunSettings, rows: Rows) -> FloatArray | None:
    """Return smaller tolerances, if the best of a log's rows is feasible only by too wide ones."""
    found = None
    for _ in range(MAX_TIGHTENINGS):
        points, violation = settings.transform.assess(rows.x, rows.values)
        best = best_first(points.f, violation)[0]
        if violation[best]:
            break
        terms = _terms_by_sides(settings, rows.x[best], rows.outputs[best] or {})
        if (tolerances := _smaller_tolerances(settings, rows.h[best], terms)) is None:
            break
        settings, found = settings.tightened(tolerances), tolerances
    return found


def _terms_by_sides(settings: RunSettings, x: FloatArray, outputs: Mapping[str, float]) -> FloatArray:
    assert settings.sides is not None
    smaller, larger = np.sort(np.abs(settings.sides(x, outputs)), axis=0)
    # Terms of ordinary size may vanish, as flows do. The other side then takes up the usual tolerance.
    vanished = (smaller == 0) & (larger > settings.tolerance / 2)
    return np.where(vanished | np.isnan(larger), 1.0, larger)


def _smaller_tolerances(settings: RunSettings, h: FloatArray, terms: FloatArray) -> FloatArray | None:
    if not (missed := _missed(settings, h, terms)).any():
        return None
    tolerances = settings.transform.limits(len(h))
    return np.where(missed, np.minimum(tolerance_for(terms), tolerances), tolerances)


def _missed(settings: RunSettings, h: FloatArray, terms: FloatArray) -> BoolArray:
    missed = np.abs(h) > MAX_MISS * terms
    missed[list(settings.given_tolerances or ())] = False
    return missed
