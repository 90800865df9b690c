"""Each sentence of a laboratory's answer goes with its condition."""

import json
from pathlib import Path

import pytest

from vmch.cli import main

PROBLEM = """\
variables: {heat: [40, 120]}
measured: {yield: {error: 5}, purity: {error: 0.1}}
maximize: yield
constraints: {pure: purity >= 97, safe: heat <= 100}
"""
OTHERS = "50,20,99.5\n60,30,99\n110,95,95\n"


@pytest.fixture
def tell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def tell(rows):
        Path("lab.vmch").unlink(missing_ok=True)
        Path("lab.yaml").write_text(PROBLEM)
        Path("sheet.csv").write_text(f"heat,yield,purity\n{OTHERS}{rows}\n")
        assert main(["tell", "lab.yaml", "sheet.csv", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return tell


@pytest.mark.parametrize(
    ("row", "active"),
    [("80,78,98.0", []), ("99,78,97.3", []), ("80,78,97", ["pure"]), ("100,78,98", ["safe"])],
)
def test_a_limit_is_active_only_within_its_own_error(tell, row, active):
    assert [name for name, each in tell(row)["constraints"].items() if each["active"]] == active


@pytest.mark.parametrize(
    ("sentence", "true", "false"),
    [
        ("It is experiment 4.", "80,78,98", "80,78,98\n80,77,98"),
        ("It is the mean of experiments 4, 5.", "80,78,98\n80,77,98", "80,78,98\n81,77,98"),
        ("it may violate pure.", "80,78,97.1", "80,78,97.3"),
        ("1 other setting may be as good.", "80,78,98\n85,75,98", "80,78,98\n85,55,98"),
        ("repeat one setting, with purity from 98 to 99.", "80,78,98\n80,77,99", "80,78,98\n80,77,98.2"),
        ("of which 1 failed", "80,failed,", "80,78,98"),
        ("outside the bounds", "130,78,98", "80,78,98"),
        ("Not read from", "80,7o,98", "80,78,98"),
    ],
)
def test_a_sentence_is_printed_just_if_it_is_true(tell, sentence, true, false):
    assert [sentence in tell(rows)["message"] for rows in (true, false)] == [True, False]
