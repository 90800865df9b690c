"""The terminal, --json, the page and MLflow show one record, with nothing of the environment."""

import json
import os
import zipfile
from pathlib import Path

import pytest
from pages import html_of, rows_of, words_of

import vmch
from vmch.cli import main
from vmch.result.summary import summary

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")

PROBLEM = """\
constants: {least: 4}
variables: {a: {min: 0.5, max: 9, unit: m}, b: [0.5, 9]}
program:
  command: [sh, sim.sh, "{a}", "{b}"]
  outputs: [cost, duty]
  env: {API_KEY: q7z, SERVER: "27000@licences.example/{a}"}
  files: [site.ini]
minimize: cost
constraints: {enough: duty >= least, small: b <= 8}
"""
PROGRAM = """\
if awk "BEGIN { exit !($1 > 6) }"; then
  echo "too wide; key=$API_KEY at $SERVER for $SITE_LICENCE" >&2
  exit 1
fi
awk "BEGIN { print $1 + 4 * $2, $1 * $2 }"
"""
SECRETS = ("q7z", "27000@licences.example", "k3y-of-the-site", "hunter2")


@pytest.fixture
def solve(workspace, monkeypatch, capsys):
    workspace.write("p.yaml", PROBLEM)
    workspace.write("sim.sh", PROGRAM)
    workspace.write("site.ini", "pin = hunter2\n")
    monkeypatch.setenv("SITE_LICENCE", "k3y-of-the-site")

    def solve(*words):
        capsys.readouterr()
        assert main(["solve", "p.yaml", "max_evals=30", "x0=7,1", *words]) in (0, 1)
        return capsys.readouterr().out

    return solve


def lines_of(text):
    """A paragraph's sentences, whatever their wrapping."""
    return " ".join(text.split())


@pytest.mark.parametrize("values", ["4", "100", "9,4"])
def test_the_four_views_of_a_run_agree(workspace, solve, values):
    printed = solve(f"constants.least={values}", "study=s")
    html, store = html_of("p.vmch"), workspace.store("s")
    answer = json.loads(solve(f"constants.least={values}", "--json", "checkpoint=other.vmch"))
    answer = answer[-1] if "," in values else answer
    text = summary(answer | {"folder": None})
    top, *_, bottom = text.split("\n\n")

    (parent,) = (each for each in store.runs(kind="summary") if each.data.params["constants.least"] != "9.0")
    (trial,) = store.runs(kind="trial", parent=parent.info.run_id)
    stored = json.loads(store.read_artifact(trial, "solution.json"))
    assert stored["answer"] == answer | {"folder": None}
    assert (stored["f"], stored["evals"], stored["feasible"]) == tuple(
        map(answer.get, ("fun", "nfev", "success"))
    )
    assert store.read_artifact(parent, "answer.txt").decode() == text
    assert text in parent.data.tags["mlflow.note.content"]
    assert parent.data.metrics["variables/a"] == answer["variables"]["a"]

    assert printed.startswith(top.splitlines()[0] if "," in values else text)
    page = words_of(html)
    sentences = [top.splitlines()[0], *answer["warnings"], *answer["notes"], *bottom.splitlines()]
    assert [each for each in sentences if lines_of(each) not in page] == []
    assert page.count("Warning:") == printed.count("Warning:") and page.count("Note:") == printed.count(
        "Note:"
    )
    assert [row[1] for row in rows_of(html, "design")] == [f"{v:.7g}" for v in answer["variables"].values()]
    states = {row[0]: ("active" in row, "VIOLATED" in row) for row in rows_of(html, "constraints")}
    assert states == {
        name: (each["active"], each["violated"]) for name, each in answer["constraints"].items()
    }


def test_no_value_of_the_environment_is_stored_or_shown(workspace, solve, monkeypatch):
    assert "too wide; key=$API_KEY at $SERVER for $SITE_LICENCE" in lines_of(solve("study=s"))
    monkeypatch.delenv("SITE_LICENCE")
    assert "too wide" in html_of("p.vmch") and vmch.load_study("s").problems == ["p"]
    files = [Path("p.vmch"), Path("p.html"), *Path().glob("mlflow.db*"), *Path("mlartifacts").rglob("*.*")]
    contents = [file.read_bytes() for file in files if file.suffix not in (".png", ".zip", ".html")]
    contents.append(words_of(Path("p.html").read_text("utf-8")).encode())
    for file in (each for each in files if each.suffix == ".zip"):
        with zipfile.ZipFile(file) as archive:
            contents += map(archive.read, archive.namelist())
    assert [secret for secret in SECRETS if any(secret.encode() in each for each in contents)] == []
