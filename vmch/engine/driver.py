"""The driver: it takes a search's proposals, records their values in the archive, and hands them back."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.combinators import proposing
from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.record.rows import Rows
from vmch.core.record.table import keys_of
from vmch.core.record.warm_start import WarmStart
from vmch.core.release import start_search
from vmch.core.search import MAX_STARTS, AsyncSearch, Precision, Proposal, Search, Task
from vmch.core.settings import RunSettings
from vmch.engine.batch import Batch, Submitted
from vmch.engine.imported import Imported
from vmch.engine.repeats import NewPoints, Repeats
from vmch.engine.tolerances import Probe, ToleranceCheck
from vmch.errors import InputError
from vmch.problem import Values
from vmch.result.building import build_result
from vmch.result.fields import Stop

if TYPE_CHECKING:
    from vmch.result.answer import Result


# A longer run with real variables is taken to be cheap, so that looking points up costs more than it saves.
MAX_CACHED_EVALUATIONS = 10_000
UNDEFINED_PATIENCE, MAX_UNDEFINED = 200, 5000  # evaluations for each variable and one more; and in all


class Driver:
    """It runs any algorithm within the budget, and never calls the problem's function or holds it.

    The caller evaluates the points that wait in `batches`, and gives their values to `observe`. There is one
    such batch at a time, or with `in_flight` as many as the run's `width`. While no search runs, batches hold
    the points that come before the next one, such as imported points to verify.

    Args:
        warm_start: the search starts from its best points, and none of its points is evaluated again.
        pending: points that an earlier search had asked for, which come first. If empty, the run is over.
    """

    logged_precision: Precision | None = None  # as an earlier search of the run found it

    def __init__(
        self,
        settings: RunSettings,
        rng: np.random.Generator,
        warm_start: WarmStart | None = None,
        pending: FloatArray | None = None,
    ) -> None:
        if warm_start:
            settings = settings.settled(warm_start.rows.x, warm_start.rows.h, last=pending is not None)
        self.settings, self.rng = settings, rng
        self.archive = settings.new_archive()
        self.batches: list[Batch] = []
        self.nit = warm_start.batches if warm_start else 0  # whole batches told
        self._search: AsyncSearch | None = None
        # The numbers of inequalities and equalities, once a point has had a value.
        self._widths = warm_start.rows.widths if warm_start else None
        self._unanswered: list[tuple[Proposal, Points]] = []  # they wait while no point has had a value
        self._asked = 0  # points in batches, with retries and earlier ones; the budget counts the archive's
        self._repeats = Repeats(self.archive.table)
        self._cached = 0  # points that the present search has had for nothing
        self._exhausted = False  # whether the run has ended since it found hardly any new points
        self._in_vain_at = 3 * settings.budget + 1000  # points asked for, with the cached ones
        self._search_is_due = pending is None or len(pending) > 0  # once no batch is open
        self._starts_are_due = True
        self._tolerance_check = (
            None if settings.given_tolerances is None else ToleranceCheck(settings, warm_start)
        )
        self.tightened: FloatArray | None = None  # the tolerances, if a probe has made any smaller
        if warm_start:
            self.archive.fill(warm_start)
        self.imported = Imported(settings)
        self.imported.fill(self.archive)
        if pending is not None and len(pending):
            self._open(Submitted(settings.space.encode(pending), "search"), pending)
        self.top_up()

    @property
    def done(self) -> bool:
        return not self.batches

    @property
    def nfev(self) -> int:
        return self.archive.evals + sum(len(batch.uncounted()) for batch in self.batches)

    @property
    def precision(self) -> Precision | None:
        """Return the outputs' precision: the first rounding that a search has found, or else the coarsest.

        A search that is too short to measure it takes the outputs for exact. A later search measures at the
        best point, where the slack of an active constraint has lost most of its digits.
        """
        own, logged = self._search.precision if self._search else None, self.logged_precision
        if logged and not (logged.exact or (own and own.noisy)):
            return logged
        return max(filter(None, (own, logged)), key=lambda each: each.relative, default=None)

    def propose(self) -> Batch | None:
        """Open one more batch, unless the search must wait, or it or the budget is at its end."""
        while (room := self.room()) and not self._asks_in_vain():
            if proposal := self._search and self._search.propose():
                if batch := self._admit(proposal, room):
                    return batch
            elif self.batches or not self._restart():
                break
        if not self.batches:
            self._prefer_final()
        return None

    def fail(self, batch: Batch, positions: Sequence[int]) -> None:
        """Note that the evaluations at these positions raised, before their values are observed."""
        batch.failed += tuple(positions)
        self.archive.failures += len(positions)

    def observe(
        self, batch: Batch, values: Values, positions: IntArray | None = None, outputs: Sequence[Any] = ()
    ) -> None:
        """Take the values, and any raw outputs, of the points at these positions or of all that wait."""
        if (values[1].shape[1], values[2].shape[1]) != self._widths:
            self._learn_widths(values)
        if positions is None and batch.untouched:
            points = self.archive.record(batch.coordinates, batch.x, values, batch.phase, outputs)
            self._retain(batch, batch.x, values, outputs)
        else:
            batch.fill(batch.positions if positions is None else positions, values, outputs)
            if len(counted := batch.take_countable()):
                _count(self.archive, batch, counted)
                self._retain(batch, batch.x[counted], batch.values(counted), batch.outputs(counted))
            if len(batch.waiting):
                return
            points = self.settings.transform.points(batch.coordinates, batch.values(slice(None)))
        self._close(batch, points)
        self.top_up()

    def submit(self, coordinates: FloatArray, phase: str) -> None:
        """Open a batch of points that no search has proposed, as far as the budget has room for them."""
        coordinates = coordinates[: self.room()]
        parts = coordinates[:, None] if self.settings.width > 1 else [coordinates]
        for part in filter(len, parts):
            self._open(Submitted(part, phase), self.settings.space.decode(part))

    def suspend(self) -> None:
        """End the search, keeping its points and the batches that were handed out. A new one follows."""
        self._keep_held()
        self.logged_precision, self._in_vain_at = self.precision, self._in_vain_at + self._asked
        self.settings = replace(self.settings, precision=self.logged_precision)
        self.batches = [batch for batch in self.batches if batch.handed_out or _is_probe(batch)]
        for batch in self.batches:
            if not _is_probe(batch):
                batch.proposal = Submitted(batch.coordinates, batch.phase)
        self._search, self._search_is_due, self._exhausted = None, True, False
        self._cached = self.archive.repeats = 0
        self._forget_proposals()

    def _forget_proposals(self) -> None:
        self._unanswered = []
        self._repeats = Repeats(self.archive.table)
        self.archive.table.forget_own()

    def _retain(self, batch: Batch, x: FloatArray, values: Values, outputs: Sequence[Any]) -> None:
        """Keep points that the archive has counted, if anything will look for them."""
        if isinstance(batch.proposal, NewPoints):
            whole = len(x) == len(batch.proposal.keys)
            self.archive.table.append(batch.proposal.keys if whole else keys_of(x), values, outputs)
        if self._tolerance_check:
            self._tolerance_check.note(self.settings, x, values, batch.phase, outputs)

    def _keep_held(self) -> None:
        """Add the points that the search holds to those on which any later one builds."""
        if self._search:
            self.archive.table.hand_on(self.warm_start().rows)

    def task_for_batch(self) -> Task:
        """Return a task that holds all points so far, for choosing further ones beside the search."""
        self._keep_held()
        settings, earlier = self.settings, self.archive.table.earlier
        task = replace(settings.task(self.room(), self.rng, self.archive), noise=settings.noise)
        known = settings.points(earlier) if earlier else None
        return replace(task, known=known, precision=self.precision or Precision(noisy=settings.noise))

    def add(self, known: Rows) -> None:
        """Take points that were evaluated elsewhere, and go on with a search that has learnt from them."""
        self._learn_widths(known.values)
        self.suspend()
        self.imported.trust(self.archive, known)
        self.top_up()

    def would_retry(self, batch: Batch) -> bool:
        """Return whether a point of this batch would be tried again, if it failed."""
        return batch.tries < self.settings.retries and self.room() > 0

    def end(self, discounted: Sequence[str] = ()) -> None:
        """Give up the waiting points, and take back a failed evaluation for each of these phases."""
        self.archive, self.batches = self._whole_archive(), []
        self.archive.discount(discounted)

    def result(self, stop: Stop | None = None) -> "Result":
        """Return the best point ever evaluated, at any time during the run."""
        search, analysed = self._search or Search(), bool(stop) or self.done  # a callback should not pay
        if stop is None:
            converged = self.archive.remaining and (search.converged or self._exhausted)
            stop = Stop.RUNNING if self.batches else Stop.CONVERGED if converged else Stop.BUDGET
        settings, archive = self.settings, self._whole_archive()
        if settings.open_tolerances and self._widths and (check := self._tolerance_check):
            settings = check.settled(settings, last=True)  # by the few points that there are
            if settings.tolerances is not None:
                search, archive = Search(), check.recounted(settings, archive, self.imported.trusted)
        result = build_result(settings, archive, search, self.precision, stop, self.nit, analysed)
        warnings, notes = self.imported.remarks(archive)
        for sentence in warnings[::-1]:
            result.warn(sentence, first=True)
        for sentence in notes:
            result.note(sentence)
        return result

    def warm_start(self) -> WarmStart:
        """Return what another search needs to go on from here."""
        archive = self._whole_archive()
        parts = [archive.best_row()]
        if held := self._search and self._search.held():
            parts.append(self.settings.rows(held))
        elif self._search is None:  # no new search has taken them over yet
            parts.append(archive.table.earlier[-MAX_STARTS:])
        for batch in self.batches:
            if len(told := batch.told()):
                parts.append(Rows(batch.x[told], *batch.values(told)))
        return WarmStart(archive.tally(), archive.failures, self.nit, Rows.join(parts))

    def _prepare_search(self) -> None:
        """Open a batch of the points that come before a search or, if none is left, start it."""
        archive = self.archive
        if (doubtful := self.imported.to_verify(archive)) is not None:
            self.submit(doubtful, "verify")
        elif self._starts_are_due:
            self._starts_are_due = False
            self.submit(self.imported.starts(archive), "start")
        else:
            self.imported.release(archive)
            self._search_is_due = False
            self._start()

    def _start(self, extra: int = 0) -> None:
        """Start a search on the rest of the budget, from the best points of earlier searches."""
        settings, archive = self.settings, self.archive
        task = settings.task(archive.remaining + extra, self.rng, archive)
        if not archive.table.earlier.widths:  # nothing but failures
            archive.table.earlier = archive.table.earlier[:0]
        if earlier := archive.table.earlier:
            self._widths = self._widths or earlier.widths
            task = task.building_on(settings.points(earlier))
        elif archive.evals:
            task = replace(task, x0=task.x0[:0])
        archive.drop_sample()
        self._random_at_start, self._evals_at_start = self.rng.bit_generator.state, archive.evals
        self._search = proposing(start_search(settings.algorithm, task)) if archive.remaining else None

    def _restart(self) -> bool:
        """Replace a search that cannot go on although it has not converged, and return whether it did."""
        if self._search_is_due:
            self._prepare_search()
            return True
        if self._unanswered:  # nothing but failures, from which it could learn nothing
            if self._search and str(self.rng.bit_generator.state) == str(self._random_at_start):
                self.rng.random()  # or the next would ask for the same points
            self._forget_proposals()
            self._start()
            return True
        if self._search and self._search.estimate:  # its repeats have given the answer
            return False
        if not (self._cached and self._search and not self._search.converged):
            return False
        # It has counted cached points against its budget, and the next one will ask for most of them too.
        extra, self._cached = self._cached, 0
        if self.archive.avoids_repeats:  # the next one reads `archive.repeats` instead
            extra, self._exhausted = 0, self.archive.evals == self._evals_at_start
            if self._exhausted:
                return False
            self._prefer_final()
        table, latest = self.archive.table, self.warm_start().rows
        copies = 1 if table.earlier else 2  # at a first restart, each point fills two places among the starts
        table.hand_on(Rows.join([latest] * copies), repeats=True)
        self._start(extra)
        return True

    def _asks_in_vain(self) -> bool:
        """Return whether to end a search that asks for little but cached points, which would never end."""
        if self._finds_no_value():
            self._exhausted = True
            return True
        in_vain = self._asked + self.archive.repeats >= self._in_vain_at
        self._exhausted |= in_vain and self.archive.avoids_repeats
        return in_vain

    def _finds_no_value(self) -> bool:
        """Return whether a run without a budget has long had nothing but undefined points."""
        archive, settings = self.archive, self.settings
        if settings.budget_given or (archive.best and archive.best.violation < np.inf):
            return False
        return archive.evals >= min(UNDEFINED_PATIENCE * (len(settings.space.smallest) + 1), MAX_UNDEFINED)

    def _prefer_final(self) -> None:
        if self._search and (final := self._search.final) is not None:
            x = self.settings.space.decode(final.x)[0]
            if not self.imported.lacks_evaluation(x):
                self.archive.prefer(x, final)

    def room(self) -> int:
        """Return the evaluations that are neither spent nor promised to an open batch."""
        promised = (
            sum([len(batch.waiting) + len(batch.uncounted()) for batch in self.batches])
            if self.batches
            else 0
        )
        return self.archive.remaining - promised

    def top_up(self) -> None:
        """Open batches until there are as many as the run's width, or none can be had."""
        while len(self.batches) < self.settings.width and self.propose():
            pass

    def _admit(self, proposal: Proposal, room: int) -> Batch | None:
        """Open a batch of as many new points as there is room for. Return None if no point is new."""
        asked, space = proposal.coordinates, self.settings.space
        if getattr(asked, "ndim", None) != 2 or asked.shape[1] != len(space.smallest) or not len(asked):
            shape = f"(n, {len(space.smallest)})"
            raise InputError(f"an algorithm must ask for shape {shape}, not {np.shape(asked)}")
        proposal.coordinates = np.ascontiguousarray(asked, dtype=float)
        x = space.decode(proposal.coordinates)
        own = self._uses_cache()
        earlier = bool(self.archive.table.earlier) and not self._noisy()  # with noise a repeat is news
        if own or earlier:
            proposal, x = self._repeats.admit(proposal, x, own, earlier)
            self._note_cached(len(asked) - len(x))
        if len(x):
            return self._open(proposal, x[:room])
        self._answer()
        return None

    def _uses_cache(self) -> bool:
        """Return whether to look for repeats: if the algorithm asks, and they are likely or costly."""
        settings, archive = self.settings, self.archive
        if not archive.avoids_repeats or settings.noise:
            return False
        discrete = len(settings.space.integers) == len(settings.space.smallest)
        if not (discrete or settings.runs_program or archive.evals < MAX_CACHED_EVALUATIONS):
            return False
        return not self._noisy()

    def _noisy(self) -> bool:
        precision = self._search and self._search.precision
        return self.settings.noise or bool(precision and precision.noisy)

    def _note_cached(self, points: int) -> None:
        self._cached += points
        self.archive.repeats += points * self.archive.avoids_repeats

    def _open(self, proposal: Proposal, x: FloatArray) -> Batch:
        """Make a batch of the proposal's first points, which are `x`."""
        self.batches.append(batch := Batch(proposal, proposal.coordinates[: len(x)], x, self._asked))
        self._asked += len(x)
        return batch

    def _close(self, batch: Batch, points: Points) -> None:
        """Try the batch's failed points again, or else answer its proposal."""
        self.batches.remove(batch)
        if batch.failed or batch.retried:
            points = self._merged(batch, points)
            if self._retry(batch, points):
                return
        self.nit += 1
        if isinstance(batch.proposal, Submitted | Probe):
            self._take_unproposed(batch.proposal, points)
        elif self.archive.remaining:  # else the batch may have been cut short, and nothing follows it
            self._unanswered.append((batch.proposal, points))
            self._answer()
        if self._tolerance_check and self._widths:
            self._check_tolerances(self._tolerance_check)
        history = self.archive.histories["history"]
        if missing := len(history.evals) - len(history.traces):
            history.traces += [self._search.trace() if self._search else {}] * missing

    def _check_tolerances(self, check: ToleranceCheck) -> None:
        """Size the default tolerances by the first points, and later probe them at the best one."""
        if self.settings.open_tolerances:
            settled = check.settled(self.settings, last=not self.archive.remaining)
            if settled.open_tolerances or settled.tolerances is None:
                self.settings = settled
            else:
                self._change_tolerances(settled.tolerances)
                self.archive = check.recounted(self.settings, self.archive, self.imported.trusted)
                self.archive.table.hand_on(check.evaluated())
        if self.settings.open_tolerances:
            return
        if check.has_nothing_to_watch(self.settings):
            self._tolerance_check = None
            return
        self._tighten(check.by_sides(self.settings, self.archive))
        may_probe = self.room() and not self.settings.sides and not any(map(_is_probe, self.batches))
        if may_probe and (probe := check.probe_for(self.settings, self.archive.best)):
            self._open(probe, self.settings.space.decode(probe.coordinates))

    def _take_unproposed(self, proposal: Proposal, points: Points) -> None:
        """Keep points that no search has asked for, and read a probe."""
        rows = self.settings.rows(points)
        if not (isinstance(proposal, Probe) and self._search):
            self.archive.table.hand_on(replace(rows, f=np.where(points.f < np.inf, rows.f, np.nan)))
        if isinstance(proposal, Probe) and self._tolerance_check:
            self._tighten(self._tolerance_check.by_probe(self.settings, proposal, rows.h[0]))

    def _tighten(self, tolerances: FloatArray | None) -> None:
        if tolerances is not None:
            self._change_tolerances(tolerances)
            self.archive.judge_again(self.settings.transform)
            for rows in self._tolerance_check.past_rows if self._tolerance_check else ():
                self.archive.consider(rows)
            self.tightened = tolerances

    def _change_tolerances(self, tolerances: FloatArray) -> None:
        """End the search, whose points were judged by other tolerances. A new one follows."""
        for batch in self.batches:  # with `in_flight`, they are under way
            batch.handed_out |= self.settings.width > 1
        self.suspend()
        self.settings = self.imported.settings = self.settings.tightened(tolerances)

    def _merged(self, batch: Batch, points: Points) -> Points:
        """Return the values of the whole proposal, with those of a retry in their places."""
        if batch.retried is None:
            return points
        whole = self._widened(batch.retried[0]).copy()
        whole[batch.retried[1]] = self._widened(points)
        return whole

    def _retry(self, batch: Batch, whole: Points) -> bool:
        again = np.sort(np.array(batch.failed, np.intp))[: self.room()]
        if batch.tries >= self.settings.retries or not len(again):
            return False
        retry = Batch(batch.proposal, batch.coordinates[again], batch.x[again], self._asked)
        retry.tries, retry.retried = (
            batch.tries + 1,
            (whole, batch.retried[1][again] if batch.retried else again),
        )
        self.batches.append(retry)
        self._asked += len(again)
        return True

    def _answer(self) -> None:
        """Answer the proposals that have all their values, once any point has had a value."""
        if self._widths is None:
            return
        unanswered, self._unanswered = self._unanswered, []
        new = [proposal for proposal, _ in unanswered if isinstance(proposal, NewPoints)]
        for proposal, points in unanswered:
            if not isinstance(proposal, NewPoints) or proposal.whole:
                self._tell(proposal, self._widened(points))
        for proposal, values in self._repeats.completed_by(new):
            self._tell(proposal, self._widened(self.settings.transform.points(proposal.coordinates, values)))

    def _tell(self, proposal: Proposal, points: Points) -> None:
        self.archive.learn(points)
        if self._search:
            self._search.learn(points)
        if proposal.answer:
            proposal.answer(points)

    def _whole_archive(self) -> Archive:
        """Return the archive with the points too that have their values ahead of their turn."""
        ahead = [(batch, positions) for batch in self.batches if len(positions := batch.uncounted())]
        if not ahead:
            return self.archive
        archive = copy.deepcopy(self.archive, {id(self.archive.table): self.archive.table})
        for batch, positions in ahead:
            _count(archive, batch, positions)
        return archive

    def _learn_widths(self, values: Values) -> None:
        widths = values[1].shape[1], values[2].shape[1]
        if not any(widths) and np.isnan(values[0]).all():  # failed points come without constraints
            return
        if self._widths not in (None, widths):
            had = "the problem had {} inequalities and {} equalities, and now has {} and {}"
            hint = "; known and added points need their g and h too" if self.imported.count else ""
            raise InputError(had.format(*self._widths, *widths) + hint)
        if (tolerances := self.settings.tolerances) is not None and len(tolerances) != widths[1]:
            raise InputError(f"tolerance has {len(tolerances)} values for {widths[1]} equalities")
        self._widths = widths
        if not widths[1]:  # there are no equalities
            self._tolerance_check = None

    def _widened(self, points: Points) -> Points:
        """Give failed points NaN for the constraints that they came without."""
        if self._widths in (None, (points.g.shape[1], points.h.shape[1])):
            return points
        g, h = (np.full((len(points), width), np.nan) for width in self._widths or ())
        return replace(points, g=g, h=h)


def _is_probe(batch: Batch) -> bool:
    return isinstance(batch.proposal, Probe)


def _count(archive: Archive, batch: Batch, positions: IntArray) -> None:
    values, outputs = batch.values(positions), batch.outputs(positions)
    archive.record(batch.coordinates[positions], batch.x[positions], values, batch.phase, outputs)
