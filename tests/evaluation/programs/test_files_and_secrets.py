"""A program gets its template's bytes, its text is read in any encoding, and its environment stays secret."""

import os
import sys

import pytest

import vmch
from vmch.evaluation.programs import streams

SECRET = "sk-" + "Zq7\\x" * 20


@pytest.fixture
def problem(tmp_path):
    def load(script, program, variables="{a: [1, 2]}"):
        (tmp_path / "run.py").write_text(f"import os, sys\n{script}", "utf-8")
        text = f"variables: {variables}\nminimize: s\nprogram:\n  command: ['{sys.executable}', run.py]\n"
        (tmp_path / "p.yaml").write_text(text + "".join(f"  {line}\n" for line in program), "utf-8")
        return vmch.load_problem(tmp_path / "p.yaml")

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe 5 µm\r\nA={a}\r\n\x1a", "cp1252"),
        ("\ufeff\u00a0°C\rA={a}\n", "utf-8"),
        ("\ufeffGröße\r\nA={a}", "utf-16-le"),
        ("\ufeffGröße\r\nA={a}", "utf-16-be"),
        ("Area of the rod\r\nA={a}\r\n", "utf-16-le"),
        ("** 応力の表 ボルト\nA={a}\n", "shift_jis"),
        ("** Напряжение Ѓ\nA={a}\n", "cp1251"),
        ("\x81 \xff\nA={a}\n", "latin-1"),
    ],
)
def test_a_template_reaches_the_program_byte_for_byte(problem, tmp_path, text, encoding):
    (tmp_path / "deck.in").write_bytes(text.encode(encoding))
    result = vmch.solve(problem("print(1)", ["template: deck.in", "outputs: [s]"]), x0=[1.5], max_evals=1)
    with open(f"{result.folder}/best/deck.in", "rb") as written:
        assert written.read() == text.replace("{a}", "1.5").encode(encoding)


def test_a_value_that_the_templates_encoding_lacks_is_refused_with_the_cause(problem, tmp_path):
    (tmp_path / "deck.in").write_bytes("Größe {a}".encode("cp1252"))
    with pytest.raises(vmch.InputError, match=r"deck\.in is in cp1252, .* as UTF-8"):
        vmch.solve(problem("print(1)", ["template: deck.in", "outputs: [s]"], "{a: {values: [α, β]}}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("rows", [3, 1000])
def test_a_title_with_a_sign_is_found_in_any_encoding(problem, monkeypatch, encoding, rows):
    monkeypatch.setattr(streams, "KEPT_BYTES", 1000)
    table = "n  Größe  in\n" + "".join(f"{k} {k % 3} µµµµ\n" for k in range(rows))
    script = f"sys.stdout.buffer.write({table.encode(encoding)!r})"
    outputs = "outputs: {s: {after: Größe, column: 2, take: max}}"
    assert vmch.solve(problem(script, [outputs]), max_evals=1).fun == 2


def test_an_old_result_in_a_copied_folder_is_not_read(problem, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/result.txt").write_text("7")
    with pytest.raises(vmch.InputError, match="left no file"):
        vmch.solve(problem("", ["files: [case]", "output: case/result.txt", "outputs: [s]"]), max_evals=1)
    assert (tmp_path / "case/result.txt").read_text() == "7"


@pytest.mark.parametrize(
    "failure",
    [
        "sys.exit('bad key ' + key)",
        "sys.exit(key + 'x' * 550)",  # the end of the stream that is shown begins inside the key
        "print('s =', key)",
        "print('s', key, '= 1')",
        "raise ValueError(repr(key))",
    ],
)
@pytest.mark.parametrize("inherited", [False, True])
def test_no_part_of_the_environment_reaches_a_checkpoint(problem, tmp_path, monkeypatch, failure, inherited):
    monkeypatch.setitem(os.environ, "KEY", SECRET if inherited else "")
    script = f"key = os.environ['KEY']\nif float(input()) > 1.5:\n    {failure}\nelse:\n    print('s = 1')"
    loaded = problem(script, ["outputs: {s: s}"] + [f"env: {{KEY: '{SECRET}'}}"] * (not inherited))
    result = vmch.solve(loaded, x0=[[1.2], [1.8]], max_evals=2, checkpoint=tmp_path / "p.vmch")
    assert result.nfail == 1 and "$KEY" in "".join(vmch.read_evaluations(tmp_path / "p.vmch").reason)
    assert b"Zq7" not in (tmp_path / "p.vmch").read_bytes() + result.message.encode()


def test_the_password_of_an_address_is_masked_also_once_it_is_unescaped(problem):
    script = "if float(input()) > 1.5:\n    sys.exit('refused: Zq@w9k')\nprint(1)"
    loaded = problem(script, ["outputs: [s]", "env: {DB: 'pg://al:Zq%40w9k@h/db'}"])
    assert "refused: $DB" in vmch.solve(loaded, x0=[[1.2], [1.8]], max_evals=2).message


@pytest.mark.parametrize("part", ["split('@')[0]", "split('@')[0].split(':')[1]", "split(':')[1][:8]"])
@pytest.mark.parametrize("inherited", [False, True])
def test_a_part_of_a_value_is_masked_too(problem, tmp_path, monkeypatch, part, inherited):
    server = "bob:pw99887766@licsrv"
    monkeypatch.setitem(os.environ, "SERVER", server if inherited else "")
    script = f"if float(input()) > 1.5:\n    sys.exit('no seat for ' + os.environ['SERVER'].{part})\nprint(1)"
    loaded = problem(script, ["outputs: [s]", "env: {}" if inherited else f"env: {{SERVER: '{server}'}}"])
    vmch.solve(loaded, x0=[[1.2], [1.8]], max_evals=2, checkpoint=tmp_path / "p.vmch")
    assert "no seat for $SERVER" in "".join(vmch.read_evaluations(tmp_path / "p.vmch").reason)
    assert b"pw9988" not in (tmp_path / "p.vmch").read_bytes()
