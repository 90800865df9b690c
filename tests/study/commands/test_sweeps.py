"""A sweep does what was typed, or says why not."""

import os

import pytest
from omegaconf import OmegaConf
from workspace import finished, free_port

from vmch.cli import main
from vmch.study.config.secrets import without_password


def parents(workspace, study="vmch"):
    return sorted(name.removesuffix(" max_evals=450") for name in workspace.runs("summary", study))


@pytest.mark.parametrize(
    "text",
    [
        "problem: [rc01, RC15]",
        "defaults:\n  - override /problem: [rc01, rc15]",
        "problem: {name: [rc01, rc15]}",
        "hydra: {sweeper: {params: {problem: 'rc1,RC15'}}}",
        "hydra: {sweeper: {params: {+problem: '[rc01,rc15]'}}}",
    ],
)
def test_an_experiment_file_runs_all_that_it_lists(workspace, run, text):
    workspace.write("experiments/x.yaml", text)
    run("experiment=x", "trials=1")
    assert parents(workspace) == ["rc01", "rc15"]


def test_a_list_of_problems_may_hold_families_and_ones_own(workspace, run):
    workspace.write("line.yaml", "variables: {x: [0, 1]}\nminimize: x\n")
    workspace.write("conf/problem/mine.yaml", "name: custom\nfile: line.yaml\n")
    run("problem=[rc01,mine,synthesis]", "trials=1")
    assert parents(workspace) == ["line", "rc01", *(f"rc{k:02}" for k in range(8, 15))]


@pytest.mark.parametrize(
    ("arguments", "key", "expected"),
    [
        ("+experiment=x", "trials", 7),
        ("++experiment=x", "trials", 7),
        ("experiment=experiments/x.yaml", "trials", 7),
        ("experiment=./elsewhere/x.yml", "trials", 8),
        ("experiment=lean", "algorithm.repair", False),
        ("+trials=3", "trials", 3),
        ("+problem=rc01", "problem", {"name": "rc01"}),
        ("problem=RC07", "problem", {"name": "rc07"}),
        ("problem=rc7", "problem", {"name": "rc07"}),
        ("problem=[rc01,rc15]", "problem", {"name": ["rc01", "rc15"]}),
        ("expert=SF", "experts", {"sf": {"_target_": "vmch.solver.experts.SuperiorityOfFeasible"}}),
    ],
)
def test_spellings(workspace, capsys, arguments, key, expected):
    workspace.write("experiments/x.yaml", "trials: 7")
    workspace.write("elsewhere/x.yml", "trials: 8")
    workspace.write("experiments/lean.yaml", "algorithm: plus\nwithout: repair")
    assert main(["run", arguments, "--cfg", "job"]) == 0
    assert OmegaConf.select(OmegaConf.create(capsys.readouterr().out), key) == expected


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        ("algorithm=scipy_de N=30", "N has no effect with algorithm=scipy_de"),
        ("algorithm=scipy_de expert=sf", "expert has no effect with algorithm=scipy_de"),
        ("algorithm=scipy_de experts.ec.tc=0.5", "experts.ec.tc has no effect"),
        ("algorithm=scipy_de voting=weighted", "voting has no effect"),
        ("expert=sf pf=0.3,0.4 -m", "pf has no effect without expert sr"),
        ("N=30 algorithm.population=40", "algorithm.population has no effect, since N is set"),
        ("problem=rc01 problem=rc15", "problem is given 2 times"),
    ],
)
def test_a_setting_without_effect_is_named(run, capsys, arguments, note):
    run(*arguments.split(), "trials=1")
    output = capsys.readouterr()
    (line,) = output.err.splitlines()
    assert note in line
    assert len(output.out.partition("violation")[2].partition("\n\n")[0].splitlines()) == 2  # one row


def test_a_sweep_that_looks_like_one_number_is_named(run, capsys):
    run("max_evals=2,500", "trials=1", "-m")
    assert "is a sweep over 2 and 500; for one number, write max_evals=2500" in capsys.readouterr().err


def test_settings_that_work_draw_no_note(run, capsys):
    run("algorithm=paper,plus", "N=30", "pf=0.4", "trials=1", "max_evals=40", "-m")
    assert not capsys.readouterr().err


