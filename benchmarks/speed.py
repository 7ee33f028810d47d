"""The environment's and the oracles' speed, as ratios within one run. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from timing import median_ratio, one_draw, seconds

import star_baselines
import star_env

FIRST_STEP = (
    "import gymnasium as g; e = g.make('star_env:StarCR-v0'); e.reset(); e.step(e.action_space.sample())"
)
RNG = np.random.default_rng(0)


def step_timer(**keywords: Any) -> Callable[[], float]:
    """Seconds for one `gym.make` step on random actions, resets included."""
    env = gym.make("StarCR-v0", **keywords)
    env.reset(seed=0)
    actions = RNG.uniform(-1, 1, (256, *(env.action_space.shape or ()))).astype(np.float32)

    def play() -> None:
        for action in actions:
            if env.step(action)[3]:
                env.reset()

    return lambda: seconds(play) / len(actions)


def vector_timer(width: int = 256) -> Callable[[], float]:
    """Seconds for one scored slot, over a whole episode and its reset step."""
    envs = gym.make_vec("StarCR-v0", num_envs=width, num_threads=2)
    envs.reset(seed=0)
    actions = RNG.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
    return lambda: sum(seconds(lambda: envs.step(actions)) for _ in range(33)) / (32 * width)


def oracle_timer(count: int, **options: Any) -> Callable[[], float]:
    envs = star_env.StarCRVectorEnv(count)
    envs.reset(seed=0)
    problems = envs.problems
    return lambda: seconds(lambda: [star_baselines.solve(problem, **options) for problem in problems]) / count


def cvxpy_timer() -> Callable[[], float]:
    """The beamformers for a fixed surface by WMMSE on a DPP QCQP, to the environment's tolerance."""
    envs = star_env.StarCRVectorEnv(16)
    envs.reset(seed=0)
    fixed = []
    for problem in envs.problems:
        su, pu = problem.effective_channels(star_env.get_surface("independent").sample(40, RNG))
        fixed.append(problem.replace(sbs_su=su, sbs_pu=pu))
    options: dict[str, Any] = {"method": "bcd", "surface": "none", "tolerance": 3e-4, "max_iterations": 200}
    return lambda: (
        seconds(lambda: [star_baselines.solve(problem, **options) for problem in fixed]) / len(fixed)
    )


def peak_bytes(n_elements: int) -> int:
    """The peak of what making, resetting and stepping an environment allocates."""
    tracemalloc.start()
    env = gym.make("StarCR-v0", n_elements=n_elements, disable_env_checker=True)
    env.reset(seed=0)
    env.step(np.ones(4 * n_elements, dtype=np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def first_steps() -> tuple[float, float]:
    """Seconds from starting Python to the end of a step: with an empty cache, then with that cache."""
    with tempfile.TemporaryDirectory() as cache:

        def launch() -> None:
            subprocess.run(
                [sys.executable, "-c", FIRST_STEP], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )

        return seconds(launch), seconds(launch)


def report(what: str, value: float, unit: str, target: float | None = None) -> None:
    verdict = "" if target is None else f"target {target:g}: {'met' if value <= target else 'MISSED'}"
    print(f"{what:44} {value:9.2f} {unit:12} {verdict}", flush=True)


def main() -> None:
    step, joint = step_timer(), oracle_timer(16)
    report("a draw", 1e6 * float(np.median([one_draw() for _ in range(100)])), "us")
    report("one gym.make step", median_ratio(step, one_draw, 400), "draws", 4.5)
    report("the same solve through cvxpy", median_ratio(cvxpy_timer(), step, 5), "steps")
    report("one slot of the vector environment", median_ratio(vector_timer(), one_draw, 60), "draws", 1.5)
    report("a step at N=400, time", median_ratio(step_timer(n_elements=400), step, 50), "x N=40", 10)
    report("a step at N=400, memory", peak_bytes(400) / peak_bytes(40), "x N=40", 10)
    report("joint, one slot", median_ratio(joint, one_draw, 30), "draws", 1000)
    report("joint, coupled", median_ratio(oracle_timer(16, surface="coupled"), one_draw, 30), "draws", 1000)
    for name, target, options in (
        ("bcd with SCA", 2.0, {"method": "bcd"}),
        ("bcd with PDD", 10.0, {"method": "bcd", "surface": "coupled"}),
        ("bcd-priced", None, {"method": "bcd-priced"}),
    ):
        each = oracle_timer(8, **options)()
        report(f"{name}, one slot", each, "s", target)
        report("", each / joint(), "x joint")
    for name, value, target in zip(("ever", "of a later process"), first_steps(), (30, 2), strict=True):
        report(f"first step {name}", value, "s", target)


if __name__ == "__main__":
    main()
