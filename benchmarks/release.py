"""This checkout against a commit, by default the release 2527c30, in one run. It needs the git history.

python benchmarks/release.py [step] [td3] [joint] [demo] [--commit NAME]
"""

import argparse
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"star_env": "star_env", "star_baselines": "baselines", "star_agents": "agents"}
TD3_SEEDS = (0,)
STEP = """
import gymnasium as gym, numpy as np, sys, star_env
from timing import median_ratio, one_draw, seconds
from star_env.evaluation import TEST_SETS
env = gym.make("StarCR-v0", **TEST_SETS[sys.argv[1]].keywords)
env.reset(seed=0)
actions = np.random.default_rng(0).uniform(-1, 1, (256, *env.action_space.shape)).astype(np.float32)
play = lambda: [env.step(each)[3] and env.reset() for each in actions]
print(median_ratio(lambda: seconds(play) / 256, one_draw, 40))
"""
TRAIN = """
import sys
from star_agents.training import Settings, train
settings = Settings("td3", seed=int(sys.argv[2]), steps=int(sys.argv[3]), interval=640)
train(sys.argv[1], settings, progress=False)
"""
JOINT = """
import sys
from star_env.evaluation import evaluate
print(evaluate("joint", sys.argv[1], workers=1)["sum_rate"][0])
"""


class Tree:
    """Runs Python on one version of the three packages."""

    def __init__(self, source: Path, links: Path) -> None:
        links.mkdir()
        self.source, self.makefile = source, (source / "Makefile").read_text(encoding="utf-8")
        for name, folder in PACKAGES.items():
            (links / name).symlink_to(source / folder)
        self.folder = links
        self.variables = os.environ | {"PYTHONPATH": f"{links}{os.pathsep}{ROOT / 'benchmarks'}"}

    def start(self, code: str, *arguments: object) -> subprocess.Popen[str]:
        command = [sys.executable, "-c", code, *map(str, arguments)]
        return subprocess.Popen(
            command, cwd=self.folder, env=self.variables, stdout=subprocess.PIPE, text=True
        )


def number_from(process: subprocess.Popen[str]) -> float:
    return float(process.communicate()[0])


def step(trees: list[Tree]) -> None:
    for name in ("default-v0", "many-users-v0"):
        rounds = [[number_from(tree.start(STEP, name)) for tree in trees] for _ in range(3)]
        now, then = (statistics.median(each) for each in zip(*rounds, strict=True))
        print(f"a step of {name}: {now:.2f} draws, against {then:.2f}: {now / then:.2f} x", flush=True)


def td3(trees: list[Tree]) -> None:
    """Both train side by side, after a short run that compiles. The bar is today's `joint`."""
    for process in [tree.start(TRAIN, "warm", 0, 32) for tree in trees]:
        process.wait()
    bar = 0.95 * pd.read_csv(trees[0].folder / "warm" / "progress.csv")["oracle_reward"][0]
    for seed in TD3_SEEDS:
        processes, times = [tree.start(TRAIN, f"seed-{seed}", seed, 32_000) for tree in trees], {}
        while any(process.poll() is None for process in processes):
            time.sleep(1.0)
            for tree, process in zip(trees, processes, strict=True):
                file = tree.folder / f"seed-{seed}" / "progress.csv"
                if file.exists() and len(
                    reached := pd.read_csv(file).query("validation_reward >= @bar", local_dict={"bar": bar})
                ):
                    times[tree] = reached["seconds"].iloc[0], reached["steps"].iloc[0]
                    process.kill()
        (now, slots), (then, slots_then) = (times.get(tree, (float("nan"), 0)) for tree in trees)
        print(
            f"TD3 to 95%, seed {seed}: {now:.0f} s for {slots} slots,",
            f"against {then:.0f} s for {slots_then}: {now / then:.2f} x",
            flush=True,
        )


def joint(trees: list[Tree]) -> None:
    for name in ("default-v0", "coupled-v0", "high-snr-v0", "loose-it-v0", "many-users-v0", "mobile-v0"):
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
    parts = {part.__name__: part for part in (step, td3, joint, demo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--commit", default="2527c30")
    parsed = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(["git", "archive", parsed.commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        trees = [Tree(ROOT, Path(scratch, "now")), Tree(Path(scratch), Path(scratch, "then"))]
        for name in parsed.parts:
            parts[name](trees)


if __name__ == "__main__":
    main()
