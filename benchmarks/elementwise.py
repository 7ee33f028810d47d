"""Stock networks that set one element a step: the tables and the figure of docs/elementwise.md.

python benchmarks/elementwise.py FOLDER [RUN ...]

It trains those runs that FOLDER lacks, with three seeds each, and scores them. A test set's slots are played
as one batch, from the surfaces that `evaluate` starts from, which is several times as fast.
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import star_agents
from star_agents.training import Settings, plot_curves, train
from star_env.common.atomic import atomic_path
from star_env.elementwise import ENV_ID, layout_of, played
from star_env.envs.pool import EpisodePool
from star_env.evaluation import TEST_SETS, Method, evaluate
from star_env.evaluation.running.jobs import decision_seed
from star_env.model.slots import Slots

SEEDS, SEARCHED_SLOTS, TIMED_SLOTS = (0, 1, 2), 100, 10
COMPARED = ("ddpg", "td3", "sac", "ppo")
RUNS: dict[str, tuple[str, Settings | None]] = {
    "sb3-defaults": ("default-v0", None),
    "default": ("default-v0", Settings("ppo", "elementwise")),
    "coupled": ("coupled-v0", Settings("ppo", "elementwise", steps=204_800, interval=51_200)),
    "fair": ("fair-v0", Settings("ppo", "elementwise", steps=204_800, interval=51_200)),
    "plain-ris": ("plain-ris-v0", Settings("ppo", "elementwise", steps=102_400, interval=25_600, sweeps=4)),
    "two-bits": ("two-bits-v0", Settings("dqn", "elementwise", steps=64_000, interval=16_000)),
    **{algo: ("default-v0", Settings(algo, "elementwise", steps=20_480, interval=5120)) for algo in COMPARED},
}
"""Each with its test set. None stands for PPO with SB3's defaults."""


def trained(folder: Path, test_set: str, settings: Settings | None, seed: int) -> Any:
    if settings is None:
        if not (file := folder / f"seed-{seed}.zip").exists():
            model = PPO("MlpPolicy", gym.make(ENV_ID), seed=seed, device="cpu").learn(50_000)
            with atomic_path(file) as scratch:
                model.save(scratch)
        return PPO.load(file, device="cpu")
    if not (run := folder / f"seed-{seed}").exists():
        train(run, dataclasses.replace(settings, seed=seed), TEST_SETS[test_set].keywords, progress=False)
    return star_agents.load(run)


def mean_reward(model: Any, test_set: str, **changes: Any) -> float:
    slot_set, layout = TEST_SETS[test_set], layout_of(model)
    assert layout is not None
    seeds = range(slot_set.first_seed, slot_set.first_seed + slot_set.slots)
    pool = EpisodePool(len(seeds), {**slot_set.keywords, **changes}, num_threads=1)
    pool.reset(seeds)
    slots = Slots.pack([pool.problem(row) for row in range(len(seeds))])
    rngs = [np.random.default_rng(decision_seed(seed, 0)) for seed in seeds]

    def choose(observations: np.ndarray, state: Any, starts: np.ndarray) -> Any:
        return model.predict(observations, deterministic=True)

    return float(pool.step(played(choose, pool.blueprint, layout, slots, rngs))[1].mean())


def report(folder: Path, name: str, models: list[Any], test_set: str, **changes: Any) -> None:
    shared: dict[str, Any] = {"workers": 1, "out": folder / "scores", "progress": False, **changes}
    whole = evaluate(["random", "joint"], test_set, **shared).set_index("method")["reward"]
    shares = [100.0 * mean_reward(each, test_set, **changes) / whole["joint"] for each in models]
    longer = {"12 sweeps": Method("element-search", options={"sweeps": 12})} if name == "default" else {}
    methods = {"element-search": "element-search", **({} if changes else longer)}
    searched = evaluate(methods, test_set, slots=SEARCHED_SLOTS, **shared).set_index("method")
    timed = evaluate(models[0], test_set, slots=TIMED_SLOTS, **shared)["ms_per_decision"]
    print(
        f"{name} {changes or ''}: {np.mean(shares):.1f}% of joint, {min(shares):.1f} to {max(shares):.1f};",
        f"random {100.0 * whole['random'] / whole['joint']:.1f}%; {timed[0]:.1f} ms a decision",
        f"\n{searched[['share', 'share_high', 'ms_per_decision']].round(3)}",
        flush=True,
    )


def main() -> None:
    torch.set_num_threads(1)
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or RUNS:
        test_set, settings = RUNS[name]
        models = [trained(folder / name, test_set, settings, seed) for seed in SEEDS]
        report(folder, name, models, test_set)
        for n_elements in (20, 80) if name == "default" else ():
            report(folder, name, models, test_set, n_elements=n_elements)
    if all((folder / algo / f"seed-{SEEDS[-1]}").exists() for algo in COMPARED):
        plot_curves({algo.upper(): folder / algo for algo in COMPARED}, folder / "elementwise.png")


if __name__ == "__main__":
    main()
