from workspace import finished, free_port

from vmch.cli import main


def test_joblib_and_submitit_log_to_a_shared_server(workspace, run):
    workspace.serve(port := free_port())
    uri, sweep = f"http://127.0.0.1:{port}", ["expert=sf,ec", "trials=2", "max_evals=450", "-m"]
    for launcher in ("joblib", "local"):
        output = workspace.vmch(
            "run", f"launcher={launcher}", f"study={launcher}", f"tracking.uri={uri}", *sweep
        )
        assert "rc05 sf " in output.rpartition("violation")[2]
    run(*sweep, "study=plain")
    assert workspace.statuses() == sorted(
        (finished("rc05 sf max_evals=450", 2) + finished("rc05 ec max_evals=450", 2)) * 3
    )
    exported = []
    for study, store in (("joblib", uri), ("local", uri), ("plain", "mlflow.db")):
        assert main(["export", study, study, "--uri", store]) == 0
        exported.append((workspace.path / study / "ec/ec_RC05_F.txt").read_text())
    assert len(set(exported)) == 1


def test_a_store_that_does_not_answer_is_named(workspace, run, capsys):
    run(f"tracking.uri=http://me:secret@127.0.0.1:{free_port()}", status=2)
    error = capsys.readouterr().err
    assert "the tracking store http://me:***@127.0.0.1" in error
    assert "secret" not in error
