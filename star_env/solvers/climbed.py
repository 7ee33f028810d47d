"""What a beamformer solve returns."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from star_env.objectives.goal import Goal

Ascent = Callable[[Goal, Any], tuple[Any, np.ndarray]]
"""Climbs a goal from a point of some optimiser, and returns the point reached with its metrics."""


class Climbed(NamedTuple):
    """Where B climbs ended."""

    beams: np.ndarray
    """[B, S, M], in units of sqrt(power_w)."""
    metrics: np.ndarray
    """[B, L + K + 1]."""
    slopes: np.ndarray
    """[B, D + K]: the Lagrangian is a constant + slopes . (the decodings' rates, minus the K loads)."""
    values: np.ndarray
    """[B]: the goal's."""
    prices: np.ndarray
    """[B]: the sum of the limits' multipliers, which is the goal's derivative in their logarithm."""

    @staticmethod
    def joined(parts: Iterable["Climbed"]) -> "Climbed":
        """The slots of several, end to end."""
        return Climbed(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Climbed":
        """Some of the slots."""
        return Climbed(*(array[rows] for array in self))

    def put(self, rows: np.ndarray, source: "Climbed") -> None:
        """Overwrite some of the slots."""
        for array, values in zip(self, source, strict=True):
            array[rows] = values
