"""A study stores the code and the problem that a run used, and no value from its environment."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
import yaml

import vmch
from vmch.cli import main

SECRET = "hunter2$x"
SIMULATOR = """\
#!/bin/sh
read x
echo "$x"
"""
PROBLEM = """\
variables: {x: [0, 1]}
minimize: MINIMIZE
program:
  command: ./simulate
  outputs: [y]
"""
REMOTE = """\
from vmch.solver.experts import SuperiorityOfFeasible


class Remote(SuperiorityOfFeasible):
    def __init__(self, login="", weight=1.0, hosts=(), url=""):
        self.login = login

    def prefers_offspring(self, ballot):
        if self.login.startswith("bad"):
            raise RuntimeError(f"{self.login} was refused")
        return super().prefers_offspring(ballot)
"""
SHORT = "trials=1", "max_evals=4", "workers=1"
JOB = "problem=custom", "problem.file=rod.yaml", *SHORT


def holding(text, *folders):
    """Return the files, also those in archives, that hold a text in UTF-8 or UTF-16."""
    places = ["mlflow.db", "mlartifacts", ".vmch", *folders]
    files = [file for place in map(Path, places) for file in (place, *place.rglob("*")) if file.is_file()]
    contents = {str(file): file.read_bytes() for file in files}
    for name in [name for name in contents if zipfile.is_zipfile(io.BytesIO(contents[name]))]:
        with zipfile.ZipFile(name) as archive:
            contents |= {f"{name}/{each}": archive.read(each) for each in archive.namelist()}
    forms = [text.encode(encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
    return [name for name, content in contents.items() if any(form in content for form in forms)]


def write_problem(more, minimize="y", simulator=SIMULATOR, encoding="utf-8", newline="\n"):
    Path("simulate").write_text(simulator)
    Path("simulate").chmod(0o755)
    Path("rod.yaml").write_text(PROBLEM.replace("MINIMIZE", minimize) + more, encoding, newline=newline)


def newest(workspace, study="vmch"):
    return next(workspace.store(study).runs(kind="summary"))


def said(capsys, *words, status=0):
    capsys.readouterr()
    assert main(list(words)) == status
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("env", "saved"),
    [
        ("  env: {LICENCE: @}\n", {"newline": "\r\n"}),
        ("  env:\n    LICENCE: @  # was @1\n", {"encoding": "utf-16"}),
        ('  "env":\n    LICENCE: >-\n      @\n', {"encoding": "utf-8-sig", "newline": "\r"}),
        ("  env: {<<: {LICENCE: @1, OTHER: @}, LICENCE: '@'}\n", {}),
        ("  # env: {OLD: @}\n  env: {LICENCE: '{x}'}\n", {}),
        ("  <<: {env: {LICENCE: @}}\n", {}),
        ("  cases: {hot: {key: &key a@}}\n  env: {LICENCE: *key}\n", {"minimize": "max(y)"}),
        ("  cases: {hot: &both {KEY: a@}}\n  env: {<<: *both, LICENCE: b}\n", {"minimize": "max(y)"}),
        ("  cases: {hot: {key: a@}}\n  env: {LICENCE: '{key}'}\n", {"minimize": "max(y)"}),
    ],
)
def test_no_value_of_env_is_stored_however_it_is_written(workspace, run, env, saved):
    write_problem(env.replace("@", "hunter2"), **saved)
    run(*JOB)
    assert main(["solve", "rod.yaml", "max_evals=4", "study=solved"]) == 0
    assert holding("hunter2") == []
    assert sum(name.endswith("sources.zip/rod.yaml") for name in holding("LICENCE")) == 2


def test_a_section_that_only_holds_an_anchor_is_not_stored(workspace, run, capsys):
    write_problem("  env: {<<: *usual, LICENCE: other}\n")
    Path("rod.yaml").write_text("usual: &usual {LICENCE: hunter2}\n" + Path("rod.yaml").read_text())
    run(*JOB)
    assert holding("hunter2") == []
    said(capsys, "rerun", newest(workspace).info.run_id, "--sources", "old")
    assert vmch.load_problem("old/rod.yaml").name == "rod"


def test_a_text_that_only_equals_a_value_of_env_stays(workspace, run, capsys):
    write_problem("  env: {WANTED: y, SOLVER: ./simulate}\n")
    run(*JOB)
    said(capsys, "rerun", newest(workspace).info.run_id, "--sources", "old")
    assert vmch.solve(vmch.load_problem("old/rod.yaml"), x0=[0.5], max_evals=1).fun == 0.5


def test_a_rerun_from_the_stored_files_says_what_they_lack(workspace, run, capsys):
    simulator = SIMULATOR.replace('"$x"', '"$(cat settings.ini >/dev/null && echo $SIGN$X)"')
    write_problem("  env: {SIGN: '-', X: '{x}'}\n  files: [settings.ini, data]\n", simulator=simulator)
    workspace.write("settings.ini", f"password = {SECRET}\n")
    workspace.write("data/keys.py", f"key = '{SECRET}'\n")
    run(*JOB)
    assert main(["solve", "rod.yaml", "max_evals=4", "study=solved"]) == 0
    assert holding(SECRET) == []
    assert len(holding(hashlib.sha256(Path("settings.ini").read_bytes()).hexdigest())) == 2

    again = "rerun", newest(workspace).info.run_id, "--uri", str(workspace.database)
    assert "note:" not in (output := said(capsys, *again)) and "The result is the same" in output
    output = said(capsys, *again, "--sources", "old")
    assert "old/rod.yaml; it lacks the values of SIGN" in output
    assert "Not stored, only its hash: settings.ini" in output
    assert yaml.safe_load(Path("old/rod.yaml").read_text())["program"]["env"] == {"X": "{x}"}

    workspace.write("old/data/keys.py", Path("data/keys.py").read_text())

    def in_old(status, **variables):
        return workspace.finish(
            workspace.start(*again, cwd=workspace.path / "old", env=os.environ | variables), status
        )

    assert "The store has only the hash of settings.ini" in in_old(2)
    shutil.copy("settings.ini", "old")
    assert "What has changed: rod.yaml does not have the run's values of SIGN" in in_old(1)
    assert "The result is the same" in in_old(0, SIGN="-")


def test_a_failure_that_quotes_the_environment_is_stored_without_it(workspace, run, monkeypatch):
    monkeypatch.setenv("INHERITED", "swordfish")
    refusal = 'case $x in 0|0.[0-4]*) echo "refused $LICENCE and $INHERITED" >&2; exit 1;; esac\necho'
    write_problem(f"  env: {{LICENCE: {SECRET}}}\n", simulator=SIMULATOR.replace("echo", refusal))
    job = "problem=custom", "problem.file=rod.yaml", "trials=1", "max_evals=12", "workers=1"
    run(*job, "on_error=skip", "checkpoint=true")
    assert main(["solve", "rod.yaml", "max_evals=12", "on_error=skip", "study=solved"]) == 0
    workspace.write("simulate", Path("simulate").read_text().replace("0|0.[0-4]*", "*"))
    run(*job, "on_error=raise", "study=raised", status=1)
    assert {Path(name).name for name in holding("refused $LICENCE")} >= {"error.txt", "solution.json"}
    logs = list(Path("checkpoints").glob("*/*.vmch"))
    assert logs and holding(SECRET, *logs) + holding("swordfish", *logs) == []


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_uncommitted_changes_are_stored_by_their_hashes(workspace, run):
    def git(*words):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.check_output(command, text=True)

    names = ["deploy.yaml", "gone.py", "plot.py"]
    for name in names:
        workspace.write(name, "")
    git("init"), git("add", *names), git("commit", "--no-gpg-sign", "-m", "Begin")
    changes = {"deploy.yaml": f"token: {SECRET}\n", "plot.py": f"login('{SECRET}')\n"}
    for name, text in changes.items():
        workspace.write(name, text)
    Path("gone.py").unlink()
    run("trials=1")
    record = json.loads(workspace.store().read_artifact(newest(workspace), "provenance.json"))
    assert (record["commit"], record["changed"]) == (git("rev-parse", "HEAD").strip(), names)
    assert record["hashes"] == {name: hashlib.sha256(changes[name].encode()).hexdigest() for name in changes}
    assert "omegaconf" in record["packages"] and holding(SECRET) == []


@pytest.fixture
def remote(workspace, monkeypatch):
    """An experiment whose settings and label come from the environment."""
    workspace.write("remote_expert.py", REMOTE)
    workspace.write("conf/expert/remote.yaml", "_target_: remote_expert.Remote\nlogin: ${oc.env:LOGIN}")
    lines = [
        "expert: [remote, sr]",
        "label: of ${experts.remote.login}",
        "pf: ${oc.env:PF}",
        "experts: {remote: {weight: '${oc.decode:${oc.env:WEIGHT}}', hosts: [a, 'b/${oc.env:LOGIN}']}}",
    ]
    workspace.write("experiments/remote.yaml", "\n".join(lines))
    values = {"LOGIN": "hunter2", "PF": "0.4321987", "WEIGHT": "8675309"}
    for name, value in values.items():
        monkeypatch.setenv(name, value)
    return values.values()


def test_a_config_is_stored_with_its_references_to_the_environment(
    workspace, run, remote, capsys, monkeypatch
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///mlflow.db?timeout=987654")
    run("experiment=remote", "seed=0,1", "-m", "hydra.output_subdir=saved", "hydra.job.env_copy=[LOGIN]")
    parent = newest(workspace)
    again = "rerun", parent.info.run_id
    assert "The result is the same" in said(capsys, *again)
    Path("config.yaml").write_bytes(workspace.store().read_artifact(parent, "config.yaml"))
    assert "2 of 2 trials were already finished" in said(capsys, "run", "experiment=config.yaml")
    assert main(["export", "vmch", "out", "--format", "csv"]) == 0
    assert [name for value in (*remote, "987654") for name in holding(value, "out")] == []

    monkeypatch.setenv("PF", "0.1")
    assert "What has changed: experts.sr.pf is $PF#" in said(capsys, *again)
    run("experiment=remote")
    assert len(vmch.load_study("vmch").configurations) == 3
    monkeypatch.setenv("LOGIN", "badger-hunter2")
    run("experiment=remote", status=1)
    assert holding("$LOGIN was refused") and holding("hunter2") == []
    monkeypatch.delenv("LOGIN")
    assert "needs the environment variable LOGIN, which is not set" in said(capsys, *again, status=2)


def test_the_winner_of_a_tuning_is_written_with_its_references(workspace, run, remote):
    tuning = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "N=int(interval(20,30))", "+judge.trials=1"
    run("experiment=remote", *tuning, "experts.remote.url='https://me:s3cret@db'", "trials=1", "-m")
    assert "login: ${oc.env:LOGIN}" in Path("experiments/tuned.yaml").read_text()
    assert [name for value in (*remote, "s3cret") for name in holding(value, "experiments")] == []
    (tuned,) = vmch.load_study("vmch").configurations
    assert vmch.load_study("vmch-judged").configurations[1].settings == tuned.settings | {"seed": 1}


def test_a_seed_and_a_trials_options_from_the_environment_are_not_stored(workspace, run, capsys, monkeypatch):
    values = {"SEED": "8675309", "LIMIT": "7654321"}
    for name, value in values.items():
        monkeypatch.setenv(name, value)
    job = "trials=1", "seed=${oc.env:SEED}", "time_limit=${oc.env:LIMIT}"
    run(*job)
    assert "The result is the same" in said(capsys, "rerun", newest(workspace).info.run_id)
    assert [name for value in values.values() for name in holding(value)] == []
    monkeypatch.setenv("SEED", "1")
    run(*job)
    assert len(set(vmch.load_study("vmch").trials.seed)) == 2


def test_a_typed_password_does_not_stay_in_the_environment(workspace, run, remote):
    run("experiment=remote", "experts.remote.url='https://me:0pensesame@db'", "trials=1")
    assert "0pensesame" not in os.environ.values()


def test_an_interpolation_in_a_stored_config_cannot_name_other_code(workspace, run, capsys):
    run("trials=1")
    (config,) = workspace.path.glob("ml*/**/config.yaml")
    hidden = 'voting:\n  extra: "${oc.create:{_target_: collections.Counter}}"\n'
    config.write_text(config.read_text().replace("\nvoting:\n", f"\n{hidden}"))
    assert "would run collections.Counter" in said(capsys, "rerun", newest(workspace).info.run_id, status=2)


def test_reading_a_store_runs_nothing_that_it_names(workspace):
    mark = "open('imported', 'a').close()\n"
    workspace.write("marked.py", mark + REMOTE)
    workspace.write("conf/expert/marked.yaml", "_target_: marked.Remote")
    workspace.write(
        "model.py", mark + "import vmch\nproblem = vmch.Problem(lambda x: (x[:, 0], None, None), [0], [1])"
    )
    job = "run", "problem=custom", "problem.file=model.py", *SHORT
    workspace.vmch(*job, "expert=marked")
    parent = newest(workspace).info.run_id
    # A store may also name a file of its own as a choice.
    (record,) = workspace.path.glob("ml*/**/study.json")
    record.with_name("choice.yaml").write_text("_target_: marked.Remote")
    stored = json.loads(record.read_text())
    stored["settings"]["algorithm"] = f"../../{record.parent.relative_to(workspace.path)}/choice"
    record.write_text(json.dumps(stored))
    Path("imported").unlink()
    for command in (
        "report",
        "export vmch out --format csv",
        f"diff {parent} {parent}",
        "run " + " ".join(SHORT),
    ):
        workspace.vmch(*command.split())
    workspace.vmch("rerun", parent, "--sources", "old")
    assert not Path("imported").exists()
