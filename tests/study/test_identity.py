"""Only a change in behaviour starts new work."""

import json
import os
import shutil
import tarfile

import pytest
from helpers import FIXTURES, ROOT
from workspace import COUNTED_MODEL, finished

from vmch.report.study import load_study
from vmch.study import trial
from vmch.study.config.identity import FAMILIES, REVISIONS, code_digest


@pytest.mark.parametrize("family", FAMILIES)
def test_each_change_to_the_solvers_is_declared(family):
    advice = "run experiments/revisions.py, and name the families whose seeded results have changed"
    assert json.loads(REVISIONS.read_bytes())[family]["code"] == code_digest(family), advice


def test_a_comment_in_the_package_continues_a_study_and_a_new_constant_does_not(workspace):
    job = [*workspace.counted_job(), "trials=1", "workers=1"]
    workspace.vmch(*job)
    assert workspace.calls == 1
    for folder in ("vmch", "conf"):
        shutil.copytree(ROOT / folder, workspace.path / folder)  # `python -m` finds this copy first

    def edit(file, old, new):
        path = workspace.path / "vmch" / file
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    edit("io/tables.py", "digits: int = 10", "digits: int = 11")
    edit("solver/paper.py", '"""This is', '# A comment.\n"""Here is')
    workspace.vmch(*job, cold=True)
    assert workspace.calls == 1
    edit("solver/settings.py", "len(self.strategies))", "len(self.strategies) / 2)")
    workspace.vmch(*job, cold=True)
    assert workspace.calls == 2


def test_a_comment_in_ones_own_files_continues_a_study(workspace):
    job = [*workspace.counted_job(), "trials=1", "workers=1", "expert=mine"]
    expert = "from vmch.solver.experts import SuperiorityOfFeasible as S\nclass Mine(S): ...\n"
    workspace.write("conf/expert/mine.yaml", "_target_: mine.Mine")
    for comment in ("", '"""Now explained."""\n# And commented.\n'):
        workspace.write("mine.py", comment + expert)
        workspace.write("model.py", comment + COUNTED_MODEL)
        workspace.vmch(*job)
    assert (workspace.calls, workspace.statuses()) == (1, finished("model mine max_evals=150", 1))


def test_each_trial_keeps_its_versions(workspace, run, monkeypatch):
    run("trials=2")
    first = trial.versions()
    monkeypatch.setattr(trial, "versions", lambda: first | {"numpy": "9.9"})
    run("trials=3")
    counts = {dict(each)["numpy"]: n for each, n in load_study("vmch").trials_by_version.items()}
    assert counts == {first["numpy"]: 2, "9.9": 1}
    assert workspace.runs("trial")["rc05 max_evals=450 #2"].data.tags["version.numpy"] == "9.9"


def test_a_study_of_the_first_release_continues_and_gains_curves(workspace, run):
    os.remove(workspace.database)
    with tarfile.open(FIXTURES / "release-0.1" / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    job = ["expert=sf", "max_evals=3000", f"tracking.uri={shutil.move('mlflow.db', 'old.db')}"]
    workspace.database = workspace.path / "old.db"
    before = workspace.query("SELECT run_uuid FROM runs")
    run(*job)
    assert workspace.query("SELECT run_uuid FROM runs") == before
    (parent,) = workspace.runs("summary").values()
    assert parent.data.metrics["curve/f"] == parent.data.metrics["f_median"]
    run(*job, "trials=3")
    assert workspace.statuses() == finished("rc05 sf max_evals=3000", 3)
