"""What users stored with a release must open whole in every later release. Never regenerate these files."""

import pickle
import shutil
import tarfile

import numpy as np
import pytest
from alembic import command
from helpers import FIXTURES, both_presets, box, on_a_line, same
from mlflow.store.db.utils import _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base as InitialBase
from sqlalchemy import create_engine

import vmch
from vmch.checkpoint import saved as saving
from vmch.cli import main
from vmch.report.study import load_study
from vmch.study.tracking.store import Store

STORED = FIXTURES / "format1"
MEDIANS = {
    ("paper", "rc05"): (2, -189.08309293123796),
    ("paper", "every key"): (2, 11.999966924064804),
    ("plus", "rc05"): (2, -400.00005200000055),
    ("plus", "every key"): (2, 12.000200002499199),
}
SAVED = {"paper": (450, -170.27627837987097), "plus": (632, -400.0000319999999)}


def test_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(STORED / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    study = load_study("kept")
    medians = {
        (each.label, problem): (len(sample), sample.statistics()["f_median"])
        for each in study.configurations
        for problem, sample in each.samples.items()
    }
    assert medians == MEDIANS
    assert main(["report", "kept"]) == main(["export", "kept", "files"]) == 0


@both_presets
def test_a_saved_solver(preset):
    problem, solver = vmch.get_problem("rc05"), vmch.Solver.load(STORED / f"{preset}.pkl")
    saved = solver.result()
    assert (saved.nfev, saved.fun) == SAVED[preset]
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    assert solver.nfev > saved.nfev
    assert (solver.result().violation, solver.result().fun) < (saved.violation, saved.fun)


def released_solvers():
    with tarfile.open(FIXTURES / "release-0.1" / "solvers.tar.xz") as archive:
        return {each.name.removesuffix(".pkl"): archive.extractfile(each).read() for each in archive}


@pytest.mark.parametrize(("name", "content"), released_solvers().items(), ids=released_solvers())
def test_a_solver_saved_at_any_stage_goes_on_by_itself_and_as_a_checkpoint(tmp_path, name, content):
    problem, preset = vmch.get_problem(name[:4]), name.split("-")[1]
    (file := tmp_path / "run.pkl").write_bytes(content)
    solver = vmch.Solver.load(file)
    saved, options = solver.result(), {"seed": 2, "max_evals": 4000 if name[:4] == "rc14" else 1500}
    assert (saved.nfev == 0, solver.done) == (name.endswith("start"), name.endswith("end"))
    assert len(saved.history["f"]) == 100 * saved.nfev // options["max_evals"]
    # Every stage goes on with the same kind of search, so one of plus's is followed to its end.
    whole = preset == "paper" or name.endswith(("end", "rc05-plus-hop-polished"))
    enough = np.inf if whole else saved.nfev + 60
    while not solver.done and solver.nfev < enough:
        solver.tell(*problem.evaluate(solver.ask()))
    options["callback"] = None if whole else lambda result: result.nfev >= enough
    results = [solver.result(), *(vmch.solve(problem, preset, checkpoint=file, **options) for _ in range(2))]
    for result in results:
        assert saved.nfev <= result.nfev <= options["max_evals"]
        assert (result.violation, result.fun) <= (saved.violation, saved.fun + 1e-9 * abs(saved.fun))
        assert result.history["f"][: len(saved.history["f"])].tolist() == saved.history["f"].tolist()
    assert same(*results[1:]) if whole else results[1].nfev <= results[2].nfev
    log = vmch.read_evaluations(file)
    assert len(log) == results[2].nfev - saved.nfev and len(set(log.search)) <= 1  # it was replayed
    assert (tmp_path / "run.pkl.pickle").read_bytes() == content


@both_presets
def test_a_saved_solver_hands_on_its_population(preset, tmp_path):
    stage = {"paper": "ReducedSearch", "plus": "evolve-evolved"}[preset]
    (tmp_path / "run.pkl").write_bytes(released_solvers()[f"rc05-{preset}-{stage}"])
    past = vmch.Solver.load(tmp_path / "run.pkl").past()
    assert len(np.unique(past.x, axis=0)) >= {"paper": 100, "plus": 8}[preset]
    assert past.values[0] == pytest.approx(vmch.get_problem("rc05").evaluate(past.x)[0])


@both_presets
def test_format_2(preset, tmp_path):
    """Half-way through runs on RC05. Whatever the solvers have become, these go on from their points."""
    problem, file = vmch.get_problem("rc05"), shutil.copy(FIXTURES / "format2" / f"{preset}.vmch", tmp_path)
    log = vmch.read_evaluations(file)
    assert (log.x.shape, log.h.shape[1], log.settings["preset"]) == ((len(log), 9), 4, preset)
    assert log.f == pytest.approx(problem.evaluate(log.x)[0])
    result = vmch.solve(problem, preset, seed=5, max_evals=6000, checkpoint=file)
    assert vmch.read_evaluations(file).x[: len(log)].tolist() == log.x.tolist()
    assert 300 <= len(log) < result.nfev == len(vmch.read_evaluations(file))

    solver = vmch.Solver.load(FIXTURES / "format2" / f"{preset}.pkl")
    saved = solver.result()
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    assert saved.nfev == len(log) < solver.nfev
    assert (solver.result().violation, solver.result().fun) <= (saved.violation, saved.fun)


def test_a_problem_file():
    problem = vmch.load_problem(STORED / "problem.yaml")
    assert (problem.name, problem.maximize, problem.budget, problem.best_known) == ("every key", True, 500, 9)
    assert [part.tolist() for part in problem.evaluate([1, 2, 3, 5])] == [[10], [[0, -3]], [[-1]]]
    assert vmch.reduce(problem).variables == ("a", "n", "t")


def test_a_database_that_mlflow_would_migrate_unasked_is_copied_first(tmp_path):
    """As one of MLflow 3.1 is, which lacks tables."""
    uri = f"sqlite:///{tmp_path / 'old.db'}"
    InitialBase.metadata.create_all(create_engine(uri))
    command.upgrade(_get_alembic_config(uri), "6953534de441")
    Store(uri, "new").open(create=True)
    assert [file.name for file in tmp_path.glob("*.before-*")] == ["old.db.before-6953534de441"]


def test_an_older_mlflows_database_is_upgraded_and_a_copy_kept(workspace, run):
    run()
    shutil.copy(workspace.database, "older.db")
    command.downgrade(_get_alembic_config("sqlite:///older.db"), "-1")
    assert len(load_study("vmch", "older.db").configurations[0].samples["rc05"]) == 2
    assert len(list(workspace.path.glob("older.db.before-*"))) == 1


def test_newer_formats_are_refused(workspace, run, monkeypatch, capsys):
    run()
    (parent,) = workspace.runs("summary").values()
    workspace.store().client.set_tag(parent.info.run_id, "vmch.layout", 99)
    run(status=2)
    assert "stored by a newer vmch" in capsys.readouterr().err
    with monkeypatch.context() as future:
        future.setattr(saving, "FORMAT", 99)
        saved = pickle.dumps(vmch.Solver(box(on_a_line)))
    with pytest.raises(vmch.InputError, match="saved by a newer vmch"):
        pickle.loads(saved)


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk as the program")
def test_checkpoints_with_imported_points_a_log_set_aside_and_a_laboratory(tmp_path, monkeypatch, capsys):
    with tarfile.open(FIXTURES / "format2-edits/samples.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    log = vmch.read_evaluations("tube.vmch")
    assert log.frame().worst.tolist() == log.frame()["stress[heavy]"].tolist() and len(log) == 12
    assert [each["fun"] for each in log.settings["trade_off"]["answers"]] == [156.428] * 2
    options = {"preset": "paper", "seed": 0, "checkpoint": "tube.vmch"}
    result = vmch.solve(vmch.load_problem("tube.yaml"), max_evals=12, **options)
    assert result.fun == 156.428 and "2 points are still known from old.csv" in result.message
    with pytest.warns(UserWarning, match="Restored 6 evaluations"):
        vmch.solve(vmch.load_problem("tube.yaml", {"load": 6000}), max_evals=6, **options)
    assert main(["ask", "lab.yaml", "n=2"]) == 0
    assert capsys.readouterr().out.split()[-6:] == ["3", "55", "ethanol", "4", "95", "ethanol"]
    assert vmch.read_evaluations("lab.vmch").frame().failed.tolist() == [False, True]
