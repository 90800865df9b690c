"""A checkpoint stores a run's settings as plain data, and compares them with those of a resuming call."""

import dataclasses
import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from vmch.arrays import FloatArray
from vmch.checkpoint.settings import Settings, changes
from vmch.core.labels import Labels
from vmch.core.search import Algorithm
from vmch.core.settings import RunSettings
from vmch.core.space import Space
from vmch.core.tolerances import OPEN, OpenTolerances
from vmch.methods.meta.asynchronous import Asynchronous
from vmch.methods.meta.noise import Averaged
from vmch.methods.meta.open_bounds import OpenBounds
from vmch.options import DEFAULT_PRESET, OPTIONS
from vmch.presets import PRESETS

_MAX_DEPTH = 6  # of nested settings
_CLASS = "._target_"  # ends the key under which a part's class is named
# These options are resolved against the problem first, and stored under these keys.
_RESOLVED = {
    "preset": ("preset",),
    "vrs": ("eliminated",),
    "seed": ("seed",),
    "x0": ("x0",),
    "tolerance": ("tolerance", "tolerances"),
}
# Any other option that shapes the search has its own name as its key, and as a field of `RunSettings`.
STORED_AS_GIVEN = [name for name, each in OPTIONS.items() if each.shapes_search and name not in _RESOLVED]
_COMPARED = {
    "bounds": ("lower", "upper", "farthest", "integers", "choices", "steps", "categories"),
    "maximize": ("maximize",),
    **{name: _RESOLVED.get(name, (name,)) for name, each in OPTIONS.items() if each.shapes_search},
}


def describe(run_settings: RunSettings, seed: int | None) -> Settings:
    """Return the settings of a run as data that JSON can hold."""
    space, labels, algorithm = run_settings.space, run_settings.labels, run_settings.algorithm
    first = algorithm.window if isinstance(algorithm, OpenBounds) else space
    lower, upper = first.smallest.copy(), first.largest.copy()
    for j, bounds in (space.logarithmic or {}).items():
        lower[j], upper[j] = bounds
    while isinstance(algorithm, Averaged | Asynchronous | OpenBounds):
        algorithm = algorithm.algorithm
    usual: dict[str, Any] = {}
    with suppress(Exception):  # a user's class may need arguments
        usual = _flattened(type(algorithm)())
    own, unsettled = _flattened(algorithm), run_settings.open_tolerances
    known = {str(row): each for row, each in unsettled.known.items()} if unsettled else {}
    given = run_settings.given_tolerances
    presets = {kind: name for name, kind in PRESETS.items()}
    return {
        "lower": lower.tolist(),
        "upper": upper.tolist(),
        "farthest": None if first is space else [space.smallest.tolist(), space.largest.tolist()],
        "logarithmic": list(space.logarithmic or ()),
        "categories": {str(j): list(map(str, names)) for j, names in (labels.categories or {}).items()},
        "tolerances": None if run_settings.tolerances is None else run_settings.tolerances.tolist(),
        "open_tolerances": {"known": known} if unsettled else None,
        "given_tolerances": None if given is None else list(given),
        "integers": space.integers.tolist(),
        "choices": {str(j): values.tolist() for j, values in space.choices.items()},
        "steps": {str(j): step for j, step in (space.steps or {}).items()},
        "formats": {str(j): list(each) for j, each in (space.formats or {}).items()},
        "variables": list(labels.variables),
        "inequalities": list(labels.inequalities),
        "equalities": list(labels.equalities),
        "maximize": run_settings.maximize,
        "tolerance": run_settings.tolerance,
        **cast(Settings, {name: getattr(run_settings, name) for name in STORED_AS_GIVEN}),
        "seed": seed,
        "budget_given": run_settings.budget_given,
        "runs_program": run_settings.runs_program,
        "x0": replace(space, formats=None).decode(run_settings.x0).tolist(),
        "eliminated": run_settings.reduction.eliminated.tolist() if run_settings.reduction else [],
        "preset": presets.get(type(algorithm), type(algorithm).__name__),
        # Only what differs from the defaults, which a later release may change or add to.
        "algorithm": {
            key: value
            for key, value in own.items()
            if (usual.get(key, value) != value or not usual) and not key.endswith(_CLASS)
        },
        # The classes of the parts that are not the usual ones, and the settings that only they have.
        "parts": {
            key: value
            for key, value in own.items()
            if key not in usual or (key.endswith(_CLASS) and usual[key] != value)
        },
    }


