"""Training with Stable-Baselines3's own `learn()`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from star_env.envs.blueprint import Blueprint, no_idle_warnings

from ...sb3.lagrangian import VecLagrangian
from ...sb3.models import Sb3Policy
from ...sb3.vec_env import StarVecEnv
from ...trained.agent import Agent
from ..ranges import Ranges
from ..settings import Settings
from .algorithms import ALGORITHMS
from .arguments import for_sb3
from .policies import POLICIES

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_COUNTERS = ("num_timesteps", "_n_updates", "_n_calls", "exploration_rate")
_LOSSES = ("actor_loss", "critic_loss", "policy_gradient_loss", "value_loss", "ent_coef", "std")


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


def make_model(settings: Settings, envs: VecEnv, history: int = 1) -> Any:
    """SB3's model, with our arguments for the algorithm and the policy, and the user's own above those."""
    algorithm, policy = ALGORITHMS[settings.algo], POLICIES[settings.policy]
    tuned = policy.tuned[settings.algo]
    arguments = algorithm.arguments(settings, envs.action_space)
    arguments |= {**policy.sb3_arguments(settings, history), **tuned.arguments}
    if "optimizer_class" in settings.arguments:
        arguments.pop("optimizer_kwargs", None)
    given = for_sb3(settings.algo, arguments | dict(settings.arguments))
    is_dict = isinstance(envs.observation_space, spaces.Dict)
    model = algorithm.kind("MultiInputPolicy" if is_dict else tuned.policy_class, envs, **given)
    model.set_logger(Logger(None, []))
    return model


class Sb3Learner:
    """Calls `learn()` once for each interval, on freshly seeded episodes."""

    def __init__(self, settings: Settings, keywords: Mapping[str, Any], ranges: Ranges | None = None) -> None:
        self.settings, self.blueprint, self._ranges = settings, Blueprint(keywords), ranges
        self._policy = POLICIES[settings.policy]
        keywords = {
            **keywords,
            "episode_slots": self._policy.episode_slots(settings, self.blueprint.scenario),
        }
        self._envs, self._tally = self._environments(keywords)
        self.lagrangian = (
            None if settings.cost_limit is None else VecLagrangian(self._tally, settings.cost_limit)
        )
        self.model = make_model(
            settings, self._wrapped(self.lagrangian or self._tally), self.blueprint.observations.history
        )

    def _environments(self, keywords: Mapping[str, Any]) -> tuple[StarVecEnv, Tally]:
        envs = StarVecEnv(num_envs=self.settings.num_envs, num_threads=1, **keywords)
        return envs, Tally(envs)

    def _wrapped(self, env: VecEnv) -> VecEnv:
        return env

    def agent(self) -> Agent:
        """The deterministic agent, on the model's own weights."""
        return Agent(self.network, self.blueprint.observations, self.blueprint.actions)

    @property
    def network(self) -> nn.Module:
        """The deterministic actor, on the model's own weights."""
        return self._policy.actor_in(self.settings, self.model.policy)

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
                    scenario = Blueprint(self.blueprint.keywords | drawn).scenario
                    length = self._policy.episode_slots(self.settings, scenario)
                    self._envs.configure(**drawn | {"episode_slots": length})

        rng = np.random.default_rng(seed)
        vary(True)

        model.set_random_seed(seed)
        model.learning_rate, model.lr_schedule, model._last_obs = rate, lambda _: rate, None
        # A trained actor is held still for the first interval, or a random critic would undo it.
        is_held = self.settings.init and self.settings.has_actor and not done
        held = self.network.parameters() if is_held else ()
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
        return {"train_reward": float(np.mean(self._tally.rewards or np.nan)), **metrics}

    def state(self) -> dict[str, Any]:
        model, buffer = self.model, getattr(self.model, "replay_buffer", None)
        state = {name: getattr(model, name) for name in _COUNTERS if hasattr(model, name)}
        state["parameters"] = model.get_parameters()
        if buffer is not None:
            arrays = {name: _each(torch.from_numpy, getattr(buffer, name)) for name in _BUFFER_ARRAYS}
            state["buffer"] = arrays | {"pos": buffer.pos, "full": buffer.full}
        if getattr(model, "log_ent_coef", None) is not None:
            state["log_ent_coef"] = model.log_ent_coef.detach()
        if self.lagrangian:
            state["lagrangian"] = dict(vars(self.lagrangian.controller))
        return state

    def restore(self, state: dict[str, Any]) -> None:
        model = self.model
        model.set_parameters(state["parameters"])
        for name in state.keys() & _COUNTERS:
            setattr(model, name, state[name])
        for name, value in state.get("buffer", {}).items():
            setattr(
                model.replay_buffer,
                name,
                _each(torch.Tensor.numpy, value) if name in _BUFFER_ARRAYS else value,
            )
        if "log_ent_coef" in state:
            model.log_ent_coef.data.copy_(state["log_ent_coef"])
        if self.lagrangian:
            vars(self.lagrangian.controller).update(state["lagrangian"])


class OwnLearner(Sb3Learner):
    """SB3's stock policy on copies of any environment, which `make` returns."""

    def __init__(self, settings: Settings, make: Callable[[], Any]) -> None:
        self.settings, self._ranges, self.lagrangian = settings, None, None
        self._tally = Tally(DummyVecEnv([make] * settings.num_envs))
        try:
            self.model = make_model(settings, self._tally)
        except AssertionError as error:  # That is how SB3 refuses a space.
            raise ValueError(
                f"algo={settings.algo!r} cannot be trained on this environment: {error}"
            ) from error

    def agent(self) -> Any:
        """The policy, on its own weights."""
        return Sb3Policy("The agent", self.model.policy)


def _each(convert: Callable[[Any], Any], arrays: Any) -> Any:
    """The buffer of dict observations has an array for each part."""
    return {name: convert(x) for name, x in arrays.items()} if isinstance(arrays, dict) else convert(arrays)
