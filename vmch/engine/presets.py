"""Algorithms by name. A preset is its class with the defaults, as `algorithm=NAME` is."""

from pkgutil import resolve_name

from vmch.engine.search import Algorithm
from vmch.errors import require_choice

PRESETS = {
    "paper": "vmch.solver.paper:Paper",
    "plus": "vmch.refine.plus:Plus",
}
DEFAULT_PRESET = "plus"


def algorithm_for(preset: str | Algorithm) -> Algorithm:
    if hasattr(preset, "start") and not isinstance(preset, str | type):
        return preset
    require_choice("preset", preset, PRESETS)
    return resolve_name(PRESETS[str(preset)])()
