"""A report names the results that came from code which has changed since."""

import csv
import sqlite3
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from helpers import FIXTURES

from vmch.cli import main
from vmch.report.study import load_study

EXPERT = (
    "class Mine:\n def prefers_offspring(self, b): return b.offspring.violation <= b.parents.violation + {}"
)
STRATEGY = "class Jump:\n def propose(self, b): return b.population[b.parents] * {}"


@pytest.fixture
def edit(workspace, monkeypatch):
    """Write a module, which the next command then imports afresh."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(workspace.path)
    workspace.write("conf/expert/mine.yaml", "_target_: my_expert.Mine")
    workspace.write("conf/strategy/jump.yaml", "_target_: my_strategy.Jump")

    def edit(module, text):
        workspace.write(f"{module}.py", text)
        sys.modules.pop(module, None)

    edit("my_expert", EXPERT.format(0))
    edit("my_strategy", STRATEGY.format(0.5))
    return edit


def older():
    return [note for note in load_study("vmch").notes if note.startswith("Older")]


def named(note):
    """The labels in a note, without the digests that tell twins apart."""
    labels = note.partition(": ")[2].partition(" ran ")[0].split(", ")
    return sorted(label.partition(" code=")[0] for label in labels)


def test_an_edit_of_an_expert_is_noted_above_every_table(workspace, run, edit, capsys):
    run("expert=mine,[mine,sf],sf", "trials=1", "-m")
    assert older() == []
    edit("my_expert", EXPERT.format(1))
    run("expert=mine", "trials=1")
    (note,) = older()
    assert named(note) == ["mine", "mine+sf"]
    assert note.endswith("ran before a change to module my_expert.")
    assert load_study("vmch").configurations[0].label in note

    capsys.readouterr()
    assert main(["report", "--out", "out"]) == 0
    assert capsys.readouterr().err.startswith(f"note: {note}")
    assert Path("out/report.html").read_text().partition("</h1>")[2].split("</p>")[0].endswith(note)
    for file in (*Path("out").glob("*.md"), *Path("out").glob("*.tex")):
        assert file.read_text().partition("\n")[0] == note.replace("_", r"\_")
    assert next(csv.DictReader(Path("out/results.csv").read_text().splitlines()))["note"] == note

    edit("my_expert", EXPERT.format(0))  # undone, so the other code is now the older
    run("expert=mine", "trials=1")
    (undone,) = older()
    assert named(undone) == ["mine"]
    assert load_study("vmch").configurations[-1].label in undone


def test_only_what_used_the_edited_module_is_named(workspace, run, edit):
    run("expert=mine,sf", "strategy=jump", "trials=1", "-m")
    edit("my_expert", EXPERT.format(1))
    run("expert=mine", "strategy=pbest_bin", "trials=1")  # a cell that never ran before
    assert older() == ["Older code: mine jump ran before a change to module my_expert."]


def test_an_edit_shows_in_runs_that_recorded_only_one_digest(workspace, run, edit):
    run("expert=mine,[mine,sf]", "trials=1", "-m")
    edit("my_expert", EXPERT.format(1))
    run("expert=[mine,ec]", "trials=1")
    with closing(sqlite3.connect(workspace.database)) as database, database:  # as earlier releases left it
        database.execute("DELETE FROM tags WHERE key IN ('vmch.used', 'vmch.sources')")
    assert older() == ["Older code: mine, mine+sf ran before a change to module my_expert or vmch's solver."]


def test_an_earlier_revision_of_the_solver_is_named(workspace):
    with tarfile.open(FIXTURES / "format1" / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    note = "Older code: paper, plus ran before a change to vmch's solver."
    assert note in load_study("kept").notes


def test_an_edited_problem_file_is_named_and_a_namesake_is_not(workspace, run):
    def solve(file, limit):
        workspace.write(file, f"name: line\nvariables: {{x: [{limit}, 9]}}\nminimize: x\n")
        run("problem=custom", f"problem.file={file}", "trials=1")

    solve("a.yaml", 0)
    solve("b.yaml", 1)
    assert older() == []
    before = set(load_study("vmch").problems)
    solve("folder/../a.yaml", 2)  # by another path, since one process reads a file once
    (new,) = set(load_study("vmch").problems) - before
    (note,) = older()
    assert note.startswith("Older problem: paper ran on line (")
    assert note.endswith(f"which was then changed to {new}.")
