"""Saved solvers are pickles. They are read here as data, and those of format 1 are brought up to date.

A pickle may name any function, and call it. This unpickler builds only arrays and vmch's own settings. In
place of anything else it puts a `StandIn`, which holds what the pickle gives it and does nothing.
"""

import dataclasses
import io
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from vmch.checkpoint.description import describe
from vmch.core.points import Points
from vmch.core.record.history import History
from vmch.core.record.rows import Rows, no_rows
from vmch.core.record.warm_start import WarmStart
from vmch.core.settings import RunSettings
from vmch.core.space import Space
from vmch.reduction import Reduction

Finder = Callable[[str, str], Any]  # of the object that a module has under a name

# The classes that a file may name: these, and the dataclasses of the packages below.
_LISTED = {
    "numpy.dtype",
    "numpy.ndarray",
    "numpy._core.multiarray._reconstruct",
    "numpy._core.multiarray.scalar",
    "numpy._core.numeric._frombuffer",
    "scipy.sparse._csr.csr_array",
    "vmch.reduction.substitution.Reduction",
}
_PACKAGES = ("baselines", "checkpoint", "core", "methods", "plus", "reduction", "solver")
# Classes that earlier releases had elsewhere.
_MOVED = {
    "vmch.engine.gate.History": "vmch.core.record.history.History",
    "vmch.engine.result.Labels": "vmch.core.labels.Labels",
    "vmch.engine.search.Points": "vmch.core.points.Points",
    "vmch.engine.space.Space": "vmch.core.space.Space",
    "vmch.methods.model.search.Model": "vmch.methods.surrogate.search.Model",
    "vmch.methods.noise.Averaged": "vmch.methods.meta.noise.Averaged",
    "vmch.methods.widening.Widening": "vmch.methods.meta.open_bounds.OpenBounds",
    "vmch.plus.covariance_rounds.Adapt": "vmch.plus.cmaes_rounds.Adapt",
    "vmch.plus.covariance_rounds.Relax": "vmch.plus.cmaes_rounds.Relax",
    "vmch.refine.plus.Plus": "vmch.plus.settings.Plus",
}


class StandIn:
    """An object of a class that is not listed: the arguments and the state that the pickle has for it."""

    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    state: Any = None

    def __new__(cls, *arguments: Any, **keywords: Any) -> "StandIn":
        self = super().__new__(cls)
        self.arguments, self.keywords = arguments, keywords
        return self

    def __setstate__(self, state: Any) -> None:
        self.state = state


def stand_in(module: str, name: str) -> type[StandIn]:
    return type(name.rpartition(".")[2], (StandIn,), {"__module__": module})


def unpickled(content: bytes, unlisted: Finder = stand_in) -> Any:
    """Return what a pickle holds. `unlisted` supplies any class or function that is not listed."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if module.startswith("sympy."):  # its constructors evaluate text
                return stand_in(module, name)
            return _listed(f"{module}.{name}") or unlisted(module, name)

    return Unpickler(io.BytesIO(content)).load()


def _listed(path: str) -> Any:
    path = _MOVED.get(path, path)
    module, _, name = path.rpartition(".")
    if path in _LISTED:
        return getattr(import_module(module), name)
    if module.startswith(tuple(f"vmch.{package}." for package in _PACKAGES)):
        with suppress(ImportError, AttributeError):
            found = getattr(import_module(module), name)
            if isinstance(found, type) and dataclasses.is_dataclass(found):
                return found
    return None


def with_formulas(reduction: Reduction | None) -> Reduction | None:
    """Give an unpickled reduction SymPy's formulas in place of their stand-ins."""
    if reduction is not None:
        reduction.steps = [
            step if step.formula is None else dataclasses.replace(step, formula=_formula(step.formula))
            for step in reduction.steps
        ]
    return reduction


