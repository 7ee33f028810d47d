"""The SBS's beamformers for given effective channels.

`sum_rate`, `general` and `duality` are the three solvers, and `strategies` says how an objective uses them.

After any change to them, run benchmarks/sweep.py, which holds them to plain methods on random scenarios.

With more antennas at the SBS than at all receivers, `span` first reduces the slot. The matrices can still be
singular to rounding, so each diagonal entry is raised by 1e-13 of itself. A step that overflows is rejected,
and the solve goes on from its last point.

The symbols of docs/algorithms.md in this folder:

- W, u_l and gamma_l of the sum rate: `beams`, `receivers` and `sinr` of `Wmmse`.
- h_l and b_l: `h` and `linear` of `Qcqp`. a_l and s_j: its `curvature`.
- Q_c: `grams`. lambda_c: `multipliers`.
- Minimising D: `solve_qcqp`. The iterations: `run_wmmse`. The starts: `solve_from_starts`.
"""
