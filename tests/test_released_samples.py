"""What release 337743d stored opens whole, and goes on. Never regenerate these files.

`samples.json` has the call that wrote each checkpoint and saved solver, and the result that it gave then.
"""

import json
import os
import tarfile
import warnings

import pytest
from helpers import FIXTURES

import vmch
from vmch.baselines import SciPyDE
from vmch.cli import main
from vmch.report.study import load_study

RELEASE = FIXTURES / "release-337743d"
with tarfile.open(RELEASE / "samples.tar.xz") as archive:
    SAMPLES = json.load(archive.extractfile("samples.json"))
MEDIANS = {
    ("paper max_evals=300", "rc05"): -142.58987581619215,
    ("paper sf max_evals=300", "rc05"): -142.58987581619215,
    ("plus max_evals=300", "rc05"): -400.0,
    ("model max_evals=300", "rc05"): -400.0,
    ("scipy_de max_evals=300", "rc05"): -168.49374591874903,
    ("plus max_evals=25", "program"): 0.499998,
    ("plus max_evals=60 noise=true", "noisy_ball"): -1.7312031321713504,
    ("plus max_evals=60", "mixed"): -9.250000002313065,
}

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")


def unpack(name, folder):
    with tarfile.open(RELEASE / name) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return unpack("samples.tar.xz", tmp_path_factory.mktemp("samples"))


def assert_no_worse(result, then, noisy):
    sign = -1 if result.answer()["maximize"] else 1
    assert result.nfev >= then["nfev"] and result.nfail >= then["nfail"]
    assert noisy or (result.violation, sign * result.fun) <= (then["violation"], sign * then["fun"] + 1e-8)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".vmch")])
def test_a_checkpoint(folder, name):
    sample, log = SAMPLES[name], vmch.read_evaluations(folder / name)
    then, options = sample["result"], sample["options"]
    assert (len(log), log.failed.sum()) == (then["nfev"], then["nfail"])
    assert then["x"] in log.x.tolist()
    assert_no_worse(vmch.Solver.load(folder / name).result(), then, options["noise"])

    preset = SciPyDE() if sample["preset"] == "scipy_de" else sample["preset"]
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = vmch.solve(
            vmch.load_problem(folder / sample["problem"]), preset, checkpoint=folder / name, **options
        )
    after = vmch.read_evaluations(folder / name)
    assert (after.x[: len(log)].tolist(), len(after)) == (log.x.tolist(), result.nfev)
    assert "finished" in name or result.nfev > len(log)
    assert_no_worse(result, then, options["noise"])
    assert result.summary().startswith("Best feasible design")


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".pkl")])
def test_a_saved_solver(folder, name):
    sample, solver = SAMPLES[name], vmch.Solver.load(folder / name)
    then, problem, saved = sample["result"], vmch.load_problem(folder / sample["problem"]), solver.result()
    assert (saved.nfev, saved.fun, saved.x.tolist()) == (then["nfev"], then["fun"], then["x"])
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    assert solver.nfev > saved.nfev
    assert_no_worse(solver.result(), then, sample["options"]["noise"])


def test_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("store.tar.xz", tmp_path))
    medians = {
        (each.label, problem): sample.statistics()["f_median"]
        for each in load_study("kept").configurations
        for problem, sample in each.samples.items()
        if len(sample) == 2
    }
    assert medians == MEDIANS
    assert main(["report", "kept"]) == 0
    assert "titanium" in (tmp_path / "reports/kept/report.html").read_text("utf-8")
    assert [len(vmch.read_evaluations(file)) for file in tmp_path.glob("checkpoints/*/*.vmch")] == [25, 25]


@pytest.mark.parametrize(("release", "study"), [("release-0.1", "vmch"), ("release-337743d", "kept")])
def test_a_releases_run_is_repeated(release, study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(FIXTURES / release / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    trials = load_study(study).trials
    old = trials[(trials.algorithm == "paper") & trials.problem.str.startswith("rc")].run_id.iloc[-1]
    main(["rerun", old, "workers=1"])  # whose status another processor's rounding may change
    printed = capsys.readouterr()
    assert "an earlier release stored this run, and did not record" in printed.err
    ((_, new),) = load_study(f"{study}-rerun").trials.iterrows()
    stored = trials[trials.run_id == old].iloc[0]
    assert (new.trial, new.seed, new.evals, new.f) == (
        stored.trial,
        stored.seed,
        stored.evals,
        pytest.approx(stored.f),
    )
    assert main(["diff", old, new.run_id]) == 0
    assert "An earlier release stored one of them" in capsys.readouterr().out
