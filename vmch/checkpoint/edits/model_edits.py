"""This module finds out whether the model behind a log's outputs has been edited.

The model is known by fingerprints of its parts, and is evaluated again where they leave a doubt.
"""

from dataclasses import dataclass, replace

import numpy as np

from vmch.checkpoint.edits.fingerprints import DIGEST
from vmch.checkpoint.edits.verify import ROUNDING, Confirmed, ModelChanged, require_same_model
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings
from vmch.core.record.rows import Rows
from vmch.core.record.warm_start import WarmStart
from vmch.core.settings import RunSettings
from vmch.evaluation.evaluator import Call, Evaluator
from vmch.evaluation.function import NamedOutputs, Unavailable
from vmch.io.text import have_changed
from vmch.problem import Problem
from vmch.problem_files.model import FormulaModel

OUTDATED = " (before an edit)"  # ends the name of a logged output that the model no longer gives


@dataclass(frozen=True)
class ModelEdits:
    """These are the names of a model's parts whose fingerprints differ from a log's."""

    certain: list[str]  # numbers that a program gets: they may matter at a few points, which no check finds
    inputs: list[str]  # the rest of what a program is given, and how its outputs are read
    files: list[str]
    others: list[str]  # files that the problem does not list, which may change without changing the model

    @classmethod
    def between(cls, stored: Settings, today: Settings) -> "ModelEdits":
        if "model" not in stored:  # an earlier release kept one digest of the files, and overrode no constant
            differs = stored.get("fingerprint") not in (None, today.get("fingerprint"))
            return cls(
                [], today["overridden"], ["the problem file or one that it names"] if differs else [], []
            )
        then, now = stored["model"], today["model"]
        definitions, inputs, others = (
            [name for name, own in now.get(kind, {}).items() if then.get(kind, {}).get(name, own) != own]
            for kind in ("definitions", "inputs", "others")
        )
        files = [
            name for name in then["files"] | now["files"] if then["files"].get(name) != now["files"].get(name)
        ]
        if stored.get("limits"):  # then a change of SciPy's limits is an edit to the problem
            definitions = []
        digests = [name for name in inputs if now["inputs"][name].startswith(DIGEST)]
        values = [
            f"{name} ({then['inputs'][name]}, now {now['inputs'][name]})"
            for name in inputs
            if name not in digests
        ]
        return cls([*definitions, *values], digests, files, others)

    @property
    def names(self) -> list[str]:
        """Return the edits to the parts that the problem lists."""
        return [*self.certain, *self.inputs, *self.files]


def other_args(stored: Settings, today: Settings) -> bool:
    """Return whether a function's extra arguments differ, as far as they are plain data."""
    old, new = stored.get("args", today["args"]), today["args"]
    return len(old) != len(new) or any(a and a != b for a, b in zip(old, new, strict=True))


def verified(
    log: Evaluations, problem: Problem, today: Settings, settings: RunSettings, evaluator: Evaluator
) -> tuple[Evaluations, list[str]]:
    """Raise `ModelChanged` unless the model is the log's.

    Return the evaluations that stand, and the edited files that stay unchecked since `verify` is false.
    The log's settings take over today's fingerprints only where they are known to be true.
    """
    function, stored = problem.function, log.settings
    edited, mixed = ModelEdits.between(stored, today), stored.get("mixed", [])
    if settings.verify and other_args(stored, today):
        raise ModelChanged("args has changed")
    if edited.certain:
        raise ModelChanged(have_changed(edited.certain))
    # Undoing an edit does not make the values from meanwhile true.
    edits = [
        *edited.names,
        *(f"{name} (while the log was written)" for name in mixed if name not in edited.files),
    ]
    if not (settings.verify or edited.inputs):
        unchecked: Settings = {"mixed": sorted({*mixed, *edited.files})} if edited.files else {}
        return replace(log, settings=stored | unchecked), edits
    if edits or "inherited" in stored or not isinstance(function, FormulaModel):  # formulas are judged anew
        confirmed = problem.confirmed if problem.confirmed and not (edits or edited.others) else Confirmed()
        log = _evaluated_again(settings, evaluator, log, edits, confirmed)
    failed = log.x[log.failed & log.inside()] if edits or edited.others else log.x[:0]
    if len(failed) and not evaluator.evaluate(failed[-1:], retried=True).failed:  # the failures would mislead
        log = log[~log.failed]
    own: Settings = {"model": today["model"]}
    if "fingerprint" in today:
        own["fingerprint"] = today["fingerprint"]
    if mixed:
        own["mixed"] = []
    return replace(log, settings=stored | own), []


