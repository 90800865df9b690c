"""The copy of a problem file that a study stores has no value of `env`."""

import re
from pathlib import Path
from typing import Any

import yaml

from vmch.evaluation.template import formats_in
from vmch.problem_files.document import read_documents
from vmch.problem_files.reader import PROBLEM_KEYS
from vmch.study.config.secrets import MASK
from vmch.text import read_yaml_text

_PLACEHOLDER = re.compile(r"\{[^{}]+\}")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def without_env(file: Path) -> tuple[bytes, list[str]]:
    """Return a YAML file's content without the values of `env`, and the names of those.

    A problem that mentions `env` is written anew from what the reader makes of it. So neither its encoding
    nor its aliases matter, and no comment or overridden merge keeps an earlier value.
    """
    if not re.search(r"\benv\b", source := read_yaml_text(file)):  # a template need not be valid YAML
        return file.read_bytes(), []
    document = next(filter(None, read_documents(file, source, tags=True, keys=PROBLEM_KEYS)), None)
    if not isinstance(document, dict) or not isinstance(program := document.get("program"), dict):
        return file.read_bytes(), []
    env = program["env"] if isinstance(program.get("env"), dict) else {}
    # A placeholder alone holds no value, unless a case gives it a text.
    passed_on = {name: text for name, text in env.items() if _is_placeholder(text)}
    values = [text for name, text in env.items() if name not in passed_on]
    withheld = [name for name in env if name not in passed_on]
    cases = program.get("cases")
    for case in cases.values() if isinstance(cases, dict) else ():
        for name, text in env.items():
            given = [case.get(each) for each in formats_in([str(text)])] if isinstance(case, dict) else []
            if texts := [each for each in given if isinstance(each, str) and not _NUMBER.fullmatch(each)]:
                values += texts
                withheld.append(name)
    withheld = list(dict.fromkeys(withheld))
    if "env" in program:
        document["program"] = program | {"env": passed_on}
    heading = f"# Not stored: the values of env for {', '.join(withheld)}\n" if withheld else ""
    text = yaml.safe_dump(_masked(document, values), sort_keys=False, allow_unicode=True)
    return (heading + text).encode(), withheld


def _is_placeholder(text: Any) -> bool:
    return isinstance(text, str) and bool(_PLACEHOLDER.fullmatch(text) and formats_in([text]))


def _masked(node: Any, values: list[Any]) -> Any:
    """Mask these values wherever else they stand. An alias is the very object that its anchor is."""
    if isinstance(node, dict):
        return {key: _masked(each, values) for key, each in node.items()}
    if isinstance(node, list):
        return [_masked(each, values) for each in node]
    is_shared = any(node is each for each in values) and len(node) > 1  # Python shares single characters
    return MASK if is_shared and not _NUMBER.fullmatch(node) else node
