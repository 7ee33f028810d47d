"""The system model of one slot: its sizes, its channels, and the rates and interference that they give.

A row of the table in `receivers.py` has a role, a number of receivers, their antennas, and the names of their
links, sides, and noise or limit. An active surface's output is a row too. Channels, files and observations
loop over those rows. Several surfaces are one long surface, on which a user's side depends on the element.

The solves and `joint` take their rates, loads and gradient from `physics.py`. Only the sum rate's fast path
has its own.

The symbols of docs/algorithms.md in this folder:

- y_j: `receive`. The loads: `add_loads`.
- u_d, gamma_d and the rate: `decode_entry`, or `mmse_receiver` if each SU decodes only its own stream.
- c_dj: `noise_shares`. f_dj: `sinr_slope`.
- An active surface's equivalent slot: `equivalent`, in `amplifier.py`.
"""

from star_env.aliases import moved_names

__getattr__ = moved_names(__name__)