def _evaluated_again(
    settings: RunSettings, evaluator: Evaluator, log: Evaluations, edits: list[str], confirmed: Confirmed
) -> Evaluations:
    """Check the model at two points within today's bounds, of which one is the best."""
    rows, cause = np.flatnonzero(log.inside()), f"{have_changed(edits)}, and " if edits else ""
    points = log.plain()[rows]
    if inherited := log.settings.get("inherited"):
        points = Rows.join([points, WarmStart.from_data(inherited, log.x.shape[1]).best()])
    elif edits and np.isfinite(log.f).any() and not np.isfinite(points.f).any():
        raise ModelChanged(f"{cause}no logged point lies within the bounds, to check it with")
    current = np.flatnonzero(confirmed.among(log.x[rows], log.search[rows]))
    designs = list((log.settings.get("trade_off") or {}).get("designs", {}).values())
    shown = [k for k, x in enumerate(log.x[rows].tolist()) if x in designs] if designs else []
    settings = settings.tightened(log.settings.get("tightened"))
    try:
        calls = require_same_model(evaluator, settings, points.x, points.values, bool(edits), current, shown)
        confirmed.points += [call.x[0] for call in calls.values()]
        return _with_todays_outputs(log, {rows[k]: call for k, call in calls.items() if k < len(rows)})
    except Unavailable as error:
        undo = "\nIf the change is the cause, undo it, or name another checkpoint to start anew."
        raise Unavailable(f"{cause}the model cannot be checked, since {error}{undo * bool(edits)}") from None
    except ModelChanged as error:
        raise ModelChanged(f"{cause}{error}") from None


def _with_todays_outputs(log: Evaluations, calls: dict[int, Call]) -> Evaluations:
    """Mark the outputs that have changed although f, g and h have not, so that no later formula uses them."""
    new = {
        row: call.returned.outputs for row, call in calls.items() if isinstance(call.returned, NamedOutputs)
    }
    outdated: dict[str, str] = {}
    for row, now in new.items():
        for name, value in (log.outputs[row] or {}).items():
            usual = np.median([abs(each.get(name, 0.0)) for each in log.outputs[:100] if each] or [0.0])
            same = np.isclose(now.get(name, value), value, ROUNDING[0], ROUNDING[1] * usual, equal_nan=True)
            # One that is not read now is checked when it is read again.
            if name in now and not same:
                outdated[name] = f"{name} was {value:.10g} at a logged point, and is {now[name]:.10g} now"
    for name in formulas.needed_outputs() if outdated and (formulas := log.formulas()) else ():
        if name in outdated:  # as within a maximum, it may decide f or g at other points
            raise ModelChanged(f"the output {outdated[name]}")
    if not outdated and all(now.keys() <= (log.outputs[row] or {}).keys() for row, now in new.items()):
        return log
    outputs = log.outputs.copy()
    for row, each in enumerate(outputs):
        outputs[row] = each and {name + OUTDATED * (name in outdated): value for name, value in each.items()}
    for row, now in new.items():
        outputs[row] = now | {name: value for name, value in (outputs[row] or {}).items() if name in now}
    return replace(log, outputs=outputs)
