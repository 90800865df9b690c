"""The findings, the compact table and the plots, on studies whose results are made to order."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from vmch import InputError
from vmch.core.history import log_steps
from vmch.report import statistics
from vmch.report.canvas import write_all
from vmch.report.compact import comparison
from vmch.report.findings import findings
from vmch.report.problem_plots import problem_plots
from vmch.report.problem_results import TARGETS, ProblemResults
from vmch.report.ranking import score
from vmch.report.score import Entrant
from vmch.report.study import Configuration, Study
from vmch.report.study_plots import overall_plots
from vmch.study.summary import Facts, Sample
from vmch.study.trial import Trial
from vmch.tables import Table

LOW, HIGH = np.linspace(1, 2, 10), np.linspace(3, 4, 10)


def study(results, maximize=False, best_known=1.0):
    """`results[label][problem]` holds final values, reached from the start; NaN is an infeasible trial."""
    configurations = []
    for label, problems in results.items():
        configurations.append(Configuration({}, label))
        for problem, finals in problems.items():
            sample = Sample(Facts(problem, "", 1000, 1e-4, maximize, best_known))
            for k, f in enumerate(finals):
                f, v, empty = np.nan_to_num(f), float(np.isnan(f)), {"f": [], "violation": []}
                sample.add(Trial(k, k, [], f, v, not v, 1000, 0, "", "", {}, [v], [], empty, empty))
            configurations[-1].samples[problem] = sample
    return Study("s", configurations, sorted({p for each in results.values() for p in each}), [])


def by_problem(made):
    return [ProblemResults.on(made, problem) for problem in made.problems]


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


def test_the_compact_table():
    made = study({"a": {"p": LOW, "q": LOW, "r": LOW}, "b": {"p": HIGH, "q": LOW * np.nan, "r": LOW + 1e-7}})
    assert comparison(made, None).markdown().splitlines()[2:6] == [
        "| p | **1.4444** | 3.4444 − |",
        "| q | **1.4444** | (1.00) − |",
        "| r | **1.444444** | 1.444445 = |",
        "| +/=/− |  | 0/1/2 |",
    ]
    assert "| +/=/− | 2/1/0 |  |" in comparison(made, "b").markdown()
    with pytest.raises(InputError, match="--reference must be one of 'a', 'b'"):
        comparison(made, "c")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("configurations", "problems"), [(2, 1), (5, 57), (15, 3)])
def test_the_compact_table_fits_a_portrait_page(tmp_path, configurations, problems):
    rng, names = np.random.default_rng(0), [f"[{k}] A_LONG & wide name$ --" for k in range(problems)]
    results = {
        f"sp+sf+sr+ec bound_repair=midpoint N={k}": {
            n: -rng.random(3) * 10.0 ** rng.integers(-9, 9) for n in names
        }
        for k in range(configurations)
    }
    table = comparison(study(results), None).latex()
    document = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}" + f"\n{table}"
    (tmp_path / "t.tex").write_text(document + r"\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_the_share_of_targets_and_the_critical_difference():
    made = study({"a": {"p": [1.0], "q": [1.05]}, "b": {"p": [np.nan], "q": [5.0]}})
    ecdf, _ = overall_plots(made, by_problem(made))
    a, b = (line.get_ydata() for line in ecdf.draw().axes[0].lines)
    assert (a[-1], b[-1]) == pytest.approx([(len(TARGETS) + 4) / 36, 1 / 36])
    assert statistics.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)  # Demšar's example


def test_a_gap_is_measured_from_the_best_found_where_that_beats_the_best_known():
    known, beaten = by_problem(study({"a": {"p": LOW, "q": LOW - 0.5}}))
    assert (known.best, known.source, beaten.best, beaten.source) == (1, "best known", 0.5, "best found")
    assert set(log_steps(1000)) < set(known.lines[0].timeline.steps)


@pytest.mark.parametrize(
    ("finals", "expected"),
    [
        ([LOW, HIGH], ["convergence", "spread"]),
        ([LOW * 0 + 1, LOW * 0 + 1], ["convergence"]),
        ([LOW * np.nan, LOW * np.nan], ["violation"]),
        ([[1e300, -1e300], [np.nan, 0]], ["convergence", "violation", "spread"]),
    ],
)
def test_only_plots_with_something_to_show_are_drawn(tmp_path, finals, expected):
    made = study({r"$\a$": {"p": finals[0]}, "_b": {"p": finals[1]}})
    assert overall_plots(made, by_problem(made)) == []
    drawings = write_all(problem_plots(by_problem(made)[0], "p", spread=True), tmp_path)
    assert list(drawings) == [f"{kind}-p" for kind in expected]
    for name in drawings:
        assert b'width="244.8pt"' in (tmp_path / f"{name}.svg").read_bytes()
        assert b"/Type3" not in (tmp_path / f"{name}.pdf").read_bytes()


def sweep(problems, trials, labels="ab"):
    """Every trial of a label beats every trial of the next, on every problem."""
    names = [f"p{k}" for k in range(problems)]
    return {label: dict.fromkeys(names, LOW[:trials] + 2 * k) for k, label in enumerate(labels)}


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


@pytest.mark.parametrize(
    ("ours", "theirs", "sign"),
    [
        ([2994.424466, 0.0126652], [2994.424, 0.01266], "=+"),
        ([2994.424466, 0.0126652], [2994.4245, 0.0127], "=="),
        ([2994.424466, 0.0126652], [2990.0, 0.0127], "=="),
        ([2994.424466, 0.0126652], [2994.423, 0.0126652], "+="),
        ([2994.424466, 2.2], [2994.424466123, 2.0], "=+"),
        ([2994.424466, 0.0126652], [2994.424400000123, 0.0126652], "+="),
    ],
)
def test_published_results_are_compared_at_their_own_digits(ours, theirs, sign):
    made = study({"Ours": {problem: [f] * 10 for problem, f in zip("pq", ours, strict=True)}})
    entrant = Entrant("Theirs", {p: np.array([[f, 0.0]] * 10) for p, f in zip("pq", theirs, strict=True)})
    samples = {p: Sample.published(s.facts, entrant.trials[p]) for p, s in made.columns[0].samples.items()}
    made.chosen = [*made.configurations, Configuration({}, "Theirs", samples, source=entrant)]
    rows = comparison(made, None).rows.values()
    assert "".join(row[1].sign for row in rows) == sign
    assert [row[0].best for row in rows] == [each == "=" for each in sign]


def test_rounding_alone_gives_no_place_in_the_score():
    def ranked(*theirs):
        made = study({"Ours": {"rc15": [2994.424466] * 3}})
        sample = made.columns[0].samples["rc15"]
        sample.facts = replace(sample.facts, rule="cec2020")
        others = [Entrant(str(f), {"rc15": np.array([[f, 0.0]])}) for f in theirs]
        table = score(made.configurations, others).table
        return [dict(zip(table.header, row, strict=True)) for row in table.rows]

    rows = ranked(2994.424)
    assert [(row["total"], row["at published digits"], row["place"]) for row in rows] == [
        (0, 0, 1),
        (1, 0, 1),
    ]
    assert [row["place"] for row in ranked(2994.424, 2994.42)] == [1, 1, 1]
    assert [row["place"] for row in ranked(2994.424, 2994.423)] == [1, 2, 2]
    assert "place" not in ranked(2994.423)[0] | ranked(2994.425)[0]


def test_rounding_alone_gives_no_place_in_the_u_score():
    def entrant(name, f):
        return Entrant.from_curves(name, {"c01-d30": np.array([[[f, f], [0, 0]]] * 3, float)})

    table = score([], [entrant("exact", 2994.424466), entrant("rounded", 2994.424)]).table
    assert table.rows[0][1] != table.rows[1][1]
    assert (table.header[-1], [row[-1] for row in table.rows]) == ("place", [1, 1])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_takes_any_label(tmp_path):
    blocks = [(0, 0x530), (0x1D00, 0x2300), (0x4E00, 0x4E10), (0xFB00, 0xFB07), (0x1D6FC, 0x1D700)]
    signs = "".join(chr(code) for block in blocks for code in range(*block)) + "😀"
    table = Table(["name"], [[signs[k : k + 8]] for k in range(0, len(signs), 8)])
    compact = comparison(study({"x₁ ∆ϕ 算法": {"σ²": LOW}, "Ярослав ą": {"σ²": HIGH}}), None)
    assert r"x\textsubscript{1} $\Delta$$\phi$" in compact.latex()
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{compact.latex()}{table.latex()}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-800:]


@pytest.mark.parametrize("true", [2994.424466, 2994.424534])
def test_entrants_who_printed_one_value_with_different_digits_are_all_bold(true):
    made = study({"Ours": {"p": [true]}})
    made.chosen, facts = list(made.configurations), made.columns[0].samples["p"].facts
    for digits in (7, 8):
        entrant = Entrant(str(digits), {"p": np.array([[float(f"{true:.{digits}g}"), 0.0]])})
        samples = {"p": Sample.published(facts, entrant.trials["p"])}
        made.chosen.append(Configuration({}, entrant.name, samples, source=entrant))
    assert [entry.best for entry in comparison(made, None).rows["p"]] == [True] * 3
