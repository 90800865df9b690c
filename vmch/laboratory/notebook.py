"""A laboratory's checkpoint holds the experiments that were measured, and those that are still open."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vmch.api.arguments import resolve_options
from vmch.arrays import FloatArray
from vmch.checkpoint.edits.carrying_over import Today, described
from vmch.checkpoint.edits.problem_edits import derived
from vmch.checkpoint.edits.updating import Update
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.opening import locked, with_advice
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Contents, Log, read_contents
from vmch.core.record.known import inside
from vmch.core.settings import RunSettings
from vmch.core.space import Space
from vmch.errors import InputError
from vmch.io.text import counted
from vmch.laboratory.history import History, same_value
from vmch.options import SolverOptions
from vmch.problem import Problem
from vmch.problem_files.model import MeasuredModel
from vmch.result.remarks import Remarks


@dataclass
class Measurement:
    """The settings and the results of one experiment. It has no `outputs` if it failed."""

    x: list[float]
    outputs: dict[str, float] | None


class Notebook:
    """A `Notebook` has each experiment under its number, which counts from 1.

    Attributes:
        measured: the settings and results of those that are told.
        pending: the settings of those that were asked for, and are not told yet.
        history: what else is remembered, such as the results that were corrected.
    """

    def __init__(self, file: Path, problem: Problem, settings: RunSettings, log: Evaluations) -> None:
        assert isinstance(problem.function, MeasuredModel)
        self.file = file
        self.problem = problem
        self.model = problem.function
        self.settings = settings
        self._stored = log.settings
        rows = zip(log.number.tolist(), log.x.tolist(), log.outputs, strict=True)
        self.measured = {number + 1: Measurement(x, outputs) for number, x, outputs in rows}
        asked = (
            (each["experiment"], _point(each["variables"], settings)) for each in log.settings["pending"]
        )
        self.pending: dict[int, list[float]] = {number: x for number, x in asked if x}
        self.last_number: int = log.settings["experiments"]
        self.history = History.of(log.settings)

    def new_number(self, own: int | None = None) -> int:
        """Take the next number, or the user's own, and return it."""
        number = own or self.last_number + 1
        self.last_number = max(self.last_number, number)
        return number

    def was_withdrawn(self, number: int) -> bool:
        return number <= self.last_number and number not in self.measured and number not in self.pending

    def named(self, x: list[float]) -> dict[str, Any]:
        """Return a point's settings by their names."""
        return self.settings.labels.named(np.array(x))

    def retire(self, number: int) -> Measurement:
        """Take a result out, and keep it in the history."""
        old = self.measured.pop(number)
        variables = self.named(old.x)
        self.history.replaced.append({"experiment": number, "variables": variables, "outputs": old.outputs})
        return old

    def name_of(self, file: Path) -> str:
        """Return a name for a file that stays the same when it moves with the checkpoint."""
        with suppress(ValueError):  # on another drive
            return Path(os.path.relpath(file.resolve(), self.file.resolve().parent)).as_posix()
        return file.name

    def copy(self) -> "Notebook":
        """Return a notebook in which entries can be tried."""
        twin = copy.copy(self)
        twin.measured, twin.pending = dict(self.measured), dict(self.pending)
        twin.history = copy.deepcopy(self.history)
        return twin

    def log(self) -> Evaluations:
        """Return the measurements, judged by today's formulas."""
        numbers = sorted(self.measured)
        pending = [{"experiment": number, "variables": self.named(x)} for number, x in self.pending.items()]
        settings = self._stored | {"pending": pending, "experiments": self.last_number}
        settings["history"] = asdict(self.history)
        rows = Evaluations.blank(self._points([self.measured[k].x for k in numbers]), (0, 0), settings)
        rows.number[:] = np.subtract(numbers, 1)
        rows.phase[:] = "measured"
        rows.outputs[:] = [self.measured[k].outputs for k in numbers]
        rows.failed[:] = [each is None for each in rows.outputs]
        rows.reason[rows.failed] = "the experiment failed"
        return rows.with_values(derived(self.model, rows, self.settings.labels)[0])

    def pending_points(self) -> FloatArray:
        return self._points(list(self.pending.values()))

    def save(self, answer: dict[str, Any]) -> None:
        log = self.log()
        Log.write(self.file, Contents(replace(log, settings=log.settings | {"answer": answer})))

    def _points(self, rows: list[list[float]]) -> FloatArray:
        return np.reshape(rows, (len(rows), self.problem.dimension)).astype(float)


@contextmanager
def opened(file: Path, problem: Problem, remarks: Remarks) -> Iterator[Notebook]:
    """Yield the notebook in a checkpoint, or a new one, judged by today's problem."""
    assert isinstance(problem.function, MeasuredModel)
    # Measurements outside a grid of settings are data too, so the log knows only the variables' ranges.
    settings = resolve_options(problem, SolverOptions("model", vrs=False))
    logged = replace(settings, space=ranges_of(settings), x0=settings.x0[:0])
    today = described(problem, logged, None, problem.function)
    with locked(file):
        history, asked = History(units=dict(problem.function.formulas.units)), 0
        contents = Contents.new(today | {"pending": [], "experiments": 0, "history": asdict(history)})
        if file.exists() and file.stat().st_size:
            if "pending" not in (before := read_contents(file).evaluations).settings:
                raise InputError(f"{file} holds a run of `vmch solve`; name another checkpoint")
            asked = len(before.settings["pending"])
            today |= _lasting(before, problem, history.units)
            with with_advice(file):
                contents = Update(file, Today(problem, logged, today, None), remarks).carry_out()
        notebook = Notebook(file, problem, settings, contents.evaluations)
        if dropped := asked - len(notebook.pending):
            remarks.notes.append(f"Withdrawn after the edit: {counted(dropped, 'open experiment')}.")
        yield notebook


def _lasting(log: Evaluations, problem: Problem, units: dict[str, str]) -> Settings:
    """Return the settings that outlast an edit. A variable's new unit withdraws the open experiments."""
    history, last_number = History.of(log.settings), log.settings["experiments"]
    if "history" not in log.settings and (formulas := log.formulas()):
        history.units = dict(formulas.units)
    changed = history.change_units(units, last_number)
    pending = [] if set(changed) & set(problem.variables) else log.settings["pending"]
    return {"pending": pending, "experiments": last_number, "history": asdict(history)}


def same_settings(first: list[float], second: list[float]) -> bool:
    """Return whether two points agree to the 15 digits that a spreadsheet keeps."""
    return all(map(same_value, first, second))


def ranges_of(settings: RunSettings) -> Space:
    """Return the space in which listed numbers and steps give way to the range that they span."""
    space = settings.space
    low, high = space.smallest.copy(), space.largest.copy()
    for j, values in space.choices.items():
        low[j], high[j] = values[0], values[-1]
    integers = np.setdiff1d(space.integers, list(space.choices)).astype(np.intp)
    return replace(space, smallest=low, largest=high, integers=integers, choices={}, steps=None)


def _point(variables: dict[str, Any], settings: RunSettings) -> list[float] | None:
    """Return an open experiment's point, or None if today's variables cannot take it."""
    names, categories = settings.labels.variables, settings.labels.categories or {}
    if variables.keys() != set(names):
        return None
    x = [variables[name] for name in names]
    for j, labels in categories.items():
        x[j] = float(list(labels).index(x[j])) if x[j] in labels else ""
    return (
        x if all(isinstance(v, float) for v in x) and inside(ranges_of(settings), np.array([x]))[0] else None
    )
