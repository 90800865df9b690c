"""Installed outside the checkout, the command finds its configs in an empty folder (hydra 559)."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT
from workspace import finished

SHIPPED = ("vmch", "conf", "experiments", "pyproject.toml", "README.md", "LICENSE")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_users_example_runs_from_an_installed_copy(route, workspace, tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, source)
    if route == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        (package,) = source.glob("dist/*.whl")
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
        for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            call(*git, *command, cwd=source)
        package = f"git+{source.as_uri()}"
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]  # the dependencies are this environment's
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    shutil.rmtree(source)

    installed = {"env": os.environ | {"PYTHONPATH": str(site)}}
    assert call(sys.executable, "-c", "import vmch; print(vmch.__file__)", **installed).startswith(str(site))
    short = ["trials=2", "max_evals=450", "workers=1"]
    call(site / "bin/vmch", "run", "expert=sf,ec", "problem=rc05", *short, "-m", **installed)
    assert workspace.statuses() == finished("rc05 ec max_evals=450", 2) + finished("rc05 sf max_evals=450", 2)
    assert "study: tank" in call(site / "bin/vmch", "run", "experiment=tank", "--cfg", "job", **installed)
    call(site / "bin/vmch", "report", "vmch", **installed)
    assert (workspace.path / "reports/vmch/report.html").is_file()
