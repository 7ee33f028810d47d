"""Training with Stable-Baselines3's own `learn()`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from star_env.envs.blueprint import Blueprint, no_idle_warnings

from ..agent import Agent
from ..lagrangian import VecLagrangian
from ..policies import GraphPPOPolicy, StarPPOPolicy, StarSACPolicy, StarTD3Policy
from ..vec_env import StarVecEnv
from .advice import training_length
from .ranges import Ranges
from .settings import Settings

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_COUNTERS = ("num_timesteps", "_n_updates")
_LOSSES = ("actor_loss", "critic_loss", "policy_gradient_loss", "value_loss", "ent_coef", "std")


def _make_model(settings: Settings, env: VecEnv, history: int) -> Any:
    structured = settings.policy == "structured"
    shape: dict[str, Any] = (
        {"optimizer_kwargs": {"fused": True}, **settings.actor_shape(history)} if structured else {}
    )
    if settings.policy == "graph":
        shape = {"optimizer_kwargs": {"fused": True}, "rounds": settings.rounds, "width": settings.width}
    log_std = {"log_std_init": math.log(max(settings.noise, 1e-6))}
    shared: dict[str, Any] = {
        "env": env,
        "gamma": settings.gamma,
        "batch_size": settings.batch_size,
        "seed": settings.seed,
        "device": settings.device,
    }
    if settings.algo == "ppo":
        policy: Any = {"structured": StarPPOPolicy, "graph": GraphPPOPolicy}.get(settings.policy, "MlpPolicy")
        return PPO(
            policy,
            n_steps=settings.rollout,
            gae_lambda=0.8 if settings.policy == "scheduler" else 0.95,
            n_epochs=2 if settings.policy in ("structured", "graph") else 10,
            policy_kwargs=shape | log_std,
            **shared,
        )
    # Uniformly random actions teach the structured critic nothing about the region that its actor is in.
    shared |= {"buffer_size": settings.buffer_size, "learning_starts": 0 if structured else 100}
    if settings.algo == "sac":
        if structured:
            return SAC(StarSACPolicy, ent_coef=1e-4, policy_kwargs=shape | log_std, **shared)
        return SAC("MlpPolicy", **shared)
    zeros = np.zeros(env.action_space.shape or ())
    noise = NormalActionNoise(zeros, zeros + settings.noise)
    algorithm = DDPG if settings.algo == "ddpg" else TD3
    delay: dict[str, Any] = {"policy_delay": 1} if algorithm is TD3 else {}
    if structured:
        return algorithm(StarTD3Policy, action_noise=noise, policy_kwargs=shape, **delay, **shared)
    return algorithm("MlpPolicy", action_noise=noise, **shared)


class Tally(VecEnvWrapper):
    """Keeps the task's own rewards and costs, before a Lagrangian or a baseline takes anything off."""

    def reset(self) -> Any:
        self.rewards: list[float] = []
        self.costs: list[float] = []
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        _, rewards, _, infos = result = self.venv.step_wait()
        self.rewards.extend(rewards.tolist())
        self.costs.extend(info["cost"] for info in infos if "cost" in info)
        return result


class Sb3Learner:
    """Calls `learn()` once for each interval, on freshly seeded episodes."""

    def __init__(self, settings: Settings, keywords: Mapping[str, Any], ranges: Ranges | None = None) -> None:
        self.settings, self.blueprint, self._ranges = settings, Blueprint(keywords), ranges
        keywords = {**keywords, "episode_slots": training_length(settings, self.blueprint.scenario)}
        self._envs = StarVecEnv(num_envs=settings.num_envs, num_threads=1, **keywords)
        self._tally = Tally(self._envs)
        self.lagrangian = (
            None if settings.cost_limit is None else VecLagrangian(self._tally, settings.cost_limit)
        )
        self.model = _make_model(
            settings, self._wrapped(self.lagrangian or self._tally), self.blueprint.observations.history
        )
        self.model.set_logger(Logger(None, []))

    def _wrapped(self, env: VecEnv) -> VecEnv:
        return env

    def agent(self) -> Agent:
        """The deterministic agent, on the model's own weights."""
        return Agent(self.network, self.blueprint.observations, self.blueprint.actions)

    @property
    def network(self) -> nn.Module:
        """The deterministic actor, on the model's own weights."""
        policy = self.model.policy
        if self.settings.policy == "structured":
            return policy.structured_actor
        if self.settings.policy == "graph":
            return policy.network
        if self.settings.algo == "ppo":
            return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net, nn.Hardtanh())
        if self.settings.algo == "sac":
            return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
        return policy.actor.mu

    def learn(self, done: int, seed: int, advance: Callable[[int], Any]) -> dict[str, float]:
        """Train for one interval, and return its metrics."""
        model, rate = self.model, self.settings.rate_at(done)

        def on_step(variables: dict[str, Any], _: dict[str, Any]) -> bool:
            advance(model.n_envs)
            vary(variables["dones"].any())
            return True

        def vary(is_time: bool) -> None:
            if self._ranges and is_time:
                with no_idle_warnings():
                    drawn = self._ranges.draw(rng)
                    length = training_length(
                        self.settings, Blueprint(self.blueprint.keywords | drawn).scenario
                    )
                    self._envs.configure(**drawn | {"episode_slots": length})

        rng = np.random.default_rng(seed)
        vary(True)

        model.set_random_seed(seed)
        model.learning_rate, model.lr_schedule, model._last_obs = rate, lambda _: rate, None
        # A trained actor is held still for the first interval, or a random critic would undo it.
        held = (
            list(self.network.parameters())
            if self.settings.init and self.settings.policy == "structured" and not done
            else []
        )
        hooks = [parameter.register_hook(torch.zeros_like) for parameter in held]
        model.learn(self.settings.interval, on_step, log_interval=None, reset_num_timesteps=False)
        for hook in hooks:
            hook.remove()
        logged = model.logger.name_to_value
        metrics = {name: float(logged[f"train/{name}"]) for name in _LOSSES if f"train/{name}" in logged}
        if self.lagrangian:
            metrics["multiplier"] = self.lagrangian.controller.multiplier
        if self._tally.costs:
            metrics["train_cost"] = float(np.mean(self._tally.costs))
        return {"train_reward": float(np.mean(self._tally.rewards)), **metrics}

    def state(self) -> dict[str, Any]:
        model, buffer = self.model, getattr(self.model, "replay_buffer", None)
        state = {"parameters": model.get_parameters(), **{name: getattr(model, name) for name in _COUNTERS}}
        if buffer is not None:
            arrays = {name: torch.from_numpy(getattr(buffer, name)) for name in _BUFFER_ARRAYS}
            state["buffer"] = arrays | {"pos": buffer.pos, "full": buffer.full}
        if getattr(model, "log_ent_coef", None) is not None:
            state["log_ent_coef"] = model.log_ent_coef.detach()
        if self.lagrangian:
            state["lagrangian"] = dict(vars(self.lagrangian.controller))
        return state

    def restore(self, state: dict[str, Any]) -> None:
        model = self.model
        model.set_parameters(state["parameters"])
        for name in _COUNTERS:
            setattr(model, name, state[name])
        for name, value in state.get("buffer", {}).items():
            setattr(model.replay_buffer, name, value.numpy() if name in _BUFFER_ARRAYS else value)
        if "log_ent_coef" in state:
            model.log_ent_coef.data.copy_(state["log_ent_coef"])
        if self.lagrangian:
            vars(self.lagrangian.controller).update(state["lagrangian"])
