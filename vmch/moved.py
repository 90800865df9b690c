"""The import paths of earlier releases, which programs and pickles still use."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _each(names: str, old: str, new: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


# For each module of an earlier release, those that have its names now, in the order in which to look.
_HOMES = {
    **_each("document files formulas scipy_model scipy_style stated", "custom", "interfaces"),
    **_each("foreign presets", "engine", "interfaces"),
    **_each("descent enumeration evolution probe repair sqp", "refine", "methods"),
    **_each("folders identity job naming parts problems sources", "study", "study.config"),
    **_each("ledger migration plots store ui", "study", "study.tracking"),
    **_each("case chemical data listing livestock power_electronics synthesis", "suite", "suite.cec2020"),
    **_each("mechanical power_systems", "suite", "suite.cec2020"),
    **_each("drives gripper parts plants topology truss", "suite.mechanical", "suite.cec2020.mechanical"),
    **_each("dispatch microgrid network wind_farm", "suite.power_systems", "suite.cec2020.power_systems"),
    "custom": "",
    "refine": "",
    "pool": "evaluate.pool",
    "refine.neighbours": "methods.integers",
    "refine.phases": "interfaces.format1",
    "refine.plus": "plus.settings",
    "refine.rounds": "interfaces.format1",
    "refine.schedule": "plus.schedule",
    "engine.evaluation": "evaluate.function evaluate.evaluator",
    # These still exist, and ask for the names that they have lost.
    "engine.driver": "interfaces.solver",
    "engine.run": "interfaces.solve",
    "interfaces.formulas": "interfaces.spelling",
    "interfaces.scipy_style": "interfaces.brief",
    "interfaces.stated": "interfaces.stated_model interfaces.formulas",
    "report.sections": "report.ranking",
    "study.tracking": "study.tracking.runs",
}


def moved_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`."""

    def find(name: str) -> Any:
        for home in () if name.startswith("__") else _HOMES[module.removeprefix("vmch.")].split():
            with suppress(AttributeError):
                return getattr(import_module(f"vmch.{home}"), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Importer(MetaPathFinder, Loader):
    """Asked last, so only for a module that no longer exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        known = name.startswith("vmch.") and name.removeprefix("vmch.") in _HOMES
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


def keep_importable() -> None:
    sys.meta_path.append(_Importer())
