"""The paper's Table IX: T1, the mean time of 1e5 evaluations, and T2, with the algorithm around them."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import vmch
from vmch.reduction import derive
from vmch.suite import get_problems
from vmch.tables import Table

EVALUATIONS, BATCH = 100_000, 150


def main():
    rng, times = np.random.default_rng(0), []
    for problem in get_problems("all"):
        reduction = derive(problem)  # once for a job, so not part of a trial
        vmch.solve(problem, "paper", vrs=reduction, seed=0, max_evals=1000)  # loads the compiled code
        x = rng.uniform(problem.lower, problem.upper, (BATCH, problem.dimension))
        start = time.perf_counter()
        for done in range(0, EVALUATIONS, BATCH):
            problem.evaluate(x[: EVALUATIONS - done])
        middle = time.perf_counter()
        vmch.solve(problem, "paper", vrs=reduction, seed=0, max_evals=EVALUATIONS)
        times.append((middle - start, time.perf_counter() - middle))
    t1, t2 = np.mean(times, axis=0).tolist()
    print(
        Table(["T1, s", "T2, s", "(T2 - T1) / T1"], [[t1, t2, (t2 - t1) / t1]], digits=3, labels=0).markdown()
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
