"""The paper's Table IX: T1, the mean time of 1e5 evaluations, and T2, with each algorithm around them."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import vmch
from vmch.io.tables import Table
from vmch.reduction import derive
from vmch.suite import get_problems

EVALUATIONS, BATCH = 100_000, 150
ALGORITHMS = ("paper", "iude", "emages", "ilshade", "echt")


def evaluate(problem, evaluations):
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (BATCH, problem.dimension))
    for done in range(0, evaluations, BATCH):
        problem.evaluate(x[: evaluations - done])


def seconds(problem, name, vrs):
    """The time of one run, or for no name of its evaluations alone."""
    for evaluations in (1000, EVALUATIONS):  # the first loads the compiled code
        start = time.perf_counter()
        if name:
            vmch.solve(problem, name, vrs=vrs, seed=0, max_evals=evaluations)
        else:
            evaluate(problem, evaluations)
    return time.perf_counter() - start


def main():
    times = []
    for problem in get_problems("all"):
        reduction = derive(problem)  # once for a job, so not part of a trial
        times.append([seconds(problem, name, name == "paper" and reduction) for name in (None, *ALGORITHMS)])
    t1, *others = np.mean(times, axis=0).tolist()
    rows = [[name, t1, t2, (t2 - t1) / t1] for name, t2 in zip(ALGORITHMS, others, strict=True)]
    print(Table(["Algorithm", "T1, s", "T2, s", "(T2 - T1) / T1"], rows, digits=3).markdown())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
