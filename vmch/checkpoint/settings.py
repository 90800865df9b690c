"""The settings that a checkpoint stores, each as JSON under its name.

Any of them may be missing from a checkpoint of an earlier release, or from a run that has not come so far.
"""

from typing import Any, TypedDict, cast


class Settings(TypedDict, total=False):
    # The problem. Keys that are texts of numbers are the indices of variables.
    name: str
    variables: list[str]
    inequalities: list[str]
    equalities: list[str]
    lower: list[float]  # for a variable with `choices`, of positions
    upper: list[float]
    farthest: list[list[float]] | None  # the bounds to which open ones may grow
    integers: list[int]
    logarithmic: list[int]
    choices: dict[str, list[float]]
    categories: dict[str, list[str]]
    steps: dict[str, float]
    formats: dict[str, list[str]]  # to which a program's input rounds the variables
    maximize: bool
    formulas: dict[str, Any] | None  # their source, with its tables
    constants: dict[str, float]
    overridden: list[str]  # the constants that a command has set
    limits: dict[str, list[list[float]]]  # of SciPy's constraints

    # The search.
    preset: str
    algorithm: dict[str, Any]  # its settings that differ from the defaults
    parts: dict[str, Any]  # the classes of its unusual parts, and their settings
    seed: int | None
    x0: list[list[float]]
    eliminated: list[int]
    noise: bool
    budget_given: bool
    tolerance: float
    tolerances: list[float] | None
    open_tolerances: dict[str, dict[str, float]] | None
    given_tolerances: list[int] | None

    # The model.
    runs_program: bool
    model: dict[str, dict[str, str]]  # the fingerprints of its parts, by kind and name
    fingerprint: str  # of a program's files together
    args: list[str | None]  # digests
    precision: dict[str, Any]
    mixed: list[str]  # the files of which several versions have written the log

    # The run.
    finished: bool
    inherited: dict[str, Any]  # the warm start of a checkpoint of version 1
    starts: list[list[float]]  # from an earlier model
    edited_at: int | None  # a count of evaluations
    tightened: list[float]  # the tolerances, as a probe has found them
    answer: dict[str, Any] | None
    trade_off: Any

    # A laboratory.
    pending: list[dict[str, Any]]
    experiments: Any
    history: dict[str, Any]


def without(settings: Settings, *names: str) -> Settings:
    return cast(Settings, {name: value for name, value in settings.items() if name not in names})


def changes(old: Settings, new: Settings) -> Settings:
    """Return the entries of `new` that `old` lacks, or has with another value."""
    return cast(Settings, {name: value for name, value in new.items() if old.get(name, ...) != value})
