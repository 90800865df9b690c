"""What a run records, and `vmch rerun` and `vmch diff`, which read it."""

import shutil
from pathlib import Path
from urllib.parse import urlparse

import pytest

import vmch
from vmch.cli import main
from vmch.study.config.replay import as_yaml, from_yaml

EXPERT = """\
class Lenient:
    def prefers_offspring(self, ballot):
        return ballot.offspring.violation <= ballot.parents.violation + 0.5
"""
MODEL = """\
from pathlib import Path
import vmch

def evaluate(x):
    return ((x - float(Path("centre").read_text())) ** 2).sum(axis=1), None, None

problem = vmch.Problem(evaluate, [0, 0], [1, 1], formulas=False)
"""


def parent_of(workspace, study="vmch"):
    return next(workspace.store(study).runs(kind="summary"))


def rerun(capsys, *words, status=0):
    capsys.readouterr()
    assert main(["rerun", *words]) == status
    return "".join(capsys.readouterr())


def test_a_parent_and_a_trial_repeat_with_overrides_and_leave_the_study_alone(workspace, run, capsys):
    run("problem=[rc05,rc20]", "expert=sf", "label=mine")
    before, trials = workspace.statuses(), vmch.load_study("vmch").trials
    parent = parent_of(workspace).info.run_id
    assert "The result is the same. All 2 trials" in rerun(capsys, parent)
    assert workspace.runs("summary", "vmch-rerun").keys() == {"rc20 mine"}

    second = trials[(trials.problem == "rc05") & (trials.trial == 1)].run_id.item()
    assert "The result is the same. Trial 1 ended" in rerun(capsys, second.upper(), "study=one")
    assert workspace.runs("trial", "one").keys() == {"rc05 mine #1"}
    said = rerun(capsys, second, "N=20", "study=other")
    assert "The result differs, in 1 of 1" in said and "algorithm.population is 20, and was 150" in said
    assert workspace.runs("summary", "other").keys() == {"rc05 sf N=20 max_evals=450"}
    assert "nothing to compare" in rerun(capsys, second, "problem=rc15", "study=other")
    for study in ("vmch", "one"):
        assert "would supersede" in rerun(capsys, second, f"study={study}", status=2)
    assert "is a sweep, and this command runs one job" in rerun(capsys, parent, "N=20,30", status=2)
    assert vmch.load_study("vmch").trials.equals(trials) and set(before) <= set(workspace.statuses())

    assert main(["diff", second, parent_of(workspace, "one").info.run_id]) == 0
    said = capsys.readouterr().out
    assert said.count("The same.") == 2 and "Of 1 trial with the same seed, 1 ended at the same point" in said


def test_changed_code_is_refused_and_the_stored_code_runs_only_when_asked(workspace, capsys):
    workspace.write("lenient_one.py", EXPERT)
    workspace.write("conf/expert/own.yaml", "_target_: lenient_one.Lenient")
    job = "run", "expert=own", "trials=2", "max_evals=450", "workers=1"
    workspace.vmch(*job)
    first = parent_of(workspace).info.run_id
    workspace.write("lenient_one.py", EXPERT.replace("0.5", "0.0"))
    said = rerun(capsys, first, status=2)
    assert "lenient_one.py has changed since" in said and f"vmch rerun {first} --sources DIR" in said
    assert "exists and differs" in rerun(capsys, first, "--sources", ".", status=2)

    workspace.vmch(*job)
    assert main(["diff", first, parent_of(workspace).info.run_id]) == 0
    assert (
        "\n+        return ballot.offspring.violation <= ballot.parents.violation + 0.0"
        in capsys.readouterr().out
    )

    assert "Wrote old/lenient_one.py\n" in rerun(capsys, first, "--sources", "old")
    assert Path("old/lenient_one.py").read_text() == EXPERT
    shutil.copy("old/lenient_one.py", ".")
    assert "The result is the same" in workspace.vmch("rerun", first)


