"""Configs are looked up in `conf/` and `experiments/`, in the working folder and then in the package."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
# In a wheel, or else in a checkout.
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
# An algorithm has at most one choice from each of these groups, in the section of that name.
RIVALS_PARTS = ("epsilon", "adaptation", "gradient_repair")
SINGLE_PARTS = ("voting", *RIVALS_PARTS)
GROUPS = (
    *("algorithm", "expert", "strategy", "round", *SINGLE_PARTS, "vrs"),
    *("problem", "tracking", "without", "launcher"),
)
# For each section of a config that holds parts, the group that they are chosen from.
PART_GROUPS = {"experts": "expert", "strategies": "strategy", "rounds": "round"}
JOINED = "+"  # problem=[rc01,rc15] becomes the one choice rc01+rc15
FROM_PATH = "%"  # starts the name of an experiment file that lies outside experiments/


def candidates(config_path: str, config_dir: str = "") -> list[Path]:
    """Return the places where a group or a config file may be, in order of precedence."""
    if config_path == "config.yaml":  # another Hydra project's folder may hold one of its own
        return [BUNDLED / "conf" / config_path]
    group, _, rest = config_path.partition("/")
    if rest.startswith(FROM_PATH):
        return [Path(os.fsdecode(bytes.fromhex(rest[1:].removesuffix(".yaml"))))]
    within = Path("experiments", rest) if group == "experiment" else Path("conf", config_path)
    places = [Path.cwd() / within, BUNDLED / within]
    return [Path(config_dir, config_path), *places] if config_dir else places


def config_file(config_path: str, config_dir: str = "") -> Path | None:
    """Return the file of a path that ends in .yaml, as Hydra's do. The file may end in .yml."""
    files = (
        each for place in candidates(config_path, config_dir) for each in (place, place.with_suffix(".yml"))
    )
    return next(filter(Path.is_file, files), None)


def path_as_name(file: Path) -> str:
    """Encode a file's path as the name of a choice, since Hydra would take a slash for a group."""
    return FROM_PATH + os.fsencode(file.absolute()).hex()


def choices(group: str, config_dir: str = "") -> list[str]:
    files = (file for folder in candidates(group, config_dir) for file in folder.glob("*.y*ml"))
    return sorted({file.stem for file in files if file.suffix in (".yaml", ".yml")})


def choices_text(group: str, names: list[str] | None = None) -> str:
    text = ", ".join(choices(group) if names is None else names)
    for prefix, last in (("rc", 57), ("c", 28)):
        numbered = ", ".join(f"{prefix}{k + 1:02}" for k in range(last))
        text = text.replace(numbered, f"{prefix}01 to {prefix}{last}")
    return text
