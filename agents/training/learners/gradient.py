"""Training on the reward's own gradient, through the torch twin."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.episodes import Episodes
from star_env.model.slots import Slots

from ... import twin
from ...networks.actor import StructuredActor, check_layouts
from ...trained.agent import Agent
from ...twin.batches import Batch
from ..ranges import Ranges
from ..settings import Settings
from .policies import POLICIES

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
        self._sets_beams = self.blueprint.actions.with_beamformers
        self._ranges = ranges or Ranges(None)
        scenarios = self.blueprint, *self._ranges.probes(keywords)
        has_memory = any(each.scenario.reconfiguration_cost or each.ledgers for each in scenarios)
        self._metric = "train_objective" if has_memory else "train_reward"
        """What it climbs is the task's reward only where each slot stands alone."""
        for each in scenarios:
            twin.check_followed(each.actions.surface, each.reward.objective)
            if settings.policy == "structured":
                check_layouts(each.observations, each.actions)
            if each.actions.with_beamformers and (each.ledgers or each.scenario.constraint == "cost"):
                raise ValueError(
                    "Under control='joint' the reward's gradient knows of no cost, budget, queue or sensing. "
                    "Give algo='td3', 'sac' or 'ppo', with policy='mlp'."
                )
        self.network: nn.Module = self._new_network()
        self.optimizer = torch.optim.Adam(self.network.to(settings.device).parameters(), fused=True)
        self._episodes = Episodes(self.blueprint, settings.batch_size)
        self._length, self._elapsed = (
            POLICIES[settings.policy].episode_slots(settings, self.blueprint.scenario),
            0,
        )
        """The slots that it plays of each episode, and how many of them it has played."""

    def _new_network(self) -> nn.Module:
        return POLICIES[self.settings.policy].new_network(self.settings, self.blueprint)

    def agent(self) -> Agent:
        """The deterministic agent, on the learner's own weights."""
        return Agent(self.network, self.blueprint.observations, self.blueprint.actions)

    def learn(self, done: int, seed: int, advance: Callable[[int], Any]) -> dict[str, float]:
        """Train for one interval, and return its metrics."""
        settings, size = self.settings, self.settings.batch_size
        rng, rewards, skipped, self._elapsed = np.random.default_rng(seed), [], 0, 0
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
        size, is_new = self.settings.batch_size, self._elapsed % self._length == 0
        if self._ranges and is_new:
            with no_idle_warnings():
                self._drawn = Blueprint(self.blueprint.keywords | self._ranges.draw(rng), size)
            self._episodes = Episodes(self._drawn, size)
            self._aim_at(self._drawn)
        blueprint, episodes = self._drawn if self._ranges else self.blueprint, self._episodes
        observations = np.empty((size, blueprint.observations.length), np.float32)
        if is_new:
            episodes.reset(np.arange(size), [rng] * size)
        episodes.observe(observations)
        actions, interim = self._act(observations)
        if self._sets_beams:
            batch = Batch(blueprint, episodes.slots.take(np.arange(size)), observations, self.settings.device)
            means = batch.reward(actions).mean()[None]
        else:
            means = self._with_best_beams(blueprint, episodes.slots, actions, interim)
        self._elapsed += 1
        if self._elapsed % self._length:
            played = np.zeros((size, blueprint.actions.length))
            played[:, : actions.shape[1]] = actions.numpy(force=True)
            episodes.step(played)
        return means[0].item(), means[0] + self.settings.interim_weight * means[1:].sum()

    def _act(self, observations: np.ndarray) -> tuple[Tensor, list[Tensor]]:
        """The actions, and the settings after those rounds whose rewards count too."""
        return self._with_interim(self.network, torch.as_tensor(observations, device=self.settings.device))

    def _with_interim(self, network: nn.Module, seen: Tensor) -> tuple[Tensor, list[Tensor]]:
        if self.settings.interim_weight and isinstance(network, StructuredActor):
            return network.with_interim(seen, range(FIRST_INTERIM, self.settings.rounds - 1, INTERIM_GAP))
        return network(seen), []

    def _with_best_beams(
        self, blueprint: Blueprint, slots: Slots, actions: Tensor, interim: list[Tensor]
    ) -> Tensor:
        """The mean reward of the actions, then that of each interim setting."""
        surface, size = blueprint.actions.surface, len(actions)
        coefficients = [
            twin.coefficients_of(blueprint.actions, actions),
            *(surface.realise(each, torch) for each in interim),
        ]
        slots = slots.take(np.tile(np.arange(size), len(coefficients)))
        truth = twin.Channels.from_slots(
            blueprint.sizes, slots, actions.device, torch.float32, surface.amplifier
        )
        objective, scheme = blueprint.reward.objective, blueprint.reward.scheme
        rewards = twin.unchecked_reward(truth, torch.cat(coefficients), objective, scheme)
        return twin.reward_scale(blueprint.reward) * rewards.reshape(-1, size).mean(1)

    def _aim_at(self, blueprint: Blueprint) -> None:
        if isinstance(self.network, StructuredActor):
            self.network.observations, self.network.actions = blueprint.observations, blueprint.actions

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
