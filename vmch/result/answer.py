"""A `Result` is SciPy's `OptimizeResult` with an answer: the one record that every view of a run shows."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from vmch.arrays import BoolArray
from vmch.core.points import SENTINEL
from vmch.result.conflict import find_conflict
from vmch.result.neighbourhood import Neighbourhood
from vmch.result.sensitivity import analyse
from vmch.result.summary import BARE, summary

FORMAT = 2  # of an answer; one of an earlier release has no such entry
MAX_ACTIVE_GAP = 0.01  # the relative difference of its sides above which an inequality is never active
ROUNDING = 5e-7  # of a constraint's size: a smaller excess does not show in its printed sides


@dataclass(frozen=True)
class Statement:
    """A `Statement` holds what a problem's formulas add to its result: names, units and values."""

    objective: str = "f"
    units: Mapping[str, str] = field(default_factory=dict)
    definitions: Mapping[str, float] = field(default_factory=dict)
    sides: Mapping[str, tuple[float, str, float]] = field(default_factory=dict)  # of each constraint
    cases: tuple[str, ...] = ()  # of a program
    worst_cases: Mapping[str, str] | None = None  # by the constraint's name, which has no case in it


class Result(OptimizeResult):
    def set_neighbourhood(self, neighbourhood: Neighbourhood) -> None:
        object.__setattr__(self, "_neighbourhood", neighbourhood)  # no field

    def set_statement(self, statement: Statement) -> None:
        object.__setattr__(self, "_statement", statement)

    def warn(self, sentence: str, first: bool = False) -> None:
        """Add a sentence to `message` and to the warnings that `summary()` prints under its headline."""
        if sentence not in (warnings := vars(self).get("_warnings", ())):
            object.__setattr__(self, "_warnings", (sentence, *warnings) if first else (*warnings, sentence))
            self["message"] += f" {sentence}"

    def note(self, sentence: str) -> None:
        """Add a sentence on where the run's evaluations come from, which `summary()` prints near the top."""
        object.__setattr__(self, "_notes", (*vars(self).get("_notes", ()), sentence))
        self["message"] += f" {sentence}"

    def amend(self, **entries: Any) -> None:
        """Give the answer further entries, such as a trade-off's `constants`."""
        object.__setattr__(self, "_entries", vars(self).get("_entries", {}) | entries)

    def summary(self) -> str:
        """Return the answer as text: the design, its constraints, and what needs doing."""
        return summary(self.answer())

    def answer(self) -> dict[str, Any]:
        """Return the data of `vmch solve --json`. What is unknown or infinite is None."""
        neighbourhood, statement = vars(self)["_neighbourhood"], vars(self).get("_statement", Statement())
        plain = ("fun", "fun_error", "success", "stop", "message", "nfev", "nfail", "precision", "variables")
        answer = {key: self.get(key) for key in (*plain, "phases", "outputs", "folder") if key in self} | {
            "format": FORMAT,
            "objective": statement.objective,
            "maximize": neighbourhood.maximize,
            "units": statement.units,
            "definitions": statement.definitions,
            "cases": list(statement.cases),
            "worst_cases": statement.worst_cases or {},
            "warnings": list(vars(self).get("_warnings", ())),
            "notes": list(vars(self).get("_notes", ())),
        }
        answer |= {key: copy.copy(value) for key, value in BARE.items() if key not in answer}
        if neighbourhood.best:
            with np.errstate(all="ignore"):
                answer |= self._analysed(neighbourhood, statement)
        return _plain(answer | vars(self).get("_entries", {}))

    def _analysed(self, neighbourhood: Neighbourhood, statement: Statement) -> dict[str, Any]:
        precision = self.get("precision") or float(np.finfo(float).eps)
        constraints = self._constraints(neighbourhood, statement, precision)
        variables, sides = neighbourhood.labels.variables, neighbourhood.on_bounds()
        unordered = {variables[j] for j in neighbourhood.space.unordered}
        bounds = {
            name: side for name, side in zip(variables, sides, strict=True) if side and name not in unordered
        }
        return {
            "on_bounds": {name: "lower" if side < 0 else "upper" for name, side in bounds.items()},
            "constraints": constraints,
            "conflict": _conflict(neighbourhood, constraints, precision),
            "beside_failures": neighbourhood.beside_failures(),
            "starts": neighbourhood.agreement(precision) if neighbourhood.ends else None,
            "exhaustive": neighbourhood.exhaustive,
        }

    def _constraints(
        self, neighbourhood: Neighbourhood, statement: Statement, precision: float
    ) -> dict[str, dict[str, Any]]:
        sensitivities, constraints = analyse(neighbourhood, precision), {}
        for k, value in enumerate([*self.g, *self.h]):
            name, equality = neighbourhood.labels.constraint(k, len(self.g)), k >= len(self.g)
            left, sign, right = statement.sides.get(name, (value, "=" if equality else "<=", 0.0))
            excess = abs(value) * neighbourhood.scales[k - len(self.g)] if equality else value
            violated = excess > (neighbourhood.tolerance if equality else 0)
            active, multiplier = bool(sensitivities.active[k]) and not violated, sensitivities.multipliers[k]
            if active and not equality and _sides_differ(left, right, precision):
                active, multiplier = False, multiplier and np.nan
            # A hidden constraint may bind too, unknown to the fit.
            if active and neighbourhood.beside_failures():
                multiplier = np.nan
            orientation = (-1 if sign == ">=" else 1) * (-1 if neighbourhood.maximize else 1)
            name += f" ({k})" * (name in constraints)
            constraints[name] = {
                "left": left,
                "sign": sign,
                "right": right,
                "slack": (-abs(value) if equality else -value) + 0.0,
                "active": active,
                "violated": violated,
                "sensitivity": orientation * multiplier + 0.0 if self.success else None,
            }
        if self.violation > 0:
            _forgive_rounding(neighbourhood, list(constraints.values()))
        return constraints


