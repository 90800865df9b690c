import csv
import json
import shutil

import numpy as np
import pytest
from helpers import CEC2017, needs_cec2017

import vmch
from vmch.suite import cec2017

pytestmark = needs_cec2017


@pytest.mark.parametrize("name", cec2017.CASES)
def test_the_organisers_values_and_bounds(name):
    (row,) = (row for row in csv.DictReader((CEC2017 / "problems.csv").open()) if row["problem"] == name)
    for point in json.loads((CEC2017 / f"reference-values/{name}.json").read_bytes())["points"]:
        problem = vmch.get_problem(name, dimension=len(point["x"]))
        for found, key in zip(problem.evaluate(point["x"]), "fgh", strict=True):
            assert found.ravel() == pytest.approx(np.ravel(point[key]), rel=1e-8, abs=1e-8)
    for dimension in (50, 100):
        problem = vmch.get_problem(name, dimension)
        x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (9, dimension))
        values = np.column_stack(problem.evaluate(x))
        assert values.shape == (9, 1 + int(row["inequalities"]) + int(row["equalities"]))
        assert (values[4] == np.column_stack(problem.evaluate(x[4]))).all()
        assert (problem.upper[0], problem.budget) == (float(row["upper"]), 20_000 * dimension)


def test_input_files_are_found_by_checksum(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("VMCH_DATA", shutil.make_archive(tmp_path / "theirs", "zip", CEC2017 / "input-data"))
    assert cec2017.FILES.read("M_2_D10.txt") == (CEC2017 / "input-data/M_2_D10.txt").read_bytes()
    (tmp_path / "M_2_D10.txt").write_text("1 2")
    (tmp_path / "theirs.zip").unlink()
    monkeypatch.setenv("VMCH_DATA", str(tmp_path))
    with pytest.raises(vmch.InputError, match=r"C01 to C28 need .*SHA-256 differs"):
        cec2017.FILES.read("M_2_D10.txt")


@pytest.mark.parametrize(("name", "dimension"), [("c01", 20), ("c29", 10), ("rc05", 30), ("c01-d10", 30)])
def test_what_the_suites_lack(name, dimension):
    with pytest.raises(vmch.InputError):
        vmch.get_problem(name, dimension)
