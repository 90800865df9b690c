"""vmch deletes a working folder only if it made it, and nobody has worked in it."""

import shutil

import pytest

import vmch

pytestmark = pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")

ROD = """
constants: {load: 4000, allowed: 160}
variables: {a: [10, 100]}
program:
  command: [awk, "BEGIN { if ({a} > 70) exit 1; print {load} / {a} }"]
  outputs: [stress]
minimize: a
constraints: {strength: stress <= allowed}
"""


@pytest.fixture
def solve(tmp_path):
    (tmp_path / "rod.yaml").write_text(ROD)

    def solve(max_evals, **constants):
        problem = vmch.load_problem(tmp_path / "rod.yaml", constants)
        starts = [[60], [90]]
        return vmch.solve(problem, seed=0, x0=starts, max_evals=max_evals, checkpoint=tmp_path / "rod.vmch")

    return solve


def texts_under(folder):
    return {each.read_text() for each in folder.rglob("*.txt")}


def shows_the_answer(result):
    with open(f"{result.folder}/best/input.txt") as given:
        return float(given.read()) == result.x[0]


def test_folders_that_nobody_touched_do_not_pile_up(solve, tmp_path):
    solve(3)
    assert shows_the_answer(solve(12))
    assert {each.name.partition("-")[0] for each in (tmp_path / "rod.runs").iterdir()} == {"best", "failed"}


@pytest.mark.parametrize("name", ["best/notes.txt", "best/stdout.txt", "best/plots/notes.txt"])
def test_a_persons_work_in_the_best_folder_outlives_a_better_design(solve, tmp_path, name):
    solve(3)
    (file := tmp_path / "rod.runs" / name).parent.mkdir(exist_ok=True)
    file.write_text("mine")
    assert shows_the_answer(solve(12))
    assert (tmp_path / "rod.runs" / name.replace("best", "best.saved-1")).read_text() == "mine"


@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_persons_folders_outlive_a_new_log_and_every_edit(solve, tmp_path):
    names = [f"rod.runs/{each}" for each in ("best", "failed-1", "running", "best-before-the-edit", "plots")]
    written = set()
    for number, constants in enumerate([{}, {"allowed": 100}, {"allowed": 90}, {"load": 3000}, {}]):
        for name in [*names, "rod.aside-1.runs", "rod.aside-1.runs/best"]:
            (tmp_path / name).mkdir(parents=True, exist_ok=True)
            (tmp_path / name / f"notes-{number}.txt").write_text(text := f"{name} {number}")
            written.add(text)
        solve(6 + 3 * number, **constants)
        assert written <= texts_under(tmp_path)
    assert len(list((tmp_path / "rod.runs/plots").iterdir())) == 5
