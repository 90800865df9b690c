"""A choice from a config group, as people write it, is turned into the name that Hydra knows."""

import re
from pathlib import Path
from typing import Any

from vmch.errors import InputError, suggest
from vmch.study.config.folders import (
    FROM_PATH,
    JOINED,
    SINGLE_PARTS,
    choices,
    choices_text,
    config_file,
    path_as_name,
)

_ONE_ONLY = ("algorithm", *SINGLE_PARTS, "vrs", "launcher", "tracking")  # a list would keep only its last
_FLAGS = {"true": "on", "yes": "on", "false": "off", "no": "off"}


def choice(group: str, written: Any, config_dir: str = "") -> Any:
    """Return Hydra's form of a choice, which is written as a name, a list of names, or None."""
    if written is None:
        return None
    if not isinstance(written, list):
        return _name(group, written, config_dir)
    names = list(dict.fromkeys(_name(group, each, config_dir) for each in written))
    if group == "problem" and names:
        return JOINED.join(names)
    if group in _ONE_ONLY and len(names) > 1:
        raise InputError(
            f"a job has one {group}, not the list [{','.join(names)}]; to run each, sweep over them with "
            f"{group}={','.join(names)} -m, or under hydra.sweeper.params in an experiment file"
        )
    return names[0] if group in _ONE_ONLY and names else names


def unknown_choice(group: str, name: str, known: list[str]) -> InputError:
    extra = "; `pip install` the launchers extra for more" if group == "hydra/launcher" else ""
    if (group, name) == ("hydra/sweeper", "optuna"):
        return InputError("Optuna's sweeper is not installed; in a clone of vmch: pip install '.[optuna]'")
    allowed = choices_text(group, known) + (", or the path of a file" if group == "experiment" else "")
    return InputError(f"{group} must be one of {allowed}, not {name!r}{suggest(name, known)}{extra}")


def _name(group: str, written: Any, config_dir: str) -> str:
    """Return the known name for one in any letter case, for `rc5`, or for a path. Hydra refuses the rest."""
    name = str(written)
    known = choices(group, config_dir)
    if name in known or name.startswith(FROM_PATH):
        return name
    plain = _FLAGS.get(name.lower(), name.lower()) if group == "vrs" else name.strip().lower()
    if group == "problem" and (parts := re.fullmatch(r"(r?c)(\d+)", plain)):
        plain = f"{parts[1]}{int(parts[2]):02}"
    if len(same := [each for each in known if each.lower() == plain]) == 1:
        return same[0]
    file = Path(name).expanduser()
    if file.suffix.lower() not in (".yaml", ".yml", ".py"):
        return name
    if place := config_file(f"{group}/{file.stem}.yaml", config_dir):
        is_named = place.resolve() == file.resolve() if file.exists() else place.match(file.as_posix())
        if is_named:
            return file.stem
    if group == "experiment" and file.is_file():
        return path_as_name(file)
    if group == "problem" and file.is_file():
        raise InputError(f"a problem file is run with problem=custom problem.file={name}")
    return name
