"""The manual's suite-wide tables follow from the final values in docs/data."""

import importlib

import pytest
from helpers import CEC2017, ROOT, SHARED, needs_shared

from vmch.report.competition.result_files import load_entrants
from vmch.suite import CASES

RESULTS = (ROOT / "docs/results.md").read_text("utf-8")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    return importlib.import_module


def test_finals_are_kept_exactly_and_gathered_across_studies(script, workspace, run):
    finals, expected = script("finals"), {}
    for study, problem, trials in (("a", "rc17", 3), ("b", "rc01", 2), ("c", "rc17", 1)):
        run(f"study={study}", f"problem={problem}", "expert=sf", f"trials={trials}")
        finals.main([study, "--out", "kept"])
        expected[problem] = sorted(
            [each["f"], each["violation"]] for each in workspace.solutions(study).values()
        )
    kept = finals.read("sf-max_evals-450", workspace.path / "kept").trials
    assert {problem: sorted(rows.tolist()) for problem, rows in kept.items()} == expected


def test_every_kept_study_has_25_trials_of_every_problem(script):
    finals = script("finals")
    kept = [finals.read(file.stem).trials for file in finals.DATA.glob("*.csv")]
    assert {tuple(trials) for trials in kept} == {tuple(CASES)}
    assert {len(rows) for trials in kept for rows in trials.values()} == {25}


@pytest.mark.parametrize("ensemble", ["Experts", "Strategies"])
def test_the_table_of_an_ensemble_is_current(script, ensemble):
    assert script("figures").against_parts(ensemble)[0].markdown() in RESULTS


def test_the_table_of_the_learned_vote_is_current(script):
    assert script("figures").learned_vote().markdown() in RESULTS


def test_the_table_of_the_baselines_is_current(script):
    figures = script("figures")
    assert figures.against_baselines(figures.our_entrants()).markdown() in RESULTS


def test_the_tables_of_the_rivals_are_current(script):
    rivals, page = script("rivals"), (ROOT / "docs/rivals.md").read_text("utf-8")
    assert rivals.comparison()[0].markdown() in page and rivals.hosts().markdown() in page


@pytest.mark.parametrize("name", ["iude", "emages", "ilshade", "echt"])
def test_a_rival_ends_as_its_authors_program_does(script, name):
    assert script("rivals").beside_program(name, "rc15", trials=8)[2] > 0.01


def test_the_table_of_the_time_to_an_answer_is_current(script):
    benchmark = script("benchmarks.time_to_answer")
    assert benchmark.table(benchmark.load()).markdown() in RESULTS


@needs_shared
def test_the_standings_are_current(script):
    figures = script("figures")
    assert figures.standings(figures.our_entrants(), load_entrants(SHARED / "entrants")).markdown() in RESULTS


@needs_shared
def test_the_shares_on_cec2017_are_current(script):
    assert script("u_shares").shares(sorted(CEC2017.glob("runs/*.npz"))).markdown() in RESULTS
