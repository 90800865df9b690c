"""The surrogate search's part in `ask(n)` and in a laboratory, where the caller holds the points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from vmch.arrays import FloatArray
from vmch.core.record.table import keys_of
from vmch.core.reduced import core_task, on_all_variables, on_core
from vmch.core.search import Proposal, Task
from vmch.methods.surrogate import starts, tuned
from vmch.methods.surrogate.fitting.training import TrainingSet, outputs_of
from vmch.methods.surrogate.run import ModelSearch
from vmch.methods.surrogate.search import Model
from vmch.methods.surrogate.trust import TrustRegion
from vmch.methods.surrogate.unit_box import MAX_VARIABLES, UnitBox


class Chooser:
    """Chooses batches of new points from a `ModelSearch`, which lasts while all results are its own.

    Given any other result, a new search goes on from all that is known. So a new chooser can take over
    at any time, and results may come in any order, or at other points than were asked for.

    Args:
        rounded: moves coordinates to those that can be evaluated.
    """

    _task: Task

    def __init__(self, rounded: Callable[[FloatArray], FloatArray] | None = None) -> None:
        self._rounded = rounded
        self._search: ModelSearch | None = None
        self._open: dict[bytes, list[Proposal]] = {}  # for each chosen point, the proposals that await it
        self._rows: dict[bytes, int] = {}  # of each known point
        self._learnt: set[bytes] = set()

    def choose(self, task: Task, pending: FloatArray, n: int) -> FloatArray:
        """Return the coordinates of `n` points that differ from each other, `task.known` and `pending`.

        They are fewer only if the variables have no more combinations.
        """
        self._task = task
        known = task.known.x if task.known else pending[:0]
        self._rows = {key: row for row, key in enumerate(self._keys(known))}
        self._update(pending, len(pending) + n)
        chosen = [pending[:0]]
        for x in self._settable(task.x0)[:, None]:
            if len(chosen) <= n and self._take(x):
                chosen.append(x)
        while len(chosen) <= n:
            x = self._proposed()
            if x is None:
                x = self._distant(np.vstack([known, pending, *chosen]))
            if x is None:
                break
            chosen.append(x)
        return np.vstack(chosen)

    def _update(self, pending: FloatArray, width: int) -> None:
        """Give the search the results that have come in, or start a new one if any is not its own."""
        known = self._task.known
        results = [row.tobytes() for row in np.hstack([known.x, outputs_of(known)])] if known else []
        new = {key: row for key, row in self._rows.items() if results[row] not in self._learnt}
        self._learnt = set(results)
        if self._search is None or not all(self._open.get(key) for key in new):
            self._open = {}
            self._search = self._new_search(pending, width)
        else:
            self._search.width = width
            for row in new.values():
                if known and (point := on_core(known[[row]], self._task)):
                    self._search.learn(point)
            for key, row in new.items():
                for proposal in self._open.pop(key):
                    self._answer(proposal, row)
        for key in self._keys(pending):
            self._open.setdefault(key, [])

    def _new_search(self, pending: FloatArray, width: int) -> ModelSearch | None:
        task = self._task
        rng = np.random.default_rng(task.rng.integers(2**63))
        core = core_task(replace(task, rng=rng, x0=task.x0[:0], base=None), learns=True)
        if not 0 < len(UnitBox(core, logarithms=False)) <= MAX_VARIABLES:
            return None
        search = ModelSearch(core, Model(patience=None), width)
        search.pending += list(pending if task.reduction is None else pending[:, task.reduction.core])
        training = search.restarts.training
        if training and training.defined.sum() > len(training.box) and training.guides:
            least = tuned.MIN_NOISY_SPACING if task.precision and task.precision.noisy else tuned.MIN_SPACING
            radius = min(max(_spacing(training), least), tuned.MAX_RADIUS)
            search.resume(TrustRegion(training.best(), radius, None, weight=tuned.MAX_WEIGHT))
        return search

    def _proposed(self) -> FloatArray | None:
        """Return the search's next new point, of shape (1, D); None if it finds none."""
        for _ in range(tuned.MAX_REPEATS):
            proposal = self._search.propose() if self._search else None
            if proposal is None:
                return None
            x = self._settable(on_all_variables(proposal.coordinates, self._task))
            is_new = self._take(x)
            [key] = self._keys(x)
            if key in self._rows:
                self._answer(proposal, self._rows[key])
            else:
                self._open[key].append(proposal)
            if is_new:
                return x
        return None

    def _distant(self, others: FloatArray) -> FloatArray | None:
        """Return a new point that is far from the others; None if the variables have no more combinations."""
        box = UnitBox(self._task, logarithms=True)
        for count in tuned.DISTANT_CANDIDATES:
            candidates = self._settable(starts.latin_hypercube(box, count, self._task.rng))
            gaps = cdist(box.position(candidates), box.position(others)).min(axis=1, initial=np.inf)
            for x in candidates[np.argsort(-gaps), None]:
                if self._take(x):
                    return x
        return None

    def _take(self, x: FloatArray) -> bool:
        """Note a point as chosen and return True, unless it is known or open."""
        [key] = self._keys(x)
        if key in self._rows or key in self._open:
            return False
        self._open[key] = []
        return True

    def _answer(self, proposal: Proposal, row: int) -> None:
        assert proposal.answer is not None and self._task.known is not None
        proposal.answer(on_core(self._task.known[[row]], self._task, only_where_they_hold=False))

    def _settable(self, x: FloatArray) -> FloatArray:
        x = self._task.space.snap(self._task.on_equalities(x))
        return self._rounded(x) if self._rounded else x

    def _keys(self, x: FloatArray) -> list[bytes]:
        """Return what identifies each point, whatever the last bits of a logarithm or the sign of a zero."""
        return keys_of(self._task.space.decode(x))


def _spacing(training: TrainingSet) -> float:
    """Return the distance from the best point within which it has about D / 2 neighbours."""
    distances = np.abs(training.u - training.box.position(training.best().x)).max(axis=1)
    distances = np.sort(distances[distances > tuned.MIN_SPACING])
    if not len(distances):
        return tuned.MAX_RADIUS
    return float(distances[min(len(training.box) // 2, len(distances) - 1)])