def differences(stored: Settings, given: Settings) -> list[str]:
    """Name the settings in which two descriptions differ. One that was not stored counts as equal."""
    changed = changes(given, stored).keys() & given.keys()
    names = [name for name, keys in _COMPARED.items() if changed & set(keys)]
    was, now = stored.get("algorithm", given["algorithm"]), given["algorithm"]
    if was == now and "parts" in stored:  # a setting that one side lacks is new in a later release
        old, new = stored["parts"], given["parts"]
        compared = {key for key in old | new if key.endswith(_CLASS) or key in old.keys() & new.keys()}
        was, now = ({key: each[key] for key in compared & each.keys()} for each in (old, new))
    for key in sorted(was.keys() | now.keys()) if "preset" not in names else ():
        before, after = was.get(key, "the default"), now.get(key, "the default")
        if after not in (before, _hidden(before)):  # an earlier release stored a user's as it was
            shown = not any(str(each).startswith("#") for each in (before, after))
            names.append(f"{key} ({before}, now {after})" if shown else key)
    return names


def edited_variables(stored: Settings, given: Settings, order: list[int]) -> list[str]:
    """Name the variables whose range or type differs. `order` has the stored index of each given one."""

    def domain(settings: Settings, j: int) -> list[Any]:
        lower, upper = settings["farthest"] or (settings["lower"], settings["upper"])
        values = (settings[key].get(str(j)) for key in ("choices", "steps", "categories"))
        bounds = np.clip([lower[j], upper[j]], -OPEN, OPEN).tolist()  # an open one moves with x0
        return [*bounds, j in settings["integers"], *values]

    was: Settings = {**given, "farthest": None, **stored}
    return [name for j, name in enumerate(given["variables"]) if domain(was, order[j]) != domain(given, j)]


def settings_from(stored: Settings, budget: int, algorithm: Algorithm | None = None) -> RunSettings:
    """Rebuild the settings of a run from their description.

    The reduction is left out, since it needs the problem. Unless `algorithm` is given, a class of the user's
    is replaced by the default preset.
    """
    window, space, labels = _window_from(stored), space_from(stored), labels_from(stored)
    if algorithm is None:
        kind = PRESETS.get(stored["preset"], PRESETS[DEFAULT_PRESET])
        own = {key for key, value in vars(kind()).items() if isinstance(value, int | float | str | None)}
        given = stored["algorithm"] if stored["preset"] in PRESETS else {}
        plain = kind(**{key: value for key, value in given.items() if key in own})
        algorithm = Averaged(plain) if stored.get("noise") else plain
        algorithm = OpenBounds(algorithm, window) if stored.get("farthest") else algorithm
    x0 = space.encode(np.array(stored["x0"], float).reshape(-1, len(space.smallest)))
    as_given: dict[str, Any] = {name: stored.get(name, OPTIONS[name].default) for name in STORED_AS_GIVEN}
    return RunSettings(
        algorithm=algorithm,
        space=space,
        labels=labels,
        maximize=stored["maximize"],
        budget=budget,
        tolerance=stored["tolerance"],
        x0=x0,
        reduction=None,
        budget_given=stored.get("budget_given", True),
        runs_program=stored.get("runs_program", False),
        tolerances=np.array(stored["tolerances"]) if stored.get("tolerances") else None,
        open_tolerances=_open_tolerances_from(stored),
        given_tolerances=None if (rows := stored.get("given_tolerances")) is None else tuple(rows),
        **as_given,
    )


