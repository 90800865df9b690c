"""What release ce7ebfd stored opens whole, and goes on. Never regenerate these files.

`samples.json` has the call that wrote each checkpoint and saved solver, and the result that it gave then.
"""

import json
import os
import tarfile
import warnings
from pathlib import Path

import pytest
from helpers import FIXTURES

import vmch
from vmch.cli import main

RELEASE = FIXTURES / "release-ce7ebfd"
with tarfile.open(RELEASE / "samples.tar.xz") as archive:
    SAMPLES = json.load(archive.extractfile("samples.json"))

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")


def unpack(name, folder, monkeypatch):
    with tarfile.open(RELEASE / name) as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder)


@pytest.fixture
def samples(tmp_path, monkeypatch):
    unpack("samples.tar.xz", tmp_path, monkeypatch)


@pytest.fixture
def store(tmp_path, monkeypatch):
    unpack("store.tar.xz", tmp_path, monkeypatch)


def assert_goes_on(result, then):
    assert result.nfev > then["nfev"] and result.nfail >= then["nfail"]
    assert (result.violation, result.fun) <= (then["violation"], then["fun"] + 1e-8)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".vmch")])
def test_a_checkpoint(samples, name):
    sample, log = SAMPLES[name], vmch.read_evaluations(name)
    assert len(log) == sample["result"]["nfev"] and sample["result"]["x"] in log.x.tolist()
    assert main(["report", name]) == 0
    problem = vmch.load_problem(sample["problem"])
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = vmch.solve(problem, sample["preset"], checkpoint=name, **sample["options"])
    assert vmch.read_evaluations(name).x[: len(log)].tolist() == log.x.tolist()
    assert_goes_on(result, sample["result"])


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".pkl")])
def test_a_saved_solver(samples, name):
    then, solver = SAMPLES[name]["result"], vmch.Solver.load(name)
    problem, saved = vmch.load_problem(SAMPLES[name]["problem"]), solver.result()
    assert (saved.nfev, saved.fun, saved.x.tolist()) == (then["nfev"], then["fun"], then["x"])
    while not solver.done and solver.nfev < then["nfev"] + 200:
        solver.tell(*problem.evaluate(solver.ask()))
    assert_goes_on(solver.result(), then)


def test_a_checkpoint_that_was_converted_from_version_1(samples):
    sample = SAMPLES["inherited"]
    result = vmch.solve(vmch.get_problem("rc05"), "paper", checkpoint="inherited.vmch", **sample["options"])
    assert_goes_on(result, sample["result"])


def test_a_trade_off_with_its_files(samples, capsys):
    before = vmch.read_evaluations("swept.vmch")
    assert main(["report", "swept.vmch"]) == 0
    assert "trade-off" in Path("swept.html").read_text("utf-8").lower()
    assert main(["solve", "swept.yaml", "constants.allowed=120,160", "max_evals=18"]) == 0
    assert vmch.read_evaluations("swept.vmch").x[: len(before)].tolist() == before.x.tolist()
    assert "cannot be written" not in capsys.readouterr().out


def test_a_laboratory_with_its_open_sheet(samples, capsys):
    sheet = Path("next.csv")
    sheet.write_text(sheet.read_text().replace("4,120,water,,", "4,120,water,80.5,98"))
    assert main(["tell", "lab.yaml", "next.csv"]) == 0
    assert "yield = 80.5" in capsys.readouterr().out
    frame = vmch.read_evaluations("lab.vmch").frame()
    assert (frame.experiment.tolist(), frame.failed.tolist()) == ([1, 2, 4], [False, True, False])
    assert main(["ask", "lab.yaml", "n=3", "--csv", "next.csv"]) == 0


def test_the_studies_of_a_store(store):
    for name, medians in json.loads(Path("medians.json").read_text()).items():
        study = vmch.load_study(name)
        found = [
            sample.statistics()["f_median"]
            for each in study.configurations
            for sample in each.samples.values()
        ]
        assert sorted(found) == sorted(medians.values())
    assert main(["report", "solved"]) == main(["export", "kept", "files"]) == 0


def test_a_run_with_an_expert_of_the_users_is_repeated(store, capsys):
    trials = vmch.load_study("kept").trials
    (own, _) = trials[trials.label == "mine"].run_id
    assert main(["rerun", own, "--sources", "stored"]) == 0
    assert Path("stored/penalty.py").read_text() == Path("penalty.py").read_text()
    main(["rerun", own, "workers=1"])  # whose status another processor's rounding may change
    assert vmch.load_study("kept-rerun").trials.f.tolist() == pytest.approx(
        [trials.f[trials.run_id == own].item()]
    )


def test_a_tunings_winner_runs(store):
    assert main(["run", "experiment=tuned.yaml", "study=again", "trials=1", "workers=1"]) == 0
