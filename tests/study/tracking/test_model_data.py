"""A study does not continue trials whose model has read other data since."""

from pathlib import Path

import pytest

import vmch

MODEL = """\
from pathlib import Path
import vmch

def evaluate(x):
    return x[:, 0] + float((Path(__file__).parent / "data" / "load.txt").read_text()), None, None

problem = vmch.Problem(evaluate, [0], [1], formulas=False)
"""
PROGRAM = "variables: {x: [0, 1]}\nminimize: y\nprogram: {command: [sh, rod.sh], outputs: [y]}"


@pytest.mark.parametrize("file", ["rod.py", "rod.yaml"])
def test_changed_data_starts_the_trials_again_and_the_same_values_do_not(workspace, run, capsys, file):
    workspace.write("rod.py", MODEL)
    workspace.write("rod.yaml", PROGRAM)
    workspace.write("rod.sh", 'cat "$(dirname "$0")/data/load.txt"')
    workspace.write("data/load.txt", "10")

    def job(trials, status=0):
        run("problem=custom", f"problem.file={file}", "max_evals=3", f"trials={trials}", status=status)
        return sorted(vmch.load_study("vmch").trials.f // 10)

    assert job(1) == [1]
    workspace.write("data/load.txt", "10.0")
    assert job(2) == [1, 1] and len(list(workspace.store().runs(kind="summary"))) == 1
    workspace.write("data/load.txt", "none")
    assert job(2, status=2) == [1, 1]
    assert "fails at its stored trial" in capsys.readouterr().err
    Path("data/load.txt").write_text("20")
    assert job(3) == [2, 2, 2]
    assert "load.txt has changed, and the model gives other values" in capsys.readouterr().err
