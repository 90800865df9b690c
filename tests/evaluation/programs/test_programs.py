import json
import os
import re
import signal
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from workspace import wait_until

import vmch
from vmch.cli import main
from vmch.evaluation.programs.outputs import Unreadable, read_outputs

posix = pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")
SQUARES = """echo . >> "$(dirname "$0")/runs"
awk '{ print "SIM 2.1"; printf "%.6g %.6g\\r\\n", ($1 - 1)^2 + ($2 - 1)^2, $1 + $2 }' "$1"
"""
HANGS = """sleep 600 & echo $! >> "$(dirname "$0")/pids"
setsid sleep 600 & echo $! >> "$(dirname "$0")/pids"
echo $$ >> "$(dirname "$0")/pids"; wait
"""


@pytest.fixture
def simulator(tmp_path):
    def write(script, extra="", outputs="[cost, total]", command='[./sim, "{input}"]'):
        (folder := tmp_path / "my model").mkdir(exist_ok=True)
        (folder / "sim").write_text(f"#!/bin/sh\n{script}")
        (folder / "sim").chmod(0o755)
        (folder / "p.yaml").write_text(
            "variables: {a: {min: -2, max: 2, unit: m}, b: [-2, 2]}\nminimize: cost\n"
            "constraints: {room: total <= 1}\n"
            f"program:\n  command: {command}\n  outputs: {outputs}\n  {extra}"
        )
        return folder / "p.yaml"

    return write


CHECKED = 2  # points that are evaluated again on each resume


def runs(file):
    return len((file.parent / "runs").read_text().split())


def survivors(file):
    pids = set(map(int, (file.parent / "pids").read_text().split()))
    return [
        each
        for each in psutil.process_iter(["status"])
        if each.pid in pids and each.info["status"] != "zombie"
    ]


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("Solver 3.1, 2024\r\n 1.5D+03  -2.5d-1\r\nend", ["a", "b"]),
        ("1500, 7; -.25", ["a", None, "b"]),
        ("a = 9\na = 1.5E3 kg\nb: -0.25", ["a", "b"]),
        ('starting\n{"a": 1500,\n "more": {"b": [0, -0.25]}}\ndone', {"a": "a", "b": "more.b[1]"}),
        ("Mass (kg) = 1.5D+03, b -0.25", {"a": r"Mass \(kg\) = ([\d.]+)", "b": r"b -?([\d.]+)"}),
        ("\x1b[1m0.15+004\x1b[0m −0.25", ["a", "b"]),
    ],
)
def test_outputs_as_programs_print_them(text, outputs):
    assert read_outputs(text.replace("\r", ""), outputs) == {"a": 1500, "b": -0.25}


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        *(
            (text, ["a", "b"])
            for text in ("1", "1 2 3", "7\n1 2", "1 *****", "Error 12 at line 3", "1 nan", "")
        ),
        ("a = 1,5", {"a": "a"}),
        ("a = ****", {"a": "a"}),
        ('{"a": null}', {"a": "a"}),
        ("data = 3", {"a": "a"}),
    ],
)
def test_a_doubtful_output_is_never_a_reading(text, outputs):
    with pytest.raises(Unreadable):
        read_outputs(text, outputs)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), st.sampled_from([" ", "\n", ", ", "\t"]))
def test_every_digit_is_read(values, gap):
    names = list("abcde")[: len(values)]
    assert list(read_outputs("banner 1\n" + gap.join(map(repr, values)), names).values()) == values


