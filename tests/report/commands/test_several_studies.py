"""Labels, one report from several studies and other people's results, its figures, and the data taken out."""

import csv
import json
import shutil
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vmch
from vmch.cli import main
from vmch.solver.experts import StochasticRanking, paper_experts
from vmch.study.config.naming import contrast
from vmch.study.loss import losses

HILL = "variables: {x: [0, 1], y: [0, 1]}\nmaximize: x + y\nconstraints: {thin: (x - 0.5)^2 + y^2 <= 0.001}\n"
LATE = """import vmch


class Late(vmch.LoopAlgorithm):
    def run(self, task, evaluate):
        import heavy_library

        evaluate(task.sample(10))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, empty_database):
    """A grid of two settings, a labelled configuration in another study, and someone else's result files."""
    folder = tmp_path_factory.mktemp("studies")
    shutil.copy(empty_database, folder / "mlflow.db")
    (folder / "hill.yaml").write_text(HILL)
    both = "run", "problem=[rc15,rc20]", "trials=2", "max_evals=400", "workers=1"
    with chdir(folder):
        assert main([*both, "study=grid", "N=20,40", "pf=0.1,0.4", "-m"]) == 0
        assert main([*both, "study=own", "voting=weighted", "N=20", "label==Ours & co"]) == 0
        assert main([*both, "study=own", "N=20", "pf=0.1", "problem=rc15", "trials=3"]) == 0
        assert main([*both, "study=hill", "problem=custom", "problem.file=hill.yaml", "N=20"]) == 0
    for problem, f in (("RC15", 2994.5), ("RC20", 999.0)):
        (folder / "theirs").mkdir(exist_ok=True)
        np.savetxt(folder / f"theirs/Theirs_{problem}_F.txt", np.full((10, 25), f))
        np.savetxt(folder / f"theirs/Theirs_{problem}_CV.txt", np.zeros((10, 25)))
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def rows(file):
    with open(file, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_label_names_finished_work_without_running_it_again(workspace, run, capsys):
    run("expert=sf", "trials=1")
    run("expert=sf", "trials=1", "label=SF alone")
    assert "1 of 1 trials were already finished" in capsys.readouterr().out
    run("pf=0.1,0.2", "trials=1", "label=low", "-m")
    assert "one label names several configurations" in capsys.readouterr().err
    assert "rc05 SF alone" in workspace.runs("summary")
    assert vmch.load_study("vmch").trials.label.tolist() == ["SF alone", "low pf=0.1", "low pf=0.2"]


def test_default_labels_are_short_and_distinct():
    def labels(key, *values):
        return contrast([{"algorithm": "paper", "code": "", key: value} for value in values])

    assert labels("experts", "sp+sf+sr+ec", "sp+sf+sr+ec+mine") == ["sp+sf+sr+ec", "with mine"]
    usual = "pbest_bin+pbest_exp+randr1_bin+randr1_exp"
    assert labels("strategies", usual, usual[10:], "pbest_bin") == [
        "all strategies",
        "without pbest_bin",
        "pbest_bin",
    ]
    assert labels("experts.sr.pf", 0.123456, 0.2) == ["pf=0.123", "pf=0.2"]
    assert labels("experts.sr.pf", 0.12341, 0.12342) == ["pf=0.12341", "pf=0.12342"]


def test_entrants_are_columns_and_unequal_protocols_head_every_table(tmp_path):
    choice = ["--only", "=Ours", "A=1", "Theirs", "--rename", "N=20 pf=0.1=A=1", "--reference", "Theirs"]
    assert main(["report", "grid", "own", "--out", str(tmp_path), "--against", "theirs", *choice]) == 0
    table = (tmp_path / "comparison.md").read_text("utf-8")
    assert r"| problem | =Ours \& co | A=1 | Theirs |" in table and "worse than Theirs" in table
    assert "Numbers of trials differ between configurations on rc15 (2 and 3 and 25)" in table
    assert (tmp_path / "comparison.tex").read_text("utf-8").startswith("Budgets differ")
    tests = {
        (each["configuration"], each["against"], each["problem"]): each["outcome"]
        for each in rows(tmp_path / "tests.csv")
    }
    assert (tests["A=1", "Theirs", "rc15"], tests["A=1", "Theirs", "rc20"]) == ("loss", "win")
    assert [
        each["median"] for each in rows(tmp_path / "results.csv") if each["configuration"] == "Theirs"
    ] == ["2994.5", "999.0"]
    assert [each["configuration"] for each in rows(tmp_path / "figures/critical-difference.csv")] == [
        "'=Ours & co",
        "A=1",
        "Theirs",
    ]
    weights = pd.read_csv(tmp_path / "figures/weight-Ours-co.csv").groupby("% of budget").weight.sum()
    assert weights.tolist() == pytest.approx([1] * 100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "N=20"], "--only must be one of 'N=20 pf=0.1', 'N=20 pf=0.4'"),
        (["--rename", "other"], "--rename takes OLD=NEW"),
        (["--rename", "N=20 pf=0.1=N=20 pf=0.4"], "two columns the label 'N=20 pf=0.4'"),
        (["--against", "theirs", "--only", "Theirs"], "--only must keep a configuration of yours"),
        (["absent"], "no study 'absent'"),
    ],
)
def test_a_wrong_choice_of_columns_is_named(arguments, message, capsys):
    assert main(["report", "grid", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_sweep_has_sensitivity_plots_and_a_heat_map_beside_their_data(tmp_path):
    assert main(["report", "grid", "--out", str(tmp_path)]) == 0
    drawn, data = ({file.stem for file in tmp_path.glob(f"figures/*.{kind}")} for kind in ("pdf", "csv"))
    assert (
        drawn
        == data
        >= {"sensitivity-N", "sensitivity-pf", "heat-map-N-pf", "feasible", "diversity", "times"}
    )
    assert "<image" not in (tmp_path / "figures/heat-map-N-pf.svg").read_text("utf-8")
    trials = vmch.load_study("grid").trials
    best = np.array([vmch.get_problem(name).best_known for name in trials.problem])
    expected = (
        trials.assign(loss=losses(trials.f.values, trials.violation.values, best))
        .groupby("label")
        .loss.mean()
    )
    cells = pd.read_csv(tmp_path / "figures/heat-map-N-pf.csv", index_col="configuration")
    assert cells.loss.to_dict() == pytest.approx(expected.to_dict())
    spread = pd.read_csv(tmp_path / "figures/diversity.csv").groupby("line").diversity
    assert spread.first().tolist() == pytest.approx([12**-0.5] * 4, abs=0.03)  # of a uniform population
    assert (spread.last() < spread.first()).all()


def test_a_lone_configuration_says_what_it_is(tmp_path):
    assert main(["report", "hill", "--out", str(tmp_path), "--rename", "N=20=ε ≤ 1"]) == 0
    assert r"$\varepsilon$ $\le$ 1" in (tmp_path / "comparison.tex").read_text("ascii")
    study = vmch.load_study("grid", only=["Theirs", "A"], rename={"N=20 pf=0.1": "A"}, against="theirs")
    assert [each.label for each in study.columns] == ["Theirs", "A"]


def test_the_frames_hold_each_trial_and_end_at_its_result(tmp_path):
    study = vmch.load_study(["grid", "hill"])
    trials, curves = study.trials, study.curves
    assert list(trials)[:9] == [
        "label",
        "problem",
        "trial",
        "seed",
        "f",
        "violation",
        "feasible",
        "evals",
        "seconds",
    ]
    assert len(trials) == 18 and set(trials["experts.sr.pf"]) == {0.1, 0.4, 0.475}
    keys = ["label", "problem", "trial"]
    last = curves.groupby(keys, sort=False).last().reset_index()
    assert last.equals(trials[list(curves)])
    one = trials.iloc[0]
    again = vmch.solve(
        vmch.get_problem(one.problem),
        vmch.Paper(population=20, experts=paper_experts() | {"sr": StochasticRanking(0.1)}),
        seed=one.seed,
        max_evals=400,
    )
    assert again.fun == one.f

    assert main(["export", "grid", str(tmp_path), "--format", "csv"]) == 0
    grid = vmch.load_study("grid")
    for name, frame in (("trials", grid.trials.iloc[:, :9]), ("curves", grid.curves)):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv")[list(frame)], frame, rtol=1e-12)


@pytest.mark.parametrize("name", ["grid", "hill"])
def test_iohs_reader_finds_every_trial(name, tmp_path):
    iohinspector = pytest.importorskip("iohinspector")
    assert main(["export", name, str(tmp_path), "--format", "ioh"]) == 0
    (manager := iohinspector.DataManager()).add_folders(list(map(str, Path(tmp_path).iterdir())))
    read = pd.DataFrame(manager.load(monotonic=False, include_meta_data=True).to_dicts())
    curves, sign = vmch.load_study(name).curves, -1 if name == "hill" else 1
    curves["run_id"] = curves.trial + 1
    both = curves.merge(
        read,
        left_on=["label", "problem", "run_id", "evals"],
        right_on=["algorithm_name", "function_name", "run_id", "evaluations"],
    )
    assert len(both) == len(curves) == len(read) and (both.violation > 0).any()
    for _, rows in both.groupby("problem"):
        feasible, infeasible = rows[rows.violation == 0], rows[rows.violation > 0]
        assert feasible.raw_y.tolist() == feasible.f.tolist()
        assert (sign * infeasible.raw_y > (sign * feasible.f).max()).all()
    assert {each.maximization for each in manager.functions} == {name == "hill"}


def test_iohs_running_times_count_infeasible_trials_as_failures(workspace, run):
    iohinspector = pytest.importorskip("iohinspector")
    run("problem=rc15", "N=20", "trials=12", "max_evals=100")
    trials = vmch.load_study("vmch").trials
    assert 0 < trials.feasible.mean() < 0.6
    assert main(["export", "vmch", "out", "--format", "ioh"]) == 0
    (manager := iohinspector.DataManager()).add_folders([str(each) for each in Path("out").iterdir()])
    data = manager.load(monotonic=True, include_meta_data=True)
    times = iohinspector.metrics.aggregate_running_time(data).sort_values("raw_y")
    assert times.success_ratio.iloc[-2] == pytest.approx(trials.feasible.mean())


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_narrower_report_leaves_no_stale_file_but_keeps_a_persons(tmp_path, capsys):
    assert main(["report", "own", "--out", str(tmp_path / "out")]) == 0
    (tmp_path / "out/wins.tex").write_text("edited")
    (tmp_path / "out/figures/mine.pdf").write_text("mine")
    for name in ("out", "fresh"):
        assert main(["report", "own", "--out", str(tmp_path / name), "--only", "=Ours & co"]) == 0
    out, fresh = ({f.relative_to(tmp_path / n) for f in contents(tmp_path / n)} for n in ("out", "fresh"))
    assert out - fresh == {Path("wins.tex"), Path("figures/mine.pdf")}
    assert "wins.tex is no part of this report" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "file"),
    [
        ("report hill --out DIR", "report.html"),
        ("report hill --out DIR", "results.tex"),
        ("report hill --out DIR", "figures/diversity.svg"),
        ("export hill DIR --format csv", "curves.csv"),
        ("export hill DIR --format ioh", "N-20/IOHprofiler_f1_hill.json"),
        ("export hill DIR", "N-20_HILL_CV.txt"),
    ],
)
def test_a_persons_file_is_refused_before_anything_is_written(words, file, tmp_path, capsys):
    command = [str(tmp_path) if word == "DIR" else word for word in words.split()]
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("mine")
    assert main(command) == 2 and Path(file).name in capsys.readouterr().err
    assert contents(tmp_path) == {tmp_path / file: b"mine"}
    (tmp_path / file).unlink()
    assert main(command) == 0
    (tmp_path / file).write_bytes(edited := (tmp_path / file).read_bytes() + b" edited")
    assert main(command) == 2 and (tmp_path / file).read_bytes() == edited


