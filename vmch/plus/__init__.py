"""`plus`: a plan that gives the budget to methods in turns."""

from vmch.plus.rounds import Adapt, Evolve, Fresh, Hop, Linear, Models, Regrow, Relax, Round, Start
from vmch.plus.settings import Plus
from vmch.plus.state import Run

__all__ = [
    "Adapt",
    "Evolve",
    "Fresh",
    "Hop",
    "Linear",
    "Models",
    "Plus",
    "Regrow",
    "Relax",
    "Round",
    "Run",
    "Start",
]
