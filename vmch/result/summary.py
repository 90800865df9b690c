"""An answer as text."""

import textwrap
from collections.abc import Mapping
from typing import Any

from vmch.tables import Cell, Table
from vmch.text import listed

DIGITS = 7
WIDTH = 100
MAX_CASES_SHOWN = 5  # each in full; of more, only those that matter
# An answer's entries where nothing more is known than its point and its value.
BARE: dict[str, Any] = {
    **{key: {} for key in ("units", "definitions", "outputs", "on_bounds", "constraints", "worst_cases")},
    **dict.fromkeys(("fun_error", "folder", "starts")),
    **{"objective": "f", "cases": [], "conflict": [], "warnings": [], "notes": [], "beside_failures": False},
    "exhaustive": False,
}


def summary(answer: Mapping[str, Any]) -> str:
    return design(answer) + "\n\n" + printable("\n".join(map(_wrapped, remarks(answer))))


def design(answer: Mapping[str, Any]) -> str:
    parts = [table.plain() for table in tables(answer)] if answer["fun"] is not None else []
    return printable("\n\n".join(["\n".join([headline(answer), *cautions(answer)]), *parts]))


def cautions(answer: Mapping[str, Any]) -> list[str]:
    """Return the answer's warnings and notes as they are printed."""
    notes = (f"Note: {each}" for each in answer.get("notes", []))
    return [printable(_wrapped(each)) for each in (*(f"Warning: {w}" for w in warnings(answer)), *notes)]


def warnings(answer: Mapping[str, Any]) -> list[str]:
    """Return the answer's warnings. One that an earlier release stored has none."""
    return answer.get("warnings", [])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def printable(text: str) -> str:
    """Return a text with spaces for its control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def headline(answer: Mapping[str, Any]) -> str:
    if answer["fun"] is None:
        return "No design: no point had finite values."
    error = f" ± {answer['fun_error']:.2g}" if answer["fun_error"] is not None else ""
    value = f"{answer['objective']} = {answer['fun']:.{DIGITS}g}{error}"
    if answer.get("stop") == "unbounded":
        return f"No best design: {value}, and it goes on improving."
    if not answer["success"]:
        return f"No feasible design was found. The nearest has {value}."
    return f"Best feasible design: {value} ({'maximised' if answer['maximize'] else 'minimised'})"


def tables(answer: Mapping[str, Any]) -> list[Table]:
    variables = Table(["variable", "value", "unit", "note"], digits=DIGITS, left={"unit", "note"})
    for name, value in answer["variables"].items():
        bound = answer["on_bounds"].get(name)
        variables.rows.append(
            [name, value, answer["units"].get(name, ""), f"on its {bound} bound" * bool(bound)]
        )
    found = [variables]
    for key, title in (("outputs", "output"), ("definitions", "definition")):
        found += _value_tables(title, answer[key], answer.get("cases", []))
    header = ["constraint", "left", "", "right", "slack", "state", "case", "loosening by 1 gains"]
    constraints = Table(header, digits=DIGITS, rough={"slack", header[-1]}, left={"state", "case"})
    for name, remark in _constraints_to_show(answer).items():
        each = answer["constraints"][name]
        state = "VIOLATED" if each["violated"] else "active" * each["active"]
        sides = _cell(each["left"]), each["sign"], _cell(each["right"]), _cell(each["slack"])
        constraints.rows.append([name, *sides, state, remark, _gain(each, answer)])
    return [_without_empty_columns(table) for table in (*found, constraints) if table.rows]


def _value_tables(title: str, values: Mapping[str, float | None], cases: list[str]) -> list[Table]:
    """Return a table of the names that have a value in each case, and one of the single numbers."""
    names = dict.fromkeys(name.partition("[")[0] for name in values) if cases else {}
    rows = {name: [f"{name}[{case}]" for case in cases] for name in names}
    rows = {name: each for name, each in rows.items() if all(row in values for row in each)}
    shown = {row for each in rows.values() for row in each}
    single = Table(
        [title, "value"], [[name, _cell(v)] for name, v in values.items() if name not in shown], DIGITS
    )
    if len(cases) <= MAX_CASES_SHOWN:
        cells = [[name, *(_cell(values[row]) for row in each)] for name, each in rows.items()]
        return [Table([title, *cases], cells, DIGITS), single]
    ranges = Table([title, "least", "in", "greatest", "in"], digits=DIGITS, left={"in"})
    for name, each in rows.items():
        pairs = [(_cell(values[row]), case) for row, case in zip(each, cases, strict=True)]
        unknown = [pair for pair in pairs if pair[0] == "?"]
        low, high = (pick(unknown or pairs, key=lambda pair: pair[0]) for pick in (min, max))
        ranges.rows.append([name, *low, *high])
    return [ranges, single]


def _constraints_to_show(answer: Mapping[str, Any]) -> dict[str, str]:
    """Return the constraints' names, each with a remark on its case.

    Of a constraint that holds in many cases they are the worst one, and a few others that are active.
    """
    constraints, cases = answer["constraints"], answer.get("cases", [])
    remarks = dict.fromkeys(constraints, "")
    for name, worst in answer.get("worst_cases", {}).items():
        rows = [row for case in cases if (row := f"{name}[{case}]") in constraints]
        if name in constraints or (own := f"{name}[{worst}]") not in rows:
            remarks |= {name: f"worst in {worst}"} if name in constraints else {}
        elif len(cases) <= MAX_CASES_SHOWN:
            remarks[own] = "worst"
        else:
            violated = sum(constraints[row]["violated"] for row in rows)
            active = [row for row in rows if constraints[row]["active"] and row != own]
            counts = {"violated": violated, "active": len(active) + constraints[own]["active"]}
            others = "".join(f", {count} {state}" for state, count in counts.items() if count > 1)
            remarks[own] = f"worst of {len(cases)}{others}"
            for row in set(rows) - {own, *active[:2]}:
                del remarks[row]
    return remarks


def remarks(answer: Mapping[str, Any]) -> list[str]:
    failed = f", of which {answer['nfail']:,} failed" * bool(answer["nfail"])
    message = answer["message"]
    for shown in sorted([*warnings(answer), *answer.get("notes", [])], key=len, reverse=True):
        message = message.replace(f" {shown}", "", 1)  # it stands under the headline
    sentences = [
        each
        for each in message.removesuffix(".").split(". ")
        if not each.startswith(
            ("The best point", "No feasible", "The function raised", "The program failed", "No point had")
        )
    ]
    spent = f"{answer['nfev']:,} evaluation{'s' * (answer['nfev'] != 1)}"
    found = [f"{spent}{failed}. {'. '.join(sentences)}."]
    found += _gains(answer.get("phases", {}))
    if answer["conflict"]:
        limit = 12 if answer.get("cases") else len(answer["conflict"])
        found.insert(0, f"In conflict at that point: {listed(answer['conflict'], '; ', limit)}.")
    if answer["beside_failures"]:
        found.append("Evaluations fail right beside this point. If you know why, state it as a constraint.")
    if answer.get("exhaustive"):
        found.append("Every combination of values was tried.")
    elif answer["fun"] is not None:
        found.append(_trust(answer["starts"]))
    return found + [f"The program's folders are in {answer['folder']}"] * bool(answer["folder"])


def _gains(phases: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Return a sentence on the methods that gained, if the run had several to choose from."""
    gained = {name: each for name, each in phases.items() if each.get("gain") and name != "precision"}
    if not gained or len(phases.keys() - {"precision"}) < 2:
        return []
    parts = (f"{name} {each['gain']:.3g} ({each['evaluations']:,})" for name, each in gained.items())
    return [f"What each method gained (and its evaluations): {'; '.join(parts)}."]


