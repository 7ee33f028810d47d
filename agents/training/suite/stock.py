"""The stock algorithms of the suite: their candidate settings, and one interval of their training."""

import io
import itertools
import pickle
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from torch import nn

from star_env import ENVIRONMENTS
from star_env.common.checks import check_choice, check_number, require_extra
from star_env.common.global_state import seeded
from star_env.common.torch_modes import stock_modes

from ...sb3.vec_env import StarVecEnv
from ..learners import algorithms
from ..learners.policies import LAYERS, STEPS_PER_UPDATE
from ..studies.recipes import Recipe

ALGORITHMS = ("ddpg", "td3", "sac", "ppo", "recurrent-ppo")
NUM_ENVS, ROLLOUT = 8, 512
"""A rollout has so many steps in all, and ends with every task's episodes."""
LSTM_WIDTH, BATCH_SIZE = 64, 128
_EXPLORATION: dict[str, tuple[str, tuple[Any, Any]]] = {
    **dict.fromkeys(("ddpg", "td3"), ("noise", (0.1, 0.3))),
    "sac": ("ent_coef", ("auto", 0.01)),
    **dict.fromkeys(("ppo", "recurrent-ppo"), ("log_std_init", (0.0, -1.0))),
}
_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU}
_RANGES = {
    "learning_rate": (1e-12, 1.0),
    "gamma": (0.0, 1.0),
    "noise": (0.0, 10.0),
    "ent_coef": (0.0, 1e3),
    "log_std_init": (-20.0, 5.0),
}


def candidates(algorithm: str, env_id: str) -> list[dict[str, Any]]:
    """The four settings that tuning tries. The first is the one that an untuned algorithm has.

    Two learning rates go with two discounts, or in episodes of one slot with two ways to explore.
    """
    rates = (1e-3, 3e-4) if algorithm in ("ddpg", "td3") else (3e-4, 1e-3)
    name, explorations = _EXPLORATION[algorithm]
    is_one_slot = ENVIRONMENTS.get(env_id, {}).get("episode_slots") == 1
    others = [{name: each} for each in explorations] if is_one_slot else [{"gamma": 0.99}, {"gamma": 0.8}]
    plain = {"gamma": 0.99, name: explorations[0]}
    if algorithm in ("ddpg", "td3"):
        # With SB3's ReLU, the actor's outputs saturate before the critic has learned, and seldom recover.
        plain["activation"] = "tanh"
    return [{"learning_rate": rate, **plain, **other} for other, rate in itertools.product(others, rates)]


def check_setting(name: str, value: Any) -> None:
    """Refuse a value that makes no sense for one of the candidates' settings. SB3 would train on most."""
    if name == "activation":
        check_choice(name, value, _ACTIVATIONS)
    elif name != "ent_coef" or not re.fullmatch(r"auto(_\d[\d.e-]*)?", str(value)):
        check_number(name, value, *_RANGES[name])


def algorithm_class(algorithm: str) -> Any:
    """Its class in Stable-Baselines3, or in SB3-Contrib."""
    if algorithm == "recurrent-ppo":
        return require_extra("sb3_contrib", "libraries").RecurrentPPO
    return algorithms.ALGORITHMS[algorithm].kind


def _environments(env_id: str) -> VecEnv:
    if env_id in ENVIRONMENTS:
        return StarVecEnv(env_id, NUM_ENVS, num_threads=1)
    return DummyVecEnv([lambda: gym.make(env_id, disable_env_checker=True)] * NUM_ENVS)


def _new_model(algorithm: str, settings: Mapping[str, Any], envs: VecEnv, steps: int, seed: int) -> Any:
    options = {"batch_size": BATCH_SIZE, **settings, "seed": seed, "device": "cpu"}
    policy, network = "MlpPolicy", dict[str, Any](net_arch=LAYERS, optimizer_kwargs={"fused": True})
    if algorithm.endswith("ppo"):
        options["n_steps"], network["log_std_init"] = ROLLOUT // NUM_ENVS, options.pop("log_std_init")
        network["optimizer_kwargs"]["eps"] = 1e-5  # SB3's own, which it sets only if it is given nothing.
    else:
        options |= {"buffer_size": min(steps, 10**6), "gradient_steps": NUM_ENVS // STEPS_PER_UPDATE}
    if algorithm == "recurrent-ppo":
        policy, network["lstm_hidden_size"] = "MlpLstmPolicy", LSTM_WIDTH
    if "activation" in options:
        chosen = check_choice("activation", options.pop("activation"), _ACTIVATIONS)
        network["activation_fn"] = _ACTIVATIONS[chosen]
    if "noise" in options:
        options["action_noise"] = algorithms.gaussian_noise(options.pop("noise"), envs.action_space)
    return algorithm_class(algorithm)(policy, envs, policy_kwargs=network, **options)


def train_interval(recipe: Recipe, saved: bytes | None, done: int, until: int) -> dict[str, bytes]:
    """Go on from what an earlier interval returned, if any, with a seed that follows from the steps done.

    It returns SB3's .zip. Before the run's end, that also holds the replay buffer.
    """
    seed = int(np.random.default_rng([recipe.seed, done]).integers(2**31 - 2**10))
    with stock_modes(), seeded(seed):
        return {"model": _trained(recipe, saved, until, seed)}


def _trained(recipe: Recipe, saved: bytes | None, until: int, seed: int) -> bytes:
    algorithm, steps, envs = recipe.algorithm, recipe.steps, _environments(str(recipe.env_id))
    if saved is None:
        model = _new_model(algorithm, recipe.settings, envs, steps, seed)
    else:
        model = algorithm_class(algorithm).load(io.BytesIO(saved), envs, device="cpu")
        if hasattr(model, "replay_buffer"):
            model.replay_buffer = pickle.loads(zipfile.ZipFile(io.BytesIO(saved)).read("replay_buffer.pkl"))
    model.set_logger(Logger(None, []))
    model.set_random_seed(seed)
    model.learn(until - model.num_timesteps, log_interval=None, reset_num_timesteps=False)
    model.save(file := io.BytesIO())
    if hasattr(model, "replay_buffer") and until < steps:
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr("replay_buffer.pkl", pickle.dumps(model.replay_buffer))
    envs.close()
    return file.getvalue()
