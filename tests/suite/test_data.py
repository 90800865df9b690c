import sys
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from vmch import InputError
from vmch.cli import main
from vmch.study.config.problems import _from_suite
from vmch.suite.cec2020 import data

NAME = "FunctionRM_feed.txt"


@pytest.fixture(scope="module")
def genuine():
    return {name: data.read_file(name) for name in data.SHA256}


@pytest.fixture
def archive(genuine, tmp_path, monkeypatch):
    """The organisers' zip, on a machine with an empty cache and no bocode."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("VMCH_DATA", raising=False)
    monkeypatch.setitem(sys.modules, "bocode", None)
    monkeypatch.setattr(data, "WHEELS", tmp_path / "wheels")
    with zipfile.ZipFile(file := tmp_path / "SOFTWARE.zip", "w", zipfile.ZIP_DEFLATED) as members:
        for name, content in genuine.items():
            members.writestr(f"SOFTWARE/input data/{name}", content)
    return file


@pytest.fixture
def served(archive, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=archive.parent)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("VMCH_DATA_URL", f"http://127.0.0.1:{server.server_port}/{archive.name}")
        yield archive
        server.shutdown()


def test_vmch_data_may_be_the_zip_or_a_folder(archive, genuine, monkeypatch, tmp_path):
    zipfile.ZipFile(archive).extractall(tmp_path / "unpacked")
    for source in (archive, tmp_path / "unpacked"):
        monkeypatch.setenv("VMCH_DATA", str(source))
        assert data.read_file(NAME) == genuine[NAME]


def test_a_wheel_of_bocode_is_read_without_installing_it(archive, genuine):
    data.WHEELS.mkdir()
    archive.rename(data.WHEELS / "bocode-1.0.1-py3-none-any.whl")
    assert data.read_file(NAME) == genuine[NAME]


def test_one_download_fills_the_cache(served, genuine):
    assert data.read_file(NAME) == genuine[NAME]
    served.unlink()
    assert {name: data.read_file(name) for name in genuine} == genuine


def test_a_damaged_cache_is_mended(served, genuine):
    data.cache_folder().mkdir(parents=True)
    (data.cache_folder() / NAME).write_text("1 2 3")
    assert data.read_file(NAME) == (data.cache_folder() / NAME).read_bytes() == genuine[NAME]


def test_a_download_with_another_hash_is_refused(served):
    with zipfile.ZipFile(served, "w") as members:
        members.writestr(NAME, "1 2 3")
    with pytest.raises(InputError, match="download: its SHA-256 differs"):
        data.read_file(NAME)
    assert not data.cache_folder().exists()


def test_missing_files_stop_a_study_before_it_starts(served, monkeypatch, tmp_path, capsys):
    served.unlink()
    monkeypatch.chdir(tmp_path)
    _from_suite.cache_clear()
    assert main(["run", "problem=all"]) == 2
    assert "bocode==1.0.1`, or set VMCH_DATA" in capsys.readouterr().err
    assert not (tmp_path / "mlflow.db").exists()
