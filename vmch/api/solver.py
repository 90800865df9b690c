"""`Solver` offers a run through ask and tell, and can be saved between any two calls."""

import os
import pickle
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.adapters.foreign import as_problem
from vmch.api.arguments import generator_for, resolve_options, whole_seed, with_known
from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.checkpoint import saved
from vmch.checkpoint.description import describe, settings_from
from vmch.checkpoint.legacy import Finder
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import is_log, read_contents
from vmch.core.record.archive import Best
from vmch.core.record.rows import Rows
from vmch.engine.batch import Batch
from vmch.engine.driver import Driver
from vmch.errors import InputError, SettingError, require_count
from vmch.io.files import write_atomically
from vmch.options import SolverOptions, method_taking
from vmch.problem import Problem, as_values
from vmch.result.fields import Stop

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from vmch.methods.surrogate.chooser import Chooser


MAX_CHOSEN = 10_000  # points that surrogates choose at once, which takes time quadratic in their number


class Solver:
    """A `Solver` is one run, driven by `ask` and `tell`.

    It never calls the problem's function and does not hold it, so it always pickles.
    """

    _open_rows: BoolArray | None  # which rows of the last `ask(n)` are not told yet

    @method_taking(SolverOptions)
    def __init__(self, problem: Problem | Any, *args: Any, **keywords: Any) -> None:
        """Start a run on a vmch, pymoo or pygmo problem."""
        options = SolverOptions.from_call("Solver", args, keywords)
        problem = as_problem(problem)
        settings, remarks = with_known(problem, options, resolve_options(problem, options))
        remarks.warn_of_losses()
        rng = generator_for(options.seed)
        beginning = saved.Beginning(settings, dict(rng.bit_generator.state))
        self._begin(beginning, Driver(settings, rng), whole_seed(options.seed))

    def settings(self) -> Settings:
        """Return the run's settings as plain data."""
        return describe(self._driver.settings, self._seed)

    @property
    def done(self) -> bool:
        """Return whether the search has finished, or the budget is spent."""
        return self._driver.done

    @property
    def budget(self) -> int:
        return self._driver.settings.budget

    @property
    def nfev(self) -> int:
        return self._driver.nfev

    @property
    def nit(self) -> int:
        """Return the number of whole batches told, which for the paper's algorithm are generations."""
        return self._driver.nit

    @property
    def best(self) -> Best | None:
        return self._driver.archive.best

    @property
    def phase(self) -> str:
        """Return the name of the phase of the algorithm that asks for the pending points."""
        return "" if self.done else self._batch.phase

    def ask(self, n: int | None = None, *, copy: bool = True) -> FloatArray:
        """Return the points that await evaluation, of shape (n, D). Asking again returns the same points.

        Given `n`, return that many different points that are worth evaluating together. They are fewer only
        if the budget or the variables' combinations run out. With `copy=False` they may be the solver's own,
        and must not be changed.
        """
        if n is not None:
            self._fill_up(require_count("n", n))
        first, *others = batches = self._batches
        for batch in batches:
            batch.handed_out = True
        waiting = np.vstack([batch.waiting for batch in batches]) if others else first.waiting
        self._open_rows = None if n is None else np.ones(min(n, len(waiting)), bool)
        self._recording.add("ask", n)
        return waiting[:n].copy() if copy else waiting[:n]

    def add(self, x: ArrayLike, f: ArrayLike, g: ArrayLike | None = None, h: ArrayLike | None = None) -> None:
        """Give the values of points that were not asked for, or of one. The budget does not count them.

        Points that were asked for still await `tell`, and then a new search builds on all that is known.
        """
        from vmch.checkpoint.importing import added_points  # most runs need none of this

        self._driver.add(added_points(x, (f, g, h), self._driver.settings, self._driver.imported.count))
        self._recording.add(
            "add", *(None if each is None else np.array(each, float) for each in (x, f, g, h))
        )

    def tell(
        self,
        f: ArrayLike,
        g: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        rows: ArrayLike | None = None,
    ) -> None:
        """Give the values of the points asked for: of all, of the first few, or of these `rows` of `ask()`.

        `ask` then returns the rest. The rows of `ask(n)` keep their numbers until the next `ask`, while those
        of `ask()` are numbered anew after each `tell`. Where an evaluation failed, give NaN as `f`. If all of
        these failed, `g` and `h` may be left out.
        """
        f = np.array(f, ndmin=1, copy=None)
        n, waiting = len(f), sum([len(batch.waiting) for batch in self._driver.batches])
        if not 0 < n <= waiting:
            raise InputError(f"{waiting} points await their values, but f has {n}")
        values = as_values(n, f, g, h)
        chosen = None if rows is None else self._among_waiting(rows, n)
        f, g, h = (each.copy() for each in values)  # the caller may reuse its arrays
        self._observe(f, g, h, chosen)
        self._recording.add("tell", f, g, h, chosen)

    def result(self, stop: Stop | None = None) -> "OptimizeResult":
        """Return the best point ever evaluated, at any time during the run."""
        return self._driver.result(stop)

    def past(self) -> Rows:
        """Return the evaluations from which another search would go on."""
        return self._driver.warm_start().rows

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the run to a file, atomically. Of an existing file, only a saved solver is replaced."""
        if (file := Path(file)).is_file() and file.stat().st_size:
            if is_log(file):
                raise InputError(
                    f"{file} is a checkpoint, whose evaluations would be lost; name another file"
                )
            if not saved.is_saved_solver(file):
                raise InputError(f"{file} is not a saved solver, and would be lost; name another file")
        write_atomically(file, pickle.dumps(self))

    @staticmethod
    def load(file: str | os.PathLike[str]) -> "Solver":
        """Return a saved solver, or the run in a checkpoint. Nothing in the file is run as code."""
        solver = Solver.__new__(Solver)
        if not is_log(file := Path(file)):
            with saved.reading(file):
                solver._restore(saved.read_state(file, saved.imported_part), saved.imported_part)
            return solver
        log = read_contents(file)
        if not log.searches:
            raise InputError(f"{file} holds no run yet")
        from vmch.checkpoint.importing import with_logged_imports  # most runs need none of this

        settings = replace(settings_from(log.settings, log.searches[-1].budget), verify=True)
        beginning = saved.Beginning(with_logged_imports(settings, log), log.searches[0].random, log=log)
        solver._begin(beginning, beginning.driver(), log.settings["seed"])
        return solver

    def __getstate__(self) -> dict[str, Any]:
        open_rows = None if self._open_rows is None else self._open_rows.tolist()
        return saved.saved_state(self._driver, self.settings(), self._recording) | {"open rows": open_rows}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved.require_known_format(state)
        self._restore(state, saved.anything)

    def _begin(self, beginning: saved.Beginning, driver: Driver, seed: int | None) -> None:
        self._driver, self._seed = driver, seed
        self._recording = saved.Recording(beginning)
        self._chooser: Chooser | None = None
        self._open_rows = None

    def _restore(self, state: dict[str, Any], unlisted: Finder) -> None:
        """Repeat a saved solver's calls or, if they lead elsewhere, begin a new search from its points."""
        with suppress(InputError):  # as other libraries may cause
            if recording := saved.recording_in(state, unlisted):
                self._repeat(recording, state["settings"]["seed"])
                if saved.stands_as_saved(self._driver, state):
                    return
        beginning = saved.new_beginning(state, unlisted)
        self._begin(beginning, beginning.driver(), state["settings"]["seed"])
        self._open_rows = None if (rows := state.get("open rows")) is None else np.array(rows, bool)

    def _repeat(self, recording: saved.Recording, seed: int | None) -> None:
        self._begin(recording.beginning, recording.beginning.driver(), seed)
        methods: dict[str, Any] = {"ask": self.ask, "add": self.add, "tell": self._observe}
        for name, *arguments in recording.calls or ():
            methods[name](*arguments)
        self._recording = recording

    def _observe(self, f: FloatArray, g: FloatArray, h: FloatArray, chosen: IntArray | None) -> None:
        """Give the driver the values of these waiting points, or of the first few."""
        first = self._batch
        if chosen is None and len(f) == len(first.waiting) and self._open_rows is None:
            self._driver.observe(first, (f, g, h))
            return
        chosen = np.arange(len(f)) if chosen is None else chosen
        for batch, own, positions in self._split(chosen):
            self._driver.observe(batch, (f[own], g[own], h[own]), positions)
        if self._open_rows is not None:
            still_open = np.flatnonzero(self._open_rows)
            self._open_rows[still_open[chosen[chosen < len(still_open)]]] = False

    @property
    def _batch(self) -> Batch:
        return self._batches[0]

    @property
    def _batches(self) -> list[Batch]:
        if self.done:
            raise InputError("the run has finished; check `done` before `ask`")
        return self._driver.batches

    def _fill_up(self, n: int) -> None:
        """Let `n` points await evaluation.

        A population goes first with its own points. `plus` and `model` would ask for one point at a time, or
        for those of a finite difference, so their search ends, and a later one builds on the batches.
        """
        from vmch.methods.surrogate.chooser import Chooser  # SciPy's solvers are slow to import

        driver = self._driver
        if min(n, driver.archive.remaining) > MAX_CHOSEN:
            raise SettingError("n", f"may be at most {MAX_CHOSEN:,}, not {n:,}")
        if not all(batch.handed_out for batch in self._batches) and driver.archive.avoids_repeats:
            driver.suspend()
        waiting = np.vstack(
            [driver.settings.x0[:0], *(each.coordinates[each.positions] for each in driver.batches)]
        )
        if wanted := min(max(n - len(waiting), 0), driver.room()):
            self._chooser = self._chooser or Chooser()
            chosen = self._chooser.choose(
                driver.task_for_batch(), driver.settings.space.snap(waiting), wanted
            )
            driver.submit(chosen, "batch")
        driver.top_up()

    def _among_waiting(self, rows: ArrayLike, n: int) -> IntArray:
        """Return the places among the waiting points of `n` rows, as the caller numbers them."""
        if self._open_rows is None:
            return _checked_rows(rows, n, sum(len(batch.waiting) for batch in self._batches))
        given = _checked_rows(rows, n, len(self._open_rows))
        if len(told := given[~self._open_rows[given]]):
            raise InputError(f"row {told[0]} has been told already; `ask` again for the points that are open")
        return np.cumsum(self._open_rows)[given] - 1

    def _split(self, rows: IntArray) -> list[tuple[Batch, BoolArray, IntArray]]:
        """Return each batch that has some of these rows of `ask()`, which they are, and their positions."""
        found, first = [], 0
        for batch in self._batches:
            if (own := (first <= rows) & (rows < first + len(batch.waiting))).any():
                found.append((batch, own, batch.positions[rows[own] - first]))
            first += len(batch.waiting)
        return found


def _checked_rows(rows: ArrayLike, n: int, waiting: int) -> IntArray:
    given = np.array(rows, ndmin=1)
    whole = given.shape == (n,) and given.dtype.kind in "iu"
    if not (whole and 0 <= given.min() <= given.max() < waiting and len(np.unique(given)) == n):
        raise InputError(f"rows must be {n} distinct whole numbers from 0 to {waiting - 1}, not {rows!r}")
    return given
