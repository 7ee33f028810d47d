"""Whoever the SBS's signal reaches, as a table. To the physics they differ only in what their row says."""

from typing import NamedTuple


class Role(NamedTuple):
    """A kind of receiver. The power that it gets is measured in its `unit`: a noise, or a limit."""

    name: str
    """As it stands in keywords and in the fields of a `Problem`: n_su, su_antennas, su_side, sbs_su."""
    label: str
    """One of them, in words."""
    unit: str
    """The field of a `Problem` that holds its noise or its limit, in watts."""
    is_limited: bool = False
    """It decodes nothing, and what it gets must stay within its unit."""
    is_optional: bool = False
    """A system with none of them leaves their fields out, where others would be empty."""

    @property
    def direct(self) -> str:
        """The name of its link from the SBS."""
        return f"sbs_{self.name}"

    @property
    def onward(self) -> str:
        """The name of its link from the surface."""
        return f"ris_{self.name}"

    @property
    def side(self) -> str:
        """The name of its sides."""
        return f"{self.name}_side"

    @property
    def fields(self) -> tuple[str, str, str, str]:
        """All that a `Problem` holds of it."""
        return self.direct, self.onward, self.side, self.unit


SU = Role("su", "SU", "noise_w")
PU = Role("pu", "PU", "it_limit_w", is_limited=True)
EVE = Role("eve", "eavesdropper", "eve_noise_w", is_optional=True)
OUTPUT = Role("output", "active surface's output", "surface_power_w", is_limited=True, is_optional=True)
"""It is no user. Only the slot that is equivalent to an active one has it: see `amplifier.py`."""
ROLES = (SU, PU, EVE)
"""The users, in the order in which every array lists them."""


class Receivers(NamedTuple):
    """A row of the table: all receivers of one role."""

    role: Role
    number: int
    antennas: int
    """Of each."""
    users: slice
    """Where they stand among all receivers, as in `Slots.sides` and `Slots.unit_w`."""
    rows: slice
    """Where their antennas stand among all receive antennas, as in a matrix of channels."""


def table_of(*groups: tuple[Role, int, int]) -> tuple[Receivers, ...]:
    """The table, from each role's number of receivers and of antennas."""
    table, user, row = [], 0, 0
    for role, number, antennas in groups:
        if number or not role.is_optional:
            users, rows = slice(user, user + number), slice(row, row + number * antennas)
            table.append(Receivers(role, number, antennas, users, rows))
            user, row = users.stop, rows.stop
    return tuple(table)
