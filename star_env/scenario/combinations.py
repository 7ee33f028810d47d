"""Keywords that are each valid, but together make no sense, or leave one of them with no effect."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from star_env.common.parts import is_shipped
from star_env.files.containers import is_source
from star_env.model.amplifier import AMPLIFIER_KEYWORDS
from star_env.objectives import CONSTANTS, OBJECTIVES, OwnObjective, constants_of
from star_env.propagation.correlation import MAX_CORRELATED_ELEMENTS
from star_env.propagation.fading import FADINGS
from star_env.surfaces import EnergyRule

from .access import removes_streams
from .geometry import EITHER_SIDE, is_generated, pinned_positions, reflect_side, sides_by_surface
from .values import own_constants


def refuse_senseless(scenario: Any) -> None:
    """Raise a ValueError, with the reason, if a `Scenario`'s keywords do not go together."""
    if reason := next(_faults(scenario), None):
        raise ValueError(reason)


def _faults(scenario: Any) -> Iterator[str]:
    generated = is_generated(scenario)
    if scenario.constraint == "cost" and scenario.control != "joint":
        yield (
            "constraint='cost' needs control='joint'; got control='surface', where the SBS keeps "
            "the limits itself."
        )
    for name in () if is_source(scenario.channels) else ("slot_axis", "channel_keys"):
        if getattr(scenario, name) is not None:
            yield f"{name} describes a channel file; give channels=PATH too, or drop it."
    if scenario.channels is not None and scenario.channel_model is not None:
        yield "channels and channel_model both replace the channel generator. Give one of them."
    if FADINGS[scenario.fading].needs_speed and scenario.speed_mps is None:
        yield f"fading={scenario.fading!r} describes how channels change at a speed; give speed_mps too."
    if FADINGS[scenario.fading].needs_speed and scenario.frozen_seed is not None:
        yield (
            f"fading={scenario.fading!r} changes the channels, and frozen_seed holds them still. Give "
            "one of them."
        )
    if scenario.spatial_correlation and scenario.n_elements > MAX_CORRELATED_ELEMENTS:
        yield (
            "spatial_correlation needs an N x N matrix, so n_elements may be at most "
            f"{MAX_CORRELATED_ELEMENTS:,}; got {scenario.n_elements:,}."
        )
    if scenario.spatial_correlation and scenario.scatter_paths is not None:
        yield (
            "The plane waves of scatter_paths are correlated across the surface already, and on average just "
            "as spatial_correlation would make them. Give one of them."
        )
    all_pinned = len(pinned_positions(scenario)) == scenario.sizes.n_users
    if scenario.placement != "circle" and all_pinned:
        yield (
            f"placement={scenario.placement!r} draws positions, and su_positions_m fixes them. Give "
            "one of them."
        )
    if scenario.user_area_m is not None and all_pinned:
        yield "user_area_m draws positions, and su_positions_m fixes them. Give one of them."
    if scenario.user_area_m is not None and scenario.placement != "circle":
        yield f"user_area_m and placement={scenario.placement!r} both place the users. Give one of them."
    if scenario.it_window == "episode" and scenario.constraint == "cost":
        yield (
            "An it_window of 'episode' never lets a budget be overdrawn, and a constraint of 'cost' would. "
            "For a cost in place of the budget, give it_window='slot'."
        )
    if scenario.it_window == "episode" and not scenario.n_pu:
        yield (
            "An it_window of 'episode' gives each PU a budget, and there are no PUs. To do without the "
            "budget, give it_window='slot'."
        )
    if scenario.pu_activity == "markov" and not scenario.n_pu:
        yield "pu_activity='markov' turns the PUs on and off, and there are none. Give pu_activity='always'."
    if scenario.pu_activity == "markov" and scenario.it_window == "episode":
        yield (
            "With pu_activity='markov' a collision is a breach of a limit in one slot, and an it_window of "
            "'episode' holds the limits only on average. Give one of them."
        )
    if scenario.pu_activity == "markov" and scenario.constraint == "cost":
        yield (
            "With pu_activity='markov' a breach of a limit is paid for in the reward, and lifting every "
            "limit would leave constraint='cost' nothing to count. Give one of them."
        )
    if scenario.traffic == "packets" and scenario.objective != "sum_rate":
        yield (
            "With packet traffic the reward is the packets completed, so it takes no objective. For your "
            "objective in place of the queues, give traffic='full'."
        )
    if scenario.traffic == "packets" and scenario.control == "joint":
        yield (
            "With packet traffic the SBS sets the beamformers by the agent's priorities; got "
            "control='joint'. For joint control in place of the queues, give traffic='full'."
        )
    if scenario.objective == "min_power" and scenario.reconfiguration_cost:
        yield (
            "reconfiguration_cost is in bit/s/Hz, and the reward of min_power is a saving of power in dB, so "
            "one cannot be taken off the other. Give one of them."
        )
    if scenario.surface_model.amplifier and scenario.action == "polar":
        yield (
            "An active element's gain is the length of its part of the action, and a polar action has no "
            "length. Give action='cartesian' or 'phases'."
        )
    if scenario.action == "phases" and not scenario.surface_model.is_built_in:
        yield "Which numbers your own surface can vary is not known. Give action='cartesian' or 'polar'."
    if generated and scenario.n_eve and scenario.eve_noise_dbm is None and np.ptp(scenario.noise_dbm or 0):
        yield "An eavesdropper has an SU's noise, and noise_dbm differs among the SUs. Give eve_noise_dbm."
    if generated and scenario.direct_links != "all":
        yield from _cut_off(scenario)
    if scenario.su_weight is not None and not any(scenario.su_weight) and scenario.objective_model.serves_all:
        yield f"objective={scenario.objective!r} needs an SU whose su_weight is above 0."


