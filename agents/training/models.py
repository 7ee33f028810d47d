"""The SB3 model of a run: our arguments for each algorithm and policy, under the user's own."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from ..sb3.policies import GraphPPOPolicy, StarPPOPolicy, StarSACPolicy, StarTD3Policy
from .arguments import CLASSES, for_sb3
from .settings import ON_POLICY, Settings
from .stock import LAYERS, STEPS_PER_UPDATE

_POLICIES: dict[tuple[str, str], Any] = {
    ("ppo", "structured"): StarPPOPolicy,
    ("ppo", "graph"): GraphPPOPolicy,
    ("sac", "structured"): StarSACPolicy,
    ("td3", "structured"): StarTD3Policy,
    ("ddpg", "structured"): StarTD3Policy,
}
_FUSED = {"optimizer_kwargs": {"fused": True}}


def make_model(settings: Settings, env: VecEnv, history: int) -> Any:
    """`history` is the number of channel estimates in an observation."""
    algo, policy = settings.algo, settings.policy
    arguments: dict[str, Any] = {"gamma": settings.gamma, "seed": settings.seed, "device": settings.device}
    arguments |= {} if algo == "a2c" else {"batch_size": settings.batch_size}
    if algo in ON_POLICY or (algo, policy) == ("sac", "structured"):
        arguments["log_std_init"] = math.log(max(settings.noise, 1e-6))
    elif algo in ("td3", "ddpg"):
        zeros = np.zeros(env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + settings.noise)
    arguments |= _on_policy(settings) if algo in ON_POLICY else _off_policy(settings)
    if policy == "structured":
        arguments |= _FUSED | settings.actor_shape(history)
    elif policy == "graph":
        arguments |= _FUSED | {"rounds": settings.rounds, "width": settings.width}
    elif policy == "elementwise" or algo not in ON_POLICY:
        arguments["net_arch"] = LAYERS
    if "optimizer_class" in settings.arguments:
        arguments.pop("optimizer_kwargs", None)
    kind = _POLICIES.get((algo, policy), "MlpPolicy")
    return CLASSES[algo](kind, env, **for_sb3(algo, arguments | dict(settings.arguments)))


def _on_policy(settings: Settings) -> dict[str, Any]:
    short_sighted = settings.policy in ("scheduler", "elementwise")
    arguments = {"n_steps": settings.rollout, "gae_lambda": 0.8 if short_sighted else 0.95}
    if settings.algo == "a2c":
        return arguments | {"normalize_advantage": True}
    return arguments | {"n_epochs": {"structured": 2, "graph": 2, "elementwise": 5}.get(settings.policy, 10)}


def _off_policy(settings: Settings) -> dict[str, Any]:
    arguments: dict[str, Any] = {"buffer_size": settings.buffer_size}
    if settings.policy == "structured":
        # Uniformly random actions teach the structured critic nothing about the region that its actor is in.
        own = {"sac": {"ent_coef": 1e-4}, "td3": {"policy_delay": 1}}
        return arguments | {"learning_starts": 0} | own.get(settings.algo, {})  # type: ignore[operator]
    updates = max(settings.num_envs // STEPS_PER_UPDATE, 1)
    uniform = min(1000, settings.interval) if settings.policy == "mlp" else 100
    arguments |= _FUSED | {"learning_starts": uniform, "train_freq": 1, "gradient_steps": updates}
    if settings.algo == "sac":  # From SB3's 1, the entropy outweighs the reward for thousands of updates.
        return arguments | {"ent_coef": "auto_0.01"}
    if settings.algo == "dqn":
        return arguments | {"target_update_interval": 1000, "exploration_fraction": 0.5}
    # With SB3's ReLU, the actor's outputs saturate before the critic has learned, and seldom recover.
    return arguments | {"activation_fn": "Tanh"}


def stock_actor(algo: str, policy: Any) -> nn.Sequential:
    """The deterministic part of an `MlpPolicy`, on its own weights. DQN's gives a value for each action."""
    if algo in ON_POLICY:
        bound = nn.Tanh() if policy.squash_output else nn.Hardtanh()
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net, bound)
    if algo == "sac":
        return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
    return policy.q_net.q_net if algo == "dqn" else policy.actor.mu
