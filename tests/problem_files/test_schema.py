"""A fault in a problem file is named with its line, whichever form its section has."""

import subprocess
import sys

import pytest

import vmch

CLEAN = """\
tables:
  t:
    rye: {price: 1}
constants:
  gap: 1
variables:
  a: [0, 4]
  b:
    min: 1
    max: 4
    start: 2
program:
  steps:
    - [PYTHON, "{a}"]
    - [PYTHON, "{b}"]
  outputs:
    mass: weight
    sag: {column: 2, take: max}
  env: {KEY: secret}
definitions:
  both: a + b
minimize: mass
constraints:
  - both <= 5
  - low: a >= gap
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "p.yaml").write_text(text.replace("PYTHON", f"'{sys.executable}'"))
        return vmch.load_problem(tmp_path / "p.yaml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{price: 1}", "1", "line 3: tables: t: rye: give each a file's name, or rows"),
        ("gap: 1", "gap: [1]", "line 5: constants: gap: expected text or a number"),
        ("gap: 1", "gap: pie", "line 5: constant 'gap': 'pie' is not"),
        ("[0, 4]", "[0, [4]]", "line 7: variables: a: expected text or a number"),
        ("start: 2", "strat: 2", r"line 11: variables: b: unknown key 'strat' \(did you mean start"),
        ("start: 2", "start: 9", "line 11: variable 'b': start: 9 is not a value"),
        ("start: 2", "scale: ln", "line 11: variables: b: scale: must be 'linear' or 'log', not 'ln'"),
        ("    max: 4\n", "", "line 8: variables: b: it needs either min and max"),
        ('"{b}"', "{b}", "line 15: program: steps: .* in quotes"),
        ('"{b}"', '"{c}"', "line 15: program: step 2: {c} is not"),
        ("take: max", "take: most", "line 18: program: outputs: sag: take must be one of"),
        ("column: 2", "column: 0", "line 18: program: outputs: sag: column is counted"),
        ("a + b", "a + c", "line 21: definition 'both': 'c' is not"),
        ("minimize", "minimum", "line 22: unknown key 'minimum'"),
        ("a >= gap", "a", "line 25: constraint 'low': it needs <="),
        ("\n  - both <= 5\n  - low: a >= gap", "\n  up: a <= 3\n  low: a", "line 25: constraint 'low'"),
    ],
)
def test_a_fault_names_the_file_the_line_and_the_cause(load, old, new, message):
    load(CLEAN)
    with pytest.raises(vmch.InputError, match=rf"p\.yaml: {message}"):
        load(CLEAN.replace(old, new))


def test_a_fault_in_what_is_merged_names_the_line_that_merges_it(load):
    with pytest.raises(vmch.InputError, match=r"line 3: .*unknown key 'top'"):
        load("size: &size {min: 0, top: 1}\nvariables:\n  a: {<<: *size}\nminimize: a")


@pytest.mark.parametrize(
    "env", ["[KEY=secret]", "KEY=secret", "{KEY=secret}", "{KEY=secret: [1]}", "{KEY: [secret]}"]
)
def test_no_message_shows_a_value_of_the_environment(load, env):
    with pytest.raises(vmch.InputError, match="line 19: program: env") as caught:
        load(CLEAN.replace("{KEY: secret}", env))
    assert "secret" not in str(caught.value).partition("p.yaml")[2]
    assert caught.value.__suppress_context__


@pytest.mark.parametrize("checkpoint", [None, "run.vmch"])
def test_minimize_imports_neither_pydantic_nor_pandas(tmp_path, checkpoint):
    code = f"""
import sys, vmch
vmch.minimize(lambda x: x[0] ** 2, bounds=[(0, 1)], max_evals=5, checkpoint={checkpoint!r})
assert not {{"pydantic", "pandas"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