def test_hydra_2414_chdir_leaves_relative_paths_alone(workspace, run):
    workspace.write("line.yaml", "variables: {x: [0, 1]}\nminimize: x\n")
    run("hydra.job.chdir=True", "problem=custom", "problem.file=line.yaml", "seed=0,1", "-m")
    assert len(parents(workspace)) == 2
    assert not list(workspace.path.glob(".vmch/**/mlflow.db"))


def test_mlflows_variable_names_the_study(workspace, run, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "from outside")
    run()
    run("study=typed")
    assert parents(workspace, "from outside") == parents(workspace, "typed") == ["rc05"]


def test_an_expert_that_returns_scores_is_refused(workspace, run, capsys):
    workspace.write(
        "scores.py", "class S:\n def prefers_offspring(self, b): return b.parents.f - b.offspring.f"
    )
    workspace.write("conf/expert/scores.yaml", "_target_: scores.S")
    run("expert=scores", status=1)
    assert "expert scores must return True or False for each pair" in capsys.readouterr().err


@pytest.mark.parametrize("target", ["os.system", "subprocess.run", "builtins.eval"])
def test_a_config_cannot_name_what_hydra_refuses(workspace, run, capsys, target):
    workspace.write("experiments/x.yaml", f"algorithm: {{p: {{_target_: {target}, command: touch ran}}}}")
    run("experiment=x", status=2)
    assert f"_target_ {target} is refused" in capsys.readouterr().err
    assert not (workspace.path / "ran").exists()


@pytest.mark.parametrize(("anchor", "reference"), [("&a{} ", "*a{}"), ("", "'${{a{}}}'")])
def test_a_file_that_repeats_itself_without_end_is_refused(workspace, run, capsys, anchor, reference):
    rows = [", ".join([reference.format(k - 1) if k else "1"] * 9) for k in range(10)]
    workspace.write(
        "experiments/x.yaml", "".join(f"a{k}: {anchor.format(k)}[{r}]\n" for k, r in enumerate(rows))
    )
    run("experiment=x", status=2)
    assert "100,000 items" in capsys.readouterr().err


def test_a_password_is_written_and_printed_nowhere_and_a_lost_file_spoils_one_trial(workspace):
    workspace.serve(port := free_port())
    uri, job = f"http://me:s3cret,x@127.0.0.1:{port}", ["run", "trials=2", "max_evals=450", "workers=1"]
    output = workspace.vmch(*job, "expert=sf,ec", f"tracking.uri={uri}", "-m")
    workspace.write("experiments/x.yaml", f"tracking:\n  uri: {uri}\nlauncher: local\nexpert: sf")
    output += workspace.vmch("run", "experiment=x", "--cfg", "job", "--resolve")
    output += workspace.vmch(*job, f"tracking.uri={uri}", "trials=(", status=2)

    lost = workspace.runs("trial")["rc05 sf max_evals=450 #1"].info.run_id
    next(workspace.path.glob(f"mlartifacts/*/{lost}/artifacts/solution.json")).unlink()
    output += (report := workspace.vmch("report", "vmch", "--uri", uri))
    assert "solution.json of run 'rc05 sf max_evals=450 #1' is missing" in report
    output += workspace.vmch(*job, "experiment=x")
    assert workspace.statuses() == finished("rc05 ec max_evals=450", 2) + finished("rc05 sf max_evals=450", 2)
    assert workspace.runs("trial")["rc05 sf max_evals=450 #1"].info.run_id != lost

    files = [file for file in workspace.path.rglob("*") if file.is_file() and b"s3cret" in file.read_bytes()]
    assert files == [workspace.path / "experiments/x.yaml"]
    assert "s3cret" not in output + str(os.environ)


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("postgresql://me:p@ss/w@db/x", "postgresql://me:***@db/x"),
        ("http://a:1@h,http://b:2@h", "http://a:***@h,http://b:***@h"),
        (
            "postgresql://db:5432/x?user=me&password=p&ssl=1",
            "postgresql://db:5432/x?user=me&password=***&ssl=1",
        ),
        ("http://127.0.0.1:5000/#/runs", "http://127.0.0.1:5000/#/runs"),
    ],
)
def test_masking(text, masked):
    assert without_password(text) == masked
