"""What is paid for stays paid for, and belongs to its own model."""

import csv
import os
import resource
import signal
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress

import numpy as np
import pytest
from helpers import Recorded, both_presets, box, in_a_ball, same
from workspace import wait_until

import vmch
from vmch.baselines import SciPyDE
from vmch.cli import main

SQUARE = [(-2, 2)] * 2
SCRIPT = """\
import os, sys, time, numpy as np, vmch

def one(x):
    time.sleep({seconds})
    with open("paid", "a") as paid:
        print(*x.tolist(), file=paid)
    while os.path.exists("hang"):
        open("hanging", "w").close()
        time.sleep(0.01)
    return (x[0] - 0.3) ** 2 + abs(x[1])

problem = vmch.from_scipy(one, [(-2, 2)] * 2)
if {batched}:
    problem = vmch.Problem(lambda x: (np.array([one(row) for row in x]), None, None), [-2, -2], [2, 2])
result = vmch.solve(problem, {preset!r}, seed=0, max_evals={budget}, workers={workers},
                    checkpoint="run", verify=False)
print(result.x.tolist(), result.nfev)
"""


def bowl(x, centre=0.3):
    return (x[0] - centre) ** 2 + abs(x[1])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run"


class Script:
    def __init__(self, workspace, **values):
        self.workspace, self.folder = workspace, workspace.path
        usual = {"seconds": 0.012, "batched": False, "workers": 1, "budget": 200}
        workspace.write("script.py", SCRIPT.format(**usual | values))

    def start(self, cold=False):
        return self.workspace.start(module="script", cold=cold, stderr=None)

    @property
    def paid(self):
        return len((self.folder / "paid").read_text().splitlines()) if (self.folder / "paid").exists() else 0


@pytest.mark.parametrize(
    ("preset", "workers", "batched"), [("plus", 1, False), ("paper", 2, False), ("paper", 1, True)]
)
def test_kills_at_random_moments_cost_only_what_was_under_way(workspace, preset, workers, batched):
    script, rng = Script(workspace, preset=preset, workers=workers, batched=batched), np.random.default_rng(0)
    for sent in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        process, goal = script.start(), script.paid + rng.integers(8, 30)
        wait_until(lambda: script.paid >= goal)  # noqa: B023
        time.sleep(rng.uniform(0, 0.02))
        process.send_signal(sent)
        process.communicate()
        assert process.returncode == -sent
    unbroken = vmch.minimize(bowl, SQUARE, preset=preset, seed=0, max_evals=200)
    assert script.start(cold=True).communicate()[0] == f"{unbroken.x.tolist()} {unbroken.nfev}\n"
    assert unbroken.nfev <= script.paid <= unbroken.nfev + 3 * workers


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_cheap_evaluations_are_saved_by_sigterm_and_while_the_next_one_hangs(workspace, tmp_path, sent):
    script = Script(workspace, preset="paper", seconds=0, budget=10**7)
    process = script.start()
    wait_until(lambda: script.paid > 500)
    (tmp_path / "hang").touch()
    wait_until((tmp_path / "hanging").exists)
    if sent == signal.SIGKILL:
        wait_until(lambda: len(vmch.read_evaluations(tmp_path / "run")) == script.paid - 1)
    process.send_signal(sent)
    process.communicate()
    assert len(vmch.read_evaluations(tmp_path / "run")) == script.paid - 1


@contextmanager
def an_hour_passes_once_logged(file, count):
    """A time limit then ends at that point of a run, however long its workers took to start."""
    monotonic = time.monotonic

    def is_logged():
        with suppress(vmch.InputError):  # there is no log yet
            return len(vmch.read_evaluations(file)) >= count

    def leap():
        try:
            wait_until(is_logged)
        finally:
            patch.setattr(time, "monotonic", lambda: monotonic() + 3600)

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as thread:
        leapt = thread.submit(leap)
        yield
        leapt.result()


@pytest.mark.parametrize("by_signal", [False, True])
def test_points_that_finish_behind_a_slow_one_are_kept(file, by_signal):
    def function(x, parent):
        time.sleep(600 if x[0] == 0 else 0.02)
        if by_signal and len(vmch.read_evaluations(file)) == 11:
            os.kill(parent, signal.SIGINT)
            time.sleep(600)
        return (x[0] - 0.3) ** 2 + abs(x[1])  # by calling `bowl`, a worker would import this module

    options = {
        "preset": "paper",
        "x0": [0, 0],
        "seed": 0,
        "max_evals": 13,
        "checkpoint": file,
        "verify": False,
    }
    limit = None if by_signal else 3600
    with nullcontext() if by_signal else an_hour_passes_once_logged(file, 12):
        first = vmch.minimize(function, SQUARE, os.getpid(), workers=2, time_limit=limit, **options)
    assert first.nfev == len(vmch.read_evaluations(file)) == (11 if by_signal else 12)
    rest = Recorded(bowl)
    assert vmch.minimize(rest, SQUARE, **options).nfev == 13 == first.nfev + len(rest.points)