def _trust(starts: Mapping[str, int] | None) -> str:
    if not starts:
        return "No independent start was followed to its end, so a better design may lie elsewhere."
    same, others = starts["same_point"], starts["same_value"] - starts["same_point"]
    text = f"{same} of {starts['total']} independent start{'s' * (starts['total'] > 1)} came to this point"
    text += f", and {others} to its value elsewhere" * bool(others)
    return text + (", so a better design may lie elsewhere." if starts["same_value"] < 2 else ".")


def _gain(constraint: Mapping[str, Any], answer: Mapping[str, Any]) -> Cell:
    if not (constraint["active"] and answer["success"]):
        return ""
    if constraint["sensitivity"] is None:
        return "unknown"
    gain, direction = gain_by_loosening(constraint, answer)
    return f"{gain:.3g}{direction}" if direction else gain


def gain_by_loosening(constraint: Mapping[str, Any], answer: Mapping[str, Any]) -> tuple[float, str]:
    """Return what the objective gains for each unit of a limit, and for an equality which way to move it."""
    gain = constraint["sensitivity"] * (1 if answer["maximize"] else -1)  # for raising the right-hand side
    if constraint["sign"] == "=":
        return abs(gain), f" ({'raise' if gain > 0 else 'lower'} it)" * bool(gain)
    return max(gain if constraint["sign"] == "<=" else -gain, 0.0) + 0.0, ""


def _cell(value: float | None) -> Cell:
    return "?" if value is None else value


def _without_empty_columns(table: Table) -> Table:
    return table.without([name for k, name in enumerate(table.header) if all(r[k] == "" for r in table.rows)])
