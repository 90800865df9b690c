import stat

import pytest

from vmch import InputError
from vmch.io.files import write_atomically, write_output


def test_an_output_replaces_an_earlier_one(tmp_path):
    for content in (b"first", b"second"):
        write_output(tmp_path / "out" / "größe.csv", content)
    assert (tmp_path / "out" / "größe.csv").read_bytes() == b"second"


@pytest.mark.parametrize("written_before", [False, True])
def test_an_output_never_replaces_what_a_person_wrote(tmp_path, written_before):
    file = tmp_path / "table.csv"
    if written_before:
        write_output(file, b"a,b\n")
    file.write_bytes(b"a,b,my remark\n")
    with pytest.raises(InputError, match=r"table\.csv"):
        write_output(file, b"c,d\n")
    assert file.read_bytes() == b"a,b,my remark\n"


def test_a_rewritten_file_keeps_its_mode_and_its_link(tmp_path):
    (file := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(file)
    write_atomically(link, b"new")
    assert link.is_symlink() and file.read_bytes() == b"new"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