@posix
def test_one_run_a_point_and_the_same_command_goes_on(simulator, capsys):
    file = simulator(SQUARES)
    for resumed, budget in enumerate((30, 30, 60)):
        assert main(["solve", str(file), f"max_evals={budget}", "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert (runs(file), answer["nfev"]) == (budget + CHECKED * resumed, budget)
    assert answer["fun"] == pytest.approx(0.5, abs=1e-3)
    assert answer["constraints"]["room"]["sensitivity"] == pytest.approx(-1, rel=0.05)
    assert [each.name for each in Path(answer["folder"]).iterdir()] == ["best"]
    given = Path(answer["folder"], "best", "input.txt").read_text().split()
    assert list(map(float, given)) == list(answer["variables"].values())
    assert answer["outputs"]["total"] == answer["constraints"]["room"]["left"]

    simulator(SQUARES.replace("$1 - 1", "$1 - 3"))
    assert main(["solve", str(file), "max_evals=5"]) == 0
    assert "another model" in capsys.readouterr().out and runs(file) == 60 + 2 * CHECKED + 1 + 5


@posix
def test_a_template_keeps_its_bytes_and_an_output_file_is_read(simulator):
    file = simulator("cp deck.json copy; cat data > out", "template: deck.json\n  output: out\n  files: data")
    (file.parent / "deck.json").write_bytes(b'\xe9{"a": {"v": {a}}, "b": {b:6.2f}} {{a}} ${HOME}\r\n')
    (file.parent / "data").write_text("3 1")
    result = vmch.solve(vmch.load_problem(file), x0=[0.1 + 0.2, 1], max_evals=1)
    filled = b'\xe9{"a": {"v": 0.30000000000000004}, "b":   1.00} {a} ${HOME}\r\n'
    assert (result.fun, Path(result.folder, "best", "copy").read_bytes()) == (3, filled)


@posix
@pytest.mark.parametrize("in_flight", [None, 3])
def test_failures_are_logged_retried_within_the_budget_and_avoided(simulator, in_flight):
    script = SQUARES + """awk '$1 < -0.5 { exit 1 }' "$1" || { echo diverged >&2; exit 3; }"""
    file = simulator(script, "retries: 1")
    options = {"checkpoint": file.parent / "c.vmch", "in_flight": in_flight, "x0": [-1, 0]}
    result = vmch.solve(vmch.load_problem(file), seed=0, max_evals=80, **options)
    log = vmch.read_evaluations(file.parent / "c.vmch")
    assert runs(file) == len(log) == result.nfev == 80
    assert 4 <= result.nfail == log.failed.sum() < 40
    assert result.phases["retry"]["evaluations"] >= result.nfail // 2 - 1
    assert all("status 3" in reason and reason.endswith("diverged") for reason in log.reason[log.failed])
    assert sorted(os.listdir(result.folder)) == ["best", "failed-1", "failed-2", "failed-3"]
    assert result.fun == pytest.approx(0.5, abs=1e-2)
    again = vmch.solve(vmch.load_problem(file), seed=0, max_evals=80, **options)
    assert (again.fun, again.nfail, again.outputs, runs(file)) == (
        result.fun,
        result.nfail,
        result.outputs,
        80 + CHECKED,
    )


@posix
def test_a_program_that_never_works_is_shown_and_can_be_mended(simulator, capsys):
    file = simulator('echo . >> "$(dirname "$0")/runs"; echo no licence; kill -SEGV $$')
    assert main(["solve", str(file)]) == 2
    assert re.search(r"my model/sim' .*SIGSEGV.*no licence", capsys.readouterr().err, re.DOTALL)
    assert runs(file) == 10
    assert main(["solve", str(simulator(SQUARES)), "max_evals=20", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nfail"] == 0


@posix
def test_a_time_out_leaves_no_process_and_endless_printing_fills_no_memory(simulator):
    file = simulator("yes & yes >&2 &\n" + HANGS, "timeout: 0.5")
    problem = vmch.load_problem(file)
    vmch.solve(vmch.get_problem("rc20"), max_evals=2)  # its imports take memory too
    tracemalloc.start()
    with pytest.raises(vmch.InputError, match=r"time-out of 0\.5 s"):
        vmch.solve(problem, max_evals=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6
    wait_until(lambda: not survivors(file), 10)


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_end_of_vmch_leaves_no_process(simulator, workspace, how):
    file = simulator(HANGS)
    process = workspace.start("solve", str(file), "in_flight=2")
    wait_until(lambda: (file.parent / "pids").exists() and len(survivors(file)) == 6)
    process.send_signal(getattr(signal, how))
    process.communicate(timeout=60)
    wait_until(lambda: not survivors(file), 10)
    assert len(vmch.read_evaluations(file.with_suffix(".vmch"))) == 0


@posix
@pytest.mark.parametrize(
    ("details", "complaint"),
    [
        ({"command": "[./gone]"}, "is not there"),
        ({"command": "[./sim, {input}]"}, "in quotes"),
        ({"command": "./sim {input} > out"}, "not run by a shell"),
        ({"command": '[./sim, "{inptu}"]'}, "did you mean input"),
        ({"command": '[./sim, "{cost}"]'}, "is not a variable"),
        ({"outputs": "[cost, total, a]"}, "given twice"),
        ({"extra": "timeout: 0"}, "timeout must be"),
        ({"extra": "retry: 1"}, "did you mean retries"),
        ({"extra": "output: ../x"}, "own folder"),
    ],
)
def test_a_faulty_section(simulator, details, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        vmch.load_problem(simulator(SQUARES, **details))


@posix
def test_a_parameter_file_of_nomads(simulator, capsys):
    folder = simulator(
        """cp "$1" last; awk '{ print 7, 1 - $1 - $2, $1^2 + ($2 - .33)^2 + $3 + $4 }' "$1" """
    ).parent
    (folder / "start.txt").write_text("2\n0.5\n1\n3.3\n")
    (folder / "param.txt").write_text(
        'Dimension 4 # four\nBB_EXE "$sh sim"\nBB_OUTPUT_TYPE - PB obj\nBB_INPUT_TYPE ( I R B R )\n'
        "LOWER_BOUND * -3\nLOWER_BOUND 3 0.00015\nUPPER_BOUND ( 5 5 - 9 )\nx0 start.txt\nMAX_BB_EVAL 90\n"
        "GRANULARITY ( 0 0.25 0 0.0001 )\nDISPLAY_DEGREE 2\nDIRECTION_TYPE ORTHO 2N\n"
    )
    assert main(["solve", str(folder / "param.txt"), "--json"]) == 0
    printed = capsys.readouterr()
    assert "ignored: DISPLAY_DEGREE, DIRECTION_TYPE" in printed.err
    assert json.loads(printed.out)["variables"] == {"x0": 0, "x1": 1, "x2": 0, "x3": 0.0002}
    log = vmch.read_evaluations(folder / "param.vmch")
    assert log.x[0].tolist() == [2, 0.5, 1, 3.3]
    assert (log.x[:, 3] == log.x[:, 3].round(4)).all()
    assert re.fullmatch(r"-?\d \S+ [01] \S+\n", (folder / "last").read_text())


def test_one_function_gives_all_outputs_by_name():
    calls = []

    def can(r, h, seams):
        calls.append(seams)
        return {"area": 2 * np.pi * r * (r + h) + seams, "volume": np.pi * r**2 * h, "note": "ok"}

    variables = {"r": (1, 20), "h": (1, 40), "seams": {"values": [2, 3]}}
    problem = vmch.from_function(can, variables, minimize="area", constraints={"holds": "volume >= 1000"})
    result = vmch.solve(problem, seed=0, max_evals=80)
    assert (result.fun, result.outputs["volume"]) == pytest.approx((555.58, 1000), rel=1e-4)
    assert (len(calls), set(map(type, calls))) == (80, {int})
    with pytest.raises(vmch.InputError, match=r"'aera' is neither .*did you mean area"):
        vmch.solve(vmch.from_function(can, variables, minimize="aera"))


@posix
def test_a_python_function_that_hangs_or_crashes_is_cut_off(tmp_path):
    def function(x):
        if x[0] > 0.9:
            import subprocess

            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            with (tmp_path / "pids").open("a") as pids:
                print(child.pid, os.getpid(), file=pids)
            time.sleep(600)
        return os._exit(4) if x[0] < -0.9 else x[0] ** 2

    options = {"timeout": 1, "on_error": "skip", "checkpoint": tmp_path / "c", "preset": "paper"}
    result = vmch.minimize(function, [(-1, 1)], init=[[0.5], [1], [-1], [0]], max_evals=4, **options)
    reasons = vmch.read_evaluations(tmp_path / "c").reason
    assert (result.fun, result.nfail) == (0, 2)
    assert ("time-out of 1 s" in reasons[1], "status 4" in reasons[2]) == (True, True)
    wait_until(lambda: not survivors(tmp_path / "c"), 10)


@pytest.mark.parametrize("in_flight", [None, 2])
def test_a_python_function_is_retried_and_then_raises(in_flight):
    from concurrent.futures import ThreadPoolExecutor

    seen = set()

    def flaky(x):
        if x.tobytes() not in seen:
            seen.add(x.tobytes())
            raise OSError("busy")
        return x @ x

    with ThreadPoolExecutor(2) as threads:
        options = {"retries": 1, "seed": 0, "workers": threads, "in_flight": in_flight}
        result = vmch.minimize(flaky, [(-1, 2)] * 2, max_evals=200, target=1e-4, **options)
        assert (result.stop, result.nfail >= result.nfev // 2 - 2) == ("target", True)
        with pytest.raises(ZeroDivisionError):
            vmch.minimize(lambda x: 1 // 0, [(-1, 2)], **options)


def test_failures_at_the_start_lead_to_other_points():
    result = vmch.minimize(
        lambda x: x[0] if x[0] < 0.1 else 1 // 0, [(0, 1)], on_error="skip", seed=0, max_evals=100
    )
    assert result.fun == 0


def test_a_trial_of_one_evaluation_is_reported_in_the_singular(tmp_path):
    def solve_once(script):
        (tmp_path / "sim.sh").write_text(script)
        (tmp_path / "p.yaml").write_text(
            "variables: {x: [0, 1]}\nprogram: {command: [sh, sim.sh], outputs: [f]}\nminimize: f\n"
        )
        return vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), seed=0, max_evals=1)

    assert "1 evaluation. The budget" in solve_once("echo 2").summary()
    with pytest.raises(vmch.InputError, match="the first point failed"):
        solve_once("exit 1")
