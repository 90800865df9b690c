"""`plus`: the voting search in restarts, with repair, local refinement and integer neighbours."""

from dataclasses import dataclass

from vmch.engine.search import Search, Task
from vmch.errors import require_flag, require_number
from vmch.solver.settings import VotingSettings


@dataclass(frozen=True, kw_only=True)
class Plus(VotingSettings):
    """Each flag switches one part off for an ablation. docs/plus.md explains them."""

    p: float = 0.15
    bound_repair: str = "clip"
    shrink: bool = True
    restarts: bool = True
    repair: bool = True
    refine: bool = True
    neighbours: bool = True
    adaptive: bool = True
    margin: bool = True
    patience: int | None = 9

    def __post_init__(self) -> None:
        super().__post_init__()
        for flag in ("shrink", "restarts", "repair", "refine", "neighbours", "adaptive", "margin"):
            require_flag(flag, getattr(self, flag))
        if self.patience is not None:
            require_number("patience", self.patience, 1, whole=True)

    def start(self, task: Task) -> Search:
        from vmch.refine.enumeration import Enumeration, is_enumerable
        from vmch.refine.rounds import PlusSearch  # imports SciPy's solvers, which is slow

        return Enumeration(task) if is_enumerable(task) else PlusSearch(self, task)
