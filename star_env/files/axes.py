"""Working out which axis is which, from the shapes of a channel file's variables alone.

Every reading that the shapes allow is listed. One is the answer; several are an error, never a guess.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from star_env.model.receivers import EVE, PU, ROLES, SU
from star_env.model.sizes import Sizes

_OF_ROLE = {SU: ("L", "Us"), PU: ("K", "Up"), EVE: ("E", "Ue")}
"""The axes over each role's receivers and their antennas."""
AXES: dict[str, tuple[str, ...]] = {"sbs_ris": ("N", "M")}
"""The axes of each field in one slot. With several surfaces, sides have a further one, R."""
for _role in ROLES:
    AXES |= {_role.onward: (*_OF_ROLE[_role], "N"), _role.direct: (*_OF_ROLE[_role], "M")}
AXES |= {role.side: _OF_ROLE[role][:1] for role in ROLES} | {"su_weight": ("L",)}
AXES |= {role.unit: _OF_ROLE[role][:1] for role in ROLES} | {"power_w": ()}
SIDES = tuple(role.side for role in ROLES)
LINKS = tuple(field for field, axes in AXES.items() if len(axes) > 1)
CASCADES = {f"via_{role.name}": (*AXES[role.onward], "M") for role in ROLES}
"""The paths through each element, which a file may hold in place of the surface's links."""
STORED_AXES = CASCADES | AXES
CHANNELS = (*CASCADES, *LINKS)
BUDGETS = (*(role.unit for role in ROLES), "power_w")
PLACEMENTS = ("first", "last", "none")
Shape = tuple[int, ...]


class Reading(NamedTuple):
    """Where the slot axis, T, stands, and the length of each axis known so far."""

    placement: str
    lengths: frozenset[tuple[str, int]]
    transposed: frozenset[str] = frozenset()
    """The links whose matrices are stored transposed."""
    one_feed: bool = False
    """Whether one `sbs_ris` serves all slots."""
    regrouped: bool = False
    """Whether the cascades have their users after each one's N x M matrix, or before it if transposed."""

    @property
    def slots(self) -> int:
        return dict(self.lengths)["T"]

    @property
    def sizes(self) -> Sizes:
        lengths = {"K": 0, "Up": 1, "E": 0, "Ue": 1, "R": 1} | dict(self.lengths)
        return Sizes.of(*(lengths[axis] for axis in ("N", "L", "K", "M", "Us", "Up", "E", "Ue", "R")))

    def own_axes(self, field: str) -> tuple[str, ...]:
        """A field's axes in one slot."""
        has_surfaces = field in SIDES and "R" in dict(self.lengths)
        return (*STORED_AXES[field], "R") if has_surfaces else STORED_AXES[field]

    def forms(self, field: str, shape: Shape = ()) -> list[tuple[str, ...]]:
        """The axes that a field may be stored with: all of them, or fewer where it is given once."""
        own = self.own_axes(field)
        if field in CASCADES:
            order = (*own[2:], own[1], own[0]) if self.regrouped else own
            return [self._with_slots(order[::-1] if field in self.transposed else order)]
        if field not in LINKS:
            forms = [self._with_slots(own), own]
            if field in BUDGETS:  # One value for all users, in each slot.
                forms.append(("T",))
            if field in (*BUDGETS, "su_weight"):  # One value in all.
                forms.append(())
            return forms
        orders = [own[::-1] if field in self.transposed else own]
        # With all three of its axes stored, a transposed link may also hold one matrix for each user.
        if field in self.transposed and len(own) == len(shape) - (self.placement != "none") == 3:
            orders.append((own[0], own[2], own[1]))
        if self.one_feed and field == "sbs_ris":
            return [self._with_slots(orders[0], "once")]
        return [self._with_slots(order) for order in orders]

    def _with_slots(self, axes: tuple[str, ...], slot_axis: str = "T") -> tuple[str, ...]:
        return (*axes, slot_axis) if self.placement == "last" else (slot_axis, *axes)

    def extended(self, axes: tuple[str, ...], shape: Shape) -> Iterator["Reading"]:
        """Each way to take `shape` as `axes`, with singleton axes dropped, that agrees with this reading."""
        if sum(length != 1 for length in shape) <= 1 and len(shape) <= 2:  # A scalar, a row or a column.
            shape = tuple(length for length in shape if length != 1)
        known = dict(self.lengths) | ({"once": 1} if self.one_feed else {})
        for kept in itertools.combinations(axes, len(shape)):
            lengths = dict.fromkeys(axes, 1) | dict(zip(kept, shape, strict=True))
            if all(known.get(axis, length) == length for axis, length in lengths.items()):
                yield self._replace(lengths=frozenset((known | lengths).items()))

    def arrange(self, field: str, label: str, array: np.ndarray) -> np.ndarray:
        """View a stored array as [T, ...its own axes]."""
        lengths, wanted = dict(self.lengths), ("T", *self.own_axes(field))
        results = []
        for axes in self.forms(field, array.shape):
            if any(self.extended(axes, array.shape)):
                axes = tuple(axis for axis in axes if axis != "once")
                stored = array.reshape([lengths[axis] for axis in axes])
                stored = stored.transpose([axes.index(axis) for axis in wanted if axis in axes])
                stored = stored[tuple(slice(None) if axis in axes else None for axis in wanted)]
                results.append(np.broadcast_to(stored, [lengths[axis] for axis in wanted]))
        if all(np.array_equal(results[0], other) for other in results[1:]):
            return results[0]
        if field in LINKS:
            raise ValueError(
                f"{label} has shape {array.shape}, so its users could come first or last. Reorder it to "
                f"({', '.join(AXES[field])}) yourself, and pass the mapping of arrays."
            )
        raise ValueError(
            f"{label} has {array.size} values, which could be one for each slot or one for each user. "
            "Store it with both axes, or pass it as an argument."
        )

    def __str__(self) -> str:
        lengths = ", ".join(f"{axis}={n}" for axis, n in sorted(self.lengths) if axis not in ("T", "once"))
        return (
            f"{self.slots} slots ({self.placement} axis), {lengths}"
            if self.slots > 1
            else f"one slot, {lengths}"
        )


