"""Loops run as plain Python in a short run, and compiled in a long one."""

import os
import subprocess
import sys

SOLVE = """
import sys, numpy as np, vmch, vmch.compiling
from vmch.solver.learned import Learned
vmch.compiling.PATIENCE = {patience}, {patience}

def evaluate(x):
    f = np.where(x[:, 0] > 1.8, np.nan, np.sin(3 * x).sum(axis=1) + (x**2).sum(axis=1))
    return f, np.c_[1 - (x**2).sum(axis=1), x[:, 1] - x[:, 2]], x[:, 0] + 2 * x[:, 1] - 0.3

problem = vmch.Problem(evaluate, [-2] * 4, [2] * 4, integers=[3])
for preset in ("paper", "plus", vmch.Paper(voting=Learned()), vmch.methods.Covariance()):
    seen = []
    options = dict(vrs=preset == "paper", seed=1, max_evals=2500)
    vmch.solve(problem, preset, callback=lambda result: seen.append(result.x), **options)
    print(np.array(seen).tobytes().hex())
print("numba" in sys.modules)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, text=True, capture_output=True, check=True)


def test_interpreted_and_compiled_runs_agree_to_the_bit():
    plain, compiled = (python(SOLVE.format(patience=seconds)).stdout.split() for seconds in (1e9, 0))
    assert (plain.pop(), compiled.pop()) == ("False", "True")
    assert plain == compiled


def test_a_kernel_follows_a_change_to_one_that_it_imports(tmp_path):
    head = "from vmch.compiling import kernel\n{}\n@kernel\ndef "
    (tmp_path / "outer.py").write_text(head.format("from inner import inner") + "outer(): return 2 * inner()")
    for value in (3, 40):
        (tmp_path / "inner.py").write_text(head.format("") + f"inner(): return {value}")
        assert (
            python("import outer; print(outer.outer())", PYTHONPATH=str(tmp_path)).stdout == f"{2 * value}\n"
        )


def test_compiling_is_announced_and_a_damaged_cache_is_compiled_anew(tmp_path):
    code = "import numpy as np, vmch.problem as p; print(p.assess(np.ones(1), *np.ones((2, 1, 9)), 0.1)[2])"
    announced = []
    for damage in ("*.nbi", "*.nbc", None, None):
        done = python(code, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout == "[1.]\n"
        announced.append(done.stderr.count("compiling"))
        for file in list(tmp_path.rglob(damage)) if damage else ():
            file.write_bytes(file.read_bytes()[:20])
    assert announced == [1, 1, 1, 0]
