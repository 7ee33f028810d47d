"""star-train suite as a process of its own, with every stock algorithm, on two workers, and killed."""

import os
import signal
import subprocess
import sys

import pandas as pd

from star_agents.training.suite.stock import ALGORITHMS
from support import ROOT, wait_until


def test_every_algorithm_is_trained_and_scored_although_the_command_is_killed(tmp_path):
    flags = "--tasks budget-v0 --seeds 0 --steps 1024 --interval 512 --slots 32 --workers 2 --quiet --out"
    command = [sys.executable, ROOT / "train.py", "suite", *flags.split(), tmp_path]
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            wait_until(lambda: process.poll() is not None or any(tmp_path.rglob("model.zip")))
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    kept = {each: each.stat().st_mtime_ns for each in tmp_path.rglob("model.zip")}
    assert 0 < len(kept) < len(ALGORITHMS)
    subprocess.run(command, check=True)
    assert {each: each.stat().st_mtime_ns for each in kept} == kept
    scores = pd.read_csv(tmp_path / "suite.csv")
    assert tuple(scores["method"]) == ALGORITHMS
    assert (scores["reward"] > 0.0).all()
    assert not scores["failures"].any()
