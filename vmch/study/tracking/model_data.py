"""A model may read files that its problem does not list. Stored trials are checked here against those."""

import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vmch.api.solve import solve
from vmch.errors import InputError, about
from vmch.io.files import last_written
from vmch.io.text import decoded, have_changed
from vmch.study.config.job import Job
from vmch.study.config.problems import ProblemSource
from vmch.study.tracking.provenance import MAX_STORED
from vmch.study.tracking.runs import finished_trials, read_trial
from vmch.study.tracking.store import LostArtifact, Store
from vmch.study.trial import Trial
from vmch.study.user_files.used_files import files_named

if TYPE_CHECKING:
    from mlflow.entities import Run

CHECKED = "vmch.checked"  # a tag: when the trials last held, in milliseconds
ROUNDING = 1e-9, 1e-12  # relative and absolute; a batch may round otherwise than one point


def is_outdated(store: Store, parent: "Run", job: Job, source: ProblemSource) -> bool:
    """Return whether a file that the model names has changed since a run, and its results with it.

    A changed file may as well be a log or a plot, so the model decides, at each trial's best point.
    """
    since = max(parent.info.end_time or _now(), int(parent.data.tags.get(CHECKED, 0)))
    changed = [file.name for file, at in last_written(_named_files(source)).items() if at // 10**6 > since]
    if not changed:
        return False
    for child in finished_trials(store, parent.info.run_id).values():
        with suppress(LostArtifact):
            if not _holds(read_trial(store, child), job, source):
                cause = f"{have_changed(changed)}, and the model gives other values"
                print(f"note: {cause}, so {parent.info.run_name} starts again", file=sys.stderr, flush=True)
                return True
    store.client.set_tag(parent.info.run_id, CHECKED, str(_now()))
    return False


def _now() -> int:
    return time.time_ns() // 10**6


def _named_files(source: ProblemSource) -> list[Path]:
    """Return the files that the words of the problem and its code name, but for its own."""
    found = set()
    for file in source.files:
        if isinstance(file, Path) and file.is_file() and file.stat().st_size <= MAX_STORED:
            text = decoded(file.read_bytes())
            words = {*re.findall(r"[\w./-]+", text), *re.findall(r"""["']([^"'\n]+)["']""", text)}
            found |= files_named(words, file)
    return sorted(found - {Path(each).resolve() for each in source.files})


def _holds(trial: Trial, job: Job, source: ProblemSource) -> bool:
    """Return whether the model gives a trial's values at its point. With noise, it never does."""
    problem = source.load()
    timeout = job.options.get("timeout")
    # A licence may be missing, which must not cost the trials.
    with about(f"{source.name} fails at its stored trial {trial.trial}; mend it, or pass fresh=true"):
        result = solve(problem, x0=trial.x, max_evals=1, vrs=False, on_error="skip", timeout=timeout)
        if result.nfail and np.isfinite(trial.f):
            raise InputError(result.message)
    then = np.hstack([trial.f, trial.g, trial.h])
    now = np.hstack([result.fun, result.g, result.h])
    return then.shape == now.shape and np.allclose(then, now, *ROUNDING, equal_nan=True)
