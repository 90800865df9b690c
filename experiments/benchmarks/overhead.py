"""Solver overhead a point (total time less the time inside the problem), beside SciPy, pymoo and pygmo.

Run `python experiments/benchmarks/overhead.py` on an idle machine. Each figure is the least of fifteen runs.
With the argument `rivals` it measures only the paper's rivals.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize as pymoo_minimize
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution
from threadpoolctl import threadpool_limits

import vmch
from vmch.io.tables import Table

POPULATION, REPEATS = 150, 15
RIVALS = ("iude", "emages", "ilshade", "echt")


class Timed:
    """A problem that counts its points and its own time, with the shaping that each peer needs."""

    def __init__(self, problem):
        self.problem, self.lower, self.upper = problem, problem.lower, problem.upper
        self.seconds, self.points, self.repeated = 0.0, 0, 0

    def __call__(self, x, shape=lambda *values: values):
        start = time.perf_counter()
        x = np.atleast_2d(x)
        values = shape(*self.problem.evaluate(x))
        self.points += len(x)
        self.seconds += time.perf_counter() - start
        return values


def as_inequalities(f, g, h):
    return f, np.hstack([g, np.abs(h) - 1e-4])


def paper(timed, seed, population=POPULATION):
    problem = vmch.Problem(timed, timed.lower, timed.upper)
    vmch.solve(problem, vmch.Paper(population=population), vrs=False, seed=seed, max_evals=400 * population)


def preset(name, timed, seed):
    """With its own population, and as many evaluations as `paper` above."""
    problem = vmch.Problem(timed, timed.lower, timed.upper)
    vmch.solve(problem, name, vrs=False, seed=seed, max_evals=400 * POPULATION)


def scipy_de(timed, seed):
    def constraints(x):
        rows = timed(x.T, as_inequalities)[1]
        return rows.T if x.ndim == 2 else rows[0]

    def objective(x):
        points = timed.points
        f = timed(x.T)[0] if x.size else np.empty(0)
        timed.points = points  # the constraints have counted these
        return f

    first = np.random.default_rng(seed).uniform(timed.lower, timed.upper, (POPULATION, len(timed.lower)))
    result = differential_evolution(
        objective,
        Bounds(timed.lower, timed.upper),
        constraints=NonlinearConstraint(constraints, -np.inf, 0),
        init=first,
        maxiter=100,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    # While nothing is feasible, SciPy evaluates its whole population again in every generation.
    timed.repeated = timed.points - POPULATION * (result.nit + 1)


def pymoo_de(timed, seed):
    class Adapter(PymooProblem):
        def _evaluate(self, x, out, *_, **__):
            out["F"], out["G"] = timed(x, as_inequalities)

    rows = as_inequalities(*timed.problem.evaluate(timed.lower))[1].shape[1]
    problem = Adapter(n_var=len(timed.lower), n_ieq_constr=rows, xl=timed.lower, xu=timed.upper)
    pymoo_minimize(problem, DE(pop_size=POPULATION), ("n_gen", 40), seed=seed)


def pygmo_sade(timed, seed):
    """sade takes no constraints, so it gets a penalty, whose cost counts as the problem's."""

    def penalised(*values):
        f, rows = as_inequalities(*values)
        return f + 1e6 * rows.clip(0).sum()

    class Adapter:
        def fitness(self, x):
            return timed(x, penalised)

        def get_bounds(self):
            return timed.lower, timed.upper

    population = pygmo.population(Adapter(), POPULATION, seed=seed)
    pygmo.algorithm(pygmo.sade(gen=40, ftol=0, xtol=0, seed=seed)).evolve(population)


def overheads(solvers, problem):
    """Microseconds for each evaluation, and for each new point. Taking turns spreads slow spells evenly."""
    least = np.full((2, len(solvers)), np.inf)
    for seed in range(REPEATS):
        for k, solver in enumerate(solvers):
            timed, start = Timed(problem), time.perf_counter()
            solver(timed, seed)
            spent = (time.perf_counter() - start - timed.seconds) * 1e6
            least[:, k] = np.minimum(
                least[:, k], [spent / timed.points, spent / (timed.points - timed.repeated)]
            )
    return least.tolist()


def ball(dimension):
    def evaluate(x):
        return x.sum(axis=1), (x**2).sum(axis=1) - 1, None

    return vmch.Problem(evaluate, np.full(dimension, -1.0), np.ones(dimension))


def rivals():
    table = Table(["problem", "paper, µs", *(f"{name} / paper" for name in RIVALS)], digits=2)
    for name in ("rc05", "rc15", "rc37"):
        solvers = [paper, *(partial(preset, each) for each in RIVALS)]
        (ours, *others), _ = overheads(solvers, vmch.get_problem(name))
        table.rows.append([name, ours, *(each / ours for each in others)])
    print(table.markdown())


def main():
    warnings.simplefilter("ignore")
    rivals()
    if sys.argv[1:] == ["rivals"]:
        return
    header = [
        "problem",
        "paper, µs",
        "SciPy",
        "pymoo",
        "pygmo",
        "SciPy / paper",
        "by new points",
        "pygmo / paper",
    ]
    peers = Table(header, digits=3)
    for name in ("rc05", "rc15", "rc37"):
        (ours, *others), new = overheads([paper, scipy_de, pymoo_de, pygmo_sade], vmch.get_problem(name))
        peers.rows.append([name, ours, *others, others[0] / ours, new[1] / ours, others[2] / ours])
    print(peers.markdown())

    growth, base = Table(["variables", "population", "µs a generation", "against the first row"], digits=3), 0
    for dimension, population in ((30, 150), (300, 150), (30, 1500)):
        (each,), _ = overheads([lambda timed, seed, n=population: paper(timed, seed, n)], ball(dimension))
        base = base or each * population
        growth.rows.append([dimension, population, round(each * population), each * population / base])
    print(growth.markdown())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
