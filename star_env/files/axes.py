"""Working out which axis is which, from the shapes of a channel file's variables alone.

Every reading that the shapes allow is listed. One is the answer; several are an error, never a guess.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..sizes import Sizes

AXES = {
    "sbs_ris": ("N", "M"),
    "ris_su": ("L", "Us", "N"),
    "sbs_su": ("L", "Us", "M"),
    "ris_pu": ("K", "Up", "N"),
    "sbs_pu": ("K", "Up", "M"),
    "su_side": ("L",),
    "pu_side": ("K",),
    "su_weight": ("L",),
    "noise_w": ("L",),
    "it_limit_w": ("K",),
    "power_w": (),
}
"""The axes of each field in one slot."""
BUDGETS = ("noise_w", "it_limit_w", "power_w")
PLACEMENTS = ("first", "last", "none")
Shape = tuple[int, ...]


class Reading(NamedTuple):
    """Where the slot axis, T, stands, and the length of each axis known so far."""

    placement: str
    lengths: frozenset[tuple[str, int]]

    @property
    def slots(self) -> int:
        return dict(self.lengths)["T"]

    @property
    def sizes(self) -> Sizes:
        lengths = {"K": 0, "Up": 1} | dict(self.lengths)
        return Sizes(*(lengths[axis] for axis in ("N", "L", "K", "M", "Us", "Up")))

    def forms(self, field: str) -> list[tuple[str, ...]]:
        """The axes that a field may be stored with: all of them, or fewer where it is given once."""
        own = AXES[field]
        full = (*own, "T") if self.placement == "last" else ("T", *own)
        if len(own) > 1:
            return [full]
        return [full, own, *([("T",), ()] if field in BUDGETS else [()] if field == "su_weight" else [])]

    def extended(self, axes: tuple[str, ...], shape: Shape) -> Iterator["Reading"]:
        """Each way to take `shape` as `axes`, with singleton axes dropped, that agrees with this reading."""
        if sum(length != 1 for length in shape) <= 1 and len(shape) <= 2:  # A scalar, a row or a column.
            shape = tuple(length for length in shape if length != 1)
        known = dict(self.lengths)
        for kept in itertools.combinations(axes, len(shape)):
            lengths = dict.fromkeys(axes, 1) | dict(zip(kept, shape, strict=True))
            if all(known.get(axis, length) == length for axis, length in lengths.items()):
                yield Reading(self.placement, frozenset((known | lengths).items()))

    def arrange(self, field: str, label: str, array: np.ndarray) -> np.ndarray:
        """Return a stored array as [T, ...its own axes]."""
        lengths, wanted = dict(self.lengths), ("T", *AXES[field])
        results = []
        for axes in self.forms(field):
            if any(self.extended(axes, array.shape)):
                stored = array.reshape([lengths[axis] for axis in axes])
                stored = np.moveaxis(stored, axes.index("T"), 0) if "T" in axes else stored
                stored = stored.reshape([lengths[axis] if axis in axes else 1 for axis in wanted])
                results.append(np.broadcast_to(stored, [lengths[axis] for axis in wanted]))
        if any(not np.array_equal(results[0], other) for other in results[1:]):
            raise ValueError(
                f"{label} has {array.size} values, which could be one for each slot or one for each user. "
                "Store it with both axes, or pass it as an argument."
            )
        return results[0]

    def __str__(self) -> str:
        lengths = ", ".join(f"{axis}={length}" for axis, length in sorted(self.lengths) if axis != "T")
        return (
            f"{self.slots} slots ({self.placement} axis), {lengths}"
            if self.slots > 1
            else f"one slot, {lengths}"
        )


def readings_of(
    shapes: Mapping[str, Shape], labels: Mapping[str, str], placement: str | None
) -> set[Reading]:
    """Every reading of the fields' shapes. If there is none, name the first variable that does not fit."""
    readings = {
        Reading(each, frozenset({("T", 1)} if each == "none" else ()))
        for each in ((placement,) if placement else PLACEMENTS)
    }
    seen: list[str] = []
    for field in (field for field in AXES if field in shapes):
        shape = shapes[field]
        readings = {new for old in readings for axes in old.forms(field) for new in old.extended(axes, shape)}
        if not readings:
            raise ValueError(
                f"{labels[field]} has shape {shape}, which does not agree with "
                f"{', '.join(seen) or 'its axes'}{f' and slot_axis={placement!r}' if placement else ''}. "
                f"It needs the axes ({', '.join(AXES[field])}), with the slots first, last or absent as in "
                "the other variables. Check for a transpose."
            )
        seen.append(f"{labels[field]} {shape}")
    return readings


def only_reading(readings: set[Reading]) -> Reading:
    # With one slot it makes no difference where its axis stands.
    distinct = {(each.lengths, each.slots > 1 and each.placement): each for each in sorted(readings, key=str)}
    if len(distinct) == 1:
        return next(iter(distinct.values()))
    if len({placement for _, placement in distinct}) > 1:
        cure = "Say where the slots are, with slot_axis='first', 'last' or 'none'."
    else:
        cure = "Store the arrays with their singleton axes."
    raise ValueError(f"the axes can be read as {'; or as '.join(map(str, distinct.values()))}. {cure}")
