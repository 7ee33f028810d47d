"""What the agent sees, what it sets, and what it is paid."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.common.checks import check_choice
from star_env.common.parts import is_own_part, is_shipped
from star_env.common.units import DBM_RANGE
from star_env.model.sizes import MAX_ELEMENTS
from star_env.objectives import CONSTANTS, OBJECTIVES, OwnObjective, constants_of

from ..part import MAX_CSI_DELAY, NOT_NEGATIVE, SHARE, Checked, Idle, Part, When, keyword

if TYPE_CHECKING:
    from ..keywords import Scenario

_NO_LINKS = "pilots show no link. pilot_power_dbm sets their noise, and FrameStackObservation keeps a history"


class Spaces(Part):
    """The forms of an observation and an action."""

    observation: str = keyword(
        "flat",
        "observation: the links as a vector or a dict, their cascades, or only measurements",
        ("flat", "dict", "cascaded", "pilots"),
    )
    observe_coefficients: bool = keyword(False, "observed coefficients: also show the last ones set")
    csi_nmse: float = keyword(
        0.0, "normalised mean squared error of the channel estimate: not in dB", (0.0, 1e6)
    )
    csi_delay_slots: int = keyword(0, "age of the channel estimate", (0, MAX_CSI_DELAY))
    csi_history: int = keyword(1, "number of channel estimates observed", (1, MAX_CSI_DELAY))
    action: str = keyword(
        "cartesian",
        "action: real and imaginary parts, energy splits and phases, or only what the surface can vary",
        ("cartesian", "polar", "phases"),
    )
    control: str = keyword(
        "surface", "control: the agent sets the surface, or the beamformers too", ("surface", "joint")
    )
    constraint: str = keyword(
        "scale",
        "constraint: scale the agent's beamformers into the IT limits, or report a cost",
        ("scale", "cost"),
    )
    episode_slots: int = keyword(32, "length of an episode", (1, None))

    refuses = (When("a cost needs control='joint'", constraint="cost", control="surface"),)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        if scenario.action == "phases" and not scenario.surface_model.is_built_in:
            yield "Which numbers your own surface can vary is not known. Give action='cartesian' or 'polar'."

    @staticmethod
    def shown(scenario: "Scenario") -> dict[str, Any]:
        frames = {"cascaded": scenario.observation == "cascaded", "history": scenario.csi_history}
        return frames | {"with_coefficients": scenario.observe_coefficients}


class Pilots(Part):
    """Measurements in place of the links."""

    pilot_patterns: int = keyword(
        16,
        "number of pilot patterns; it may be 0",
        (0, MAX_ELEMENTS),
    )
    pilot_power_dbm: float = keyword(15.0, "pilot power", DBM_RANGE)
    pilot_overhead: float = keyword(0.0, "share of a slot that each pilot pattern takes", SHARE)

    switch = When(observation="pilots")
    refuses = tuple(When(_NO_LINKS, **{name: ...}) for name in ("csi_nmse", "csi_delay_slots", "csi_history"))

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        surface, rng, count = scenario.surface_model, np.random.default_rng(0), scenario.sizes.n_elements
        if not surface.is_built_in and any(
            np.abs(surface.realise(surface.sample(count, rng))).max() > 1.001 for _ in range(8)
        ):
            yield (
                f"observation='pilots' shows coefficients of up to 1, and the surface {surface.name} has "
                "larger ones. Put its gain into the links."
            )
        if surface.in_periods:
            yield (
                f"observation='pilots' measures one channel for each setting, and surface={surface.name!r} "
                "has one in each period. Choose another surface, or csi_nmse."
            )

    @staticmethod
    def shown(scenario: "Scenario") -> dict[str, Any]:
        return {"pilots": scenario.pilot_patterns, "with_coefficients": True}


class Payoff(Part):
    """The objective, with its constants."""

    objective: Any = keyword("sum_rate", "objective: the reward, by name or as module:name of your own")
    rate_floor: float = keyword(1.0, "least rate of each user (bit/s/Hz): for objectives with a floor")
    amplifier_efficiency: float = keyword(0.5, "amplifier efficiency: used in the energy efficiency")
    static_power_w: float = keyword(0.5, "static power: used in the energy efficiency")
    reconfiguration_cost: float = keyword(
        0.0,
        "cost of reconfiguring (bit/s/Hz): charged in full if every coefficient changes sign",
        NOT_NEGATIVE,
    )

    refuses = (When("one is in bit/s/Hz, one in dB", reconfiguration_cost=..., objective="min_power"),)

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        objective = scenario.objective
        if type(objective) in OBJECTIVES.values():  # Anything else, a subclass too, is the user's own.
            yield from dataclasses.asdict(objective).items()
            yield "objective", objective.name
        elif not is_own_part(objective):
            yield "objective", check_choice("objective", objective, OBJECTIVES)
        for name, first in CONSTANTS.items():
            owner = scenario.objective if name in own_constants(scenario) else first
            yield name, getattr(OBJECTIVES[owner](**{name: getattr(scenario, name)}), name)

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        if scenario.objective_model.serves_all and not any(scenario.su_weight or [1]):
            yield f"objective={scenario.objective!r} needs an SU whose su_weight is above 0."

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        is_own = isinstance(scenario.objective_model, OwnObjective)
        rules: Idle = [
            (is_own, ("su_weight",), "it does not enter your own objective"),
            (scenario.objective == "min_power", ("su_weight",), "min_power gives every SU the same floor"),
        ]
        shipped = sorted(name for name, kind in OBJECTIVES.items() if is_shipped(kind))
        for name in CONSTANTS:
            owners = " or ".join(each for each in shipped if name in constants_of(each))
            rules.append((name not in own_constants(scenario), (name,), f"only {owners} uses it"))
        return rules


def own_constants(scenario: "Scenario") -> tuple[str, ...]:
    """The keywords that are constants of a scenario's objective. A user's own has none."""
    return () if is_own_part(scenario.objective) else constants_of(scenario.objective)
