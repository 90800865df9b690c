"""Logged evaluations are judged anew by today's problem, which costs no evaluation.

An evaluation is a fact about the model: a point and its outputs. The objective and the constraints are
derived from those again, and the variables are matched by name.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vmch.arrays import BoolArray, FloatArray
from vmch.checkpoint.description import differences, edited_variables, labels_from
from vmch.checkpoint.edits.renaming import with_renamed_outputs
from vmch.checkpoint.edits.verify import ModelChanged, rounding
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings, without
from vmch.core.labels import Labels
from vmch.core.settings import RunSettings
from vmch.engine.tolerances import tightened_by_sides
from vmch.evaluation.function import StagedFunction, staged
from vmch.io.text import have_changed, listed
from vmch.problem import Problem, Values
from vmch.problem_files.formula_function import formulas_of, sides_of
from vmch.problem_files.model import FormulaFunction, FormulaModel, MeasuredModel
from vmch.problem_files.tables.known_tables import plain_unit

_CHUNK = 2000  # points, for which the formulas hold all their intermediate values


@dataclass(frozen=True)
class Judged:
    """These are a log's evaluations in the terms of today's problem.

    Attributes:
        evaluations: those that could be judged, with today's settings.
        edits: names what has changed.
        lost: says why the others could not be judged, if there are any.
    """

    evaluations: Evaluations
    edits: list[str]
    lost: str | None

    def only(self, rows: BoolArray, why: str) -> "Judged":
        """Keep these rows. `why` gives the reason for the others, and begins with "for"."""
        return self if rows.all() else Judged(self.evaluations[rows], self.edits, why)


def judged(log: Evaluations, problem: Problem, today: Settings, settings: RunSettings) -> Judged:
    """Return the log as today's problem sees it. Raise `ModelChanged` if its variables are others."""
    stored, function = log.settings, problem.function
    if isinstance(function, MeasuredModel):
        _require_same_units(log, function.formulas.units)
    order = _order(stored["variables"], today["variables"], function)
    x = in_todays_variables(log, settings.labels, order, by_label=isinstance(function, FormulaFunction))
    listed_choices = np.asarray(~np.isnan(x).any(axis=1))
    found = Judged(replace(log, x=x), [], None).only(listed_choices, "for a choice that is no longer listed")
    if isinstance(function, FormulaFunction):
        found = _by_formulas(found, function, today, settings)
    elif changed := _edited_limits(stored, today):
        found = _by_limits(found, staged(problem), changed)
    # SciPy's constraints show their names only once they are evaluated.
    named = isinstance(function, FormulaFunction) or bool(found.edits)
    described = without(today, "model", "fingerprint", "args")
    for kind in ("inequalities", "equalities"):
        described[kind] = list(getattr(settings.labels, kind)) or ([] if named else stored[kind])
    constants = _edited_constants(stored, today) if found.edits else []
    edits = [*constants, *found.edits, *_edited_settings(stored, today, order)]
    now = replace(found.evaluations, settings=stored | described)
    if settings.given_tolerances is None or not _same_equalities(now, log):
        now = replace(now, settings=without(now.settings, "tightened"))
    return Judged(_with_tolerances(now, problem, settings), edits, found.lost)


def _same_equalities(now: Evaluations, then: Evaluations) -> bool:
    """Return whether the equalities are the same, by their values at the rows that remain."""
    if "tightened" not in then.settings or now.h.shape[1] != then.h.shape[1]:
        return False
    return bool(np.isin(now.h[np.isfinite(now.h)], then.h).all())


def _with_tolerances(log: Evaluations, problem: Problem, settings: RunSettings) -> Evaluations:
    """Return the log with smaller default tolerances, if the sides of today's formulas call for them."""
    if not (formulas_of(problem) and log.h.size and settings.given_tolerances is not None):
        return log
    if not (rows := log[log.inside()]):
        return log
    settings = settings.tightened(log.settings.get("tightened")).settled(rows.x, rows.h, last=True)
    found = tightened_by_sides(replace(settings, sides=sides_of(problem)), rows)
    return log if found is None else replace(log, settings=log.settings | {"tightened": found.tolist()})


def _by_formulas(found: Judged, function: FormulaFunction, today: Settings, settings: RunSettings) -> Judged:
    log = with_renamed_outputs(found.evaluations, today)
    values, derivable, lacking = derived(function, log, settings.labels)
    edits, others = _edited_values(log, values, derivable, settings), ~(derivable | log.failed)
    rewritten = log.settings.get("formulas", today["formulas"]) != today["formulas"]
    # Where no row has the outputs to show it, only the formulas' text tells of an edit.
    if lacking or (rewritten and others.any() and not derivable.any()):
        cases = [
            (each.get("formulas") or {}).get("program", {}).get("cases") for each in (log.settings, today)
        ]
        edits = edits or ["a formula" if cases[0] == cases[1] else "the list of cases"]
    if not edits and others.any():  # rows without outputs, as of an early release, keep their values
        values = _where(derivable, values, log.values) if derivable.any() else log.values
    found = Judged(log.with_values(values), edits, found.lost)
    return found.only(~others, f"for lack of {listed(lacking) or 'logged outputs'}") if edits else found


def _by_limits(found: Judged, function: StagedFunction, changed: list[str]) -> Judged:
    log, edits = found.evaluations, [f"a limit of {name}" for name in changed]
    if (shifted := function.with_new_limits(log.x, log.values, log.settings, changed)) is None:
        raise ModelChanged(f"{have_changed(edits)}, and the logged values do not show the new slack")
    found = Judged(log.with_values(shifted[0]), edits, found.lost)
    return found.only(shifted[1] | log.failed, "for lack of their own values outside a linear constraint")


