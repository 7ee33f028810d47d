"""Users spread evenly over their side's half of a disc round the surface."""

from collections.abc import Sequence

import numpy as np

from .circle import OnCircles


class InDisc(OnCircles):
    """Each user has a circle of its own, drawn so that equal areas are equally likely."""

    @staticmethod
    def nearest_m(radius_m: float, distance_m: float) -> float:
        return max(distance_m - radius_m, 0.0)

    def radii(self, rngs: Sequence[np.random.Generator]) -> np.ndarray:
        return self.radius_m * np.sqrt([1.0 - rng.random(self.positions.shape[1]) for rng in rngs])


MODEL = InDisc
