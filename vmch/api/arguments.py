"""The options of a call are checked against its problem here, and turned into the settings of a run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmch.arrays import FloatArray
from vmch.checkpoint.description import STORED_AS_GIVEN
from vmch.core.labels import Labels
from vmch.core.rounding import nearest_written
from vmch.core.settings import RunSettings
from vmch.core.space import Space
from vmch.core.tolerances import OpenTolerances, tolerance_for
from vmch.errors import InputError, SettingError, require_flag, require_number, suggest
from vmch.evaluation.function import staged
from vmch.methods.meta.asynchronous import Asynchronous
from vmch.methods.meta.noise import Averaged
from vmch.methods.meta.open_bounds import OpenBounds
from vmch.options import Options, Seed, SolverOptions
from vmch.presets import algorithm_for
from vmch.problem import TOLERANCE, Problem, default_budget
from vmch.problem_files.formula_function import formulas_of, sides_of
from vmch.reduction import Reduction, derive
from vmch.result.remarks import Remarks


def resolve_options(problem: Problem, options: SolverOptions) -> RunSettings:
    """Return the settings of a run on this problem."""
    function, width, retries, gradient = staged(problem), 1, 0, None
    if isinstance(options, Options):  # a `Solver` evaluates nothing, and holds no function of the user's
        width, gradient = options.in_flight or 1, problem.gradient
        retries = function.retries if options.retries is None else options.retries
    algorithm, space = algorithm_for(options.preset), replace(Space.of(problem), formats=_formats(problem))
    reduction = _reduction(problem, options.vrs)
    given_tolerance = problem.tolerance if options.tolerance is None else options.tolerance
    tolerance, tolerances, open_tolerances = _tolerances(problem, given_tolerance, space, reduction)
    starts = space.encode(_start_points(problem, problem.start if options.x0 is None else options.x0))
    algorithm = Asynchronous(algorithm, width) if width > 1 else algorithm
    algorithm = Averaged(algorithm) if options.noise else algorithm
    if problem.window:
        low, high = space.encode(np.array(problem.window))
        low[space.integers], high[space.integers] = (
            np.ceil(low[space.integers]),
            np.floor(high[space.integers]),
        )
        algorithm = OpenBounds(algorithm, replace(space, smallest=low, largest=high))
    return RunSettings(
        algorithm=algorithm,
        space=space,
        labels=_labels(problem),
        maximize=bool(problem.maximize),
        budget=options.max_evals or problem.budget,
        budget_given=bool(options.max_evals or problem.has_budget)
        or problem.budget != default_budget(problem.dimension),
        verify=isinstance(options, Options) and options.verify,
        tolerance=tolerance,
        x0=starts,
        reduction=reduction,
        retries=retries,
        width=width,
        gradient=gradient,
        sides=sides_of(problem) if isinstance(options, Options) else None,
        runs_program=function.spawns,
        records=problem.records,
        tolerances=tolerances,
        open_tolerances=open_tolerances,
        given_tolerances=_given_rows(problem, given_tolerance),
        linear=None if space.logarithmic or space.choices else problem.linear,
        anchor=None if problem.anchor is None else space.encode(problem.anchor[None])[0],
        **{name: getattr(options, name) for name in STORED_AS_GIVEN},
    )


def with_known(
    problem: Problem, options: SolverOptions, settings: RunSettings
) -> tuple[RunSettings, Remarks]:
    """Return the settings of a run without a checkpoint, with the points that `known` brings."""
    remarks = Remarks()
    if options.known is None or options.known is False:
        return settings, remarks
    from vmch.checkpoint.edits.carrying_over import described
    from vmch.checkpoint.importing import imported, known_points  # most runs need none of this

    found = imported(
        options.known, problem, described(problem, settings, None, staged(problem)), settings, remarks
    )
    starts = settings.space.encode(np.array(found.starts)) if found.starts else None
    return replace(settings, known=known_points(found.rows, settings), starts=starts), remarks


def _labels(problem: Problem) -> Labels:
    explicit = formulas.explicit() if (formulas := formulas_of(problem)) else ()
    return Labels(
        problem.variables, problem.inequalities, problem.equalities, dict(problem.categories), explicit
    )


def _formats(problem: Problem) -> dict[int, tuple[str, ...]]:
    """Return the formats to which a program's input rounds the variables, so that the logged point is the
    one written. Refuse a format that can write none of a variable's values, or not all of its choices."""
    formats = staged(problem).formats()
    for j, own in formats.items():
        low, high = problem.lower.item(j), problem.upper.item(j)
        ranges = (
            [(each, each) for each in problem.choices[j].tolist()] if j in problem.choices else [(low, high)]
        )
        for low, high in ranges:
            least, most = low - 1e-12 * abs(low), high + 1e-12 * abs(high)  # 0.1 * 3 may be written as 0.3
            if not least <= nearest_written(low, own, least, most) <= most:
                values = f"its value {low!r}" if low == high else f"any value from {low:g} to {high:g}"
                name, shown = problem.variables[j], " and ".join(filter(None, own))
                raise InputError(f"the format of {name}, {shown}, cannot write {values}; give it more digits")
    return {j: own for j, own in formats.items() if j not in problem.choices}


