"""Imported points are verified before a search relies on them, where a model is at hand."""

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.core.record.archive import Archive
from vmch.core.record.known import best_starts
from vmch.core.record.rows import Rows
from vmch.core.settings import RunSettings
from vmch.problem import best_first

MAX_VERIFIED = 3  # imported points that are evaluated again before a search begins
# A spreadsheet rounds its numbers. A greater difference, as a share of an output's size, is another model's.
MAX_DISAGREEMENT, MAX_NOISY_DISAGREEMENT = 0.02, 0.2
START_SHARE = 10  # old points get at most one in so many evaluations as starts


class Imported:
    """This decides which imported points are evaluated again, and which the search learns from.

    With `verify`, only a point that the run has evaluated can be its answer. So the best imported point is
    evaluated first. If its values were off by rounding, the next best may follow, and any others that claim
    to be better are withheld from the search. If two are plainly wrong, only starts are taken.
    """

    def __init__(self, settings: RunSettings) -> None:
        self.settings, self._known = settings, settings.known
        self._verified, self._released = 0, False
        self._wrong: list[str] = []  # a sentence for each row that the model does not reproduce
        self._agreeing = 0  # the rows that it does
        self._errors: FloatArray | float = 0.0  # the largest difference seen in f and in each g and h
        self.trusted: list[Rows] = []  # those that may be the answer as they are

    @property
    def count(self) -> int:
        """Return the number of points that were taken without being verified."""
        return sum(map(len, self.trusted))

    def fill(self, archive: Archive) -> None:
        """Take the run's imported points at once, unless they are to be verified."""
        if self._known and not self.settings.verify:
            self.trust(archive, self._known)
            self._known = None

    def trust(self, archive: Archive, known: Rows) -> None:
        """Give the archive points that may become its best without an evaluation."""
        if new := known[archive.table.lacks(known.x) | self.settings.noise]:
            archive.table.hand_on(new, repeats=self.settings.noise)
            archive.consider(new)
            self.note(new)

    def note(self, known: Rows) -> None:
        """Remember that the values of these points, which the archive has, are not verified."""
        self.trusted.append(known)

    def to_verify(self, archive: Archive) -> FloatArray | None:
        """Return the coordinates of the next point to evaluate again, or None if none is due."""
        if not self._known:
            return None
        self._compare(archive)
        if self._discredited or self._verified == MAX_VERIFIED:
            return None
        # With noise one point is enough, since the repeats at the end find the answer's values.
        row = None if self.settings.noise and self._agreeing else self._best_claim(archive)
        if row is None and self._wrong and not self._agreeing:  # a second row shows whether one is mistyped
            order, new = self._claims(archive, 0.0)[0], archive.table.lacks(self._known.x)
            row = next(iter(order[(new & np.isfinite(self._known.values[0]))[order]].tolist()), None)
        if row is None:
            return None
        self._verified += 1
        return self.settings.space.encode(self._known.x[row : row + 1])

    def starts(self, archive: Archive) -> FloatArray:
        """Return the coordinates of the start points that a search which builds on others would not evaluate.

        They are the user's own, those of an earlier model, and the best points whose values proved wrong.
        """
        settings, known, space = self.settings, self._known, self.settings.space
        if not (settings.known or settings.starts is not None):
            return settings.x0[:0]
        old = settings.x0[:0] if settings.starts is None else settings.starts
        if known and self._discredited:
            old = np.vstack([old, best_starts(space, settings.points(known))])
        given, old = (x[archive.table.lacks(x)] for x in map(space.decode, (settings.x0, old)))
        x = np.vstack([given, old[: max(archive.remaining // START_SHARE, 1)]])
        return space.encode(x[np.sort(np.unique(x, axis=0, return_index=True)[1])])

    def release(self, archive: Archive) -> None:
        """Give the archive the points that a search may learn from."""
        if (known := self._known) and not (self._discredited or self._released):
            self._released = True
            usable = slice(None) if self.settings.noise else ~self._claims(archive, 0.0)[1]
            archive.table.hand_on(known[usable], repeats=self.settings.noise)

    def lacks_evaluation(self, x: FloatArray) -> bool:
        """Return whether a point may have only imported values, which must not make it the answer."""
        return bool(self._known) and self._origin(self._known, x) is not None

    def unverified(self, x: FloatArray) -> Rows | None:
        """Return a point as it was imported, if it was taken without being verified."""
        return next((found[:1] for each in self.trusted if (found := each.at(x))), None)

    def outputs_at(self, x: FloatArray) -> list[dict[str, float]]:
        """Return the named outputs that were imported for a point."""
        return list(filter(None, point.outputs)) if (point := self.unverified(x)) else []

    def remarks(self, archive: Archive) -> tuple[list[str], list[str]]:
        """Return the warnings and the notes that say what the archive's best point owes to imported ones."""
        warnings, notes, best = list[str](), list[str](), archive.best
        if point := best and self.unverified(best.x):
            warnings.append(f"The design is {point.origin[0]}. Its values are imported, and not verified.")
        if not self._known:
            return warnings, notes
        if not archive.remaining:  # no search has followed the last evaluation
            self._compare(archive)
            if not (self._wrong or self._verified) and (row := self._best_claim(archive)) is not None:
                origin = self._known.origin[row]
                warnings.append(f"No evaluation was left to verify {origin}, which may be a better design.")
        if self._discredited:
            warnings.append(
                f"{self._wrong[0]} So no imported value is used, and their best points are only starts."
            )
        else:
            warnings += self._wrong[:MAX_VERIFIED]
        if origin := best and self._origin(self._known, best.x):
            notes.append(f"The design is {origin}. It was evaluated again, and those values are shown.")
        return warnings, notes

    def _compare(self, archive: Archive) -> None:
        """Compare the imported values with the run's own, at the points that both have."""
        known, labels = self._known, self.settings.labels
        assert known is not None
        earlier = archive.table.earlier
        if self._released or not (earlier and earlier.widths):
            return
        widths = known.values[1].shape[1], known.values[2].shape[1]
        if widths != earlier.widths and np.isfinite(known.values[0]).any():
            counts = "{} inequalities and {} equalities, and the model has {} and {}"
            self._wrong = [f"The imported points have {counts.format(*widths, *earlier.widths)}."] * 2
            return
        rows, own = earlier.find(known.x)
        table = np.column_stack(known.values)
        if not len(rows) or not len(defined := table[np.isfinite(table).all(axis=1)]):
            return
        then, now = table[rows], np.column_stack(earlier[own].values)
        comparable = np.isfinite(then - now).all(axis=1)  # a failure contradicts no value
        rows, then, now = rows[comparable], then[comparable], now[comparable]
        # A constraint's value is a difference, whose size shows only at other points.
        sizes = np.fmax(np.fmax(np.abs(then), np.abs(now)), np.median(np.abs(defined), axis=0))
        share = MAX_NOISY_DISAGREEMENT if self.settings.noise else MAX_DISAGREEMENT
        differs, self._wrong = np.abs(then - now) > share * sizes, []
        for row in np.flatnonzero(differs.any(axis=1)):
            k = int(differs[row].argmax())
            name = f"the value of {labels.constraint(k - 1, widths[0])}" if k else "the objective"
            found = f"{name} is {then[row, k]:.6g} there, and {now[row, k]:.6g} now"
            self._wrong.append(f"The model does not reproduce {known.origin[rows[row]]}: {found}.")
        self._agreeing = len(rows) - len(self._wrong)
        self._errors = np.abs(then - now)[~differs.any(axis=1)].max(axis=0, initial=0.0)

    @property
    def _discredited(self) -> bool:
        """Return whether so many rows are wrong that none is to be trusted."""
        return len(self._wrong) > max(self._agreeing, 1)

    def _best_claim(self, archive: Archive) -> int | None:
        """Return the best point that would beat the archive's, even if it is as far off as the others."""
        order, better = self._claims(archive, 2.0)
        return next(iter(order[better[order]].tolist()), None)

    def _claims(self, archive: Archive, errors: float) -> tuple[np.ndarray, BoolArray]:
        """Return the points' order, and which would be the new best if they are off by so many `errors`."""
        known, best = self._known, archive.best
        assert known is not None
        f, g, h = known.values
        margin = np.broadcast_to(errors * self._errors, 1 + g.shape[1] + h.shape[1])
        shifted = f + self.settings.transform.sign * margin[0], g + margin[1 : 1 + g.shape[1]], h
        points, violation = self.settings.transform.assess(known.x, shifted)
        least, lowest = (best.violation, best.f) if best else (np.inf, np.inf)
        better = (violation < least) | ((violation == least) & (points.f < lowest))
        return best_first(points.f, violation), better & archive.table.lacks(known.x)

    @staticmethod
    def _origin(known: Rows | None, x: FloatArray) -> str | None:
        return next(iter(known.at(x).origin), None) if known else None
