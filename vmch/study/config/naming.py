"""A configuration is flattened into settings here, and labelled by those that differ."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from vmch.options import OPTIONS, STUDY_OPTIONS
from vmch.plus.rounds import usual_rounds
from vmch.problem import TOLERANCE
from vmch.solver.experts import paper_experts
from vmch.solver.strategies import paper_strategies
from vmch.study.config.folders import PART_GROUPS, SINGLE_PARTS
from vmch.study.config.parts import SHORTHANDS

Settings = dict[str, Any]

# The defaults of the options that are among a job's settings only where they differ from them, so that a new
# option leaves the keys of stored studies alone. The budget and the tolerance are always among the settings.
OPTIONAL = {
    name: STUDY_OPTIONS[name].default
    for name in ("on_error", "time_limit", "target", *STUDY_OPTIONS)  # stored labels have this order
    if name not in ("max_evals", "tolerance")
}
# A run of `vmch solve` has the setting `command`, and may have options that a study does not take.
_UNSET = OPTIONAL | dict.fromkeys(
    ["command", *sorted(OPTIONS.keys() - STUDY_OPTIONS.keys() - {"seed", "vrs"})]
)
_UNSET["absolute_tolerance"] = False
_CHOICES = ("algorithm", *PART_GROUPS, *SINGLE_PARTS)
_UNNAMED = ("algorithm", *PART_GROUPS, "voting")  # in a label, their values speak for themselves
_MAX_ENSEMBLE = 12  # characters, up to which a label spells one out
_SYMBOLS = {f"{path}.{setting}": symbol for symbol, (path, setting, _) in SHORTHANDS.items()}
_USUAL_PARTS = {
    "experts": "+".join(paper_experts()),
    "strategies": "+".join(paper_strategies()),
    "rounds": "+".join(usual_rounds()),
    "voting": "majority",
}
_DEFAULTS = {
    "algorithm": "paper",
    "vrs": "on",
    "seed": 0,
    **{name: option.default for name, option in STUDY_OPTIONS.items()},
    "tolerance": TOLERANCE,  # which a job's settings state for the default
    "absolute_tolerance": False,
}


def flatten(nodes: Mapping[str, Mapping[str, Any]], choices: Mapping[str, Any]) -> Settings:
    """Return the choices (`experts`: "sf+ec"), and then each part's values (`experts.ec.tc`: 0.2)."""
    settings: Settings = {}
    for path in nodes:
        section, _, name = path.partition(".")
        name = name or str(choices.get(section) or nodes[path]["_target_"])
        settings[section] = f"{settings[section]}+{name}" if section in settings else name
    for path, node in nodes.items():
        for key, value in node.items():
            whole = isinstance(value, float) and value.is_integer()  # so that cp=5 and cp=5.0 are one job
            settings[f"{path}.{key}"] = int(value) if whole else value
    return settings


def describe(settings: Settings) -> str:
    """Return a label that says what differs from the defaults, such as "sf N=50"."""
    return _words(settings, changed_settings(settings)) or "paper"


def changed_settings(settings: Settings, added: bool = False) -> Settings:
    """Return the settings that differ from the defaults and, if `added`, those that have no default."""
    defaults = _DEFAULTS | dict.fromkeys(SINGLE_PARTS) | usual_parts(str(settings.get("algorithm")))
    for section in _CHOICES:
        for name in str(settings[section]).split("+") if section in settings else ():
            path = f"{section}.{name}" if section in PART_GROUPS else section
            values = file_values(PART_GROUPS.get(section, section), name)
            defaults |= {f"{path}.{key}": value for key, value in values.items()}
    return {
        key: value
        for key, value in settings.items()
        if (value != defaults[key] if key in defaults else added and key != "code")
    }


