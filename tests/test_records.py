import json
import runpy

import numpy as np
import pytest
from helpers import ROOT

import vmch

RECORDS = json.loads((ROOT / "experiments" / "records.json").read_text())
survives_rounding = runpy.run_path(str(ROOT / "experiments" / "standing.py"))["survives_rounding"]


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_beats_the_listed_value_and_survives_rounding(name):
    problem, x = vmch.get_problem(name), np.array(RECORDS[name]["x"])
    f, g, h = problem.evaluate(x)
    assert ((problem.lower <= x) & (x <= problem.upper)).all()
    assert (g <= 0).all()
    assert (np.abs(h) <= 1e-4).all()
    assert f[0] == pytest.approx(RECORDS[name]["f"], rel=1e-9)
    assert f[0] < problem.best_known - 1e-6 * max(1, abs(problem.best_known))
    assert survives_rounding(problem, x)
