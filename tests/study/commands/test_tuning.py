"""A job's loss, and Optuna's sweeper, which minimises it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import needs_cec2017

import vmch
from vmch.cli import main
from vmch.study.loss import losses

SHORT = "trials=1", "max_evals=300", "workers=1", "hydra.sweeper.n_trials=3"


def test_a_loss_counts_decades_and_ranks_the_infeasible_last():
    f, violation = (
        np.array([-99, -50, -49.95, 1e9, -99, -99, np.inf]),
        np.array([0, 0, 0, 0, 1e-300, 1, np.inf]),
    )
    assert losses(f, violation, -50.0) == pytest.approx([0, 0, 6 / 12, 1, 1, 1.5, 2])
    assert losses(np.array([-1e3, 0, 1e3]), np.zeros(3), None) == pytest.approx([0.25, 0.5, 0.75])


def test_the_winner_is_the_least_loss_and_its_file_runs_on_other_problems_and_seeds(workspace, capsys):
    workspace.write("experiments/tuned.yaml", "trials: 1\n")
    words = "experiment=tune", "problem=[rc15,rc17]", "expert=[sr,ec]", "judge.problem=rc20", "judge.trials=2"
    assert main(["run", *SHORT, *words]) == 0
    said = capsys.readouterr().out
    assert "Wrote the winner to experiments/tuned-2.yaml" in said and "no different on 1" in said
    assert Path("experiments/tuned.yaml").read_text() == "trials: 1\n"

    tuning, judged = vmch.load_study("tune"), vmch.load_study("tune-judged")
    best = min(tuning.configurations, key=lambda each: sum(sample.loss() for sample in each.samples.values()))
    default, tuned = judged.configurations
    assert (default.label, default.settings["experts.sr.pf"], default.settings["experts"]) == (
        "default",
        0.475,
        "sr+ec",
    )
    assert (tuned.label, tuned.settings) == ("tuned-2", best.settings | {"seed": 0})
    assert judged.problems == ["rc20"] and not set(judged.trials.seed) & set(tuning.trials.seed)
    assert main(["run", "experiment=tuned-2", "workers=1"]) == 0
    assert "2 of 2 trials were already finished" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "judged"),
    [
        ("problem=rc20 judge.problem=line.yaml", "line"),
        pytest.param("problem=c01 problem.dimension=10 judge.problem=c02", "c02-d10", marks=needs_cec2017),
    ],
)
def test_the_judge_takes_a_file_and_keeps_the_dimension(words, judged, workspace):
    workspace.write("line.yaml", "variables: {x: [0, 1]}\nminimize: x\n")
    assert (
        main(
            [
                "run",
                "experiment=tune",
                *SHORT[:-1],
                "hydra.sweeper.n_trials=1",
                "judge.trials=1",
                *words.split(),
            ]
        )
        == 0
    )
    assert vmch.load_study("tune-judged").problems == [judged]


def test_a_tuning_finds_its_results_in_a_folder_named_by_the_time(workspace, capsys):
    words = "hydra/sweeper=optuna", "pf=range(0.25,0.5,0.25)", "hydra.sweep.dir=multirun/${now:%H%M%S%f}"
    assert main(["run", *SHORT, *words, "-m"]) == 0
    assert "The least loss" in capsys.readouterr().out
    assert (
        len(list(Path("multirun").glob("*/optimization_results.yaml")))
        == len(list(Path("multirun").iterdir()))
        == 1
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pf=interval(0.1,0.5) -m", "needs hydra/sweeper=optuna"),
        ("hydra/sweeper=optuna pf=interval(0.1,1.5) -m", "must be a number from 0 to 1, not 1.5"),
        ("hydra/sweeper=optuna N=interval(20,90) -m", "is written int(interval(20,200))"),
        ("hydra/sweeper=optuna -m", "Optuna has nothing to tune"),
        ("experiment=tune hydra.sweeper.direction=maximize", "keep direction=minimize"),
        ("experiment=tune judge.seed=1000", "judge.seed must differ from seed"),
        ("experiment=tune judge.problem=rc99", "judge: problem must be one of"),
        ("experiment=tune judge.problem=custom", "judge: problem.file must name"),
        ("experiment=tune +judge.problem.dimension=10", "a list has no key 'dimension'"),
        ("experiment=tune hydra.sweeper.storage=sqlite:///t.db", "hydra.sweeper.storage cannot be used"),
        ("experiment=tune pf=range(0.5,1.5,0.5)", "not 1.5; Optuna's sweeper includes the end of a range"),
        ("experiment=tune pf=tag(log,interval(0,0.5))", "Optuna cannot draw from pf="),
        ("experiment=tune N=range(90,20,-10)", "Optuna cannot draw from N="),
        ("experiment=tune hydra.sweeper.n_trials=0", "hydra.sweeper.n_trials must be"),
        ("experiment=tune hydra.sweeper.n_jobs=0", "hydra.sweeper.n_jobs must be"),
        ("hydra/sweeper=optuna hydra/sweeper/sampler=grid pf=interval(0,0.5) -m", "needs a list"),
        ("experiment=tune algorithm=iude", "cannot tune pf: pf has no effect"),
    ],
)
def test_a_fault_shows_before_any_job(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
