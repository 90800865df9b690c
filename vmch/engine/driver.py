"""Ask and tell: a run of any algorithm, with the evaluations left to the caller."""

import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.engine.foreign import as_problem
from vmch.engine.gate import Gate
from vmch.engine.presets import DEFAULT_PRESET, algorithm_for
from vmch.engine.result import Labels, Stop, make_result
from vmch.engine.search import Algorithm, Points, Task
from vmch.engine.space import Space
from vmch.errors import InputError, SettingError, require_count, require_flag, require_number
from vmch.files import write_atomically
from vmch.problem import TOLERANCE, Problem, Values, as_values
from vmch.reduction import Reduction, derive

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
SAVED_FORMAT = 1


class Solver:
    """One run. It never calls the problem's function and does not hold it, so it always pickles.

    Args:
        preset: "plus", "paper", or an algorithm such as `Paper(population=50)`.
        vrs: eliminate variables through the equalities. None does so only for a problem that declares
            `formulas`; True also tries to read them from any other.
        seed: the only source of randomness.
        max_evals: the budget, by default the problem's.
        x0: a start point of shape (D,), or several of shape (k, D).
        tolerance: an equality holds where |h| is at most this.
    """

    _x: FloatArray  # the points that await their values
    _coordinates: FloatArray  # the same, as the search knows them

    def __init__(
        self,
        problem: Problem | Any,
        preset: str | Algorithm = DEFAULT_PRESET,
        *,
        vrs: bool | Reduction | None = None,
        seed: Seed = None,
        max_evals: int | None = None,
        x0: ArrayLike | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        problem, algorithm = as_problem(problem), algorithm_for(preset)
        require_number("tolerance", tolerance, 0)
        budget = problem.budget if max_evals is None else require_count("max_evals", max_evals)
        self._space = Space.of(problem)
        self._labels = Labels(problem.variables, problem.inequalities, problem.equalities)
        self._gate = Gate(budget, float(tolerance), problem.maximize)
        start = self._space.encode(_start_points(problem, x0))
        task = Task(self._space, budget, float(tolerance), _generator(seed), start, _reduction(problem, vrs))
        self._algorithm, self._task, self._search = algorithm, task, algorithm.start(task)
        self._widths: tuple[int, int] | None = None  # of g and h, once a point has had a value
        self._batches = self.failures = 0
        self.origin = {  # what a checkpoint must share with the call that continues it
            "bounds": [problem.lower.tolist(), problem.upper.tolist(), self._space.integers.tolist()],
            "max_evals": budget,
            "tolerance": tolerance,
            "seed": int(seed) if isinstance(seed, int | np.integer) else None,
            "preset": type(algorithm).__name__,
        }
        self._told: list[Points] = []
        self._advance()

    @property
    def done(self) -> bool:
        return not len(self._x)

    @property
    def nfev(self) -> int:
        return self._gate.evals

    @property
    def nit(self) -> int:
        """The number of whole batches told: generations, for the paper's algorithm."""
        return self._batches

    def ask(self, *, copy: bool = True) -> FloatArray:
        """The points that await evaluation, of shape (n, D). Asking again returns the same points.

        With `copy=False` they are the solver's own, and must not be changed.
        """
        if self.done:
            raise InputError("the run has finished; check `done` before `ask`")
        return self._x.copy() if copy else self._x

    def tell(self, f: ArrayLike, g: ArrayLike | None = None, h: ArrayLike | None = None) -> None:
        """Give the values of the points asked for, or of the first few; `ask` then returns the rest.

        Where an evaluation failed, give NaN as `f`. If all of these failed, `g` and `h` may be left out.
        """
        f = np.array(f, ndmin=1, copy=None)
        n = len(f)
        if not 0 < n <= len(self._x):
            raise InputError(f"{len(self._x)} points await their values, but f has {n}")
        points = self._gate.record(self._coordinates[:n], self._x[:n], self._checked(n, f, g, h))
        if n < len(self._x):
            self._coordinates, self._x = self._coordinates[n:], self._x[n:]
            self._told.append(points.copy())  # the caller may reuse its arrays
            return
        if self._told:
            points, self._told = Points.join([self._widened(part) for part in (*self._told, points)]), []
        self._batches += 1
        remaining = self._gate.remaining
        if remaining and self._widths is None:  # nothing to learn from yet: start anew
            self._search = self._algorithm.start(replace(self._task, budget=remaining, x0=self._x[:0]))
        elif remaining:  # otherwise the batch may have been cut short, and nothing follows it
            self._search.tell(self._widened(points))
        history = self._gate.history
        if len(history.traces) < len(history.evals):
            history.traces += [self._search.trace()] * (len(history.evals) - len(history.traces))
        self._advance()

    def reached(self, target: float) -> bool:
        """Whether a feasible point is at least as good as `target`."""
        best = self._gate.best
        return bool(best and best.violation == 0 and best.f <= (-target if self._gate.maximize else target))

    def result(self, stop: Stop | None = None) -> "OptimizeResult":
        """The best point ever evaluated, at any time during the run."""
        if stop is None:
            converged = self._gate.remaining and getattr(self._search, "converged", True)
            stop = Stop.RUNNING if not self.done else Stop.CONVERGED if converged else Stop.BUDGET
        return make_result(self._gate, self._labels, stop, self._batches, self.failures)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Pickle the run, so that the file is whole whenever the process ends."""
        write_atomically(Path(file), pickle.dumps(self))

    @staticmethod
    def load(file: str | os.PathLike[str]) -> "Solver":
        """A pickle can run code, so load only your own."""
        try:
            solver = pickle.loads(Path(file).read_bytes())
        except (pickle.UnpicklingError, EOFError, ImportError, AttributeError, IndexError) as error:
            raise InputError(f"{file} is not a saved solver, or is damaged ({error})") from None
        if not isinstance(solver, Solver):
            raise InputError(f"{file} holds a {type(solver).__name__}, not a saved solver")
        return solver

    def _checked(self, n: int, f: Any, g: Any, h: Any) -> Values:
        values = as_values(n, f, g, h)
        widths = values[1].shape[1], values[2].shape[1]
        if widths != self._widths and (any(widths) or not np.isnan(values[0]).all()):
            if self._widths is not None:
                raise InputError(
                    "the problem had {} inequalities and {} equalities, and now has {} and {}".format(
                        *self._widths, *widths
                    )
                )
            self._widths = widths
        return values

    def _widened(self, points: Points) -> Points:
        """Failed points come without constraints."""
        if self._widths in (None, (points.g.shape[1], points.h.shape[1])):
            return points
        g, h = (np.full((len(points), width), np.nan) for width in self._widths or ())
        return replace(points, g=g, h=h)

    def _advance(self) -> None:
        dimension = len(self._space.smallest)
        asked = self._search.ask() if self._gate.remaining else None
        if asked is None:
            if (final := getattr(self._search, "final", None)) is not None:
                self._gate.prefer(self._space.decode(final.x)[0], final)
            asked = np.empty((0, dimension))
        elif np.ndim(asked) != 2 or asked.shape[1] != dimension or not len(asked):
            raise InputError(f"an algorithm must ask for shape (n, {dimension}), not {np.shape(asked)}")
        self._coordinates = np.ascontiguousarray(asked[: self._gate.remaining], dtype=float)
        self._x = self._space.decode(self._coordinates)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": SAVED_FORMAT, **self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("format") > SAVED_FORMAT:
            raise InputError("this solver was saved by a newer vmch; upgrade to open it")
        self.__dict__.update(state)


def _generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SettingError(
            "seed", f"must be a whole number of at least 0 or a Generator, not {seed!r}"
        ) from None


def _start_points(problem: Problem, x0: ArrayLike | None) -> FloatArray:
    if x0 is None:
        return np.empty((0, problem.dimension))
    points = np.array(x0, float, ndmin=2)
    if points.ndim != 2 or points.shape[1] != problem.dimension:
        raise InputError(f"x0 must have shape ({problem.dimension},), not {np.shape(x0)}")
    for i, j in np.argwhere(~((problem.lower <= points) & (points <= problem.upper))):
        raise InputError(
            f"x0 puts {problem.variables[j]} at {points[i, j]:g}, outside its bounds "
            f"({problem.lower[j]:g}, {problem.upper[j]:g})"
        )
    return points


def _reduction(problem: Problem, vrs: bool | Reduction | None) -> Reduction | None:
    if vrs is None:
        vrs = bool(problem.formulas or problem.eliminate)
    if not isinstance(vrs, Reduction):
        require_flag("vrs", vrs)
        if not vrs:
            return None
        vrs = derive(problem)
    return vrs if len(vrs.eliminated) else None
