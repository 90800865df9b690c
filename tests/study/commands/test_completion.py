"""Tab completes commands, keys and choices."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from vmch.cli import main


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("vmch re", "report rerun"),
        ("vmch run alg", "algorithm. algorithm="),
        ("vmch run algorithm=p", "algorithm=paper algorithm=plus algorithm=pymoo_isres"),
        ("vmch run -m expert=sf,e", "expert=sf,ec expert=sf,ec1 expert=sf,ec2"),
        ("vmch run +expert=m", "+expert=mine"),
        ("vmch run expert=sr experts.", "experts.sr."),
        ("vmch run expert=sr,ec max_e", "max_evals="),
        ("vmch run problem=rc99 vo", "voting="),
        ("python run.py hydra/sweeper=o", "hydra/sweeper=optuna"),
        ("vmch solve be", ""),
    ],
)
def test_a_line_is_completed(line, expected, capsys, monkeypatch, tmp_path):
    (tmp_path / "conf/expert").mkdir(parents=True)
    (tmp_path / "conf/expert/mine.yaml").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COMP_LINE", line)
    assert main(["-sc", "query=bash"]) == 0
    assert capsys.readouterr().out.split() == expected.split()


def test_every_command_is_completed(capsys, monkeypatch):
    assert main([]) == 0
    lines = capsys.readouterr().out.splitlines()
    listed = {line.split()[0] for line in lines if line[:5].strip() and line.startswith(" " * 4)}
    monkeypatch.setenv("COMP_LINE", "vmch ")
    assert main(["-sc", "query=bash"]) == 0
    assert set(capsys.readouterr().out.split()) == listed > {"solve", "score"}


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_installed_script_completes_in_bash(tmp_path):
    script = """
        eval "$(vmch run -sc install=bash)"
        COMP_LINE="vmch run vrs=of" COMP_POINT=15 COMP_CWORD=2
        $(complete -p vmch | sed 's/.*-F //')
        echo "${COMPREPLY[@]}"
    """
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], cwd=tmp_path, env=env, text=True) == "vrs=off\n"
