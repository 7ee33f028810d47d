"""Flat vectors with named parts, and a Box that knows what its entries mean."""

import functools
import itertools
import math
from typing import Any

from gymnasium import spaces


class NamedParts:
    """The layout of a flat vector. A subclass gives its `shapes`."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each part's shape, in order."""
        raise NotImplementedError

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """Where each part is."""
        edges = itertools.accumulate(map(math.prod, self.shapes.values()), initial=0)
        return dict(zip(self.shapes, itertools.starmap(slice, itertools.pairwise(edges)), strict=True))

    @functools.cached_property
    def length(self) -> int:
        """How many numbers it has."""
        return max(each.stop for each in self.slices.values())

    def split(self, flat: Any) -> dict[str, Any]:
        """View a [..., length] array or tensor by name."""
        return {
            name: flat[..., self.slices[name]].reshape(*flat.shape[:-1], *shape)
            for name, shape in self.shapes.items()
        }


class LaidOutBox(spaces.Box):
    """Two of these are equal only if their layouts mean the same.

    SB3 compares spaces in `load` and `set_env`, so it refuses a model that was made for another
    surface or other sizes, even where the lengths agree. Its message shows the difference.
    """

    layout: Any

    def __eq__(self, other: object) -> bool:
        both = isinstance(other, LaidOutBox)
        return super().__eq__(other) and (not both or self.layout.meaning == other.layout.meaning)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        meaning = ", ".join(f"{name}={value!r}" for name, value in self.layout.meaning.items())
        return f"Box({self.shape}, {self.dtype}; {meaning})"