def test_a_report_without_receipts_is_kept_beside_the_new_one(tmp_path):
    assert main(command := ["report", "hill", "--out", str(tmp_path)]) == 0
    for receipts in tmp_path.rglob(".vmch-written"):
        receipts.unlink()
    (tmp_path / "results.tex").write_text("edited")
    before = contents(tmp_path)
    assert main(command) == 0
    kept = contents(tmp_path / "earlier-1")
    assert kept == {
        tmp_path / "earlier-1" / file.relative_to(tmp_path): each for file, each in before.items()
    }


@pytest.mark.parametrize("form", ["competition", "ioh"])
@pytest.mark.parametrize("change", [["--only", "N=20 pf=0.1"], ["--rename", "N=20 pf=0.1=Best"]])
def test_an_export_leaves_no_stale_file_of_its_study(form, change, tmp_path, capsys):
    def export(study, folder, *flags):
        assert main(["export", study, str(tmp_path / folder), "--format", form, *flags]) == 0
        return {file.relative_to(tmp_path / folder) for file in (tmp_path / folder).rglob("[!.]*")}

    others = export("hill", "out")
    export("grid", "out")
    assert "Removed" not in capsys.readouterr().out
    assert export("grid", "out", *change) == export("grid", "fresh", *change) | others
    assert "files of the earlier export" in capsys.readouterr().out


