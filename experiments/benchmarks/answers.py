"""How often an answer's gains and its warning of no convergence are right, on problems with known optima.

PYTHONPATH=tests python experiments/benchmarks/answers.py
"""

from collections import Counter
from functools import partial
from itertools import product

from known_optima import known_design, known_optimum

import vmch

FIRST_SEED = 9000  # none from here on was used in tuning
KINDS = known_optimum, partial(known_optimum, curved=True), known_design

# The objective's digits, and those that the constraints take in turn.
MIXED = (17, 6), (6, 17), (17, 17, 6), (17, "single"), ("single", 17), (17, 4), (4, 17), (17, ".3f")


def count_gains(counts, result, known):
    for each, true in zip(result.answer()["constraints"].values(), known.multipliers, strict=True):
        if each["active"] and result.success:
            gain = each["sensitivity"]
            counts["unknown" if gain is None else "right" if abs(gain + true) <= 0.1 * true else "wrong"] += 1


gains, warned = Counter(), Counter()
cases = product(KINDS, (2, 4, 8), (6, 17), (15, 50), range(10))
for seed, (kind, dimension, digits, evaluations, _) in enumerate(cases, FIRST_SEED):
    known = kind(seed, digits, dimension=dimension)
    result = vmch.solve(known.problem, seed=seed, max_evals=evaluations * dimension)
    count_gains(gains, result, known)
    gap = (result.fun - known.least) / abs(known.least) if result.success else 1.0
    if not 1e-4 < gap < 1e-2:
        warned["within 0.01%" if gap <= 1e-4 else "over 1% off", "not converged" in result.message] += 1

print("Gains of active constraints:", dict(gains))
for runs in ("within 0.01%", "over 1% off"):
    print(f"Of {warned[runs, True] + warned[runs, False]} runs {runs}, {warned[runs, True]} were warned of.")

for digits in MIXED:
    gains = Counter()
    for seed, (kind, dimension, _) in enumerate(product(KINDS, (2, 4), range(5)), FIRST_SEED):
        known = kind(seed, digits, dimension=dimension)
        count_gains(gains, vmch.solve(known.problem, seed=seed, max_evals=30 * dimension), known)
    print(f"Gains with the digits {digits}:", dict(gains))
