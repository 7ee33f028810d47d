"""Train PPO on the five example networks, score it, and draw the pictures of docs/tasks.md.

python benchmarks/network_examples.py [uplink] [ofdm] [d2d] [isac] [uav] [--runs FOLDER]

Models and scores are kept in the folder, and reused.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from star_agents import StarVecEnv
from star_baselines import JointSurface, scheduled, solve
from star_env.evaluation import evaluate
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.network.rendering import draw_map
from star_env.tasks.network_uav import hover, straight
from star_env.tasks.networks import EXAMPLES, NETWORK_TEST_SETS

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
NAMES = [name.removesuffix("-v0") for name in NETWORK_TEST_SETS]


def trained(name: str, runs: Path) -> PPO:
    """One element a step; or for the UAV the velocity alone, while `joint` sets the panel."""
    env_id, path = NETWORK_TEST_SETS[f"{name}-v0"][0], runs / f"{name}.zip"
    if not path.exists():
        runs.mkdir(parents=True, exist_ok=True)
        envs: VecEnv
        settings: dict[str, Any] = {
            "learning_rate": 1e-3,
            "n_epochs": 5,
            "policy_kwargs": {"log_std_init": -1},
        }
        if name == "uav":
            envs, steps = DummyVecEnv([lambda: JointSurface(gym.make(env_id))] * 8), 24_000
            settings |= {
                "n_steps": 80,
                "batch_size": 160,
                "gamma": 0.95,
                "policy_kwargs": {"log_std_init": -0.5},
            }
        else:
            envs, steps = StarVecEnv("StarNet-ElementWise-v0", 64, network=EXAMPLES[env_id]), 100_000
            settings |= {"n_steps": 32, "batch_size": 256, "gamma": 0.5}
        PPO(
            "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=settings["gamma"]),
            seed=0,
            device="cpu",
            **settings,
        ).learn(steps).save(path)
    return PPO.load(path, device="cpu")


def as_rule(model: PPO) -> Any:
    """Only its rewards were normalised, so it needs no statistics."""
    return lambda observation: model.predict(observation, deterministic=True)[0]


def draw_slot(name: str) -> None:
    """The first test slot, as `joint` plays it."""
    env: Any = gym.make(NETWORK_TEST_SETS[f"{name}-v0"][0], render_mode="rgb_array").unwrapped
    env.reset(seed=TEST_SEED)
    best = solve(env.problem)
    env.step(env.action_for(best.coefficients, best.beamformers))
    plt.imsave(FIGURES / f"network_{name}.png", env.render())


def draw_paths(model: PPO) -> None:
    """Those of the first two test episodes."""
    figure, panes = plt.subplots(1, 2, figsize=(8.8, 4.4), layout="constrained")
    rules = {"straight": straight, "PPO": as_rule(model)}
    env: Any = JointSurface(gym.make("StarNet-UAV-v0"))
    for episode, axes in enumerate(panes):
        for (label, rule), colour in zip(rules.items(), ("#e69f00", "#cc79a7"), strict=True):
            seen, _ = env.reset(seed=TEST_SEED + episode)
            first, path = env.unwrapped.problem.slots.positions, []
            for _ in range(env.unwrapped.episode_slots):
                path.append(env.unwrapped.problem.positions["uav"][:2])
                seen = env.step(rule(seen))[0]
            axes.plot(*np.transpose(path), ".-", color=colour, label=label, markersize=4)
        axes.plot(*path[0], "o", color="black", fillstyle="none", markersize=11, label="hover, at the start")
        draw_map(axes, env.unwrapped.network, first)
    figure.legend(*panes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(FIGURES / "network_uav.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--runs", type=Path, default=Path("runs/networks"))
    parser.add_argument("--workers", type=int)
    parsed = parser.parse_args()
    for name in parsed.names:
        model = trained(name, parsed.runs)
        methods: dict[str, Any] = {"random": "random", "PPO": model}
        if name == "uav":
            methods |= {
                "PPO": scheduled(as_rule(model)),
                "hover": scheduled(hover),
                "straight": scheduled(straight),
            }
            draw_paths(model)
        else:
            draw_slot(name)
        table = evaluate(methods, f"{name}-v0", out=parsed.runs / name, workers=parsed.workers)
        print(name, table.to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
