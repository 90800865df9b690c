"""When the model changes, its log is set aside in a file beside the checkpoint, from which it can return."""

import re
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import numpy as np

from vmch.checkpoint.description import settings_from
from vmch.checkpoint.edits.model_edits import ModelEdits, other_args
from vmch.checkpoint.edits.problem_edits import in_todays_variables
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.resume import warm_start_of
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Log
from vmch.core.record.known import best_starts
from vmch.core.settings import RunSettings
from vmch.engine.folders import move_kept
from vmch.errors import InputError
from vmch.io.files import folder_of
from vmch.problem import Problem


def free_name(file: Path) -> Path:
    """Return the name under which a checkpoint is set aside, as in beam.aside-1.vmch."""
    names = (file.with_name(f"{file.stem}.aside-{k}{file.suffix}") for k in count(1))
    return next(name for name in names if not name.exists())


def set_aside_for(file: Path, today: Settings) -> list[Path]:
    """Return the logs beside a checkpoint whose fingerprints are today's, the latest first."""
    pattern = re.compile(rf"{re.escape(file.stem)}\.aside-\d+{re.escape(file.suffix)}")
    files = [each for each in file.parent.iterdir() if pattern.fullmatch(each.name)]
    found = []
    for each in sorted(files, key=lambda each: each.stat().st_mtime_ns, reverse=True):
        stored = None
        with suppress(InputError), closing(Log(each)) as log:
            stored = log.settings()
        if not stored or stored.get("mixed") or other_args(stored, today):
            continue
        if not ModelEdits.between(stored, today).names:
            found.append(each)
    return found


def move_folders(file: Path, new_name: Path) -> None:
    """Let the working folders follow their log."""
    move_kept(folder_of(file), folder_of(new_name))


def old_starts(log: Evaluations, problem: Problem, settings: RunSettings) -> list[list[float]]:
    """Return a few of the best points of another model's log, as today's problem can take them.

    Variables are matched by name. A new one takes its value as a constant, if it was one, or else its start.
    """
    stored, space, names = log.settings, settings.space, settings.labels.variables
    then = settings_from(stored, max(len(log), 1))
    if not (warm_start := warm_start_of(then, log)):
        return []
    shared = [name in stored["variables"] for name in names]
    by_place = len(names) == len(stored["variables"]) and "x[0]" in (names[0], stored["variables"][0])
    order = [k if by_place else stored["variables"].index(n) if shared[k] else 0 for k, n in enumerate(names)]
    old = Evaluations.blank(warm_start.rows.x, (0, 0), stored)
    x = in_todays_variables(old, settings.labels, order, by_label=not by_place)
    middle = (
        np.mean(problem.window, axis=0) if problem.window else space.decode(np.mean(space.box(), 0)[None])[0]
    )
    usual = space.decode(settings.x0[:1])[0] if len(settings.x0) else middle
    usual = np.array([stored.get("constants", {}).get(name, usual[j]) for j, name in enumerate(names)])
    x = np.where((np.array(shared) | by_place) & ~np.isnan(x), x, usual)
    return space.decode(
        best_starts(space, then.transform.points(space.encode(x), warm_start.rows.values))
    ).tolist()
