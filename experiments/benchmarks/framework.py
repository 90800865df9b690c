"""The framework's own costs: start-up, tracking a trial, and memory at ten times the usual trials."""

import os
import subprocess
import sys
import tempfile
import time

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


def main():
    imports, help_text = (
        min(measure(command)[0] for _ in range(7))
        for command in ([sys.executable, "-c", "import hydra, numpy"], [*VMCH, "run", "--help"])
    )
    # 15,000 evaluations give a full history. Their time is included, so this is an upper bound.
    job = [*VMCH, "run", "problem=rc15", "workers=1", "max_evals=15000"]
    (usual, usual_memory), (many, many_memory) = (measure([*job, f"trials={n}"]) for n in (25, 250))
    rows = [
        ["`run --help` / importing Hydra and NumPy", help_text / imports],
        ["seconds for each further trial, tracking and 15,000 evaluations", (many - usual) / 225],
        ["peak memory, 250 trials / 25 trials", many_memory / usual_memory],
    ]
    for label, value in rows:
        print(f"{label}: {value:.3g}")


if __name__ == "__main__":
    main()
