"""What an interpolation or a merge gives is read as if it had been typed."""

import pytest
from helpers import needs_cec2017

from vmch.study.commands.composing import one_job

OWN = """\
class Own:
    def __init__(self, weight=1.0, code="", strict=False):
        self.given = weight, code, strict

    def prefers_offspring(self, ballot): ...
"""
MERGED = """\
label: Müller
expert: [ec, slow]
experts:
  ec: &shared {tc: 0.3, cp: 4}
  slow: {<<: *shared, cp: 2}
"""


@needs_cec2017
def test_a_number_may_be_spelt_with_another():
    words = "problem=c01", "problem.dimension=10"
    job = one_job([*words, "max_evals=${problem.dimension}00", "N=${problem.dimension}0", "study=1${N}"])
    assert job.settings == one_job([*words, "max_evals=1000", "N=100"]).settings
    assert job.study == "1100"


def test_a_variable_gives_a_number_only_where_one_is_expected(workspace, monkeypatch):
    workspace.write("own_arguments.py", OWN)
    workspace.write("conf/expert/own.yaml", "_target_: own_arguments.Own")
    monkeypatch.setenv("SEVEN", "7")
    monkeypatch.setenv("FLAG", "false")
    keys = "trials", "seed", "experts.own.weight", "experts.own.code"
    job = one_job(
        ["expert=own", "experts.own.strict=${oc.env:FLAG}", *(f"{key}=${{oc.env:SEVEN}}" for key in keys)]
    )
    assert (job.trials, job.seed, job.algorithm.experts["own"].given) == (7, 7, (7, "7", False))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_an_experiment_may_merge_a_mapping(workspace, encoding):
    workspace.write("conf/expert/slow.yaml", "_target_: vmch.solver.experts.EpsilonConstraint")
    (workspace.path / "merged.yaml").write_text(MERGED, encoding, newline="\r\n")
    job = one_job(["experiment=merged.yaml"])
    assert [job.settings[f"experts.slow.{key}"] for key in ("tc", "cp")] == [0.3, 2]
    assert job.label == "Müller"
