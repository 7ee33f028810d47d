"""Slots as the kernels see them: flat arrays with a leading axis over the batch."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .sizes import Sizes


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
        links, floors_w, sides = self.links[row], self.floors_w[row], self.sides[row]
        fields, start, n_su = {}, 0, sizes.n_su
        for name, shape in sizes.link_shapes.items():
            fields[name] = links[..., start : start + math.prod(shape)].reshape(*links.shape[:-1], *shape)
            start += math.prod(shape)
        fields["noise_w"], fields["it_limit_w"] = floors_w[..., :n_su], floors_w[..., n_su:]
        fields["su_side"], fields["pu_side"] = sides[..., :n_su], sides[..., n_su:]
        return fields | {"su_weight": self.weights[row], "power_w": self.power_w[row]}

    def take(self, rows: slice | np.ndarray) -> "Slots":
        """Some of the slots: views for a slice, copies for an index array."""
        return Slots(*(array[rows] for array in self))

    def put(self, rows: slice | np.ndarray, source: "Slots") -> None:
        for array, values in zip(self, source, strict=True):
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
