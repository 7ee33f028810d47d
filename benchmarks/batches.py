"""What a slot of `star_agents.batches` costs, over a slot of the vector environment in the same run.

python benchmarks/batches.py

Both run on one thread, in batches of 128, on random actions. Run it on an idle machine.
"""

from collections.abc import Callable

import gymnasium as gym
import numpy as np
import torch
from speed import report
from timing import median_ratio, seconds

import star_agents

SIZE, BATCHES, ROUNDS = 128, 8, 21
IDS = ("StarCR-v0", "StarCR-Easy-v0", "StarCR-PlainRIS-v0", "StarCR-Fair-v0")


def random_actions(length: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (SIZE, length)).astype(np.float32)


def vector_timer(env_id: str) -> Callable[[], float]:
    """Seconds for one scored slot, over whole episodes and their reset steps."""
    envs = gym.make_vec(env_id, num_envs=SIZE, num_threads=1)
    envs.reset(seed=0)
    actions = random_actions((envs.single_action_space.shape or ())[0])
    length = envs.unwrapped.scenario.episode_slots  # type: ignore[attr-defined]
    episodes = -(-BATCHES // length)

    def play() -> None:
        for _ in range(episodes * (length + 1)):
            envs.step(actions)

    return lambda: seconds(play) / (episodes * length * SIZE)


def batch_timer(env_id: str, backward: bool) -> Callable[[], float]:
    """Seconds to draw a slot, observe it and pay its reward; and if `backward`, to find the gradient too."""
    batches = star_agents.batches(env_id, SIZE)
    actions = torch.tensor(random_actions(next(batches).action_length), requires_grad=True)

    def play() -> None:
        for _ in range(BATCHES):
            reward = next(batches).reward(actions).mean()
            if backward:
                reward.backward()

    return lambda: seconds(play) / (BATCHES * SIZE)


def main() -> None:
    torch.set_num_threads(1)
    for env_id in IDS:
        vector = vector_timer(env_id)
        for what, backward in (("draw and reward", False), ("with the gradient", True)):
            ratio = median_ratio(batch_timer(env_id, backward), vector, ROUNDS)
            report(f"{env_id}, {what}", ratio, "vector slots", 2)


if __name__ == "__main__":
    main()
