import csv
import io

from vmch.io.tables import Table


def test_a_spreadsheet_runs_no_name_and_gets_every_digit():
    table = Table(["name", "f"], [["=1+1", -0.1 - 0.2], ['@a,"b"', 1.0]])
    assert list(csv.reader(io.StringIO(table.csv())))[1:] == [
        ["'=1+1", "-0.30000000000000004"],
        ['\'@a,"b"', "1.0"],
    ]


def test_latex_and_markdown_keep_text_as_text():
    table = Table(["name"], [["\\input{x} 5% a_b|<i>\nc"]])
    assert r"\textbackslash{}input\{x\} 5\% a\_b\textbar{}\textless{}i\textgreater{} c \\" in table.latex()
    assert r"| \\input{x} 5% a\_b\|\<i\> c |" in table.markdown()


def test_text_with_another_separator_stays_one_cell():
    assert Table(["name", "f"], [["a;=1+1", 2.5]]).csv().splitlines()[1] == '"a;=1+1",2.5'
