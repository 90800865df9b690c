"""A run's code includes the local modules that it imports, and no others."""

from pathlib import Path

import pytest

EXPERT = (
    "class Own:\n    def prefers_offspring(self, ballot):\n        {}\n        return ballot.f_no_worse\n"
)
MODEL = """\
import vmch

def evaluate(x):
    {}
    return x[:, 0], None, None

problem = vmch.Problem(evaluate, [0], [1], formulas=False)
"""
PACKAGE = {
    "lib/__init__.py": "",
    "lib/laws/__init__.py": "from . import steel",
    "lib/laws/steel.py": "from ..units import MPA",
    "lib/units.py": "import helper\nMPA = 1",
}
PROGRAM = "variables: {x: [0, 1]}\nminimize: y\nprogram: {command: [python3, -S, own.py], outputs: [y]}"
# The words of a job, its config, and the modules through which it imports helper.py.
PROJECTS = {
    "expert": (
        "expert=own",
        {"conf/expert/own.yaml": "_target_: own.Own"},
        {"own.py": EXPERT.format("from lib import laws"), **PACKAGE},
    ),
    "class of a package": (
        "expert=own",
        {"conf/expert/own.yaml": "_target_: lib.Own"},
        {"lib/__init__.py": "import helper\nfrom .own import Own", "lib/own.py": EXPERT.format("pass")},
    ),
    "argument": (
        "algorithm=own",
        {"conf/algorithm/own.yaml": "_target_: own.Own\nsize: {_target_: lib.size.size}"},
        {
            "own.py": "import vmch\nclass Own(vmch.Paper):\n    def __init__(self, size): super().__init__()",
            "lib/size.py": "import importlib\ndef size(): importlib.import_module('helper')",
        },
    ),
    "suite": (
        "problem=own",
        {"conf/problem/own.yaml": "_target_: own.suite"},
        {
            "own.py": "import vmch, model\ndef suite(): return vmch.Suite('own', {'a': model.problem})",
            "model.py": MODEL.format("import helper"),
        },
    ),
    "problem": (
        "problem=custom problem.file=own.py",
        {},
        {"own.py": MODEL.format("import lib.laws.steel as law"), **PACKAGE},
    ),
    "program": (
        "problem=custom problem.file=own.yaml",
        {},
        {"own.yaml": PROGRAM, "own.py": "import helper\nprint(input())"},
    ),
}


@pytest.mark.parametrize("kind", PROJECTS)
def test_an_edited_helper_starts_new_work_and_is_stored(workspace, kind):
    words, config, modules = PROJECTS[kind]
    for name, text in {**config, **modules, "helper.py": "A = 1", "lib/unused.py": "B = 1"}.items():
        workspace.write(name, text)
    job = "run", *words.split(), "trials=1", "max_evals=3", "workers=1"

    def parents():
        workspace.vmch(*job)
        return [run.info.run_id for run in workspace.store().runs(kind="summary")]

    (first,) = parents()
    workspace.write("lib/unused.py", "B = 22")
    workspace.write("helper.py", "A = 1  # explained")
    assert parents() == [first]
    workspace.write("helper.py", "A = 22")
    assert len(parents()) == 2

    again = "rerun", first, "--uri", str(workspace.database)
    assert "helper.py has changed" in workspace.vmch(*again, status=2)
    workspace.vmch(*again, "--sources", "old")
    written = {file.relative_to("old").as_posix() for file in Path("old").rglob("*") if file.is_file()}
    assert written == {*modules, "helper.py"}
    repeated = workspace.start(*again, cwd=workspace.path / "old")
    assert "The result is the same" in workspace.finish(repeated)


def stored(workspace):
    (parent,) = workspace.store().runs(kind="summary")
    workspace.vmch("rerun", parent.info.run_id, "--sources", "old")
    return {file.name for file in Path("old").rglob("*.py")}


UNUSED = [
    "if __name__ == '__main__':\n    import plots",
    "def main():\n    import plots\nif __name__ == '__main__':\n    main()",
    "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import plots",
    "import importlib\nfor name in ['loaded', 'plots'][:1]:\n    importlib.import_module(name)",
]


@pytest.mark.parametrize("code", UNUSED)
def test_a_module_that_the_run_does_not_import_is_not_stored(workspace, code):
    files = {"own.py": EXPERT.format("pass") + code, "plots.py": "KEY = 1", "loaded.py": ""}
    for name, text in {**files, "conf/expert/own.yaml": "_target_: own.Own"}.items():
        workspace.write(name, text)
    workspace.vmch("run", "expert=own", "trials=1", "max_evals=3", "workers=1")
    assert stored(workspace) == ({"own.py", "loaded.py"} if "loaded" in code else {"own.py"})


def test_a_script_runs_its_main_block_and_its_modules_do_not(workspace):
    script = "def main():\n    import helper\n    print(input())\nif __name__ == '__main__':\n    main()"
    for name, text in {"own.yaml": PROGRAM, "own.py": script, "helper.py": UNUSED[0], "plots.py": ""}.items():
        workspace.write(name, text)
    workspace.vmch("run", "problem=custom", "problem.file=own.yaml", "trials=1", "max_evals=3", "workers=1")
    assert stored(workspace) == {"own.py", "helper.py"}


READER = """\
from pathlib import Path

LOG = "votes.log"


class Own:
    def __init__(self, table="", trace=""):
        self.trace = trace
        self.weights = [Path(name).read_text() for name in (Path("data") / "weights.json", table)]

    def prefers_offspring(self, ballot):
        with open(LOG, "a") as log, Path(self.trace).open("a") as trace:
            log.write("."), trace.write(".")
        return ballot.f_no_worse
"""


def test_a_file_that_a_part_reads_starts_new_work_and_one_that_it_writes_does_not(workspace):
    config = "_target_: own.Own\ntable: table.csv\ntrace: trace.txt"
    files = {"own.py": READER, "conf/expert/own.yaml": config, "data/weights.json": "1", "table.csv": "1"}
    for name, text in files.items():
        workspace.write(name, text)

    def parents():
        workspace.vmch("run", "expert=own", "trials=1", "N=10", "max_evals=30", "workers=1")
        return [run.info.run_id for run in workspace.store().runs(kind="summary")]

    (first,) = parents()
    assert parents() == [first] and Path("votes.log").exists()
    for count, name in enumerate(("data/weights.json", "table.csv"), 2):
        workspace.write(name, "2")
        assert len(parents()) == count
    assert "only its hash: data/weights.json" in workspace.vmch("rerun", first, "--sources", "old")
