"""An old sheet undoes no later entry, rows keep their names, and each line of a receipt has its condition."""

from pathlib import Path

import pytest

import vmch
from vmch.cli import main

PROBLEM = """\
variables:
  heat: {min: 40, max: 120, start: 80}
  cat: {values: ["5%", "10%"], start: "5%"}
measured: {yield: {error: 5}}
maximize: yield
"""
OUTDATED = "a later entry has replaced it"


class Laboratory:
    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, command, *words, status=0):
        assert main([command, "lab.yaml", *words]) == status
        return " ".join("".join(self._capsys.readouterr()).split())

    def tell(self, *rows, words=(), file="sheet.csv"):
        Path(file).write_text("\n".join(["experiment,heat,cat,yield", *rows]))
        return self.run("tell", file, *words)

    @property
    def state(self):
        log = vmch.read_evaluations("lab.vmch")
        return log.x.tolist(), log.outputs.tolist(), log.settings["pending"]

    @property
    def yields(self):
        return [each["yield"] for each in self.state[1]]


@pytest.fixture
def lab(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lab.yaml").write_text(PROBLEM)
    return Laboratory(capsys)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("7,80,5%,95", "7,80,5%,59"),
        ("1,80,5%,95", "1,85,5%,95"),
        ("1,80,5%,95", "1,80,5%,skipped"),
        ("1,80,5%,95", "1,80,5%,failed"),
        ("1,80,5%,failed", "1,80,5%,59"),
        ("1,80,5%,skipped", "1,80,5%,59"),
        ("1,80,5%,", "1,90,5%,"),
        ("R1,70,5%,95", "R1,70,5%,59"),
        (",70,5%,95", "2,70,5%,59"),
    ],
)
def test_an_old_sheet_undoes_no_later_entry(lab, old, new):
    lab.run("ask")
    lab.tell(old)
    first = lab.state
    assert OUTDATED not in lab.tell(new)
    corrected = lab.state
    assert OUTDATED in lab.tell(old)
    assert lab.state == corrected != first
    assert OUTDATED not in lab.tell(new)
    if not old.startswith(","):
        lab.tell(old, words=["restore=true"])
        assert lab.state == first
        assert OUTDATED not in lab.tell(old)


def test_an_old_sheets_new_rows_are_told(lab):
    lab.tell("7,80,5%,95")
    lab.tell("7,80,5%,59")
    lab.tell("7,80,5%,95", "8,90,5%,60")
    assert lab.yields == [59, 60]


def test_a_replaced_value_may_be_another_experiments(lab):
    lab.tell("1,80,5%,95", "2,80,5%,90")
    lab.tell("1,80,5%,59")
    lab.tell("2,80,5%,95")
    assert lab.yields == [59, 95]


def test_a_correction_outlasts_a_new_variable(lab):
    lab.tell("7,80,5%,95")
    lab.tell("7,80,5%,59")
    Path("lab.yaml").write_text(PROBLEM.replace("variables:", "variables:\n  hours: [1, 9]"))
    for value in (59, 95):
        Path("s.csv").write_text(f"experiment,hours,heat,cat,yield\n7,2,80,5%,{value}")
        lab.run("tell", "s.csv")
    assert lab.yields == [59]


@pytest.mark.parametrize("name", ["4a", "R1", "7 (repeat)", "2.1", "0"])
def test_a_named_row_keeps_its_name(lab, name):
    assert f"It is experiment {name}." in lab.tell("7,85,5%,70", f"{name},85,10%,91")
    assert f"Corrected: experiment {name} had yield = 91." in lab.tell(f"{name},85,10%,19")
    assert lab.yields == [70, 19]
    lab.tell("8,85,10%,21")  # the number that the checkpoint gave it is on no sheet
    assert lab.yields == [70, 19, 21]
    assert f"experiment {name} is withdrawn" in lab.tell(f"{name},85,10%,skipped")
    assert lab.yields == [70, 21]


def test_a_named_row_of_old_data_is_corrected_in_its_file(lab):
    Path("old.csv").write_text("experiment,heat,cat,yield\nR1,50,5%,91")
    lab.run("ask", "known=old.csv")
    assert "It is experiment R1." in lab.tell("R1,50,5%,19", file="old.csv")
    assert lab.yields == [19]


def test_a_name_that_two_experiments_share_has_its_number_too(lab):
    lab.tell("R1,50,5%,60")
    assert "It is experiment R1 (number 2)." in lab.tell("R1,90,10%,70")


def test_a_row_whose_number_was_in_use_is_corrected_under_that_number(lab):
    lab.tell("1,50,5%,60")
    lab.tell("1,90,10%,70")
    lab.tell("1,90,10%,60")
    assert lab.state[0] == [[50, 0], [90, 1]]
    assert lab.yields == [60, 60]


