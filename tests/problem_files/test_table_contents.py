"""Numbers, separators and totals mean the same in a problem's table, in old data and in a sheet."""

import csv
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import vmch
from vmch.checkpoint.store import read_contents
from vmch.cli import main

VARIABLES = "variables: {rpm: [0, 1e7]}\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text):
    Path("p.yaml").write_text(text, "utf-8")
    return vmch.load_problem("p.yaml")


def as_table(file):
    problem = load(f"tables: {{t: {file}}}\n{VARIABLES}minimize: rpm\nconstraints: [t.y <= 0]")
    return problem.evaluate([[0]])[1][0].tolist()


def known_values(file):
    problem = vmch.from_function(lambda rpm: {"y": 0}, {"rpm": (0, 1e7)}, minimize="y")
    Path("k.vmch").unlink(missing_ok=True)
    vmch.solve(problem, known=file, checkpoint="k.vmch", max_evals=1)
    imported = read_contents(Path("k.vmch")).imported
    return imported.f.tolist() if imported else []


def as_known(file):
    with warnings.catch_warnings(action="ignore"):
        return known_values(file)


def as_sheet(file):
    load(f"{VARIABLES}measured: [y]\nminimize: y")
    errors = io.StringIO()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.stderr", errors)
        if main(["tell", "p.yaml", file]):
            raise vmch.InputError(errors.getvalue())
    return vmch.read_evaluations("p.vmch").f.tolist()


@pytest.fixture(params=[as_table, as_known, as_sheet])
def y_in(request):
    def y_in(text, encoding="utf-8"):
        Path("t.csv").write_text(text, encoding)
        return sorted(request.param("t.csv"))

    return y_in


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("rpm;y\n600;950\n900;1.250", "1.250"),
        ("rpm;y\n600;950\n900;1,250", "1,250"),
        ("rpm;y\n1;7\n0.5;71,125", "71,125"),
        ("rpm;y\n0.5;950\n0.75;1.250", "1.250"),
        ("rpm;y\n0,5;950\n0,75;1.250", "1.250"),
        ("rpm\ty\n600\t950\n900\t-1.250", "-1.250"),
        ('rpm,y\n0.5,7\n1,"71,125"', "71,125"),
        ('rpm,y\n"0,5",950\n1,1.250', "1.250"),
        ("rpm;y\n1;70.5\n2;71,125", "71,125"),
        ("rpm;y\n1;70,5\n2;71.125", "71.125"),
    ],
)
def test_an_ambiguous_number_is_refused(y_in, text, cell):
    with pytest.raises(vmch.InputError, match=f"t.csv, row 3: '{cell}' as y is ambiguous"):
        y_in(text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("rpm,y\n600,950\n900,1.250", [1.25, 950]),
        ("rpm;y\n600;0.950\n900;1.250", [0.95, 1.25]),
        ("rpm;y\n600;950,5\n900;1.250", [950.5, 1250]),
        ("rpm;y\n600;1.250.000\n900;1.250", [1250, 1250000]),
        ("rpm;y\n0.5;70,5\n1;71,125", [70.5, 71.125]),
        ("rpm;y\n0,5;70\n1;71,125", [70, 71.125]),
        ("rpm\ty\n0.5\t2.000\n1\t1.250", [1.25, 2]),
        ("rpm,y\n1,２．５\n2,−3", [-3, 2.5]),
        ("rpm;y;cost\n1;2;1.250\n2;3;950", [2, 3]),
    ],
)
def test_a_number_that_the_table_settles_is_read(y_in, text, values):
    assert y_in(text) == values


@pytest.mark.parametrize(
    "text",
    [
        "rpm,y,note\n1,1.5,slow; cloudy\n2,2.5,fast; clear; 3",
        'rpm,y,note (who; when)\n1,1.5,"Eve; May"\n2,2.5,"Max; June"',
        "rpm,y,note\n1,1.5,a|b\tc\n2,2.5,d|e\tf",
        "rpm;y;note\n1;1,5;tried 1, 2, 3, 4\n2;2,5;5, 6, 7, 8",
        "Runs, May, all\nBy Eve, Max\nrpm;y;note, if any\n1;1,5;\n2;2,5;",
        "rpm\ty\tnote\n1\t1,5\ta; b, c\n2\t2,5\td; e, f",
    ],
)
def test_separators_in_notes_do_not_split_a_row(y_in, text):
    assert y_in(text) == [1.5, 2.5]


def test_excels_plain_csv_of_western_windows_is_read(y_in):
    assert y_in("rpm;y;Bemerkung\r\n1;1,5;trüb\r\n2;2,5;\r\n", "cp1252") == [1.5, 2.5]


ROWS = [[610, 71.2], [940, 78.4], [1130, 66.3], [720, 70.9]]
SUMMARIES = [
    *([[label, 3400, 286.8]] for label in ("Ergebnis", "Összesen", "Σ", "")),
    *([[label, 850, 71.7]] for label in ("Mean", "Mean of 4", "Keskiarvo", "")),
    [["Átlag", 850, 71.7], ["Szórás", 231.7, 5]],
]


