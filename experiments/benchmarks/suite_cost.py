"""Each problem's cost a point, on batches of 150, against one NumPy `linalg.solve` of 30 by 30."""

import timeit
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from vmch.io.tables import Table
from vmch.suite import get_problems


def least_seconds(function, number):
    function()
    return min(timeit.repeat(function, number=number, repeat=7)) / number


def main():
    rng, problems = np.random.default_rng(0), get_problems("all")
    unit = least_seconds(partial(np.linalg.solve, rng.random((30, 30)), rng.random(30)), 2000)
    costs = {}
    for problem in problems:
        x = rng.uniform(problem.lower, problem.upper, (150, problem.dimension))
        costs[problem.name] = least_seconds(partial(problem.evaluate, x), 20) / 150 / unit
    table = Table(["problem", "solves a point"], digits=2)
    table.rows = [[name, costs[name]] for name in sorted(costs, key=costs.get, reverse=True)[:5]]
    mean = np.average(list(costs.values()), weights=[problem.budget for problem in problems])
    table.rows.append(["mean, weighted by budget", float(mean)])
    print(f"One solve takes {unit * 1e6:.1f} µs. The costliest problems:\n\n{table.markdown()}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
