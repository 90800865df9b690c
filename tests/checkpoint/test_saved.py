"""A saved solver goes on as an unbroken run would, and opening a file runs no code."""

import os
import pickle
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import FIXTURES, box, in_a_ball, on_a_line, same
from scipy.optimize import LinearConstraint

import vmch
from vmch.baselines import SciPyDE
from vmch.checkpoint import saved
from vmch.cli import main


class Calls:
    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


@dataclass
class Cautious:
    def prefers_offspring(self, ballot):
        return ballot.violation_no_worse & ballot.f_no_worse


def finished(solver, problem):
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    return solver.result()


def payloads(mark):
    code = f"open({str(mark)!r}, 'w').close() or 1"
    return [
        Calls(os.system, f"touch {mark}"),
        Calls(eval, code),
        Calls(subprocess.Popen, ["touch", str(mark)]),
        Calls(Path.touch, mark),
        Calls(sympy.sympify, code),
        Calls(sympy.Add, code, 1),
        Calls(np.save, str(mark), 1),
    ]


OPENERS = {
    "checkpoint": lambda file: vmch.solve(box(on_a_line), seed=0, max_evals=9, checkpoint=file),
    "known": lambda file: vmch.solve(box(on_a_line), seed=0, max_evals=9, known=file),
    "load": vmch.Solver.load,
    "read": vmch.read_evaluations,
}


@pytest.mark.parametrize("opener", OPENERS)
def test_a_pickle_that_calls_a_function_is_refused(tmp_path, opener):
    file = tmp_path / "run.vmch"
    for payload in payloads(tmp_path / "mark"):
        file.write_bytes(content := pickle.dumps(payload))
        with pytest.raises(vmch.InputError):
            OPENERS[opener](file)
        assert (list(tmp_path.glob("mark*")), file.read_bytes()) == ([], content)
    assert main(["evaluations", str(file)]) == main(["report", str(file)]) == 2
    assert not list(tmp_path.glob("mark*"))


@pytest.mark.parametrize("key", ["algorithm", "reduction", "recording", "search"])
@pytest.mark.parametrize("opener", ["checkpoint", "load"])
def test_no_part_of_a_saved_solver_runs_code(tmp_path, monkeypatch, opener, key):
    solver, file = vmch.Solver(box(on_a_line), seed=0, max_evals=9), tmp_path / "run.pkl"
    state = solver.__getstate__() | ({} if key == "recording" else {"code": "another release"})
    for payload in payloads(tmp_path / "mark"):
        with monkeypatch.context() as forged:
            forged.setattr(vmch.Solver, "__getstate__", lambda _, p=payload: state | {key: pickle.dumps(p)})
            file.write_bytes(pickle.dumps(solver))
        try:
            OPENERS[opener](file)
        except vmch.InputError as error:
            assert "run.pkl" in str(error) or "runs no code" in str(error)
        assert not list(tmp_path.glob("mark*"))


def test_a_formula_of_format_1_cannot_name_code(tmp_path):
    content = (FIXTURES / "format1" / "paper.pkl").read_bytes()
    (tmp_path / "run.pkl").write_bytes(content.replace(b"\x8c\x02x", b"\x8c\x02y"))
    with pytest.raises(vmch.InputError, match="damaged"):
        vmch.Solver.load(tmp_path / "run.pkl")


def curved(x):
    return x.sum(axis=1), None, x[:, 0] - np.exp(x[:, 1] / 3.7) * np.sqrt(x[:, 2] + np.pi) / 3


RUNS = {
    "a formula": lambda: (box(curved, 3), {"vrs": True}),
    "an expert": lambda: (box(in_a_ball), {"preset": vmch.Paper(experts={"own": Cautious()}, population=10)}),
    "a loop": lambda: (box(in_a_ball), {"preset": SciPyDE()}),
    "noise": lambda: (box(in_a_ball), {"noise": True}),
    "known": lambda: (box(in_a_ball), {"known": ([[0.1, 0.2]], [0.3], [[-0.95]])}),
    "small terms": lambda: (box(lambda x: (x[:, 0], None, 1e-6 * (x[:, 0] * x[:, 1] - 1))), {}),
    "linear": lambda: (
        vmch.from_scipy(np.prod, [(0, 2)] * 2, constraints=LinearConstraint([1, 2], 1, 3)),
        {},
    ),
    **{name: lambda name=name: (box(in_a_ball), {"preset": name}) for name in ("iude", "emages", "echt")},
}


@pytest.mark.parametrize("name", RUNS)
def test_a_loaded_solver_ends_as_the_saved_one(tmp_path, name):
    problem, options = RUNS[name]()
    solver = vmch.Solver(problem, seed=0, max_evals=70, **options)
    while solver.nfev < 25:
        solver.tell(*problem.evaluate(solver.ask()[:7]))
    solver.save(tmp_path / "run.pkl")
    vmch.Solver.load(tmp_path / "run.pkl").save(tmp_path / "run.pkl")
    assert same(finished(vmch.Solver.load(tmp_path / "run.pkl"), problem), finished(solver, problem))


def test_a_run_that_is_too_long_to_repeat_goes_on_from_its_points(tmp_path, monkeypatch):
    monkeypatch.setattr(saved, "MAX_RECORDED_BYTES", 1000)
    solver = vmch.Solver(problem := box(in_a_ball), "paper", seed=0, max_evals=3000)
    for _ in range(4):
        solver.tell(*problem.evaluate(solver.ask()))
    solver.save(tmp_path / "run.pkl")
    assert same((loaded := vmch.Solver.load(tmp_path / "run.pkl")).result(), solver.result())
    assert finished(loaded, problem).fun < solver.result().fun


def test_a_class_that_is_stored_as_code_opens_only_with_pickle(tmp_path):
    class Local(Cautious):
        pass

    solver = vmch.Solver(
        problem := box(in_a_ball), vmch.Paper(experts={"own": Local()}), seed=0, max_evals=400
    )
    solver.save(file := tmp_path / "run.pkl")
    with pytest.raises(vmch.InputError, match=r"pickle\.load"):
        vmch.Solver.load(file)
    assert same(finished(pickle.loads(file.read_bytes()), problem), finished(solver, problem))


@dataclass
class Licensed(Cautious):
    login: str = ""
    pin: int = 0


def test_a_checkpoint_has_no_setting_of_a_users_part_but_notices_another(tmp_path):
    def solve(login):
        preset = vmch.Paper(experts={"own": Licensed(login, 987654)}, population=10)
        return vmch.solve(box(in_a_ball), preset, seed=0, max_evals=20, checkpoint=tmp_path / "run.vmch")

    assert same(solve("s3cr3t-key"), solve("s3cr3t-key"))
    assert not re.search(b"s3cr3t|987654", (tmp_path / "run.vmch").read_bytes())
    with pytest.raises(vmch.InputError, match="login"):
        solve("another")


def test_saving_replaces_no_other_kind_of_file(tmp_path):
    (file := tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(vmch.InputError, match="would be lost"):
        vmch.Solver(box(in_a_ball)).save(file)
    assert file.read_text() == "my notes"
