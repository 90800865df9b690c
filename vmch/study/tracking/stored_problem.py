"""The copy of a problem file that a study stores has no value of `env`."""

import re
from pathlib import Path
from typing import Any

import yaml

from vmch.evaluation.programs.template import formats_in
from vmch.io.text import read_yaml_text
from vmch.problem_files.document import read_documents
from vmch.study.config.secrets import MASK

_PLACEHOLDER = re.compile(r"\{[^{}]+\}")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def without_env(file: Path) -> tuple[bytes, list[str]]:
    """Return a YAML file's content without the values of `env`, and the names of those.

    A problem that mentions `env` is written anew from what the reader makes of it. So neither its encoding
    nor its aliases matter, and no comment or overridden merge keeps an earlier value.
    """
    if not re.search(r"\benv\b", source := read_yaml_text(file)):  # a template need not be valid YAML
        return file.read_bytes(), []
    from vmch.problem_files.sections.schema import Document  # a study of a suite needs no pydantic here

    document = next(filter(None, read_documents(file, source, tags=True, keys=Document.known_keys())), None)
    if not isinstance(document, dict) or not isinstance(program := document.get("program"), dict):
        return file.read_bytes(), []
    env = program["env"] if isinstance(program.get("env"), dict) else {}
    # A placeholder alone holds no value, unless a case gives it a text.
    passed_on = {name: text for name, text in env.items() if _is_placeholder(text)}
    withheld = [(name, text) for name, text in env.items() if name not in passed_on]
    withheld += _mask_cases(program.get("cases"), env)
    if "env" in program:
        document["program"] = program | {"env": passed_on}
    repeated = _anchored_texts(source) & {text for _, text in withheld if _is_text(text)}
    names = list(dict.fromkeys(name for name, _ in withheld))
    heading = f"# Not stored: the values of env for {', '.join(names)}\n" if names else ""
    text = yaml.safe_dump(_masked(document, repeated), sort_keys=False, allow_unicode=True)
    return (heading + text).encode(), names


def _mask_cases(cases: Any, env: dict[str, Any]) -> list[tuple[str, str]]:
    """Mask the cases' texts that go into `env`, and return them with the names of their variables."""
    given = [each for each in cases.values() if isinstance(each, dict)] if isinstance(cases, dict) else []
    places = [
        (name, case, key)
        for name, text in env.items()
        for key in formats_in([str(text)])
        for case in given
        if _is_text(case.get(key))
    ]
    withheld = [(name, case[key]) for name, case, key in places]
    for _, case, key in places:
        case[key] = MASK
    return withheld


def _anchored_texts(source: str) -> set[str]:
    """Return the texts that have an anchor or lie within one, and so may stand elsewhere too."""
    found, around = set(), []
    for event in yaml.parse(source, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            around.append(event.anchor)
        elif isinstance(event, yaml.CollectionEndEvent):
            around.pop()
        elif isinstance(event, yaml.ScalarEvent) and (event.anchor or any(around)):
            found.add(event.value.strip())
    return found


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not _NUMBER.fullmatch(value)


def _is_placeholder(text: Any) -> bool:
    return isinstance(text, str) and bool(_PLACEHOLDER.fullmatch(text) and formats_in([text]))


def _masked(node: Any, texts: set[str]) -> Any:
    if isinstance(node, dict):
        return {key: _masked(each, texts) for key, each in node.items()}
    if isinstance(node, list):
        return [_masked(each, texts) for each in node]
    return MASK if node in texts else node
