"""The paper's channel model: users on a circle round the surface, with Rician fading."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .kernels.fading import draw_links
from .kernels.geometry import Site, place_users
from .problem import MAX_GAIN_DB
from .scenario import Scenario
from .slots import Slots
from .units import dbm_to_w, w_to_dbm

LIGHT_MPS = 299_792_458.0


def time_correlation(scenario: Scenario) -> float:
    """Jakes' correlation between one slot's fading and the next, J0(2 pi f_D T); 0 without a speed."""
    if scenario.speed_mps is None:
        return 0.0
    from scipy.special import j0

    return float(j0(2 * math.pi * scenario.speed_mps * scenario.carrier_hz / LIGHT_MPS * scenario.slot_s))


def draw_limits_w(scenario: Scenario, uniforms: np.ndarray) -> np.ndarray:
    """The IT limits of one episode, from one uniform draw for each PU."""
    if scenario.it_range_dbm is None:
        return dbm_to_w(scenario.it_limit_dbm)
    low, high = scenario.it_range_dbm
    return dbm_to_w(low + (high - low) * uniforms)


def _site(scenario: Scenario) -> tuple[Site, np.ndarray]:
    """The fixed geometry, and the part of the SUs' noise that does not depend on where they are."""
    foot = complex(*scenario.ris_position_m)
    sbs, pbs = complex(*scenario.sbs_position_m) - foot, complex(*scenario.pbs_position_m) - foot
    reference = 10.0 ** (scenario.reference_gain_db / 10.0)
    sbs_ris = reference * math.hypot(abs(sbs), scenario.ris_height_m) ** -scenario.sbs_ris_exponent
    pbs_ris = reference * math.hypot(abs(pbs), scenario.ris_height_m) ** -scenario.pbs_ris_exponent
    fixed, direct, onward = float(dbm_to_w(scenario.pbs_power_dbm)) * np.array(
        {
            "physical": (0.0, 1.0, scenario.n_elements / 2 * pbs_ris),
            "cascade": (0.0, 0.0, sbs_ris),
            "printed": (sbs_ris, 0.0, 1.0),
            "none": (0.0, 0.0, 0.0),
        }[scenario.pbs_interference if scenario.noise_dbm is None else "none"]
    )
    site = Site(
        sbs,
        pbs,
        scenario.ris_height_m,
        scenario.user_radius_m,
        scenario.surface_shape[1] if scenario.surface_shape else scenario.n_elements,
        reference,
        scenario.sbs_ris_exponent,
        scenario.ris_user_exponent,
        scenario.direct_exponent,
        scenario.ris_rician_factor,
        scenario.direct_rician_factor,
        float(direct),
        float(onward),
    )
    return site, fixed + dbm_to_w(
        scenario.thermal_noise_dbm if scenario.noise_dbm is None else scenario.noise_dbm
    )


def _check_gain(scenario: Scenario, site: Site, noise_w: np.ndarray) -> None:
    """Refuse a geometry whose channels `Problem` would refuse, wherever the users come to stand."""

    def gain_db(distance: float, exponent: float) -> float:
        return scenario.reference_gain_db - 10.0 * exponent * math.log10(max(distance, 1e-2))

    direct_db = gain_db(abs(abs(site.sbs) - site.radius), site.direct_exponent)
    cascade_db = gain_db(math.hypot(abs(site.sbs), site.height), site.sbs_ris_exponent)
    cascade_db += gain_db(math.hypot(site.radius, site.height), site.ris_user_exponent)
    limits_dbm = (scenario.it_range_dbm or scenario.it_limit_dbm) if scenario.n_pu else math.inf
    floor_dbm = min(float(w_to_dbm(noise_w.min())), float(np.min(limits_dbm)))
    if (excess_db := scenario.power_dbm + max(direct_db, cascade_db) - floor_dbm) > MAX_GAIN_DB:
        raise ValueError(
            f"power_dbm arrives {excess_db:.0f} dB above the noise or an IT limit; at most "
            f"{MAX_GAIN_DB:.0f} dB would do. Check the units of the powers, distances and gains."
        )


def _sides(given: Sequence[int] | None, count: int) -> np.ndarray:
    return (
        np.array(given, dtype=np.int64)
        if given is not None
        else (2 * np.arange(count) >= count).astype(np.int64)
    )


class _Episodes(NamedTuple):
    """The state of B episodes."""

    streams: np.ndarray
    arcs: np.ndarray
    """[B, L + K]: how far each user has come along its half circle, in half turns, unfolded."""
    strides: np.ndarray
    """[B, L + K]: what each slot adds to that."""
    angles: np.ndarray
    sight: np.ndarray
    spread: np.ndarray
    scatter: np.ndarray
    floors_w: np.ndarray