def test_an_export_keeps_edited_files_other_formats_and_a_namesake_in_another_store(
    workspace, run, folder, capsys
):
    out = workspace.path / "out"
    grid = ["export", "grid", str(out), "--uri", str(folder / "mlflow.db")]
    assert main(grid) == 0 and main([*grid, "--format", "csv"]) == 0
    before = set(out.rglob("*"))
    run("study=grid", "trials=1")
    assert main(["export", "grid", str(out)]) == 0 and before < set(out.rglob("*"))
    (edited := next(out.glob("N-40*/*.txt"))).write_text("mine")
    assert main([*grid, "--only", "N=20 pf=0.1"]) == 0
    assert list(out.glob("N-*/*.txt")) == [edited] and (out / "trials.csv").is_file()
    assert f"{edited} is no part of this export" in capsys.readouterr().out


def test_only_keeps_the_entrants_unless_it_names_some():
    study = vmch.load_study("grid", only=["N=20 pf=0.1"], against="theirs")
    assert [each.label for each in study.columns] == ["N=20 pf=0.1", "Theirs"]


def test_exports_of_two_studies_keep_their_algorithms_apart(workspace, run):
    for name in ("iude", "ilshade"):
        run(f"algorithm={name}", f"study={name}", "algorithm.vote=false,true", "trials=1", "-m")
        assert main(["export", name, "out", "--format", "ioh"]) == 0
    names = {json.loads(file.read_text())["algorithm"]["name"] for file in Path("out").rglob("*.json")}
    assert names == {f"{name} vote={vote}" for name in ("iude", "ilshade") for vote in ("false", "true")}


