"""Beamformers by uplink-downlink duality, for the slots in which the first ascents may have fallen short.

The symbols of docs/algorithms.md in this folder:

- h_l, d_l, q_l and lambda_c: `g`, `d`, `q` and `multipliers` of `Uplink`. t: what `balance` returns.
- The roots of the d_l, and the u_l: `point` of `Boundary`. L-BFGS: `ascend_boundary`.
"""
