"""Every interface offers the options as vmch/options.py declares them."""

import inspect
import io
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import fields

import pytest
import yaml

import vmch
from vmch.cli import main
from vmch.options import COMMAND_OPTIONS, OPTIONS, STUDY_OPTIONS, Options, SolverOptions
from vmch.study.config.naming import OPTIONAL

PROBLEM = vmch.Problem(lambda x: (x[:, 0], None, None), [0], [1])


def printed(*arguments):
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(output), suppress(SystemExit):
        main(arguments)
    return output.getvalue()


def words(text):
    return " ".join(text.split())


def test_solve_shows_every_option_with_its_default_and_help():
    problem, *parameters = inspect.signature(vmch.solve).parameters.values()
    assert problem.name == "problem"
    assert {each.name: each.default for each in parameters} == {n: o.default for n, o in OPTIONS.items()}
    assert [n for n, o in OPTIONS.items() if f"{n}: {o.help}" not in words(vmch.solve.__doc__)] == []


def test_solver_takes_the_options_declared_for_it():
    _, *parameters = inspect.signature(vmch.Solver).parameters.values()
    assert {p.name: p.default for p in parameters} == {f.name: f.default for f in fields(SolverOptions)}


@pytest.mark.parametrize(("command", "offered"), [("solve", COMMAND_OPTIONS), ("run", STUDY_OPTIONS)])
def test_a_commands_help_explains_the_options_that_it_takes(command, offered):
    text = words(printed(command, "--help"))
    assert [name for name, option in OPTIONS.items() if option.help in text] == list(offered)


def test_a_studys_config_holds_the_declared_defaults():
    config = yaml.safe_load(printed("run", "--cfg", "job"))
    defaults = {name: option.default for name, option in STUDY_OPTIONS.items()}
    assert {name: config[name] for name in defaults} == defaults


def test_options_keep_their_order_in_a_jobs_label():
    stored = ["on_error", "time_limit", "target", "noise", "timeout", "retries"]
    assert [name for name in OPTIONAL if name in stored] == stored


def test_a_checkpoint_refuses_or_names_a_change_to_any_option_that_shapes_the_search(tmp_path):
    problem = vmch.Problem(lambda x: (x[:, 0], None, x[:, 0] - x[:, 1]), [0, 0], [1, 1])
    changes = {"preset": "model", "vrs": True, "seed": 1, "x0": [0.5, 0.5], "tolerance": 0.1, "noise": True}
    assert changes.keys() == {name for name, option in OPTIONS.items() if option.shapes_search}
    first = {"preset": "paper", "seed": 0, "max_evals": 5, "checkpoint": tmp_path / "run.vmch"}
    vmch.solve(problem, **first)
    for name in ("preset", "vrs", "seed", "noise"):
        with pytest.raises(vmch.InputError, match=f"a run with other {name}"):
            vmch.solve(problem, **first | {name: changes[name]})
    for name in ("x0", "tolerance"):
        assert name in vmch.solve(problem, **first | {name: changes[name]}).answer()["notes"][0]


@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "x0"])
def test_a_bad_value_is_refused_by_the_options_name(name):
    with pytest.raises(vmch.InputError, match=f"^{name} must"):
        vmch.solve(PROBLEM, **{"max_evals": 1, name: object()})


def test_a_count_may_be_written_as_a_float():
    assert repr(Options(max_evals=1e3).max_evals) == "1000"


def test_a_call_that_does_not_fit_the_signature_is_a_type_error():
    with pytest.raises(TypeError, match=re.escape("argument 'max_eval' (did you mean max_evals?)")):
        vmch.solve(PROBLEM, max_eval=5)
    with pytest.raises(TypeError, match="only the problem and the preset by position"):
        vmch.solve(PROBLEM, "paper", True)
    with pytest.raises(TypeError, match="only solve and minimize take it"):
        SolverOptions.from_call("Solver", (), {"workers": 2})


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, vmch.cli; print(*{'numpy', 'scipy', 'hydra'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
