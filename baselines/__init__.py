"""Oracles for star-env: the paper's optimisers, and the stronger `joint`."""

from .oracles import METHODS, Oracle, solve
from .solution import Solution, Status

__all__ = ["METHODS", "Oracle", "Solution", "Status", "solve"]
