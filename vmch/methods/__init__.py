"""Ways to search. Each is an algorithm that `solve` takes as its preset, and none knows of `plus`."""

from vmch.methods.covariance import Covariance
from vmch.methods.descent import Descent, Margin, Polish, Repair
from vmch.methods.evolution import Evolution
from vmch.methods.integers import IntegerMoves
from vmch.methods.model.search import Model

__all__ = ["Covariance", "Descent", "Evolution", "IntegerMoves", "Margin", "Model", "Polish", "Repair"]
