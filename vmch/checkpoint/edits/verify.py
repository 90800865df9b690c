"""A model is verified against a log by evaluating some of the logged points again."""

import warnings
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.core.settings import RunSettings
from vmch.errors import InputError
from vmch.evaluation.evaluator import Call, Evaluator
from vmch.problem import Values, best_first

ROUNDING = 1e-9, 1e-11  # of a value and of its usual size: the same model on another machine
MAX_REPEATS = 8
MAX_CHOICES = 20  # further points that are checked after an edit
# Standard deviations by which a logged value may differ from the repeats' mean. The best is a lucky draw.
DEVIATIONS, DEVIATIONS_OF_BEST = 6, 10


class ModelChanged(InputError):
    """A log's values are not those of today's model. The message says why."""


@dataclass
class Confirmed:
    """What one command, such as a trade-off, has seen of its model, so that it checks no point twice."""

    last_search: int | None = None  # in the log, when the command began
    points: list[FloatArray] = field(default_factory=list)  # of that search and earlier ones

    def among(self, x: FloatArray, search: IntArray) -> BoolArray:
        """Return which of a log's points this command has evaluated."""
        if self.last_search is None:
            self.last_search = int(search.max(initial=-1))
        found = search > self.last_search
        for point in self.points:
            found |= (x == point).all(axis=1)
        return found


def rounding(settings: RunSettings, values: Values) -> FloatArray:
    """Return how far each point's f, g and h may differ by rounding alone, of shape (n, 1 + p + q)."""
    sizes = np.abs(np.column_stack(values))
    early = sizes[np.isfinite(sizes).all(axis=1)][:100]
    floor = ROUNDING[1] * np.median(early, axis=0) if len(early) else np.zeros(sizes.shape[1])
    floor[1 + values[1].shape[1] :] += 1e-3 * settings.transform.limits(values[2].shape[1])
    return ROUNDING[0] * sizes + floor


def require_same_shape(then: Values, now: Values) -> None:
    widths = [each.shape[1] for each in (*then[1:], *now[1:])]
    if widths[:2] != widths[2:]:
        raise ModelChanged("it had {} inequalities and {} equalities, and has {} and {} now".format(*widths))


def require_same_model(
    evaluator: Evaluator,
    settings: RunSettings,
    x: FloatArray,
    values: Values,
    edited: bool,
    current: Container[int] = (),
    shown: Iterable[int] = (),
) -> dict[int, Call]:
    """Raise `ModelChanged` unless the model gives the logged values, and return the new calls by row.

    None are returned if the values scatter. The `current` rows are known to be of this model.
    The `shown` rows are answers too, as in a trade-off.

    The best point is evaluated since it may be the answer, and an ordinary one since different models
    often agree at an optimum. Noise excuses a difference only if the model is not known to be `edited`.
    """
    settings = settings.settled(x, values[2])
    points, violation = settings.transform.assess(x, values)
    if not len(defined := np.flatnonzero(points.f < np.inf)):
        return {}
    early, best = defined[:100], best_first(points.f, violation)[0]
    ordinary = early[np.argsort(points.f[early], kind="stable")[3 * len(early) // 4]]
    allowed, noisy, calls = rounding(settings, values), None, {}
    rows = [ordinary, *(_one_for_each_choice(settings, x, defined, [ordinary, best]) if edited else ())]
    leeway = dict.fromkeys(rows, DEVIATIONS) | dict.fromkeys([*shown, best], DEVIATIONS_OF_BEST)
    for row, deviations in leeway.items():
        if row in current:
            continue
        then: Values = values[0][row : row + 1], values[1][row : row + 1], values[2][row : row + 1]
        repeats = _Repeats(evaluator, x[row : row + 1], then, allowed[row])
        while (changed := repeats.differing(deviations)).any():
            if edited and settings.noise:
                raise ModelChanged("its noisy values cannot show that they still hold")
            if edited or repeats.conclusive(changed, settings.noise):
                raise ModelChanged(repeats.describe(changed, settings))
            repeats.draw()
        if (scattered := repeats.differing(0)).any():
            noisy = repeats.describe(scattered, settings)
        calls[int(row)] = repeats.call
    if noisy and not settings.noise:
        message = f"{noisy}. That is taken for noise, since repeats differ as much"
        warnings.warn(message, stacklevel=8)  # the caller of `solve`
    return {} if noisy or settings.noise else calls


def _one_for_each_choice(
    settings: RunSettings, x: FloatArray, rows: IntArray, checked: list[int]
) -> list[int]:
    """Return further rows, so that each named choice has one. An edit often concerns a single material."""
    found: list[int] = []
    for j in settings.space.unordered:
        for value in np.unique(x[rows, j]):
            if value not in x[[*checked, *found], j] and len(found) < MAX_CHOICES:
                found.append(rows[x[rows, j] == value][0])
    return found


class _Repeats:
    """This class evaluates one logged point repeatedly, and compares the values with the log's."""

    def __init__(self, evaluator: Evaluator, x: FloatArray, then: Values, allowed: FloatArray) -> None:
        self._evaluator, self._x, self._values, self._allowed = evaluator, x, then, allowed
        self._then, self._draws = np.column_stack(then)[0], list[FloatArray]()
        self.draw()

    def draw(self) -> None:
        self.call = self._evaluator.repeat(self._x)
        require_same_shape(self._values, now := self._evaluator.values([self.call]))
        self._draws.append(np.column_stack(now)[0])

    def differing(self, deviations: float) -> np.ndarray:
        """Return which of f, g and h differ by more than rounding plus `deviations` of the scatter."""
        draws = np.array(self._draws)
        with np.errstate(all="ignore"):
            scatter = draws.std(axis=0, ddof=1) if len(draws) > 1 else 0.0
            close = np.abs(draws.mean(axis=0) - self._then) <= self._allowed + deviations * scatter
        return ~(close | (draws == self._then).any(axis=0))

    def conclusive(self, changed: np.ndarray, noise: bool) -> bool:
        """Return whether more repeats cannot excuse the change, as where an output does not scatter."""
        steady = (np.array(self._draws) == self._draws[0]).all(axis=0)
        return len(self._draws) >= (2 + noise if steady[changed].any() else MAX_REPEATS)

    def describe(self, changed: np.ndarray, settings: RunSettings) -> str:
        k, p = int(changed.argmax()), self._values[1].shape[1]
        name, sign = "objective", 1.0
        if k:
            kind, sign = ("slack", -1.0) if k <= p else ("residual", 1.0)
            name = f"{kind} of the constraint {settings.labels.constraint(k - 1, p)}"
        then, now = sign * self._then[k] + 0.0, sign * self._draws[-1][k] + 0.0
        return f"the {name} was {then:.10g} at a logged point, and is {now:.10g} now"
