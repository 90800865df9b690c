"""`plus`: a plan that gives the budget to methods in turns."""

from vmch.plus.rounds import Evolve, Fresh, Hop, Models, Regrow, Round, Start
from vmch.plus.settings import Plus
from vmch.plus.state import Run

__all__ = ["Evolve", "Fresh", "Hop", "Models", "Plus", "Regrow", "Round", "Run", "Start"]
