"""The built-in channel model, put together from the parts in `star_env.propagation`."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from star_env.common.units import dbm_to_w, w_to_dbm
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.problems.problem import MAX_GAIN_DB
from star_env.propagation.fading.gauss_markov import slot_correlation
from star_env.propagation.placement import PLACEMENTS, OnCircles
from star_env.propagation.placement.rectangle import InRectangle
from star_env.propagation.site import NEAREST_M
from star_env.scenario import Scenario
from star_env.scenario.geometry import facings, given_points, turned

from .source import Source, draw_limits_w
from .surface_links import SurfaceLinks


def time_correlation(scenario: Scenario) -> float:
    """Jakes' correlation between one slot's fading and the next, J0(2 pi f_D T); 0 without a speed."""
    return slot_correlation(scenario.doppler)


class GeneratedChannels(Source):
    """Slots for `count` episodes at once: users are placed, and each surface draws its links to them.

    The direct links are drawn with the first surface's. So adding a surface changes no other link of a seed.
    """

    _apart: np.ndarray | None = None
    """[R, B, links of one surface], where there are several."""
    _is_turned = False
    """Whether the first surface reflects towards higher y. A placement's side 1 is at lower y."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._sizes, self._all = scenario, scenario.sizes, np.arange(count)
        self._users, self._is_turned = _users(scenario, count), facings(scenario)[0] > 0
        self._surfaces = [SurfaceLinks(scenario, count, index) for index in range(scenario.n_surfaces)]
        for surface in self._surfaces:
            _check_gain(scenario, surface, self._users, self._surfaces[0].least_noise_w)
        self._power_w, self._limits_w = dbm_to_w(scenario.power_dbm), np.zeros((count, scenario.n_pu))
        if scenario.n_surfaces > 1:
            one = self._sizes.changed(n_elements=scenario.n_elements, n_surfaces=1)
            self._apart = np.zeros((scenario.n_surfaces, count, one.n_links), complex)
            self._planes = np.array([surface.offset.imag for surface in self._surfaces])
            self._facings = facings(scenario)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_floors_w" in state:  # An older pickle has the noise and the limits in one array.
            both = np.split(vars(self).pop("_floors_w"), [self._sizes.n_su], axis=1)
            self._noise_w, self._limits_w = (each.copy() for each in both)
        if "_surfaces" not in state:
            self._surfaces = [SurfaceLinks.from_state(vars(self))]

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        n_su = self._sizes.n_su
        uniforms = np.array([rng.random((3, n_su + self._sizes.n_pu)) for rng in rngs])
        keys = np.array([rng.bit_generator.random_raw() for rng in rngs], np.uint64)
        self._users.start(rows, uniforms, rngs)
        self._limits_w[rows] = draw_limits_w(self._scenario, uniforms[:, 2, n_su:])
        for surface in self._surfaces:
            surface.seed(rows, keys)
            surface.place(rows, self._users.positions)
        self._draw(rows, slots.links, first=True)
        self.restore_budgets(rows, slots)

    def advance(self, slots: Slots) -> None:
        self._next(self._all, slots.links)
        if self._users.moves:
            slots.noise_w[:] = self._noise_now_w()
            if self._apart is not None:  # A user keeps its side of the first surface, and of no other.
                slots.sides[:] = self._sides(self._all)

    def restore_budgets(self, rows: np.ndarray, slots: Slots) -> None:
        slots.noise_w[rows], slots.it_limit_w[rows] = self._noise_now_w()[rows], self._limits_w[rows]
        slots.sides[rows] = self._sides(rows)
        slots.weights[rows] = self._scenario.su_weight or 1.0
        slots.power_w[rows] = self._power_w

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """A copy of the episodes runs backwards, so the episodes themselves are the same at any depth."""
        earlier = copy.copy(self)
        earlier._users = self._users.backwards(rows)
        earlier._surfaces = [surface.backwards(rows) for surface in self._surfaces]
        if self._apart is not None:
            earlier._apart = self._apart.take(rows, axis=1)
        links = np.empty((depth, len(rows), self._sizes.n_links), dtype=complex)
        for age in range(depth):
            earlier._next(np.arange(len(rows)), links[age])
        return links

    def positions(self) -> np.ndarray:
        return self._users.positions.copy()

    def _unchanging(self) -> tuple[object, ...]:
        return (self._scenario,)

    def _noise_now_w(self) -> np.ndarray:
        first, *others = self._surfaces
        return sum((surface.noise_w for surface in others), first.noise_w) if others else first.noise_w

    def _sides(self, rows: np.ndarray) -> np.ndarray:
        first = 1 - self._users.sides(rows) if self._is_turned else self._users.sides(rows)
        if self._apart is None:
            return first
        sides = (self._users.positions[rows, :, None].imag - self._planes) * self._facings > 0.0
        sides[..., 0] = first
        return sides

    def _next(self, rows: np.ndarray, links: np.ndarray) -> None:
        if self._users.moves:
            self._users.advance(rows)
            for surface in self._surfaces:
                surface.place(rows, self._users.positions)
        self._draw(rows, links, first=False)

    def _draw(self, rows: np.ndarray, links: np.ndarray, first: bool) -> None:
        if self._apart is None:
            self._surfaces[0].draw(rows, links, first)
            return
        for surface, own in zip(self._surfaces, self._apart, strict=True):
            surface.draw(rows, own, first)
        _join(self._sizes, rows if first else slice(None), self._apart, links)


