"""Slots as the kernels see them: flat arrays with a leading axis over the batch."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .sizes import Sizes

if TYPE_CHECKING:
    from .problem import Problem


class Slots(NamedTuple):
    """B slots in physical units. Wherever users are listed together, SUs come before PUs."""

    links: np.ndarray
    """[B, n_links] complex: the channels of `Sizes.link_shapes`, end to end."""
    floors_w: np.ndarray
    """[B, L + K]: what each user's received power is measured against, its noise or its IT limit."""
    sides: np.ndarray
    """[B, L + K] integers."""
    weights: np.ndarray
    """[B, L]."""
    power_w: np.ndarray
    """[B]."""

    @staticmethod
    def zeros(count: int, sizes: Sizes) -> "Slots":
        users = sizes.n_su + sizes.n_pu
        return Slots(
            np.zeros((count, sizes.n_links), dtype=complex),
            np.zeros((count, users)),
            np.zeros((count, users), dtype=np.int64),
            np.zeros((count, sizes.n_su)),
            np.zeros(count),
        )

    @staticmethod
    def pack(problems: Sequence["Problem"]) -> "Slots":
        """Flatten problems of equal sizes."""
        sizes = problems[0].sizes
        slots = Slots.zeros(len(problems), sizes)
        for row, problem in enumerate(problems):
            slots.links[row] = np.concatenate([getattr(problem, name).ravel() for name in sizes.link_shapes])
            slots.floors_w[row] = np.concatenate([problem.noise_w, problem.it_limit_w])
            slots.sides[row] = np.concatenate([problem.su_side, problem.pu_side])
            slots.weights[row] = problem.su_weight
            slots.power_w[row] = problem.power_w
        return slots

    def fields(self, row: int, sizes: Sizes) -> dict[str, Any]:
        """One slot as the keywords of `Problem`."""
        fields, start = {}, 0
        for name, shape in sizes.link_shapes.items():
            fields[name] = self.links[row, start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        fields["noise_w"], fields["it_limit_w"] = np.split(self.floors_w[row], [sizes.n_su])
        fields["su_side"], fields["pu_side"] = np.split(self.sides[row], [sizes.n_su])
        return fields | {"su_weight": self.weights[row], "power_w": self.power_w[row]}

    def take(self, rows: slice | np.ndarray) -> "Slots":
        """Some of the slots: views for a slice, copies for an index array."""
        return Slots(*(array[rows] for array in self))

    def put(self, rows: slice | np.ndarray, source: "Slots") -> None:
        for array, values in zip(self, source, strict=True):
            array[rows] = values