def contrast(configurations: Sequence[Settings]) -> list[str]:
    """Return a distinct label for each configuration, from the settings on which they differ."""
    values: dict[str, set[str]] = {}
    configurations = [{**settings, **_UNSET, **settings} for settings in configurations]
    for settings in configurations:
        usual = usual_parts(str(settings.get("algorithm")))
        for key, value in settings.items():  # parts that come with an algorithm are told apart by its name
            values.setdefault(key, set()).add(
                "usual" if key in usual and usual[key] == value else repr(value)
            )

    def told_apart(settings: Settings, key: str) -> bool:
        """Return whether a setting belongs in a label. A part's value is compared only where that part is."""
        section, usual = key.partition(".")[0], usual_parts(str(settings.get("algorithm")))
        if key in usual and settings[key] == usual[key] != _USUAL_PARTS.get(key):
            return False  # the algorithm's name implies it
        if "." not in key or section in PART_GROUPS:
            unset = key in _UNSET and settings[key] == _UNSET[key]
            return len(values[key]) > 1 and key != "code" and not unset
        peers = (other for other in configurations if other.get(section) == settings[section])
        return any(other.get(key) != settings[key] for other in peers)

    changed = {id(each): changed_settings(each) for each in configurations}

    def telling(settings: Settings, key: str) -> bool:
        """Return whether a setting is the algorithm, or is not the default, or is uncommon."""
        if key == "algorithm" or key in changed[id(settings)]:
            return True
        return 2 * sum(other.get(key) == settings[key] for other in configurations) <= len(configurations)

    differing = [(each, [key for key in each if told_apart(each, key)]) for each in configurations]
    if max(len(keys) for _, keys in differing) > 3:
        # As in an ablation, leave out the defaults that most share.
        differing = [(each, [key for key in keys if telling(each, key)]) for each, keys in differing]
    if not any(keys for _, keys in differing):  # as for a lone one: say what it is, but not how it was run
        differing = [
            (each, [key for key in changed_settings(each) if key in _CHOICES or "." in key])
            for each in configurations
        ]
    exact = [_words(each, keys) or each["algorithm"] for each, keys in differing]
    brief = [_words(_shortened(each), keys) or each["algorithm"] for each, keys in differing]
    labels = brief if len(set(brief)) == len(set(exact)) else exact
    return [
        label if labels.count(label) == 1 else f"{label} code={settings['code']}"
        for label, settings in zip(labels, configurations, strict=True)
    ]


def _shortened(settings: Settings) -> Settings:
    """Return the settings with few digits, and each long ensemble as its difference from the usual one."""
    usual = usual_parts(str(settings.get("algorithm")))
    short = {
        key: float(f"{value:.3g}") if isinstance(value, float) else value for key, value in settings.items()
    }
    for section in (each for each in PART_GROUPS if len(str(settings.get(each, ""))) > _MAX_ENSEMBLE):
        chosen, own = settings[section].split("+"), usual[section].split("+")
        more, fewer = (
            [each for each in chosen if each not in own],
            [each for each in own if each not in chosen],
        )
        words = [f"{word} {'+'.join(names)}" for word, names in (("with", more), ("without", fewer)) if names]
        short[section] = min(settings[section], " ".join(words) or f"all {section}", key=len)
    return short


def short_name(key: str) -> str:
    """Return a setting's name in labels: the paper's symbol, or its path without the section."""
    return _SYMBOLS.get(key, key.partition(".")[2] or key)


def _words(settings: Settings, keys: Iterable[str]) -> str:
    words = []
    for key in keys:
        value = "default" if key == "max_evals" and settings[key] is None else _as_typed(settings[key])
        words.append(value if key in _UNNAMED else f"{short_name(key)}={value}")
    return " ".join(words)


def _as_typed(value: object) -> str:
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


@cache
def usual_parts(algorithm: str) -> dict[str, str]:
    """Return the choice for each section of parts that an algorithm has unless another is given."""
    sections, usual = {group: section for section, group in PART_GROUPS.items()}, dict(_USUAL_PARTS)
    for entry in file_values("algorithm", algorithm).get("defaults") or ():
        for key, names in () if isinstance(entry, str) else entry.items():
            group = key.removeprefix("override /").partition("@")[0]
            if names and group in (*sections, *SINGLE_PARTS):
                usual[sections.get(group, group)] = names if isinstance(names, str) else "+".join(names)
    return usual


@cache
def file_values(group: str, name: str) -> dict[str, Any]:
    """Return the settings of a choice before any override."""
    from vmch.study.config.sources import ProjectSource

    source, path = ProjectSource("vmch", "vmch://"), f"{group}/{name}"
    config: Any = source.load_config(path).config if source.is_config(path) else {}
    return dict(config.items_ex(resolve=False)) if config else {}
