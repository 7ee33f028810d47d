"""Whom a surface that serves one side cannot reach, and what else will surprise a valid scenario's user."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.surfaces import EnergyRule

from .geometry import EITHER_SIDE, is_generated, reflect_side, sides_by_surface

if TYPE_CHECKING:
    from .keywords import Scenario


def _reached(scenario: "Scenario", sides: np.ndarray, on_either: Callable[[np.ndarray], Any]) -> np.ndarray:
    """Whether any surface reaches a user with these [..., R] sides. `on_either` decides for `EITHER_SIDE`."""
    surface = scenario.surface_model.passive
    if surface.energy_rule is not EnergyRule.FIXED:  # With no surface at all, this is the baseline's zero.
        return np.ones(sides.shape[:-1], bool)
    served: Any = surface.project([[1.0] * scenario.n_elements] * 2).any(axis=1)
    return np.asarray(np.where(sides == EITHER_SIDE, on_either(served), served[sides]).any(axis=-1))


def cut_off(scenario: "Scenario") -> Iterator[str]:
    """Without direct links, an SU that the surface cannot serve has no path at all."""
    surface = scenario.surface_model
    reached = _reached(scenario, sides_by_surface(scenario)[: scenario.n_su], np.any)
    if not (reached.all() if scenario.objective_model.serves_all else reached.any()):
        yield (
            f"surface={surface.name!r} sends nothing to SU {reached.argmin()}'s side, and direct_links="
            f"{scenario.direct_links!r} blocks its direct path, so the reward would always be "
            f"0. Change {_placed_by(scenario)}."
        )


def _placed_by(scenario: "Scenario") -> str:
    """The keyword that decides the SUs' sides."""
    return (
        "su_positions_m" if scenario.su_positions_m else "user_area_m" if scenario.user_area_m else "su_side"
    )


def cautions(
    scenario: "Scenario", su_sides: np.ndarray, sides_are_given: bool, recorded: int
) -> Iterator[str]:
    """What will surprise the user of a valid `Scenario`, whose SUs have these [slots, L, R] sides.

    `recorded` is the number of slots in its `channels`, or 0.
    """
    for name, reason in scenario.idle_keywords().items():
        yield f"{name} has no effect here: {reason}."
    only_reflects = f"The surface {scenario.surface_model.name!r} sends nothing to its transmit side"
    behind = ~_reached(scenario, su_sides, np.all)
    if behind.all() or (behind.any() and not sides_are_given):
        cure = "Give su_side=1 to put all SUs on the reflect side."
        if (keyword := _placed_by(scenario)) != "su_side":
            cure = f"In {keyword}, the reflect side is {reflect_side(scenario)}."
        sus = ", ".join(map(str, np.flatnonzero(behind.any(axis=0))))
        yield f"{only_reflects}, so an SU there has only its direct link. That concerns SU {sus}. {cure}"
    for role, _, _, users, _ in scenario.sizes.receivers if is_generated(scenario) else ():
        if role.is_optional and getattr(scenario, role.side) is None and scenario.user_area_m is None:
            behind = ~_reached(scenario, sides_by_surface(scenario)[users], np.any)
            if listed := ", ".join(map(str, np.flatnonzero(behind))):
                yield (
                    f"{only_reflects}, so it does not reach {role.label} {listed}. Give {role.side}=1 to put "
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
