"""A program's output or case that has only got another name keeps its logged values."""

from dataclasses import replace
from typing import Any

from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings
from vmch.problem_files.spelling import normal


def with_renamed_outputs(log: Evaluations, today: Settings) -> Evaluations:
    """Return the log with today's names for outputs that are read as before, and cases with the same values.

    The model is checked afterwards, as after any edit to these sections.
    """
    then, now = ((each.get("formulas") or {}).get("program", {}) for each in (log.settings, today))
    names, cases = (_renamed(then.get(key), now.get(key)) for key in ("outputs", "cases"))
    if not (names or cases):
        return log

    def renamed(key: str) -> str:
        name, bracket, case = key.removesuffix("]").partition("[")
        return names.get(name, name) + (f"[{cases.get(case, case)}]" if bracket else "")

    outputs = log.outputs.copy()
    outputs[:] = [each and {renamed(key): value for key, value in each.items()} for each in outputs]
    return replace(log, outputs=outputs)


def _renamed(then: Any, now: Any) -> dict[str, str]:
    """Return the new name of each entry that is gone, if just one new entry has its description or place."""
    if (
        isinstance(then, list)
        and isinstance(now, list)
        and all(isinstance(each, str) for each in (*then, *now))
    ):
        then, now = ({name: k for k, name in enumerate(each) if name != "_"} for each in (then, now))
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return {}
    found = {}
    for old in then.keys() - now.keys():
        if len(new := [name for name in now if name not in then and now[name] == then[old]]) == 1:
            found[normal(old)] = normal(new[0])
    return found
