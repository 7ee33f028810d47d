"""The built-in channel model, put together from the parts in `star_env.propagation`."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from star_env.common.units import dbm_to_w, w_to_dbm
from star_env.model.problem import MAX_GAIN_DB
from star_env.model.slots import Slots
from star_env.propagation.correlation import correlate, mixing_matrix
from star_env.propagation.fading import FADINGS
from star_env.propagation.fading.gauss_markov import slot_correlation
from star_env.propagation.noise import READINGS
from star_env.propagation.placement import PLACEMENTS, OnCircles
from star_env.propagation.placement.rectangle import InRectangle
from star_env.propagation.site import LIGHT_MPS, NEAREST_M, Site, write_strengths
from star_env.propagation.wavefront import WAVEFRONTS
from star_env.scenario import Scenario
from star_env.scenario.geometry import given_points, point_of

from .source import Source, draw_limits_w


def time_correlation(scenario: Scenario) -> float:
    """Jakes' correlation between one slot's fading and the next, J0(2 pi f_D T); 0 without a speed."""
    return slot_correlation(scenario.doppler)


class GeneratedChannels(Source):
    """Slots for `count` episodes at once: users are placed, and each link is a line of sight plus scatter."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._sizes = scenario, scenario.sizes
        self._edges, self._all = self._sizes.block_edges, np.arange(count)
        site, self._fixed_noise_w = _site(scenario)
        self._site, self._users, n_links = tuple(site), _users(scenario, count), self._sizes.n_links
        _check_gain(scenario, site, self._users, self._fixed_noise_w)
        self._fading = FADINGS[scenario.fading](count, n_links, scenario.doppler, scenario.episode_slots)
        self._power_w = dbm_to_w(scenario.power_dbm)
        self._sight = np.zeros((count, n_links), dtype=complex)
        self._steady, self._spread = np.zeros((2, count, len(self._edges) - 1))
        self._noise_w, self._limits_w = np.zeros((count, scenario.n_su)), np.zeros((count, scenario.n_pu))
        self._mixing = None
        if scenario.spatial_correlation:
            self._mixing = mixing_matrix(scenario.n_elements, site.columns, site.spacing)
            self._white = self._edges, np.zeros_like(self._sight), np.ones_like(self._spread)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _site=tuple(Site(*state["_site"])))  # An older pickle has fewer fields.
        if "_floors_w" in state:  # And it has the noise and the limits in one array.
            both = np.split(vars(self).pop("_floors_w"), [self._sizes.n_su], axis=1)
            self._noise_w, self._limits_w = (each.copy() for each in both)

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        n_su = self._sizes.n_su
        uniforms = np.array([rng.random((3, n_su + self._sizes.n_pu)) for rng in rngs])
        self._fading.streams[rows] = [rng.bit_generator.random_raw() for rng in rngs]
        self._users.start(rows, uniforms, rngs)
        self._limits_w[rows] = draw_limits_w(self._scenario, uniforms[:, 2, n_su:])
        self._place(rows)
        self._draw(rows, slots.links, first=True)
        self.restore_budgets(rows, slots)

    def advance(self, slots: Slots) -> None:
        self._next(self._all, slots.links)
        if self._users.moves:
            slots.noise_w[:] = self._noise_w

    def restore_budgets(self, rows: np.ndarray, slots: Slots) -> None:
        slots.noise_w[rows], slots.it_limit_w[rows] = self._noise_w[rows], self._limits_w[rows]
        slots.sides[rows] = self._users.sides(rows)
        slots.weights[rows] = self._scenario.su_weight or 1.0
        slots.power_w[rows] = self._power_w

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """A copy of the episodes runs backwards, so the episodes themselves are the same at any depth."""
        earlier = copy.copy(self)
        earlier._users, earlier._fading = self._users.backwards(rows), self._fading.backwards(rows)
        for name in ("_sight", "_steady", "_spread", "_noise_w"):
            setattr(earlier, name, getattr(self, name)[rows])
        links = np.empty((depth, *earlier._sight.shape), dtype=complex)
        for age in range(depth):
            earlier._next(np.arange(len(rows)), links[age])
        return links

    def positions(self) -> np.ndarray:
        return self._users.positions.copy()

    def _unchanging(self) -> tuple[object, ...]:
        return (self._scenario,)

    def _next(self, rows: np.ndarray, links: np.ndarray) -> None:
        if self._users.moves:
            self._users.advance(rows)
            self._place(rows)
        self._draw(rows, links, first=False)

    def _place(self, rows: np.ndarray) -> None:
        site, positions = self._site, self._users.positions
        write_strengths(rows, site, positions, self._fixed_noise_w, self._steady, self._spread, self._noise_w)
        WAVEFRONTS[self._scenario.wavefront](
            rows, tuple(self._sizes), site, positions, self._steady, self._sight
        )

    def _draw(self, rows: np.ndarray, links: np.ndarray, first: bool) -> None:
        draw = self._fading.start if first else self._fading.advance
        if self._mixing is None:
            draw(rows, (self._edges, self._sight, self._spread), links)
        else:
            draw(rows, self._white, links)
            correlate(rows, self._edges, self._mixing, self._sight, self._spread, links)


