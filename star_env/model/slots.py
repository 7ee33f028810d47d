"""Slots as the kernels see them: flat arrays with a leading axis over the batch."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .sizes import Sizes


class Slots(NamedTuple):
    """B slots in physical units. Users are listed SUs first, then PUs, then eavesdroppers."""

    links: np.ndarray
    """[B, n_links] complex: the channels of `Sizes.link_shapes`, end to end."""
    floors_w: np.ndarray
    """[B, L + K]: the storage of `noise_w` and `it_limit_w`, under its released name. Use those."""
    sides: np.ndarray
    """[B, L + K + E] integers; with R surfaces, [B, L + K + E, R]."""
    weights: np.ndarray
    """[B, L]."""
    power_w: np.ndarray
    """[B]."""
    eve_noise_w: np.ndarray = np.zeros((0, 0))
    """[B, E]."""

    @property
    def noise_w(self) -> np.ndarray:
        """A [B, L] view."""
        return self.floors_w[..., : self.weights.shape[-1]]

    @property
    def it_limit_w(self) -> np.ndarray:
        """A [B, K] view."""
        return self.floors_w[..., self.weights.shape[-1] :]

    @property
    def unit_w(self) -> np.ndarray:
        """[B, L + K + E]: the received power that is 1 in scaled units, for each user."""
        return np.hstack([self.floors_w, self.eve_noise_w]) if self.eve_noise_w.size else self.floors_w

    @staticmethod
    def zeros(count: int, sizes: Sizes) -> "Slots":
        return Slots(
            np.zeros((count, sizes.n_links), dtype=complex),
            np.zeros((count, sizes.n_su + sizes.n_limited)),
            np.zeros((count, sizes.n_users, *sizes.side_shape), dtype=np.int64),
            np.zeros((count, sizes.n_su)),
            np.zeros(count),
            np.zeros((count, sizes.n_eve)),
        )

    @staticmethod
    def pack(problems: Sequence[Any]) -> "Slots":
        """Flatten problems of equal sizes. The result may share their memory, so do not write to it."""
        if (shared := _shared_rows(problems)) is not None:
            return shared
        sizes = problems[0].sizes
        slots = Slots.zeros(len(problems), sizes)
        targets = slots.fields(slice(None), sizes)
        for row, problem in enumerate(problems):
            for name, target in targets.items():
                if target.size:
                    target[row] = getattr(problem, name)
        return slots

    def fields(self, row: int | slice, sizes: Sizes) -> dict[str, Any]:
        """Views of one slot, or of a slice of them, as the keywords of `Problem`."""
        links, sides = self.links[row], self.sides[row]
        fields, start, lead = {}, 0, (slice(None),) * (links.ndim - 1)
        for name, shape in sizes.link_shapes.items():
            fields[name] = links[..., start : start + math.prod(shape)].reshape(*links.shape[:-1], *shape)
            start += math.prod(shape)
        for role, _, _, users, _ in sizes.receivers:
            fields[role.side], fields[role.unit] = sides[*lead, users], getattr(self, role.unit)[row]
        return fields | {"su_weight": self.weights[row], "power_w": self.power_w[row]}

    def take(self, rows: slice | np.ndarray) -> "Slots":
        """Some of the slots: views for a slice, copies for an index array."""
        return Slots(*(array[rows] if len(array) else array for array in self))

    def with_own_budgets(self) -> "Slots":
        """The same links, with copies of the noise, the limits and the weights that may be changed."""
        return self._replace(floors_w=self.floors_w.copy(), weights=self.weights.copy())

    def put(self, rows: slice | np.ndarray, source: "Slots") -> None:
        for array, values in zip(self, source, strict=True):
            if array.size:
                array[rows] = values


def _shared_rows(problems: Sequence[Any]) -> Slots | None:
    """The slots that the problems are consecutive rows of, if they are."""
    origins = [vars(problem).get("_origin") for problem in problems]
    if origins[0] is None:
        return None
    slots, first = origins[0]
    if all(
        each is not None and each[0] is slots and each[1] == row for row, each in enumerate(origins, first)
    ):
        return slots.take(slice(first, first + len(origins)))
    return None