def table_of(rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([["experiment", "rpm", "y"], *rows])
    Path("t.csv").write_text(text.getvalue(), "utf-8")
    return "t.csv"


@pytest.mark.parametrize("names", [[1, 2, 3, 4], "abcd"])
@pytest.mark.parametrize("summary", SUMMARIES)
def test_a_row_of_totals_or_means_is_no_data(names, summary):
    file = table_of([*([name, *row] for name, row in zip(names, ROWS, strict=True)), *summary])
    assert sorted(as_known(file)) == sorted(as_sheet(file)) == [66.3, 70.9, 71.2, 78.4]
    with pytest.raises(vmch.InputError, match=r"row 6: .* seems to sum up others"):
        as_table(file)


def test_totals_at_the_top_and_subtotals_are_no_data():
    first, second = ([[k, *ROWS[k - 1]] for k in pair] for pair in ((1, 2), (3, 4)))
    assert len(as_known(table_of([["Alle", 3400, 286.8], *first, *second]))) == 4
    rows = [*first, ["Mai", 1550, 149.6], *second, ["Juni", 1850, 137.2], ["Alle", 3400, 286.8]]
    assert len(as_known(table_of(rows))) == 4


def test_a_word_in_place_of_a_number_is_no_experiment_whatever_its_values(capsys):
    assert as_sheet(table_of([[1, 600, 70], ["Meðaltal", 80, 72], ["1b", 700, 75]])) == [70, 75]
    assert "row 3 has 'Meðaltal' as its number" in capsys.readouterr().out


@pytest.mark.parametrize(
    "rows",
    [
        [["a", 1, 10], ["b", 2, 20], ["c", 3, 30]],
        [["a", 125, 1.25], ["b", 250, 2.5], ["c", 375, 3.75]],
        [["low", 100, 1.62], ["high", 300, 1.98], ["nominal", 200, 1.8]],
        [["low", 100, 1.6], ["average", 220, 1.9], ["high", 300, 2.1]],
        [[1, 100, 60], [2, 300, 80], [3, 110, 62], [4, 290, 78], ["", 200, 70]],
        [["a", 0.125, 0.25], ["b", 0.25, 0.5], ["c", 0.5, 1], ["d", 1, 2]],
        [["a", 10, 1], ["b", 20, 2], ["c", 30, 3], ["d", 40, 6]],
    ],
)
def test_a_series_or_a_centre_point_is_data(rows):
    assert as_table(table_of(rows)) == [row[2] for row in rows]


def test_random_rows_are_not_taken_for_totals():
    rng = np.random.default_rng(0)
    for _ in range(100):
        rows = [[f"r{k}", *rng.integers(1, 100, 2)] for k in range(rng.integers(3, 9))]
        assert len(as_table(table_of(rows))) == len(rows)


DOSES = "dose,signal\n1,2.1\n1,1.9\n2,4.2\n2,3.8\n"
FIT = "tables: {t: t.csv}\nvariables: {k: [0, 5]}\ndefinitions: {miss: t.signal - k * t.dose}\n"


@pytest.mark.parametrize("text", [DOSES, DOSES.replace("signal\n", "signal\nmM,AU\n")])
def test_rows_need_no_names_for_formulas_over_columns(capsys, text):
    Path("t.csv").write_text(text)
    load(FIT + "minimize: sum(miss^2)\nconstraints: {near: abs(miss) <= 1}")
    assert main(["solve", "p.yaml", "max_evals=60", "checkpoint=true", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["variables"]["k"] == pytest.approx(2, abs=1e-3) and len(answer["constraints"]) == 4
    assert vmch.read_evaluations("p.vmch").frame()["k"].between(0, 5).all()


@pytest.mark.parametrize(
    "text", [FIT + "minimize: miss['1']", "tables: {t: t.csv}\nvariables: {a: {row: t}}\nminimize: a.signal"]
)
def test_rows_need_names_where_one_is_picked(text):
    Path("t.csv").write_text(DOSES)
    with pytest.raises(vmch.InputError, match="row 3: '1' names row 2 too"):
        load(text)


def test_a_number_without_a_sign_among_percentages_is_refused():
    assert as_table(table_of([["a", 1, "12%"], ["b", 5, 0.09]])) == [0.12, 0.09]
    with pytest.raises(vmch.InputError, match="row 3: 9 as y is ambiguous"):
        as_table(table_of([["a", 1, "12%"], ["b", 5, 9]]))


@pytest.mark.parametrize(("title", "values"), [("y [%]", [90]), ("y", [])])
def test_a_percentage_is_a_result_only_under_that_unit(title, values):
    Path("t.csv").write_text(f"rpm,{title}\n1,90%")
    book = Workbook()
    for row in (["rpm", title], [1, 0.9]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save("t.xlsx")
    for file in ("t.csv", "t.xlsx"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert known_values(file) == values
        assert any("has '90%' as y, whose unit is not %" in str(each.message) for each in caught) != bool(
            values
        )


@pytest.mark.parametrize(
    ("statuses", "values"),
    [(("ok", "diverged", "skipped"), [1]), (("fertig", "fertig", "fertig"), [1, 2, 3])],
)
def test_a_status_that_sets_a_row_apart_leaves_it_out(statuses, values):
    Path("t.csv").write_text("rpm,y,status\n" + "".join(f"{k},{k},{s}\n" for k, s in enumerate(statuses, 1)))
    assert sorted(as_known("t.csv")) == values


def test_a_stored_table_opens_though_it_would_be_refused_as_a_file():
    Path("t.csv").write_text("rpm;y\n600;950\n900;1.25")
    vmch.solve(
        load(f"tables: {{t: t.csv}}\n{VARIABLES}minimize: rpm + sum(t.y)"), max_evals=3, checkpoint="c"
    )
    log = vmch.read_evaluations("c")
    log.settings["formulas"]["tables"]["t"]["rows"][1][1][1] = "1.250"
    assert log.formulas()(np.zeros((1, 1)))[0] == 951.25
