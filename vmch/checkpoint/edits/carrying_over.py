"""A log's contents are carried over to today's problem here, in memory. `updating` does the writing."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.checkpoint.description import describe, differences, digests
from vmch.checkpoint.edits.fingerprints import fingerprints
from vmch.checkpoint.edits.model_edits import ModelEdits, verified
from vmch.checkpoint.edits.problem_edits import Judged, judged
from vmch.checkpoint.edits.trade_offs import trade_off_holds
from vmch.checkpoint.edits.verify import ModelChanged
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings, without
from vmch.checkpoint.store import Contents
from vmch.core.settings import RunSettings
from vmch.errors import InputError
from vmch.evaluation.evaluator import Evaluator
from vmch.evaluation.function import StagedFunction
from vmch.io.text import have_changed
from vmch.problem import Problem, best_first
from vmch.problem_files.formula_function import formulas_of
from vmch.result.remarks import Remarks

_EDITABLE = ("bounds", "maximize", "tolerance", "x0")  # any other setting makes another run


def described(
    problem: Problem, settings: RunSettings, seed: int | None, function: StagedFunction
) -> Settings:
    """Return all that a log stores of today's run and its problem."""
    formulas = formulas_of(problem)
    limits = {name: [each.tolist() for each in own[:2]] for name, own in function.limits().items()}
    return describe(settings, seed) | {
        "name": problem.name,
        "args": digests(function.arguments()),
        "model": fingerprints(problem),
        "formulas": formulas and formulas.source,
        "constants": formulas.constants if formulas else {},
        "limits": limits,
        "overridden": list(problem.overridden),
        **({"fingerprint": function.fingerprint} if function.fingerprint else {}),
    }


class AnotherRun(InputError):
    """A log holds a run with other settings, such as another seed."""


@dataclass(frozen=True)
class Today:
    """This is the run that is to go on from a log.

    Attributes:
        description: as `described` returns it.
        evaluator: checks the model; None where people measure the outputs.
    """

    problem: Problem
    settings: RunSettings
    description: Settings
    evaluator: Evaluator | None


@dataclass(frozen=True)
class CarriedOver:
    """These are a log's contents in today's terms.

    Attributes:
        edited: whether the problem has changed.
        lost: for any rows that could not be judged, how many they are and why.
    """

    contents: Contents
    edited: bool
    lost: list[str]
    remarks: Remarks


def carried_over(old: Contents, today: Today, check: bool = True) -> CarriedOver:
    """Return a log's contents in today's terms, or raise `ModelChanged` or `AnotherRun`.

    Without `check`, an edit to the model is known to change its values, and costs no evaluation.
    """
    log, remarks = old.evaluations, Remarks()
    found = judged(log, today.problem, today.description, today.settings)
    changed = differences(log.settings, today.description)
    _require_same_run(log, found, changed)
    now = found.evaluations
    if not check and (edits := ModelEdits.between(log.settings, today.description).names):
        raise ModelChanged(have_changed(edits))
    if today.evaluator:
        now, unchecked = verified(now, today.problem, today.description, today.settings, today.evaluator)
        if unchecked:
            remarks.warnings.append(
                f"{have_changed(unchecked)}, and verify=False keeps the older values unchecked."
            )
    settings = now.settings.copy()
    if found.edits and len(now):
        remarks.notes.append(_what_is_kept(found.edits, now, len(log)))
        settings |= {"edited_at": len(now), "starts": _best_moved_inside(now, today.settings)}
    elif "x0" in changed and len(today.settings.x0) and len(now):
        remarks.notes.append("The start, x0, is new. It is evaluated before the search goes on.")
        settings.setdefault("starts", [])  # a search evaluates x0 first if the log has any list of starts
    if found.edits or changed or len(now) != len(log):
        settings = without(settings, "finished", "answer")
    if len(now) != len(log) or not trade_off_holds(log.settings, today.description):
        settings.pop("trade_off", None)
    lost, imported = [], None
    if found.lost:
        lost.append(f"{len(log) - len(found.evaluations):,} of the evaluations, {found.lost}")
    if old.imported:
        known = judged(old.imported, today.problem, today.description, today.settings)
        imported, gone = known.evaluations, len(old.imported) - len(known.evaluations)
        if known.lost:
            lost.append(f"{gone:,} of the imported points, {known.lost}")
    return CarriedOver(
        Contents(replace(now, settings=settings), old.searches, imported), bool(found.edits), lost, remarks
    )


def _require_same_run(log: Evaluations, found: Judged, changed: list[str]) -> None:
    """Raise unless some of a log's values can serve today's run."""
    editable = (*_EDITABLE, "vrs") if found.edits else _EDITABLE  # an edit may change the reduction
    if refused := [name for name in changed if name not in editable]:
        raise AnotherRun(f"it holds a run with other {' and '.join(refused)}")
    edits = have_changed(found.edits or ["the problem"])
    if found.edits and "inherited" in log.settings:
        raise ModelChanged(f"{edits}, and a saved solver's values cannot be judged anew")
    if found.lost and not np.isfinite(found.evaluations.f).any():
        raise ModelChanged(f"{edits}, and no evaluation can be judged, {found.lost}")


def _best_moved_inside(log: Evaluations, settings: RunSettings) -> list[list[float]]:
    """Return the best point, moved into the bounds, if it now lies outside them."""
    points = settings.transform.points(log.x, log.values)
    best = best_first(points.f, points.violation)[:1]
    if points.f[best[0]] == np.inf or log[best].inside().all():
        return []
    return settings.space.decode(settings.space.encode(log.x[best])).tolist()


def _what_is_kept(edits: list[str], log: Evaluations, total: int) -> str:
    changed, outside = have_changed(edits), int((~log.inside()).sum())
    capital = f"T{changed[1:]}" if changed.startswith("the ") else changed
    kept = (
        f"All {total:,} evaluations are"
        if len(log) == total
        else f"{len(log):,} of {total:,} evaluations are"
    )
    beyond = f", and {outside:,} outside the bounds" if outside else ""
    counts = f"{int((log.violations() == 0).sum()):,} feasible{beyond}"
    return f"{capital}. {'The evaluation is' if total == 1 else kept} kept and judged anew: {counts}."