def _tolerances(
    problem: Problem, given: Any, space: Space, reduction: Reduction | None
) -> tuple[float, FloatArray | None, OpenTolerances | None]:
    """Return the tolerance that a search sees, each equality's if they differ, and any open ones."""
    if given is None or isinstance(given, Mapping):
        named = _by_row(problem, given or {})
        known = _default_tolerances(problem, space, reduction) | named
        largest = max(known.values(), default=0.0)
        if not (formulas_of(problem) and len(known) == len(problem.equalities)):
            return max(largest, TOLERANCE), None, OpenTolerances(known)
        largest = largest if named and len(named) == len(known) else max(largest, TOLERANCE)
        tolerances = np.array([known[row] for row in range(len(known))])
        return largest, None if (tolerances == largest).all() else tolerances, None
    if not np.ndim(given):
        require_number("tolerance", given, 0)
        return float(given), None, None
    tolerances = np.array([_positive(each) for each in given])
    return float(tolerances.max(initial=_positive(0))), tolerances, None


def _given_rows(problem: Problem, given: Any) -> tuple[int, ...] | None:
    """Return the rows of h whose tolerance is given, or None if all are."""
    return tuple(_by_row(problem, given or {})) if given is None or isinstance(given, Mapping) else None


def _by_row(problem: Problem, given: Mapping[str, Any]) -> dict[int, float]:
    names = list(problem.equalities)
    for name in given.keys() - set(names):
        hint = suggest(str(name), names) if names else "; give a list, in their order"
        raise SettingError("tolerance", f"names {name!r}, which is not an equality{hint}")
    return {row: _positive(given[name]) for row, name in enumerate(names) if name in given}


def _positive(tolerance: Any) -> float:
    """Return one of several tolerances, by which its equality can be divided."""
    require_number("tolerance", tolerance, 0)
    return float(tolerance) or 1e-15


def _default_tolerances(problem: Problem, space: Space, reduction: Reduction | None) -> dict[int, float]:
    """Return the tolerance of each row of h whose terms' size is known without an evaluation."""
    if formulas := formulas_of(problem):
        sizes = formulas.term_sizes(space)
    else:
        sizes = {**(reduction.term_sizes if reduction else {}), **problem.term_sizes}
    return dict(zip(sizes, tolerance_for(np.array(list(sizes.values()))).tolist(), strict=True))


def whole_seed(seed: Any) -> int | None:
    """Return the seed if it is a whole number, which a checkpoint can store, and otherwise None."""
    return int(seed) if isinstance(seed, int | np.integer) else None


def generator_for(seed: Seed) -> np.random.Generator:
    """Return the random generator of a run, or raise `SettingError` for a bad seed."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SettingError(
            "seed", f"must be a whole number of at least 0 or a Generator, not {seed!r}"
        ) from None


def _start_points(problem: Problem, x0: ArrayLike | None) -> FloatArray:
    """Return the start points with shape (k, D), and refuse any outside the bounds."""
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
    """Return the variable reduction that `vrs` asks for, or None if it eliminates nothing."""
    if vrs is None:
        vrs = bool(problem.formulas or problem.eliminate)
    if not isinstance(vrs, Reduction):
        require_flag("vrs", vrs)
        if not vrs:
            return None
        vrs = derive(problem)
    return vrs if len(vrs.eliminated) else None
