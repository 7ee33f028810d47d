"""The keywords that say where things stand: their checks, and the heights and sides that follow from them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.common.checks import check_array, check_count
from star_env.model.receivers import ROLES
from star_env.propagation.site import NEAREST_M

from .part import Checked

if TYPE_CHECKING:
    from .keywords import Scenario

EITHER_SIDE = -1
"""The side of a user who may come to stand on either side of a surface's plane."""
POSITIONS = {f"{role.name}_positions_m": f"n_{role.name}" for role in ROLES}
"""Each keyword that fixes some users' positions, with the one for their number."""


def is_generated(scenario: "Scenario") -> bool:
    """Whether the channels come from the built-in model, which is what has a geometry."""
    return scenario.channels is None and scenario.channel_model is None


def check_positions(name: str, value: Any) -> np.ndarray:
    """Return [count, 2] positions of users or surfaces, or [count, 3] with heights."""
    positions = check_array(name, value, float)
    if not positions.size:
        return positions.reshape(0, 2)
    if positions.ndim not in (1, 2) or positions.shape[-1] not in (2, 3):
        raise ValueError(
            f"{name} must hold an (x, y) pair for each one, or (x, y, height); got shape {positions.shape}."
        )
    return positions.reshape(-1, positions.shape[-1])


def _check_number_of(name: str, positions: np.ndarray, counted: str, count: Any) -> None:
    if count is not None and check_count(counted, count, 0) != len(positions):
        raise ValueError(f"{name} has {len(positions)} positions, but {counted} is {count}. Leave that out.")


def first_surface(listed: Any, position: Any, count: Any) -> np.ndarray:
    """The first of `ris_positions_m`. Any `ris_position_m` and `n_surfaces` beside it must agree with it."""
    positions = check_positions("ris_positions_m", listed)
    if np.ndim(listed) != 2 or not positions.size:
        raise ValueError(f"ris_positions_m must list an (x, y) pair for each surface; got {listed!r}.")
    if position is not None and check_array("ris_position_m", position, float).tolist() != [*positions[0]]:
        raise ValueError("ris_positions_m lists every surface, so leave ris_position_m out, or add it there.")
    _check_number_of("ris_positions_m", positions, "n_surfaces", count)
    return positions[0]


def checked_geometry(scenario: "Scenario") -> Checked:
    """Each keyword of the geometry with its checked value, which the caller sets before taking the next."""
    for name in ("ris_position_m", "sbs_position_m", "pbs_position_m"):
        position = check_array(name, getattr(scenario, name), float)
        if position.shape not in ((2,), (3,)):
            raise ValueError(f"{name} must have shape (2,), or (3,) with a height; got {position.shape}.")
        yield name, position
    _check_surface_points(scenario)
    if scenario.user_area_m is not None:
        yield "user_area_m", _check_area(scenario.user_area_m, surface_points(scenario)[:, 1])
    for role in ROLES:
        if getattr(scenario, f"{role.name}_positions_m") is not None:
            yield from _pinned_users(scenario, role.name)
        elif scenario.user_area_m is not None:
            _check_sides_in_area(scenario, role.side)


def _check_surface_points(scenario: "Scenario") -> None:
    name = "ris_position_m" if scenario.ris_positions_m is None else "ris_positions_m"
    points = surface_points(scenario).tolist()
    for index, (point, given) in enumerate(zip(points, _surface_positions(scenario), strict=True)):
        if scenario.ris_height_m not in (0.0, point[2]):
            raise ValueError(
                f"{name} gives the surface a height of {point[2]:g} m, and ris_height_m one of "
                f"{scenario.ris_height_m:g} m. Give one of them."
            )
        for station in ("sbs", "pbs"):
            if math.dist(point_of(scenario, station), point) < NEAREST_M:
                raise ValueError(f"{station}_position_m must differ from {name}; both are {given}.")
        if any(math.dist(point, other) < NEAREST_M for other in points[:index]):
            raise ValueError(f"{name} has two surfaces at {given}. For a larger one, raise n_elements.")


def _surface_positions(scenario: "Scenario") -> tuple[tuple[float, ...], ...]:
    return scenario.ris_positions_m or (scenario.ris_position_m,)


def surface_points(scenario: "Scenario") -> np.ndarray:
    """[R, 3]: x, y and height of each surface of the built-in model."""
    return np.array([(*each, scenario.ris_height_m)[:3] for each in _surface_positions(scenario)])


def facings(scenario: "Scenario") -> np.ndarray:
    """[R]: 1 where the SBS, and so a surface's reflect side, is at higher y, and else -1."""
    return np.where(scenario.sbs_position_m[1] > surface_points(scenario)[:, 1], 1.0, -1.0)


