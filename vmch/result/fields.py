"""This module defines the fields of a result."""

from collections import UserDict
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.core.linear import NO_VALUE
from vmch.core.record.archive import Archive, Best
from vmch.core.record.history import History
from vmch.core.search import Precision
from vmch.core.settings import RunSettings
from vmch.problem import constraint_violations
from vmch.result.stop import Stop as Stop

if TYPE_CHECKING:
    from vmch.result.answer import Result

PHASE_FIGURES = "evaluations", "improvements", "gain"
SINGLE_DRAW = "The outputs are noisy, and these values are the best single draw."


def make_result(settings: RunSettings, archive: Archive, stop: Stop, nit: int) -> "Result":
    """Return the fields of a result for the archive's best point."""
    from vmch.result.answer import Result  # SciPy's optimize is slow to import

    labels, sign = settings.labels, settings.transform.sign
    nowhere = np.full(len(labels.variables), np.nan)
    best = archive.best or Best(nowhere, np.inf, np.inf, np.empty(0), np.empty(0))
    tolerances = settings.transform.limits(len(best.h))
    violations = constraint_violations(best.g, best.h, tolerances)
    worst = None
    if archive.best is None:
        outcome = "No point was evaluated."
    elif best.violation == np.inf:
        outcome = "No point had a finite objective and finite constraints."
    elif best.violation > 0:
        worst = labels.constraint(int(violations.argmax()), len(best.g))
        outcome = (
            f"No feasible point was found; the worst constraint is {worst}, off by {violations.max():.6g}."
        )
    else:
        outcome = "The best point is feasible."
    if archive.failures:
        failed = "The program failed" if settings.runs_program else "The function raised"
        outcome += f" {failed} at {archive.failures} points."
    return Result(
        x=best.x.copy(),
        fun=np.inf if best.f == NO_VALUE and best.violation else sign * best.f,
        violation=best.violation,
        success=best.violation == 0,
        message=f"{stop.value} {outcome}",
        stop=stop.name.lower(),
        status=0 if best.violation == 0 else 1 if best.violation < np.inf else 2,
        nfev=archive.evals,
        nit=nit,
        nfail=archive.failures,
        maxcv=float(violations.max(initial=0.0)),
        g=best.g.copy(),
        h=best.h.copy(),
        tolerances=tolerances,
        variables=labels.named(best.x),
        worst_constraint=worst,
        phases={name: dict(zip(PHASE_FIGURES, each, strict=True)) for name, each in archive.phases.items()},
        **{name: _history(history, sign) for name, history in archive.histories.items()},
    )


def rounding_remark(precision: Precision | None) -> str:
    """Return the sentence of `message`, with a space before it, on outputs that are rounded."""
    if precision is None or precision.exact or precision.noisy:
        return ""
    digits = -np.log10(precision.relative)  # not whole where the outputs went through further formulas
    if np.isclose(digits, round(digits)):
        return f" The outputs have about {digits:.0f} significant digits."
    return f" The outputs are rounded, by about {precision.relative:.1g} of their size."


def _history(history: History, sign: float) -> "Columns":
    columns = Columns(
        evals=np.array(history.evals, int),
        f=sign * np.array(history.f),
        violation=np.array(history.violation),
    )
    traces = history.traces + [{}] * (len(history.evals) - len(history.traces))
    for name in dict.fromkeys(name for trace in traces for name in trace):
        columns[name] = np.array([trace.get(name, np.nan) for trace in traces])
    return columns


class Columns(UserDict[str, Any]):
    """This mapping prints as one line, so that a printed result stays short."""

    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"
