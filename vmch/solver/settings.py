"""The voting search's settings are declared and checked here, with the paper's values as defaults."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field

from vmch.errors import SettingError, require_choice, require_number
from vmch.solver.experts import Expert, paper_experts
from vmch.solver.strategies import Strategy, paper_strategies
from vmch.solver.voting import Majority, Voting


@dataclass(frozen=True, kw_only=True)
class VotingSettings:
    """These are the settings that `paper` and `plus` share. docs/settings.md explains each."""

    experts: Mapping[str, Expert] = field(default_factory=paper_experts)
    strategies: Mapping[str, Strategy] = field(default_factory=paper_strategies)
    voting: Voting = field(default_factory=Majority)
    population: int = 150
    p: float = 0.05
    n0: float = 2.0
    reset: float | None = None
    memory: int = 10
    memory_start: float = 0.5
    archive: float = 1.0
    ranking: str = "feasibility"
    bound_repair: str = "midpoint"
    constraint_weights: str = "equal"

    def __post_init__(self) -> None:
        require_parts("experts", self.experts, "prefers_offspring")
        require_parts("strategies", self.strategies, "propose")
        require_voting(self.voting)
        require_number("population", self.population, self.min_population, whole=True)
        require_number("p", self.p, 0, 1)
        require_competition(self.n0, self.reset, len(self.strategies))
        require_number("memory", self.memory, 1, whole=True)
        require_number("memory_start", self.memory_start, 0, 1)
        require_number("archive", self.archive, 0, 100)
        require_choice("ranking", self.ranking, ("feasibility", "epsilon"))
        require_choice("bound_repair", self.bound_repair, ("midpoint", "clip"))
        require_choice("constraint_weights", self.constraint_weights, ("equal", "largest"))

    @property
    def min_population(self) -> int:
        return min_population(self.strategies)


def min_population(strategies: Mapping[str, Strategy]) -> int:
    return max(getattr(strategy, "min_population", 1) for strategy in strategies.values())


def require_voting(voting: object) -> None:
    if not hasattr(voting, "reweigh"):
        raise SettingError("voting", f"must be Majority(), Weighted() or Learned(), not {voting!r}")


def require_competition(n0: object, reset: object, strategies: int) -> None:
    require_number("n0", n0, 1e-9)
    if reset is not None:
        require_number("reset", reset, 0, 1 / strategies)


def require_parts(key: str, parts: object, method: str) -> None:
    if not isinstance(parts, Mapping) or not parts:
        raise SettingError(key, f"must name at least one, as a mapping of names to objects, not {parts!r}")
    for name, part in parts.items():
        require_part(f"{key}.{name}", part, method)


def require_part(key: str, part: object, method: str) -> None:
    if not callable(getattr(part, method, None)):
        raise SettingError(key, f"must have a method {method}, which {part!r} lacks")
    if isinstance(part, type) and inspect.isfunction(inspect.getattr_static(part, method)):
        raise SettingError(key, f"must be an object, not a class: write {part.__name__}()")
