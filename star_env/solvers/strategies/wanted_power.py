"""Starts for a function that wants power at a receiver, as energy harvesting and radar do.

The built-in optima steer away from the PUs. From there a floor under the received power is out of sight.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from star_env.common.parts import PartError
from star_env.common.rules import goal_rule
from star_env.objectives.goal import Goal

from ..climbed import Ascent

LEVELS_W = 10.0 ** np.arange(-20, 5, 2)
"""The received powers at which the function is tried."""


@goal_rule
def _least_received(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The least of some metrics, each in a unit of its own. The constants are pairs: an index and a unit."""
    for i in range(len(constants) // 2):
        index, unit = int(constants[2 * i]), constants[2 * i + 1]
        pieces[i, 0], pieces[i, 1 + index] = metrics[index] / unit, 1.0 / unit
    return len(constants) // 2


def wanted_receivers(function: Callable[[np.ndarray], float], metrics: np.ndarray, n_su: int) -> list[int]:
    """The indices of the PUs' powers in which the function rises: each alone, or when all are as high."""
    pus = slice(n_su, len(metrics) - 1)

    def tried(others: float | np.ndarray, index: int, level: float) -> float:
        point = metrics.copy()
        point[pus], point[index] = others, level
        try:
            return function(point)
        except PartError:  # It need not be defined at powers that the limits rule out.
            return math.nan

    def rises(index: int) -> bool:
        alone = [tried(metrics[pus], index, level) for level in LEVELS_W]
        if any(high > low for low, high in itertools.pairwise(alone)):
            return True
        together = LEVELS_W if pus.stop - pus.start > 1 else ()
        return any(tried(level, index, level) > tried(level, index, LEVELS_W[0]) for level in together)

    with np.errstate(all="ignore"):
        return [index for index in range(pus.start, pus.stop) if rises(index)]


def aimed_at(receivers: list[int], ascend: Ascent, point: Any) -> list[tuple[Any, np.ndarray]]:
    """From a point, those of the most power at each receiver, and at all of them together."""

    def most(pairs: list[tuple[int, float]]) -> tuple[Any, np.ndarray]:
        return ascend(Goal(_least_received, np.array(pairs, float).ravel(), len(pairs)), point)

    starts = [most([(index, 1.0)]) for index in receivers]
    peaks = [(index, each[1][index]) for index, each in zip(receivers, starts, strict=True) if each[1][index]]
    if len(peaks) > 1:
        starts += [most(peaks), most([(index, max(peak for _, peak in peaks)) for index, _ in peaks])]
    return starts
