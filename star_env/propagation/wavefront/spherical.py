"""Spherical waves: each pair of antennas has the phase and the path loss of its own distance.

Every array is centred on its position. The scatter keeps the path loss between the centres.
"""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times
from star_env.model.physics import first_row, split_links
from star_env.model.sizes import Sizes
from star_env.propagation.normals import quick_log, quick_phasor
from star_env.propagation.site import NEAREST_M, Site, user_height


@kernel(inline=True)
def _quick_exp(x: float) -> float:
    """e^x to 1e-10, for |x| < 64. Unlike the C library's, it vectorises."""
    y = x / 1024.0
    power = 1.0 + y * (
        1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y / 5040)))))
    )
    for _ in range(10):
        power *= power
    return power


@kernel()
def _spherical_wave(
    link: np.ndarray,
    site: Site,
    amplitude: float,
    exponent: float,
    offset: complex,
    height: float,
    spacing: float,
    columns: int,
) -> None:
    """Fill link[a, n] with the line of sight between two arrays.

    Axis a is a half-wavelength array along x. Axis n is an array of rows of `columns`, stacked along z,
    `spacing` wavelengths apart. The first's centre is `offset` from the second's, and `height` below it.
    """
    (antennas, count), pitch = link.shape, spacing * site.wavelength
    centre = max(math.hypot(abs(offset), height), NEAREST_M)
    for a in range(antennas):
        x = offset.real + (a - (antennas - 1) / 2) * site.wavelength / 2 + (columns - 1) / 2 * pitch
        for first in range(0, count, columns):
            z = height + (first // columns - (count // columns - 1) / 2) * pitch
            across, target = offset.imag**2 + z * z, link[a, first : first + columns]
            for n in range(columns):
                distance = math.sqrt((x - n * pitch) ** 2 + across)
                size = _quick_exp(-0.5 * exponent * quick_log(max(distance, NEAREST_M) / centre))
                turns = distance / site.wavelength
                target[n] = times(quick_phasor(np.rint(turns) - turns), amplitude * size)


@kernel(entry=True)
def write_sight(
    rows: np.ndarray,
    size_fields: tuple,
    site_fields: tuple,
    positions: np.ndarray,
    steady: np.ndarray,
    sight: np.ndarray,
) -> None:
    """Set the line of sight of some rows' flat links, at each block's amplitude in `steady`."""
    sizes, site, users = Sizes(*size_fields), Site(*site_fields), positions.shape[1]
    for row in rows:
        direct, feed, onward = split_links(sizes, sight[row])
        surface = site.height - site.sbs_height, site.spacing, site.columns
        _spherical_wave(feed.T, site, float(steady[row, users]), site.sbs_ris_exponent, site.sbs, *surface)
        for user in range(users):
            first, last, position = first_row(sizes, user), first_row(sizes, user + 1), positions[row, user]
            amplitude, height = steady[row, users + 1 + user], user_height(site, user)
            surface = site.height - height, site.spacing, site.columns
            _spherical_wave(onward[first:last], site, amplitude, site.ris_user_exponent, position, *surface)
            station = position - site.sbs, site.sbs_height - height, 0.5, sizes.sbs_antennas
            _spherical_wave(direct[first:last], site, steady[row, user], site.direct_exponent, *station)


MODEL = write_sight
