"""`Problem`s from a ray tracer: where the arrays stand, and how the surface's elements take up a wave."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from star_env.common.checks import check_array, check_count, check_number
from star_env.common.units import dbm_to_w
from star_env.model.receivers import ROLES
from star_env.model.sizes import Sizes
from star_env.problems.problem import Problem
from star_env.propagation.rays import Tracer
from star_env.scenario.parts.receivers import check_levels, level_of, sus_noise_for

_UP = np.array([0.0, 0.0, 1.0])


def trace_problems(
    scene: Any,
    *,
    sbs_position_m: ArrayLike,
    ris_position_m: ArrayLike | None = None,
    su_positions_m: ArrayLike,
    pu_positions_m: ArrayLike | None = None,
    ris_azimuth_deg: ArrayLike = 0.0,
    surface_shape: tuple[int, int] = (4, 8),
    element_spacing: float = 0.5,
    sbs_antennas: int = 4,
    su_antennas: int = 2,
    pu_antennas: int = 2,
    carrier_hz: float | None = None,
    power_dbm: float = 20.0,
    noise_dbm: ArrayLike = -90.0,
    it_limit_dbm: ArrayLike = -90.0,
    solver_options: Mapping[str, Any] | None = None,
    eve_positions_m: ArrayLike | None = None,
    eve_antennas: int = 2,
    eve_noise_dbm: ArrayLike | None = None,
    ris_positions_m: ArrayLike | None = None,
) -> list[Problem]:
    """Trace a scene with Sionna RT, and return a `Problem` for each set of users' positions.

    It needs the `rt` extra. The surface is upright, and reflects on the SBS's side. An element of area A has
    the gain 4 π A cos θ / λ² at the angle θ from the normal. So in free space N elements in phase give
    (N A)² cos θ₁ cos θ₂ / (4 π d₁ d₂)². docs/channels.md has what is left out.

    Args:
        scene: the name of a scene that ships with Sionna RT, a Mitsuba file, or a `sionna.rt.Scene`.
        sbs_position_m: x, y and z. Its array is level, and faces the first surface.
        ris_position_m: x, y and z of the surface's centre.
        su_positions_m: (slots, L, 3). A user's array lies along x.
        pu_positions_m: (slots, K, 3); no PUs if left out.
        ris_azimuth_deg: the direction of the surface's normal, from x towards y; or that of each surface.
        surface_shape: rows and columns. Elements are numbered row by row.
        element_spacing: in wavelengths. All other antennas are half a wavelength apart.
        sbs_antennas: M.
        su_antennas: of each SU.
        pu_antennas: of each PU.
        carrier_hz: by default the scene's, which is 3.5 GHz unless it says otherwise.
        power_dbm: the SBS's power budget.
        noise_dbm: for all SUs or for each, with any interference from the primary station.
        it_limit_dbm: for all PUs or for each.
        solver_options: for Sionna's `PathSolver`, such as `max_depth`, `diffraction` and `seed`.
        eve_positions_m: (slots, E, 3); no eavesdroppers if left out.
        eve_antennas: of each eavesdropper.
        eve_noise_dbm: for all eavesdroppers or for each; by default the SUs', if that is the same for all.
        ris_positions_m: (R, 3), in place of `ris_position_m`: several surfaces, with no bounce between them.
    """
    sbs = check_array("sbs_position_m", sbs_position_m, float, (3,))
    centres, normals = _check_surfaces(sbs, ris_position_m, ris_positions_m, ris_azimuth_deg)
    users, (n_su, n_pu, n_eve) = _check_users(su_positions_m, pu_positions_m, eve_positions_m)
    rows, columns = (
        check_count("surface_shape", each)
        for each in check_array("surface_shape", surface_shape, float, (2,))
    )
    sizes = Sizes.of(
        len(centres) * rows * columns,
        n_su,
        n_pu,
        check_count("sbs_antennas", sbs_antennas),
        check_count("su_antennas", su_antennas),
        check_count("pu_antennas", pu_antennas),
        n_eve,
        check_count("eve_antennas", eve_antennas),
        len(centres),
    ).checked()
    spacing = check_number("element_spacing", element_spacing, 1e-3)
    budgets: dict[str, Any] = {"power_w": float(dbm_to_w(check_number("power_dbm", power_dbm)))}
    present = {each.role: each.number for each in sizes.receivers}
    for role, levels in zip(ROLES, (noise_dbm, it_limit_dbm, eve_noise_dbm), strict=True):
        if role in present:
            levels = sus_noise_for(role, noise_dbm) if levels is None and role.is_optional else levels
            budgets[role.unit] = dbm_to_w(check_levels(role, levels, present[role]))
        elif levels is not None:
            raise ValueError(f"{level_of(role)} is for {role.label}s. Give {role.name}_positions_m too.")
    if "synthetic_array" in (options := dict(solver_options or {})):
        raise ValueError("solver_options cannot set synthetic_array: each array is traced from one point.")
    if (users == sbs).all(axis=-1).any() or (users[..., None, :] == centres).all(axis=-1).any():
        raise ValueError("A user stands in the same place as the SBS or the surface.")
    tracer = Tracer(
        scene, None if carrier_hz is None else check_number("carrier_hz", carrier_hz, 1.0), options
    )

    station = 0.5 * _grid(1, sizes.sbs_antennas, np.cross(_UP, centres[0] - sbs))
    handset = 0.5 * np.outer(np.arange(max(each.antennas for each in sizes.receivers)), [1.0, 0.0, 0.0])
    places = users.reshape(-1, 3)
    offsets_m = (np.vstack([sbs, places])[:, None] - centres).reshape(-1, 3)
    _warn_of_near_field(offsets_m, spacing * math.hypot(rows, columns), tracer.wavelength_m)

    def by_way_of(ris: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """One surface's link from the SBS, its link to each place, and whether that is in front of it."""
        elements = spacing * _grid(rows, columns, np.cross(_UP, normal))
        (paths,) = tracer.trace(sbs, station, ris[None], elements)
        feed = _through_a_face(paths.gains, paths.arrivals @ normal, spacing)
        if not feed.any():
            raise ValueError(
                f"No path leads from the SBS to the surface's front at {ris.tolist()}. Is either inside a "
                "building?"
            )
        in_front = (places - ris) @ normal > 0
        onward = [
            _through_a_face(each.gains, each.departures @ (normal if reflects else -normal), spacing)
            for each, reflects in zip(tracer.trace(ris, elements, places, handset), in_front, strict=True)
        ]
        return feed, onward, in_front

    feeds, onwards, sides = zip(*map(by_way_of, centres, normals), strict=True)
    feed, onward = np.vstack(feeds), np.concatenate(onwards, axis=2)
    in_front = np.transpose(sides).reshape(len(places), *sizes.side_shape)
    direct = np.array([each.gains.sum(axis=0) for each in tracer.trace(sbs, station, places, handset)])
    by_slot = (each.reshape(*users.shape[:2], *each.shape[1:]) for each in (direct, onward, in_front))
    return [Problem(sbs_ris=feed, **_by_kind(sizes, *slot), **budgets) for slot in zip(*by_slot, strict=True)]


