"""What every planner offers: a short observation, and the way back from a choice to a whole action."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from star_env.envs.actions import ActionLayout
from star_env.envs.observations import GAIN_PARTS, ObservationLayout
from star_env.model.amplifier import Amplifier
from star_env.model.slots import Slots
from star_env.objectives import Objective, OwnObjective
from star_env.objectives.min_power import MinPower
from star_env.objectives.min_rate import MinRate
from star_env.objectives.proportional_fair import ProportionalFair
from star_env.objectives.qos import QualityOfService
from star_env.objectives.sum_rate import SumRate

from .prices import Priced, priced_sum_rate

Setter = Callable[[ObservationLayout, np.ndarray], np.ndarray]
"""Takes a frame's layout and [B, length] float32 frames, and returns [B, 2, N] wanted coefficients.

For an active surface, a frame here ends in the observation's part `amplifier`.
"""
FEATURE_BOUND = 10.0


class Preview(NamedTuple):
    """What a planner has worked out for B observations."""

    observations: np.ndarray
    short: np.ndarray
    """[B, n_features] float32."""
    baseline: np.ndarray
    """[B]: a part of the reward that no choice affects. A learner may take it off, to lower the variance."""
    notes: Any = None
    memory: np.ndarray | None = None
    """[B, any]: what the next slot's preview is to be given, if the planner looks back."""


class Trial(NamedTuple):
    """The setter's surfaces for some frames, and what they yield."""

    settings: np.ndarray
    outcome: Priced
    """In scaled units, so its interference is each PU's load."""

    @property
    def prices(self) -> np.ndarray:
        """Those of `outcome`."""
        return self.outcome.prices


def slots_of(layout: ObservationLayout, frames: np.ndarray, amplifier: Amplifier | None = None) -> Slots:
    """The slots that frames describe, with noise, limits and power all 1.

    The link into an active surface gets the strength at which `amplifier`'s own noise and limit hold.
    """
    parts, sizes, count = layout.split(frames), layout.sizes, len(frames)
    log_gains = list(layout.log_gains(parts).values())
    gains, edges = 10.0 ** np.concatenate(log_gains, axis=1, dtype=float), sizes.block_edges
    feed = np.ones((count, 1))
    if amplifier is not None:
        feed *= amplifier.power_w**0.5 / 10.0 ** parts["amplifier"][:, 1:].astype(float)
    scales = np.hstack([gains[..., 0], feed, gains[..., 1] / feed]).repeat(np.diff(edges), axis=1)
    slots = Slots.zeros(count, sizes)
    slots.links[:] = frames[:, : 2 * edges[-1]].astype(float).view(complex) * scales
    slots.sides[:] = np.hstack([parts[each.role.side] for each in sizes.receivers])
    slots.weights[:] = parts["su_weight"]
    slots.noise_w[:] = slots.it_limit_w[:] = slots.eve_noise_w[:] = slots.power_w[:] = 1.0
    return slots


def needs_watts(objective: Objective) -> bool:
    """Whether an objective may read the power or the interference, whose watts `slots_of` cannot tell."""
    if type(objective) is OwnObjective:
        return vars(objective)["_wanted"] != ("su_rates",)
    return type(objective) not in (SumRate, MinRate, ProportionalFair, QualityOfService, MinPower)


def remembered(memory: np.ndarray | None, starts: Any) -> np.ndarray | None:
    """A preview's memory, with nothing left in the rows whose episodes start."""
    return memory if memory is None or starts is None else np.where(np.reshape(starts, (-1, 1)), 0, memory)


class Planner:
    """It works on observations alone and keeps no state of its own, so a saved agent can carry it.

    Args:
        observations, actions: the environment's layouts.
        setter: what sets the surface.
        discrete: whether a choice is one of a few, and not the ledger's own part of the action.
        constants: the scenario's keywords that `CONSTANTS` names. Each is a number, or a [B] array with
            one for each observation of a batch.
    """

    CONSTANTS: tuple[str, ...] = ()
    n_features: int
    n_choices: int

    def __init__(
        self,
        observations: ObservationLayout,
        actions: ActionLayout,
        setter: Setter,
        discrete: bool,
        **constants: Any,
    ) -> None:
        self.observations, self.actions, self.setter, self.discrete = observations, actions, setter, discrete
        self.constants = constants

    @property
    def observation_space(self) -> spaces.Box:
        """Of the short observation."""
        return spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (self.n_features,), np.float32)

    @property
    def action_space(self) -> spaces.Space:
        """Of a choice. Zero is the plain one in either form."""
        box = spaces.Box(-1.0, 1.0, (self.actions.extra_length,), np.float32)
        return spaces.Discrete(self.n_choices) if self.discrete else box

    @functools.cached_property
    def frame(self) -> ObservationLayout:
        """The layout of what the setter is given."""
        return dataclasses.replace(self.observations.frame, amplified=self.observations.amplified)

    def preview(self, observations: np.ndarray, memory: np.ndarray | None = None) -> Preview:
        """Look at [B, length] float32 observations, with the last preview's `memory` if there was one."""
        raise NotImplementedError

    def could_show(self, short: np.ndarray) -> bool:
        """Whether a vector may be one of its short observations. One that was normalised is not."""
        return True

    def actions_for(self, preview: Preview, choices: np.ndarray) -> np.ndarray:
        """The environment's [B, length] actions for a choice in each."""
        raise NotImplementedError

    def _constant(self, name: str, count: int) -> Any:
        """[count, 1]: a constant's value for each observation."""
        return np.broadcast_to(np.asarray(self.constants[name], float).reshape(-1, 1), (count, 1))

    def _frames(self, observations: np.ndarray) -> np.ndarray:
        layout = self.observations
        amplifier = layout.slices.get("amplifier", slice(0))
        return np.hstack([observations[:, : layout.frame_length], observations[:, amplifier]])

    def _only(self, users: str, kept: np.ndarray) -> tuple[ObservationLayout, np.ndarray]:
        """The layout of a frame with only a mask of one kind of users, and its entries in a whole frame."""
        frame = self.frame
        picks = [
            (each[kept] if users in name.split("_") or name == GAIN_PARTS[users] else each).ravel()
            for name, each in frame.split(np.arange(frame.length)).items()
        ]
        sizes = frame.sizes.changed(**{f"n_{users}": int(kept.sum())})
        return dataclasses.replace(frame, sizes=sizes), np.concatenate(picks)

    def _settings(self, layout: ObservationLayout, frames: np.ndarray) -> np.ndarray:
        return self.actions.surface.project(self.setter(layout, frames))

    def _try(self, layout: ObservationLayout, frames: np.ndarray) -> Trial:
        settings, surface = self._settings(layout, frames), self.actions.surface
        slots, coefficients = slots_of(layout, frames, surface.amplifier), surface.realise(settings)
        priced = priced_sum_rate(
            layout.sizes, slots, coefficients, self.actions.scheme, amplifier=surface.amplifier
        )
        return Trial(settings, priced)

    def _whole(self, settings: np.ndarray, extras: np.ndarray) -> np.ndarray:
        return np.hstack([self.actions.encode(settings), extras]).astype(np.float32)

    @staticmethod
    def _short(*columns: np.ndarray) -> np.ndarray:
        return np.column_stack(columns).clip(-FEATURE_BOUND, FEATURE_BOUND).astype(np.float32)
