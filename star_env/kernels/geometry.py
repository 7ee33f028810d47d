"""From positions to line-of-sight channels, fading strengths and noise."""

import math
from typing import NamedTuple

import numpy as np

from ..sizes import Sizes
from .jit import kernel
from .physics import first_row, split_links


class Site(NamedTuple):
    """What stays fixed. Positions are in metres from the foot of the surface; gains are linear."""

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
    """An SU's noise gains this times the path gain from the PBS,"""
    pbs_onward_w: float
    """and this times the path gain from the surface."""


@kernel()
def _path_gain(site: Site, distance: float, exponent: float) -> float:
    return site.reference_gain * max(distance, 1e-2) ** -exponent


@kernel()
def _phasor(half_turns: float) -> complex:
    return complex(math.cos(math.pi * half_turns), math.sin(math.pi * half_turns))


@kernel()
def _plane_wave(
    link: np.ndarray, gain: float, rician_factor: float, to_array: complex, from_array: complex, columns: int
) -> float:
    """Fill link[a, n] with a line of sight between half-wavelength arrays; return the scatter's size.

    Axis a is a linear array along x. Axis n is an array of rows of `columns`, stacked along z. Each
    array sees the other at the direction cosines x + j z.
    """
    corner = math.sqrt(gain * rician_factor / (rician_factor + 1.0)) + 0j
    step, along, up = _phasor(to_array.real), _phasor(from_array.real), _phasor(from_array.imag)
    for a in range(link.shape[0]):
        start = corner
        for first in range(0, link.shape[1], columns):
            entry = start
            for n in range(first, first + columns):
                link[a, n] = entry
                entry *= along
            start *= up
        corner *= step
    return math.sqrt(gain / (rician_factor + 1.0))


@kernel(entry=True)
def place_users(
    rows: np.ndarray,
    sizes: Sizes,
    site: Site,
    angles: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    pbs_w: np.ndarray,
) -> None:
    """Set the line of sight, each block's spread and the PBS's interference, for users at `angles`."""
    users, m = sizes.n_su + sizes.n_pu, sizes.sbs_antennas
    to_sbs, to_user = math.hypot(abs(site.sbs), site.height), math.hypot(site.radius, site.height)
    feed_gain = _path_gain(site, to_sbs, site.sbs_ris_exponent)
    onward_gain = _path_gain(site, to_user, site.ris_user_exponent)
    for row in rows:
        direct, feed, onward = split_links(sizes, sight[row])
        seen = complex(site.sbs.real / to_sbs, -site.height / to_sbs)
        spread[row, users] = _plane_wave(feed.T, feed_gain, site.ris_rician_factor, -seen, seen, site.columns)
        for user in range(users):
            first, last = first_row(sizes, user), first_row(sizes, user + 1)
            position = site.radius * _phasor(angles[row, user] / math.pi)
            seen = complex(position.real / to_user, -site.height / to_user)
            spread[row, users + 1 + user] = _plane_wave(
                onward[first:last], onward_gain, site.ris_rician_factor, -seen, seen, site.columns
            )
            distance = abs(position - site.sbs)
            seen = complex((position - site.sbs).real / max(distance, 1e-2), 0.0)
            gain = _path_gain(site, distance, site.direct_exponent)
            spread[row, user] = _plane_wave(
                direct[first:last], gain, site.direct_rician_factor, -seen, seen, m
            )
            if user < sizes.n_su:
                gain = _path_gain(site, abs(position - site.pbs), site.direct_exponent)
                pbs_w[row, user] = site.pbs_direct_w * gain + site.pbs_onward_w * onward_gain
