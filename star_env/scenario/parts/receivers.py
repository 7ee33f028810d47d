"""The receivers, with a part for each role, and the base stations that they hear."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from star_env.common.checks import check_array, check_number
from star_env.common.units import DBM_RANGE
from star_env.model.receivers import EVE, PU, SU, Role
from star_env.model.sizes import MAX_ANTENNAS, MAX_USERS
from star_env.problems.problem import check_sides, check_weights
from star_env.propagation.noise import READINGS

from ..geometry import is_generated
from ..part import Checked, Idle, Part, When, keyword, of_generator

if TYPE_CHECKING:
    from ..keywords import Scenario

ANTENNAS = (1, MAX_ANTENNAS)
OF_PBS = ("pbs_power_dbm", "pbs_position_m", "pbs_ris_exponent")
Levels = float | Sequence[float]


def level_of(role: Role) -> str:
    """The keyword that gives a role's noise or limit, in dBm."""
    return role.unit.replace("_w", "_dbm")


def check_levels(role: Role, value: Any, count: int) -> np.ndarray:
    """Return the noise or the limit of `count` receivers, in dBm: one for all, or one for each."""
    levels = check_array(name := level_of(role), value, float)
    if levels.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one value, or one per {role.label} ({count}); got shape {levels.shape}."
        )
    for level in np.array(value, object).ravel():
        check_number(name, level, *DBM_RANGE)
    return levels


def sus_noise_for(role: Role, noise_dbm: Any) -> Any:
    """The noise of receivers that were given none of their own."""
    if noise_dbm is not None and np.ptp(noise_dbm):
        raise ValueError(f"An SU's noise is the default, and noise_dbm differs. Give {level_of(role)}.")
    return np.ravel(noise_dbm)[0]


def noise_keywords(observation: Any) -> tuple[str, ...]:
    """The keywords that `noise_dbm` or given channels replace. Pilots still read the thermal noise."""
    thermal = () if str(observation).strip().lower() == "pilots" else ("thermal_noise_dbm",)
    return (*OF_PBS, "pbs_interference", *thermal)


class OfRole(Part):
    """The receivers of one role. Their keywords are named after it, as n_su, su_antennas and su_side are."""

    role: ClassVar[Role]

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        role, count = cls.role, getattr(scenario, f"n_{cls.role.name}")
        sides, levels = getattr(scenario, role.side), getattr(scenario, level_of(role))
        for name, listed in ((role.side, sides), (level_of(role), levels)):
            if role.is_optional and not count and isinstance(listed, list | tuple) and listed:
                raise ValueError(
                    f"{name} lists {role.label}s, and there are none. Give n_{role.name}={len(listed)}."
                )
        if sides is not None:  # Given channels take each user's side of every surface.
            of_each = scenario.sizes.side_shape
            if of_each and is_generated(scenario) and check_array(role.side, sides, float).ndim > 1:
                raise ValueError(
                    f"{role.side} gives each user's side of the first surface, and its other sides follow "
                    f"from where it stands. Give one number for each user, or {role.name}_positions_m."
                )
            shape = (count,) if is_generated(scenario) else (count, *of_each)
            yield role.side, check_sides(role.side, sides, shape)
        if levels is not None:
            yield level_of(role), check_levels(role, levels, count)
        elif role.is_optional and count and is_generated(scenario):
            sus_noise_for(role, scenario.noise_dbm)


class Secondary(OfRole):
    """The secondary base station (SBS) and its users (SUs)."""

    role = SU
    sbs_antennas: int = keyword(4, "number of base station antennas, M", ANTENNAS)
    power_dbm: float = keyword(20.0, "transmit power budget: P", DBM_RANGE)
    n_su: int = keyword(2, "number of secondary users, L", (1, MAX_USERS))
    su_antennas: int = keyword(2, "antennas of each secondary user", ANTENNAS)
    su_side: Sequence[int] | None = keyword(
        None, "sides of the secondary users: 0 transmit or 1 reflect; by default half are on each"
    )
    su_weight: Sequence[float] | None = keyword(None, "weights of the secondary users; by default 1")
    thermal_noise_dbm: float = of_generator(-100.0, "thermal noise: at an SU, and on pilots", DBM_RANGE)
    pbs_power_dbm: float = of_generator(30.0, "primary base station power", DBM_RANGE)
    pbs_interference: str = of_generator("physical", "model of the PBS's interference at an SU", READINGS)
    noise_dbm: Levels | None = keyword(
        None, "total noise at a secondary user: it replaces the thermal noise and the PBS's interference"
    )

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        yield from super().checked(scenario)
        if scenario.su_weight is not None:
            yield "su_weight", check_weights(scenario.su_weight, (scenario.n_su,))

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        return [
            (scenario.noise_dbm is not None, noise_keywords(scenario.observation), "noise_dbm replaces it"),
            (scenario.pbs_interference != "physical", OF_PBS[1:], "only pbs_interference='physical' uses it"),
            (scenario.pbs_interference == "none", OF_PBS, "pbs_interference is 'none'"),
        ]


class Primary(OfRole):
    """The primary users (PUs), each with a limit on the interference temperature (IT)."""

    role = PU
    n_pu: int = keyword(4, "number of primary users, K; it may be 0", (0, MAX_USERS))
    pu_antennas: int = keyword(2, "antennas of each primary user", ANTENNAS)
    pu_side: Sequence[int] | None = keyword(None, "sides of the primary users: as su_side")
    it_limit_dbm: Levels = keyword(-90.0, "interference limit at a primary user: for all, or for each")
    it_range_dbm: tuple[float, float] | None = keyword(
        None, "range of the interference limits: each episode draws them from (low, high)"
    )

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        yield from super().checked(scenario)
        if scenario.it_range_dbm is not None:
            check_array("it_range_dbm", scenario.it_range_dbm, float, (2,))
            low, high = (check_number("it_range_dbm", x, *DBM_RANGE) for x in scenario.it_range_dbm)
            if low > high:
                raise ValueError(f"it_range_dbm must be (low, high); got {scenario.it_range_dbm}.")
            yield "it_range_dbm", (low, high)

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        return [
            (scenario.it_range_dbm is not None, ("it_limit_dbm",), "it_range_dbm replaces it"),
            (not scenario.n_pu, ("it_limit_dbm", "it_range_dbm", "constraint"), "there are no PUs"),
        ]


class Eavesdroppers(OfRole):
    """With any, all rates are secrecy rates."""

    role, switch, link_copies = EVE, When(n_eve=...), 2
    n_eve: int = keyword(0, "number of eavesdroppers, E; with any, rates are secrecy rates", (0, MAX_USERS))
    eve_antennas: int = keyword(2, "antennas of each eavesdropper", ANTENNAS)
    eve_side: Sequence[int] | None = keyword(None, "sides of the eavesdroppers: as su_side")
    eve_positions_m: Any = of_generator(None, "positions of the eavesdroppers")
    eve_noise_dbm: Levels | None = keyword(
        None, "noise at an eavesdropper; by default what an SU would have there"
    )
