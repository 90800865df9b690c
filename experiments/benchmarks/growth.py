"""How the solver time of `plus` grows from 150 to 1,500 variables, for as many gradients.

The surrogates are off, since only the smaller problem would get them.
"""

import time

import numpy as np

import vmch
from vmch.io.tables import Table

GRADIENTS = 60
PLUS = vmch.Plus(models=False)


def chain(dimension, clock):
    """Springs that pull each variable towards its own place and its neighbour, within a ball and a plane."""
    places, stiffness = np.sin(np.arange(dimension)) * 1.5, 10 ** np.linspace(0, 2, dimension)

    def evaluate(x):
        began = time.process_time()
        f = ((x - places) ** 2 * stiffness).mean(axis=1) + (np.diff(x) ** 4).mean(axis=1)
        values = f, (x**2).mean(axis=1) - 0.5, x.mean(axis=1) - 0.1
        clock[0] += time.process_time() - began
        return values

    return vmch.Problem(evaluate, -np.ones(dimension), np.ones(dimension), formulas=False)


def main():
    table, first = Table(["variables", "solver's seconds", "against the first row", "f"], digits=6), 0
    vmch.solve(chain(150, [0]), PLUS, seed=0, max_evals=50_000)  # compiles
    for dimension in (150, 1500):
        clock, began = [0.0], time.process_time()
        result = vmch.solve(chain(dimension, clock), PLUS, seed=0, max_evals=GRADIENTS * (dimension + 1))
        seconds = time.process_time() - began - clock[0]
        first = first or seconds
        table.rows.append([dimension, round(seconds, 2), round(seconds / first, 1), result.fun])
    print(table.markdown())


if __name__ == "__main__":
    main()
