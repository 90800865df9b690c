"""What a checkpoint costs when evaluations are nearly free: time, size, and the time to go on."""

import tempfile
import time
from pathlib import Path

import numpy as np

import vmch
from vmch.io.tables import Table


def rastrigin(x):
    return (x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1), x[:, :3] - 1, None


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main():
    problem = vmch.Problem(rastrigin, [-5] * 10, [5] * 10)
    table = Table(
        ["algorithm", "evaluations", "s without", "with / without", "MB", "resuming / without"], digits=3
    )
    for name, preset in (("paper", vmch.Paper()), ("plus", vmch.Plus(patience=None))):
        vmch.solve(problem, preset, seed=0, max_evals=20_000)  # compiles
        for budget in (100_000, 1_000_000):
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "run.vmch")
                without, logged, resumed = (
                    seconds(lambda: vmch.solve(problem, preset, seed=0, max_evals=budget, checkpoint=each))  # noqa: B023
                    for each in (None, file, file)
                )
                table.rows.append(
                    [name, budget, without, logged / without, file.stat().st_size / 1e6, resumed / without]
                )
    print(table.markdown())


if __name__ == "__main__":
    main()
