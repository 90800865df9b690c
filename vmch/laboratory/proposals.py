"""A laboratory's next experiments are chosen here, in digits that people can set."""

from functools import partial

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.record.known import inside
from vmch.core.search import Precision, Task
from vmch.core.space import Space
from vmch.laboratory.notebook import Notebook, ranges_of
from vmch.methods.surrogate.chooser import Chooser

DIGITS, NOISY_DIGITS = 4, 3  # of a variable's range, to which its settings are rounded


def propose(notebook: Notebook, n: int, seed: int) -> FloatArray:
    """Return up to `n` new points, from all that was measured and what is still open."""
    settings, log, pending = notebook.settings, notebook.log(), notebook.pending_points()
    log = log[log.inside()]
    # Surrogates must see a setting between two steps where it was measured.
    space = (
        settings.space if inside(settings.space, np.vstack([log.x, pending])).all() else ranges_of(settings)
    )
    noisy, starts = any(notebook.model.errors.values()), settings.space.decode(settings.x0)
    settable = partial(_rounded, settings.space, digits=NOISY_DIGITS if noisy else DIGITS, starts=starts)
    rng = np.random.default_rng([seed, len(notebook.measured), len(pending)])
    known = settings.transform.points(space.encode(log.x), log.values) if len(log) else None
    task = Task(
        space, n, settings.tolerance, rng, space.encode(starts), known=known, precision=Precision(noisy=noisy)
    )
    chooser = Chooser(rounded=lambda u: space.encode(settable(space.decode(u))))
    chosen = chooser.choose(task, space.encode(pending), n)
    return settable(space.decode(chosen))


def _rounded(space: Space, x: FloatArray, digits: int, starts: FloatArray) -> FloatArray:
    """Round each real variable, except where it has its start value or lies on a bound."""
    x, (low, high) = space.decode(space.encode(x)), space.decode(np.array([space.smallest, space.largest]))
    reals = np.setdiff1d(np.flatnonzero(low < high), [*space.integers, *(space.steps or ())]).astype(int)
    for j in reals:
        sizes = x[:, j] if j in (space.logarithmic or ()) else np.full(len(x), high[j] - low[j])
        places = (digits - np.floor(np.log10(sizes))).astype(int) - (j in (space.logarithmic or ()))
        exact = np.isin(x[:, j], [low[j], high[j], *starts[:, j]])
        rounded = np.clip(
            [round(v, k) for v, k in zip(x[:, j].tolist(), places.tolist(), strict=True)], low[j], high[j]
        )
        x[:, j] = np.where(exact, x[:, j], rounded + 0.0)
    return x
