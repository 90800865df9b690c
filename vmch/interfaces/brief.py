"""A call's arguments, checked and turned into what a run needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.engine.driver import Brief
from vmch.engine.result import Labels
from vmch.engine.search import Algorithm
from vmch.engine.space import Space
from vmch.errors import InputError, SettingError, require_count, require_flag, require_number
from vmch.interfaces.presets import algorithm_for
from vmch.methods.noise import Averaged
from vmch.problem import Problem
from vmch.reduction import Reduction, derive

Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None


def brief_for(
    problem: Problem,
    preset: str | Algorithm,
    vrs: bool | Reduction | None,
    max_evals: int | None,
    x0: ArrayLike | None,
    tolerance: float,
    noise: bool,
    retries: int = 0,
) -> Brief:
    algorithm, space = algorithm_for(preset), Space.of(problem)
    require_number("tolerance", tolerance, 0)
    require_flag("noise", noise)
    return Brief(
        Averaged(algorithm) if noise else algorithm,
        space,
        Labels(problem.variables, problem.inequalities, problem.equalities),
        bool(problem.maximize),
        problem.budget if max_evals is None else require_count("max_evals", max_evals),
        float(tolerance),
        space.encode(_start_points(problem, problem.start if x0 is None else x0)),
        _reduction(problem, vrs),
        noise,
        require_count("retries", retries, 0),
        problem.records,
    )


def whole_seed(seed: Any) -> int | None:
    return int(seed) if isinstance(seed, int | np.integer) else None


def generator_for(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SettingError(
            "seed", f"must be a whole number of at least 0 or a Generator, not {seed!r}"
        ) from None


def _start_points(problem: Problem, x0: ArrayLike | None) -> FloatArray:
    if x0 is None:
        return np.empty((0, problem.dimension))
    points = np.array(x0, float, ndmin=2)
    if points.ndim != 2 or points.shape[1] != problem.dimension:
        raise InputError(f"x0 must have shape ({problem.dimension},), not {np.shape(x0)}")
    for i, j in np.argwhere(~((problem.lower <= points) & (points <= problem.upper))):
        raise InputError(
            f"x0 puts {problem.variables[j]} at {points[i, j]:g}, outside its bounds "
            f"({problem.lower[j]:g}, {problem.upper[j]:g})"
        )
    return points


def _reduction(problem: Problem, vrs: bool | Reduction | None) -> Reduction | None:
    if vrs is None:
        vrs = bool(problem.formulas or problem.eliminate)
    if not isinstance(vrs, Reduction):
        require_flag("vrs", vrs)
        if not vrs:
            return None
        vrs = derive(problem)
    return vrs if len(vrs.eliminated) else None
