"""The loaders through which evaluation reaches agents."""

import zipfile
from typing import Any

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from .agent import Agent, load
from .networks.actor import StructuredActor

__all__ = ["load", "load_sb3", "untrained"]


def untrained(env: Any, seed: int = 0) -> Agent:
    """The structured actor with random weights: what its structure earns before any learning."""
    system = env.unwrapped.system
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return Agent(
            StructuredActor(system.observations, system.actions), system.observations, system.actions
        )


def load_sb3(path: str, env: Any) -> BasePolicy:
    """The policy in a .zip of any SB3 algorithm. That format is pickled, so this runs the file's code."""
    data, parameters, _ = (
        load_from_zip_file(path, device="cpu") if zipfile.is_zipfile(path) else (None, {}, None)
    )
    if not data or "policy" not in parameters:
        raise ValueError(f"{path} is not a model saved by Stable-Baselines3's `save`.")
    for name in ("observation_space", "action_space"):
        saved, present = data[name], getattr(env, name)
        if saved.shape != present.shape:
            raise ValueError(
                f"{path} does not fit: its {name} has shape {saved.shape}, the environment's {present.shape}."
            )
    options = {"use_sde": True} if data.get("use_sde") else {}
    spaces = data["observation_space"], data["action_space"]
    policy = data["policy_class"](*spaces, lambda _: 0.0, **(data["policy_kwargs"] | options))
    policy.load_state_dict(parameters["policy"])
    return policy