def _reached(scenario: Any, sides: np.ndarray, on_either: Callable[[np.ndarray], Any]) -> np.ndarray:
    """Whether any surface reaches a user with these [..., R] sides. `on_either` decides for `EITHER_SIDE`."""
    surface = scenario.surface_model.passive
    if surface.energy_rule is not EnergyRule.FIXED:  # With no surface at all, this is the baseline's zero.
        return np.ones(sides.shape[:-1], bool)
    served = surface.project([[1.0] * scenario.n_elements] * 2).any(axis=1)
    return np.where(sides == EITHER_SIDE, on_either(served), served[sides]).any(axis=-1)


def _cut_off(scenario: Any) -> Iterator[str]:
    """Without direct links, an SU that the surface cannot serve has no path at all."""
    surface = scenario.surface_model
    reached = _reached(scenario, sides_by_surface(scenario)[: scenario.n_su], np.any)
    if not (reached.all() if scenario.objective_model.serves_all else reached.any()):
        yield (
            f"surface={surface.name!r} sends nothing to SU {reached.argmin()}'s side, and direct_links="
            f"{scenario.direct_links!r} blocks its direct path, so the reward would always be "
            f"0. Change {_placed_by(scenario)}."
        )


def _placed_by(scenario: Any) -> str:
    """The keyword that decides the SUs' sides."""
    return (
        "su_positions_m" if scenario.su_positions_m else "user_area_m" if scenario.user_area_m else "su_side"
    )


def cautions(scenario: Any, su_sides: np.ndarray, sides_are_given: bool, recorded: int) -> Iterator[str]:
    """What will surprise the user of a valid `Scenario`, whose SUs have these [slots, L] sides.

    Those of given channels have a last axis over several surfaces. `recorded` is the number of slots in its
    `channels`, or 0.
    """
    for name, reason in scenario.idle_keywords().items():
        yield f"{name} has no effect here: {reason}."
    by_surface = sides_by_surface(scenario)
    if scenario.n_surfaces > 1 and su_sides.ndim == 2:
        su_sides = by_surface[None, : scenario.n_su]
    behind = ~_reached(scenario, np.atleast_3d(su_sides), np.all)
    if behind.all() or (behind.any() and not sides_are_given):
        cure = "Give su_side=1 to put all SUs on the reflect side."
        if (keyword := _placed_by(scenario)) != "su_side":
            cure = f"In {keyword}, the reflect side is {reflect_side(scenario)}."
        sus = ", ".join(map(str, np.flatnonzero(behind.any(axis=0))))
        yield (
            f"The surface {scenario.surface_model.name!r} sends nothing to its transmit side, so an SU there "
            f"has only its direct link. That concerns SU {sus}. {cure}"
        )
    generated = is_generated(scenario)
    eves_behind = ~_reached(scenario, by_surface[scenario.n_su + scenario.n_pu :], np.any)
    if generated and eves_behind.any() and scenario.eve_side is None and scenario.user_area_m is None:
        yield (
            f"The surface {scenario.surface_model.name!r} sends nothing to its transmit side, so it does not "
            f"reach eavesdropper {', '.join(map(str, np.flatnonzero(eves_behind)))}. Give eve_side=1 to put "
            "all on the reflect side."
        )
    are_apart = scenario.n_su == 2 and (su_sides[:, 0] != su_sides[:, 1]).all()
    if scenario.access != "sdma" and scenario.surface_model.in_periods and are_apart:
        yield (
            "Under time switching each side has a period of its own, and the two SUs are on different sides, "
            "so neither decodes the other's streams. Give su_side=1 to serve them together."
        )
    if scenario.channel_model is not None and scenario.csi_delay_slots and scenario.frozen_seed is None:
        yield (
            "A channel_model has no slots before an episode's first, which stands in for them. So each "
            "episode opens with estimates that are fresher than csi_delay_slots: its first has no delay."
        )
    if 0 < recorded <= scenario.csi_delay_slots and scenario.frozen_seed is None:
        yield (
            f"csi_delay_slots reaches back past all {recorded} of the channels' slots, which wrap round. So "
            f"what the agent sees is really {scenario.csi_delay_slots % recorded} slots old."
        )


