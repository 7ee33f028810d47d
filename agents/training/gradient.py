"""Training on the reward's own gradient, through the torch twin."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes

from .. import twin
from ..networks.actor import StructuredActor
from .settings import Settings


class GradientLearner:
    """Each update draws fresh slots, acts on what is observed, and climbs the rate on the true channels."""

    def __init__(self, settings: Settings, keywords: Mapping[str, Any]) -> None:
        self.settings, self.blueprint = settings, Blueprint(keywords, settings.batch_size)
        observations, actions = self.blueprint.observations, self.blueprint.actions
        if actions.with_beamformers:
            raise ValueError(
                "algo='gradient' sets the surface only; with control='joint', use td3, sac or ppo."
            )
        twin.check_followed(actions.surface, self.blueprint.reward.objective)
        self.network: nn.Module = (
            StructuredActor(observations, actions, settings.rounds, settings.width)
            if settings.policy == "structured"
            else nn.Sequential(
                *create_mlp(observations.length, actions.length, [400, 300], squash_output=True)
            )
        )
        self.optimizer = torch.optim.Adam(self.network.to(settings.device).parameters())
        self._episodes = Episodes(self.blueprint, settings.batch_size)

    def learn(self, done: int, seed: int, advance: Callable[[int], Any]) -> dict[str, float]:
        """Train for one interval, and return its metrics."""
        settings, size = self.settings, self.settings.batch_size
        rng, rewards, skipped = np.random.default_rng(seed), [], 0
        observations = np.empty((size, self.blueprint.observations.length), np.float32)
        for update in range(done // size, (done + settings.interval) // size):
            self._episodes.reset(np.arange(size), [rng] * size)
            self._episodes.observe(observations)
            truth = twin.Channels.from_slots(
                self.blueprint.sizes, self._episodes.slots, settings.device, torch.float32
            )
            actions = self.network(torch.as_tensor(observations, device=settings.device))
            coefficients = twin.coefficients_of(self.blueprint.actions, actions)
            reward = twin.reward(truth, coefficients, self.blueprint.reward.objective).mean()
            self.optimizer.param_groups[0]["lr"] = settings.rate_at(done) * min(1.0, (update + 1) / 20)
            self.optimizer.zero_grad()
            (-reward).backward()
            if nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
                self.optimizer.step()
            else:
                skipped += 1
            rewards.append(reward.item())
            advance(size)
        return {"train_reward": float(np.mean(rewards)), "skipped_updates": skipped}

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