class GeneratedChannels:
    """A source of slots for `count` episodes at once."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._sizes = scenario, scenario.sizes
        self._edges, self._all = self._sizes.block_edges, np.arange(count)
        self._site, self._fixed_noise_w = _site(scenario)
        _check_gain(scenario, self._site, self._fixed_noise_w)
        self._correlation = time_correlation(scenario)
        self._stride = (scenario.speed_mps or 0.0) * scenario.slot_s / (math.pi * scenario.user_radius_m)
        self._sides = np.concatenate(
            [_sides(scenario.su_side, scenario.n_su), _sides(scenario.pu_side, scenario.n_pu)]
        )
        self._power_w = dbm_to_w(scenario.power_dbm)
        self._fixed_limits_w = dbm_to_w(scenario.it_limit_dbm)
        users, n_links = len(self._sides), self._sizes.n_links
        self._episodes = _Episodes(
            streams=np.zeros(count, dtype=np.uint64),
            arcs=np.zeros((count, users)),
            strides=np.zeros((count, users)),
            angles=np.zeros((count, users)),
            sight=np.zeros((count, n_links), dtype=complex),
            spread=np.zeros((count, 2 * users + 1)),
            scatter=np.zeros((count, n_links if self._correlation else 0), dtype=complex),
            floors_w=np.zeros((count, users)),
        )

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        """Place the users of some episodes, and write those episodes' first slots."""
        episodes, n_su = self._episodes, self._sizes.n_su
        uniforms = np.array([rng.random((3, len(self._sides))) for rng in rngs])
        episodes.streams[rows] = [rng.bit_generator.random_raw() for rng in rngs]
        episodes.arcs[rows] = uniforms[:, 0]
        episodes.strides[rows] = np.where(uniforms[:, 1] < 0.5, self._stride, -self._stride)
        episodes.floors_w[rows, n_su:] = (
            [draw_limits_w(self._scenario, row) for row in uniforms[:, 2, n_su:]]
            if self._scenario.it_range_dbm
            else self._fixed_limits_w
        )
        episodes.scatter[rows] = 0.0
        self._place(episodes, rows)
        self._draw(episodes, rows, 0.0, slots.links)
        self.restore_budgets(rows, slots)

    def advance(self, slots: Slots) -> None:
        """Write every episode's next slot."""
        self._next(self._episodes, self._all, slots.links)
        if self._stride:
            slots.floors_w[:] = self._episodes.floors_w

    def restore_budgets(self, rows: np.ndarray, slots: Slots) -> None:
        """Write what `advance` leaves as it is: noise, limits, sides, weights and power."""
        slots.floors_w[rows] = self._episodes.floors_w[rows]
        slots.sides[rows] = self._sides
        slots.weights[rows] = self._scenario.su_weight or 1.0
        slots.power_w[rows] = self._power_w

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """The links of the `depth` slots before these episodes began, latest first.

        The fading is reversible, so they are drawn backwards from a stream of their own. The
        episodes themselves stay the same whatever the depth.
        """
        earlier = _Episodes(*(array[rows] for array in self._episodes))
        earlier = earlier._replace(streams=~earlier.streams, strides=-earlier.strides)
        links = np.empty((depth, *earlier.sight.shape), dtype=complex)
        for age in range(depth):
            self._next(earlier, np.arange(len(rows)), links[age])
        return links

    def user_angles(self) -> np.ndarray | None:
        """[B, L + K] radians from the x axis, round the surface."""
        return self._episodes.angles.copy()

    def _next(self, episodes: _Episodes, rows: np.ndarray, links: np.ndarray) -> None:
        if self._stride:
            episodes.arcs[:] += episodes.strides
            self._place(episodes, rows)
        self._draw(episodes, rows, self._correlation, links)

    def _place(self, episodes: _Episodes, rows: np.ndarray) -> None:
        # Users turn back at the surface's plane, so each keeps to its side.
        folded = 1.0 - np.abs(episodes.arcs[rows] % 2.0 - 1.0)
        episodes.angles[rows] = math.pi * (folded + self._sides)
        place_users(
            rows, self._sizes, self._site, episodes.angles, episodes.sight, episodes.spread, episodes.floors_w
        )
        episodes.floors_w[rows, : self._sizes.n_su] += self._fixed_noise_w

    def _draw(self, episodes: _Episodes, rows: np.ndarray, correlation: float, links: np.ndarray) -> None:
        draw_links(
            rows,
            self._edges,
            episodes.streams,
            episodes.sight,
            episodes.spread,
            episodes.scatter,
            correlation,
            links,
        )
