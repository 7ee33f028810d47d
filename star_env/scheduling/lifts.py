"""Choosing whose limits to lift, among PUs that come and go."""

import functools
from typing import Any

import numpy as np

from star_env.envs.observations import ObservationLayout
from star_env.ledgers.sensing import subsets

from .planner import Planner, Preview

READINGS = 12
"""How many slots of sensing the short observation holds."""
MAX_PUS = 6
RATE_UNIT = 5.0


class LiftPlanner(Planner):
    """It tries the slot with each set of PUs left out. Set i has PU k if bit k of i is set.

    The short observation has the sum rate for each set; then the `READINGS` latest readings of all PUs, this
    slot's first, as 1 for on, -1 for off and 0 before the episode. A discrete choice is a set to lift.
    """

    def __init__(self, *arguments: Any, **constants: Any) -> None:
        super().__init__(*arguments, **constants)
        if (n_pu := self.observations.sizes.n_pu) > MAX_PUS:
            raise ValueError(
                f"A scheduler tries all 2^K sets of lifts, so n_pu may be at most {MAX_PUS}; got {n_pu}."
            )
        self.sets = subsets(n_pu)
        self.n_choices, self.n_features = len(self.sets), len(self.sets) + READINGS * n_pu

    def preview(self, observations: np.ndarray, memory: np.ndarray | None = None) -> Preview:
        frames = self._frames(observations)
        trials = [self._try(layout, frames.take(picks, axis=1)) for layout, picks in self._without]
        rates = np.column_stack([each.outcome.sum_rate for each in trials])
        short, memory = self.shown(rates, self.observations.split(observations)["pu_sensed"], memory)
        return Preview(observations, short, rates[:, 0], trials, memory)

    def shown(
        self, rates: np.ndarray, sensed: np.ndarray, memory: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The short observations and the next memory, for [B, 2^K] rates and [B, K] readings."""
        count, n_pu = sensed.shape
        earlier = np.zeros((count, READINGS * n_pu)) if memory is None else memory
        readings = np.hstack([2.0 * sensed - 1.0, earlier[:, :-n_pu]])
        return self._short(rates / RATE_UNIT - 1.0, readings), readings

    def could_show(self, short: np.ndarray) -> bool:
        """Its readings are -1, 0 or 1, and this slot's are not 0."""
        readings = np.abs(short[self.n_choices :]).reshape(READINGS, -1)
        return bool(np.isin(readings, (0.0, 1.0)).all() and readings[0].all())

    def actions_for(self, preview: Preview, choices: np.ndarray) -> np.ndarray:
        if not self.discrete:
            choices = (choices > 0.0) @ 2 ** np.arange(choices.shape[1])
        settings = np.array([preview.notes[choice].settings[row] for row, choice in enumerate(choices)])
        return self._whole(settings, self.sets[choices])

    @functools.cached_property
    def _without(self) -> list[tuple[ObservationLayout, np.ndarray]]:
        """For each set, the layout of a frame without its PUs, and its entries in a whole one."""
        return [self._only("pu", kept) for kept in ~self.sets]