def test_a_corrected_choice_is_shown_by_its_name(lab):
    lab.tell("1,50,10%,60")
    assert "experiment 1 had cat = 10%." in lab.tell("1,50,5%,60")


TOLD = "2,50,5%,60"
# A sentence, a sheet that makes it true, and one that makes it false. Experiment 1 is open, and 2 is told.
RECEIPTS = [
    ("Recorded 1 new experiment, 2 in all.", ["1,80,5%,70"], [TOLD]),
    ("Recorded before: experiment 2.", [TOLD], ["2,50,5%,61"]),
    ("Failed: experiment 1.", ["1,80,5%,failed"], ["1,80,5%,0"]),
    ("At other settings than asked: experiment 1.", ["1,81,5%,70"], ["1,80,5%,70"]),
    ("Skipped: experiment 1.", ["1,80,5%,skipped"], ["1,80,5%,"]),
    ("Still open: experiment 1.", ["1,80,5%,"], ["1,80,5%,70"]),
    ("Open at the settings that the sheet has: experiment 1.", ["1,81,5%,"], ["1,80,5%,"]),
    ("Not read from sheet.csv: row 3", [TOLD, "1,80,5%,7o"], [TOLD, "1,80,5%,70"]),
    ("Not stored: row 2", ["9,81,5%,"], ["9,81,5%,70"]),
    ("outside the bounds and so not used: experiment 1.", ["1,121,5%,70"], ["1,120,5%,70"]),
    ("their numbers are in use: 2 is now 3.", ["2,90,10%,70"], ["3,90,10%,70"]),
    ("Corrected: experiment 2 had yield = 60.", ["2,50,5%,61"], [TOLD]),
    ("experiment 2 has failed, and had yield = 60", ["2,50,5%,failed"], ["2,50,5%,61"]),
    ("experiment 2 is withdrawn", ["2,50,5%,skipped"], ["2,51,5%,skipped"]),
    ("No design yet.", ["2,50,5%,failed"], [TOLD]),
    ("It is experiment 2.", ["1,80,5%,10"], ["1,80,5%,70"]),
    ("It is the mean of experiments 2, R1.", ["R1,50,5%,62"], ["R1,51,5%,62"]),
    ("Experiments 2, R1 repeat one setting", ["R1,50,5%,6"], ["R1,50,5%,62"]),
    ("1 other setting may be as good", ["1,80,5%,61"], ["1,80,5%,99"]),
]


@pytest.mark.parametrize("is_true", [True, False])
@pytest.mark.parametrize(("sentence", "true", "false"), RECEIPTS)
def test_tell_prints_a_sentence_only_if_it_is_true(lab, sentence, true, false, is_true):
    lab.run("ask")
    lab.tell(TOLD)
    assert (sentence in lab.tell(*(true if is_true else false))) == is_true


@pytest.mark.parametrize("is_true", [True, False])
@pytest.mark.parametrize(
    ("sentence", "true", "false"),
    [
        ("only 2 of 3, since no other settings are left", "n=3", "n=3 max_evals=2"),
        ("only 1 of 2, since the budget is 1;", "n=2 max_evals=1", "n=2 max_evals=2"),
        ("since the budget", "n=9 max_evals=2", "n=9 max_evals=5"),
        ("Wrote n.csv. Fill in yield, and then: vmch tell lab.yaml n.csv", "--csv n.csv", "n=1"),
        ("Recorded from old.csv: 1 new experiment.", "known=old.csv", "n=1"),
    ],
)
def test_ask_prints_a_sentence_only_if_it_is_true(lab, sentence, true, false, is_true):
    Path("lab.yaml").write_text(PROBLEM.replace("  heat: {min: 40, max: 120, start: 80}\n", ""))
    Path("old.csv").write_text("cat,yield\n5%,60")
    assert (sentence in lab.run("ask", *(true if is_true else false).split())) == is_true


@pytest.mark.parametrize("is_open", [True, False])
def test_ask_speaks_only_of_experiments_that_are_open(lab, is_open):
    lab.run("ask")
    lab.tell("1,80,5%," if is_open else "1,80,5%,70")
    assert ("Still open from before, and listed first: 1 experiment." in lab.run("ask", "n=2")) == is_open


@pytest.mark.parametrize("high", [79, 81])
def test_an_edit_withdraws_only_the_experiments_that_it_rules_out(lab, high):
    lab.run("ask")
    Path("lab.yaml").write_text(PROBLEM.replace("max: 120, start: 80", f"max: {high}"))
    assert ("Withdrawn after the edit: 1 open experiment." in lab.run("ask")) == (high < 80)
