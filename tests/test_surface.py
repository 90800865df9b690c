"""A program written against a release keeps working. Never regenerate a release's file."""

import json
from importlib import import_module

import pytest
from helpers import FIXTURES
from surface import surface

RELEASED = json.loads((FIXTURES / "release-0.1" / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_call_still_binds_with_the_same_defaults(today):
    for path, released in RELEASED["callables"].items():
        now = today["callables"][path]
        positional = [
            [name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (released, now)
        ]
        assert positional[1][: len(positional[0])] == positional[0], path
        assert [each for each in released if each not in now] == [], path
        added = [each for each in now if each not in released and not each[1].startswith("VAR")]
        assert "required" not in [default for _, _, default in added], path


def test_config_keys_keep_their_defaults(today):
    for job, released in RELEASED["config"].items():
        assert {key: today["config"][job].get(key, "gone") for key in released} == released


def test_choices_flags_and_the_results_fields_stay(today):
    assert set(RELEASED["result"]) <= set(today["result"])
    for kind in ("choices", "flags"):
        for name, released in RELEASED[kind].items():
            assert set(released) <= set(today[kind][name]), name


def test_every_module_still_imports():
    names = (FIXTURES / "release-0.1" / "modules.txt").read_text().split()
    assert [import_module(name).__name__.partition(".")[0] for name in names] == ["vmch"] * len(names)
