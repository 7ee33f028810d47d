"""The paper's block coordinate descent, with SCA or PDD for the surface, and a priced variant."""

from .descent import solve_bcd
from .priced import solve_bcd_priced

solve_sca = solve_pdd = solve_bcd
"""An oracle is refused by the name of its function."""

__all__ = ["solve_bcd", "solve_bcd_priced"]
