"""These are the 28 CEC2017 problems of Wu, Mallipeddi and Suganthan, with the rules of 2024 to 2026.

Only their formulas and catalogue go here. It may import what `suite` may.
"""

import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import SettingError
from vmch.io.tables import Cell, Table
from vmch.problem import TOLERANCE, Problem, Values
from vmch.suite.cec2017 import functions
from vmch.suite.inputs import InputFiles
from vmch.suite.suite import Suite

DIMENSIONS, USUAL_DIMENSION = (10, 30, 50, 100), 30
BUDGET, RECORDS = 20_000, 2000  # evaluations for each variable
FILES = InputFiles(
    "cec2017",
    "https://raw.githubusercontent.com/P-N-Suganthan/CEC2017/a8426383a5afd171ca0474d02c9eb030518e0344/"
    "CEC2017-Constr-C%2B%2BSept%202024.zip",
    json.loads(Path(__file__).with_name("sha256.json").read_bytes()),
    "C01 to C28",
)


@dataclass(frozen=True)
class ScalableCase:
    """A `ScalableCase` describes one problem of the suite, whatever its dimension."""

    title: str
    bound: float  # of every variable, either way
    inequalities: int
    equalities: int


_UNROTATED = [
    ScalableCase("Schwefel 1.2, within ripples", 100, 1, 0),
    ScalableCase("Schwefel 1.2, within turned ripples", 100, 1, 0),
    ScalableCase("Schwefel 1.2, on a wavy surface", 100, 1, 1),
    ScalableCase("Rastrigin, between two waves", 10, 2, 0),
    ScalableCase("Rosenbrock, within turned ripples", 10, 2, 0),
    ScalableCase("Rastrigin, on five wavy surfaces", 20, 0, 6),
    ScalableCase("Sines, on a wavy surface", 50, 0, 2),
    ScalableCase("The largest variable, with two sums of squares", 100, 0, 2),
    ScalableCase("The largest variable, with a product and a valley", 10, 1, 1),
    ScalableCase("The largest variable, with running sums and steps", 100, 0, 2),
    ScalableCase("The sum, with a product and steps", 100, 1, 1),
    ScalableCase("Rastrigin, between a diamond and a ball", 100, 2, 0),
    ScalableCase("Rosenbrock, within Rastrigin", 100, 3, 0),
    ScalableCase("Ackley, on a sphere", 100, 1, 1),
    ScalableCase("The largest size, on nested cubes", 100, 1, 1),
    ScalableCase("The sum of sizes, on nested diamonds", 100, 1, 1),
    ScalableCase("Griewank, with no feasible point", 100, 1, 1),
    ScalableCase("Stepped Rastrigin, in a valley", 100, 2, 1),
    ScalableCase("Kursawe, with no feasible point", 50, 2, 0),
    ScalableCase("Schaffer, within bands", 100, 2, 0),
]
_ROTATED = [ScalableCase(f"C{k}, turned", *list(vars(_UNROTATED[k - 1]).values())[1:]) for k in range(12, 20)]
CASES = {f"c{k:02}": case for k, case in enumerate(_UNROTATED + _ROTATED, 1)}


def cec2017(dimension: int = USUAL_DIMENSION) -> Suite:
    """Return the suite at 10, 30, 50 or 100 variables."""
    if isinstance(dimension, bool | str) or dimension not in DIMENSIONS:
        raise SettingError("dimension", f"must be 10, 30, 50 or 100 for CEC2017, not {dimension!r}")
    problems = {name: partial(_problem, name, int(dimension)) for name in CASES}
    return Suite("cec2017", problems, BUDGET * int(dimension), RECORDS, "u")


def catalogue() -> Table:
    rows: list[list[Cell]] = [
        [name, case.title, f"±{case.bound}", case.inequalities, case.equalities]
        for name, case in CASES.items()
    ]
    return Table(["name", "title", "bounds", "g", "h"], rows, labels=2)


def _problem(name: str, dimension: int) -> Problem:
    number, case = int(name[1:]), CASES[name]
    names = {2: ["M"], 5: ["M1", "M2"]}.get(number, ["M"] * (number > 20))
    matrices = [
        _numbers(f"{each}_{number}_D{dimension}.txt").reshape(dimension, -1).T.copy() for each in names
    ]
    model = _ShiftedFunction(number, case, _numbers(f"shift_data_{number}.txt")[:dimension], matrices)
    bounds, variables = np.full(dimension, float(case.bound)), [f"x{j + 1}" for j in range(dimension)]
    return Problem(model, -bounds, bounds, variables=variables, formulas=False, tolerance=TOLERANCE)


@cache
def _numbers(file: str) -> FloatArray:
    return np.array(FILES.read(file).split(), float)


@dataclass(frozen=True)
class _ShiftedFunction:
    """This function shifts the points, rotates them if the problem asks, and computes f, g and h."""

    number: int
    case: ScalableCase
    shift: FloatArray
    transposed: list[FloatArray]

    def __call__(self, x: FloatArray) -> Values:
        z, p = x - self.shift, 1 + self.case.inequalities
        out = np.empty((len(x), p + self.case.equalities))
        rotated = [functions.rotated(z, matrix) for matrix in self.transposed]
        number, points = (self.number - 9, rotated) if self.number > 20 else (self.number, [z, *rotated])
        getattr(functions, f"c{number:02}")(*points, out)
        return out[:, 0], out[:, 1:p], out[:, p:]
