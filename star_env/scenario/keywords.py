"""`Scenario`: the keywords of all parts, side by side, and what follows from them."""

import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.common.checks import check_keywords
from star_env.common.pipes import send_with_script
from star_env.common.units import DBM_RANGE as DBM_RANGE
from star_env.model.access import Scheme, get_access
from star_env.model.amplifier import Amplifier
from star_env.model.receivers import ROLES
from star_env.model.sizes import Sizes
from star_env.objectives import Objective, get_objective
from star_env.propagation.site import LIGHT_MPS
from star_env.surfaces import Surface, get_surface

from .access import MultipleAccess
from .geometry import POSITIONS, check_positions, first_surface, side_of_area
from .part import MAX_CSI_DELAY as MAX_CSI_DELAY
from .part import Part, checked_value, idle_rules, refuse_senseless
from .parts.agent import Payoff, Pilots, Spaces, own_constants
from .parts.channels import Geometry, GivenChannels, Motion, Propagation
from .parts.memory import ItBudget, Packets, PuActivity
from .parts.receivers import Eavesdroppers, Primary, Secondary, level_of
from .parts.surface import Amplifiers, Elements, Several, check_shape, is_square

PARTS = ("surface", "objective", "channel_model")
"""The keywords that take a user's own object, or "module:name" of one."""
_RELEASED_ORDER = """
    surface phase_bits n_elements surface_shape n_su n_pu sbs_antennas su_antennas pu_antennas su_side
    pu_side su_weight power_dbm it_limit_dbm it_range_dbm pbs_interference pbs_power_dbm thermal_noise_dbm
    noise_dbm pbs_position_m sbs_position_m ris_position_m ris_height_m user_radius_m reference_gain_db
    sbs_ris_exponent pbs_ris_exponent ris_user_exponent direct_exponent ris_rician_factor
    direct_rician_factor speed_mps carrier_hz slot_s csi_nmse csi_delay_slots reconfiguration_cost
    observe_coefficients channels slot_axis channel_keys frozen_seed episode_slots observation action
    control constraint objective rate_floor amplifier_efficiency static_power_w amplitude_floor
    channel_model direct_links placement su_positions_m pu_positions_m wavefront element_spacing
    spatial_correlation fading csi_history it_window it_peak_db traffic packet_size arrival_probability
    deadline_slots user_area_m user_height_m direct_gain_db access decoding_order sic_residual n_eve
    eve_antennas eve_side eve_positions_m eve_noise_dbm amplifier_gain_db surface_noise_dbm
    surface_power_dbm ris_positions_m scatter_paths pilot_patterns pilot_power_dbm pilot_overhead
    pu_activity pu_stay_probability detection_probability false_alarm_probability collision_cost
    n_surfaces
"""
"""Of the arguments of `Scenario`. A new keyword needs no entry: it comes after these."""
_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "mps": "m/s", "hz": "Hz", "s": "s", "w": "W", "slots": "slots"}


class _AllParts(  # type: ignore[misc]
    Elements, Several, Amplifiers, Secondary, Primary, Eavesdroppers, MultipleAccess, Geometry, Propagation,
    Motion, GivenChannels, Spaces, Pilots, Payoff, ItBudget, Packets, PuActivity,
):  # fmt: skip
    """They are checked in this order."""


ALL_PARTS: tuple[type[Part], ...] = _AllParts.__bases__


@send_with_script
@dataclasses.dataclass(frozen=True)
class Scenario(_AllParts):
    """The keywords of `gym.make`, checked. The defaults are the paper's system.

    An environment's own is `env.unwrapped.scenario`. docs/environment.md lists every keyword with its
    unit, and so does `star-evaluate --help`. None asks for a keyword's default.

    Example:
        >>> Scenario.from_keywords({"surface_shape": "8x5", "n_su": 3}).sizes
        Sizes(n_elements=40, n_su=3, n_pu=4, sbs_antennas=4, su_antennas=2, pu_antennas=2)
    """

    __annotations__ = dict.fromkeys(_RELEASED_ORDER.split()) | {
        name: kind for part in ALL_PARTS for name, kind in inspect.get_annotations(part).items()
    }

    @staticmethod
    def from_keywords(keywords: Mapping[str, Any]) -> "Scenario":
        """Build a scenario, with the nearest right name for a misspelt keyword."""
        check_keywords(keywords, KEYWORDS)
        shape = keywords.get("surface_shape")
        if shape is not None and not is_square(shape) and keywords.get("n_elements") is None:
            keywords = {**keywords, "n_elements": math.prod(check_shape(shape))}
        for name, count in POSITIONS.items():
            if keywords.get(name) is not None and keywords.get(count) is None:
                keywords = {**keywords, count: len(check_positions(name, keywords[name]))}
        if keywords.get("ris_positions_m") is not None:  # Here even a default's value counts as given.
            first_surface(*map(keywords.get, ("ris_positions_m", "ris_position_m", "n_surfaces")))
        return Scenario(**keywords)

    def __post_init__(self) -> None:
        values = vars(self)
        values.update({name: checked_value(field, values[name]) for name, field in KEYWORDS.items()})
        for part in ALL_PARTS:
            for name, value in part.checked(self):
                values[name] = _frozen(value.tolist()) if isinstance(value, np.ndarray) else value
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
        for role, n, *_ in self.sizes.receivers:
            sides += [np.ravel(side)[0] for side in getattr(self, role.side) or ()] or (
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

    def given(self, name: str) -> Any:
        """A keyword's value, or None if that is its default."""
        value, default = getattr(self, name), getattr(Scenario, name)
        return None if default is not None and np.array_equal(value, default) else value

    def parts(self, on: bool = True) -> list[type[Part]]:
        """The parts that are on, or those that are off."""
        return [part for part in ALL_PARTS if part.switch.holds(self) == on]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


KEYWORDS = {field.name: field for field in dataclasses.fields(Scenario)}
_TAKES = {name: field.metadata["takes"] for name, field in KEYWORDS.items() if field.metadata["takes"]}
CHOICES = {name: takes for name, takes in _TAKES.items() if isinstance(takes[0], str)}
RANGES = {name: takes for name, takes in _TAKES.items() if isinstance(takes[0], float)}
OVERRIDES = ("power_dbm", "su_weight", *(name for role in ROLES for name in (level_of(role), role.side)))
"""Keywords that, where given, replace what the channels came with."""
GENERATOR_ONLY = [name for name, field in KEYWORDS.items() if field.metadata["generator_only"]]
"""Keywords for noise, geometry and propagation, on which given channels do not depend."""


def keyword_label(keyword: str) -> str:
    """A keyword as an axis label: in words, with its unit. It may also be one of a user's own environment.

    Example:
        >>> keyword_label("pbs_power_dbm"), keyword_label("battery_size_w")
        ('primary base station power (dBm)', 'battery size (W)')
    """
    name, _, last = keyword.rpartition("_")
    name, unit = (name, f" ({_UNITS[last]})") if name and last in _UNITS else (keyword, "")
    text = KEYWORDS[keyword].metadata["help"] if keyword in KEYWORDS else name.replace("_", " ")
    return re.split("[:;] ", text)[0] + unit
