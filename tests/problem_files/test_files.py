import os
import re
import unicodedata
from pathlib import Path

import pytest
from helpers import same

import vmch
from vmch.cli import main

CLEAN = """\
constants:
  gap: 0.001
variables:
  größe: [0, 4]
  b: [0, 4]
  n: {min: 1, max: 3, type: integer}
  t: {values: [0.5, 2]}
maximize: größe*b + n - t
constraints:
  - größe + b = 2
  - größe <= 0.5 + gap
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="plate.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return vmch.load_problem(tmp_path / name)

    return load


def solved(problem):
    return vmch.solve(problem, "paper", seed=0, max_evals=300)


def test_results_use_the_users_names_and_sign(load):
    result = vmch.solve(load(CLEAN), seed=0, max_evals=500)
    assert result.variables == pytest.approx({"größe": 0.501, "b": 1.499, "n": 3, "t": 0.5}, abs=2e-4)
    assert result.fun == pytest.approx(0.501 * 1.499 + 2.5, abs=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "  # note\n")),
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("<=", "≤").replace("*", "×"),
        CLEAN.replace("größe:", unicodedata.normalize("NFD", "größe:")),
        *(CLEAN.replace("größe", name) for name in ("E", "I", "N", "no", "lambda", "e", "null", "sin")),
    ],
    ids=range(19),
)
def test_a_file_as_people_save_it_gives_the_same_result(load, content):
    assert same(solved(load(content)), solved(load(CLEAN)))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("  n:", "  b:"), "line 6: the key 'b' is given twice"),
        (CLEAN.replace("gap:", "b:"), "variable 'b': the name is given twice"),
        (CLEAN.replace("+ gap", "+ gapp"), "constraint 'größe <= 0.5 . gapp': 'gapp' is not .* mean gap"),
        (CLEAN.replace(" = 2", ""), "constraint 'größe . b': it needs <=, >= or ="),
        (CLEAN.replace("b: [0, 4]", "b: [4, 0]"), r"the bounds of b, \(4, 0\), are reversed"),
        (CLEAN.replace("b: [0, 4]", "b: [0, .inf]"), "variable 'b': .inf is not a finite number"),
        (CLEAN.replace("constraints", "constraint"), "unknown key 'constraint' .did you mean constraints"),
        (CLEAN + "minimize: b\n", "exactly one of"),
        (CLEAN.replace("  b:", "\tb:"), "indent with spaces"),
        (CLEAN.replace("0.001", "!!python/object/apply:os.getcwd []"), "tags such as"),
        (CLEAN + "format: 3\n", "newer than this vmch"),
        (BOMB, "more than the limit"),
        ("a: " + "[" * 30 + "]" * 30, "nested more than 20"),
        ("", "is empty"),
    ],
    ids=range(14),
)
def test_a_fault_names_the_file_and_the_cause(load, content, message):
    with pytest.raises(vmch.InputError, match=rf"plate\.yaml: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("line", "number"),
    [
        *((f"variables: {{x: {{values: [{n}, 2]}}}}", n) for n in ("1,5", "-1,5e3", "1.200,5", "1,200.5")),
        ("variables: {x: {values: [1,5, 10]}}", "1,5"),
        ("variables: {x: [0,5, 2]}", "0,5"),
        ("variables: {x: {min: 0,5, max: 2}}", "0,5"),
        ("constants: {load: 1,500}", "1,500"),
        ("constraints: [x <= 1,5]", "x <= 1,5"),
        ("constraints: [1,5*x <= 2]", "1,5*x <= 2"),
        ("tables: {t: {rye: {price: 1,5}}}", "1,5"),
        ("tables: {t: [[name, price, fat], [rye, 1,500]]}", "1,500"),
        ("program: {command: [./sim, --gap=1,5]}", "--gap=1,5"),
    ],
)
def test_a_comma_inside_a_number_is_named(load, line, number):
    with pytest.raises(vmch.InputError, match=f"line 2: .* {re.escape(number)} is not one number"):
        load(f"minimize: x\n{line}\n" + "variables: {x: [0, 9]}" * ("variables" not in line))


@pytest.mark.parametrize(("line", "words"), [("budget: 10.000", []), ("", ["max_evals=10.000"])])
def test_a_budget_with_a_point_for_thousands_is_refused(tmp_path, capsys, line, words):
    (tmp_path / "p.yaml").write_text(f"minimize: x\nvariables: {{x: [0, 1]}}\n{line}")
    assert main(["solve", str(tmp_path / "p.yaml"), *words]) == 2
    assert "is ambiguous as 10.000; write 10000" in capsys.readouterr().err


def test_bounds_with_a_decimal_comma_are_refused_with_the_cause(load):
    with pytest.raises(vmch.InputError, match="a comma parts the items"):
        load("minimize: x\nvariables: {x: [0,5,10]}")


@pytest.mark.parametrize("values", ["1,5,10", "1, 5, 10", '"1","10", "5"', "10,1,5, 20"])
def test_a_list_that_has_one_reading_is_read(load, values):
    problem = load(f"minimize: (x - 5)^2\nvariables: {{x: {{values: [{values}]}}}}")
    assert vmch.solve(problem, seed=0, max_evals=30).variables == {"x": 5}


@pytest.mark.parametrize("names", [("5%", "10%"), ("1k", "4k7"), ("none", "1:2"), ("2-propanol", "water")])
def test_values_of_which_none_is_a_number_are_names(load, names):
    problem = load(f"minimize: if(x == '{names[1]}', 0, 1)\nvariables: {{x: {{values: {list(names)}}}}}")
    assert vmch.solve(problem, seed=0, max_evals=9).variables == {"x": names[1]}


@pytest.mark.parametrize("values", ['"1,5", "2,5"', "2*gap, 3*gap", "5, 1O"])
def test_values_that_may_be_mistyped_numbers_are_refused(load, values):
    with pytest.raises(vmch.InputError, match="is no number"):
        load(f"minimize: 1\nvariables: {{x: {{values: [{values}]}}}}")


@pytest.mark.parametrize(
    "variables",
    [
        "variables:\n  a: &size {min: 1, max: 9}\n  b: {<<: *size, max: 4}",
        "variables:\n  a: &size {min: 1, max: 9}\n  b: {max: 4, <<: *size}",
        "low: &low {min: 1}\nx-ends: {short: &short {min: 0, max: 4}}\n"
        "variables:\n  a: {<<: *low, max: 9}\n  b: {<<: [*low, *short]}",
        "first: &first {a: [1, 9]}\nvariables:\n  <<: *first\n  b: [1, 4]",
    ],
)
def test_a_mapping_merges_others_and_its_own_keys_win(load, variables):
    problem = load(f"{variables}\nminimize: a + b")
    assert (problem.variables, problem.lower.tolist(), problem.upper.tolist()) == (("a", "b"), [1, 1], [9, 4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variables: {a: {<<: 3}}", "line 1: << merges a mapping"),
        ("variables: {a: [0, 1]}\nconstraint: &unused [a >= 1]", "unknown key 'constraint'"),
    ],
)
def test_a_merge_or_an_anchor_hides_no_fault(load, text, message):
    with pytest.raises(vmch.InputError, match=message):
        load(f"{text}\nminimize: a")


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")
@pytest.mark.parametrize("command", ["[./test]", "./sim", "sim", "test", "[sh, ./sim]"])
@pytest.mark.parametrize(("start", "file"), [("model", "p.yaml"), (".", "model/p.yaml")])
def test_a_command_means_the_file_beside_the_problem(tmp_path, monkeypatch, command, start, file):
    (tmp_path / "model").mkdir()
    monkeypatch.chdir(tmp_path / start)
    for name in ("test", "sim"):
        (tmp_path / "model" / name).write_text("#!/bin/sh\necho 42")
        (tmp_path / "model" / name).chmod(0o755)
    Path(file).write_text(
        f"variables: {{x: [0, 1]}}\nminimize: f\nprogram: {{command: {command}, outputs: f}}"
    )
    assert vmch.solve(vmch.load_problem(file), seed=0, max_evals=1).fun == 42


def test_a_user_may_name_the_substitution(load):
    for variable in ("b", "größe"):
        problem = load(f"{CLEAN}eliminate:\n  {variable}: größe + b = 2\n")
        assert set(problem.variables) - set(vmch.reduce(problem).variables) == {variable}


def test_a_model_in_python(load):
    source = "import vmch\nproblem = vmch.from_scipy(lambda x: (x[0] - 1) ** 2, [(0, 3)], variables=['r'])\n"
    problem = load(source, "model.py")
    assert problem.name == "model"
    assert vmch.solve(problem, seed=0, max_evals=300).variables == pytest.approx({"r": 1})


@pytest.mark.parametrize(
    ("source", "message"), [("x = 1\n", "must define `problem`"), ("\n1 / 0\n", "line 2: ZeroDivisionError")]
)
def test_a_fault_in_a_python_model(load, source, message):
    with pytest.raises(vmch.InputError, match=rf"model\.py: {message}"):
        load(source, "model.py")
