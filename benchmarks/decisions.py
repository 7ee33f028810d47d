"""Each shipped agent's time for one decision, in draws, on one thread. Run it on an idle machine."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from timing import median_ratio, one_draw, seconds

import star_agents
import star_env

SLOTS = 32
TASKS = {
    "rl-independent": "StarCR-v0",
    "gradient-coupled": "StarCR-Coupled-v0",
    "generalist": "StarCR-v0",
    **{name: f"StarCR-{name.title()}-v0" for name in ("fair", "tracking", "budget", "queue")},
}


def time_each(decide: Callable[[Any], Any], inputs: Any) -> float:
    return seconds(lambda: [decide(each) for each in inputs]) / len(inputs)


def main() -> None:
    torch.set_num_threads(1)
    print(f"{'draws':18} {'compiled':>9} {'torch':>9}")
    for name, env_id in TASKS.items():
        envs = star_env.StarCRVectorEnv(SLOTS, **star_env.ENVIRONMENTS[env_id])
        observations, draws = envs.reset(seed=0)[0], []
        for backend, rounds in (("compiled", 31), ("torch", 3)):
            agent = star_agents.load(name, envs, backend=backend)
            draws.append(
                median_ratio(functools.partial(time_each, agent.predict, observations), one_draw, rounds)
            )
        print(f"{name:18} {draws[0]:9.0f} {draws[1]:9.0f}", flush=True)


if __name__ == "__main__":
    main()
