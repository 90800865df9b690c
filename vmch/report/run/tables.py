"""These functions give the rows of a run's page: the design, its constraints, measurements and failures."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from vmch.checkpoint.description import labels_from
from vmch.evaluation.environment import without_environment
from vmch.io.tables import Cell, Table
from vmch.io.text import gist_of, listed, shortened
from vmch.report.pages import number
from vmch.report.run.logged_run import LoggedRun, Variable
from vmch.result.summary import DIGITS, constraint_table, constraints_to_show, tables
from vmch.study.config.secrets import without_password

MAX_REASONS = 6
_NUMBER = re.compile(r"(?<!status )(?<![\d.])-?\d[\d.]*(e[-+]?\d+)?")  # an exit status tells causes apart
_SIGNS = {"<=": "≤", ">=": "≥"}


@dataclass(frozen=True)
class DesignRow:
    """A variable's value, and where that lies within its bounds."""

    name: str
    value: str
    unit: str
    lower: str
    upper: str
    position: float | None  # from 0 to 1, unless a bound is open or the variable is a category
    note: str
    on_bound: bool


def design(run: LoggedRun) -> list[DesignRow]:
    """Return a row for each variable. Without an answer, the rows have only the bounds."""
    return [_design_row(each, run.answer["on_bounds"].get(each.name)) for each in run.variables]


def _design_row(each: Variable, bound: str | None) -> DesignRow:
    if each.categories:
        chosen = "" if each.value is None else each.categories[int(each.value)]
        return DesignRow(
            each.name, chosen, each.unit, "", "", None, f"one of {listed(each.categories)}", False
        )
    position = None
    notes = [f"on its {bound} bound"] if bound else []
    if each.logarithmic:
        notes.append("log scale")
    if each.lower is not None and each.lower == each.upper:
        notes = ["fixed"]
        bound = None
    elif each.lower is not None and each.upper is not None and each.value is not None:
        low, high, value = (
            math.log(v) if each.logarithmic else v for v in (each.lower, each.upper, each.value)
        )
        position = min(max((value - low) / (high - low), 0.0), 1.0)
    lower, upper = ("no bound" if side is None else number(side) for side in (each.lower, each.upper))
    text = "" if each.value is None else number(each.value, 15 if each.whole else DIGITS)
    return DesignRow(each.name, text, each.unit, lower, upper, position, ", ".join(notes), bool(bound))


def constraints(answer: Mapping[str, Any]) -> Table:
    """Return the terminal's table of the constraints, with all cases, and the violated and active first."""
    own = answer["constraints"]
    cases = dict.fromkeys(own, "") | constraints_to_show(answer)
    names = sorted(own, key=lambda name: (not own[name]["violated"], not own[name]["active"]))
    table = constraint_table(answer, {name: cases[name] for name in names})
    for row in table.rows:
        row[2] = _SIGNS.get(str(row[2]), row[2])
    return _titled(table)


def values(answer: Mapping[str, Any]) -> list[Table]:
    """Return the tables of the outputs and the definitions, as `vmch solve` prints them."""
    found = [] if answer["fun"] is None else tables(answer)
    return [_titled(each) for each in found if each.header[0] in ("output", "definition")]


def _titled(table: Table) -> Table:
    return replace(table, header=[table.header[0].title(), *table.header[1:]])


def measurements(run: LoggedRun) -> Table:
    """Return a row for each of a laboratory's experiments, with the pending ones among them."""
    log = run.log
    formulas = run.log.formulas()
    labels = labels_from(run.log.settings)
    assert formulas is not None
    rows: dict[int, list[Cell]] = {}
    for k, experiment in enumerate(run.numbers.tolist()):
        measured = [(log.outputs[k] or {}).get(name, "") for name in formulas.outputs]
        rows[experiment] = [*labels.named(log.x[k]).values(), *measured, _outcome(run, k)]
    for each in log.settings["pending"]:
        settings = [each["variables"].get(name, "") for name in labels.variables]
        rows[each["experiment"]] = [*settings, *[""] * len(formulas.outputs), "pending"]
    names = [*labels.variables, *formulas.outputs]
    titles = [f"{name} ({formulas.units[name]})" if formulas.units.get(name) else name for name in names]
    header = ["Experiment", *titles, "State"]
    return Table(header, [[_name_of(run, number), *rows[number]] for number in sorted(rows)], left={"State"})


def _name_of(run: LoggedRun, experiment: int) -> str:
    """Return the name that an experiment's row had in its sheet, such as "4a", or else its number."""
    name = run.log.settings.get("history", {}).get("labels", {}).get(str(experiment))
    return name if isinstance(name, str) else str(experiment)


def _outcome(run: LoggedRun, row: int) -> str:
    if run.undefined[row]:
        return "failed" if run.log.failed[row] else "not finite"
    if run.outside[row]:
        return "outside the bounds"
    return "feasible" if run.feasible[row] else "infeasible"


def cells(table: Table) -> list[list[str]]:
    """Return a table's rows as text, with the numbers written as on the rest of the page."""
    digits = [3 if title in table.rough else table.digits for title in table.header]
    return [
        [cell if isinstance(cell, str) else number(cell, n) for cell, n in zip(row, digits, strict=True)]
        for row in table.rows
    ]


def text_columns(table: Table) -> list[int]:
    return [k for k, title in enumerate(table.header) if k < table.labels or title in table.left]


def failures(run: LoggedRun) -> list[tuple[int, str, str]]:
    """Return the commonest reasons for failing: how often each was given, its gist, and any longer text.

    Reasons whose gists differ only in their numbers count as one, and the first of them is shown.
    """
    counts = Counter[str]()
    examples: dict[str, str] = {}
    for reason, count in Counter(run.log.reason[run.log.failed]).items():
        kind = _NUMBER.sub("#", gist_of(reason))
        counts[kind] += count
        examples.setdefault(kind, reason.strip())
    rows = []
    for kind, count in counts.most_common(MAX_REASONS):
        reason = without_password(without_environment(examples[kind]))  # an earlier release kept both
        gist = shortened(gist_of(reason), 400)
        rows.append((count, gist, shortened(reason, 3000) if reason != gist else ""))
    if others := counts.total() - sum(row[0] for row in rows):
        rows.append((others, f"for {len(counts) - len(rows):,} other reasons", ""))
    if silent := int((run.undefined & ~run.log.failed).sum()):
        rows.append((silent, "the objective or a constraint was not finite", ""))
    return rows