def reflect_side(scenario: "Scenario") -> str:
    """Where the first surface's is, for a message."""
    return f"y {'>' if facings(scenario)[0] > 0 else '<'} {scenario.ris_position_m[1]:g}"


def turned(scenario: "Scenario", sides: Any) -> Any:
    """From sides of the first surface to 1 at lower y and 0 at higher, or back."""
    return 1 - sides if facings(scenario)[0] > 0 else sides


def sides_by_surface(scenario: "Scenario") -> np.ndarray:
    """[L + K + E, R]: `Scenario.sides` for every surface, with `EITHER_SIDE` where keywords leave it open."""
    sides = np.full((scenario.sizes.n_users, scenario.n_surfaces), EITHER_SIDE)
    if is_generated(scenario):
        planes, pinned = surface_points(scenario)[:, 1], given_points(scenario)[:, 1:2]
        on_circle = planes[0] + scenario.user_radius_m * (
            [0.0, 1.0] - turned(scenario, scenario.sides)[:, None]
        )
        spans = np.where(
            np.isnan(pinned), scenario.user_area_m[1] if scenario.user_area_m else on_circle, pinned
        )
        in_front = (spans[:, :, None] - planes) * facings(scenario)
        sides[in_front.max(axis=1) <= 0.0], sides[in_front.min(axis=1) >= 0.0] = 0, 1
    elif scenario.su_side:
        sides[: scenario.n_su] = np.reshape(scenario.su_side, (scenario.n_su, -1))
    sides[:, 0] = scenario.sides
    return sides


def point_of(scenario: "Scenario", node: str) -> tuple[float, float, float]:
    """x, y and height of the "sbs", the "pbs" or the first "ris"."""
    x, y, *height = getattr(scenario, f"{node}_position_m")
    return x, y, height[0] if height else scenario.ris_height_m if node == "ris" else 0.0


def given_points(scenario: "Scenario") -> np.ndarray:
    """[L + K + E, 3]: each user's x, y and height. x and y are NaN where they are drawn."""
    points = np.full((scenario.sizes.n_users, 3), [math.nan, math.nan, scenario.user_height_m or 0.0])
    for each in scenario.sizes.receivers:
        if positions := getattr(scenario, f"{each.role.name}_positions_m"):
            points[each.users, : len(positions[0])] = positions
    return points


def pinned_positions(scenario: "Scenario") -> list[tuple[float, ...]]:
    """The positions that keywords fix, of users of any kind."""
    return [each for name in POSITIONS for each in getattr(scenario, name) or ()]


def users_have_heights(scenario: "Scenario") -> bool:
    """Whether any keyword gives a user a height."""
    return scenario.user_height_m is not None or any(len(each) == 3 for each in pinned_positions(scenario))


def side_of_area(scenario: "Scenario") -> int:
    """The side of the first surface that `user_area_m` lies on."""
    (y0, y1), plane = scenario.user_area_m[1], scenario.ris_position_m[1]
    return EITHER_SIDE if y0 < plane < y1 else turned(scenario, int(y0 < plane))


def _check_area(value: Any, planes: np.ndarray) -> np.ndarray:
    area = check_array("user_area_m", value, float)
    if area.shape not in ((2, 2), (4,)) or (np.diff(area.reshape(2, 2)) < 0).any():
        raise ValueError(
            f"user_area_m must be ((x0, x1), (y0, y1)), with x0 <= x1 and y0 <= y1; got {area.tolist()}."
        )
    area = area.reshape(2, 2)
    if area[1, 0] == area[1, 1] and area[1, 0] in planes:
        raise ValueError(f"user_area_m puts the users in the surface's own plane, y = {area[1, 0]:g}.")
    return area


def _check_sides_in_area(scenario: "Scenario", name: str) -> None:
    if any(side != side_of_area(scenario) for side in getattr(scenario, name) or ()):
        raise ValueError(
            f"In user_area_m a user's side follows from where it stands, so {name} cannot set it. The "
            f"reflect side is {reflect_side(scenario)}. Leave {name} out."
        )


def _pinned_users(scenario: "Scenario", users: str) -> Checked:
    name, count, plane = f"{users}_positions_m", getattr(scenario, f"n_{users}"), scenario.ris_position_m[1]
    positions = check_positions(name, getattr(scenario, name))
    _check_number_of(name, positions, f"n_{users}", count)
    for y in np.intersect1d(positions[:, 1], surface_points(scenario)[:, 1]):
        raise ValueError(f"{name} puts a user in the surface's own plane, y = {y:g}.")
    sides = tuple(turned(scenario, (positions[:, 1] < plane).astype(int)).tolist())
    if getattr(scenario, f"{users}_side") not in (None, sides):
        raise ValueError(f"{name} gives the sides {sides}, and {users}_side differs. Leave that out.")
    yield name, positions
    yield f"{users}_side", sides
