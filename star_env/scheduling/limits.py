"""Choosing each slot's IT limits out of an episode's budget."""

import numpy as np

from star_env.ledgers.budget import limits_for

from .planner import Planner, Preview

LEVELS = np.array([0.0, -1.0, -0.5, -0.25, -0.125, 0.125, 0.25, 0.5])
"""The discrete choices: one action for all PUs."""


class LimitPlanner(Planner):
    """It tries the slot at the PUs' own limits, to see what it is worth and which limits hold it back.

    The short observation: that rate; the share of the slots left, and one over their number; and for each
    PU, the log of an even share of its budget, its limit's price, that price's logarithm, and its load.
    """

    CONSTANTS = ("episode_slots", "it_peak_db")
    n_choices = len(LEVELS)

    @property
    def n_features(self) -> int:  # type: ignore[override]
        return 3 + 4 * self.observations.sizes.n_pu

    def preview(self, observations: np.ndarray, memory: np.ndarray | None = None) -> Preview:
        even, left = self._limits(observations, 0.0), self.observations.split(observations)["slots_left"]
        tried = self._try(self.frame, self._scaled(observations, 1.0 / even)).outcome
        short = self._short(
            np.log(tried.sum_rate + 0.05),
            2.0 * left - 1.0,
            1.0 / np.maximum(left * self._constant("episode_slots", len(left)), 1.0),
            np.log(even),
            6.0 * tried.prices - 1.0,
            np.log(tried.prices + 0.01) + 2.5,
            2.0 * tried.interference_w - 1.0,
        )
        return Preview(observations, short, tried.sum_rate)

    def could_show(self, short: np.ndarray) -> bool:
        """Its third entry is one over a whole number, and its second a share."""
        to_go = 1.0 / max(float(short[2]), 1e-9)
        return bool(0.5 < to_go < 1e8 and abs(to_go / round(to_go) - 1.0) < 1e-5 and abs(short[1]) <= 1.0)

    def actions_for(self, preview: Preview, choices: np.ndarray) -> np.ndarray:
        if self.discrete:
            choices = LEVELS[choices, None].repeat(self.actions.extra_length, axis=1)
        factors = self._limits(preview.observations, choices) / self._limits(preview.observations, 0.0)
        return self._whole(self._settings(self.frame, self._scaled(preview.observations, factors)), choices)

    def _limits(self, observations: np.ndarray, choices: np.ndarray | float) -> np.ndarray:
        parts, slots = (
            self.observations.split(observations),
            self._constant("episode_slots", len(observations)),
        )
        left, to_go = parts["budget_left"].astype(float) * slots, np.round(parts["slots_left"] * slots)
        return limits_for(left, to_go, choices, self._constant("it_peak_db", len(left)))

    def _scaled(self, observations: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The frames, with their IT limits times [B, K] factors."""
        frames = self._frames(observations)
        self.frame.split(frames)["it_budget"] += 0.5 * np.log10(factors)[..., None]
        return frames
