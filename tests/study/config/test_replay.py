"""A run's stored config.yaml, given as `experiment=`, replays as it ran, with the command line on top."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import yaml
from helpers import FIXTURES

from vmch.cli import main

OWN = """\
import vmch

class Lenient:
    def __init__(self, slack=0.0, note=""):
        self.slack = slack

    def prefers_offspring(self, ballot):
        return ballot.offspring.violation <= ballot.parents.violation + self.slack

def lines(dimension=2):
    line = vmch.Problem(lambda x: (x.sum(axis=1), None, None), [0] * dimension, [1] * dimension)
    return vmch.Suite("lines", {"a": line, "b": line}, budget=300)
"""
FILES = {
    "replayed.py": OWN,
    "line.yaml": "variables: {x: [0, 1]}\nminimize: x\n",
    "conf/expert/lenient.yaml": "_target_: replayed.Lenient",
    "conf/algorithm/small.yaml": "_target_: vmch.Paper\npopulation: 20",
    "conf/problem/lines.yaml": "_target_: replayed.lines",
    "conf/problem/mine.yaml": "name: custom\nfile: line.yaml",
}


@pytest.fixture(autouse=True)
def own_files(workspace):
    for name, text in FILES.items():
        workspace.write(name, text)


def download(workspace):
    """Copy the newest run's config, as MLflow's UI does."""
    parent = next(workspace.store().runs(kind="summary"))
    Path("config.yaml").write_bytes(workspace.store().read_artifact(parent, "config.yaml"))


def keys(workspace, study):
    return sorted(run.data.tags["vmch.key"] for run in workspace.store(study).runs(kind="summary"))


def points(workspace, study):
    return {name: (each["seed"], each["x"]) for name, each in workspace.solutions(study).items()}


def composed(capsys, *arguments):
    assert main(["run", *arguments, "--cfg", "job"]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [
        "expert=[lenient,sf] experts.lenient.slack=0.5 experts.lenient.note='1e3' strategy=randr1_exp "
        "algorithm=small algorithm.population=150 voting=weighted vrs=off seed=3 problem=[rc20,mine]",
        "algorithm=plus round=[fresh,start] without=repair N=30 Tc=0.5 problem=lines problem.dimension=3 "
        "problem.name=b tolerance=1e-6 on_error=skip",
        "algorithm=scipy_de problem=custom problem.file=line.yaml",
        "algorithm=ilshade algorithm.vote=true expert=[sf,ec2] epsilon=iude epsilon.span=null problem=rc20",
    ],
    ids=["ensembles", "plus", "baseline", "rival"],
)
def test_a_replay_has_the_same_key_and_the_same_trials(workspace, run, capsys, arguments):
    run(*arguments.split(), "trials=1")
    download(workspace)
    assert main(["run", "experiment=config.yaml", "study=again"]) == 0
    assert keys(workspace, "again") == keys(workspace, "vmch")
    assert points(workspace, "again") == points(workspace, "vmch")
    assert not capsys.readouterr().err


def test_a_sweep_on_top_of_a_replay_is_that_sweep_on_top_of_the_first_command(workspace, run, capsys):
    first = ["experts.ec.tc=0.5", "trials=1", "problem=rc20", "vrs=off"]
    sweep = ["expert=ec,sr", "problem=mine", "algorithm.population=40", "-m"]
    run("expert=[sf,ec]", "N=30", *first)
    download(workspace)
    assert main(["run", "experiment=config.yaml", "study=again", *sweep]) == 0
    run("experts.ec.tc=0.5", "trials=1", "vrs=off", "study=typed", "expert=ec", *sweep[1:])
    run("trials=1", "vrs=off", "study=typed", "expert=sr", *sweep[1:])
    assert keys(workspace, "again") == keys(workspace, "typed")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("first", "on_top"),
    [
        ("expert=sf", "problem=rc07"),
        ("expert=sf vrs=off", "vrs=on voting=learned"),
        ("algorithm=plus", "algorithm=scipy_de"),
        ("expert=sf", "algorithm=iude"),
        ("algorithm=ilshade", "algorithm=paper"),
        ("algorithm=ilshade strategy=pbest_bin", "algorithm=echt"),
        ("algorithm=plus strategy=pbest_bin", "without=vote round=[hop,evolve]"),
        ("algorithm=plus algorithm.p=0.3", "without=margin algorithm=plus"),
        ("problem=c01 problem.dimension=10", "problem=[c02,c03]"),
        ("problem=custom problem.file=line.yaml", "problem=custom trials=3"),
    ],
)
def test_the_command_line_goes_on_top_of_a_printed_config(workspace, capsys, first, on_top):
    workspace.write("config.yaml", composed(capsys, *first.split()))
    replayed = yaml.safe_load(composed(capsys, "experiment=config.yaml", *on_top.split()))
    expected = yaml.safe_load(composed(capsys, *first.split(), *on_top.split()))
    assert replayed == expected
    assert [list(replayed[each]) for each in ("experts", "rounds")] == [
        list(expected[each]) for each in ("experts", "rounds")
    ]


def test_a_plus_adds_to_the_stored_experts(workspace, capsys):
    workspace.write("config.yaml", composed(capsys, "expert=sr"))
    experts = yaml.safe_load(composed(capsys, "experiment=config.yaml", "+expert=ec"))["experts"]
    assert list(experts) == ["sr", "ec"]


def test_a_file_of_overrides_still_adds_to_the_default_experts(workspace, capsys):
    workspace.write("more.yaml", "experts: {lenient: {_target_: replayed.Lenient}}")
    experts = yaml.safe_load(composed(capsys, "experiment=more.yaml"))["experts"]
    assert list(experts) == ["sp", "sf", "sr", "ec", "lenient"]


@pytest.mark.parametrize("beside_its_record", [True, False])
def test_a_config_of_the_first_release_replays_its_trials(workspace, capsys, beside_its_record):
    with tarfile.open(FIXTURES / "release-0.1" / "store.tar.xz") as archive:
        archive.extractall("old", filter="data")
    (file,) = Path("old").rglob("config.yaml")
    file.write_text(file.read_text().replace("sqlite:////study/", f"sqlite:///{workspace.path}/study/"))
    stored = json.loads(file.with_name("study.json").read_bytes())["settings"]
    assert main(["run", f"experiment={file if beside_its_record else shutil.copy(file, '.')}"]) == 0
    assert "/study/mlflow.db is not here, so this logs to" in capsys.readouterr().err
    (parent,) = workspace.runs("summary").values()
    settings = json.loads(workspace.store().read_artifact(parent, "study.json"))["settings"]
    assert settings | {"code": None} == stored | {"code": None}
    earlier = sorted(json.loads(each.read_bytes())["f"] for each in Path("old").rglob("solution.json"))
    assert sorted(each["f"] for each in workspace.solutions().values()) == pytest.approx(earlier)


def test_a_masked_password_is_asked_for(workspace, capsys):
    uri = "http://me:***@127.0.0.1:1"
    workspace.write("config.yaml", composed(capsys).replace("uri: null", f"uri: {uri}"))
    assert main(["run", "experiment=config.yaml"]) == 2
    assert f"the password of {uri} was not stored" in capsys.readouterr().err
