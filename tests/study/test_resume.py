import resource
import signal
import sys

import pytest
from workspace import COUNTED_MODEL, finished, free_port, wait_until

import vmch

ONE = ("trials=6", "workers=1")


def test_more_trials_add_only_the_new_ones(workspace, run):
    run("trials=2")
    first = workspace.query("SELECT run_uuid FROM runs")
    run("trials=2")
    run("trials=3")
    assert workspace.statuses() == finished("rc05 max_evals=450", 3)
    assert set(first) < set(workspace.query("SELECT run_uuid FROM runs"))
    assert workspace.runs("summary")["rc05 max_evals=450"].data.metrics["trials"] == 3


def test_a_changed_config_is_new_work(workspace, run):
    run("trials=1")
    changes = ["fresh=true", "seed=1", "max_evals=300", "pf=0.4", "vrs=off", "tolerance=0.1"]
    for jobs, change in enumerate(changes, start=2):
        run("trials=1", change)
        assert len(workspace.statuses()) == 2 * jobs, change


def test_changed_files_are_new_work(workspace):
    job = [*workspace.counted_job(), "trials=1", "workers=1", "expert=mine"]
    workspace.write("conf/expert/mine.yaml", "_target_: mine.Mine")
    workspace.write(
        "mine.py", "from vmch.solver.experts import SuperiorityOfFeasible as S\nclass Mine(S): ...\n"
    )
    workspace.vmch(*job)
    workspace.write("model.py", COUNTED_MODEL.replace("[1, 1]", "[1, 2]"))
    workspace.vmch(*job)
    workspace.write("mine.py", "from vmch.solver.experts import StochasticRanking as S\nclass Mine(S): ...\n")
    workspace.vmch(*job)
    assert workspace.calls == 3


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)], ids=["ctrl-c", "kill"]
)
def test_an_interrupted_study_continues(workspace, sent, status):
    job = workspace.counted_job(hold=4)
    process = workspace.start(*job, "trials=6", "workers=2")
    workspace.await_hold()
    wait_until(lambda: workspace.calls == 5)  # both workers are held
    process.send_signal(sent)
    assert "Traceback" not in workspace.finish(
        process, status
    )  # the pipe closes once the workers are gone too
    workspace.release()
    workspace.vmch(*job, *ONE)
    assert workspace.statuses() == finished("model max_evals=150", 6)
    assert workspace.calls == 6 + 2  # only the two that were cut off ran twice


def test_a_half_logged_trial_is_replaced(workspace, run):
    run("trials=2")
    store = workspace.store()
    for kind, name in (("trial", "rc05 max_evals=450 #1"), ("summary", "rc05 max_evals=450")):
        store.client.update_run(workspace.runs(kind)[name].info.run_id, "RUNNING")
    run("trials=2")
    assert workspace.statuses() == finished("rc05 max_evals=450", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_loses_no_trial(workspace):
    job = workspace.counted_job(hold=4)
    process = workspace.start(*job, *ONE)
    workspace.await_hold()
    resource.prlimit(
        process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000)
    )  # a trial fits; the database does not
    workspace.release()
    output = workspace.finish(process, 2)
    assert "the tracking store" in output
    assert "Traceback" not in output
    workspace.vmch(*job, *ONE)
    assert workspace.statuses() == finished("model max_evals=150", 6)
    assert workspace.calls == 6


def test_a_server_that_goes_away_loses_no_trial(workspace):
    server = workspace.serve(port := free_port())
    process = workspace.start(*workspace.counted_job(hold=4), *ONE, f"tracking.uri=http://127.0.0.1:{port}")
    workspace.await_hold()
    workspace.kill(server)
    workspace.release()
    assert any("Trying again" in line for line in process.stdout)
    workspace.serve(port)
    workspace.finish(process)
    assert workspace.statuses() == finished("model max_evals=150", 6)
    assert workspace.calls == 6


def test_a_trial_that_is_cut_off_goes_on_from_its_checkpoint(workspace):
    job = [*workspace.counted_job(hold=60), "trials=1", "workers=1", "on_error=skip", "checkpoint=true"]
    process = workspace.start(*job)
    workspace.await_hold()
    (file,) = workspace.path.glob("checkpoints/*/0.vmch")
    wait_until(lambda: len(vmch.read_evaluations(file)) == 59)
    workspace.kill(process)
    workspace.release()
    workspace.vmch(*job)
    assert workspace.statuses() == finished("model max_evals=150 on_error=skip", 1)
    # Beside its 150 points: the call that was cut off, and two that check the model on resuming.
    assert (workspace.calls, len(vmch.read_evaluations(file))) == (153, 150)


def test_a_target_and_a_time_limit_end_a_trial(workspace, run):
    run("problem=rc15", "trials=1", "max_evals=90000", "target=3100")
    run("problem=rc15", "trials=1", "time_limit=0")
    assert sorted(each["stop"] for each in workspace.solutions().values()) == ["target", "time"]
