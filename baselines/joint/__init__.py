"""The `joint` oracle: coefficients and beamformers optimised at once, from several starts."""

from .solve import solve_joint

__all__ = ["solve_joint"]
