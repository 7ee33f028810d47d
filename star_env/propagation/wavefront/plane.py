"""Plane waves: each line of sight is a product of steering vectors, with no phase for the distance."""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.physics import first_row, split_links
from star_env.model.sizes import Sizes
from star_env.propagation.site import NEAREST_M, Site, user_height


@kernel()
def _phasor(half_turns: float) -> complex:
    return complex(math.cos(math.pi * half_turns), math.sin(math.pi * half_turns))


@kernel()
def _plane_wave(link: np.ndarray, amplitude: float, seen: complex, spacing: float, columns: int) -> None:
    """Fill link[a, n] with the line of sight between two arrays.

    Axis a is a half-wavelength array along x. Axis n is an array of rows of `columns`, stacked along z,
    `spacing` wavelengths apart. It sees the first at the direction cosines `seen`, as x + j z.
    """
    corner = amplitude + 0j
    step = _phasor(-seen.real)
    along = _phasor(2.0 * spacing * seen.real)
    up = _phasor(2.0 * spacing * seen.imag)
    for a in range(link.shape[0]):
        start = corner
        for first in range(0, link.shape[1], columns):
            entry = start
            for n in range(first, first + columns):
                link[a, n] = entry
                entry *= along
            start *= up
        corner *= step


@kernel()
def _from_surface(site: Site, position: complex, height: float) -> complex:
    drop = site.height - height
    distance = max(math.hypot(abs(position), drop), 1e-300)
    return complex(position.real / distance, -drop / distance)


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
        seen = _from_surface(site, site.sbs, site.sbs_height)
        _plane_wave(feed.T, float(steady[row, users]), seen, site.spacing, site.columns)
        for user in range(users):
            first, last, position = first_row(sizes, user), first_row(sizes, user + 1), positions[row, user]
            seen = _from_surface(site, position, user_height(site, user))
            _plane_wave(onward[first:last], steady[row, users + 1 + user], seen, site.spacing, site.columns)
            distance = math.hypot(abs(position - site.sbs), user_height(site, user) - site.sbs_height)
            seen = complex((position - site.sbs).real / max(distance, NEAREST_M), 0.0)
            _plane_wave(direct[first:last], steady[row, user], seen, 0.5, sizes.sbs_antennas)


MODEL = write_sight
