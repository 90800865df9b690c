"""A study runs on beside a failed job, beside another process, and with very many trials."""

import sqlite3
import uuid
from contextlib import closing

from workspace import finished

from vmch.report.study import load_study

EXPERT = """\
class Own:
    def __init__(self, fails=False, note=""):
        self.fails = fails

    def prefers_offspring(self, ballot):
        if self.fails:
            raise RuntimeError("a bug of mine")
        return ballot.f_no_worse
"""


def test_one_job_fails_and_the_others_finish(workspace):
    workspace.write("own.py", EXPERT)
    workspace.write("conf/expert/own.yaml", "_target_: own.Own\nfails: true\n")
    output = workspace.vmch("run", "expert=own,sf", "trials=2", "max_evals=450", "workers=2", "-m", status=1)
    assert output.index("own.py") < output.index("a bug of mine") < output.index("rc05 sf")
    assert workspace.statuses() == [
        ("rc05 own max_evals=450", "FAILED"),
        *finished("rc05 sf max_evals=450", 2),
    ]


def test_two_processes_start_on_a_new_database(workspace):
    workspace.database.unlink()
    job = [*workspace.counted_job(), "trials=3", "workers=1"]
    for process in [workspace.start(*job), workspace.start(*job)]:
        workspace.finish(process)
    assert workspace.query("SELECT count(*) FROM experiments WHERE name = 'vmch'") == [(1,)]
    assert (workspace.statuses(), workspace.calls) == (finished("model max_evals=150", 3), 3)


def test_a_study_of_more_than_a_thousand_runs_is_continued_and_read(workspace, run):
    run("trials=1")
    store, (child,) = workspace.store(), workspace.runs("trial").values()
    solution = store.read_artifact(child, "solution.json").decode()
    # Copies made in SQL, since MLflow would take a minute.
    with closing(sqlite3.connect(workspace.database)) as database, database:
        for table in ("runs", "tags"):
            database.execute(
                f"CREATE TEMP TABLE one_{table} AS SELECT * FROM {table} WHERE run_uuid = ?",
                [child.info.run_id],
            )
        for k in range(1, 1100):
            workspace.write(f"{k}/solution.json", solution.replace('"trial": 0', f'"trial": {k}'))
            run_id, folder = uuid.uuid4().hex, (workspace.path / str(k)).as_uri()
            database.execute("UPDATE one_runs SET run_uuid = ?, artifact_uri = ?", [run_id, folder])
            database.execute(
                "UPDATE one_tags SET run_uuid = ?, value = iif(key = 'vmch.trial', ?, value)", [run_id, k]
            )
            for table in ("runs", "tags"):
                database.execute(f"INSERT INTO {table} SELECT * FROM one_{table}")
    run("trials=1101")
    assert len(workspace.statuses()) == 1 + 1101
    assert len(load_study("vmch").configurations[0].samples["rc05"]) == 1101
