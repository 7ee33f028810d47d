"""Slots in which the surface plays no part, for tests of the beamformer solve."""

import numpy as np

from star_env import Problem


def direct_problem(su, pu=None, **fields):
    """A slot with no path through its surface. By default the noise, the limits and the power are 1."""
    (n_su, antennas, m), pu = su.shape, np.zeros((0, 1, su.shape[2])) if pu is None else pu
    return Problem(
        sbs_su=su,
        sbs_pu=pu,
        sbs_ris=np.zeros((1, m)),
        ris_su=np.zeros((n_su, antennas, 1)),
        ris_pu=np.zeros((*pu.shape[:2], 1)),
        pu_side=np.ones(len(pu), int),
        **{"su_side": 1, "noise_w": 1.0, "it_limit_w": np.ones(len(pu)), "power_w": 1.0} | fields,
    )


def two_user_problem(ninths, weight):
    channels = np.exp(1j * np.pi / 9 * np.outer([0, ninths], np.arange(4)))[:, None]
    return direct_problem(channels, power_w=100.0, su_weight=[1, weight])