def possible_readings(
    shapes: Mapping[str, Shape],
    placement: str | None,
    transposed: Collection[str] = (),
    surfaces: Collection[int] = (),
) -> set[Reading]:
    """Every reading of the fields' shapes. One `sbs_ris` for all slots is tried only if nothing else fits.

    `surfaces` are the lengths that R may have. Without any, the sides have no such axis.
    """
    for one_feed in (False, True):
        readings = {
            Reading(
                each, frozenset(told + [("T", 1)] * (each == "none")), frozenset(transposed), one_feed, way
            )
            for told in [[("R", count)] for count in surfaces] or [[]]
            for each in ((placement,) if placement else PLACEMENTS)
            for way in {False, "via_su" in shapes}
        }
        for field, shape in shapes.items():
            readings = {
                new
                for old in readings
                for axes in old.forms(field, shape)
                for new in old.extended(axes, shape)
            }
        if readings:
            break
    return readings


def readings_of(
    shapes: Mapping[str, Shape],
    labels: Mapping[str, str],
    placement: str | None,
    transposed: Collection[str] = (),
    surfaces: Collection[int] = (),
) -> set[Reading]:
    """Every reading of the fields' shapes. If there is none, name the variable without which there is one."""
    if readings := possible_readings(shapes, placement, transposed, surfaces):
        return readings
    fields = [field for field in STORED_AXES if field in shapes]

    def fit(some: list[str]) -> bool:
        return bool(
            possible_readings({field: shapes[field] for field in some}, placement, transposed, surfaces)
        )

    suspects = [field for field in fields if fit([other for other in fields if other != field])]
    blamed = suspects[-1] if suspects else next(f for i, f in enumerate(fields) if not fit(fields[: i + 1]))
    others = ", ".join(f"{labels[field]} {shapes[field]}" for field in fields if field != blamed)
    axes = STORED_AXES[blamed][:: -1 if blamed in transposed else 1]
    axes += ("R",) if surfaces and blamed in SIDES else ()
    alternatives = " or ".join(labels[field] for field in suspects[:-1])
    may_be_several = not surfaces and any(len(shapes.get(field, ())) == 2 for field in SIDES)
    raise ValueError(
        f"{labels[blamed]} has shape {shapes[blamed]}, which does not agree with {others or 'its axes'}"
        f"{f' and slot_axis={placement!r}' if placement else ''}. It needs the axes ({', '.join(axes)}), "
        "with the slots first, last or absent as in the other variables."
        + (f" If it is right, then {alternatives} is not." if alternatives else "")
        + (" For sides of shape (users, surfaces), give n_surfaces." if may_be_several else "")
    )


def transposes_that_fit(
    shapes: Mapping[str, Shape],
    placement: str | None,
    transposed: Collection[str],
    surfaces: Collection[int] = (),
) -> list[tuple[str, ...]]:
    """The smallest sets of links which, transposed once more, would make the shapes agree."""
    links = [field for field in CHANNELS if field in shapes]
    changes = [each for count in range(len(links)) for each in itertools.combinations(links, count + 1)]
    costs = {
        each: (all(one.one_feed or one.sizes.n_elements == 1 for one in readings), len(each))
        for each in changes
        if (readings := possible_readings(shapes, placement, {*transposed} ^ {*each}, surfaces))
    }
    return [each for each, cost in costs.items() if cost == min(costs.values())]


def only_reading(readings: set[Reading]) -> Reading:
    """The one reading, or an error that lists them and says how to choose."""
    # With one slot it makes no difference where its axis stands.
    distinct = {(each.lengths, each.slots > 1 and each.placement): each for each in sorted(readings, key=str)}
    if len(distinct) == 1:
        return next(iter(distinct.values()))
    cures = []
    if len({placement for _, placement in distinct}) > 1:
        cures.append("Say where the slots are, with slot_axis='first', 'last' or 'none'.")
    for role in ROLES:
        if len({getattr(each.sizes, f"n_{role.name}") for each in distinct.values()}) > 1:
            cures.append(f"Give {role.side} as a list, with one entry for each {role.label}.")
    cure = " ".join(cures) or "Store the arrays with their singleton axes."
    raise ValueError(f"the axes can be read as {'; or as '.join(map(str, distinct.values()))}. {cure}")