def test_a_label_keeps_the_algorithm_and_the_choice_that_most_columns_share():
    def tuned(k, **choices):
        numbers = {f"algorithm.{key}": k + 1 for key in ("population", "memory", "archive", "n0")}
        return {"algorithm": "ilshade", "experts": "sf", "vrs": "off", "code": ""} | numbers | choices

    labels = contrast([tuned(0), tuned(1), tuned(2), tuned(3, algorithm="paper", experts="ec", vrs="on")])
    assert all(label.startswith("ilshade sf vrs=off") for label in labels[:3])


def test_an_infeasible_trial_has_no_gap(workspace, run):
    run("problem=rc23", "expert=sr", "trials=2", "max_evals=300")
    (parent,) = workspace.runs("summary").values()
    assert parent.data.metrics["FR"] == 0 and not [name for name in parent.data.metrics if "gap" in name]


def test_the_first_trial_of_a_process_is_not_charged_for_imports(workspace, run, monkeypatch):
    """The import moves the clock on by an hour, so no real time is measured."""
    real, shift = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: real() + sum(shift))
    monkeypatch.setattr(time, "shift", shift, raising=False)
    workspace.write("heavy_library.py", "import time\ntime.shift.append(3600)\n")
    workspace.write("late.py", LATE)
    workspace.write("conf/algorithm/late.yaml", "_target_: late.Late\n")
    run("algorithm=late", "trials=2", "workers=1")
    assert shift == [3600] and vmch.load_study("vmch").trials.seconds.max() < 3600
