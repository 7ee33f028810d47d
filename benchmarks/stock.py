"""What SB3's stock agents reach with their default settings, on the tasks' test sets.

python benchmarks/stock.py [easy] [budget] [queue]
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import DQN, PPO

from star_baselines import JointSurface, scheduled
from star_env.evaluation import evaluate
from star_env.evaluation.reporting.report import terminal_table

EASY_STEPS, SCHEDULING_STEPS = 50_000, 20_000


def easy() -> None:
    models = {
        f"seed {seed}": PPO("MlpPolicy", gym.make("StarCR-Easy-v0"), seed=seed).learn(EASY_STEPS)
        for seed in range(3)
    }
    table = evaluate({**models, "random": "random"}, "easy-v0", workers=1)
    *learned, random, joint = table["reward"]
    print(terminal_table(table))
    print(
        "Of the gap from random to joint:", *(f"{(each - random) / (joint - random):.1%}" for each in learned)
    )


def scheduling(task: str) -> None:
    """Only PPO on the budget takes the continuous form."""
    methods = {}
    for algorithm in (PPO, DQN):
        env = JointSurface(
            gym.make(f"StarCR-{task.title()}-v0"), discrete=algorithm is DQN or task == "queue"
        )
        methods[algorithm.__name__] = scheduled(algorithm("MlpPolicy", env, seed=0).learn(SCHEDULING_STEPS))
    print(terminal_table(evaluate(methods, f"{task}-v0", workers=1)))


def main() -> None:
    torch.set_num_threads(1)
    for task in sys.argv[1:] or ("easy", "budget", "queue"):
        if task == "easy":
            easy()
        else:
            scheduling(task)


if __name__ == "__main__":
    main()
