"""The beamformers for any goal and any table of decodings, by successive convex approximation.

`rating` rates given beams, `approximation` builds the convex subproblem round them, `subproblem` solves it,
and `ascent` repeats that. docs/algorithms.md derives it.

Rate r_d has the gradient g_dj = f_dj h_d / ((1 + gamma_d) ln 2) in beam j, with h_d = H_d^H u_d. The
curvature B_j of `subproblem` is built like the sum rate's A_l, with the magnitude of each decoding's last
multiplier mu_d in place of the weight.

The starts layer the streams' powers in several ways, turn streams off, or aim them at the eavesdroppers. The
optimum of SDMA is one too, where the scheme contains it. Strong signals bring random starts, and some that
follow the optimum while the eavesdroppers' channels grow.

The symbols of docs/algorithms.md in this folder:

- r_d, the loads and phi_i: `rates`, `loads` and `pieces` of `Rating`.
- z_ls: `fractions`, times the stream's rate. The pairs (d, e): `pairs` of `Claims`.
- h_d, g_dj, B_j and mu_d: `directions`, `gradients`, `curvature` and `term_multipliers` of `Subproblem`.
- The dual: `solve_subproblem`. The starts: `table_starts.py` and `many_starts.py`.
"""

from .calls import TOLERANCE, climb, least_power

__all__ = ["TOLERANCE", "climb", "least_power"]
