"""The paper's block coordinate descent, with SCA or PDD for the surface, and a priced variant."""

from .descent import solve_bcd
from .priced import solve_bcd_priced

__all__ = ["solve_bcd", "solve_bcd_priced"]
