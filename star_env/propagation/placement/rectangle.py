"""Users spread evenly over a rectangle, which `user_area_m` gives."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np


class InRectangle:
    """The users of `count` episodes, with the methods of `OnCircles`.

    A user's side follows from where it starts. It moves in a straight line, and bounces off the rectangle's
    edges and the surface's plane. So it keeps its side, and users stay evenly spread at all times.

    Args:
        area: ((x0, x1), (y0, y1)), in metres from the foot of the surface.
        pinned: [users] positions that never change, NaN for users that are placed at random.
        step_m: how far a user moves in a slot.
    """

    def __init__(self, count: int, area: np.ndarray, pinned: np.ndarray, step_m: float) -> None:
        self._area, self._pinned, self._step_m = area, pinned, step_m
        self.moves = bool(step_m and np.isnan(pinned).any())
        self.positions = np.zeros((count, len(pinned)), complex)
        """x + j y, in metres from the foot of the surface."""
        self._low, self._width, self._unfolded, self._stride = np.zeros((4, count, len(pinned), 2))
        """In x and y: the corner and size of each user's part of the rectangle, where the user would be
        from that corner if it never bounced, and a slot's move."""

    def distance_m(self, point: complex) -> float:
        """How close a user can come to a point on the ground."""
        (x0, x1), (y0, y1) = self._area
        return abs(point - complex(np.clip(point.real, x0, x1), np.clip(point.imag, y0, y1)))

    def sides(self, rows: np.ndarray) -> np.ndarray:
        """[rows, users]: 0 on the transmit side, and 1 on the reflect side."""
        return np.where(np.isnan(self._pinned), self._low[rows, :, 1], self._pinned.imag) < 0.0

    def start(self, rows: np.ndarray, uniforms: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """Place some episodes' users, from two [users] uniform draws for each: x and y."""
        first, last = self._area.T
        places = first + (last - first) * uniforms[:, :2].swapaxes(1, 2)
        low, high = np.full_like(places, first), np.full_like(places, last)
        reflected = places[..., 1] < 0.0
        low[~reflected, 1], high[reflected, 1] = max(first[1], 0.0), min(last[1], 0.0)
        headings = 2.0 * np.pi * np.array([rng.random(len(self._pinned)) for rng in rngs])
        directions = np.stack([np.cos(headings), np.sin(headings)], axis=-1)
        if (first == last).any():  # On a line, users move along it at their full speed.
            directions = np.sign(directions)
        self._low[rows], self._width[rows] = low, high - low
        self._unfolded[rows], self._stride[rows] = places - low, self._step_m * directions
        self._fold(rows)

    def advance(self, rows: np.ndarray) -> None:
        """Move some episodes' users by one slot."""
        self._unfolded[rows] += self._stride[rows]
        self._fold(rows)

    def backwards(self, rows: np.ndarray) -> Self:
        """A copy of some episodes, in which time runs the other way."""
        earlier = copy.copy(self)
        for name in ("positions", "_low", "_width", "_unfolded"):
            setattr(earlier, name, getattr(self, name)[rows])
        earlier._stride = -self._stride[rows]
        return earlier

    def _fold(self, rows: np.ndarray) -> None:
        width = self._width[rows]
        inside = width - np.abs(self._unfolded[rows] % np.maximum(2.0 * width, 1e-300) - width)
        places = (self._low[rows] + inside).view(complex)[..., 0]
        self.positions[rows] = np.where(np.isnan(self._pinned), places, self._pinned)
