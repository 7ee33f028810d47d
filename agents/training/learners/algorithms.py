"""The algorithms, each with the settings that it ignores, and our arguments for its class in SB3."""

# ruff: noqa: RUF012  (The tables in these classes are constants.)

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

if TYPE_CHECKING:
    from ..settings import Settings

_NO_ROUNDS = {"interim_weight": "it needs the rounds' own gradients"}


def gaussian_noise(deviation: float, space: spaces.Space) -> NormalActionNoise:
    """What a deterministic policy explores with."""
    zeros = np.zeros(space.shape or ())
    return NormalActionNoise(zeros, zeros + deviation)


def log_std(settings: "Settings") -> dict[str, float]:
    """The argument that starts a Gaussian policy with the run's `noise`."""
    return {"log_std_init": math.log(max(settings.noise, 1e-6))}


class Gradient(NamedTuple):
    """Ascent on the reward's own gradient, which needs no class of SB3's."""

    kind: Any = None
    ignores: Mapping[str, str] = {
        **dict.fromkeys(("noise", "gamma", "num_envs"), "the gradient comes from the reward itself"),
        "buffer_size": "gradient has no replay buffer",
    }
    """Each setting that has no effect on it, with the reason."""

    def update_steps(self, settings: "Settings") -> int:
        """The steps behind one update. An interval is a whole number of those."""
        return settings.batch_size


class OnPolicy:
    """PPO: it learns from whole rollouts of a Gaussian policy."""

    kind: Any = PPO
    ignores: Mapping[str, str] = _NO_ROUNDS | {"buffer_size": "ppo has no replay buffer"}

    def update_steps(self, settings: "Settings") -> int:
        return settings.num_envs * settings.rollout

    def arguments(self, settings: "Settings", actions: spaces.Space) -> dict[str, Any]:
        """Those that follow from the settings."""
        return log_std(settings) | {"n_steps": settings.rollout, "batch_size": settings.batch_size}

    def stock_actor(self, policy: Any) -> nn.Module:
        """The deterministic part of its `MlpPolicy`, on that policy's own weights."""
        bound = nn.Tanh() if policy.squash_output else nn.Hardtanh()
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net, bound)


class _A2c(OnPolicy):
    kind = A2C
    ignores = _NO_ROUNDS | {
        "buffer_size": "a2c has no replay buffer",
        "batch_size": "A2C's batch is its rollout",
    }

    def arguments(self, settings: "Settings", actions: spaces.Space) -> dict[str, Any]:
        return log_std(settings) | {"n_steps": settings.rollout, "normalize_advantage": True}


class OffPolicy:
    """It learns from a replay buffer."""

    kind: Any
    ignores: Mapping[str, str] = _NO_ROUNDS
    for_stock_networks: Mapping[str, Any]
    """Where SB3's defaults do not suit our tasks."""

    def update_steps(self, settings: "Settings") -> int:
        return settings.num_envs

    def arguments(self, settings: "Settings", actions: spaces.Space) -> dict[str, Any]:
        return {"buffer_size": settings.buffer_size, "batch_size": settings.batch_size}


class _Td3(OffPolicy):
    kind = TD3
    # With SB3's ReLU, the actor's outputs saturate before the critic has learned, and seldom recover.
    for_stock_networks = {"activation_fn": "Tanh"}

    def arguments(self, settings: "Settings", actions: spaces.Space) -> dict[str, Any]:
        return super().arguments(settings, actions) | {
            "action_noise": gaussian_noise(settings.noise, actions)
        }

    def stock_actor(self, policy: Any) -> nn.Module:
        return policy.actor.mu


class _Ddpg(_Td3):
    kind = DDPG


class _Sac(OffPolicy):
    kind = SAC
    # From SB3's 1, the entropy outweighs the reward for thousands of updates.
    for_stock_networks = {"ent_coef": "auto_0.01"}

    def stock_actor(self, policy: Any) -> nn.Module:
        return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())


class _Dqn(OffPolicy):
    kind = DQN
    ignores = _NO_ROUNDS | {"noise": "DQN explores by random choices"}
    for_stock_networks = {"target_update_interval": 1000, "exploration_fraction": 0.5}

    def stock_actor(self, policy: Any) -> nn.Module:
        """It gives a value for each action."""
        return policy.q_net.q_net


ALGORITHMS: dict[str, Any] = {
    "td3": _Td3(),
    "sac": _Sac(),
    "ppo": OnPolicy(),
    "gradient": Gradient(),
    "ddpg": _Ddpg(),
    "a2c": _A2c(),
    "dqn": _Dqn(),
}
