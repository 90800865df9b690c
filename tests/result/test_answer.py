import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import box, in_a_ball, rounded

import vmch
from vmch.cli import main

# Its multipliers are 1.5 and 1; the third constraint is idle.
WYNDOR = """
variables: {doors: {min: 0, max: 10, unit: dozens}, windows: [0, 10], spare: [0, 1]}
definitions: {hours: 3*doors + 2*windows}
maximize: 3*doors + 5*windows - spare
constraints: {frames: 12 >= 2*windows, assembly: hours <= 18, glass: doors <= 4}
"""


def solved(tmp_path, capsys, text, *words, status=0):
    (tmp_path / "p.yaml").write_text(text)
    assert main(["solve", str(tmp_path / "p.yaml"), *words]) == status
    printed = capsys.readouterr().out
    return json.loads(printed) if "--json" in words else printed


@pytest.mark.parametrize("budget", [60, 5000])
def test_known_multipliers_of_a_linear_programme(tmp_path, capsys, budget):
    answer = solved(tmp_path, capsys, WYNDOR, f"max_evals={budget}", "--json")
    figures = [
        [each[key] for each in answer["constraints"].values()] for key in ("active", "slack", "sensitivity")
    ]
    assert figures[0] == [True, True, False]
    assert figures[1:] == [pytest.approx(each, abs=0.01) for each in ([0, 0, 2], [-1.5, 1, 0])]
    assert (answer["on_bounds"], answer["nfev"] <= budget) == ({"spare": "lower"}, True)


@pytest.mark.parametrize(("digits", "budget"), [(17, 100), (6, 100), (6, 400), (17, 20_000)])
@pytest.mark.parametrize("seed", range(2))
def test_known_multipliers_on_a_sphere_and_a_plane(digits, budget, seed):
    def function(x):
        return x[:, :4].sum(axis=1) + x[:, 4] ** 2, (x[:, :4] ** 2).sum(axis=1) - 1, x[:, 4] - 0.5

    constraints = vmch.solve(box(rounded(function, digits), 5), seed=seed, max_evals=budget).answer()[
        "constraints"
    ]
    sphere, plane = (each["sensitivity"] for each in constraints.values())
    assert sphere == pytest.approx(-1, rel=0.05)
    # A short run may never leave the plane near its best point.
    assert plane == pytest.approx(1, rel=0.05) or (plane is None and budget == 100)


def test_what_the_points_cannot_tell_is_unknown():
    twice = box(lambda x: (x.sum(axis=1), np.c_[in_a_ball(x)[1], in_a_ball(x)[1]], None))
    constraints = vmch.solve(twice, seed=0, max_evals=3000).answer()["constraints"].values()
    assert [(each["active"], each["sensitivity"]) for each in constraints] == [(True, None)] * 2


def test_the_text(tmp_path, capsys):
    lines = [
        " ".join(line.split()) for line in solved(tmp_path, capsys, WYNDOR, "max_evals=5000").splitlines()
    ]
    assert {"doors 2 dozens", "hours 18", "glass 2 <= 4 2"} <= set(lines)
    assert next(line for line in lines if line.startswith("spare")).endswith("on its lower bound")
    assert next(line for line in lines if line.startswith("frames")).endswith("active 1.5")
    assert not list(tmp_path.glob("*.vmch"))


def test_starts_that_end_elsewhere_do_not_count():
    rugged = box(lambda x: ((x**2 - np.cos(9 * x)).sum(axis=1), None, None), 3)
    easy, hard = (
        vmch.solve(each, seed=0, max_evals=20_000).answer()["starts"] for each in (box(in_a_ball), rugged)
    )
    assert 3 <= easy["same_point"] == easy["total"]
    assert 0 < hard["same_point"] < hard["total"] / 2


def test_a_conflict_is_named_and_fails_the_command(tmp_path, capsys):
    text = WYNDOR.replace("glass: doors <= 4", "glass: doors <= 9, orders: doors + windows >= 9")
    answer = solved(tmp_path, capsys, text, "max_evals=3000", "--json", status=1)
    assert (answer["success"], answer["conflict"]) == (False, ["frames", "assembly", "orders"])


@pytest.mark.parametrize(
    ("word", "complaint"),
    [("max_eval=3", "did you mean max_evals"), ("seed", "key=value"), ("workers=two", "workers must be")],
)
def test_a_faulty_setting(tmp_path, capsys, word, complaint):
    (tmp_path / "p.yaml").write_text(WYNDOR)
    assert main(["solve", str(tmp_path / "p.yaml"), word]) == 2
    assert complaint in capsys.readouterr().err


def test_the_json_stands_alone_and_neither_hydra_nor_mlflow_is_loaded(tmp_path):
    (tmp_path / "p.py").write_text(
        "import sys, vmch\nprint('hello')\n"
        "f = lambda x: print(1) or len({'hydra', 'mlflow'} & set(sys.modules))\n"
        "problem = vmch.from_scipy(f, [(0, 1)])"
    )
    command = [sys.executable, "-m", "vmch", "solve", tmp_path / "p.py", "--json", "max_evals=5"]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["fun"] == 0


def test_a_pickled_result_still_explains_itself():
    result = vmch.solve(box(lambda x: in_a_ball(x)), seed=0, max_evals=50)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert "_grounds" not in repr(result)


def test_a_study_shows_its_best_design(workspace, run, capsys):
    workspace.write("p.yaml", WYNDOR.replace("glass", "<glass>"))
    run("problem=custom", "problem.file=p.yaml", "algorithm=plus", "max_evals=60")
    assert "dozens" in capsys.readouterr().out
    main(["report"])
    page = (workspace.path / "reports/vmch/report.html").read_text("utf-8")
    assert ("The best design of p" in page, "&lt;glass&gt;" in page) == (True, True)
