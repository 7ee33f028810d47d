"""This checkout against a commit, by default the last release, in one run. It needs the git history.

python benchmarks/release.py [step] [start] [rewards] [joint] [td3] [demo] [--commit NAME]
"""

import argparse
import json
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import median_ratio

from star_env.evaluation import TEST_SETS

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"star_env": "star_env", "star_baselines": "baselines", "star_agents": "agents"}
TD3_SEEDS = (0,)
TIMER = """
import sys, speed
timer = eval(sys.argv[1], vars(speed))
for _ in sys.stdin:
    print(timer(), flush=True)
"""
TIMERS = {
    "a default step": ("step_timer()", 9, 50),
    "a slot of the vector environment": ("vector_timer()", 3, 15),
    "joint, one slot": ("oracle_timer(32)", 3, 10),
    "joint at N=1,024": ("oracle_timer(8, {'n_elements': 1024})", 1, 3),
}
"""A timer of `speed.py`, its number of processes, and of rounds in each."""
FIRST_USES = """
import time
times = [time.perf_counter()]
import gymnasium as gym, star_baselines, star_env
def first_step(name):
    env = gym.make(name)
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    times.append(time.perf_counter())
    return env.unwrapped.problem
star_baselines.solve(first_step("StarCR-v0"))
times.append(time.perf_counter())
first_step("StarCR-RSMA-v0")
print(*times)
"""
TRAIN = """
import sys
from star_agents.training import Settings, train
settings = Settings("td3", seed=int(sys.argv[2]), steps=int(sys.argv[3]), interval=640)
train(sys.argv[1], settings, progress=False)
"""
REWARDS = """
import json, sys, numpy as np, star_env
envs = star_env.StarCRVectorEnv(200, **json.loads(sys.argv[1]))
envs.reset(seed=0)
print(*envs.step(np.random.default_rng(0).uniform(-1, 1, envs.action_space.shape))[1])
"""
LOUD = {"n_pu": 2, "su_antennas": 1, "pu_antennas": 1, "n_elements": 64, "power_dbm": 30, "it_limit_dbm": -70}
MANY_ANTENNAS = LOUD | {"sbs_antennas": 16, "pbs_interference": "none", "objective": "min_rate"}
TASKS = (
    "default-v0",
    "fair-v0",
    "high-snr-v0",
    "many-users-v0",
    "noma-v0",
    "rsma-v0",
    "secrecy-v0",
    "active-v0",
)
SCENARIOS: dict[str, dict[str, Any]] = {
    **{name: dict(TEST_SETS[name].keywords) for name in TASKS},
    "16 antennas, NOMA, lowest rate": MANY_ANTENNAS | {"access": "noma"},
    "16 antennas, RSMA, lowest rate": MANY_ANTENNAS | {"access": "rsma"},
    "16 antennas, an eavesdropper": MANY_ANTENNAS | {"objective": "sum_rate", "n_eve": 1},
}
JOINT = """
import sys
from star_env.evaluation import evaluate
print(evaluate("joint", sys.argv[1], slots=200, workers=1)["reward"][0])
"""


class Tree:
    """Runs Python on one version of the three packages."""

    def __init__(self, source: Path, links: Path) -> None:
        links.mkdir()
        self.source, self.makefile = source, (source / "Makefile").read_text(encoding="utf-8")
        for name, folder in PACKAGES.items():
            (links / name).symlink_to(source / folder)
        self.folder = links
        self.variables = os.environ | {"PYTHONPATH": f"{links}{os.pathsep}{source / 'benchmarks'}"}

    def start(self, code: str, *arguments: object, **variables: str) -> subprocess.Popen[str]:
        command = [sys.executable, "-c", code, *map(str, arguments)]
        pipe = subprocess.PIPE
        return subprocess.Popen(
            command, cwd=self.folder, env=self.variables | variables, stdin=pipe, stdout=pipe, text=True
        )


def number_from(process: subprocess.Popen[str]) -> float:
    return float(process.communicate()[0])


def one_round(process: subprocess.Popen[str]) -> float:
    assert process.stdin
    assert process.stdout
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def step(trees: list[Tree]) -> None:
    """The versions take turns, round by round. A process has a speed of its own, so each gets several."""
    for name, (timer, processes, rounds) in TIMERS.items():
        ratios = []
        for _ in range(processes):
            with trees[0].start(TIMER, timer) as now, trees[1].start(TIMER, timer) as then:
                ratios.append(median_ratio(partial(one_round, now), partial(one_round, then), rounds))
        print(
            f"{name}: {statistics.median(ratios):.2f} x ({min(ratios):.2f} to {max(ratios):.2f})", flush=True
        )


