"""Before an answer is shown, its values are derived again from its raw outputs by the current formulas."""

import numpy as np

from vmch.core.settings import RunSettings
from vmch.problem import Values
from vmch.problem_files.model import FormulaFunction, FormulaModel, Outputs, columns_of
from vmch.result.answer import Result
from vmch.result.fields import Stop, make_result
from vmch.result.neighbourhood import Neighbourhood

AGREEMENT = 1e-9  # relative, which leaves room for the order in which repeats are summed
_DERIVED = ("fun", "g", "h", "violation", "maxcv", "success", "status", "worst_constraint", "message")


def recheck(result: Result, formulas: FormulaFunction, outputs: Outputs, settings: RunSettings) -> None:
    """Give the result its outputs, definitions and constraints' sides, and correct it if they disagree.

    `outputs` are those of every evaluation of `result.x`, in order.
    """
    if not outputs and not isinstance(formulas, FormulaModel):  # a saved solver kept none
        result.set_statement(formulas.statement(result.x, outputs))
        return
    rows = np.column_stack(formulas.derive(np.tile(result.x, (len(outputs) or 1, 1)), outputs))
    reported, defined = np.r_[result.fun, result.g, result.h], np.flatnonzero(np.isfinite(rows).all(axis=1))
    # The result rests on one evaluation or, with noise, on the repeats, which are the last few.
    groups = [defined[k : k + 1 if result.fun_error is None else None] for k in range(len(defined))]
    group = min(groups, key=lambda each: np.abs(rows[each].mean(axis=0) - reported).sum(), default=[0])
    derived, outputs = rows[group].mean(axis=0), [outputs[k] for k in group if outputs]
    if outputs:
        result.outputs = {name: column.mean().item() for name, column in columns_of(outputs).items()}
    result.set_statement(formulas.statement(result.x, outputs))
    if not (np.abs(derived - reported) <= AGREEMENT * np.abs(rows[group]).max(axis=0)).all():
        f, g, h = np.hsplit(derived[None], [1, 1 + len(result.g)])
        _correct(result, settings, (f[0], g, h))


def _correct(result: Result, settings: RunSettings, values: Values) -> None:
    archive, answer = settings.new_archive(), result.answer()
    archive.record(result.x[None], result.x[None], values, "")
    archive.failures = result.nfail
    true = make_result(settings, archive, Stop[result.stop.upper()], result.nit)
    message = " ".join([true.message, *answer["warnings"], *answer["notes"]])
    result.update({key: true[key] for key in _DERIVED}, message=message)
    result.set_neighbourhood(Neighbourhood.of(settings, archive, None, []))  # its neighbours are as outdated
    result.warn("The search had other values for this point than today's model gives, which are shown.")
