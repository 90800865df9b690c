"""A user's folder, with real processes, a real store and a real server in it."""

import gc
import json
import logging
import os
import runpy
import select
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import chdir, closing, suppress
from urllib.request import ProxyHandler, build_opener

from vmch.study.tracking.store import Store

# Each trial of 150 evaluations is one call. From the call that a file `hold-N` names, calls wait.
COUNTED_MODEL = """\
import time
from pathlib import Path
import vmch

def evaluate(x):
    with open("calls", "ab", buffering=0) as calls:
        calls.write(b".")
        number = calls.tell()  # the file's size may count another worker's later call
    while (held := list(Path().glob("hold-*"))) and number >= int(held[0].name[5:]):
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


class Fork:
    """Stands for a child of the fork server, with as much of `subprocess.Popen` as the tests use."""

    def __init__(self, news, stdout, stderr):
        self._news, self.stdout, self.stderr, self.returncode = news, stdout, stderr, None
        self.pid = int(news.recv(64))

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._news], [], [], timeout)[0]:
            with self._news:
                self.returncode = int(self._news.recv(64))
        return self.returncode

    def wait(self, timeout=None):
        assert self.poll(timeout) is not None, "the process did not end"
        return self.returncode

    def communicate(self, timeout=None):
        printed = {}

        def read(stream):
            with stream:
                printed[stream] = stream.read()

        streams = [each for each in (self.stdout, self.stderr) if each and not each.closed]
        readers = [threading.Thread(target=read, args=[each], daemon=True) for each in streams]
        for reader in readers:
            reader.start()
        for reader in readers:
            reader.join(timeout)
            assert not reader.is_alive(), "the output stayed open"
        self.wait(timeout)
        return printed.get(self.stdout), printed.get(self.stderr)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


class ForkServer:
    """This forks `python -m MODULE` from a process that has run a study, which saves seconds of imports.

    The server is this file as a script. It has seen none of a test's files, so each command reads them anew.
    """

    def __init__(self, empty_database):
        self._database, self._environment, self._server = empty_database, dict(os.environ), None

    def start(self, words, cwd, env, stdout, stderr):
        """Start a module with its arguments in a new session. The streams are given as to `Popen`."""
        if self._server is None:
            self._start()
        news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        ours, given = [None, None], [theirs.detach()]
        for k, kind in enumerate((stdout, stderr)):
            if kind == subprocess.PIPE:
                reading, writing = os.pipe()
                ours[k] = open(reading)  # noqa: SIM115
            elif kind == subprocess.DEVNULL:
                writing = os.open(os.devnull, os.O_WRONLY)
            else:
                writing = os.dup(given[1] if kind == subprocess.STDOUT else k + 1)
            given.append(writing)
        socket.send_fds(self._channel, [json.dumps([words, str(cwd), dict(env)]).encode()], given)
        for descriptor in given:
            os.close(descriptor)
        return Fork(news, *ours)

    def _start(self):
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._server = subprocess.Popen(
                [sys.executable, "-P", __file__, str(theirs.fileno()), self._database],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=self._environment,
                start_new_session=True,
            )

    def close(self):
        if self._server is not None:
            with suppress(ProcessLookupError):
                os.killpg(self._server.pid, signal.SIGKILL)
            self._server.wait()
            self._channel.close()
            self._server = None


def _warm_up(empty_database):
    """Load what most commands need: the libraries, and the compiled loops of both presets."""
    from vmch.cli import main

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copy(empty_database, "mlflow.db")
        assert main(["run", "algorithm=paper,plus", "trials=1", "max_evals=300", "workers=1", "-m"]) == 0
    logging.root.handlers.clear()  # Hydra's
    gc.freeze()  # or each child would copy the memory by collecting it


def _serve_forks(channel):
    """Return only in a child, with its request and its descriptors. Tell each child's exit status."""
    children = {}
    while True:
        while not select.select([channel], [], [], 0.01 if children else None)[0]:
            child, status = os.waitpid(-1, os.WNOHANG)
            if child in children:
                with open(children.pop(child), "wb", 0) as news, suppress(BrokenPipeError):
                    news.write(b"%d" % os.waitstatus_to_exitcode(status))
        request, descriptors, *_ = socket.recv_fds(channel, 1 << 20, 3)
        if not request:
            sys.exit()
        if not (child := os.fork()):
            for descriptor in (channel.detach(), *children.values()):
                os.close(descriptor)
            return json.loads(request), descriptors
        children[child], *streams = descriptors
        for descriptor in streams:
            os.close(descriptor)


def _run_child(request, descriptors, paths):
    (module, *sys.argv[1:]), folder, environment = request
    news, stdout, stderr = descriptors
    os.setsid()
    os.write(news, b"%d" % os.getpid())  # only now, so that its group can be signalled
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in descriptors:
        os.close(descriptor)
    sys.path[:] = [folder, *paths]
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    runpy.run_module(module, run_name="__main__", alter_sys=True)


class Workspace:
    def __init__(self, path, empty_database, fork_server=None):
        self.path, self.database, self._processes = path, path / "mlflow.db", []
        self._fork_server = fork_server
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

    def start(self, *arguments, module="vmch", cold=False, **options):
        """Start `python -m` in a process of its own: a new interpreter if `cold`, and else a fork."""
        usual = {"cwd": self.path, "env": os.environ, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        if cold or self._fork_server is None:
            command = [sys.executable, "-m", module, *arguments]
            process = subprocess.Popen(command, start_new_session=True, text=True, **usual | options)
        else:
            process = self._fork_server.start([module, *arguments], **usual | options)
        self._processes.append(process)
        return process

    def finish(self, process, status=0):
        output = process.communicate(timeout=400)[0]
        assert process.returncode == status, output
        return output

    def vmch(self, *arguments, status=0, cold=False):
        """Run a command to its end, and return its output."""
        return self.finish(self.start(*arguments, cold=cold), status)

    def serve(self, port):
        """Start MLflow's server on this folder's database, with artifacts sent through it.

        This is the process that `mlflow server` starts, after importing everything for itself too.
        """
        environment = os.environ | {
            "_MLFLOW_SERVER_FILE_STORE": f"sqlite:///{self.database}",
            "_MLFLOW_SERVER_SERVE_ARTIFACTS": "true",
            "_MLFLOW_SERVER_ARTIFACT_ROOT": "mlflow-artifacts:/",
            "_MLFLOW_SERVER_ARTIFACT_DESTINATION": str(self.path / "mlartifacts"),
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        words = ["mlflow.server.fastapi_app:app", "--host", "127.0.0.1", "--port", str(port)]
        server = self.start(*words, module="uvicorn", env=environment, stdout=subprocess.DEVNULL)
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


if __name__ == "__main__":
    first_paths = sys.path.copy()
    _warm_up(sys.argv[2])
    _run_child(*_serve_forks(socket.socket(fileno=int(sys.argv[1]))), first_paths)
