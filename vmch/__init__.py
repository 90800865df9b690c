"""Constrained black-box optimisation by a vote of constraint-handling experts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from vmch.custom.files import load_problem as load_problem
    from vmch.custom.scipy_style import from_scipy as from_scipy
    from vmch.custom.scipy_style import minimize as minimize
    from vmch.engine.driver import Solver as Solver
    from vmch.engine.loop import LoopAlgorithm as LoopAlgorithm
    from vmch.engine.run import solve as solve
    from vmch.errors import InputError as InputError
    from vmch.problem import Problem as Problem
    from vmch.reduction import reduce as reduce
    from vmch.refine.plus import Plus as Plus
    from vmch.solver.paper import Paper as Paper
    from vmch.suite import get_problem as get_problem

# Loaded on first use, so that the command line starts without SciPy or Numba.
_HOMES = {
    "InputError": "vmch.errors",
    "LoopAlgorithm": "vmch.engine.loop",
    "Paper": "vmch.solver.paper",
    "Plus": "vmch.refine.plus",
    "Problem": "vmch.problem",
    "Solver": "vmch.engine.driver",
    "from_scipy": "vmch.custom.scipy_style",
    "get_problem": "vmch.suite",
    "load_problem": "vmch.custom.files",
    "minimize": "vmch.custom.scipy_style",
    "reduce": "vmch.reduction",
    "solve": "vmch.engine.run",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vmch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
