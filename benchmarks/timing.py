"""Timing on a noisy machine: short rounds, each against a yardstick measured beside it."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

NORMALS_PER_SLOT = 1376
_RNG = np.random.default_rng(0)


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def one_draw() -> float:
    """The time that NumPy takes, in bulk, for the float32 normals of one default slot."""
    return seconds(lambda: _RNG.standard_normal((256, NORMALS_PER_SLOT), dtype=np.float32)) / 256


def median_ratio(top: Callable[[], float], bottom: Callable[[], float], rounds: int) -> float:
    """The median over rounds of one time over another, after a warm-up of each."""
    top(), bottom()
    return statistics.median(top() / bottom() for _ in range(rounds))
