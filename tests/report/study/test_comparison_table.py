"""The table of medians for a paper."""

import shutil
import subprocess

import numpy as np
import pytest
from made_studies import HIGH, LOW, study

from vmch import InputError
from vmch.io.tables import Table
from vmch.report.competition.score import Entrant
from vmch.report.study.comparison_table import comparison
from vmch.report.study.configuration import Configuration
from vmch.study.summary import Sample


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
