"""Act, train and pack methods on a device, for tests/agents/test_devices.py: on_device.py DEVICE FOLDER."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import star_agents
from star_agents.training import Settings, train
from star_agents.training.studies.own_algorithm import train_own
from star_env import ENVIRONMENTS
from star_env.evaluation.running.shipping import by_value

AGENTS = {"generalist": "StarCR-v0", "active": "StarCR-Active-v0", "tracking": "StarCR-Tracking-v0"}
TINY = {"steps": 16, "interval": 16, "batch_size": 8, "validation_slots": 2}
ACTOR = TINY | {"rounds": 1, "width": 4}
RUNS = {
    "gradient": (
        ACTOR | {"algo": "gradient"},
        {"n_elements": 2, "amplifier_gain_db": 20, "csi_history": 2, "csi_delay_slots": 1, "speed_mps": 3},
    ),
    "sac": (ACTOR | {"algo": "sac", "num_envs": 8}, {"n_elements": 2}),
    "graph": (ACTOR | {"algo": "ppo", "policy": "graph", "num_envs": 1}, {"n_elements": 2}),
    "scheduler": (
        TINY | {"algo": "ppo", "policy": "scheduler", "init": "generalist", "num_envs": 1, "batch_size": 64},
        ENVIRONMENTS["StarCR-Budget-v0"] | {"n_elements": 2, "episode_slots": 4},
    ),
}


def actions_of(name, device):
    env = gym.make(AGENTS[name], n_elements=8)
    return star_agents.load(name, env, device=device).predict(env.reset(seed=0)[0])[0]


def gradient_of_reward(device):
    batch = next(star_agents.batches(batch_size=2, n_elements=2, device=device))
    actions = torch.linspace(-1, 1, 16).reshape(2, 8).to(device).requires_grad_()
    return torch.autograd.grad(batch.reward(actions).sum(), actions)[0].cpu().numpy()


def policies_on(device):
    """Of three kinds, as a user's algorithm in the suite returns them."""

    def model(env, seed):
        return PPO("MlpPolicy", env, seed=seed, device=device)

    def module(env, seed):
        return torch.nn.Linear(43, 32).to(device)

    def function(env, seed):
        place = torch.device(device)
        weights = torch.randn(43, 32).to(place)
        return lambda observation: (torch.tensor(observation).to(place) @ weights).cpu().numpy()

    return {
        each.__name__: train_own(each, "StarCR-Easy-v0", 1, 0)["model"] for each in (model, module, function)
    }


def main(device, folder):
    found = {name: actions_of(name, device) for name in AGENTS}
    np.savez(folder / "found.npz", gradient=gradient_of_reward(device), **found)
    for name, (settings, keywords) in RUNS.items():
        train(folder / name, Settings(**settings, device=device), keywords, progress=False)
    for name, content in policies_on(device).items():
        (folder / f"{name}.pkl").write_bytes(content)
    (folder / "parcel.pkl").write_bytes(by_value(torch.arange(3.0).to(device), ()))


if __name__ == "__main__":
    if sys.argv[1] == "strict":
        import accelerator  # noqa: F401
    main(sys.argv[1], Path(sys.argv[2]))
