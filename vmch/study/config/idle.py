"""A setting that a job does not use gets a note. It is no error, since another job of the sweep may."""

from collections.abc import Iterator, Mapping
from typing import Any

from vmch.study.config.folders import PART_GROUPS, SINGLE_PARTS
from vmch.study.config.naming import file_values, usual_parts
from vmch.study.config.parts import SHORTHANDS, is_host


def idle_settings(
    given: Mapping[str, Any], nodes: Mapping[str, Any], choices: Mapping[str, Any]
) -> list[str]:
    """Return a note for each setting that has no effect.

    `given` is the config before the shorthands were applied, and `nodes` what went into the algorithm.
    """
    algorithm = f"algorithm={choices.get('algorithm')}"
    no_vote = "without algorithm.vote=true" if is_host(nodes["algorithm"]) else f"with {algorithm}"
    notes = [
        f"{key} has no effect {no_vote if key.startswith(('expert', 'voting')) else f'with {algorithm}'}"
        for key in _unused_groups(given, nodes, choices)
    ]
    for symbol, (path, setting, _) in SHORTHANDS.items():
        if given.get(symbol) is None:
            continue
        section, _, name = path.partition(".")
        if setting not in nodes.get(path, ()):
            chosen = any(key.startswith(f"{section}.") for key in nodes)
            cause = f"with {algorithm}"
            if name:  # of an expert
                cause = f"without expert {name}" if chosen else no_vote
            namesakes = " or ".join(f"{each}.{setting}" for each, node in nodes.items() if setting in node)
            hint = f"; did you mean {namesakes}?" if namesakes else ""
            notes.append(f"{symbol} has no effect {cause}{hint}")
            continue
        own = (given[section][name] if name else given[section])[setting]
        usual = file_values(PART_GROUPS.get(section, section), name or str(choices.get(section)))
        if own not in (given[symbol], usual.get(setting, own)):
            notes.append(f"{path}.{setting} has no effect, since {symbol} is set")
    return notes


def _unused_groups(
    given: Mapping[str, Any], nodes: Mapping[str, Any], choices: Mapping[str, Any]
) -> Iterator[str]:
    usual = usual_parts(str(choices.get("algorithm")))
    for section, group in PART_GROUPS.items():
        if not any(path.startswith(f"{section}.") for path in nodes):
            parts = given.get(section) or {}
            if parts and "+".join(parts) != usual[section]:
                yield group
            yield from (
                f"{section}.{name}.{key}"
                for name, node in parts.items()
                for key, value in file_values(group, name).items()
                if node.get(key) != value
            )
    for group in SINGLE_PARTS:
        if group not in nodes and choices.get(group) not in (None, usual.get(group)):
            yield group
