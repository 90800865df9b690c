import csv
import json

import numpy as np
import pytest

from vmch.cli import main

HOSTILE = "=<img src=x onerror=alert(1)>'\\&$_"


def rows(file):
    with open(file, encoding="utf-8-sig") as lines:
        return list(csv.DictReader(lines))


def test_the_report_in_a_browser(workspace, run, page):
    workspace.write("own.yaml", f"name: {json.dumps(HOSTILE)}\nvariables: {{x: [0, 1]}}\nmaximize: x\n")
    study = "study=it's <b>mine"
    run("expert=sf,ec", "problem=custom", f"problem.file={workspace.path}/own.yaml", study, "-m")
    assert main(["report", "it's <b>mine", "--out", "out"]) == 0
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := (workspace.path / "out/report.html").as_uri())
    assert page.inner_text("h1") == "it's <b>mine"
    assert page.inner_text("#problem-1") == f"{HOSTILE} maximised"
    assert set(page.evaluate("[...document.images].map(image => image.naturalWidth)")) == {326}  # 3.4 in
    assert "Competition score" not in page.inner_text("body")
    assert not list((workspace.path / "out/figures").glob("agreement*"))
    assert [each for each in requests if not each.startswith("data:")] == [url]
    assert rows("out/results.csv")[0]["problem"] == f"'{HOSTILE}"
    assert r"\textbackslash{}\&\$\_" in (workspace.path / "out/results.tex").read_text()


def test_the_tables_label_what_differs_and_say_what_is_uneven(workspace, run):
    run("problem=rc15", "trials=8", "N=20", "max_evals=100,3000", "-m")
    run("problem=rc20", "trials=1", "N=20", "max_evals=100")
    workspace.store().client.delete_run(workspace.runs("trial")["rc15 N=20 max_evals=100 #3"].info.run_id)
    assert main(["report", "vmch"]) == 0
    (pair,) = rows("reports/vmch/wins.csv")
    assert pair.pop("note").startswith("Budgets differ between configurations on rc15 (100 and 3000).")
    assert list(pair.values()) == ["max_evals=100", "max_evals=3000", "0", "0", "1"]
    best = min(each["f"] for name, each in workspace.solutions().items() if "3000" in name)
    assert float(rows("reports/vmch/results.csv")[1]["best"]) == best
    page = (workspace.path / "reports/vmch/report.html").read_text()
    for note in (
        "max_evals=100 on rc15 has 7 of 8",
        "Budgets differ",
        "max_evals=3000 has no trials on rc20",
    ):
        assert note in page


def test_exported_files_hold_the_tenths_and_score_as_the_study_does(workspace, run, capsys):
    run("problem=rc15", "trials=3", "max_evals=1000")
    assert main(["export", "vmch", "files", "--name", "us"]) == 0
    expected = [workspace.solutions()[f"rc15 max_evals=1000 #{k}"]["history"]["f"][9::10] for k in range(3)]
    assert np.loadtxt("files/us_RC15_F.txt").T.tolist() == expected
    capsys.readouterr()
    assert main(["score", "--against", "files", "vmch"]) == 0
    output = capsys.readouterr().out
    assert [line.split()[:2] for line in output.splitlines()[1:3]] == [["us", "0.0000"], ["paper", "0.0000"]]
    assert "another budget than the competition's" in output
    workspace.write("vmch/cli.py", "")  # as in a checkout, a folder has the study's name
    assert main(["score", "--against", "files", "vmch"]) == 0
    assert capsys.readouterr().out == output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report vmhc", "no study 'vmhc'"),
        ("report vmch --uri absent.db", "absent.db does not exist"),
        ("score --against nowhere", "nowhere: no such file or folder"),
        ("score", "A score needs two entrants"),
    ],
)
def test_a_fault_is_named(workspace, arguments, message, capsys):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
