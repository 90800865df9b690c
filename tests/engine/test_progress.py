"""What a terminal shows while a command runs, and what stays on it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pty = pytest.importorskip("pty")
termios = pytest.importorskip("termios")

PROBLEM = """\
variables: {a: [1, 9]}
program: {command: [sh, sim.sh, "{a}"], outputs: [cost]}
minimize: cost
"""


def on_a_terminal(*words):
    """Return all that a command wrote to a terminal, and the lines that are left on it."""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (50, 100))
    with subprocess.Popen([sys.executable, "-m", "vmch", *words], stdout=terminal, stderr=terminal):
        os.close(terminal)
        written = b""
        try:
            while chunk := os.read(reader, 1 << 16):
                written += chunk
        except OSError:  # Linux's end of a terminal's output
            pass
    os.close(reader)
    lines, row, column = [""] * 200, 0, 0
    for piece in re.split(r"(\r|\n|\x1b\[A)", written.decode()):
        if piece in ("\n", "\x1b[A"):
            row += 1 if piece == "\n" else -1
        elif piece == "\r":
            column = 0
        else:
            lines[row] = lines[row][:column].ljust(column) + piece + lines[row][column + len(piece) :]
            column += len(piece)
    return written.decode(), [line.rstrip() for line in lines if line.strip()]


def test_a_note_is_shown_during_the_run_and_stays_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.yaml").write_text(PROBLEM)
    for program in ("echo $1", "echo 1$1"):
        Path("sim.sh").write_text(program)
        written, screen = on_a_terminal("solve", "p.yaml", "preset=paper", "max_evals=5")
    assert written.index("another model") < written.index("0/5 evaluations") < written.index("Best")
    assert re.fullmatch(r"5/5 evaluations, 0 failed, best [\d.]+, took [\d:]+", screen[0])
    assert screen[1].startswith("Best") and " ".join(screen).count("another model") == 1
