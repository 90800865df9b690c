"""`vmch report FILE.vmch` writes a checkpoint's run as one HTML page, which needs no other file or script."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from vmch.api.outputs import keep_earlier_output
from vmch.checkpoint.edits.fingerprints import fingerprints
from vmch.checkpoint.edits.model_edits import ModelEdits
from vmch.checkpoint.edits.trade_offs import without_constants
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import is_log
from vmch.errors import InputError
from vmch.evaluation.environment import without_quoted_environment
from vmch.io.files import require_replaceable, write_output
from vmch.io.text import have_changed
from vmch.problem_files.formula_function import FormulaFunction
from vmch.problem_files.loading import load_problem
from vmch.problem_files.spelling import normal
from vmch.report.pages import render
from vmch.report.plotting import for_screen
from vmch.report.run import plots, tables
from vmch.report.run.logged_run import LoggedRun
from vmch.report.run.trade_off import draw
from vmch.result import summary, trade_off

PROBLEM_SUFFIXES = (".yaml", ".yml", ".py", ".txt")
_MARK = b'<meta name="generator" content="vmch'


def write_page(file: Path, out: Path | None = None) -> Path:
    """Write the page of a checkpoint, also while its run goes on, and return its path.

    That is `report.html` in the folder `out`, or else lies beside the checkpoint, with its stem. A problem
    file stands for the checkpoint beside it.
    """
    file = file.expanduser()
    run = _run_of_problem(file) if file.suffix.lower() in PROBLEM_SUFFIXES else LoggedRun.read(file)
    page = out.expanduser() / "report.html" if out else file.with_suffix(".html")
    if page.parent.is_file():
        raise InputError(f"--out must name a folder, and {out} is a file")
    if page.is_file() and not page.samefile(file) and _has_mark(page):
        keep_earlier_output(page)
    require_replaceable([page])
    write_output(page, render("run/page.html", _contents(run)))
    return page


def _run_of_problem(file: Path) -> LoggedRun:
    """Return the run in a problem file's checkpoint, unless the problem has been edited since."""
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    if is_log(file):
        return LoggedRun.read(file)
    if not (checkpoint := file.with_suffix(".vmch")).is_file():
        raise InputError(
            f"{file} has no checkpoint {checkpoint}; name its checkpoint, or make one by "
            f"`vmch solve {file} checkpoint=true`"
        )
    run = LoggedRun.read(checkpoint)
    remedy = f"name {checkpoint} to see the earlier problem's page"
    try:
        edits = _edits(file, run.log.settings)
    except InputError as error:
        raise InputError(f"{error}\nMend that, or {remedy}") from None
    if edits:
        raise InputError(
            f"{have_changed(edits)} since {checkpoint} was written; solve {file} again, or {remedy}"
        )
    return run


def _edits(file: Path, stored: Settings) -> list[str]:
    """Name the parts of a problem that differ from a log's, apart from constants that its command set."""
    given = {name: repr(stored["constants"][normal(name)]) for name in stored.get("overridden", ())}
    problem = load_problem(file, given)
    edits = ModelEdits.between(stored, {"model": fingerprints(problem)}).names if "model" in stored else []
    if isinstance(problem.function, FormulaFunction) and stored.get("formulas"):
        source = problem.function.formulas.source
        if without_constants(given, stored["formulas"]) != without_constants(given, source):
            edits.insert(0, str(file))
    return edits


def _contents(run: LoggedRun) -> dict[str, Any]:
    answer = run.leading_answer
    warnings = answer["warnings"]
    if run.trade_off:
        warnings = trade_off.warnings(run.trade_off) + ([] if run.trade_off["answers"] else warnings)
    return {
        "run": run,
        "answer": answer,
        "settings": run.log.settings,
        "headline": summary.headline_parts(answer),
        "account": summary.account(run.answer),
        "warnings": list(map(without_quoted_environment, warnings)),
        "notes": list(map(without_quoted_environment, answer["notes"])),
        "findings": summary.findings(answer),
        "design": tables.design(replace(run, answer=answer)),
        "constraints": tables.constraints(answer) if answer["constraints"] else None,
        "values": tables.values(answer),
        "measurements": tables.measurements(run) if run.is_measured else None,
        "failures": [] if run.is_measured else tables.failures(run),
        "progress": plots.progress_plots(run),
        "points": plots.point_plots(run),
        "off_scale": plots.has_points_off_scale(run),
        "max_panels": plots.MAX_PANELS,
        "trade_off": run.trade_off and _trade_off(run.trade_off, run.answer, answer),
        "written": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        "drawn": for_screen,
        "cells": tables.cells,
        "text_columns": tables.text_columns,
    }


def _trade_off(data: dict[str, Any], logged: dict[str, Any], leading: dict[str, Any]) -> dict[str, Any]:
    """Return what the page shows of a trade-off. The plots of the search are of the `logged` answer."""
    name = data["constant"]
    value = logged["constants"].get(name)
    return {
        "title": trade_off.title(data),
        "table": trade_off.table(data, trade_off.SHOWN_VARIABLES),
        "cost": trade_off.cost(data) if data["answers"] else "",
        "draw": partial(draw, data),
        "plotted": None if value in (None, leading["constants"].get(name)) else f"{name} = {value:.10g}",
    }


def _has_mark(page: Path) -> bool:
    with page.open("rb") as stream:
        return _MARK in stream.read(1000)
