"""The processor time of a step of the surrogate search, beside that of another commit.

python experiments/model_step.py COMMIT

Both solve the same sizing problems from a feasible start, in turns, each time in a process of its own. A
cell is the lesser of two runs.
"""

import os
import subprocess
import sys
import time

import numpy as np
from benchmarks.made_up import sizing
from trajectories import ROOT, checked_out

import vmch
from vmch.io.tables import Table

RUNS = (10, 300), (10, 3000), (125, 400), (125, 1200)  # variables and evaluations


def milliseconds(dimension, budget):
    """Return the time for each evaluation after the initial design."""
    case = sizing(dimension)

    def evaluate(x):
        return tuple(map(np.array, zip(*map(case.evaluate, x), strict=True)))

    for evaluations in (dimension + 20, budget):  # the first run loads the modules
        began, problem = time.process_time(), vmch.Problem(evaluate, case.lower, case.upper)
        result = vmch.solve(problem, vmch.Model(patience=None), seed=0, max_evals=evaluations, x0=case.start)
    return 1000 * (time.process_time() - began) / (result.nfev - dimension)


def measured(folder, run):
    command, variables = [sys.executable, __file__, *map(str, run)], os.environ | {"PYTHONPATH": str(folder)}
    return float(subprocess.check_output(command, env=variables))


def main(commit):
    table = Table(["Variables", "Evaluations", "ms", f"ms in {commit}", "Ratio"], decimals=2)
    with checked_out(commit) as other:
        for run in RUNS:
            now, then = np.min([[measured(each, run) for each in (ROOT, other)] for _ in range(2)], axis=0)
            table.rows.append([*run, now, then, now / then])
    print(table.markdown())


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(milliseconds(*map(int, sys.argv[1:])))
    else:
        main(*sys.argv[1:])
