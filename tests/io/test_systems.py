"""What differs on Windows, as far as any system can show it."""

import pytest

from vmch.io.files import file_name
from vmch.io.systems import command_line, split_command


def test_a_backslash_is_part_of_a_path_on_windows_only():
    line = r'"C:\Program Files\sim.exe" .\deck\a.in #1'
    assert split_command(line, windows=True) == [r"C:\Program Files\sim.exe", r".\deck\a.in", "#1"]
    assert split_command(r"./my\ sim '{input}' #1", windows=False) == ["./my sim", "{input}", "#1"]


@pytest.mark.parametrize("windows", [False, True])
def test_a_printed_command_can_be_read_again(windows):
    words = [r"C:\my tools\vmch", "report", "first study"]
    assert split_command(command_line(words, windows), windows) == words


def test_no_file_is_named_after_a_device():
    assert list(map(file_name, ["aux", "NUL", "com1", "auxiliary"])) == ["aux_", "NUL_", "com1_", "auxiliary"]
