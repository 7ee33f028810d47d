"""The keywords that say where things stand: their checks, and the heights and sides that follow from them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from star_env.common.checks import check_array, check_number
from star_env.propagation.site import NEAREST_M

EITHER_SIDE = -1
"""The side of a user in a rectangle that crosses the surface's plane. Each episode draws it."""
MAX_HEIGHT_M = 1e6
USERS = ("su", "pu", "eve")
"""The kinds of user, as keywords name them, in the order in which users are listed."""


def check_positions(name: str, value: Any) -> np.ndarray:
    """Return [users, 2] positions, or [users, 3] with heights."""
    positions = check_array(name, value, float)
    if not positions.size:
        return positions.reshape(0, 2)
    if positions.ndim not in (1, 2) or positions.shape[-1] not in (2, 3):
        raise ValueError(
            f"{name} must hold an (x, y) pair for each user, or (x, y, height); got shape {positions.shape}."
        )
    return positions.reshape(-1, positions.shape[-1])


def check_surface_positions(value: Any) -> tuple[tuple[float, ...], ...]:
    """Return the position of each of one or more surfaces."""
    positions = check_array("ris_positions_m", value, float)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
        raise ValueError(
            "ris_positions_m must list an (x, y) pair for each surface, or (x, y, height); got shape "
            f"{positions.shape}."
        )
    return tuple(map(tuple, positions.tolist()))


def checked_geometry(scenario: Any) -> Iterator[tuple[str, Any]]:
    """Each keyword of the geometry with its checked value, which the caller sets before taking the next."""
    for name in ("ris_position_m", "sbs_position_m", "pbs_position_m"):
        position = check_array(name, getattr(scenario, name), float)
        if position.shape not in ((2,), (3,)):
            raise ValueError(f"{name} must have shape (2,), or (3,) with a height; got {position.shape}.")
        yield name, position
    if scenario.ris_height_m not in (0.0, point_of(scenario, "ris")[2]):
        raise ValueError(
            f"ris_position_m gives the surface a height of {scenario.ris_position_m[2]:g} m, and "
            f"ris_height_m one of {scenario.ris_height_m:g} m. Give one of them."
        )
    for station in ("sbs", "pbs"):
        if math.dist(point_of(scenario, station), point_of(scenario, "ris")) < NEAREST_M:
            raise ValueError(
                f"{station}_position_m must differ from ris_position_m; both are {scenario.ris_position_m}."
            )
    if scenario.user_height_m is not None:
        yield (
            "user_height_m",
            check_number("user_height_m", scenario.user_height_m, -MAX_HEIGHT_M, MAX_HEIGHT_M),
        )
    if scenario.user_area_m is not None:
        yield "user_area_m", _check_area(scenario.user_area_m, scenario.ris_position_m[1])
    for users in USERS:
        if getattr(scenario, f"{users}_positions_m") is not None:
            yield from _pinned_users(scenario, users)
        elif scenario.user_area_m is not None:
            _check_sides_in_area(scenario, f"{users}_side")


def point_of(scenario: Any, node: str) -> tuple[float, float, float]:
    """x, y and height of the "ris", the "sbs" or the "pbs"."""
    x, y, *height = getattr(scenario, f"{node}_position_m")
    return x, y, height[0] if height else scenario.ris_height_m if node == "ris" else 0.0


def given_points(scenario: Any) -> np.ndarray:
    """[L + K + E, 3]: each user's x, y and height. x and y are NaN where they are drawn."""
    points = np.full((scenario.sizes.n_users, 3), [math.nan, math.nan, scenario.user_height_m or 0.0])
    for users, first in zip(USERS, (0, scenario.n_su, scenario.n_su + scenario.n_pu), strict=True):
        if positions := getattr(scenario, f"{users}_positions_m"):
            points[first : first + len(positions), : len(positions[0])] = positions
    return points


def pinned_positions(scenario: Any) -> list[tuple[float, ...]]:
    """The positions that keywords fix, of users of any kind."""
    return [each for users in USERS for each in getattr(scenario, f"{users}_positions_m") or ()]


def users_have_heights(scenario: Any) -> bool:
    """Whether any keyword gives a user a height."""
    return scenario.user_height_m is not None or any(len(each) == 3 for each in pinned_positions(scenario))


def side_of_area(scenario: Any) -> int:
    """The side of the surface that `user_area_m` lies on."""
    (y0, y1), plane = scenario.user_area_m[1], scenario.ris_position_m[1]
    return 0 if y0 >= plane else 1 if y1 <= plane else EITHER_SIDE


def _check_area(value: Any, plane: float) -> tuple[tuple[float, ...], ...]:
    area = check_array("user_area_m", value, float)
    if area.shape not in ((2, 2), (4,)) or (np.diff(area.reshape(2, 2)) < 0).any():
        raise ValueError(
            f"user_area_m must be ((x0, x1), (y0, y1)), with x0 <= x1 and y0 <= y1; got {area.tolist()}."
        )
    area = area.reshape(2, 2)
    if (area[1] == plane).all():
        raise ValueError(f"user_area_m puts the users in the surface's own plane, y = {plane:g}.")
    return tuple(map(tuple, area.tolist()))


def _check_sides_in_area(scenario: Any, name: str) -> None:
    if any(side != side_of_area(scenario) for side in getattr(scenario, name) or ()):
        raise ValueError(
            f"In user_area_m a user's side follows from where it stands, so {name} cannot set it. The "
            f"reflect side is y < {scenario.ris_position_m[1]:g}. Leave {name} out."
        )


def _pinned_users(scenario: Any, users: str) -> Iterator[tuple[str, Any]]:
    name, count, plane = f"{users}_positions_m", getattr(scenario, f"n_{users}"), scenario.ris_position_m[1]
    positions = check_positions(name, getattr(scenario, name))
    if len(positions) != count:
        raise ValueError(f"{name} has {len(positions)} positions, but n_{users} is {count}. Leave that out.")
    if (positions[:, 1] == plane).any():
        raise ValueError(f"{name} puts a user in the surface's own plane, y = {plane:g}.")
    sides = tuple((positions[:, 1] < plane).astype(int).tolist())
    if getattr(scenario, f"{users}_side") not in (None, sides):
        raise ValueError(f"{name} gives the sides {sides}, and {users}_side differs. Leave that out.")
    yield name, tuple(map(tuple, positions.tolist()))
    yield f"{users}_side", sides