def _forgive_rounding(neighbourhood: Neighbourhood, constraints: list[dict[str, Any]]) -> None:
    """Mark as met the constraints that only rounding violates, if another is violated by more.

    Beside a large violation, a search cannot tell on which side of another limit it is.
    """
    best = neighbourhood.best
    assert best is not None
    nearby = neighbourhood.nearby or best
    limits = np.r_[np.zeros(best.g.shape[1]), neighbourhood.tolerance / neighbourhood.scales]
    excess = -np.array([each["slack"] for each in constraints]) - limits
    sizes = np.array([max(abs(each["left"]), abs(each["right"])) for each in constraints])
    # Beside a side of 0, only the constraint's values at other points show its size.
    values = np.abs(np.c_[nearby.g, nearby.h / neighbourhood.scales])
    elsewhere = np.max(values, axis=0, initial=0.0, where=values < SENTINEL)
    sizes = np.where([each["left"] and each["right"] for each in constraints], sizes, elsewhere)
    violated, slight = _violated(constraints), excess <= ROUNDING * sizes
    if (violated & ~slight).any():
        for k in np.flatnonzero(violated & slight):
            constraints[k] |= {"slack": 0.0 - limits[k], "active": True, "violated": False}


def _violated(constraints: Iterable[Mapping[str, Any]]) -> BoolArray:
    return np.array([each["violated"] for each in constraints], bool)


def _conflict(neighbourhood: Neighbourhood, constraints: dict[str, Any], precision: float) -> list[str]:
    if not (violated := _violated(constraints.values())).any():
        return []
    conflict, names = find_conflict(neighbourhood, violated, precision), list(constraints)
    bounds = [f"the bound of {neighbourhood.labels.variables[j]}" for j in conflict.bounds]
    return [*(names[k] for k in conflict.constraints), *bounds]


def _sides_differ(left: float, right: float, precision: float) -> bool:
    """Return whether a constraint's sides plainly differ. Beside a side of 0, no difference is small."""
    share = min(MAX_ACTIVE_GAP + 3 * precision, 10 * MAX_ACTIVE_GAP)
    return bool(left and right and abs(left - right) > share * max(abs(left), abs(right)))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float | str | list | None):  # a choice of pymoo's may be any object
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
