"""Every keyword of the environment, with its default and its checks."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .checks import check_array, check_choice, check_count, check_keywords, check_number, check_switch
from .files.containers import is_source
from .problem import check_sides, check_weights
from .sizes import MAX_ELEMENTS, Sizes
from .surfaces import SURFACES, Surface, get_surface

CHOICES = {
    "pbs_interference": ("physical", "cascade", "printed", "none"),
    "observation": ("flat", "dict"),
    "action": ("cartesian", "polar"),
    "control": ("surface", "joint"),
    "constraint": ("scale", "cost"),
}
DBM_RANGE = (-220.0, 160.0)
RANGES = {
    "power_dbm": DBM_RANGE,
    "pbs_power_dbm": DBM_RANGE,
    "thermal_noise_dbm": DBM_RANGE,
    "ris_height_m": (0.0, 1e6),
    "user_radius_m": (1e-2, 1e6),
    "reference_gain_db": (-200.0, 0.0),
    "sbs_ris_exponent": (0.0, 10.0),
    "pbs_ris_exponent": (0.0, 10.0),
    "ris_user_exponent": (0.0, 10.0),
    "direct_exponent": (0.0, 10.0),
    "ris_rician_factor": (0.0, math.inf),
    "direct_rician_factor": (0.0, math.inf),
    "csi_nmse": (0.0, 1e6),
    "carrier_hz": (1.0, 1e15),
    "slot_s": (1e-12, 1e6),
    "reconfiguration_cost": (0.0, math.inf),
}
MAX_CSI_DELAY = 1024


def _keyword(default: Any, text: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": text})


@dataclasses.dataclass(frozen=True)
class Scenario:
    """The keywords of `gym.make`, checked. The defaults are the paper's system."""

    surface: str = _keyword("independent", "the surface model")
    phase_bits: int | None = _keyword(None, "bits per phase; continuous phases if not given")
    n_elements: int = _keyword(40, "elements of the surface, N")
    surface_shape: tuple[int, int] | None = _keyword(None, "rows and columns of a planar surface; sets N")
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
    pbs_interference: str = _keyword("physical", "how the PBS adds to the SUs' noise")
    pbs_power_dbm: float = _keyword(30.0, "the PBS's power")
    thermal_noise_dbm: float = _keyword(-100.0, "thermal noise at an SU")
    noise_dbm: float | Sequence[float] | None = _keyword(None, "total SU noise, in place of the three above")

    pbs_position_m: tuple[float, float] = _keyword((0.0, -50.0), "x and y of the PBS")
    sbs_position_m: tuple[float, float] = _keyword((0.0, 0.0), "x and y of the SBS")
    ris_position_m: tuple[float, float] = _keyword((0.0, 30.0), "x and y of the surface")
    ris_height_m: float = _keyword(0.0, "the surface's height above stations and users")
    user_radius_m: float = _keyword(10.0, "radius of the users' circle round the surface")
    reference_gain_db: float = _keyword(-30.0, "path gain at 1 m")
    sbs_ris_exponent: float = _keyword(2.1, "path-loss exponent, SBS to surface")
    pbs_ris_exponent: float = _keyword(3.6, "path-loss exponent, PBS to surface")
    ris_user_exponent: float = _keyword(2.3, "path-loss exponent, surface to user")
    direct_exponent: float = _keyword(3.9, "path-loss exponent, station to user")
    ris_rician_factor: float = _keyword(5.0, "Rician factor of the surface's links, linear")
    direct_rician_factor: float = _keyword(0.0, "Rician factor of the direct links, linear")

    speed_mps: float | None = _keyword(None, "the users' speed; if given, fading is correlated in time")
    carrier_hz: float = _keyword(2.4e9, "carrier frequency, for the Doppler shift")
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
    observation: str = _keyword("flat", "one vector, or a dict of its parts")
    action: str = _keyword("cartesian", "real and imaginary parts, or energy split and phases")
    control: str = _keyword("surface", "the agent sets the surface only, or the beamformers too")
    constraint: str = _keyword("scale", "with joint control: enforce the IT limits, or report a cost")

    @staticmethod
    def from_keywords(keywords: Mapping[str, Any]) -> "Scenario":
        """Build a scenario, with the nearest right name for a misspelt keyword."""
        check_keywords(keywords, KEYWORDS)
        if keywords.get("surface_shape") is not None and keywords.get("n_elements") is None:
            keywords = {**keywords, "n_elements": math.prod(_check_shape(keywords["surface_shape"]))}
        return Scenario(**keywords)

    def __post_init__(self) -> None:
        for name, field in KEYWORDS.items():  # None, which is JSON's null, asks for the default.
            if getattr(self, name) is None:
                self._set(name, field.default)
        for name, size in self.sizes.checked()._asdict().items():
            self._set(name, size)
        for name, choices in CHOICES.items():
            self._set(name, check_choice(name, getattr(self, name), choices))
        for name, (low, high) in RANGES.items():
            self._set(name, check_number(name, getattr(self, name), low, high))
        self._set("episode_slots", check_count("episode_slots", self.episode_slots))
        self._set("csi_delay_slots", check_count("csi_delay_slots", self.csi_delay_slots, 0, MAX_CSI_DELAY))
        self._check_surface()
        self._check_users()
        self._check_positions()
        self._check_conditions()

    @property
    def sizes(self) -> Sizes:
        return Sizes(*(getattr(self, name) for name in Sizes._fields))

    @property
    def surface_model(self) -> Surface:
        return get_surface(self.surface, self.phase_bits)

    @property
    def perfect_csi(self) -> bool:
        return not (self.csi_nmse or self.csi_delay_slots)

    def idle_keywords(self) -> dict[str, str]:
        """Each keyword that was changed and has no effect here, with the reason."""
        pbs = ("pbs_power_dbm", "pbs_position_m", "pbs_ris_exponent")
        limits = ("it_limit_dbm", "it_range_dbm")
        still = self.speed_mps is None
        rules: list[tuple[bool, tuple[str, ...], str]] = [
            (still, ("carrier_hz", "slot_s"), "it only sets the Doppler shift, and speed_mps is not given"),
            (
                self.channels is not None,
                ("speed_mps", "carrier_hz", "slot_s"),
                "the file's order is the motion",
            ),
            (
                self.frozen_seed is not None,
                ("speed_mps", "csi_delay_slots"),
                "frozen_seed holds one slot still",
            ),
            (
                self.noise_dbm is not None,
                (*pbs, "pbs_interference", "thermal_noise_dbm"),
                "noise_dbm replaces it",
            ),
            (self.pbs_interference != "physical", pbs[1:], "only pbs_interference='physical' uses it"),
            (self.pbs_interference == "none", pbs, "pbs_interference is 'none'"),
            (self.it_range_dbm is not None, limits[:1], "it_range_dbm replaces it"),
            (not self.n_pu, (*limits, "constraint"), "there are no PUs"),
            (self.surface == "none", ("phase_bits", "reconfiguration_cost"), "there is no surface"),
        ]
        return {
            name: reason
            for applies, names, reason in rules
            for name in names
            if applies and getattr(self, name) != KEYWORDS[name].default
        }

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, tuple(value.tolist()) if isinstance(value, np.ndarray) else value)

    def _check_surface(self) -> None:
        self._set("surface", check_choice("surface", self.surface, SURFACES))
        self._set("phase_bits", self.surface_model.phase_bits or None)
        if self.surface_shape is not None:
            shape = _check_shape(self.surface_shape)
            self._set("surface_shape", shape)
            if math.prod(shape) != self.n_elements:
                raise ValueError(
                    f"surface_shape {shape} has {math.prod(shape)} elements, but n_elements is "
                    f"{self.n_elements}. Make them agree, or leave n_elements out."
                )

    def _check_users(self) -> None:
        for name, count in (("su_side", self.n_su), ("pu_side", self.n_pu)):
            if getattr(self, name) is not None:
                self._set(name, check_sides(name, getattr(self, name), (count,)))
        if self.su_weight is not None:
            self._set("su_weight", check_weights(self.su_weight, (self.n_su,)))
        self._set("it_limit_dbm", _check_dbm("it_limit_dbm", self.it_limit_dbm, self.n_pu, "PU"))
        if self.noise_dbm is not None:
            self._set("noise_dbm", _check_dbm("noise_dbm", self.noise_dbm, self.n_su, "SU"))
        if self.it_range_dbm is not None:
            low, high = check_array("it_range_dbm", self.it_range_dbm, float, (2,)).tolist()
            if low > high:
                raise ValueError(f"it_range_dbm must be (low, high); got {self.it_range_dbm}.")
            self._set("it_range_dbm", tuple(check_number("it_range_dbm", x, *DBM_RANGE) for x in (low, high)))

    def _check_positions(self) -> None:
        for name in ("ris_position_m", "sbs_position_m", "pbs_position_m"):
            self._set(name, check_array(name, getattr(self, name), float, (2,)))
        for name in ("sbs_position_m", "pbs_position_m"):
            if math.dist(getattr(self, name), self.ris_position_m) + self.ris_height_m < 1e-2:
                raise ValueError(f"{name} must differ from ris_position_m; both are {self.ris_position_m}.")

    def _check_conditions(self) -> None:
        if self.speed_mps is not None:
            self._set("speed_mps", check_number("speed_mps", self.speed_mps, 0.0, 1e5))
        if self.frozen_seed is not None:
            self._set("frozen_seed", check_count("frozen_seed", self.frozen_seed, 0))
        self._set("observe_coefficients", check_switch("observe_coefficients", self.observe_coefficients))
        if self.constraint == "cost" and self.control != "joint":
            raise ValueError(
                "constraint='cost' needs control='joint'; got control='surface', where the SBS keeps the "
                "limits itself."
            )
        if not is_source(self.channels):
            for name in ("slot_axis", "channel_keys"):
                if getattr(self, name) is not None:
                    raise ValueError(f"{name} describes a channel file; give channels=PATH too, or drop it.")


KEYWORDS = {field.name: field for field in dataclasses.fields(Scenario)}


def _check_shape(value: Any) -> tuple[int, int]:
    if isinstance(value, str) and (typed := re.fullmatch(r"\s*(\d+)\s*[xX*,\u00d7]\s*(\d+)\s*", value)):
        value = int(typed[1]), int(typed[2])
    if not isinstance(value, Sequence | np.ndarray) or isinstance(value, str) or len(value) != 2:
        raise TypeError(f"surface_shape must be (rows, columns), or text such as 8x5; got {value!r}.")
    rows, columns = (check_count("surface_shape", count, 1, MAX_ELEMENTS) for count in value)
    return rows, columns


def _check_dbm(name: str, value: Any, count: int, user: str) -> float | tuple[float, ...]:
    levels = check_array(name, value, float)
    if levels.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one value, or one per {user} ({count}); got shape {levels.shape}.")
    checked = tuple(check_number(name, level, *DBM_RANGE) for level in levels.ravel().tolist())
    return checked if levels.ndim else checked[0]