def _by_kind(sizes: Sizes, direct: np.ndarray, onward: np.ndarray, reflects: np.ndarray) -> dict[str, Any]:
    """All users' links and sides in one slot, as the fields of a `Problem`."""
    fields = {}
    for role, _, antennas, users, _ in sizes.receivers:
        fields[role.direct], fields[role.onward] = direct[users, :antennas], onward[users, :antennas]
        fields[role.side] = reflects[users]
    return fields


def _check_surfaces(
    sbs: np.ndarray, position_m: ArrayLike | None, positions_m: ArrayLike | None, azimuth_deg: ArrayLike
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the (R, 3) centres, and each surface's normal on the SBS's side."""
    if (position_m is None) == (positions_m is None):
        raise TypeError("Give either ris_position_m, or ris_positions_m for several surfaces.")
    if positions_m is None:
        positions_m = check_array("ris_position_m", position_m, float, (3,))[None]
    centres = check_array("ris_positions_m", positions_m, float)
    if centres.shape[1:] != (3,) or not centres.size:
        raise ValueError(f"ris_positions_m must have shape (R, 3); got {centres.shape}.")
    degrees = check_array("ris_azimuth_deg", azimuth_deg, float)
    if degrees.shape not in ((), (len(centres),)):
        raise ValueError(
            f"ris_azimuth_deg must be one number, or one for each surface; got shape {degrees.shape}."
        )
    return centres, [*map(_front, np.radians(np.broadcast_to(degrees, len(centres))), sbs - centres)]


def _check_users(
    su_positions_m: ArrayLike, pu_positions_m: ArrayLike | None, eve_positions_m: ArrayLike | None
) -> tuple[np.ndarray, list[int]]:
    """Return (slots, L + K + E, 3) positions; and L, K and E."""
    sus = check_array("su_positions_m", su_positions_m, float)
    if sus.ndim != 3 or sus.shape[2] != 3 or not sus.size:
        raise ValueError(f"su_positions_m must have shape (slots, L, 3); got {sus.shape}.")
    groups = [sus]
    for name, count, given in (
        ("pu_positions_m", "K", pu_positions_m),
        ("eve_positions_m", "E", eve_positions_m),
    ):
        group = sus[:, :0] if given is None else check_array(name, given, float)
        if group.ndim != 3 or group.shape[::2] != sus.shape[::2]:
            raise ValueError(
                f"{name} must have shape ({len(sus)}, {count}, 3), like the SUs'; got {group.shape}."
            )
        groups.append(group)
    return np.hstack(groups), [each.shape[1] for each in groups]


def _front(azimuth: float, towards_sbs: np.ndarray) -> np.ndarray:
    """The surface's normal on the SBS's side."""
    normal = np.array([math.cos(azimuth), math.sin(azimuth), 0.0])
    if abs(normal @ towards_sbs) <= 1e-6 * np.linalg.norm(towards_sbs):
        raise ValueError(
            "The SBS lies in the surface's plane, which takes up nothing. Change ris_azimuth_deg."
        )
    return normal * np.sign(normal @ towards_sbs)


def _grid(rows: int, columns: int, along: np.ndarray) -> np.ndarray:
    """[rows columns, 3]: centred points one apart, row by row from the lowest."""
    heights, offsets = np.indices((rows, columns)).reshape(2, -1)
    return np.outer(heights - (rows - 1) / 2, _UP) + np.outer(
        offsets - (columns - 1) / 2, along / np.linalg.norm(along)
    )


def _through_a_face(gains: np.ndarray, cosines: np.ndarray, spacing: float) -> np.ndarray:
    """Add up paths, each times an element's amplitude gain. Those that meet the other face count as 0."""
    amplitudes = np.sqrt(4.0 * math.pi * spacing**2 * cosines.clip(min=0.0))
    return (gains * amplitudes[:, None, None]).sum(axis=0)


def _warn_of_near_field(offsets_m: np.ndarray, diagonal: float, wavelength_m: float) -> None:
    """`diagonal` is the surface's, in wavelengths."""
    nearest, far_field = np.linalg.norm(offsets_m, axis=1).min(), 2.0 * diagonal**2 * wavelength_m
    if nearest < far_field:
        warnings.warn(
            f"A station or user is {nearest:.1f} m from the surface, whose far field begins at "
            f"{far_field:.1f} m. Each path is taken as a plane wave across it, which is inexact there.",
            stacklevel=3,
        )
