"""`vmch solve FILE study=NAME` records its answers in MLflow."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import vmch
from vmch.cli import main
from vmch.errors import InputError
from vmch.study.tracking.single_run import open_study

PLATE = """\
constants: {limit: 2, cost: 3}
variables:
  a: {min: 0, max: 9, unit: m}
  finish: {values: [bare, painted]}
definitions: {paint: "if(finish == painted, 1, 0)"}
minimize: cost * a + paint
constraints: {least: a >= limit}
"""


@pytest.fixture
def solve(workspace):
    """Solve the plate as the command does, and return the lines that recording gave."""
    workspace.write("plate.yaml", PLATE)

    def solve(*limits, record=None, **given):
        record, solved = record or open_study("s"), []
        options = {"seed": 0, "max_evals": 60, "checkpoint": None, **given}
        for limit in limits or [None]:
            problem = vmch.load_problem("plate.yaml", limit and {"limit": limit})
            solved.append((problem, vmch.solve(problem, **options), 1.5))
        return "\n".join(record(Path("plate.yaml"), options, solved))

    return solve


def test_a_run_is_stored_with_its_constants_curve_design_and_sources(workspace, solve, run, capsys):
    line, parent = solve(), workspace.runs("summary", "s")["plate plus max_evals=60"]
    assert line == f"Recorded in study s as run {parent.info.run_id}."
    assert (parent.data.params["constants.limit"], parent.data.params["budget"]) == ("2.0", "60")
    assert parent.data.metrics["variables/a"] == pytest.approx(2, rel=1e-3)
    assert parent.data.tags["variables/finish"] == "bare"
    study = vmch.load_study("s")
    ((_, trial),) = study.trials.iterrows()
    assert (trial.label, trial.problem, trial.seed, trial["constants.cost"]) == ("plus", "plate", 0, 3)
    assert (study.notes, study.curves.f.iloc[-1]) == ([], parent.data.metrics["curve/f"])

    assert main(["rerun", trial.run_id]) == 2
    assert "To solve it anew: vmch solve plate.yaml max_evals=60 checkpoint=false" in capsys.readouterr().err
    assert main(["rerun", trial.run_id, "--sources", "old"]) == 0
    assert Path("old/plate.yaml").read_text() == PLATE

    run("study=s", "algorithm=plus", "problem=custom", "problem.file=plate.yaml", "max_evals=60", "trials=1")
    both = vmch.load_study("s")
    assert (both.problems, list(both.trials.label)) == (["plate"], ["command=solve", "plus"])


def test_the_same_command_and_going_on_leave_one_run(workspace, solve):
    solve(checkpoint="plate.vmch", preset="paper")
    workspace.write("plate.yaml", f"# A comment.\n{PLATE}")
    assert "has this run already" in solve(checkpoint="plate.vmch", preset="paper")
    assert "in place of its earlier record" in solve(checkpoint="plate.vmch", preset="paper", max_evals=90)
    assert [name for name, _ in workspace.statuses()] == [f"plate paper max_evals=90{k}" for k in ("", " #0")]
    assert vmch.load_study("s").trials[["evals", "seconds"]].values.tolist() == [[90, 3.0]]

    solve(preset="paper")  # without the checkpoint it is other work
    workspace.write("plate.yaml", PLATE.replace("cost: 3", "cost: 4"))
    solve(preset="paper")
    study = vmch.load_study("s")
    assert list(study.trials.label) == ["max_evals=90", "max_evals=60", "max_evals=60"]
    assert study.notes[0].startswith("Older problem: max_evals=90, max_evals=60 ran on plate (")


def test_each_value_of_a_trade_off_is_a_run_and_a_problem_of_its_own(workspace, solve, capsys):
    solve()  # the first value is the file's own, whose run is renamed
    solve(2, 3.5)
    assert solve(2, 3.5).count("has this run already") == 2
    trials = vmch.load_study("s").trials
    assert trials[["problem", "constants.limit"]].values.tolist() == [
        ["plate limit=2", 2],
        ["plate limit=3.5", 3.5],
    ]
    assert sorted(workspace.runs("summary", "s")) == [f"{each} plus max_evals=60" for each in trials.problem]
    assert main(["diff", *trials.run_id]) == 0
    assert ["constants.limit", "2.0", "3.5"] in map(str.split, capsys.readouterr().out.splitlines())
    assert main(["report", "s"]) == 0
    assert "The best design of plate limit=3.5" in Path("reports/s/report.html").read_text("utf-8")


def test_the_curves_of_values_that_share_a_budget_have_the_right_steps(workspace):
    workspace.write("plate.yaml", PLATE)
    words = "preset=paper", "max_evals=600", "checkpoint=true", "constants.limit=3,4"
    assert main(["solve", "plate.yaml", *words, "study=s"]) == 0
    curves, log = vmch.load_study("s").curves, vmch.read_evaluations("plate.vmch")
    first = curves[(curves.problem == "plate limit=3") & (curves.violation == 0)].iloc[:-1]
    best = np.minimum.accumulate(np.where(log.x[:, 0] >= 3, log.f, np.inf))
    assert len(first) > 50 and (first.f >= best[first.evals - 1]).all()
    assert (first.f <= best[np.maximum(first.evals - 5, 0)])[first.evals <= 400].all()


def test_an_interrupted_run_is_marked_and_replaces_no_whole_one(workspace, solve):
    def interrupt(_):
        raise KeyboardInterrupt

    options = {"preset": "paper", "max_evals": 400}
    solve(callback=interrupt, **options)
    assert vmch.load_study("s").notes == ["Runs were cut short: paper on plate has 150 of 400 evaluations."]
    solve(**options)
    assert "has this run already" in solve(callback=interrupt, **options)
    assert [status for _, status in workspace.statuses()] == ["FINISHED", "FINISHED"]


def test_a_failure_to_record_is_told_and_the_next_command_mends_it(workspace, solve):
    record = open_study("s")
    workspace.write("mlartifacts", "a file where the folder belongs")
    assert solve(record=record).startswith("warning: the run was not recorded in study s: the tracking store")
    Path("mlartifacts").unlink()
    workspace.write("plate.yaml", f"{PLATE}\n")
    assert "plate.yaml changed during the run" in solve(record=record)
    shutil.rmtree("mlartifacts")
    assert solve().startswith("Recorded")
    assert [status for _, status in workspace.statuses()] == ["FINISHED", "FINISHED"]


def test_a_bad_name_or_store_is_refused_before_the_run(workspace, monkeypatch):
    with pytest.raises(InputError, match="study must be a name of 1 to 250 characters"):
        open_study(" ")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "mlruns")
    with pytest.raises(InputError, match="MLFLOW_TRACKING_URI must be sqlite"):
        open_study("s")