def _formula(node: StandIn) -> Any:
    import sympy

    name, arguments = type(node).__name__, node.arguments
    if name == "Symbol" and re.fullmatch(r"x\d+", arguments[0]):
        return sympy.Symbol(arguments[0])
    if name in ("Integer", "Rational"):
        return sympy.Rational(*map(int, arguments))
    if name == "Float":
        sign, digits, exponent, bits = arguments[0]
        binary = int(sign), str(digits), int(exponent), int(bits)
        return sympy.Float(binary, precision=int(node.keywords["precision"]))
    found = getattr(sympy, name, None) if arguments else getattr(sympy.S, name, None)
    if isinstance(found, sympy.Expr):  # a constant, such as pi
        return found
    if isinstance(found, type) and issubclass(found, sympy.Expr):
        return found(*map(_formula, arguments))
    raise ValueError(f"a formula names {name}")


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return a saved solver's state in format 2. Format 1 held the solver's own objects."""
    if state["format"] > 1:
        return state
    gate, task = state["_gate"].state, state["_task"].state
    settings = RunSettings(
        algorithm=_completed(state["_algorithm"]),
        space=state["_space"],
        labels=state["_labels"],
        maximize=gate["maximize"],
        budget=gate["budget"],
        tolerance=gate["tolerance"],
        x0=task["x0"],
        reduction=with_formulas(task["reduction"]),
    )
    return {
        "format": 2,
        "settings": describe(settings, state["origin"]["seed"]),
        "budget": settings.budget,
        "past": _past(state, settings).as_data(),
        "pending": state["_x"].tolist(),
        "random": task["rng"].arguments[0].state[0],  # a generator is pickled as its bit generator
        "algorithm": settings.algorithm,
        "reduction": settings.reduction,
    }


def _completed(algorithm: Any) -> Any:
    """Give an algorithm of format 1 the defaults of the settings that it lacks."""
    for each in dataclasses.fields(algorithm) if dataclasses.is_dataclass(algorithm) else ():
        default = each.default_factory() if callable(each.default_factory) else each.default
        vars(algorithm).setdefault(each.name, default)
    return algorithm


def _past(state: dict[str, Any], settings: RunSettings) -> WarmStart:
    """Return the count, the best point and the population of a solver of format 1."""
    gate = state["_gate"].state
    best = gate["best"] and gate["best"].state
    tally = {
        "evals": gate["evals"],
        "best": best and {name: np.asarray(value).tolist() for name, value in best.items()},
        "phases": {"search": [gate["evals"], 0]} if gate["evals"] else {},
        **{name: dataclasses.asdict(gate.get(name, History())) for name in ("history", "log_history")},
    }
    parts = [no_rows(len(settings.space.smallest))]
    if best:
        f = settings.transform.sign * np.array([best["f"]])
        parts.append(Rows(best["x"][None], f, best["g"][None], best["h"][None]))
    parts += map(settings.rows, filter(None, (*_held(state["_search"], settings), *state["_told"])))
    return WarmStart(tally, state["failures"], state["_batches"], Rows.join(parts))


def _held(search: StandIn | None, settings: RunSettings) -> list[Points]:
    """Return the points that a search of format 1 was working on."""
    state: Any = search and search.state
    match type(search).__name__:
        case "VotingSearch":
            return [state["population"].state["points"]] if state["evals"] else []
        case "LoopSearch":
            return state["_journal"]
        case "ReleasingSearch":
            return _held(state["stage"], settings)
        case "ReducedSearch":
            return [_expanded(each, state["space"], settings) for each in _held(state["inner"], settings)]
        case "PlusSearch":
            own = [state.get(name) for name in ("leader", "best", "_start", "_phase_best")]
            points = filter(None, (*own, *_held(state["_phase"], settings)))
            return [dataclasses.replace(each, f=each.f / state["_magnify"]) for each in points]
    return []


def _expanded(points: Points, core: Space, settings: RunSettings) -> Points:
    """Return the points of a reduced search with all their variables and constraints."""
    reduction = settings.reduction
    assert reduction is not None
    x, overshoot = reduction.expand(core.decode(points.x))
    g, h = reduction.originals(points.g, points.h, overshoot)
    return Points(settings.space.encode(x), points.f, g, h, points.violation)
