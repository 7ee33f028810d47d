"""Oracles for star-env: the paper's optimisers, and the stronger `joint`."""

from .bound import MAX_BOUND_ELEMENTS, upper_bound
from .episodic import JointSurface, scheduled
from .episodic.short import short_form
from .oracles import METHODS, Oracle, solve
from .solution import Solution, Status

__all__ = [
    "MAX_BOUND_ELEMENTS",
    "METHODS",
    "JointSurface",
    "Oracle",
    "Solution",
    "Status",
    "scheduled",
    "short_form",
    "solve",
    "upper_bound",
]
