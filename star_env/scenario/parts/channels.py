"""Where the channels come from: the built-in model's geometry, propagation and motion, or the user."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from star_env.files.containers import is_source
from star_env.propagation.correlation import MAX_CORRELATED_ELEMENTS
from star_env.propagation.fading import FADINGS
from star_env.propagation.placement import PLACEMENTS
from star_env.propagation.wavefront import WAVEFRONTS

from ..geometry import checked_geometry, is_generated, pinned_positions
from ..part import NOT_NEGATIVE, Checked, Idle, Part, When, keyword, of_generator
from ..reach import cut_off

if TYPE_CHECKING:
    from ..keywords import Scenario

MAX_M = 1e6
EXPONENT, GAIN_DB = (0.0, 10.0), (-200.0, 0.0)
Position = tuple[float, ...]


class Geometry(Part):
    """Where everything stands."""

    sbs_position_m: Position = of_generator((0.0, 0.0), "base station position: x, y and an optional height")
    pbs_position_m: Position = of_generator((0.0, -50.0), "primary base station position")
    ris_position_m: Position = of_generator((0.0, 30.0), "surface position")
    ris_positions_m: Any = of_generator(
        None, "positions of the surfaces: several, in place of ris_position_m"
    )
    ris_height_m: float = of_generator(0.0, "surface height: if its position has none", (0.0, MAX_M))
    placement: str = of_generator("circle", "placement of the users round the surface", PLACEMENTS)
    user_radius_m: float = of_generator(10.0, "user radius: of that circle or disc", (1e-2, MAX_M))
    user_area_m: Any = of_generator(
        None, "user area: users are uniform in the rectangle ((x0, x1), (y0, y1))"
    )
    su_positions_m: Any = of_generator(
        None, "positions of the secondary users: they also set L and the sides"
    )
    pu_positions_m: Any = of_generator(None, "positions of the primary users")
    user_height_m: float | None = of_generator(
        None, "user height: if a position has none; by default 0", (-MAX_M, MAX_M)
    )

    refuses = (When("both place the users", user_area_m=..., placement=...),)

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        return checked_geometry(scenario)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        for name in filter(scenario.given, ("placement", "user_area_m")):
            if len(pinned_positions(scenario)) == scenario.sizes.n_users:
                yield f"{name} draws positions, and su_positions_m fixes them. Give one of them."

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        have_heights = sum(len(each) == 3 for each in pinned_positions(scenario)) == scenario.sizes.n_users
        return [
            (scenario.user_area_m, ("user_radius_m",), "user_area_m replaces it"),
            (have_heights, ("user_height_m",), "every user's position has a height of its own"),
        ]


class Propagation(Part):
    """Path loss, the line of sight and scatter."""

    reference_gain_db: float = of_generator(-30.0, "path gain at 1 m", GAIN_DB)
    direct_gain_db: float | None = of_generator(
        None, "direct links' gain at 1 m; by default reference_gain_db", GAIN_DB
    )
    sbs_ris_exponent: float = of_generator(2.1, "path-loss exponent, base station to surface", EXPONENT)
    pbs_ris_exponent: float = of_generator(3.6, "path-loss exponent, PBS to surface", EXPONENT)
    ris_user_exponent: float = of_generator(2.3, "path-loss exponent, surface to user", EXPONENT)
    direct_exponent: float = of_generator(3.9, "path-loss exponent, base station to user", EXPONENT)
    ris_rician_factor: float = of_generator(5.0, "Rician factor of the surface's links: linear", NOT_NEGATIVE)
    direct_rician_factor: float = of_generator(0.0, "Rician factor of the direct links: linear", NOT_NEGATIVE)
    direct_links: str = of_generator("all", "users with a direct link from the SBS", ("all", "pu", "none"))
    wavefront: str = of_generator("plane", "wavefront of the line of sight: far or near field", WAVEFRONTS)
    carrier_hz: float = keyword(2.4e9, "carrier frequency: for Doppler and spherical waves", (1.0, 1e15))
    element_spacing: float = of_generator(0.5, "element spacing (wavelengths)", (1e-3, 1e3))
    spatial_correlation: bool = of_generator(False, "spatial correlation: of the fading across the surface")
    scatter_paths: int | None = of_generator(
        None, "number of scattered paths: makes each link sparse", (1, 1024)
    )
    fading: str = of_generator("gauss_markov", "fading process: it applies if users move", FADINGS)

    refuses = (When("plane waves are correlated already", spatial_correlation=True, scatter_paths=...),)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        fading = f"fading={scenario.fading!r}"
        if FADINGS[scenario.fading].needs_speed and scenario.speed_mps is None:
            yield f"{fading} describes how channels change at a speed; give speed_mps too."
        if FADINGS[scenario.fading].needs_speed and scenario.frozen_seed is not None:
            yield f"{fading} changes the channels, and frozen_seed holds them still. Give one of them."
        if scenario.spatial_correlation and scenario.n_elements > MAX_CORRELATED_ELEMENTS:
            yield (
                "spatial_correlation needs an N x N matrix, so n_elements may be at most "
                f"{MAX_CORRELATED_ELEMENTS:,}; got {scenario.n_elements:,}."
            )
        if is_generated(scenario) and scenario.direct_links != "all":
            yield from cut_off(scenario)

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        is_plain = scenario.speed_mps is None and scenario.wavefront == "plane"
        hears_pbs = scenario.noise_dbm is None and scenario.pbs_interference == "physical"
        direct = ("direct_rician_factor",) if hears_pbs else ("direct_rician_factor", "direct_gain_db")
        is_white = scenario.columns == scenario.n_elements and scenario.element_spacing % 0.5 == 0
        why = "elements in one row, a multiple of half a wavelength apart, are uncorrelated"
        return [
            (is_plain, ("carrier_hz",), "only speed_mps and spherical waves use it, not the path loss"),
            (scenario.direct_links == "none", direct, "there are no direct links"),
            (is_white, ("spatial_correlation",), why),
        ]


class Motion(Part):
    """Users who move, and whose fading is therefore correlated in time."""

    speed_mps: float | None = keyword(
        None, "speed of the users; without it, slots fade independently", (0.0, 1e5)
    )
    slot_s: float = keyword(1e-3, "length of a slot", (1e-12, 1e6))

    switch = When(speed_mps=...)


class GivenChannels(Part):
    """Channels in place of the built-in model's fresh draws."""

    channels: Any = keyword(None, "channels: files, arrays or Problems, in place of the built-in model")
    slot_axis: str | int | None = keyword(None, "slot axis: first, last or none, in a channel file")
    channel_keys: Mapping[str, str] | None = keyword(None, "channel keys: each array's name in the file")
    channel_model: Any = keyword(None, "channel model: your own function that yields Problems")
    frozen_seed: int | None = keyword(
        None, "frozen seed: every slot repeats the channels of this seed", (0, None)
    )

    refuses = (When("both replace the channel generator", channels=..., channel_model=...),)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        for name in () if is_source(scenario.channels) else ("slot_axis", "channel_keys"):
            if getattr(scenario, name) is not None:
                yield f"{name} describes a channel file; give channels=PATH too, or drop it."

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        is_frozen, motion = scenario.frozen_seed is not None, (*Motion.names(), "carrier_hz")
        return [
            (not is_generated(scenario), motion, "the channels bring their own motion"),
            (is_frozen, ("speed_mps", "csi_delay_slots"), "frozen_seed holds one slot still"),
        ]