def idle_rules(scenario: Any) -> list[tuple[tuple[str, ...], str]]:
    """The keywords that have no effect in a `Scenario`, in groups, each with its reason."""
    pbs, limits = ("pbs_power_dbm", "pbs_position_m", "pbs_ris_exponent"), ("it_limit_dbm", "it_range_dbm")
    given = not is_generated(scenario)
    still = scenario.speed_mps is None
    is_plane, in_one_row = scenario.wavefront == "plane", scenario.columns == scenario.n_elements
    hears_pbs = scenario.noise_dbm is None and scenario.pbs_interference == "physical"
    rules: list[tuple[bool, tuple[str, ...], str]] = [
        (still, ("slot_s",), "it only sets the Doppler shift, and speed_mps is not given"),
        (still and is_plane, ("carrier_hz",), "only speed_mps and spherical waves use it, not the path loss"),
        (given, ("speed_mps", "carrier_hz", "slot_s"), "the channels bring their own motion"),
        (
            scenario.frozen_seed is not None,
            ("speed_mps", "csi_delay_slots"),
            "frozen_seed holds one slot still",
        ),
        (
            scenario.noise_dbm is not None,
            (*pbs, "pbs_interference", *(() if scenario.observation == "pilots" else ("thermal_noise_dbm",))),
            "noise_dbm replaces it",
        ),
        (scenario.pbs_interference != "physical", pbs[1:], "only pbs_interference='physical' uses it"),
        (scenario.pbs_interference == "none", pbs, "pbs_interference is 'none'"),
        (scenario.it_range_dbm is not None, limits[:1], "it_range_dbm replaces it"),
        (not scenario.n_pu, (*limits, "constraint"), "there are no PUs"),
        (
            scenario.surface == "none",
            ("phase_bits", "amplitude_floor", "reconfiguration_cost", *AMPLIFIER_KEYWORDS),
            "there is no surface",
        ),
        (
            scenario.amplifier is None,
            AMPLIFIER_KEYWORDS[1:],
            "only an active surface uses it: give amplifier_gain_db",
        ),
        (
            scenario.observation != "pilots",
            ("pilot_patterns", "pilot_power_dbm", "pilot_overhead"),
            "only observation='pilots' uses it",
        ),
        (
            scenario.pu_activity == "always",
            ("pu_stay_probability", "detection_probability", "false_alarm_probability", "collision_cost"),
            "only pu_activity='markov' uses it",
        ),
        (scenario.it_window == "slot", ("it_peak_db",), "only it_window='episode' uses it"),
        (
            scenario.traffic == "full",
            ("packet_size", "arrival_probability", "deadline_slots"),
            "only traffic='packets' uses it",
        ),
        (scenario.direct_links == "none", ("direct_rician_factor",), "there are no direct links"),
        (scenario.direct_links == "none" and not hears_pbs, ("direct_gain_db",), "there are no direct links"),
        (scenario.user_area_m is not None, ("user_radius_m",), "user_area_m replaces it"),
        (
            sum(len(each) == 3 for each in pinned_positions(scenario)) == scenario.sizes.n_users,
            ("user_height_m",),
            "every user's position has a height of its own",
        ),
        (
            in_one_row and scenario.element_spacing % 0.5 == 0,
            ("spatial_correlation",),
            "elements in one row, a multiple of half a wavelength apart, are uncorrelated",
        ),
        (
            isinstance(scenario.objective_model, OwnObjective),
            ("su_weight",),
            "it does not enter your own objective",
        ),
        (scenario.objective == "min_power", ("su_weight",), "min_power gives every SU the same floor"),
        (scenario.access == "noma" and scenario.n_su == 1, ("access", "decoding_order"), "there is one SU"),
        (
            scenario.sic_residual and not removes_streams(scenario),
            ("sic_residual",),
            "no SU removes a stream",
        ),
        (not scenario.n_eve, ("eve_antennas", "eve_side", "eve_noise_dbm"), "there are no eavesdroppers"),
    ]
    for name in (name for name in CONSTANTS if name not in own_constants(scenario)):
        owners = sorted(
            each for each, kind in OBJECTIVES.items() if is_shipped(kind) and name in constants_of(each)
        )
        rules.append((True, (name,), f"only {' or '.join(owners)} uses it"))
    return [(names, reason) for applies, names, reason in rules if applies]
