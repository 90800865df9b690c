"""A checkpoint keeps its trade-off for as long as only that trade-off's constant changes."""

import glob
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from vmch.checkpoint.description import differences
from vmch.checkpoint.edits.model_edits import ModelEdits
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Log
from vmch.errors import InputError
from vmch.problem_files.spelling import normal

_FOLLOW_THE_FORMULAS = {"bounds", "vrs", "x0"}  # which may depend on the constant


def trade_off_holds(stored: Settings, today: Settings) -> bool:
    """Return whether a log has a trade-off, and today's problem differs only in its constant."""
    then, now = stored.get("formulas"), today["formulas"]
    if not (stored.get("trade_off") and then and now):
        return False
    edits = ModelEdits.between(stored, today)
    if edits.names or edits.others or set(differences(stored, today)) - _FOLLOW_THE_FORMULAS:
        return False
    varied = [stored["trade_off"]["constant"]]
    return without_constants(varied, then) == without_constants(varied, now)


def without_constants(names: Iterable[str], formulas: Mapping[str, Any]) -> dict[str, Any]:
    """Return the source of a problem's formulas without these constants."""
    given = formulas.get("constants") or {}
    left_out = set(map(normal, names))
    return {**formulas, "constants": {name: given[name] for name in given if normal(name) not in left_out}}


def logged_value(settings: Settings) -> float | None:
    """Return the value of the trade-off's constant by which a log is judged, if it has a trade-off."""
    trade_off = settings.get("trade_off")
    return settings.get("constants", {}).get(normal(trade_off["constant"])) if trade_off else None


def is_searched_value(settings: Settings) -> bool:
    """Return whether a log is judged by a value for which its trade-off has searched."""
    return logged_value(settings) in (settings.get("trade_off") or {}).get("searched", ())


def keep_trade_off(file: Path, trade_off: Mapping[str, Any]) -> None:
    """Store a trade-off in its checkpoint, and in the logs of its other values that are set aside."""
    if file.is_file():
        with closing(Log(file)) as log:
            log.update({"trade_off": trade_off})
    for each in () if trade_off["shared"] else file.parent.glob(glob.escape(file.stem) + ".aside-*.*"):
        with suppress(InputError), closing(Log(each)) as log:
            if trade_off.get("id") == (log.settings().get("trade_off") or {}).get("id", ""):
                log.update({"trade_off": trade_off})
