"""How often `plus` solves ill-conditioned problems in 10 variables, with 1 to 10 active linear constraints.

python experiments/benchmarks/conditioning.py [--seeds N] [--first SEED]

Each objective is 100, plus a rotated and warped function that is least at the optimum, plus a slope that the
constraints hold against. So the optimum is known, and every constraint has a positive multiplier there.
"""

import argparse

import numpy as np

import vmch
from vmch.evaluation.pool import new_pool
from vmch.io.tables import Table

DIMENSION, CONDITION, BEST, GOAL, BUDGET = 10, 1e6, 100.0, 1e-6, 10_000
RAMP = np.linspace(0, 1, DIMENSION)
FUNCTIONS = {
    "ellipsoid": lambda z: z**2 @ CONDITION**RAMP,
    "cigar": lambda z: z**2 @ CONDITION ** (RAMP > 0),
    "discus": lambda z: z**2 @ CONDITION ** (RAMP == 0),
    "different powers": lambda z: np.sqrt(CONDITION * (np.abs(z) ** (2 + 4 * RAMP)).sum(axis=1)),
    "Rastrigin": lambda z: (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1),
}


def warped(z):
    """Stretch each coordinate by up to 5%, differently at each order of magnitude."""
    return z * (1 + 0.05 * np.sin(3 * np.log(np.abs(z) + 1e-300)))


def problem(name, active, seed):
    rng, function = np.random.default_rng([active, seed]), FUNCTIONS[name]
    optimum = rng.uniform(-3, 3, DIMENSION)
    rotation = np.linalg.qr(rng.standard_normal((DIMENSION, DIMENSION)))[0]
    normals = rng.standard_normal((active, DIMENSION))
    normals *= np.sign(normals @ normals[0])[:, None]  # which keeps the feasible cone from closing
    multipliers = rng.uniform(0.1, 1, active) * np.sqrt(function(np.ones((1, DIMENSION)))[0])

    def evaluate(x):
        g = (x - optimum) @ normals.T
        return BEST + function(warped((x - optimum) @ rotation)) - g @ multipliers, g, np.empty((len(x), 0))

    return vmch.Problem(evaluate, np.full(DIMENSION, -5.0), np.full(DIMENSION, 5.0))


def run(name, active, seed):
    """Return the relative gap at the end, and the evaluations that it took."""
    result = vmch.solve(problem(name, active, seed), seed=seed, max_evals=BUDGET, target=BEST * (1 + GOAL))
    return result.fun / BEST - 1 if result.success else np.inf, result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first", type=int, default=0)
    given, table = parser.parse_args(), Table(["Function", "Solved", "Median evaluations", "Median gap"])
    seeds = range(given.first, given.first + given.seeds)
    with new_pool(2) as pool:
        for name in FUNCTIONS:
            jobs = [pool.submit(run, name, active, seed) for active in range(1, 11) for seed in seeds]
            gaps, spent = np.array([job.result() for job in jobs]).T
            solved = f"{(gaps <= GOAL).sum()} of {len(gaps)}"
            table.rows.append([name, solved, f"{np.median(spent):,.0f}", f"{np.median(gaps):.0e}"])
    print(table.markdown())


if __name__ == "__main__":
    main()
