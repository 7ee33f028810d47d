"""Training on the reward's own gradient, through the torch twin."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.episodes import Episodes

from .. import twin
from ..agent import Agent
from ..networks.actor import StructuredActor, check_layouts
from .ranges import Ranges
from .settings import Settings

FIRST_INTERIM, INTERIM_GAP = 4, 3
"""The rounds whose rewards can count too. Through many rounds, the last one's gradient alone is chaotic."""
CLIP, RELATIVE_CLIP = 1.0, 0.1
"""The largest norm of the gradient of a reward, and of one relative to its size."""


class GradientLearner:
    """Each update draws fresh slots, acts on what is observed, and climbs the rate on the true channels.

    With ranges, each update has a scenario of its own, and climbs its mean reward relative to that
    reward's size, so that high rates do not outweigh low ones.
    """

    def __init__(self, settings: Settings, keywords: Mapping[str, Any], ranges: Ranges | None = None) -> None:
        self.settings, self.blueprint = settings, Blueprint(keywords, settings.batch_size)
        observations, actions = self.blueprint.observations, self.blueprint.actions
        if actions.with_beamformers:
            raise ValueError(
                "Gradient training sets the surface only; got control='joint'. Give algo='td3', 'sac' or "
                "'ppo', with policy='mlp'."
            )
        self._ranges = ranges or Ranges(None)
        scenarios = self.blueprint, *self._ranges.probes(keywords)
        has_memory = any(each.scenario.reconfiguration_cost or each.ledgers for each in scenarios)
        self._metric = "train_objective" if has_memory else "train_reward"
        """What it climbs is the task's reward only where each slot stands alone."""
        for each in scenarios:
            twin.check_followed(each.actions.surface, each.reward.objective)
            if settings.policy == "structured":
                check_layouts(each.observations, each.actions)
        self.network: nn.Module = (
            StructuredActor(observations, actions, **settings.actor_shape(observations.history))
            if settings.policy == "structured"
            else nn.Sequential(
                *create_mlp(observations.length, actions.length, [400, 300], squash_output=True)
            )
        )
        self.optimizer = torch.optim.Adam(self.network.to(settings.device).parameters(), fused=True)
        self._episodes = Episodes(self.blueprint, settings.batch_size)

    def agent(self) -> Agent:
        """The deterministic agent, on the learner's own weights."""
        return Agent(self.network, self.blueprint.observations, self.blueprint.actions)

    def learn(self, done: int, seed: int, advance: Callable[[int], Any]) -> dict[str, float]:
        """Train for one interval, and return its metrics."""
        settings, size = self.settings, self.settings.batch_size
        rng, rewards, skipped = np.random.default_rng(seed), [], 0
        for update in range(done // size, (done + settings.interval) // size):
            reward, aim = self._play(rng)
            self.optimizer.param_groups[0]["lr"] = settings.rate_at(done) * min(1.0, (update + 1) / 20)
            self.optimizer.zero_grad()
            loss, max_norm = (
                (-aim / (aim.detach().abs() + 1e-12), RELATIVE_CLIP) if self._ranges else (-aim, CLIP)
            )
            loss.backward()
            if nn.utils.clip_grad_norm_(self.network.parameters(), max_norm, foreach=True).isfinite():
                self.optimizer.step()
            else:
                skipped += 1
            rewards.append(reward)
            advance(size)
        self._aim_at(self.blueprint)
        return {self._metric: float(np.mean(rewards)), "skipped_updates": skipped}

    def _play(self, rng: np.random.Generator) -> tuple[float, Tensor]:
        """A fresh batch's mean reward, and what to climb."""
        blueprint = self.blueprint
        episodes = self._episodes
        size = self.settings.batch_size
        device = self.settings.device
        if self._ranges:
            with no_idle_warnings():
                blueprint = Blueprint(blueprint.keywords | self._ranges.draw(rng), size)
            episodes = Episodes(blueprint, size)
            self._aim_at(blueprint)
        observations = np.empty((size, blueprint.observations.length), np.float32)
        episodes.reset(np.arange(size), [rng] * size)
        episodes.observe(observations)
        seen, weight = torch.as_tensor(observations, device=device), self.settings.interim_weight
        if weight and isinstance(self.network, StructuredActor):
            actions, interim = self.network.with_interim(
                seen, range(FIRST_INTERIM, self.settings.rounds - 1, INTERIM_GAP)
            )
        else:
            actions, interim = self.network(seen), []
        coefficients = [
            twin.coefficients_of(blueprint.actions, actions),
            *(blueprint.actions.surface.realise(each, torch) for each in interim),
        ]
        slots = episodes.slots.take(np.tile(np.arange(size), len(coefficients)))
        truth = twin.Channels.from_slots(blueprint.sizes, slots, device, torch.float32)
        objective, scheme = blueprint.reward.objective, blueprint.reward.scheme
        means = (
            twin.unchecked_reward(truth, torch.cat(coefficients), objective, scheme).reshape(-1, size).mean(1)
        )
        return means[0].item(), means[0] + weight * means[1:].sum()

    def _aim_at(self, blueprint: Blueprint) -> None:
        if isinstance(self.network, StructuredActor):
            self.network.observations, self.network.actions = blueprint.observations, blueprint.actions

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