def test_a_result_that_differs_for_no_recorded_reason_fails(workspace, run, capsys):
    workspace.write("model.py", MODEL)
    workspace.write("centre", "0.3")
    run("problem=custom", "problem.file=model.py")
    workspace.write("centre", "0.6")
    assert "or a model read other data" in rerun(capsys, parent := parent_of(workspace).info.run_id, status=1)
    Path("model.py").unlink()
    assert "model.py is missing" in rerun(capsys, parent, status=2)


@pytest.mark.parametrize("target", ["collections.Counter", "vmch.io.files.file_name"])
def test_a_stored_config_cannot_name_other_code_unasked(workspace, run, capsys, target):
    run("trials=1")
    parent = parent_of(workspace)
    config = Path(urlparse(parent.info.artifact_uri).path, "config.yaml")
    config.write_text(config.read_text().replace("vmch.solver.voting.Majority", target))
    assert f"would run {target}, which is neither" in rerun(capsys, parent.info.run_id, status=2)


def test_a_wrong_identifier_is_named(workspace, capsys):
    assert "'rc05' is no run ID" in rerun(capsys, "rc05", status=2)
    assert f"no run {'0' * 32} in sqlite" in rerun(capsys, "0" * 32, status=2)


def test_a_secret_setting_is_not_stored_and_must_be_given_again(workspace, run, capsys):
    own = "class Remote(SF):\n    def __init__(self, token=''): pass\n"
    workspace.write("remote_one.py", f"from vmch.solver.experts import SuperiorityOfFeasible as SF\n{own}")
    workspace.write("conf/expert/remote.yaml", "_target_: remote_one.Remote")
    run("expert=remote", secret := "experts.remote.token=hunter2", "trials=1")
    stored = [file for file in workspace.path.glob("ml*/**/*") if file.is_file()] + [workspace.database]
    assert [file for file in stored if b"hunter2" in file.read_bytes()] == []
    parent = parent_of(workspace).info.run_id
    assert "experts.remote.token is a secret, and was not stored" in rerun(capsys, parent, status=2)
    assert "The result is the same" in rerun(capsys, parent, secret)


def test_a_part_is_never_built_with_a_masked_secret(workspace, run, capsys):
    own = "class Remote(SF):\n    def __init__(self, login, url='', urls=''): assert '*' not in str(vars())\n"
    workspace.write("remote_two.py", f"from vmch.solver.experts import SuperiorityOfFeasible as SF\n{own}")
    workspace.write("conf/expert/remote.yaml", "{_target_: remote_two.Remote, login: {token: ''}}")
    secrets = [
        "experts.remote.login.token=hunter2",
        "experts.remote.url='https://me:hunter2@db/x'",
        "experts.remote.urls=['https://db/x','https://db/x?password=hunter2']",
    ]
    run("expert=remote", *secrets, "trials=1", "label='${experts.remote.url}'")
    stored = [file for file in workspace.path.glob("ml*/**/*") if file.is_file()] + [workspace.database]
    assert [file for file in stored if b"hunter2" in file.read_bytes()] == []
    parent = parent_of(workspace).info.run_id
    for k, secret in enumerate(secrets):
        advice = f"was not stored; give it as {secret.partition('=')[0]}="
        assert advice in rerun(capsys, parent, *secrets[:k], status=2)
    config = next(workspace.path.glob("ml*/**/config.yaml"))
    assert main(["run", f"experiment={config}", secrets[0]]) == 2
    assert "experts.remote.url holds a password, which was not stored" in capsys.readouterr().err
    assert "The result is the same" in rerun(capsys, parent, *secrets)


def test_a_stored_config_reads_back_as_text():
    values = {"a": ["${b}", r"\${b}", r"\\${b}", "1e3"], "c": {"d": 1e-6}}
    assert from_yaml(as_yaml(values).encode()) == values
