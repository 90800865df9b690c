import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

pooled = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "ablation.py"))["pooled"]


def feasible(values):
    return np.column_stack([values, np.zeros(len(values))])


@pytest.mark.parametrize("seed", range(5))
def test_on_one_problem_it_is_the_rank_sum_test(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(1, 6, 9), rng.integers(2, 8, 7)
    u, p = stats.mannwhitneyu(b, a, use_continuity=False, method="asymptotic")
    assert pooled({"p": feasible(a)}, {"p": feasible(b)}) == pytest.approx((u / 63, p))


def test_small_leads_add_up_over_problems():
    a, b = feasible([1, 2, 4]), feasible([3, 5, 6])
    alone, together = (pooled(dict.fromkeys(range(n), a), dict.fromkeys(range(n), b)) for n in (1, 10))
    assert alone[0] == pytest.approx(together[0])
    assert together[1] < 0.001 < 0.05 < alone[1]


def test_the_last_roundings_decide_nothing():
    assert pooled({"p": feasible([1e-20, 1e-25])}, {"p": feasible([1e-12, 1e-13])}) == (0.5, 1.0)