def start(trees: list[Tree]) -> None:
    """With nothing compiled yet. The versions take turns, since each may use all cores."""

    def seconds(tree: Tree) -> np.ndarray:
        with tempfile.TemporaryDirectory() as cache:
            process = tree.start(FIRST_USES, NUMBA_CACHE_DIR=cache)
            return np.diff(np.array(process.communicate()[0].split(), float))

    names = "the first step ever", "then joint", "then the first step of RSMA"
    for name, now, then in zip(names, *map(seconds, trees), strict=True):
        print(f"{name}: {now:.1f} s, against {then:.1f} s: {now / then:.2f} x", flush=True)


def rewards(trees: list[Tree]) -> None:
    """On 200 slots with random surfaces."""
    for name, keywords in SCENARIOS.items():
        processes = [tree.start(REWARDS, json.dumps(keywords)) for tree in trees]
        now, then = (np.array(each.communicate()[0].split(), float) for each in processes)
        then = np.nan_to_num(then) + 1e-300  # A failed solve counts as 0.
        print(
            f"{name}: mean {now.mean():.4f}, against {then.mean():.4f};",
            f"{np.mean(now > 1.01 * then):.1%} of slots over 1% higher; the least {np.min(now / then):.6f} x",
            flush=True,
        )


def td3(trees: list[Tree]) -> None:
    """Both train side by side, after a short run that compiles. The bar is today's `joint`."""
    for process in [tree.start(TRAIN, "warm", 0, 32) for tree in trees]:
        process.wait()
    bar = 0.95 * pd.read_csv(trees[0].folder / "warm" / "progress.csv")["oracle_reward"][0]
    for seed in TD3_SEEDS:
        processes, took = [tree.start(TRAIN, f"seed-{seed}", seed, 32_000) for tree in trees], {}
        while any(process.poll() is None for process in processes):
            time.sleep(1.0)
            for tree, process in zip(trees, processes, strict=True):
                file = tree.folder / f"seed-{seed}" / "progress.csv"
                if file.exists() and len(
                    reached := pd.read_csv(file).query("validation_reward >= @bar", local_dict={"bar": bar})
                ):
                    took[tree] = reached["seconds"].iloc[0], reached["steps"].iloc[0]
                    process.kill()
        (now, slots), (then, slots_then) = (took.get(tree, (float("nan"), 0)) for tree in trees)
        print(
            f"TD3 to 95%, seed {seed}: {now:.0f} s for {slots} slots,",
            f"against {then:.0f} s for {slots_then}: {now / then:.2f} x",
            flush=True,
        )


def joint(trees: list[Tree]) -> None:
    for name in TASKS:
        now, then = map(number_from, [tree.start(JOINT, name) for tree in trees])
        print(f"joint on {name}: {now:.4f}, against {then:.4f}: {now / then:.2%}", flush=True)


def demo(trees: list[Tree]) -> None:
    """The commands of each one's `make demo`, without the install, and with no kernel compiled yet."""

    def cold_seconds(tree: Tree) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            variables, started = tree.variables | {"NUMBA_CACHE_DIR": scratch}, time.perf_counter()
            for script, flags in re.findall(r"python (\S+\.py) (.*\$\(DEMO\).*)", tree.makefile):
                arguments = shlex.split(flags.replace("$(DEMO)", f"{scratch}/run"))
                command = [sys.executable, "-P", tree.source / script, *arguments]
                subprocess.run(command, env=variables, check=True, stderr=subprocess.DEVNULL)
            return time.perf_counter() - started

    now, then = map(cold_seconds, trees)
    print(f"make demo: {now:.0f} s, against {then:.0f} s: {now / then:.2f} x", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (step, start, rewards, joint, td3, demo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--commit", default="11c02f7")
    parser.add_argument("--checkout", type=Path, help="in its place; its kernels may be compiled already")
    parsed = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(["git", "archive", parsed.commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        trees = [
            Tree(ROOT, Path(scratch, "now")),
            Tree(parsed.checkout or Path(scratch), Path(scratch, "then")),
        ]
        for name in parsed.parts:
            parts[name](trees)


if __name__ == "__main__":
    main()
