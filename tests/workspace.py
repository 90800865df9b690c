"""A user's folder, with real processes, a real store and a real server in it."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from urllib.request import ProxyHandler, build_opener

from vmch.study.tracking.store import Store

# Each trial of 150 evaluations is one call. From the call that a file `hold-N` names, calls wait.
COUNTED_MODEL = """\
import time
from pathlib import Path
import vmch

def evaluate(x):
    with open("calls", "a") as calls:
        calls.write(".")
    while (held := list(Path().glob("hold-*"))) and Path("calls").stat().st_size >= int(held[0].name[5:]):
        Path("waiting").touch()
        time.sleep(0.02)
    return x.sum(axis=1), None, None

problem = vmch.Problem(evaluate, [0, 0], [1, 1], formulas=False)
"""


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(url):
    with suppress(OSError), build_opener(ProxyHandler({})).open(f"{url}/health", timeout=5):
        return True
    return False


class Workspace:
    def __init__(self, path, empty_database):
        self.path, self.database, self._processes = path, path / "mlflow.db", []
        shutil.copy(empty_database, self.database)  # creating one takes seconds

    def write(self, name, text):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(text, encoding="utf-8")

    def counted_job(self, hold=None):
        """The arguments of a job whose calls are counted."""
        self.write("model.py", COUNTED_MODEL)
        if hold:
            self.write(f"hold-{hold}", "")
        return ["run", "problem=custom", "problem.file=model.py", "max_evals=150"]

    def await_hold(self):
        wait_until((self.path / "waiting").exists)

    def release(self):
        for file in self.path.glob("hold-*"):
            file.unlink()

    @property
    def calls(self):
        return (self.path / "calls").stat().st_size

    def start(self, *arguments, module="vmch", **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        command = [sys.executable, "-m", module, *arguments]
        self._processes.append(subprocess.Popen(command, cwd=self.path, start_new_session=True, **streams))
        return self._processes[-1]

    def finish(self, process, status=0):
        output = process.communicate(timeout=400)[0]
        assert process.returncode == status, output
        return output

    def vmch(self, *arguments, status=0):
        return self.finish(self.start(*arguments), status)

    def serve(self, port):
        """`mlflow server` on this folder's database, with artifacts sent through it."""
        options = ["--backend-store-uri", "sqlite:///mlflow.db", "--host", "127.0.0.1", "--port", str(port)]
        environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = self.start(
            "server", *options, "--workers", "1", module="mlflow", env=environment, stdout=subprocess.DEVNULL
        )
        wait_until(lambda: answers(f"http://127.0.0.1:{port}"))
        return server

    def kill(self, process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                self.kill(process)

    def query(self, sql):
        with closing(sqlite3.connect(self.database, timeout=60)) as connection:
            return connection.execute(sql).fetchall()

    def statuses(self):
        """(name, status) of each run that is not deleted."""
        return sorted(self.query("SELECT name, status FROM runs WHERE lifecycle_stage = 'active'"))

    def store(self, study="vmch"):
        return Store(f"sqlite:///{self.database}", study).open()

    def runs(self, kind, study="vmch"):
        return {run.info.run_name: run for run in self.store(study).runs(kind=kind)}

    def solutions(self, study="vmch"):
        store = self.store(study)
        return {
            name: json.loads(store.read_artifact(run, "solution.json"))
            for name, run in self.runs("trial", study).items()
        }


def finished(name, trials):
    """What `statuses` gives for one whole job."""
    return sorted((f"{name}{suffix}", "FINISHED") for suffix in ["", *(f" #{k}" for k in range(trials))])
