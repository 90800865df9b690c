"""A trade-off holds an answer for each value of one constant. It is shown here as a table and as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from vmch.io.tables import Cell, Table
from vmch.io.text import counted, listed
from vmch.result.summary import DIGITS, cautions, goal, headline, printable

SHOWN_VARIABLES = 6  # in the printed table; the CSV file has all
LIMITS = "limits that bind"


def answers_of(trade_off: Mapping[str, Any]) -> dict[float, dict[str, Any]]:
    """Return the answers by their values of the constant."""
    return {each["constants"][trade_off["constant"]]: each for each in trade_off["answers"]}


def with_answer(trade_off: Mapping[str, Any], value: float, answer: Mapping[str, Any]) -> dict[str, Any]:
    """Return the trade-off with this answer for a value, in place of any earlier one."""
    own = {**answer, "constants": {**answer.get("constants", {}), trade_off["constant"]: value}}
    return {**trade_off, "answers": list((answers_of(trade_off) | {value: own}).values())}


def leading(trade_off: Mapping[str, Any]) -> float | None:
    """Return the value whose answer comes first: the one that is named, or else the first with a design."""
    answers = answers_of(trade_off)
    if trade_off.get("leads") in answers:
        return float(trade_off["leads"])
    return min(answers, key=lambda value: not answers[value]["success"], default=None)


def table(trade_off: Mapping[str, Any], variables: int | None = None) -> Table:
    """Return a row for each value: the objective, so many variables or all, and the limits that bind."""
    answers = trade_off["answers"]
    names = _variables_beside_objective(answers)[:variables]
    header = [trade_off["constant"], answers[0]["objective"] if answers else "f", *names, LIMITS]
    found = Table(header, digits=DIGITS, labels=0, left={LIMITS})
    for value, answer in answers_of(trade_off).items():
        cells: list[Cell] = [""] * len(names)
        if answer["success"]:
            cells = [answer["fun"], *(answer["variables"][name] for name in names), _limits(answer, "active")]
        else:
            violated = _limits(answer, "violated")
            cells = ["infeasible", *cells, violated and f"violates {violated}"]
        found.rows.append([value, *cells])
    return found


def _variables_beside_objective(answers: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the variables' names, but not of one that is itself the objective, as with `minimize: C`."""
    if not answers:
        return []
    names = list(answers[0]["variables"])
    objective = answers[0]["objective"]
    designs = [each for each in answers if each["success"]]
    if objective in names and all(each["variables"][objective] == each["fun"] for each in designs):
        names.remove(objective)
    return names


def _limits(answer: Mapping[str, Any], state: str) -> str:
    return listed([name for name, each in answer["constraints"].items() if each[state]], limit=4)


def title(trade_off: Mapping[str, Any]) -> str:
    first = next(iter(trade_off["answers"]), None)
    objective = f"{first['objective']} ({goal(first)})" if first else "the objective"
    return f"Trade-off: {objective} against {trade_off['constant']}"


def warnings(trade_off: Mapping[str, Any]) -> list[str]:
    """Return each warning once, with the values that it is about unless those are all."""
    name = trade_off["constant"]
    answers = answers_of(trade_off)
    about: dict[str, list[str]] = {}
    for value, answer in answers.items():
        for warning in answer["warnings"]:
            about.setdefault(warning, []).append(f"{value:.10g}")
    found = [
        text if len(own) == len(answers) else f"At {name} = {listed(own)}: {text}"
        for text, own in about.items()
    ]
    if missing := [f"{value:.10g}" for value in trade_off["values"] if value not in answers]:
        found.insert(0, f"There is no answer yet for {name} = {listed(missing)}.")
    return found


def cost(trade_off: Mapping[str, Any]) -> str:
    counts = [answer["nfev"] for answer in trade_off["answers"]]
    if trade_off["shared"]:
        earlier = f", of which {trade_off['kept']:,} were kept from before" if trade_off["kept"] else ""
        return f"The values share {counted(max(counts), 'evaluation')}{earlier}."
    return f"Each value has evaluations of its own: {', '.join(f'{each:,}' for each in counts)}."


def summary(trade_off: Mapping[str, Any]) -> str:
    """Return the leading answer's headline, and then the trade-off."""
    value = leading(trade_off)
    assert value is not None
    answer = answers_of(trade_off)[value]
    top = [headline(answer), *cautions({"warnings": warnings(trade_off), "notes": answer["notes"]})]
    parts = ["\n".join(top), title(trade_off), table(trade_off, SHOWN_VARIABLES).plain(), cost(trade_off)]
    return printable("\n\n".join(parts))
