"""An answer as text. Each sentence rests on an entry of the answer, and the page takes them from here."""

import textwrap
from collections.abc import Mapping
from typing import Any

from vmch.io.tables import Cell, Table
from vmch.io.text import counted, listed
from vmch.result.stop import Stop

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
GAIN = "loosening by 1 gains"
MAX_CONFLICT = 12  # names that are printed


def portable(answer: Mapping[str, Any]) -> dict[str, Any]:
    """Return an answer as it is stored. Its folder is left out, since a checkpoint or a store may move."""
    return {**answer, "folder": None}


def summary(answer: Mapping[str, Any]) -> str:
    lines = [*findings(answer), account(answer)]
    if answer["folder"]:
        lines.append(f"The program's folders are in {answer['folder']}")
    return design(answer) + "\n\n" + printable("\n".join(map(_wrapped, lines)))


def design(answer: Mapping[str, Any]) -> str:
    parts = [table.plain() for table in tables(answer)] if answer["fun"] is not None else []
    return printable("\n\n".join(["\n".join([headline(answer), *cautions(answer)]), *parts]))


def cautions(answer: Mapping[str, Any]) -> list[str]:
    """Return the answer's warnings and notes as they are printed. One of an early release has none."""
    warnings = [f"Warning: {each}" for each in answer.get("warnings", [])]
    notes = [f"Note: {each}" for each in answer.get("notes", [])]
    return [printable(_wrapped(each)) for each in (*warnings, *notes)]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def printable(text: str) -> str:
    """Return a text with spaces for its control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def headline(answer: Mapping[str, Any]) -> str:
    before, value, after = headline_parts(answer)
    return " ".join(filter(None, (before, value))) + after


def headline_parts(answer: Mapping[str, Any]) -> tuple[str, str, str]:
    """Return the headline's words before the objective's value, that value, and the words after it."""
    where = "".join(f" for {name} = {each:.10g}" for name, each in answer.get("constants", {}).items())
    if answer["fun"] is None:
        cause = "no point had finite values" if answer.get("nfev", 1) else "no point has been evaluated"
        return f"No design{where}: {cause}.", "", ""
    error = f" ± {answer['fun_error']:.2g}" if answer["fun_error"] is not None else ""
    value = f"{answer['objective']} = {answer['fun']:.{DIGITS}g}{error}"
    if answer.get("stop") == "unbounded":
        return f"No best design{where}:", value, ", and it goes on improving."
    if not answer["success"]:
        return f"No feasible design was found{where}. The nearest has", value, "."
    return "Best feasible design:", value, f" ({goal(answer)}){where}"


def goal(answer: Mapping[str, Any]) -> str:
    return "maximised" if answer["maximize"] else "minimised"


def tables(answer: Mapping[str, Any]) -> list[Table]:
    variables = Table(["variable", "value", "unit", "note"], digits=DIGITS, left={"unit", "note"})
    for name, value in answer["variables"].items():
        bound = answer["on_bounds"].get(name)
        variables.rows.append(
            [name, value, answer["units"].get(name, ""), f"on its {bound} bound" if bound else ""]
        )
    found = [variables]
    for key, title in (("outputs", "output"), ("definitions", "definition")):
        found += _value_tables(title, answer[key], answer.get("cases", []))
    found.append(constraint_table(answer, constraints_to_show(answer)))
    return [_without_empty_columns(table) for table in found if table.rows]


def constraint_table(answer: Mapping[str, Any], cases: Mapping[str, str]) -> Table:
    """Return a row for each of the constraints in `cases`, which has a remark on the case of each."""
    header = ["constraint", "left", "", "right", "slack", "state", "case", GAIN]
    table = Table(header, digits=DIGITS, rough={"slack", GAIN}, left={"state", "case"})
    for name, remark in cases.items():
        each = answer["constraints"][name]
        state = "VIOLATED" if each["violated"] else "active" if each["active"] else ""
        sides = _cell(each["left"]), each["sign"], _cell(each["right"]), _cell(each["slack"])
        table.rows.append([name, *sides, state, remark, _gain(each, answer)])
    if all(row[-1] in ("", "unknown") for row in table.rows):
        table = table.without([GAIN])
    return _without_empty_columns(table)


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


def constraints_to_show(answer: Mapping[str, Any]) -> dict[str, str]:
    """Return the constraints' names, each with a remark on its case.

    Of a constraint that holds in many cases they are the worst one, and a few others that are active.
    """
    constraints = answer["constraints"]
    cases = answer.get("cases", [])
    remarks = dict.fromkeys(constraints, "")
    for name, worst in answer.get("worst_cases", {}).items():
        rows = [f"{name}[{case}]" for case in cases if f"{name}[{case}]" in constraints]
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


def findings(answer: Mapping[str, Any]) -> list[str]:
    """Return the sentences on the design that follow its tables."""
    found = []
    if answer["conflict"]:
        found.append(f"In conflict at that point: {listed(answer['conflict'], '; ', MAX_CONFLICT)}.")
    if answer["beside_failures"]:
        found.append("Evaluations fail right beside this point. If you know why, state it as a constraint.")
    if answer["exhaustive"]:
        found.append("Every combination of values was tried.")
    return found


def account(answer: Mapping[str, Any]) -> str:
    """Return the sentences on what the run has spent, and why it ended."""
    spent = counted(answer["nfev"], "experiment" if "pending" in answer else "evaluation")
    failed = f", of which {answer['nfail']:,} failed" if answer["nfail"] else ""
    return f"{spent}{failed}. {_ending(answer)}".rstrip()


def _ending(answer: Mapping[str, Any]) -> str:
    if "pending" in answer:  # a laboratory's work has no end
        count = len(answer["pending"])
        return f"{counted(count, 'experiment')} {'is' if count == 1 else 'are'} pending." if count else ""
    if answer["stop"] == "unbounded":
        return answer["message"].partition(". ")[0].rstrip(".") + "."  # which names the variable
    return str(Stop[answer["stop"].upper()].value)


def _gain(constraint: Mapping[str, Any], answer: Mapping[str, Any]) -> Cell:
    if not (constraint["active"] and answer["success"]):
        return ""
    if constraint["sensitivity"] is None:
        return "unknown"
    gain = constraint["sensitivity"] * (1 if answer["maximize"] else -1)  # for raising the right-hand side
    if constraint["sign"] != "=":
        return float(max(gain if constraint["sign"] == "<=" else -gain, 0.0) + 0.0)
    return f"{abs(gain):.3g} ({'raise' if gain > 0 else 'lower'} it)" if gain else 0.0


def _cell(value: float | None) -> Cell:
    return "?" if value is None else value


def _without_empty_columns(table: Table) -> Table:
    return table.without([name for k, name in enumerate(table.header) if all(r[k] == "" for r in table.rows)])
