"""These functions give the rows of a run's page: the design, its constraints, failures and methods."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from vmch.report.logged_run import LoggedRun, Variable
from vmch.report.scales import number
from vmch.result.summary import DIGITS, gain_by_loosening, tables
from vmch.study.config.secrets import without_password
from vmch.tables import Table
from vmch.text import gist_of, listed, shortened

MAX_REASONS = 6
_NUMBER = re.compile(r"(?<!status )(?<![\d.])-?\d[\d.]*(e[-+]?\d+)?")  # an exit status tells causes apart
_SIGNS = {"<=": "≤", ">=": "≥"}
_METHODS = {
    "precision": "measuring the outputs' precision",
    "model": "surrogate trust-region search",
    "start": "descent from the start point",
    "fresh": "descents from random points",
    "hop": "descents from near the best point",
    "evolve": "differential evolution",
    "regrow": "differential evolution around the best point",
    "relax": "search without the constraints",
    "adapt": "CMA-ES",
    "linear": "integer moves within linear constraints",
    "enumeration": "trying every point",
    "neighbours": "moves of the integers",
    "polish": "final descent",
    "margin": "last steps inside the limits",
    "rest": "the budget that was left",
    "repeats": "repeats that average the noise",
    "gaps": "mutations that keep idle workers busy",
}


@dataclass(frozen=True)
class DesignRow:
    """This is a variable's value, and where that lies within its bounds."""

    name: str
    value: str
    unit: str
    lower: str
    upper: str
    position: float | None  # from 0 to 1, unless a bound is open or the variable is a category
    note: str
    on_bound: bool


@dataclass(frozen=True)
class ConstraintRow:
    """This is a constraint at the answer. An active one has its price: what a looser limit would gain."""

    name: str
    case: str  # a remark, if it holds in several cases and this is the worst
    value: str
    limit: str
    slack: str
    state: str  # "violated", "active" or "slack"
    price: str
    for_a_percent: str


def design(run: LoggedRun) -> list[DesignRow]:
    """Return a row for each variable. Without an answer, the rows have only the bounds."""
    return [_design_row(each, run.answer["on_bounds"].get(each.name)) for each in run.variables]


def _design_row(each: Variable, bound: str | None) -> DesignRow:
    if each.categories:
        chosen = "" if each.value is None else each.categories[int(each.value)]
        return DesignRow(
            each.name, chosen, each.unit, "", "", None, f"one of {listed(each.categories)}", False
        )
    position, notes = None, [f"on its {bound} bound"] * bool(bound) + ["log scale"] * each.logarithmic
    if each.lower is not None and each.lower == each.upper:
        notes, bound = ["fixed"], None
    elif each.lower is not None and each.upper is not None and each.value is not None:
        low, high, value = (
            math.log(v) if each.logarithmic else v for v in (each.lower, each.upper, each.value)
        )
        position = min(max((value - low) / (high - low), 0.0), 1.0)
    lower, upper = ("no bound" if side is None else number(side) for side in (each.lower, each.upper))
    text = "" if each.value is None else number(each.value, 15 if each.whole else DIGITS)
    return DesignRow(each.name, text, each.unit, lower, upper, position, ", ".join(notes), bool(bound))


def constraints(answer: Mapping[str, Any]) -> list[ConstraintRow]:
    """Return a row for each constraint, with the violated ones first, and each one's worst case early."""
    rows, worst = [], answer.get("worst_cases", {})
    remarks = {f"{name}[{case}]": "worst case" for name, case in worst.items()}
    remarks |= {name: f"worst in {case}" for name, case in worst.items()}
    for name, each in answer["constraints"].items():
        state = "violated" if each["violated"] else "active" if each["active"] else "slack"
        limit = f"{_SIGNS.get(each['sign'], each['sign'])} {number(each['right'])}"
        slack = number(each["slack"] and abs(each["slack"]), 3)
        prices = _prices(each, answer) if state == "active" and answer["success"] else ("", "")
        rows.append(
            ConstraintRow(name, remarks.get(name, ""), number(each["left"]), limit, slack, state, *prices)
        )
    return sorted(rows, key=lambda row: (row.state != "violated", not row.case))


def values(answer: Mapping[str, Any]) -> list[Table]:
    """Return the tables of the outputs and the definitions, as `vmch solve` prints them."""
    found = [] if answer["fun"] is None else tables(answer)
    own = (each for each in found if each.header[0] in ("output", "definition"))
    return [replace(each, header=[each.header[0].title(), *each.header[1:]]) for each in own]


def cells(table: Table) -> list[list[str]]:
    """Return a table's rows as text, with the numbers written as on the rest of the page."""
    digits = [3 if title in table.rough else table.digits for title in table.header]
    return [
        [cell if isinstance(cell, str) else number(cell, n) for cell, n in zip(row, digits, strict=True)]
        for row in table.rows
    ]


def text_columns(table: Table) -> list[int]:
    return [k for k, title in enumerate(table.header) if k < table.labels or title in table.left]


def _prices(constraint: Mapping[str, Any], answer: Mapping[str, Any]) -> tuple[str, str]:
    """Return what the objective gains if the limit is loosened by one unit, and by one percent."""
    if constraint["sensitivity"] is None:
        return "unknown", ""
    gain, how = gain_by_loosening(constraint, answer)
    if not constraint["right"]:
        return number(gain, 3) + how, ""
    small = gain * abs(constraint["right"]) / 100
    share = 100 * small / abs(answer["fun"]) if answer["fun"] else math.inf
    return number(gain, 3) + how, number(small, 3) + f" ({number(share, 2)}%)" * (0 < share < 100)


def failures(run: LoggedRun) -> list[tuple[int, str, str]]:
    """Return the commonest reasons for failing: how often each was given, its gist, and any longer text.

    Reasons whose gists differ only in their numbers count as one, and the first of them is shown.
    """
    counts, examples = Counter[str](), dict[str, str]()
    for reason, count in Counter(run.log.reason[run.log.failed]).items():
        kind = _NUMBER.sub("#", gist_of(reason))
        counts[kind] += count
        examples.setdefault(kind, reason.strip())
    rows = []
    for kind, count in counts.most_common(MAX_REASONS):
        reason = without_password(examples[kind])
        gist = shortened(gist_of(reason), 400)
        rows.append((count, gist, shortened(reason, 3000) if reason != gist else ""))
    if others := counts.total() - sum(row[0] for row in rows):
        rows.append((others, f"for {len(counts) - len(rows):,} other reasons", ""))
    if silent := int((run.undefined & ~run.log.failed).sum()):
        rows.append((silent, "the objective or a constraint was not finite", ""))
    return rows


def methods(answer: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return what each method spent and gained, with its share of the largest gain, which comes first."""
    phases = answer.get("phases") or {}
    largest = max((each.get("gain") or 0.0 for each in phases.values()), default=0.0)
    return [
        each
        | {"name": name, "meaning": _METHODS.get(name, ""), "gain": number(each.get("gain"), 3)}
        | {"share": (each.get("gain") or 0.0) / largest if largest else 0.0}
        for name, each in sorted(phases.items(), key=lambda item: -(item[1].get("gain") or 0.0))
    ]
