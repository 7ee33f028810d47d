"""Goals: what an optimiser climbs, as the least of a few smooth functions, or *pieces*, of a slot's metrics.

A slot's *metrics* are each SU's rate in bit/s/Hz, the watts at each receiver that has a limit, and the SBS's
power in watts, all as means over the slot. A goal's rule is given them, followed by the SUs' weights, and a
matrix of zeros. In row i it writes piece i's value and then its gradient in the metrics, and it returns the
number of pieces. In the last row it may write how much all pieces bend down along each metric.
"""

from typing import NamedTuple

import numpy as np

from star_env.common.rules import Rule


class Goal(NamedTuple):
    """A rule with its constants."""

    rule: Rule
    constants: np.ndarray
    n_pieces: int
    """At most."""
    positive: bool = True
    """Whether its pieces are never below 0, so that they can be climbed on a log scale."""
