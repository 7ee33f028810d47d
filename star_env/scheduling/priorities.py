"""Choosing whom to serve among the SUs that have packets."""

import functools

import numpy as np

from star_env.envs.observations import ObservationLayout
from star_env.ledgers.queues import PRIORITY_RANGE

from .planner import Planner, Preview

PER_SU = 8


def put_first(weights: np.ndarray, sus: np.ndarray) -> np.ndarray:
    """[B, L] weights, at most 1, once one SU of each row has the highest priority and the others the lowest.

    The others are still served. Under SDMA that hardly matters, but where they decode the first SU's streams,
    they limit its rate.
    """
    ranked = weights * np.where(np.arange(weights.shape[1]) == sus[:, None], 1.0, PRIORITY_RANGE**-2)
    return ranked / ranked.max(axis=1, keepdims=True)


class PriorityPlanner(Planner):
    """It tries each waiting SU alone, and lists the SUs by that rate, the highest first. So go the choices.

    The short observation has, for each SU: whether it waits; its rate, in packets; the unsent share of its
    oldest packet, and that packet's slots left; the slots that the packet needs at this rate, whether that is
    one, and how many it could spare; and the packets behind it. A discrete choice serves that SU alone, or
    the first if it has nothing to send.
    """

    CONSTANTS = ("packet_size",)

    @property
    def n_features(self) -> int:  # type: ignore[override]
        return PER_SU * self.observations.sizes.n_su

    @property
    def n_choices(self) -> int:  # type: ignore[override]
        return self.observations.sizes.n_su

    def preview(self, observations: np.ndarray, memory: np.ndarray | None = None) -> Preview:
        sizes, parts = self.observations.sizes, self.observations.split(observations)
        rates = np.zeros((len(observations), sizes.n_su))
        settings = np.ones((*rates.shape, 2, sizes.n_elements), complex)
        rows, sus = np.nonzero(waiting := parts["su_weight"] > 0.0)
        if len(rows):
            settings[rows, sus], found = self._try_first(observations[rows], sus)
            rates[rows, sus] = found / self._constant("packet_size", len(rates))[rows, 0]
        oldest = (parts["queues"] > 0.0).argmax(axis=2)
        unsent = np.take_along_axis(parts["queues"], oldest[..., None], axis=2)[..., 0]
        needed = np.minimum(unsent / (rates + 1e-9), 2.0 * parts["queues"].shape[2])
        behind = np.count_nonzero(parts["queues"], axis=2) - 1.0
        spare = (oldest + 1.0 - np.ceil(needed)).clip(-2.0, 4.0)
        features = (
            np.ones_like(rates),
            2.0 * rates,
            2.0 * unsent,
            (oldest + 1.0) / 3.0,
            needed / 2.0,
            needed <= 1.0,
        )
        order = np.argsort(-(rates + waiting), axis=1, kind="stable")
        listed = np.take_along_axis(
            np.stack([*features, spare / 2.0, behind], 2) * waiting[..., None], order[..., None], 1
        )
        short = self._short(listed.reshape(len(order), -1))
        return Preview(observations, short, parts["queues"][..., -1].sum(axis=1), (order, waiting, settings))

    def could_show(self, short: np.ndarray) -> bool:
        """Two of each SU's entries are yes or no."""
        return bool(np.isin(short.reshape(-1, PER_SU)[:, [0, 5]], (0.0, 1.0)).all())

    def actions_for(self, preview: Preview, choices: np.ndarray) -> np.ndarray:
        order, waiting, settings = preview.notes
        rows, priorities = np.arange(len(order)), np.full(order.shape, -1.0)
        if self.discrete:
            chosen = np.where(waiting[rows, order[rows, choices]], order[rows, choices], order[:, 0])
            priorities[rows, chosen] = 1.0
            return self._whole(self.actions.surface.project(settings[rows, chosen]), priorities)
        np.put_along_axis(priorities, order, choices, axis=1)
        frames = self._frames(preview.observations)
        weights = self.frame.split(frames)["su_weight"]
        weights *= PRIORITY_RANGE**priorities
        weights /= weights.max(axis=1, keepdims=True).clip(1e-30)
        return self._whole(self._settings(self.frame, frames), priorities)

    def _try_first(self, observations: np.ndarray, sus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of B observations, the setting and the rate of one SU when it is put before the others."""
        frame, rows = self.frame, np.arange(len(sus))
        if self.actions.scheme.name == "sdma":
            alone, picks = self._alone
            frames = self._frames(observations)[rows[:, None], picks[sus]]
            frames[:, alone.slices["su_weight"]] = 1.0
            settings, tried = self._try(alone, frames)
            return settings, tried.sum_rate
        frames = self._frames(observations)
        weights = frame.split(frames)["su_weight"]
        weights[:] = put_first(weights, sus)
        settings, tried = self._try(frame, frames)
        return settings, tried.su_rates[rows, sus]

    @functools.cached_property
    def _alone(self) -> tuple[ObservationLayout, np.ndarray]:
        """The layout of a frame with one SU, and for each SU the entries of a whole frame that make it."""
        alone = [self._only("su", kept) for kept in np.eye(self.frame.sizes.n_su, dtype=bool)]
        return alone[0][0], np.array([picks for _, picks in alone])