def _join(sizes: Sizes, rows: np.ndarray | slice, apart: np.ndarray, links: np.ndarray) -> None:
    """links[rows] <- the first surface's direct links, and every surface's own, from [R, B, any] `apart`."""
    each, direct = sizes.n_elements // sizes.n_surfaces, sizes.n_rows * sizes.sbs_antennas
    feed, own = each * sizes.sbs_antennas, apart[:, rows, direct:]
    links[rows, :direct] = apart[0, rows, :direct]
    feeds = links[:, direct : direct + sizes.n_surfaces * feed].reshape(len(links), sizes.n_surfaces, feed)
    feeds[rows] = own[..., :feed].swapaxes(0, 1)
    onward = links[:, direct + sizes.n_surfaces * feed :].reshape(len(links), -1, sizes.n_surfaces, each)
    onward[rows] = own[..., feed:].reshape(*own.shape[:2], -1, each).transpose(1, 2, 0, 3)


def _pinned(scenario: Scenario) -> np.ndarray:
    """Each user's given position from the foot of the first surface, or NaN."""
    return given_points(scenario)[:, :2].copy().view(complex)[:, 0] - complex(*scenario.ris_position_m[:2])


def _users(scenario: Scenario, count: int) -> OnCircles | InRectangle:
    step_m, pinned = (scenario.speed_mps or 0.0) * scenario.slot_s, _pinned(scenario)
    if scenario.user_area_m is None:
        halves = turned(scenario, scenario.sides)
        return PLACEMENTS[scenario.placement](count, halves, pinned, scenario.user_radius_m, step_m)
    area = np.array(scenario.user_area_m) - np.array(scenario.ris_position_m)[:2, None]
    return InRectangle(count, area, pinned, step_m)


def _check_gain(
    scenario: Scenario, surface: SurfaceLinks, users: OnCircles | InRectangle, noise_w: float
) -> None:
    """Refuse a geometry whose channels `Problem` would refuse, wherever the users come to stand."""
    site = surface.site

    def gain_db(distance: float, exponent: float) -> float:
        return scenario.reference_gain_db - 10.0 * exponent * math.log10(max(distance, NEAREST_M))

    def nearest_m(point: complex, height: float) -> float:
        point += surface.offset
        on_ground = np.nan_to_num(np.abs(_pinned(scenario) - point), nan=users.distance_m(point))
        return float(np.hypot(on_ground, site.user_heights - height).min())

    cascade_db = gain_db(math.hypot(abs(site.sbs), site.height - site.sbs_height), site.sbs_ris_exponent)
    cascade_db += gain_db(nearest_m(0j, site.height), site.ris_user_exponent)
    direct_db = gain_db(nearest_m(site.sbs, site.sbs_height), site.direct_exponent)
    strongest_db = max(direct_db + 10.0 * math.log10(site.direct_factor), cascade_db)
    limits_dbm = (scenario.it_range_dbm or scenario.it_limit_dbm) if scenario.n_pu else math.inf
    floor_dbm = min(float(w_to_dbm(noise_w)), float(np.min(limits_dbm)))
    if (excess_db := scenario.power_dbm + strongest_db - floor_dbm) > MAX_GAIN_DB:
        raise ValueError(
            f"power_dbm arrives {excess_db:.0f} dB above the noise or an IT limit; at most "
            f"{MAX_GAIN_DB:.0f} dB would do. Check the units of the powers, distances and gains."
        )
