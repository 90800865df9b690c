"""Hydra's own files replace none that a person wrote."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("words", "file"),
    [
        ("hydra.sweep.dir=out -m", "out/multirun.yaml"),
        ("hydra.run.dir=. hydra.output_subdir=.", "config.yaml"),
        (
            "hydra.sweep.dir=out hydra.sweep.subdir=${hydra.job.num} hydra.output_subdir=h -m",
            "out/0/h/hydra.yaml",
        ),
        (
            "hydra.sweep.dir=out hydra/sweeper=optuna hydra.sweeper.n_trials=1 N=20,30 -m",
            "out/optimization_results.yaml",
        ),
    ],
)
def test_its_own_file_is_replaced_and_an_edited_one_is_not(workspace, run, capsys, words, file):
    for seed in (0, 1):
        run(*words.split(), "trials=1", "max_evals=30", f"seed={seed}")
    edited = Path(file).read_text() + "# my note\n"
    workspace.write(file, edited)
    run(*words.split(), status=2)
    assert f"{file} was not written by vmch, or has been edited" in capsys.readouterr().err
    assert Path(file).read_text() == edited
