"""A sheet keeps its units and its choices, and nothing that a person wrote in it is lost."""

import csv
import shutil
import subprocess
from pathlib import Path

import pytest

import vmch
from vmch.cli import main

PROBLEM = """\
variables:
  heat: {min: 40, max: 120, step: 5, unit: °C}
  solvent: {values: [water, ethanol]}
measured: {yield: {unit: "%"}, purity: {}, colour: {}}
maximize: yield
constraints: {pure: purity >= 97}
"""
HEADER = "experiment,heat,solvent,yield,purity\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(command, *words, status=0):
        assert main([command, "lab.yaml", *words]) == status
        return " ".join("".join(capsys.readouterr()).split())

    monkeypatch.chdir(tmp_path)
    write("lab.yaml", PROBLEM)
    return run


def write(file, text):
    Path(file).write_text(text, "utf-8")


def rows(file="n.csv"):
    return list(csv.reader(Path(file).read_text("utf-8-sig").splitlines()))


def save(sheet, file="n.csv", delimiter=","):
    with open(file, "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(sheet)


def filled(sheet):
    return [sheet[0], *([*row[:3], 70 + k * k, 98, ""] for k, row in enumerate(sheet[1:]))]


def put(sheet, row, column, *cells):
    sheet[row][column : column + len(cells)] = cells


def yields():
    return vmch.read_evaluations("lab.vmch").frame()["yield"].tolist()


@pytest.mark.parametrize(
    "edit",
    [
        lambda sheet: put(sheet, 1, 1, "61.5"),
        lambda sheet: put(sheet, 1, 2, "ask Eve"),
        lambda sheet: put(sheet, 1, 0, "1 (Monday)"),
        lambda sheet: put(sheet, 1, 3, "skipped"),
        lambda sheet: put(sheet, 1, 3, "71"),
        lambda sheet: put(sheet, 1, 5, "brown"),
        lambda sheet: put(sheet, 1, 6, "a remark"),
        lambda sheet: put(sheet, 0, 6, "operator"),
        lambda sheet: put(sheet, 0, 4, "purity [ppm]"),
        lambda sheet: sheet.append(["", "80", "water"]),
        lambda sheet: sheet.append(["9", "82", "water", "skipped"]),
        lambda sheet: sheet.append(["# the oven drifts"]),
        lambda sheet: sheet.append(["", "", "", "", "", "", "order more ethanol"]),
        lambda sheet: sheet.insert(0, ["Week 12"]),
    ],
)
def test_ask_overwrites_nothing_that_a_person_wrote(run, edit):
    run("ask", "n=2", "--csv", "n.csv")
    edit(sheet := rows())
    save(sheet)
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert "n.csv is not overwritten" in run("ask", "n=4", "--csv", "n.csv", status=2)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


@pytest.mark.parametrize("cells", [(71, 98, "", "cloudy"), (71, 98, "brown"), ("failed", 98)])
def test_what_tell_does_not_store_stays_in_the_sheet(run, cells):
    run("ask", "--csv", "n.csv")
    put(sheet := rows(), 1, 3, *cells)
    sheet[0] += ["remark"] * (len(cells) > 3)
    save(sheet)
    assert ("Not stored: row 2 has" in run("tell", "n.csv")) == (len(cells) < 4)
    assert "stored nowhere else" in run("ask", "--csv", "n.csv", status=2)


@pytest.mark.parametrize("file", ["lab.vmch", "lab.yaml", "other.vmch", "notes.txt", "book.xlsx", "folder"])
def test_ask_overwrites_no_other_kind_of_file(run, file):
    run("ask")
    shutil.copy("lab.vmch", "other.vmch")
    write("notes.txt", "Call Eve")
    Path("folder").mkdir()
    before = {each: each.read_bytes() for each in Path().glob("*.*")}
    run("ask", "n=2", "--csv", file, status=2)
    assert {each: each.read_bytes() for each in Path().glob("*.*")} == before


def test_a_changed_setting_that_is_told_is_on_the_next_sheet(run):
    run("ask", "n=2", "--csv", "n.csv")
    put(sheet := rows(), 1, 1, "61.5")
    save(sheet)
    assert "Open at the settings that the sheet has: experiment 1." in run("tell", "n.csv")
    run("ask", "n=3", "--csv", "n.csv")
    assert rows()[:3] == sheet
    put(sheet, 2, 1, "500")
    save(sheet)
    assert "Not stored: row 3 has settings" in run("tell", "n.csv")
    run("ask", "--csv", "n.csv", status=2)


def test_one_sheet_serves_every_round(run):
    for _ in range(3):
        run("ask", "n=4", "--csv", "n.csv")
        sheet = filled(rows())
        put(sheet, 1, 1, "61,5")
        put(sheet, 2, 3, "skipped", "")
        put(sheet, 3, 3, "failed", "")
        put(sheet, 4, 3, "", "")
        save(sheet, delimiter=";")
        run("tell", "n.csv")
        save(sheet)  # saved once more, in another form
    assert len(yields()) == 6


def test_a_sheet_that_is_untouched_or_told_is_replaced_after_any_edit(run):
    run("ask", "n=2", "--csv", "n.csv")
    write("lab.yaml", PROBLEM.replace("heat", "oven"))
    run("ask", "n=2", "--csv", "n.csv")
    save(filled(rows()))
    run("tell", "n.csv")
    write("lab.yaml", PROBLEM)
    run("ask", "n=2", "--csv", "n.csv")
    assert rows()[0] == ["experiment", "heat [°C]", "solvent", "yield [%]", "purity", "colour"]


@pytest.mark.parametrize("titled", [True, False])
@pytest.mark.parametrize("earlier_results", [True, False])
@pytest.mark.parametrize(("old", "new"), [("°C", "°F"), ("%", "g")])
def test_a_sheet_is_not_read_in_a_unit_that_came_later(run, titled, earlier_results, old, new):
    if earlier_results:
        write("old.csv", HEADER + "1,50,water,60,99")
        run("tell", "old.csv")
    run("ask", "n=2", "--csv", "n.csv")
    sheet = filled(rows())
    save(sheet if titled else [[title.split()[0] for title in sheet[0]], *sheet[1:]])
    write("lab.yaml", PROBLEM.replace(old, new))
    said = run("tell", "n.csv", status=2)
    assert f"in {old}" in said and ("set aside" in said) == earlier_results
    assert ("Withdrawn after the edit: 2 open experiments" in said) == (old == "°C")
    assert f"in {old}" in run("tell", "n.csv", status=2) and yields() == []
    run("ask", "n=2", "--csv", "m.csv")
    assert (rows("m.csv")[1][0] == sheet[1][0]) == (old == "%")
    save(filled(rows("m.csv")), "m.csv")
    run("tell", "m.csv")
    assert yields() == [70, 71]


@pytest.mark.parametrize(("unit", "other"), [("°", "′"), ("€", "$"), ("mol/(L s)", "1/s"), ("[H+]", "pH")])
def test_any_unit_comes_back_and_is_compared(run, unit, other):
    write("lab.yaml", PROBLEM.replace("°C", f'"{unit}"'))
    run("ask", "--csv", "n.csv")
    save(sheet := filled(rows()))
    run("tell", "n.csv")
    put(sheet, 0, 1, f"heat [{other}]")
    save(sheet)
    assert f"heat is in {other} there" in run("tell", "n.csv", status=2)


def test_a_setting_that_was_asked_for_is_not_ambiguous(run):
    write("lab.yaml", PROBLEM.replace("min: 40, max: 120, step: 5", "values: [3.125, 4.375]"))
    run("ask", "n=2", "--csv", "n.csv")
    save(filled(rows()), delimiter=";")
    run("tell", "n.csv")
    assert set(vmch.read_evaluations("lab.vmch").frame().heat) <= {3.125, 4.375} and len(yields()) == 2


def test_known_files_with_the_same_numbers_are_all_kept_once(run):
    write("a.csv", HEADER + "1,50,water,60,99\n2,60,water,61,99")
    write("b.csv", HEADER + "1,50,water,65,99\n2,60,water,skipped,")
    for _ in range(2):
        assert "Corrected" not in run("ask", "known=a.csv,b.csv")
        assert yields() == [60, 61, 65]
    write("b.csv", HEADER + "1,50,water,66,99")
    run("tell", "b.csv")
    assert yields() == [60, 61, 66]
    write("c.csv", HEADER + "1,50,water,67,99")
    run("tell", "c.csv")
    assert yields() == [60, 61, 66, 67]


def test_known_takes_no_open_number_and_undoes_no_correction(run):
    run("ask", "--csv", "n.csv")
    asked = rows()
    write("a.csv", HEADER + "1,52,water,600,99")
    run("ask", "known=a.csv", "--csv", "n.csv")
    assert rows() == asked
    shutil.copy("a.csv", "copy.csv")
    write("a.csv", HEADER + "1,52,water,60,99")
    run("tell", "a.csv")
    run("ask", "known=copy.csv")
    assert yields() == [60]
    (replaced,) = vmch.read_evaluations("lab.vmch").settings["history"]["replaced"]
    assert replaced["outputs"] == {"yield": 600, "purity": 99}


CHOICES = [
    "5%",
    "12.5%",
    "0.50",
    "007",
    "7",
    "1e3",
    "1/2",
    "10:1",
    "Mar-1",
    "2024-01-05",
    "true",
    "$9",
    "(3)",
]
CHOICES += ["=1+1", "-a", "+", "-", "1 1/2", "1,200", "12345678901234567890", "Öl"]


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_choices_come_back_from_a_spreadsheet_program(run, tmp_path):
    write("lab.yaml", PROBLEM.replace("[water, ethanol]", f"{CHOICES}, type: choice"))
    run("ask", f"n={2 * len(CHOICES)}", "--csv", "n.csv")
    save(filled(rows()))
    run("tell", "n.csv", "checkpoint=direct.vmch")
    direct = vmch.read_evaluations("direct.vmch").frame()
    assert set(direct.solvent) == set(CHOICES)
    office = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    special_numbers = "--infilter=CSV:44,34,76,1,,1033,false,true"  # as Excel always reads them
    subprocess.run([*office, special_numbers, "--convert-to", "xlsx", "n.csv"], check=True)
    as_shown = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,true"
    subprocess.run([*office, "--convert-to", as_shown, "--outdir", "back", "n.xlsx"], check=True)
    for k, file in enumerate(("n.xlsx", "back/n.csv")):
        run("tell", file, f"checkpoint={k}.vmch")
        assert vmch.read_evaluations(f"{k}.vmch").frame().equals(direct)


@pytest.mark.parametrize(
    ("cell", "choice"),
    [
        ("0.05", "5%"),
        ("5,00 %", "5%"),
        ("10:01:00", "10:1"),
        ("(-)-pinene", None),
        ("-2", None),
        ("1.1", None),
    ],
)
def test_a_rewritten_choice_is_read_only_if_it_can_be_one(run, cell, choice):
    choices = '["5%", "10:1", "(+)-pinene", "2", "1.10", "1.100"], type: choice'
    write("lab.yaml", PROBLEM.replace("[water, ethanol]", choices))
    write("n.csv", HEADER + f'1,50,"{cell}",60,99')
    run("tell", "n.csv", status=0 if choice else 2)
    assert vmch.read_evaluations("lab.vmch").frame().solvent.tolist() == ([choice] if choice else [])
