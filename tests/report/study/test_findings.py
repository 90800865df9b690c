"""The sentences that head a report."""

import re
from dataclasses import replace

import numpy as np
import pytest
from made_studies import HIGH, LOW, by_problem, study, sweep

from vmch.report.competition.score import Entrant
from vmch.report.study.comparison_table import comparison
from vmch.report.study.findings import findings


def said(results, **options):
    return " ".join(findings(made := study(results, **options), by_problem(made)))


def test_the_finding_says_who_is_better_where_and_whether_by_chance():
    assert "b is better than a" in said({"a": {"p": HIGH}, "b": {"p": LOW}})
    assert "a is better than b" in said({"a": {"p": HIGH}, "b": {"p": LOW}}, maximize=True)
    assert "a and b tie" in said({"a": {"p": LOW}, "b": {"p": LOW + 0.01}})
    assert "so few trials" in said({"a": {"p": LOW[:2]}, "b": {"p": HIGH[:2]}})
    text = said(
        {
            "a": {"p": LOW, "q": LOW, "r": HIGH, "s": LOW},
            "b": {"p": HIGH, "q": LOW * np.nan, "r": LOW, "s": LOW},
        }
    )
    assert "a is better by more than chance on 2 (p, q), is worse on 1 (r) and ties on 1." in text
    assert "10 of 40 for b (on q)" in text


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_a_test_over_the_problems_names_the_winner_where_trials_are_too_few(labels):
    text = said(sweep(7, 5, labels))
    assert "Over 7 problems, a is better than b by more than chance" in text and "tie" not in text
    assert "With so few trials (5) no difference could pass" in text and "at least 6" in text
    assert "so few trials" in comparison(study(sweep(7, 5, labels)), None).note
    assert "so few trials" not in (text := said(sweep(7, 6, labels))) and "on all 7 problems" in text


def mixed(problems, labels):
    """The median of a label beats that of the next on every problem, but their three trials overlap."""
    names = [f"p{k}" for k in range(problems)]
    return {label: dict.fromkeys(names, np.array([1, 2 + k, 9])) for k, label in enumerate(labels)}


def test_too_few_problems_name_no_winner():
    text = said(mixed(4, "ab"))
    assert "is better on 4 and worse on 0, which may be chance (sign test, p = 0.12)" in text
    assert "With so few problems (4) no difference could pass the sign test; it takes at least 6." in text
    assert "every trial of" not in text


def test_the_sign_test_shows_its_correction_and_the_problems_that_it_takes():
    text = said(mixed(6, "abc"))
    assert "may be chance (sign test, p = 0.031; 0.094 with Holm's correction for 3 pairs)" in text
    assert "(6) no difference could pass the sign test among 3 columns; it takes at least 7." in text
    text = said(mixed(7, "abc"))
    assert "a is better than b by more than chance" in text and "so few problems" not in text


@pytest.mark.parametrize("labels", ["ab", "abc"])
@pytest.mark.parametrize("problems", [1, 4])
def test_the_winner_of_every_trial_is_named_however_few_they_are(problems, labels):
    text = said(sweep(problems, 2, labels))
    assert f"every trial of a is better than every trial of {', '.join(labels[1:])}" in text
    assert "tie" not in text and "may be chance" not in text and "so few trials (2)" in text


def test_too_few_trials_are_said_only_of_the_pairs_that_have_too_few():
    made = study(sweep(7, 4) | {"c": sweep(7, 10, "xyc")["c"]})
    for text in (" ".join(findings(made, by_problem(made))), comparison(made, None).note):
        assert re.search(r"few trials \(4\) no difference between (a and b|b and a) could pass", text)
    assert "so few" not in comparison(made, "c").note
    assert "(4) no difference could pass" in said(sweep(7, 4, "abc"))


def test_tests_on_one_problem_are_corrected_for_the_choice_of_the_best():
    a, b = [1, 2, 3, 4, 7], [5, 6, 8, 9, 10]  # p = 8 / 252
    assert "a is better than b (medians 3 and 8), by more" in said({"a": {"p": a}, "b": {"p": b}})
    text = said({"a": {"p": a}, "b": {"p": b}, "c": {"p": HIGH + 10}})
    assert "for 3 pairs, a is better than c by more than chance; it differs from b by what may be" in text


def test_the_two_fastest_are_tested_with_a_correction_for_their_choice():
    def speed(labels):
        made = study({label: {"p": [1.0] * 4} for label in labels})
        (results,) = by_problem(made)
        for k, line in enumerate(results.lines):
            line.timeline.f[:, line.timeline.steps < 100 * (k + 1)] = 2.0
        return next(each for each in findings(made, [results]) if "sooner" in each)

    assert speed("ab").endswith("is more than chance (rank-sum test, p = 0.029).")
    assert "may be chance (rank-sum test, p = 0.029; 0.086 with Bonferroni's" in speed("abc")


def test_among_published_results_the_findings_are_about_ones_own_columns_or_the_reference():
    results = sweep(7, 8, ["First", "Second", "mine", "mine too"])
    made = study({label: results[label] for label in ("mine too", "mine")})
    theirs = study({label: results[label] for label in ("First", "Second")}).configurations
    made.chosen = made.configurations + [
        replace(each, source=Entrant(each.label, each.minimised())) for each in theirs
    ]
    text = " ".join(findings(made, by_problem(made)))
    assert "First ranks first" in text and "Against First, mine is worse on all 7 problems." in text
    assert "mine takes place 3 of 4, with a mean rank of 3.00. mine too takes place 4 of 4" in text
    text = " ".join(findings(made, by_problem(made), "Second"))
    assert "Second takes place 2" in text and "Against mine too, Second is better" in text
