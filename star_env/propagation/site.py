"""The site: what stays fixed, and how strong each link is for users at given positions."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel

LIGHT_MPS = 299_792_458.0
NEAREST_M = 1e-2
"""Shorter distances count as this."""


class Site(NamedTuple):
    """Positions are x + j y, in metres from the foot of the surface, whose centre is `height` above that.

    Gains are linear.
    """

    sbs: complex
    pbs: complex
    height: float
    radius: float
    columns: int
    reference_gain: float
    sbs_ris_exponent: float
    ris_user_exponent: float
    direct_exponent: float
    ris_rician_factor: float
    direct_rician_factor: float
    pbs_direct_w: float
    """Times the path gain from the PBS to an SU, it adds to that SU's noise."""
    pbs_onward_w: float
    """Times the path gain from the surface to an SU, it adds to that SU's noise."""
    first_direct: int = 0
    """The users from this one on, SUs first, have a direct path from the SBS."""
    spacing: float = 0.5
    """Between the surface's elements, in wavelengths."""
    wavelength: float = 1.0
    sbs_height: float = 0.0
    pbs_height: float = 0.0
    user_heights: np.ndarray = np.zeros(0)
    """SUs first. Users beyond its end are at 0."""
    direct_factor: float = 1.0
    """The direct links' gain at 1 m, over `reference_gain`."""


@kernel(inline=True)
def user_height(site: Site, user: int) -> float:
    """In metres."""
    return site.user_heights[user] if user < len(site.user_heights) else 0.0


@kernel()
def path_gain(site: Site, distance: float, exponent: float) -> float:
    """The mean power gain of a link."""
    return site.reference_gain * max(distance, NEAREST_M) ** -exponent


@kernel()
def _direct_gain(site: Site, offset: complex, rise: float) -> float:
    return site.direct_factor * path_gain(site, math.hypot(abs(offset), rise), site.direct_exponent)


@kernel(entry=True)
def write_strengths(
    rows: np.ndarray,
    site_fields: tuple,
    positions: np.ndarray,
    fixed_noise_w: np.ndarray,
    steady: np.ndarray,
    spread: np.ndarray,
    noise_w: np.ndarray,
) -> None:
    """Set each block's amplitudes, of its line of sight (`steady`) and of its scatter, and the SUs' noise.

    The blocks are those of `Sizes.block_edges`.
    """
    site, users = Site(*site_fields), positions.shape[1]
    feed_gain = path_gain(
        site, math.hypot(abs(site.sbs), site.height - site.sbs_height), site.sbs_ris_exponent
    )
    for row in rows:
        spread[row, users] = feed_gain
        for user in range(users):
            position, height = positions[row, user], user_height(site, user)
            distance = math.hypot(abs(position), site.height - height)
            onward_gain = path_gain(site, distance, site.ris_user_exponent)
            direct_gain = _direct_gain(site, position - site.sbs, height - site.sbs_height)
            spread[row, user] = direct_gain if user >= site.first_direct else 0.0
            spread[row, users + 1 + user] = onward_gain
            if user < len(fixed_noise_w):
                pbs_gain = _direct_gain(site, position - site.pbs, height - site.pbs_height)
                noise_w[row, user] = site.pbs_direct_w * pbs_gain + site.pbs_onward_w * onward_gain
                noise_w[row, user] += fixed_noise_w[user]
        for block in range(2 * users + 1):
            gain = spread[row, block]
            factor = site.direct_rician_factor if block < users else site.ris_rician_factor
            steady[row, block] = math.sqrt(gain * factor / (factor + 1.0))
            spread[row, block] = math.sqrt(gain / (factor + 1.0))
