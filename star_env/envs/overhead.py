"""The share of a slot that pilots take from the data."""

import dataclasses
import functools

import numpy as np

from star_env.model import rates
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.problems import Reward
from star_env.problems.measuring import Scored
from star_env.scenario import Scenario

_RATES = ("sum_rate", "su_rates", "common_rates", "eve_rates")


def data_share(scenario: Scenario) -> float:
    """What the pilots leave of a slot."""
    return (
        1.0 - scenario.pilot_patterns * scenario.pilot_overhead if scenario.observation == "pilots" else 1.0
    )


@dataclasses.dataclass(frozen=True)
class ShortenedReward(Reward):
    """Every rate is `share` of what it is while data is sent. Powers and interference are as they are then.

    Its `objective` is that of the data's part of the slot, so a floor in it is `rate_floor / share`. What is
    best for that is best for the slot, since each built-in objective is a rate, or does not scale at all.
    """

    share: float = 1.0

    @functools.cached_property
    def scale(self) -> float:
        """The factor on the objective's values."""
        return self.objective.shortened(self.share)[1]

    def score(
        self,
        sizes: Sizes,
        slots: Slots,
        settings: np.ndarray,
        beams: np.ndarray | None = None,
        enforce: int = rates.WITHIN_LIMITS,
    ) -> Scored:
        values, info = super().score(sizes, slots, settings, beams, enforce)
        info |= {name: info[name] * self.share for name in _RATES if name in info}
        if "objective" in info:
            info["objective"] = info["objective"] * self.scale
        return values * self.scale, info


def reward_of(scenario: Scenario) -> Reward:
    """A scenario's objective on its surface, in the time that its pilots leave."""
    objective, share = scenario.objective_model, data_share(scenario)
    if share == 1.0:
        return Reward(scenario.surface_model, objective, scenario.access_model)
    if share <= 1e-9:
        raise ValueError(
            f"pilot_patterns={scenario.pilot_patterns} at pilot_overhead={scenario.pilot_overhead:g} each "
            "leave nothing of the slot. Their product must be below 1."
        )
    if not objective.is_built_in:
        raise ValueError(
            f"pilot_overhead shortens every rate, and how your objective {objective.name} scales with them "
            f"is not known. Leave it out, and multiply the rates by {share:g} in the objective."
        )
    return ShortenedReward(
        scenario.surface_model, objective.shortened(share)[0], scenario.access_model, share
    )
