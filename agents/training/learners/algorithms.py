"""The algorithms, each with the settings that it ignores, and our arguments for its class in SB3."""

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


class Algorithm(NamedTuple):
    """One row of `ALGORITHMS`."""

    kind: Any
    """Its class in SB3; None for ascent on the reward's own gradient."""
    ignores: Mapping[str, str]
    """Each setting that has no effect on it, with the reason."""
    stock_actor: Any = None
    """The deterministic part of its `MlpPolicy`, on that policy's own weights."""
    for_stock_networks: Mapping[str, Any] | None = None
    """For an off-policy one: its arguments where SB3's defaults do not suit our tasks."""

    def update_steps(self, settings: "Settings") -> int:
        """The steps behind one update. An interval is a whole number of those."""
        if self.kind is None:
            return settings.batch_size
        return settings.num_envs * (1 if self.for_stock_networks else settings.rollout)

    def arguments(self, settings: "Settings", actions: spaces.Space) -> dict[str, Any]:
        """Those of its class that follow from the settings which it does not ignore."""
        read = ("gamma", "seed", "device", "batch_size", "buffer_size")
        own = {name: getattr(settings, name) for name in read if name not in self.ignores}
        if not self.for_stock_networks:
            return own | log_std(settings) | {"n_steps": settings.rollout}
        return own | (
            {"action_noise": gaussian_noise(settings.noise, actions)} if issubclass(self.kind, TD3) else {}
        )


def _mean_action(policy: Any) -> nn.Module:
    bound = nn.Tanh() if policy.squash_output else nn.Hardtanh()
    return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net, bound)


def _squashed_mean(policy: Any) -> nn.Module:
    return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())


_ON_POLICY = _NO_ROUNDS | {"buffer_size": "this algorithm has no replay buffer"}
_OF_SB3 = dict.fromkeys(
    ("noise", "gamma", "num_envs", "buffer_size"), "the gradient comes from the reward itself"
)
# With SB3's ReLU, the actor's outputs saturate before the critic has learned, and seldom recover.
_TD3 = Algorithm(TD3, _NO_ROUNDS, lambda policy: policy.actor.mu, {"activation_fn": "Tanh"})
ALGORITHMS = {
    "td3": _TD3,
    # From SB3's 1, the entropy outweighs the reward for thousands of updates.
    "sac": Algorithm(SAC, _NO_ROUNDS, _squashed_mean, {"ent_coef": "auto_0.01"}),
    "ppo": Algorithm(PPO, _ON_POLICY, _mean_action),
    "gradient": Algorithm(None, _OF_SB3),
    "ddpg": _TD3._replace(kind=DDPG),
    "a2c": Algorithm(A2C, _ON_POLICY | {"batch_size": "A2C's batch is its rollout"}, _mean_action),
    "dqn": Algorithm(
        DQN,
        _NO_ROUNDS | {"noise": "DQN explores by random choices"},
        lambda policy: policy.q_net.q_net,  # It gives a value for each action.
        {"target_update_interval": 1000, "exploration_fraction": 0.5},
    ),
}