def in_todays_variables(log: Evaluations, labels: Labels, order: list[int], by_label: bool) -> FloatArray:
    """Return the log's columns in this order. A category that today's list lacks becomes NaN."""
    x, then = log.x[:, order], labels_from(log.settings).categories or {}
    for j, k in enumerate(order) if by_label else ():
        old, new = then.get(k), [str(each) for each in (labels.categories or {}).get(j, ())]
        if old is not None:
            x[:, j] = np.array([new.index(each) if each in new else np.nan for each in old])[
                x[:, j].astype(int)
            ]
        elif new and "categories" in log.settings:
            x[:, j] = np.nan
    return x


def derived(
    function: FormulaFunction, log: Evaluations, labels: Labels
) -> tuple[Values, BoolArray, list[str]]:
    """Return f, g and h by today's formulas, the rows that have them, and the outputs that others lack."""
    assert function.formulas is not None
    needed, lacking, rows = set(function.formulas.needed_outputs()), set[str](), ~log.failed
    if from_outputs := not isinstance(function, FormulaModel):
        lacking = needed - needed.intersection(*(each for each in log.outputs[rows] if each is not None))
        rows &= np.array([each is not None and needed <= each.keys() for each in log.outputs], bool)
    values = Evaluations.blank(log.x, (len(labels.inequalities), len(labels.equalities)), {}).values
    for chunk in np.array_split(np.flatnonzero(rows), rows.sum() // _CHUNK + 1) if rows.any() else ():
        part = function.derive(log.x[chunk], log.outputs[chunk].tolist() if from_outputs else [])
        values[0][chunk], values[1][chunk], values[2][chunk] = part
    return values, rows, sorted(lacking)


def _order(then: list[str], now: list[str], function: Any) -> list[int]:
    """Return the logged index of each variable. A function of arrays knows its variables by their places."""
    gone, added = [name for name in then if name not in now], [name for name in now if name not in then]
    # Where people measure, nothing could show whether a new name means the same quantity.
    if len(then) != len(now) or (added and isinstance(function, MeasuredModel)):
        parts = [f"{listed(added)} is new"] * bool(added) + [f"{listed(gone)} is gone"] * bool(gone)
        raise ModelChanged(f"of the variables, {' and '.join(parts)}")
    if not isinstance(function, FormulaFunction):
        return list(range(len(now)))
    renamed = dict(zip(added, gone, strict=True))
    index = {name: k for k, name in enumerate(then)}
    return [index[renamed.get(name, name)] for name in now]


def _require_same_units(log: Evaluations, units: dict[str, str]) -> None:
    """Refuse measurements in other units than today's, since no check could show that."""
    then = formulas.units if len(log) and (formulas := log.formulas()) else {}
    if changed := [
        name for name in units if plain_unit(then.get(name, units[name])) != plain_unit(units[name])
    ]:
        raise ModelChanged(
            have_changed([f"the unit of {name} ({then[name]}, now {units[name]})" for name in changed])
        )


def _where(rows: BoolArray, these: Values, others: Values) -> Values:
    f, g, h = (np.where(rows, a.T, b.T).T for a, b in zip(these, others, strict=True))
    return f, g, h


def _edited_values(log: Evaluations, now: Values, rows: BoolArray, settings: RunSettings) -> list[str]:
    """Name the objective and the constraints whose values differ by more than rounding."""
    if not rows.any():
        return []
    then = log[rows].values
    old, new = np.column_stack(then), np.column_stack(now)[rows]
    old_names, new_names = _titles(labels_from(log.settings), then), _titles(settings.labels, now)
    same_shape = [each.shape[1] for each in then[1:]] == [each.shape[1] for each in now[1:]]
    columns = {name: k for k, name in enumerate(old_names)}
    allowed, edits = rounding(replace(settings, tolerances=None), then), []
    for k, name in enumerate(new_names):
        if (i := columns.get(name, k if same_shape else None)) is not None:
            with np.errstate(invalid="ignore"):
                same = (old[:, i] == new[:, k]) | (np.abs(new[:, k] - old[:, i]) <= allowed[:, i])
            if (same | (np.isnan(old[:, i]) & np.isnan(new[:, k]))).all():
                continue
        edits.append(name + " (new)" * (i is None))
    gone = [] if same_shape else [f"{name} (removed)" for name in old_names if name not in new_names]
    return list(dict.fromkeys(re.sub(r"\[[^\]]*\]", "", each) for each in (*edits, *gone)))  # a column once


def _titles(labels: Labels, values: Values) -> list[str]:
    p, q = values[1].shape[1], values[2].shape[1]
    return ["the objective", *(f"the constraint {labels.constraint(k, p)}" for k in range(p + q))]


def _edited_limits(stored: Settings, today: Settings) -> list[str]:
    """Name SciPy's constraints whose limits or matrices differ."""
    if not stored.get("limits") or stored["limits"].keys() != today["limits"].keys():
        return []
    then, now = (each["model"]["definitions"] for each in (stored, today))
    return [
        name
        for name in today.get("limits", ())
        if then.get(f"a limit of {name}") != now[f"a limit of {name}"]
    ]


def _edited_constants(stored: Settings, today: Settings) -> list[str]:
    then, now = stored.get("constants", {}), today.get("constants", {})
    changed = (name for name in now if then.get(name, now[name]) != now[name])
    return [f"the constant {name} ({then[name]:.10g}, now {now[name]:.10g})" for name in changed]


def _edited_settings(stored: Settings, today: Settings, order: list[int]) -> list[str]:
    changed = differences(stored, today)
    return [
        *(f"the range of {name}" for name in edited_variables(stored, today, order)),
        *["the direction of the objective"] * ("maximize" in changed),
        *["the tolerance"] * ("tolerance" in changed),
    ]
