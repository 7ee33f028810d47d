"""The paper's placement: users at uniform angles on their side's half of a circle round the surface."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from star_env.common.jit import kernel


class OnCircles:
    """The users of `count` episodes. Each keeps to a circle round the surface, and turns back at its plane.

    Args:
        sides: [users] of 0 and 1.
        pinned: [users] positions that never change, NaN for users that are placed at random.
        radius_m: of the circle.
        step_m: how far a user moves in a slot.
    """

    def __init__(
        self, count: int, sides: np.ndarray, pinned: np.ndarray, radius_m: float, step_m: float
    ) -> None:
        self._sides, self._pinned, self.radius_m, self._step_m = sides, pinned, radius_m, step_m
        self.moves = bool(step_m and np.isnan(pinned).any())
        self.positions = np.zeros((count, len(sides)), complex)
        """x + j y, in metres from the foot of the surface."""
        self._state = np.zeros((count, 3, len(sides)))
        """Each user's radius; its way along the half circle, in half turns, unfolded; and a slot's stride."""

    @staticmethod
    def nearest_m(radius_m: float, distance_m: float) -> float:
        """How close a user can come to a point that is `distance_m` from the foot of the surface."""
        return abs(distance_m - radius_m)

    def distance_m(self, point: complex) -> float:
        """How close a user can come to a point on the ground."""
        return self.nearest_m(self.radius_m, abs(point))

    def sides(self, rows: np.ndarray) -> np.ndarray:
        """[users], the same in all rows: 0 on the transmit side, and 1 on the reflect side."""
        return self._sides

    def radii(self, rngs: Sequence[np.random.Generator]) -> np.ndarray | float:
        """Each user's distance from the surface, in new episodes."""
        return self.radius_m

    def start(self, rows: np.ndarray, uniforms: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """Place some episodes' users, from two [users] uniform draws for each: the angle and the heading."""
        radii = self.radii(rngs)
        stride = self._step_m / (math.pi * radii)
        self._state[rows, 0], self._state[rows, 1] = radii, uniforms[:, 0]
        self._state[rows, 2] = np.where(uniforms[:, 1] < 0.5, stride, -stride)
        _move(rows, 0.0, self._sides, self._pinned, self._state, self.positions)

    def advance(self, rows: np.ndarray) -> None:
        """Move some episodes' users by one slot."""
        _move(rows, 1.0, self._sides, self._pinned, self._state, self.positions)

    def backwards(self, rows: np.ndarray) -> Self:
        """A copy of some episodes, in which time runs the other way."""
        earlier = copy.copy(self)
        earlier.positions, earlier._state = self.positions[rows], self._state[rows] * [[1.0], [1.0], [-1.0]]
        return earlier


@kernel(entry=True)
def _move(
    rows: np.ndarray,
    slots: float,
    sides: np.ndarray,
    pinned: np.ndarray,
    state: np.ndarray,
    positions: np.ndarray,
) -> None:
    for row in rows:
        for user in range(len(sides)):
            state[row, 1, user] += slots * state[row, 2, user]
            angle = math.pi * (1.0 - abs(state[row, 1, user] % 2.0 - 1.0) + sides[user])
            on_circle = state[row, 0, user] * complex(math.cos(angle), math.sin(angle))
            positions[row, user] = on_circle if math.isnan(pinned[user].real) else pinned[user]


MODEL = OnCircles
