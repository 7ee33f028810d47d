"""Every keyword of the environment, with its default and its meaning."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_keywords
from star_env.common.pipes import send_with_script
from star_env.model.access import Scheme, get_access
from star_env.model.amplifier import Amplifier
from star_env.model.sizes import Sizes
from star_env.objectives import Objective, get_objective
from star_env.propagation.site import LIGHT_MPS
from star_env.surfaces import Surface, get_surface

from .combinations import idle_rules, refuse_senseless
from .geometry import USERS, check_positions, first_surface, side_of_area
from .values import (
    CHOICES,
    DBM_RANGE,
    MAX_CSI_DELAY,
    RANGES,
    check_shape,
    checked_values,
    is_square,
    own_constants,
)

__all__ = [
    "CHOICES",
    "DBM_RANGE",
    "GENERATOR_ONLY",
    "KEYWORDS",
    "MAX_CSI_DELAY",
    "OVERRIDES",
    "PARTS",
    "RANGES",
    "Scenario",
]

PARTS = ("surface", "objective", "channel_model")
"""The keywords that take a user's own object, or "module:name" of one."""


def _keyword(default: Any, text: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": text, "generator_only": False})


def _of_generator(default: Any, text: str) -> Any:
    """A keyword that only the built-in channel model reads."""
    return dataclasses.field(default=default, metadata={"help": text, "generator_only": True})


@send_with_script
@dataclasses.dataclass(frozen=True)
class Scenario:
    """The keywords of `gym.make`, checked. The defaults are the paper's system.

    An environment's own is `env.unwrapped.scenario`. docs/environment.md lists every keyword with its
    unit, and so does `star-evaluate --help`. None asks for a keyword's default.

    Example:
        >>> Scenario.from_keywords({"surface_shape": "8x5", "n_su": 3}).sizes
        Sizes(n_elements=40, n_su=3, n_pu=4, sbs_antennas=4, su_antennas=2, pu_antennas=2)
    """

    surface: Any = _keyword("independent", "the surface model, or module:name of your own")
    phase_bits: int | None = _keyword(None, "bits per phase; continuous phases if not given")
    n_elements: int = _keyword(40, "elements of the surface, N; or of each of several")
    surface_shape: tuple[int, int] | None = _keyword(None, "a planar surface's rows and columns, or square")
    n_su: int = _keyword(2, "secondary users, L")
    n_pu: int = _keyword(4, "primary users, K; may be 0")
    sbs_antennas: int = _keyword(4, "antennas of the SBS, M")
    su_antennas: int = _keyword(2, "antennas of each SU")
    pu_antennas: int = _keyword(2, "antennas of each PU")
    su_side: Sequence[int] | None = _keyword(None, "per SU, 0 transmit or 1 reflect; else the first half 0")
    pu_side: Sequence[int] | None = _keyword(None, "the same per PU")
    su_weight: Sequence[float] | None = _keyword(None, "each SU's weight in the sum rate; else ones")

    power_dbm: float = _keyword(20.0, "the SBS's power budget")
    it_limit_dbm: float | Sequence[float] = _keyword(-90.0, "the IT limit, for all PUs or for each")
    it_range_dbm: tuple[float, float] | None = _keyword(None, "draw each PU's limit per episode from here")
    pbs_interference: str = _of_generator("physical", "how the PBS adds to the SUs' noise")
    pbs_power_dbm: float = _of_generator(30.0, "the PBS's power")
    thermal_noise_dbm: float = _of_generator(-100.0, "thermal noise at an SU, and on pilots")
    noise_dbm: float | Sequence[float] | None = _keyword(None, "total SU noise, in place of the three above")

    pbs_position_m: tuple[float, ...] = _of_generator((0.0, -50.0), "x, y and optional height of the PBS")
    sbs_position_m: tuple[float, ...] = _of_generator((0.0, 0.0), "x, y and optional height of the SBS")
    ris_position_m: tuple[float, ...] = _of_generator((0.0, 30.0), "x, y and optional height of the surface")
    ris_height_m: float = _of_generator(0.0, "the surface's height, if ris_position_m has none")
    user_radius_m: float = _of_generator(10.0, "radius of the users' circle round the surface")
    reference_gain_db: float = _of_generator(-30.0, "path gain at 1 m")
    sbs_ris_exponent: float = _of_generator(2.1, "path-loss exponent, SBS to surface")
    pbs_ris_exponent: float = _of_generator(3.6, "path-loss exponent, PBS to surface")
    ris_user_exponent: float = _of_generator(2.3, "path-loss exponent, surface to user")
    direct_exponent: float = _of_generator(3.9, "path-loss exponent, station to user")
    ris_rician_factor: float = _of_generator(5.0, "Rician factor of the surface's links, linear")
    direct_rician_factor: float = _of_generator(0.0, "Rician factor of the direct links, linear")

    speed_mps: float | None = _keyword(None, "the users' speed; if given, fading is correlated in time")
    carrier_hz: float = _keyword(2.4e9, "carrier frequency, for the Doppler shift and spherical waves")
    slot_s: float = _keyword(1e-3, "length of a slot")
    csi_nmse: float = _keyword(0.0, "error power of the observed channels over their own power, linear")
    csi_delay_slots: int = _keyword(0, "age of the observed channels")
    reconfiguration_cost: float = _keyword(0.0, "bit/s/Hz charged for reversing every element at once")
    observe_coefficients: bool = _keyword(False, "add the current coefficients to the observation")

    channels: Any = _keyword(None, "channel files, arrays or Problems, in place of the generator")
    slot_axis: str | int | None = _keyword(None, "where the channel file has its slots: first, last or none")
    channel_keys: Mapping[str, str] | None = _keyword(None, "each field's name or expression in the file")
    frozen_seed: int | None = _keyword(None, "use one slot, drawn from this seed, for ever")

    episode_slots: int = _keyword(32, "slots in an episode")
    observation: str = _keyword("flat", "the links as a vector or a dict, their cascades, or pilots")
    action: str = _keyword(
        "cartesian",
        "real and imaginary parts; energy split and phases; or of those only what the surface can vary",
    )
    control: str = _keyword("surface", "the agent sets the surface only, or the beamformers too")
    constraint: str = _keyword("scale", "with joint control: enforce the IT limits, or report a cost")

    objective: Any = _keyword("sum_rate", "what the reward is, or module:name of your own")
    rate_floor: float = _keyword(
        1.0, "for qos, min_power and energy_efficiency_qos: the least rate of each SU, in bit/s/Hz"
    )
    amplifier_efficiency: float = _keyword(0.5, "for the energy efficiencies: of the SBS's amplifier")
    static_power_w: float = _keyword(0.5, "for the energy efficiencies: the power drawn besides")
    amplitude_floor: float | None = _keyword(None, "amplitudes depend on the phase, and fall to this share")

    channel_model: Any = _keyword(None, "module:name of your own function that yields an episode's Problems")
    direct_links: str = _of_generator("all", "who has a direct path from the SBS")
    placement: str = _of_generator("circle", "where users stand, out to user_radius_m")
    su_positions_m: Any = _of_generator(None, "fixed x and y of each SU, which also set L and the sides")
    pu_positions_m: Any = _of_generator(None, "the same for each PU")
    wavefront: str = _of_generator("plane", "the line of sight")
    element_spacing: float = _of_generator(0.5, "between the surface's elements, in wavelengths")
    spatial_correlation: bool = _of_generator(False, "correlate the scatter across the surface")
    fading: str = _of_generator("gauss_markov", "how the scatter changes at speed_mps")
    csi_history: int = _keyword(1, "how many of the latest estimates the observation holds")
    it_window: str = _keyword("slot", "the IT limits hold in each slot, or on average over the episode")
    it_peak_db: float = _keyword(12.0, "with it_window=episode: how far one slot may go over a limit")
    traffic: str = _keyword("full", "the SUs always have data, or get packets with deadlines")
    packet_size: float = _keyword(8.0, "with traffic=packets: in bit/Hz, so a rate of 8 sends one in a slot")
    arrival_probability: float = _keyword(0.12, "of a new packet, for each SU in each slot")
    deadline_slots: int = _keyword(6, "slots after which a packet expires")

    user_area_m: Any = _of_generator(None, "users stand anywhere in the rectangle ((x0, x1), (y0, y1))")
    user_height_m: float | None = _of_generator(None, "height of users whose position has none; else 0")
    direct_gain_db: float | None = _of_generator(None, "direct links' gain at 1 m; else reference_gain_db")

    access: Any = _keyword("sdma", "who decodes what: a scheme, or your own table such as [[0],[0,1]]")
    decoding_order: Any = _keyword(None, "for noma: best, gain, or the SUs in order; else best")
    sic_residual: float = _keyword(0.0, "the share of a removed stream's power that stays as noise")
    n_eve: int = _keyword(0, "eavesdroppers, E; with any, all rates are secrecy rates")
    eve_antennas: int = _keyword(2, "antennas of each eavesdropper")
    eve_side: Sequence[int] | None = _keyword(None, "as su_side, per eavesdropper")
    eve_positions_m: Any = _of_generator(None, "as su_positions_m, per eavesdropper")
    eve_noise_dbm: float | Sequence[float] | None = _keyword(None, "their noise; else an SU's at their place")

    amplifier_gain_db: float | None = _keyword(None, "the most gain of an active surface; else it is passive")
    surface_noise_dbm: float = _keyword(-90.0, "the noise that each active element adds before it amplifies")
    surface_power_dbm: float = _keyword(-10.0, "the most that the active elements may put out together")
    ris_positions_m: Any = _of_generator(None, "x, y and optional height of each of several surfaces")
    scatter_paths: int | None = _of_generator(None, "plane waves in a link's scatter; else it is Rayleigh")

    pilot_patterns: int = _keyword(16, "with observation=pilots: settings that are measured in each slot")
    pilot_power_dbm: float = _keyword(15.0, "with observation=pilots: the power of a pilot")
    pilot_overhead: float = _keyword(0.0, "with observation=pilots: the share of a slot that a pattern costs")
    pu_activity: str = _keyword("always", "the PUs are always on, or come and go as a Markov chain")
    pu_stay_probability: float = _keyword(0.95, "with pu_activity=markov: of keeping a state for a slot")
    detection_probability: float = _keyword(0.8, "of sensing a PU that is on")
    false_alarm_probability: float = _keyword(0.2, "of sensing a PU that is off")
    collision_cost: float = _keyword(5.0, "the reward is minus this if a PU is on and over its limit")
    n_surfaces: int = _keyword(1, "surfaces, R; ris_positions_m sets it, and so do channels that tell it")

    @staticmethod
    def from_keywords(keywords: Mapping[str, Any]) -> "Scenario":
        """Build a scenario, with the nearest right name for a misspelt keyword."""
        check_keywords(keywords, KEYWORDS)
        shape = keywords.get("surface_shape")
        if shape is not None and not is_square(shape) and keywords.get("n_elements") is None:
            keywords = {**keywords, "n_elements": math.prod(check_shape(shape))}
        for count, name in ((f"n_{users}", f"{users}_positions_m") for users in USERS):
            if keywords.get(name) is not None and keywords.get(count) is None:
                keywords = {**keywords, count: len(check_positions(name, keywords[name]))}
        if keywords.get("ris_positions_m") is not None:  # Here even a default's value counts as given.
            first_surface(*map(keywords.get, ("ris_positions_m", "ris_position_m", "n_surfaces")))
        return Scenario(**keywords)

    def __post_init__(self) -> None:
        for name, field in KEYWORDS.items():  # None, which is JSON's null, asks for the default.
            if getattr(self, name) is None:
                self._set(name, field.default)
        for name, value in checked_values(self):
            self._set(name, value)
        refuse_senseless(self)

    @property
    def sizes(self) -> Sizes:
        """N, L, K, M, Us and Up, and any further ones. N counts the elements of all surfaces."""
        others = (getattr(self, name) for name in (*Sizes._fields[1:], "n_eve", "eve_antennas"))
        return Sizes.of(self.n_elements * self.n_surfaces, *others, self.n_surfaces)

    @property
    def amplifier(self) -> Amplifier | None:
        """An active surface's gain, noise and power limit."""
        if self.amplifier_gain_db is None:
            return None
        return Amplifier(self.amplifier_gain_db, self.surface_noise_dbm, self.surface_power_dbm)

    @functools.cached_property
    def surface_model(self) -> Surface:
        """The surface, with its phase bits, amplitude floor and amplifiers."""
        return get_surface(self.surface, self.phase_bits, self.amplitude_floor, self.amplifier)

    @functools.cached_property
    def objective_model(self) -> Objective:
        """The objective, with its constants."""
        return get_objective(self.objective, **{name: getattr(self, name) for name in own_constants(self)})

    @functools.cached_property
    def access_model(self) -> Scheme:
        """The multiple-access scheme, with its decoding order and what it leaves of a removed stream."""
        return get_access(self.access, self.sic_residual, self.decoding_order)

    @property
    def perfect_csi(self) -> bool:
        """Whether the agent sees the true channels of the slot that it acts in."""
        return not (self.csi_nmse or self.csi_delay_slots or self.observation == "pilots")

    @property
    def terminates(self) -> bool:
        """Whether nothing can follow an episode's last slot. If something could, it is truncated instead."""
        return self.episode_slots == 1 or self.it_window == "episode"

    @property
    def payoff(self) -> tuple[str, str]:
        """What the reward is, and its unit."""
        label, unit = self.objective_model.label, self.objective_model.unit
        if self.traffic == "packets":
            label, unit = "packets completed", "packets/slot"
        return f"{label}, with collisions" if self.pu_activity == "markov" else label, unit

    @property
    def columns(self) -> int:
        """How many elements one row of the surface has."""
        return self.surface_shape[1] if self.surface_shape else self.n_elements

    @property
    def doppler(self) -> float | None:
        """The largest Doppler shift, in turns for each slot: f_D T. None without a speed."""
        return None if self.speed_mps is None else self.speed_mps * self.carrier_hz / LIGHT_MPS * self.slot_s

    @property
    def sides(self) -> np.ndarray:
        """[L + K + E]: each generated user's side: 0 transmit, 1 reflect, -1 drawn for each episode.

        By default the first half of each kind are on the transmit side. It speaks of the first surface.
        """
        sides: list[int] = []
        for given, n in ((self.su_side, self.n_su), (self.pu_side, self.n_pu), (self.eve_side, self.n_eve)):
            sides += [np.ravel(side)[0] for side in given or ()] or (
                [side_of_area(self)] * n if self.user_area_m else [2 * i >= n for i in range(n)]
            )
        return np.array(sides, dtype=np.int64)

    @property
    def user_distance_m(self) -> float:
        """The users' distance from the foot of the first surface: the radius, or the RMS over their area."""
        if self.user_area_m is None:
            return self.user_radius_m
        area = np.array(self.user_area_m)
        return math.hypot(*(area.mean(axis=1) - self.ris_position_m[:2]), *np.ptp(area, axis=1) / 12**0.5)

    def idle_keywords(self) -> dict[str, str]:
        """Each keyword that was changed and has no effect here, with the reason."""
        idle = ((name, reason) for names, reason in idle_rules(self) for name in names)
        return {name: reason for name, reason in idle if getattr(self, name) != KEYWORDS[name].default}

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, tuple(value.tolist()) if isinstance(value, np.ndarray) else value)


KEYWORDS = {field.name: field for field in dataclasses.fields(Scenario)}
OVERRIDES = (
    "power_dbm",
    "it_limit_dbm",
    "noise_dbm",
    "su_side",
    "pu_side",
    "su_weight",
    "eve_side",
    "eve_noise_dbm",
)
"""Keywords that, where given, replace what the channels came with."""
GENERATOR_ONLY = [name for name, field in KEYWORDS.items() if field.metadata["generator_only"]]
"""Keywords for noise, geometry and propagation, on which given channels do not depend."""
