import gzip
import shutil

import numpy as np
import pytest
from helpers import CEC2017, needs_cec2017
from hypothesis import given
from hypothesis import strategies as st

import vmch
from vmch.cli import main
from vmch.report.competition.result_files import load_entrants
from vmch.report.competition.u_score import points


def trial(*states):
    """A feasible f, or a violation as text."""
    return [
        [np.nan if isinstance(s, str) else s for s in states],
        [float(s) * isinstance(s, str) for s in states],
    ]


@pytest.mark.parametrize(
    ("first", "second", "taken"),
    [
        (trial(5, 3, 1), trial(2, 2, 2), [1, 0]),
        (trial("4", "1", 9), trial("2", "2", "2"), [1, 0]),
        (trial("4", "1", "1"), trial("9", "9", "1"), [0.5, 1]),
        (trial(1, 1e-9, 1e-9), trial(1, -1e-9, 0), [0.5, 0.5]),
    ],
)
def test_the_points_of_one_pair(first, second, taken):
    assert points([np.array([first]), np.array([second])])[:, 0, 1].tolist() == taken


@given(
    st.lists(st.lists(st.sampled_from([0, 1, 2.5, "1", "3"]), min_size=4, max_size=4), min_size=2, max_size=6)
)
def test_every_pair_shares_two_points(states):
    curves = np.array([trial(*each) for each in states])
    assert points([curves[:1], curves[1:]]).sum() == len(states) * (len(states) - 1)


def table(capsys, *arguments):
    capsys.readouterr()
    assert main(["score", *map(str, arguments)]) == 0
    return [line.split() for line in capsys.readouterr().out.partition("\n\n")[0].splitlines()[1:]]


@needs_cec2017
def test_the_three_entrants_get_their_known_scores(capsys):
    assert [
        row[:6] for row in table(capsys, "--rule", "u", "--against", *(CEC2017 / "runs").glob("*.npz"))
    ] == [
        ["rdex-cask", "60397.0", "25278.0", "35119.0", "57819.5", "561"],
        ["rde26", "50490.5", "25008.0", "25482.5", "54886.5", "522"],
        ["cl-srde", "44512.5", "27414.0", "17098.5", "42694.0", "600"],
    ]


@needs_cec2017
@pytest.mark.parametrize("form", ["published", "zipped", "by trials", "semicolons"])
def test_an_entrants_text_files(tmp_path, form):
    published = CEC2017 / "runs/format-examples"
    text = gzip.decompress((published / "CL-SRDE_F6_D30.txt.gz").read_bytes()).decode()
    if form == "by trials":
        columns = zip(*map(str.split, text.splitlines()), strict=True)
        text = "".join("\t".join([*column, "600000\n"]) for column in columns)
    text = text.replace(".", ",").replace(" ", ";") if form == "semicolons" else text
    (folder := tmp_path / "files").mkdir()
    (folder / "CL-SRDE_F6_D30.txt").write_text(text)
    path = {"published": published, "zipped": tmp_path / "a.zip"}.get(form, folder)
    shutil.make_archive(tmp_path / "a", "zip", folder)
    (read,), (known,) = load_entrants(path, violation="sum"), load_entrants(CEC2017 / "runs/cl-srde.npz")
    assert read.name == "CL-SRDE"
    assert points([read.curves["c06-d30"], known.curves["c06-d30"]], 9).sum(axis=0)[0, 1] == 25 * 25


@needs_cec2017
def test_a_study_is_exported_scored_reported_and_continued(workspace, run, capsys):
    arguments = "problem=[c1,c19]", "problem.dimension=10", "max_evals=200000"
    run(*arguments)
    assert main(["export", "vmch", "out", "--name", "ours"]) == 0
    rows = np.loadtxt("out/ours_F1_D10.txt")
    assert rows[:, 0].tolist() == [1, *range(100, 200_001, 100)]
    solution = workspace.solutions()["c01-d10 max_evals=200000 #1"]
    assert rows[20::20, 3].tolist() == solution["history"]["f"]
    again = vmch.Solver(problem := vmch.get_problem("c01", 10), "paper", seed=solution["seed"])
    seen = []
    while again.nfev < 500:
        again.tell(*(values := problem.evaluate(again.ask())))
        seen += np.where(values[1][:, 0] <= 0, values[0], np.inf).tolist()
    assert rows[5, 3] == min(seen[:500])
    assert np.isnan(np.loadtxt("out/ours_F19_D10.txt")[:, 1]).all()
    assert [row[-1] for row in table(capsys, "--against", "out", "vmch")] == ["50.0", "50.0"]
    assert main(["report", "--against", "out"]) == 0
    assert "U-score" in (workspace.path / "reports/vmch/report.html").read_text("utf-8")
    run(*arguments)
    assert "4 of 4 trials were already finished" in capsys.readouterr().out