def tolerances_in(stored: Settings, x: FloatArray, h: FloatArray) -> FloatArray:
    """Return the tolerance of all equalities or of each, in a run with these first points."""
    if stored.get("tightened"):
        return np.array(stored["tightened"])
    unsettled = _open_tolerances_from(stored)
    found = unsettled.settled(space_from(stored), x, h, last=True) if unsettled else None
    return np.array(stored.get("tolerances") or stored["tolerance"]) if found is None else found


def _open_tolerances_from(stored: Settings) -> OpenTolerances | None:
    given = stored.get("open_tolerances")
    return OpenTolerances({int(row): each for row, each in given["known"].items()}) if given else None


def labels_from(stored: Settings) -> Labels:
    categories = {int(j): names for j, names in stored.get("categories", {}).items()}
    return Labels(tuple(stored["variables"]), stored["inequalities"], stored["equalities"], categories)


def space_from(stored: Settings) -> Space:
    space, far = _window_from(stored), stored.get("farthest")
    return replace(space, smallest=np.array(far[0]), largest=np.array(far[1])) if far else space


def _window_from(stored: Settings) -> Space:
    """Return the space in which the search begins. Unless bounds are open, that is all of it."""
    choices = {int(j): np.array(values) for j, values in stored["choices"].items()}
    lower, upper = np.array(stored["lower"]), np.array(stored["upper"])
    unordered = tuple(map(int, stored.get("categories", {})))
    steps = {int(j): step for j, step in stored.get("steps", {}).items()}
    logarithmic = {j: (lower.item(j), upper.item(j)) for j in stored.get("logarithmic", ())}
    formats = {int(j): tuple(each) for j, each in stored.get("formats", {}).items()}
    integers = np.array(stored["integers"], np.intp)
    space = Space(lower, upper, integers, choices, steps, unordered, logarithmic, formats)
    for j in logarithmic:
        lower[j], upper[j] = space.encode(np.array([stored["lower"], stored["upper"]]))[:, j]
    return space


def digests(arguments: list[Any]) -> list[str | None]:
    """Return a hash of each of a function's extra arguments, or None for one that is not plain data.

    An empty list does not count as plain data, since the function may be meant to fill it.
    """

    def plain(value: Any, depth: int) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
            return plain(value.tolist(), depth)
        if isinstance(value, int | float | complex | str | bytes | None):
            return float(value) if isinstance(value, int) and abs(value) < 2**53 else value
        if isinstance(value, list | tuple | dict) and value and depth < 2 * _MAX_DEPTH:
            items = sorted(value.items(), key=repr) if isinstance(value, dict) else value
            return [plain(each, depth + 1) for each in items]
        raise TypeError

    found: list[str | None] = []
    for argument in arguments:
        try:
            found.append(hashlib.sha256(ascii(plain(argument, 0)).encode()).hexdigest()[:16])
        except TypeError:
            found.append(None)
    return found


def _hidden(value: Any) -> str:
    return f"#{digests([value])[0]}"


def _flattened(value: Any, path: str = "", depth: int = 0) -> dict[str, Any]:
    """Return an algorithm's plain settings by their dotted paths, and the names in each mapping of parts."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float | str | None):
        return {path: value}
    if isinstance(value, Mapping):
        parts, found = dict(value), {path: ", ".join(map(str, value))}
    else:  # a dataclass holds settings; any other object may hold state as well
        names = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        parts, found = {name: vars(value).get(name) for name in names if hasattr(value, "__dict__")}, {}
        if not type(value).__module__.startswith("vmch."):  # a user's setting may come from the environment
            parts = {
                name: _hidden(each) if isinstance(each, str | Real) else each for name, each in parts.items()
            }
        if depth == 1 or (depth and not isinstance(value, list | tuple | np.ndarray)):
            found = (
                {path: type(value).__name__.lower()} if depth == 1 else {path + _CLASS: type(value).__name__}
            )
    for name, part in parts.items() if depth < _MAX_DEPTH else ():
        found |= _flattened(part, f"{path}.{name}".lstrip("."), depth + 1)
    return found
