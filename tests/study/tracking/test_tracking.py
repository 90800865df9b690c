import numpy as np
import pytest
import yaml
from workspace import finished

import vmch
from vmch.cli import main
from vmch.study.summary import Facts, Sample
from vmch.study.trial import Trial

COMPILING_MODEL = """\
import time
import numba
import vmch

@numba.njit
def total(x):
    return x.sum(axis=1)

def evaluate(x):
    start, f = time.perf_counter(), total(x)
    with open("marks", "a") as marks:
        print(start, time.perf_counter(), file=marks)
    return f, None, None

problem = vmch.Problem(evaluate, [0, 0], [1, 1], formulas=False)
"""


def test_what_the_users_example_logs(workspace, run, capsys):
    run("expert=sf,ec", "problem=rc05", "trials=3", "max_evals=3000", "-m")
    assert workspace.statuses() == finished("rc05 ec max_evals=3000", 3) + finished(
        "rc05 sf max_evals=3000", 3
    )
    assert "vmch ui" in capsys.readouterr().out

    store, solutions = workspace.store(), workspace.solutions()
    parent, child = (
        workspace.runs("summary")["rc05 sf max_evals=3000"],
        workspace.runs("trial")["rc05 sf max_evals=3000 #1"],
    )
    f = sorted(solutions[f"rc05 sf max_evals=3000 #{k}"]["f"] for k in range(3))
    expected = {"f_best": f[0], "f_median": f[1], "f_worst": f[2], "f_mean": np.mean(f), "FR": 1}
    expected |= {"f_std": np.std(f, ddof=1), "gap_best": f[0] + 400.0056, "violation_mean": 0}
    assert {name: parent.data.metrics[name] for name in expected} == pytest.approx(expected)
    assert parent.data.tags["version.numpy"] == np.__version__
    assert list(yaml.safe_load(store.read_artifact(parent, "config.yaml"))["experts"]) == ["sf"]
    assert b"4 of 9 variables were eliminated" in store.read_artifact(parent, "reduction.txt")
    assert store.read_artifact(parent, "convergence.png").startswith(b"\x89PNG")

    assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert [child.data.metrics[name] for name in ("f", "violation", "feasible", "evals")] == [
        solutions["rc05 sf max_evals=3000 #1"]["f"],
        *(0, 1, 3000),
    ]
    for name in ("f", "agreement/sf", "probability/pbest_bin"):
        assert len(store.client.get_metric_history(child.info.run_id, name)) >= 8


def test_a_trial_is_the_librarys_result_for_its_seed_with_any_number_of_workers(workspace, run):
    run("algorithm=plus", "trials=3", "max_evals=60")
    run("algorithm=plus", "trials=3", "max_evals=60", "workers=2", "study=parallel")
    for name, solution in workspace.solutions("parallel").items():
        result = vmch.solve(vmch.get_problem("rc05"), seed=solution["seed"], max_evals=60)
        assert solution["x"] == workspace.solutions()[name]["x"] == result.x.tolist()


def test_baselines_are_logged_with_the_same_seeds(workspace, run):
    run("algorithm=paper,scipy_de,pymoo_isres", "trials=1", "-m")
    solutions = workspace.solutions().values()
    assert len(solutions) == 3
    assert len({(each["seed"], each["evals"]) for each in solutions}) == 1


def test_the_tracking_uri_may_come_from_the_environment(workspace, run, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{workspace.database}")
    (elsewhere := workspace.path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    run()
    assert workspace.statuses() == finished("rc05 max_evals=450", 2)


def test_an_infeasible_median_is_printed_as_such(run, capsys):
    run("problem.name=[rc06,rc20]", "vrs=off")
    lines = [line for line in capsys.readouterr().out.splitlines() if "trials, median" in line]
    assert {line[:4]: "(infeasible)" in line for line in lines} == {"rc06": True, "rc20": False}


def test_a_moved_folder_keeps_its_artifacts(workspace, run, capsys):
    run()
    (moved := workspace.path / "a new place").mkdir()
    for name in ("mlflow.db", "mlartifacts"):
        (workspace.path / name).rename(moved / name)
    assert main(["export", "vmch", "out", "--uri", str(moved / "mlflow.db")]) == 0
    assert np.loadtxt("out/paper_RC05_F.txt").shape == (10, 2)


def test_the_statistics_follow_the_order_of_solutions():
    sample = Sample(Facts("p", "", 100, 1e-4, False, None))
    for k, (f, violation, g) in enumerate([(-9, 3, [9]), (5, 0, [0]), (-1, 1, [2, 0.5, 0.01, 0.001, -1])]):
        sample.add(
            Trial(k, k, [], f, violation, not violation, 9, 0, "", "", {}, g, [], {"f": [], "violation": []})
        )
    figures = sample.statistics()
    assert [figures[name] for name in ("f_best", "f_median", "f_worst", "FR")] == [5, -1, -9, 1 / 3]
    assert [figures[f"c_{size}"] for size in ("large", "medium", "small")] == [1, 2, 1]


def test_a_parents_curves_are_medians_from_the_first_evaluations_on(workspace, run):
    def series(name):
        (parent,) = workspace.runs("summary").values()
        history = workspace.store().client.get_metric_history(parent.info.run_id, name)
        assert len({each.step for each in history}) == len(history)
        return {each.step: each.value for each in history}

    for trials in (2, 5):  # the second replaces the curves of the first
        run("problem=rc15", f"trials={trials}", "max_evals=3000")
    logs = [each["log_history"] for each in workspace.solutions().values()]
    for step in (1, 10, 1000, 3000):
        ends = sorted((log["violation"][k], log["f"][k]) for log in logs for k in [log["evals"].index(step)])
        assert series("curve/violation")[step] == ends[2][0]
        assert series("curve/f").get(step) == (None if ends[2][0] else ends[2][1])
        assert series("curve/feasible")[step] == np.mean([violation == 0 for violation, _ in ends])
    assert series("curve/gap")[3000] == series("gap_median")[5] > 0


def test_without_a_best_known_value_there_is_no_gap(workspace, run):
    workspace.write("line.yaml", "variables: {x: [0, 1]}\nmaximize: x\n")
    run("problem=custom", "problem.file=line.yaml")
    (parent,) = workspace.runs("summary").values()
    assert 0.9 < parent.data.metrics["curve/f"] <= 1
    assert not [name for name in parent.data.metrics if "gap" in name]


def test_the_terminal_names_the_worst_constraint(workspace, run, capsys):
    workspace.write(
        "no.yaml", "variables: {x: [0, 1]}\nminimize: x\nconstraints: {near: x >= 2, far: x >= 9}"
    )
    run("problem=custom", "problem.file=no.yaml")
    assert "2 of 2 trials ended infeasible; the worst constraint is far in 2" in capsys.readouterr().out


def test_a_trials_time_leaves_compilation_out(workspace, run):
    workspace.write("slow.py", COMPILING_MODEL)
    run("problem=custom", "problem.file=slow.py", "trials=1")
    (solution,) = workspace.solutions().values()
    marks = np.loadtxt("marks")  # the start and end of each call; the first one compiles
    assert solution["seconds"] < marks[-1, 1] - marks[0, 0]
