"""The least transmit power that gives each SU a rate."""

import dataclasses
import math

import numpy as np

from star_env.common.checks import check_number
from star_env.model.effective import EffectiveSlots

from .goal import Goal
from .objective import Objective
from .qos import lowest_goal
from .sharing import Shared, water_filled

DB_PER_LOG = 10.0 / math.log(10.0)
MARGIN = 1e-5
"""Rates are set this share above the floor, so that they stay above it in a float32 action."""


@dataclasses.dataclass(frozen=True)
class MinPower(Objective):
    """10 log10(power budget / power used), if every SU has `rate_floor`. If not, lowest rate / floor - 1."""

    name, label, unit = "min_power", "power saved", "dB"
    serves_all, uses_weights, lowers_budget = True, False, True
    rate_floor: float = 1.0
    """In bit/s/Hz, for every SU, whatever its weight."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate_floor", check_number("rate_floor", self.rate_floor, 0.0))
        if self.rate_floor < 1e-12:
            raise ValueError(
                f"min_power needs a rate_floor above 0, or no power is best; got {self.rate_floor}."
            )

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        raise TypeError("min_power needs the power budget too: call rewards(metrics, links).")

    def rewards(self, metrics: np.ndarray, links: EffectiveSlots) -> np.ndarray:
        shortfall = metrics[:, : links.sizes.n_su].min(axis=1) / self.rate_floor - 1.0
        saved = DB_PER_LOG * np.log(links.limits_w[:, 0] / np.maximum(metrics[:, -1], 1e-300))
        return np.where(self.info(metrics, links.sizes.n_su)["outage"], shortfall, np.maximum(saved, 0.0))

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return {"outage": metrics[:, :n_su].min(axis=1) < self.rate_floor}

    def goal(self, n_su: int) -> Goal:
        return lowest_goal(n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return np.ones(weights.shape, bool)

    def shortened(self, share: float) -> tuple[Objective, float]:
        return dataclasses.replace(self, rate_floor=self.rate_floor / share), 1.0

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return water_filled(shared, np.ones_like(weights))
