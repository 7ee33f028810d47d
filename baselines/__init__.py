"""Oracles for star-env: the paper's optimisers, and the stronger `joint`."""

from .bound import MAX_BOUND_ELEMENTS, upper_bound
from .oracles import METHODS, Oracle, solve
from .solution import Solution, Status

__all__ = ["MAX_BOUND_ELEMENTS", "METHODS", "Oracle", "Solution", "Status", "solve", "upper_bound"]
