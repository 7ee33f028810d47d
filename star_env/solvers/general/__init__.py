"""The beamformers for any goal and any table of decodings, by successive convex approximation.

`rating` rates given beams, `approximation` builds the convex subproblem round them, `subproblem` solves it,
and `ascent` repeats that. docs/algorithms.md derives it.
"""

from .calls import TOLERANCE, climb, least_power

__all__ = ["TOLERANCE", "climb", "least_power"]
