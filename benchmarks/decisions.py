"""Each agent's time for a decision, singly and in a batch, against `joint` in the same run, on one thread.

python benchmarks/decisions.py [SHIPPED_NAME_OR_RUN_FOLDER ...]
"""

import functools
import statistics
import sys
from collections.abc import Callable
from typing import Any

import torch
from timing import seconds

import star_agents
import star_baselines
import star_env

BATCH, SINGLES, ROUNDS = 256, 16, 15


def time_each(decide: Callable[[Any], Any], inputs: Any) -> float:
    return seconds(lambda: [decide(each) for each in inputs]) / len(inputs)


def main() -> None:
    torch.set_num_threads(1)
    print(f"{'':28} {'single, ms':>11} {'x joint':>8} {'in a batch, ms':>15} {'x joint':>8}")
    for name in sys.argv[1:] or star_agents.SHIPPED:
        agent = star_agents.load(name)
        surface = "coupled" if agent.actions.surface.coupled else "independent"
        envs = star_env.StarCRVectorEnv(BATCH, surface=surface)
        observations, problems = envs.reset(seed=0)[0], envs.problems[:SINGLES]
        rounds = [
            (
                time_each(agent.predict, observations[:SINGLES]),
                time_each(agent.predict, [observations]) / BATCH,
                time_each(functools.partial(star_baselines.solve, surface=surface), problems),
            )
            for _ in range(ROUNDS)
        ]
        single, batched, joint = (1e3 * statistics.median(column) for column in zip(*rounds, strict=True))
        print(f"{name[-28:]:28} {single:11.2f} {single / joint:8.2f} {batched:15.3f} {batched / joint:8.3f}")


if __name__ == "__main__":
    main()
