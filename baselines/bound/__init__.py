"""A proven upper bound on the sum rate, and the semidefinite relaxation that it rests on."""

from .limit import MAX_BOUND_ELEMENTS, upper_bound
from .sdr import solve_sdr

__all__ = ["MAX_BOUND_ELEMENTS", "solve_sdr", "upper_bound"]