@pytest.mark.parametrize("end", [lambda: os._exit(3), lambda: os.kill(os.getpid(), 9), sys.exit])
def test_a_point_that_kills_its_worker_counts_as_failed(file, end):
    options = {"x0": [0, 0], "seed": 0, "max_evals": 20, "workers": 2, "checkpoint": file}
    result = vmch.minimize(
        lambda x: (x - 0.3) @ (x - 0.3) if x.any() else end(), SQUARE, on_error="skip", **options
    )
    log = vmch.read_evaluations(file)
    assert (result.nfail, log.failed.nonzero()[0].tolist(), len(log)) == (1, [0], result.nfev)
    assert "the worker process died" in log.reason[0]


@pytest.mark.parametrize(("preset", "budget"), [("paper", 400), ("plus", 120), (SciPyDE(), 400)])
def test_the_log_has_every_evaluation(file, preset, budget):
    function = Recorded(lambda x: 1 // 0 if x[0, 0] > 1.5 else (-x.sum(axis=1), x - 1, x[:, 0] - x[:, 1]))
    options = {"seed": None, "max_evals": budget, "on_error": "skip", "checkpoint": file}
    result = vmch.solve(box(function, maximize=True), preset, **options)
    log = vmch.read_evaluations(file)
    assert log.x.tolist() == function.points.tolist()
    assert log.failed.tolist() == (log.x[:, 0] > 1.5).tolist() == np.isnan(log.f).tolist()
    assert set(log.reason[log.failed]) <= {"ZeroDivisionError: integer division or modulo by zero"}
    ok = log[~log.failed]
    assert (ok.f.tolist(), ok.g.tolist()) == ((-ok.x.sum(axis=1)).tolist(), (ok.x - 1).tolist())
    assert {name: np.sum(log.phase == name) for name in result.phases} == {
        name: each["evaluations"] for name, each in result.phases.items()
    }
    assert (log.seconds > 0).all()
    again = vmch.solve(box(function, maximize=True), preset, **options)
    assert same(result, again) and (again.nfail, again.phases) == (result.nfail, result.phases)
    assert len(function.points) == result.nfev + 2  # to see that the model is the same
    loaded = vmch.Solver.load(file)
    assert (loaded.done, loaded.nfev, loaded.result().fun) == (True, result.nfev, pytest.approx(result.fun))


@both_presets
@pytest.mark.parametrize("cause", ["a larger budget", "another search"])
def test_a_new_search_builds_on_every_logged_point(file, preset, cause):
    function = Recorded(in_a_ball)
    options = {"seed": 0, "checkpoint": file, "verify": False}
    if cause == "a larger budget":
        first = vmch.solve(box(function, 6), preset, max_evals=450, **options)
    else:
        first = vmch.solve(
            box(function, 6), preset, max_evals=3000, callback=lambda r: r.nfev >= 450, **options
        )
        with closing(sqlite3.connect(file)) as database, database:  # as if a later release drew otherwise
            database.execute(
                "UPDATE searches SET random = json_set(random, '$.state.state', 7, '$.state.inc', 1)"
            )
    for stop in (first.nfev + 100, np.inf):
        result = vmch.solve(
            box(function, 6), preset, max_evals=3000, callback=lambda r, n=stop: r.nfev > n, **options
        )
    log = vmch.read_evaluations(file)
    assert first.nfev < result.nfev == len(log) == len(function.points) <= 3000
    assert not {*map(tuple, log.x[: first.nfev])} & {*map(tuple, log.x[first.nfev :])}
    assert (set(log.search), result.success) == ({0, 1}, True)
    assert result.fun < -2.2 and (result.violation, result.fun) <= (first.violation, first.fun + 1e-8)
    assert result.history["violation"][0] == log.g[:30].clip(0).min()


@both_presets
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "other seed"),
        ({"bounds": [(-2, 2)] * 3}, "another problem, with 2 variables"),
        ({"preset": 20}, r"other population \(the default, now 20\)"),
        ({"max_evals": 39}, "other max_evals"),
    ],
)
def test_another_run_is_refused_with_the_difference(file, preset, change, message):
    call = {"fun": bowl, "bounds": SQUARE, "args": (0.3,), "preset": preset, "max_evals": 40, "seed": 0}
    vmch.minimize(**call, checkpoint=file)
    if "preset" in change:
        change = {"preset": {"paper": vmch.Paper, "plus": vmch.Plus}[preset](population=20)}
    before = file.read_bytes()
    with pytest.raises(vmch.InputError, match=message):
        vmch.minimize(**call | change, checkpoint=file)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fun": lambda x, centre: 2 * bowl(x, centre)}, "the objective was"),
        ({"args": (0.31,)}, "args has changed"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "it had 0 inequalities and 0 equalities, and has 1"),
    ],
)
def test_another_function_sets_the_log_aside_until_the_first_is_back(file, change, cause):
    call = {"fun": bowl, "bounds": SQUARE, "args": (0.3,), "preset": "paper", "max_evals": 40, "seed": 0}
    first, before = vmch.minimize(**call, checkpoint=file), file.read_bytes()
    with pytest.warns(UserWarning, match=f"another model: {cause}"):
        second = vmch.minimize(**call | change, checkpoint=file)
    assert file.with_name("run.aside-1").read_bytes() == before
    assert (second.nfev, vmch.read_evaluations(file).x[0].tolist()) == (40, first.x.tolist())
    with pytest.warns(UserWarning, match="Restored 40 evaluations"):
        assert same(first, vmch.minimize(**call | {"fun": (again := Recorded(bowl))}, checkpoint=file))
    assert len(again.points) <= 4  # to check both logs


