"""A `Result` is SciPy's `OptimizeResult` with warnings, a summary and a sensitivity analysis."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from vmch.result.neighbourhood import Neighbourhood
from vmch.result.summary import BARE, summary

MAX_ACTIVE_GAP = 0.01  # the relative difference of its sides above which an inequality is never active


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
        object.__setattr__(self, "_grounds", neighbourhood)  # no field; pickles use this name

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

    def summary(self) -> str:
        """Return a text with the design, its constraints and their multipliers, and how far to trust it."""
        return summary(self.answer())

    def answer(self) -> dict[str, Any]:
        """Return the summary as the data of `vmch solve --json`. What is unknown or infinite is None."""
        neighbourhood, statement = vars(self)["_grounds"], vars(self).get("_statement", Statement())
        plain = ("fun", "fun_error", "success", "stop", "message", "nfev", "nfail", "precision", "variables")
        answer = {key: self.get(key) for key in (*plain, "phases", "outputs", "folder") if key in self} | {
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
        return _plain(answer)

    def _analysed(self, neighbourhood: Neighbourhood, statement: Statement) -> dict[str, Any]:
        precision = self.get("precision") or float(np.finfo(float).eps)
        infeasible = self.violation > 0  # an unbounded problem is no success, and has no conflict
        sensitivities, constraints, conflict = neighbourhood.sensitivities(precision), {}, []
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
            conflict += [name] * bool(infeasible and (violated or (active and multiplier != 0)))
        variables, sides = neighbourhood.labels.variables, neighbourhood.on_bounds()
        unordered = {variables[j] for j in neighbourhood.space.unordered}
        held = compress(variables, sensitivities.holding & (sides != 0))
        bounds = {
            name: side for name, side in zip(variables, sides, strict=True) if side and name not in unordered
        }
        return {
            "on_bounds": {name: "lower" if side < 0 else "upper" for name, side in bounds.items()},
            "constraints": constraints,
            "conflict": conflict + [f"the bound of {name}" for name in held if infeasible],
            "beside_failures": neighbourhood.beside_failures(),
            "starts": neighbourhood.agreement(precision) if neighbourhood.ends else None,
            "exhaustive": neighbourhood.exhaustive,
        }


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
