"""vmch solves constrained black-box problems, by a vote of constraint-handling experts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from vmch.adapters.scipy.minimize import from_scipy as from_scipy
    from vmch.adapters.scipy.minimize import minimize as minimize
    from vmch.api.solve import solve as solve
    from vmch.api.solver import Solver as Solver
    from vmch.baselines import ECHT as ECHT
    from vmch.baselines import ILSHADE as ILSHADE
    from vmch.baselines import IUDE as IUDE
    from vmch.baselines import EMAgES as EMAgES
    from vmch.checkpoint.store import read_evaluations as read_evaluations
    from vmch.core.loop import LoopAlgorithm as LoopAlgorithm
    from vmch.errors import InputError as InputError
    from vmch.methods import Model as Model
    from vmch.plus.settings import Plus as Plus
    from vmch.problem import Problem as Problem
    from vmch.problem_files.loading import load_problem as load_problem
    from vmch.problem_files.reader import from_function as from_function
    from vmch.reduction import reduce as reduce
    from vmch.report.study import load_study as load_study
    from vmch.solver.paper import Paper as Paper
    from vmch.suite import Suite as Suite
    from vmch.suite import get_problem as get_problem

# Loaded on first use, so that the command line starts without SciPy or Numba.
_HOMES = {
    "ECHT": "vmch.baselines",
    "EMAgES": "vmch.baselines",
    "ILSHADE": "vmch.baselines",
    "IUDE": "vmch.baselines",
    "InputError": "vmch.errors",
    "LoopAlgorithm": "vmch.core.loop",
    "Model": "vmch.methods",
    "Paper": "vmch.solver.paper",
    "Plus": "vmch.plus.settings",
    "Problem": "vmch.problem",
    "Solver": "vmch.api.solver",
    "Suite": "vmch.suite",
    "from_function": "vmch.problem_files.reader",
    "from_scipy": "vmch.adapters.scipy.minimize",
    "get_problem": "vmch.suite",
    "load_problem": "vmch.problem_files.loading",
    "load_study": "vmch.report.study",
    "minimize": "vmch.adapters.scipy.minimize",
    "read_evaluations": "vmch.checkpoint.store",
    "reduce": "vmch.reduction",
    "solve": "vmch.api.solve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("methods", "plus"):
        return import_module(f"vmch.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'vmch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
