"""A run checks its default tolerances against the equalities' terms, at its first points and at its best.

The terms may be far smaller at the best point than over the box. One evaluation beside it shows that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.record.archive import Archive, Best
from vmch.core.record.rows import Rows
from vmch.core.record.warm_start import WarmStart
from vmch.core.search import Proposal
from vmch.core.settings import RunSettings
from vmch.core.tolerances import OPEN, tolerance_for
from vmch.problem import Values

MAX_PROBES = 4
SHRUNK = 0.03  # a variable below this share of its earlier size may have shrunk the terms
MAX_MISS = 2e-3  # the share of its terms by which a feasible point may miss an equality
STEP = 0.1  # of a probe, as a share of each variable's value; up to twice that
GOLDEN = 0.618  # spreads the steps, so that those of an equality's two sides do not cancel


@dataclass(slots=True)
class Probe(Proposal):
    """A point beside the best one, whose `h` there is `residuals`."""

    residuals: FloatArray | None = None


class ToleranceCheck:
    """It holds the first batches until they settle the tolerances, and then chooses the probes."""

    def __init__(self, settings: RunSettings, past: WarmStart | None) -> None:
        self._past = past
        self._first: list[tuple[Rows, str, Sequence[Any]]] = []  # each with its phase and outputs
        space = settings.space
        self._lower, self._upper = space.decode(np.array([space.smallest, space.largest]))
        self._sizes = np.maximum(np.abs(self._lower), np.abs(self._upper))  # as last probed
        self._real = np.ones(len(self._sizes), bool)
        self._real[space.integers] = False
        self._probes = 0
        self._checked: Best | None = None

    def note(self, x: FloatArray, values: Values, phase: str, outputs: Sequence[Any]) -> None:
        f, g, h = (each.copy() for each in values)
        self._first.append((Rows(x.copy(), f, g, h), phase, outputs))

    def settled(self, settings: RunSettings, last: bool) -> RunSettings:
        """Return the settings with the tolerances that the points so far call for, if they suffice."""
        rows = self._evaluated()
        return settings.settled(rows.x, rows.h, last)

    def recounted(self, settings: RunSettings, old: Archive, imported: list[Rows]) -> Archive:
        """Return an archive of the points so far, judged by the settled tolerances."""
        archive, uncounted = settings.new_archive(), imported
        if self._past:
            archive.fill(self._past)
            archive.best = None
            uncounted = [self._past.rows, *imported]
        for rows in filter(len, uncounted):
            archive.consider(rows)
        for rows, phase, outputs in self._first:
            archive.record(rows.x, rows.x, rows.values, phase, outputs)
        archive.failures, archive.table = old.failures, old.table
        archive.table.hand_on(self._evaluated())
        return archive

    def probe(self, settings: RunSettings, best: Best | None) -> Probe | None:
        """Return a probe, if the best point may be feasible only by a tolerance that is too wide."""
        if best is self._checked or best is None or best.violation or self._probes == MAX_PROBES:
            return None
        self._checked = best
        tolerances = settings.transform.limits(len(best.h))
        # A variable may vanish from an ordinary equality, so one that can be 0 counts only in small units.
        counts = (self._lower * self._upper > 0) | (tolerances < settings.tolerance).any()
        shrunk = counts & (np.abs(best.x) < SHRUNK * self._sizes) & (self._sizes < OPEN)
        if not (shrunk.any() and len(best.h)):
            return None
        smallest_terms = (
            tolerances / settings.tolerance * np.prod(np.abs(best.x[shrunk]) / self._sizes[shrunk])
        )
        if not self._missed(settings, best.h, smallest_terms).any():
            return None
        self._probes += 1
        self._sizes = np.where(shrunk, np.abs(best.x), self._sizes)
        steps = STEP * (1 + GOLDEN * np.arange(len(best.x)) % 1) * best.x * self._real
        inside = (self._lower <= best.x + steps) & (best.x + steps <= self._upper)
        x = np.where(inside, best.x + steps, best.x - steps).clip(self._lower, self._upper)
        return Probe(settings.space.encode(x[None]), "tolerance", residuals=best.h)

    def tightened(self, settings: RunSettings, probe: Probe, h: FloatArray) -> FloatArray | None:
        """Return each equality's tolerance, given `h` at the probe, or None if none has to shrink."""
        assert probe.residuals is not None
        if h.shape != probe.residuals.shape:  # the probe has failed
            return None
        terms = np.maximum(np.abs(h - probe.residuals) / STEP, np.abs(probe.residuals))
        missed = self._missed(settings, probe.residuals, terms)
        tolerances = settings.transform.limits(len(h))
        return (
            np.where(missed, np.minimum(tolerance_for(terms), tolerances), tolerances)
            if missed.any()
            else None
        )

    def _evaluated(self) -> Rows:
        earlier = [self._past.rows] if self._past else []
        return Rows.join([*earlier, *(rows for rows, _, _ in self._first)])

    @staticmethod
    def _missed(settings: RunSettings, h: FloatArray, terms: FloatArray) -> np.ndarray:
        missed = np.abs(h) > MAX_MISS * terms
        missed[list(settings.given_tolerances or ())] = False
        return missed
