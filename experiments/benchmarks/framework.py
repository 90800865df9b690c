"""The framework's own costs: start-up, tracking, provenance, and memory at ten times the usual trials."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vmch

VMCH = [sys.executable, "-m", "vmch"]


def measure(command):
    """Seconds and peak MiB of a command run in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{command} failed")
        return time.perf_counter() - start, usage.ru_maxrss / 1024


def solving_seconds():
    problem, times = vmch.get_problem("rc15"), []
    for seed in range(25):
        start = time.perf_counter()
        vmch.solve(problem, "paper", seed=seed, max_evals=15_000)
        times.append(time.perf_counter() - start)
    return sorted(times)[12]


def provenance_seconds():
    """For a job of one problem with one file of the user's, in this checkout's git repository."""
    from vmch.study.tracking import provenance, runs
    from vmch.study.tracking.store import Store

    with tempfile.TemporaryDirectory() as folder:
        store, times = Store(f"sqlite:///{folder}/mlflow.db", "s").open(create=True), []
        for _ in range(7):
            run_id, start = runs.create_parent(store, "run", "key", "owner").info.run_id, time.perf_counter()
            runs.log_provenance(
                store, run_id, provenance.artifacts(provenance.surroundings(), [Path(__file__)])
            )
            times.append(time.perf_counter() - start)
    return sorted(times)[3]


def main():
    imports, help_text = (
        min(measure(command)[0] for _ in range(7))
        for command in ([sys.executable, "-c", "import hydra, numpy"], [*VMCH, "run", "--help"])
    )
    # 15,000 evaluations give a full history. Their own time is taken off below.
    job = [*VMCH, "run", "problem=rc15", "workers=1", "max_evals=15000"]
    (usual, usual_memory), (many, many_memory) = (measure([*job, f"trials={n}"]) for n in (25, 250))
    rows = [
        ["`run --help` / importing Hydra and NumPy", help_text / imports],
        ["seconds of tracking for each further trial", (many - usual) / 225 - solving_seconds()],
        ["seconds of recording a job's provenance", provenance_seconds()],
        ["peak memory, 250 trials / 25 trials", many_memory / usual_memory],
    ]
    for label, value in rows:
        print(f"{label}: {value:.3g}")


if __name__ == "__main__":
    main()
