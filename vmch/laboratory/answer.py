"""A laboratory's answer is its best measured setting, with what the measurements' errors leave in doubt."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.checkpoint.description import labels_from
from vmch.checkpoint.edits.problem_edits import derived
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.reading import logged_result
from vmch.checkpoint.settings import Settings
from vmch.io.text import counted, listed
from vmch.laboratory.notebook import Notebook
from vmch.problem_files.model import MeasuredModel
from vmch.result.fields import Stop
from vmch.result.remarks import Remarks
from vmch.result.summary import account

MAX_SCATTER = 8.0  # errors, by which repeats may differ without a warning
SURE = 2.0  # standard errors, within which a constraint may be violated, or another setting as good
AT_LIMIT = 1e-3  # of its sides' size: the slack within which a constraint without an error is active


def answer_of(notebook: Notebook, remarks: Remarks) -> dict[str, Any]:
    """Return the answer as `Result.answer` does. Repeats of one setting count by their means."""
    log = notebook.log()
    means, repeats = _means(notebook, log)
    errors = notebook.model.errors
    sizes = {name: np.abs([each[name] for each in log.outputs if each and name in each]) for name in errors}
    noise = max((errors[name] / each.mean() for name, each in sizes.items() if each.any()), default=0.0)
    precision: Settings = {"precision": {"relative": min(noise, 1.0), "noisy": False}} if noise else {}
    result = logged_result(replace(means, settings=means.settings | precision), Stop.RUNNING)
    result.update(nfev=len(log), nfail=int(log.failed.sum()), phases={})
    result.amend(pending=list(notebook.pending))
    result.message = account({"nfev": result.nfev, "nfail": result.nfail, "pending": notebook.pending})
    if np.isfinite(result.fun):
        row = int(((means.x == result.x).all(axis=1) & ~means.failed).argmax())
        experiments = notebook.history.experiments(repeats[row])
        result.note(f"It is the mean of {experiments}." if len(repeats[row]) > 1 else f"It is {experiments}.")
        if noise:
            deviations = _errors(notebook, means[[row]]) / len(repeats[row]) ** 0.5
            _add_errors(result, notebook, means, row, deviations)
            _judge_activity(result, deviations[1:])
    for sentence in _outliers(notebook, log):
        result.warn(sentence)
    remarks.add_to(result)
    return result.answer()


def best_so_far(log: Evaluations) -> FloatArray:
    """Return the objective of the answer after each experiment, or NaN while nothing is feasible."""
    formulas = log.formulas()
    assert formulas is not None
    means = log[np.arange(len(log))]
    setting = np.full(len(log), -1)
    for k, own in enumerate(_repeats(log)):
        setting[own] = k
        for count, row in enumerate(own[1:], 2):
            means.outputs[row] = _mean(log.outputs[own[:count]])
    means = means.with_values(derived(MeasuredModel(formulas, {}), means, labels_from(log.settings))[0])
    feasible = means.violations() == 0
    choose = max if log.settings["maximize"] else min
    standing: dict[int, float] = {}  # the mean of each feasible setting
    best = np.full(len(log), np.nan)
    for row in range(len(log)):
        standing.pop(setting[row], None)
        if feasible[row]:
            standing[setting[row]] = means.f[row]
        best[row] = choose(standing.values(), default=np.nan)
    return best


def _mean(outputs: np.ndarray) -> dict[str, float]:
    names = dict.fromkeys(name for each in outputs for name in each)
    return {name: float(np.mean([each[name] for each in outputs if name in each])) for name in names}


def _repeats(log: Evaluations) -> list[list[int]]:
    """Return the rows of each setting: those that did not fail or, if all failed, the first."""
    groups: dict[bytes, list[int]] = {}
    for row in np.argsort(log.failed, kind="stable").tolist():
        own = groups.setdefault((log.x[row] + 0.0).tobytes(), [])
        if not own or not log.failed[row]:
            own.append(row)
    return sorted(groups.values())


def _means(notebook: Notebook, log: Evaluations) -> tuple[Evaluations, list[list[int]]]:
    """Return a row for each setting, and the numbers of its experiments. A failure counts if all failed."""
    rows = _repeats(log)
    means = log[[own[0] for own in rows]]
    for k, own in enumerate(rows):
        if len(own) > 1:
            means.outputs[k] = _mean(log.outputs[own])
    values = derived(notebook.model, means, notebook.settings.labels)[0]
    return means.with_values(values), [(log.number[own] + 1).tolist() for own in rows]


def _outliers(notebook: Notebook, log: Evaluations) -> list[str]:
    """Return a sentence for each setting whose repeats differ by far more than the stated error."""
    found = []
    repeated = [rows for rows in _repeats(log) if len(rows) > 1]
    for rows, (name, error) in product(repeated, notebook.model.errors.items()):
        values = [each[name] for each in log.outputs[rows] if name in each]
        if values and np.ptp(values) > MAX_SCATTER * error:
            experiments = notebook.history.experiments((log.number[rows] + 1).tolist())
            spread = f"{name} from {min(values):g} to {max(values):g}"
            found.append(
                f"E{experiments[1:]} repeat one setting, with {spread}. Withdraw a wrong one as `skipped`."
            )
    return found


def _errors(notebook: Notebook, point: Evaluations) -> FloatArray:
    """Return the standard deviations of f, g and h of one measurement, to first order."""
    outputs, errors = point.outputs[0], notebook.model.errors
    shifted = [outputs | {name: outputs[name] + error} for name, error in errors.items() if name in outputs]
    values = notebook.model.derive(np.repeat(point.x, len(shifted) + 1, axis=0), [outputs, *shifted])
    table = np.column_stack(values)
    return np.sqrt(np.nansum((table[1:] - table[0]) ** 2, axis=0))


def _add_errors(result: Any, notebook: Notebook, means: Evaluations, row: int, errors: FloatArray) -> None:
    result.fun_error = float(errors[0]) or None
    if not result.success:
        return
    count = len(result.g)
    within_error = np.flatnonzero(-result.g < SURE * errors[1 : 1 + count]).tolist()
    if close := [notebook.settings.labels.constraint(k, count) for k in within_error]:
        result.warn(f"Within the measurements' errors, it may violate {listed(close)}. Repeat it to see.")
    rivals = (means.violations() == 0) & (np.abs(means.f - means.f[row]) < SURE * 2**0.5 * errors[0])
    if others := max(int(rivals.sum()) - 1, 0):
        result.note(f"Within the errors, {counted(others, 'other setting')} may be as good.")


def _judge_activity(result: Any, errors: FloatArray) -> None:
    """Let an inequality be active only if its own error, and no other output's, covers its slack."""
    constraints = result.answer()["constraints"]
    for each, error in zip(constraints.values(), errors.tolist(), strict=True):
        if each["active"] and each["sign"] != "=":
            size = max(abs(each["left"] or 0.0), abs(each["right"] or 0.0))
            if (each["slack"] or 0.0) > (SURE * error or AT_LIMIT * size):
                each |= {"active": False, "sensitivity": 0.0 if result.success else None}
    result.amend(constraints=constraints)
