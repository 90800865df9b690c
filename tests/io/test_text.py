"""Bytes become text in the encodings that editors, spreadsheets and programs write."""

import subprocess
import sys

import pytest

from vmch.errors import InputError
from vmch.io.text import decoded, read_text

TEXTS = [
    "1.5\n",
    "a,b,note\n0.151,86,für\n",
    "name,price\nöl,1\n",
    "rpm;y;note\n600;950;für Müller\n",
    "T [°C];c [µg/m³];note\n80;3,5;Lösung trüb – 5 € „ok“\n",
    "a,b,note\n0.838,941,São\n0.445,765,é\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_is_read_whatever_its_encoding(tmp_path, encoding):
    for text in TEXTS:
        (tmp_path / "t").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert read_text(tmp_path / "t", 1000) == text


@pytest.mark.parametrize(
    "text", ["x≤1; y≥2 → ✓ 😀", "名前,値\n鋼,1\n", "# coding: latin-1\nx = 'ü'", "a,b\n±,°\n"]
)
def test_utf_8_is_never_taken_for_another_encoding(tmp_path, text):
    (tmp_path / "t").write_text(text, "utf-8")
    assert read_text(tmp_path / "t", 1000) == text


@pytest.mark.parametrize("content", [bytes(range(255)), "name,price\nmühle,10\n".encode("cp850")])
def test_bytes_in_no_known_encoding_are_refused(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read_text(tmp_path / "t", 1000)


@pytest.mark.parametrize("noise", [b"\b" * 40, b"\0" * 40, b"\x1b[31m\x1b[0m" * 4, b"\x81\xff", b"20 \xb0C"])
def test_a_programs_number_survives_what_it_prints_around_it(noise):
    for padding in (b"", b" "):
        assert "\nmass = 1.5\n" in decoded(noise + b"\nmass = 1.5\n" + padding)


def test_the_library_is_loaded_only_when_a_text_is_read():
    code = "import sys, vmch.io.text; print(*sys.modules)"
    assert "charset_normalizer" not in subprocess.check_output([sys.executable, "-c", code], text=True)
