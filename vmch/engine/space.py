"""The box that a search moves in, and how its coordinates become a problem's points."""

from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray, IntArray, kernel
from vmch.problem import Problem


@dataclass(frozen=True)
class Space:
    """Real coordinates for every kind of variable.

    An integer's range is widened by half a step at each end, so that its end values are as likely as
    the others. A variable with listed choices is searched as an integer, its position in the list.
    """

    smallest: FloatArray
    largest: FloatArray
    integers: IntArray
    choices: dict[int, FloatArray]
    steps: dict[int, float] | None = None  # of real variables that take only multiples of one

    @classmethod
    def of(cls, problem: Problem) -> "Space":
        smallest, largest, whole = problem.lower.copy(), problem.upper.copy(), problem.integers
        smallest[whole], largest[whole] = np.ceil(smallest[whole]) + 0.0, np.floor(largest[whole])  # no -0
        for j, values in problem.choices.items():
            smallest[j], largest[j] = 0, len(values) - 1
        return cls(
            smallest,
            largest,
            np.union1d(whole, list(problem.choices)).astype(np.intp),
            problem.choices,
            problem.steps,
        )

    def box(self) -> tuple[FloatArray, FloatArray]:
        widening = np.zeros(len(self.smallest))
        widening[self.integers] = 0.5
        return self.smallest - widening, self.largest + widening

    def snap(self, coordinates: FloatArray) -> FloatArray:
        """A copy inside the bounds, with integers whole."""
        x = _snap(coordinates, self.smallest, self.largest, self.integers)
        for j, step in self.steps.items() if self.steps else ():
            x[:, j] = multiples(np.round(x[:, j] / step), step).clip(self.smallest[j], self.largest[j])
        return x

    def decode(self, coordinates: FloatArray) -> FloatArray:
        x = self.snap(coordinates)
        for j, values in self.choices.items():
            x[:, j] = values[x[:, j].astype(np.intp)]
        return x

    def encode(self, x: FloatArray) -> FloatArray:
        coordinates = x.copy()
        for j, values in self.choices.items():
            coordinates[:, j] = np.abs(x[:, j, None] - values).argmin(axis=1)
        return coordinates

    def subspace(self, columns: IntArray) -> "Space":
        choices = {i: self.choices[j] for i, j in enumerate(columns.tolist()) if j in self.choices}
        integers = np.flatnonzero(np.isin(columns, self.integers))
        steps = self.steps and {i: self.steps[j] for i, j in enumerate(columns.tolist()) if j in self.steps}
        return Space(self.smallest[columns], self.largest[columns], integers, choices, steps)


def multiples(counts: FloatArray, step: float) -> FloatArray:
    """With no more decimals than the step has: 0.3, not 0.30000000000000004."""
    return np.round(counts * step, len(np.format_float_positional(step).partition(".")[2])) + 0.0


@kernel
def _snap(coordinates: FloatArray, smallest: FloatArray, largest: FloatArray, whole: IntArray) -> FloatArray:
    x: FloatArray = np.empty(coordinates.shape)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            value = coordinates[i, j]
            value = value if value >= smallest[j] else smallest[j]  # NaN too
            x[i, j] = value if value <= largest[j] else largest[j]
        for j in whole:
            x[i, j] = np.floor(x[i, j] + 0.5)
    return x