def test_a_start_for_a_run_that_has_begun_is_evaluated_first(file):
    call = {"fun": bowl, "bounds": SQUARE, "preset": "paper", "seed": 0, "checkpoint": file}
    vmch.minimize(**call, max_evals=10)
    result = vmch.minimize(**call, max_evals=20, x0=[0.3, 0])
    assert (result.fun, result.nfev, vmch.read_evaluations(file).x[10].tolist()) == (0, 20, [0.3, 0])


@both_presets
@pytest.mark.parametrize(
    ("budget", "relative", "absolute"), [(30, 1e-3, 0), (30, 0, 0.02), (2100, 1e-3, 0), (300, 0, 0.02)]
)
def test_a_noisy_model_still_resumes(file, preset, budget, relative, absolute):
    def noisy(x, rng=np.random.default_rng(0)):  # noqa: B008
        return bowl(x) * rng.normal(1, relative) + rng.normal(0, absolute)

    first = vmch.minimize(noisy, SQUARE, preset=preset, seed=0, max_evals=budget, checkpoint=file)
    with pytest.warns(UserWarning, match="taken for noise"):
        assert same(
            first, vmch.minimize(noisy, SQUARE, preset=preset, seed=0, max_evals=budget, checkpoint=file)
        )


@pytest.mark.parametrize("cheap", [True, False], ids=["at the last write", "on the way"])
def test_a_full_disk_gives_the_result_and_a_warning(file, cheap):
    was, options = resource.getrlimit(resource.RLIMIT_FSIZE), {"seed": 0, "max_evals": 40, "checkpoint": file}

    def function(x):
        time.sleep(0 if cheap else 0.011)
        if len(recorded.batches) == 10:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, was[1]))
        return bowl(x)

    recorded = Recorded(function)
    try:
        with pytest.warns(UserWarning, match="the checkpoint cannot be written"):
            result = vmch.minimize(recorded, SQUARE, preset="paper", **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, was)
    assert result.fun == min(map(bowl, recorded.points))
    assert cheap or (result.stop, result.nfev, len(vmch.read_evaluations(file))) == ("unsaved", 10, 9)
    assert vmch.minimize(bowl, SQUARE, preset="paper", **options).nfev == 40


def test_one_run_at_a_time(file):
    def second(_):
        with pytest.raises(vmch.InputError, match="in use by another run"):
            vmch.minimize(bowl, SQUARE, checkpoint=file)
        return True

    assert vmch.minimize(bowl, SQUARE, checkpoint=file, callback=second).stop == "callback"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"notes of mine", "not a saved solver"),
        (lambda content: content[:9000], "damaged"),
        (lambda content: content[:63] + b"\x63" + content[64:], "newer vmch"),
        (lambda content: content[:68] + b"else" + content[72:], "not a log of evaluations"),
    ],
)
def test_any_other_file_is_refused_and_kept(file, damage, message):
    vmch.minimize(bowl, SQUARE, preset="paper", seed=0, max_evals=900, checkpoint=file)
    file.write_bytes(content := damage(file.read_bytes()))
    with pytest.raises(vmch.InputError, match=message):
        vmch.minimize(bowl, SQUARE, preset="paper", seed=0, max_evals=900, checkpoint=file)
    assert file.read_bytes() == content


def test_the_command_shows_the_log_and_writes_it_as_csv(file, capsys):
    limit = {"type": "ineq", "fun": lambda x: x[0] if x[1] < 1 else int("=cmd")}
    problem = vmch.from_scipy(bowl, SQUARE, constraints=limit, variables=["=a", "größe"])
    result = vmch.solve(problem, "paper", seed=0, max_evals=50, on_error="skip", checkpoint=file)
    out = file.with_name("out.csv")
    assert main(["evaluations", str(file), "--csv", str(out)]) == 0
    assert f"50 evaluations, {result.nfail} failed" in capsys.readouterr().out
    with out.open(encoding="utf-8-sig") as lines:
        rows = list(csv.DictReader(lines))
    assert list(rows[0])[:5] == ["evaluation", "'=a", "größe", "f", "constraints"]
    assert [float(row["größe"]) for row in rows] == vmch.read_evaluations(file).x[:, 1].tolist()
    assert main(["evaluations", str(file), "--csv", str(file)]) == main(["evaluations", str(out)]) == 2
