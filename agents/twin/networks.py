"""Batches of a network's slots. Their reward is the environment's own code, run on torch's tensors."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from star_env.network import Network, NetworkProblem
from star_env.network.episodes import NetworkEpisodes

from .channels import Channels
from .feasible import check_followed
from .rewards import unchecked_reward


class NetworkBatch:
    """What `batches` makes for a network. It is used as a `Batch` is, and its reward has every derivative.

    Only under `precoding="best"`, whose beamformers come from the compiled solve, is there just the first.
    """

    def __init__(self, episodes: NetworkEpisodes, device: torch.device) -> None:
        self._network, self._actions, self._slots = episodes.network, episodes.actions, episodes.slots
        self.observations = torch.as_tensor(episodes.observe(), device=device)
        self.action_length = episodes.actions.length

    def __len__(self) -> int:
        return len(self.observations)

    @property
    def problems(self) -> list[NetworkProblem]:
        """The slots, for `star_baselines.solve`."""
        return [NetworkProblem(self._network, self._slots.take(slice(i, i + 1))) for i in range(len(self))]

    def reward(self, actions: Tensor) -> Tensor:
        """The [B] rewards that the environment pays for [B, action_length] actions, worked out in float64."""
        shape = len(self), self.action_length
        if not (isinstance(actions, Tensor) and actions.is_floating_point() and actions.shape == shape):
            raise ValueError(
                f"actions must be a torch tensor of real floats, in shape {shape}; got {actions!r}."
            )
        if not actions.isfinite().all():
            raise ValueError("actions must be finite; got NaN or infinity.")
        at, model = (actions if actions.is_cuda else actions.cpu()).double(), self._network.model
        if model.compiled and self._network.precoding == "best":
            reward, plain = model.compiled.reward, model.compiled.slots(self._slots)
            check_followed(reward.surface, reward.objective)
            channels = Channels.from_slots(
                model.compiled.sizes, plain, at.device, at.dtype, reward.surface.amplifier
            )
            coefficients = torch.cat(model.layout.coefficients(self._actions.settings(at)), dim=2)
            values = unchecked_reward(channels, coefficients, reward.objective, reward.scheme)
        else:
            values = model.pay(slots := self._slots.like(at), self._actions.play(slots, at))
        return values.to(torch.promote_types(actions.dtype, torch.float32)).to(actions.device)


def network_batches(
    network: Network, count: int, rngs: Iterator[np.random.Generator], device: torch.device
) -> Iterator[NetworkBatch]:
    """Each slot begins an episode, and so has positions of its own."""
    if not all(panel.has_gradient for panel in network.model.layout.panels):
        raise ValueError("torch cannot follow a surface of your own. Train on the environment itself.")
    episodes, rows = NetworkEpisodes(network, count, 1), np.arange(count)

    def drawn(rng: np.random.Generator) -> NetworkBatch:
        episodes.reset(rows, [rng] * count)
        return NetworkBatch(episodes, device)

    return map(drawn, rngs)
