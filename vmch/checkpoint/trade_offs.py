"""A checkpoint keeps its trade-off for as long as only that trade-off's constant changes."""

from collections.abc import Mapping
from typing import Any

from vmch.checkpoint.description import differences
from vmch.checkpoint.model_edits import ModelEdits
from vmch.problem_files.spelling import normal

_FOLLOW_THE_FORMULAS = {"bounds", "vrs", "x0"}  # which may depend on the constant


def trade_off_holds(stored: dict[str, Any], today: dict[str, Any]) -> bool:
    """Return whether a log has a trade-off, and today's problem differs from its own only in that constant."""
    if not (stored.get("trade_off") and stored.get("formulas") and today["formulas"]):
        return False
    edits = ModelEdits.between(stored, today)
    if edits.names or edits.others or set(differences(stored, today)) - _FOLLOW_THE_FORMULAS:
        return False
    constant = normal(stored["trade_off"]["constant"])
    return _without(constant, stored["formulas"]) == _without(constant, today["formulas"])


def _without(constant: str, formulas: Mapping[str, Any]) -> dict[str, Any]:
    given = formulas.get("constants") or {}
    return {**formulas, "constants": {name: given[name] for name in given if normal(name) != constant}}
