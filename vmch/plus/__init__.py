"""`plus`: a plan that gives the budget to methods in turns."""

from vmch.plus.rounds import Evolve, Fresh, Hop, Regrow, Round
from vmch.plus.settings import Plus
from vmch.plus.state import Run

__all__ = ["Evolve", "Fresh", "Hop", "Plus", "Regrow", "Round", "Run"]
