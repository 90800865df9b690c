"""What is written to a program is what is logged, and what the formulas judge."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vmch
from vmch.evaluation.programs.template import fill

posix = pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")


def problem_with(folder, variable, place, script="sim", first_line="#!/bin/sh\n"):
    (folder / script).write_text(first_line + 'cat "$1" >> "$(dirname "$0")/given"; echo 1')
    (folder / script).chmod(0o755)
    (folder / "deck").write_text(f"{place}\n")
    (folder / "p.yaml").write_text(
        f"variables: {{a: {variable}}}\nminimize: a * one\n"
        f'program: {{command: [./{script}, "{{input}}"], template: deck, outputs: [one]}}'
    )
    return vmch.load_problem(folder / "p.yaml")


@given(st.floats(allow_nan=False, allow_infinity=False, max_value=1e300, min_value=-1e300))
def test_a_number_fits_twenty_characters(value):
    text = fill("{a}", {"a": value})
    assert len(text) <= 20 and float(text) == pytest.approx(value, rel=1e-12, abs=0)


@posix
@pytest.mark.parametrize(
    ("variable", "place"),
    [
        ("[-3.3333333333333335e-05, 3e-5]", "{a}"),
        ("{min: 1e-7, max: 1e-3, scale: log}", "{a:.3e}"),
        ("[0.004, 0.996]", "{a:6.2f} {a}"),
        ("{min: 1001, max: 9999, type: integer}", "{a:.2g}"),
        ("{values: [0.1 * 3, 2.5]}", "{a:.1f}"),
    ],
)
@pytest.mark.parametrize("preset", ["plus", "paper"])
def test_the_logged_point_is_the_one_written(tmp_path, variable, place, preset):
    problem = problem_with(tmp_path, variable, place)
    result = vmch.solve(problem, preset, seed=0, max_evals=12, checkpoint=tmp_path / "p.vmch")
    x, words = vmch.read_evaluations(tmp_path / "p.vmch").x, (tmp_path / "given").read_text().split()
    given = np.array(words, float).reshape(len(x), -1)
    assert np.abs(given - x).max() <= 1e-16 * bool(problem.choices) and max(map(len, words)) <= 20
    assert problem.lower <= x.min() == result.fun and x.max() <= problem.upper


@posix
@pytest.mark.parametrize(
    ("variable", "place", "complaint"),
    [
        ("[0, 1]", "{a:9999999999.5f}", "wider than the limit"),
        ("[0, 1]", "{a:.9999999999f}", "wider than the limit"),
        ("[0, 1]", "{a} {a:.3}", "needs a format such as"),
        ("[0, 1]", "{a} {a:,.2f}", "needs a format such as"),
        ("[1e-5, 3e-5]", "{a:.3f}", "cannot write any value from 1e-05 to 3e-05"),
        ("{values: [1.25, 2]}", "{a:.1f}", "cannot write its value 1.25"),
    ],
)
def test_a_format_that_cannot_serve_is_refused(tmp_path, variable, place, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        vmch.solve(problem_with(tmp_path, variable, place), max_evals=1)


@posix
def test_a_script_without_a_first_line_runs_as_in_a_shell(tmp_path):
    assert vmch.solve(problem_with(tmp_path, "[2, 2]", "{a}", first_line=""), max_evals=1).fun == 2
    (tmp_path / "param.txt").write_text("DIMENSION 1\nBB_EXE sim\nBB_OUTPUT_TYPE OBJ\nX0 ( 3 )")
    assert vmch.solve(vmch.load_problem(tmp_path / "param.txt"), max_evals=1).fun == 1


@posix
def test_an_unreadable_output_file_is_the_one_shown(tmp_path):
    (tmp_path / "sim").write_text("echo chatter; echo 'Weight = 3' > out.dat")
    (tmp_path / "p.yaml").write_text(
        "variables: {a: [0, 1]}\nminimize: m\nprogram: {command: sh sim, output: out.dat, outputs: {m: Mass}}"
    )
    with pytest.raises(
        vmch.InputError, match=r"(?s)'Mass', in out\.dat.*its file out\.dat:\nWeight = 3"
    ) as raised:
        vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), max_evals=1)
    assert "chatter" not in str(raised.value)
