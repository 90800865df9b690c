"""`known=` brings evaluations from elsewhere into a run. This module decides which of them are used."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.known_sources import SourceReader, rows_of
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Contents
from vmch.core.record.known import inside, takes
from vmch.core.record.rows import Rows
from vmch.core.settings import RunSettings
from vmch.errors import InputError, SettingError
from vmch.io.text import counted
from vmch.problem import Problem
from vmch.problem_files.tables.known_tables import LeftOut
from vmch.result.remarks import Remarks


@dataclass
class Import:
    """These are the rows that `known=` has brought.

    Attributes:
        rows: in the terms of today's problem. A row's `phase` names its source, and `number` its place there.
        starts: the best points of a checkpoint of another model, whose values are of no use.
    """

    rows: Evaluations | None = None
    starts: list[list[float]] = field(default_factory=list)


def imported(
    given: Any, problem: Problem, today: Settings, settings: RunSettings, remarks: Remarks
) -> Import:
    """Read what `known=` gives. `today` describes the run, as a checkpoint would."""
    parts = list[Evaluations]()
    reader = SourceReader(problem, today, settings, remarks)
    files = isinstance(given, list | tuple) and given and all(isinstance(e, str | os.PathLike) for e in given)
    for source in given if files else [given]:
        for name, rows, left_out in reader.read(source):
            total = len(rows) + len(left_out)
            rows = _usable(rows, parts, settings, left_out)
            parts += [replace(rows, phase=np.full(len(rows), name, object), search=0 * rows.search)]
            failed = f", of which {rows.failed.sum():,} failed" * bool(rows.failed.any())
            if len(rows) or name not in reader.gave_starts:
                remarks.notes.append(f"Imported from {name}: {counted(len(rows), 'point')}{failed}.")
            if len(left_out):
                counts = f"{len(left_out):,} of {counted(total, 'row')}"
                remarks.note_loss(f"Left out of {name}: {counts}, since {left_out}.", warn=True)
    parts = [each for each in parts if len(each)]
    if len({(each.g.shape[1], each.h.shape[1]) for each in parts}) > 1:
        raise SettingError("known", "has sources with different numbers of constraints")
    return Import(Evaluations.join(parts) if parts else None, reader.starts)


def with_logged_imports(settings: RunSettings, contents: Contents) -> RunSettings:
    """Return the settings with the imported points and the starts that a log holds."""
    space, starts = settings.space, None
    if (points := contents.settings.get("starts")) is not None:
        starts = space.encode(np.array(points, float).reshape(-1, len(space.smallest)))
    return replace(settings, known=known_points(contents.imported, settings), starts=starts)


def added_points(x: Any, values: tuple[Any, Any, Any], settings: RunSettings, first: int) -> Rows:
    """Return the points of `Solver.add`, numbered from `first`. Refuse any that the variables cannot take."""
    try:
        points, names = np.array(x, float, ndmin=2), settings.labels.variables
    except (TypeError, ValueError):
        raise InputError("x must hold numbers, as `ask` gives them: for a category, its position") from None
    if points.shape[1:] != (len(names),) or not len(points):
        raise InputError(f"x must have shape (n, {len(names)}), not {np.shape(x)}")
    for i, j in np.argwhere(~takes(settings.space, points)):
        raise InputError(
            f"row {i} of x puts {names[j]} at {points[i, j]:g}, which is not a value that it can take"
        )
    f, g, h = values
    if np.ndim(x) == 1:  # the constraints of one point
        g, h = (None if each is None else np.reshape(each, (1, -1)) for each in (g, h))
    rows = rows_of(points, f, g, h, {})
    rows.phase[:], rows.number[:] = "the added points", first + rows.number
    found = known_points(rows, settings)
    assert found is not None
    return found


def known_points(rows: Evaluations | None, settings: RunSettings) -> Rows | None:
    """Return those of the imported rows that lie within the run's bounds."""
    if not rows or not (rows := rows[inside(settings.space, rows.x)]):
        return None
    origins = [f"row {k} of {name}" for k, name in zip(rows.number.tolist(), rows.phase, strict=True)]
    x = settings.space.decode(settings.space.encode(rows.x))  # as a program would get them
    return Rows(x, *rows.values, outputs=rows.outputs, origin=np.array(origins, object))


def _usable(
    rows: Evaluations, earlier: list[Evaluations], settings: RunSettings, left_out: LeftOut
) -> Evaluations:
    """Leave out the rows that a variable cannot take, that have no values, or that repeat a point."""
    allowed, keep = takes(settings.space, rows.x), np.ones(len(rows), bool)
    low, high = settings.space.decode(np.array([settings.space.smallest, settings.space.largest]))
    for j in np.flatnonzero(~allowed.all(axis=0)):
        name, outside = settings.labels.variables[j], (rows.x[:, j] < low[j]) | (rows.x[:, j] > high[j])
        left_out.add(f"has {name} outside its bounds", rows.number[keep & outside].tolist())
        left_out.add(
            f"has a value that {name} cannot take", rows.number[keep & ~outside & ~allowed[:, j]].tolist()
        )
        keep &= allowed[:, j]
    undefined = keep & ~rows.failed & ~np.isfinite(np.column_stack(rows.values)).all(axis=1)
    left_out.add("gives no finite objective or constraint", rows.number[undefined].tolist())
    keep &= ~undefined
    seen = {x.tobytes(): None for part in earlier for x in part.x + 0.0}
    first: dict[bytes, int] = {}
    table = np.column_stack(rows.values)
    # Of a point that failed and then worked, the values stay. With noise, a repeat is news.
    for k in np.flatnonzero(keep)[np.argsort(rows.failed[keep], kind="stable")].tolist():
        if (key := (rows.x[k] + 0.0).tobytes()) in seen or first.setdefault(key, k) != k:
            same = key not in first or np.array_equal(table[first[key]], table[k], equal_nan=True)
            if same or not settings.noise:
                keep[k] = False
                left_out.add(
                    "repeats an earlier point" + " with other values" * (not same), [int(rows.number[k])]
                )
    return rows[keep]