def _site(scenario: Scenario) -> tuple[Site, np.ndarray]:
    """The fixed geometry, and the part of each SU's noise that does not depend on where it is."""
    (sbs, sbs_height), (pbs, pbs_height), (_, height) = (
        (complex(x, y) - complex(*scenario.ris_position_m[:2]), z)
        for x, y, z in (point_of(scenario, node) for node in ("sbs", "pbs", "ris"))
    )
    reference = 10.0 ** (scenario.reference_gain_db / 10.0)
    direct_db = scenario.reference_gain_db if scenario.direct_gain_db is None else scenario.direct_gain_db
    sbs_ris = reference * math.hypot(abs(sbs), height - sbs_height) ** -scenario.sbs_ris_exponent
    pbs_ris = reference * math.hypot(abs(pbs), height - pbs_height) ** -scenario.pbs_ris_exponent
    reading = READINGS[scenario.pbs_interference if scenario.noise_dbm is None else "none"]
    shares = np.array(reading(scenario.n_elements, sbs_ris, pbs_ris))
    fixed, direct, onward = (float(dbm_to_w(scenario.pbs_power_dbm)) * shares).tolist()
    site = Site(
        sbs,
        pbs,
        height,
        scenario.user_radius_m,
        scenario.columns,
        reference,
        scenario.sbs_ris_exponent,
        scenario.ris_user_exponent,
        scenario.direct_exponent,
        scenario.ris_rician_factor,
        scenario.direct_rician_factor,
        direct,
        onward,
        {"all": 0, "pu": scenario.n_su, "none": scenario.n_su + scenario.n_pu}[scenario.direct_links],
        scenario.element_spacing,
        LIGHT_MPS / scenario.carrier_hz,
        sbs_height,
        pbs_height,
        given_points(scenario)[:, 2].copy(),
        10.0 ** ((direct_db - scenario.reference_gain_db) / 10.0),
    )
    own_w = dbm_to_w(scenario.thermal_noise_dbm if scenario.noise_dbm is None else scenario.noise_dbm)
    return site, np.full(scenario.n_su, fixed + own_w)


def _pinned(scenario: Scenario) -> np.ndarray:
    """Each user's given position from the foot of the surface, or NaN."""
    return given_points(scenario)[:, :2].copy().view(complex)[:, 0] - complex(*scenario.ris_position_m[:2])


def _users(scenario: Scenario, count: int) -> OnCircles | InRectangle:
    step_m, pinned = (scenario.speed_mps or 0.0) * scenario.slot_s, _pinned(scenario)
    if scenario.user_area_m is None:
        return PLACEMENTS[scenario.placement](count, scenario.sides, pinned, scenario.user_radius_m, step_m)
    area = np.array(scenario.user_area_m) - np.array(scenario.ris_position_m)[:2, None]
    return InRectangle(count, area, pinned, step_m)


def _check_gain(scenario: Scenario, site: Site, users: OnCircles | InRectangle, noise_w: np.ndarray) -> None:
    """Refuse a geometry whose channels `Problem` would refuse, wherever the users come to stand."""

    def gain_db(distance: float, exponent: float) -> float:
        return scenario.reference_gain_db - 10.0 * exponent * math.log10(max(distance, NEAREST_M))

    def nearest_m(point: complex, height: float) -> float:
        on_ground = np.nan_to_num(np.abs(_pinned(scenario) - point), nan=users.distance_m(point))
        return float(np.hypot(on_ground, site.user_heights - height).min())

    cascade_db = gain_db(math.hypot(abs(site.sbs), site.height - site.sbs_height), site.sbs_ris_exponent)
    cascade_db += gain_db(nearest_m(0j, site.height), site.ris_user_exponent)
    direct_db = gain_db(nearest_m(site.sbs, site.sbs_height), site.direct_exponent)
    strongest_db = max(direct_db + 10.0 * math.log10(site.direct_factor), cascade_db)
    limits_dbm = (scenario.it_range_dbm or scenario.it_limit_dbm) if scenario.n_pu else math.inf
    floor_dbm = min(float(w_to_dbm(noise_w.min())), float(np.min(limits_dbm)))
    if (excess_db := scenario.power_dbm + strongest_db - floor_dbm) > MAX_GAIN_DB:
        raise ValueError(
            f"power_dbm arrives {excess_db:.0f} dB above the noise or an IT limit; at most "
            f"{MAX_GAIN_DB:.0f} dB would do. Check the units of the powers, distances and gains."
        )
