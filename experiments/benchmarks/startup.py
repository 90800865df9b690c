"""A small script's whole process, against the same with SciPy's differential evolution."""

import os
import subprocess
import sys
import tempfile
import time

from vmch.io.tables import Table

REPEATS = 7
SCRIPT = """
from scipy.optimize import NonlinearConstraint, differential_evolution, rosen
circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
{call}(rosen, [(-2, 2), (-2, 2)], constraints=circle, {more})
"""
PAIRS = {
    "The README's call, with `max_evals=2000`": ("seed=0, maxiter=65", "seed=0, max_evals=2000"),
    "The README's call, and SciPy's default budget": ("seed=0", "seed=0"),
    "That with `seed=3`": ("seed=3", "seed=3"),
}


def seconds(script, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    table = Table(["Script", "SciPy, s", "vmch / SciPy", "On its first run"], decimals=2)
    for name, (theirs, ours) in PAIRS.items():
        scripts = (
            SCRIPT.format(call="differential_evolution", more=theirs),
            SCRIPT.format(call="import vmch; vmch.minimize", more=ours),
        )
        with tempfile.TemporaryDirectory() as cache:
            times = [[seconds(script, cache) for script in scripts] for _ in range(REPEATS)]
        scipy, usual = map(min, zip(*times, strict=True))
        table.rows.append([name, scipy, usual / scipy, times[0][1] / scipy])
    print(table.markdown())


if __name__ == "__main__":
    main()
