"""Two surfaces, each with its own agent, that share one network: SuperSuit with SB3's PPO.

python benchmarks/several_agents.py [steps] [seeds]
"""

import sys

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO

import star_env
from star_env.evaluation import evaluate
from star_env.evaluation.reporting.report import terminal_table

KEYWORDS = {"n_elements": 4, "ris_positions_m": [(0, 30), (4, 30)]}
"""The easy task's eight elements, on two surfaces."""


def trained(steps: int, seed: int) -> PPO:
    """`steps` counts each agent's decisions, so there are half as many slots."""
    env = supersuit.pettingzoo_env_to_vec_env_v1(star_env.parallel_env("StarCR-Easy-v0", **KEYWORDS))
    envs = supersuit.concat_vec_envs_v1(env, 4, num_cpus=0, base_class="stable_baselines3")
    envs.venv.reset(seed=4 * seed)  # SuperSuit has no seed(), which PPO(seed=...) would call.
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002  (SB3 shuffles with it.)
    return PPO("MlpPolicy", envs, n_steps=256, batch_size=256).learn(steps)


def main(steps: int = 40_000, seeds: int = 3) -> None:
    torch.set_num_threads(1)
    models = {f"seed {seed}": trained(steps, seed) for seed in range(seeds)}
    teams = {name: {"surface_0": model, "surface_1": model} for name, model in models.items()}
    print(terminal_table(evaluate({**teams, "random": "random"}, "easy-v0", workers=1, **KEYWORDS)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
