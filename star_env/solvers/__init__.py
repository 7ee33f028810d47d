"""The SBS's beamformers for given effective channels.

`sum_rate`, `general` and `duality` are the three solvers, and `strategies` says how an objective uses them.
"""
