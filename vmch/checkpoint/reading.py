"""A run's answer is read from its log alone, also while the run goes on."""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.checkpoint.description import settings_from
from vmch.checkpoint.edits.carrying_over import described
from vmch.checkpoint.edits.problem_edits import judged
from vmch.checkpoint.edits.trade_offs import logged_value
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.resume import logged_precision, spent, warm_start_of
from vmch.checkpoint.store import Log
from vmch.core.settings import RunSettings
from vmch.engine.driver import Driver
from vmch.errors import InputError
from vmch.evaluation.function import staged
from vmch.problem import Problem
from vmch.result.fields import SINGLE_DRAW, Stop
from vmch.result.summary import BARE, portable
from vmch.result.trade_off import answers_of, with_answer

if TYPE_CHECKING:
    from vmch.result.answer import Result


def logged_answer(log: Evaluations, running: bool = False) -> dict[str, Any]:
    """Return the answer that the run printed as it ended or, if it has not ended, the answer so far."""
    settings = log.settings
    if (answer := settings.get("answer")) and answer["nfev"] == spent(log):
        answer = answer if "format" in answer else _brought_forward(answer, log)
    else:
        stop = Stop.ENDED if settings.get("finished") else Stop.RUNNING if running else Stop.INTERRUPTED
        answer = logged_result(log, stop).answer()
    constants = settings.get("constants", {})
    given = {name: constants[name] for name in settings.get("overridden", ()) if name in constants}
    return {"constants": given} | answer


def _brought_forward(answer: dict[str, Any], log: Evaluations) -> dict[str, Any]:
    """Return an answer of an earlier release with today's entries, and without what was unfounded."""
    answer, settings = BARE | answer | {"conflict": []}, log.settings
    if "pending" in settings:  # a laboratory's limits were active far beyond the measurements' errors
        answer["pending"] = [each["experiment"] for each in settings["pending"]]
        for each in answer["constraints"].values():
            each["active"] = each["active"] and (each["sign"] == "=" or not each["slack"])
    elif settings.get("noise") and answer["fun"] is not None and answer["fun_error"] is None:
        answer["warnings"] = [*answer["warnings"], SINGLE_DRAW]
    elif not answer["success"] and (today := logged_result(log, Stop.ENDED).answer())["fun"] == answer["fun"]:
        answer |= {key: today[key] for key in ("constraints", "conflict")}
    return answer


def logged_trade_off(log: Evaluations, answer: dict[str, Any]) -> dict[str, Any] | None:
    """Return the log's trade-off, in which the log's own answer stands for the value that it has now."""
    if not (trade_off := log.settings.get("trade_off")):
        return None
    trade_off = trade_off | {"answers": [BARE | each for each in trade_off["answers"]]}
    value = logged_value(log.settings)
    has_ended = answer["stop"] not in ("running", "interrupted")
    if value is not None and (has_ended or value in answers_of(trade_off)):
        trade_off = with_answer(trade_off, value, answer)
    return trade_off


def keep_answer(file: Path, answer: dict[str, Any]) -> None:
    """Store the answer that a command prints, so that the page shows the same."""
    with suppress(OSError, InputError), closing(Log(file)) as log:  # the answer is still printed
        log.update({"answer": portable(answer)})


def result_under(problem: Problem, settings: RunSettings, log: Evaluations) -> "Result":
    """Return the best of the logged points for another problem with the same model. Nothing is written."""
    today = described(problem, settings, None, staged(problem))
    return logged_result(judged(log, problem, today, settings).evaluations, Stop.ENDED)


def logged_result(log: Evaluations, stop: Stop) -> "Result":
    """Return the best of the logged points, with what the log's formulas say of it."""
    from vmch.problem_files.recheck import recheck  # SciPy's optimize is slow to import

    settings = replace(settings_from(log.settings, max(spent(log), 1)), x0=log.x[:0])
    settings = settings.tightened(log.settings.get("tightened"))
    driver = Driver(settings, np.random.default_rng(0), warm_start_of(settings, log), log.x[:0])
    driver.logged_precision = logged_precision(log)
    result = driver.result(stop)
    if (formulas := log.formulas()) and np.isfinite(result.fun):
        outputs = [each for each in log.outputs[(log.x == result.x).all(axis=1)] if each is not None]
        if outputs or not formulas.outputs:
            recheck(result, formulas, outputs, settings)
    return result
