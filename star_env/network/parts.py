"""What a network is made of. A part does not know its name, so `Network` calls `checked` and adds that."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_array, check_count, check_number, check_switch
from star_env.common.units import DBM_RANGE
from star_env.model.amplifier import AMPLIFIER_KEYWORDS, Amplifier
from star_env.model.sizes import MAX_ANTENNAS, MAX_ELEMENTS
from star_env.surfaces import get_surface

from .surfaces import BeyondDiagonal, Diagonal

Position = Sequence[float] | Callable[[np.random.Generator], Any]
MAX_TAPS = 256


@dataclasses.dataclass(frozen=True)
class Node:
    """A radio: a base station, a user, a jammer, a radar's target. Its antennas lie along x.

    Args:
        position: x, y and z in metres; or a function that draws them from each episode's generator.
        antennas: how many, half a wavelength apart.
        power_dbm: its budget over the whole band, if it sends or jams.
        noise_dbm: its noise over the whole band, at each antenna.
        limit_dbm: protects it, as a primary user: the most power that its antennas may receive together.
        eavesdrops: it listens to every stream, and all rates become secrecy rates.
        jams: it sends white noise at its full power, shared evenly by its antennas. No action controls that,
            and it counts against no limit.
    """

    position: Position
    antennas: int = 1
    power_dbm: float | None = None
    noise_dbm: float = -90.0
    limit_dbm: float | None = None
    eavesdrops: bool = False
    jams: bool = False

    def checked(self) -> "Node":
        """A copy that holds plain, valid values."""
        return Node(
            self.position if callable(self.position) else check_point("position", self.position),
            check_count("antennas", self.antennas, 1, MAX_ANTENNAS),
            _optional(check_number, "power_dbm", self.power_dbm, *DBM_RANGE),
            check_number("noise_dbm", self.noise_dbm, *DBM_RANGE),
            _optional(check_number, "limit_dbm", self.limit_dbm, *DBM_RANGE),
            check_switch("eavesdrops", self.eavesdrops),
            check_switch("jams", self.jams),
        )


@dataclasses.dataclass(frozen=True)
class Panel:
    """A reconfigurable surface. It reflects between nodes on one side of its plane, and else transmits.

    Args:
        position: as a node's.
        n_elements: how many, in one row, half a wavelength apart.
        shape: in its place, the numbers of rows and of columns.
        normal: a vector at right angles to its plane.
        surface: as for `gym.make`; by default "independent".
        phase_bits, amplitude_floor: as for `gym.make`.
        amplifier_gain_db, surface_noise_dbm, surface_power_dbm: as for `gym.make`; for this panel alone.
        group_size: makes it a reflecting, beyond-diagonal surface, whose blocks of this size are symmetric
            and unitary. With all its elements in one group it is fully connected.
    """

    position: Position
    n_elements: int | None = None
    shape: Sequence[int] | None = None
    normal: Sequence[float] = (0.0, 1.0, 0.0)
    surface: Any = None
    phase_bits: int | None = None
    amplitude_floor: float | None = None
    amplifier_gain_db: float | None = None
    surface_noise_dbm: float | None = None
    surface_power_dbm: float | None = None
    group_size: int | None = None

    def checked(self) -> "Panel":
        """A copy that holds plain, valid values."""
        if self.n_elements is None and self.shape is None:
            raise ValueError("give n_elements or shape.")
        shape = None
        if self.shape is not None:
            shape = tuple(check_count("shape", x) for x in check_array("shape", self.shape, float, (2,)))
        wanted = math.prod(shape) if shape and self.n_elements is None else self.n_elements
        count = check_count("n_elements", wanted, 1, MAX_ELEMENTS)
        if shape and math.prod(shape) != count:
            raise ValueError(f"shape={shape} does not have n_elements={count}. Give only one of them.")
        if not any(normal := check_point("normal", self.normal)):
            raise ValueError("normal must not be all zeros.")
        position = self.position if callable(self.position) else check_point("position", self.position)
        panel = dataclasses.replace(self, position=position, n_elements=count, shape=shape, normal=normal)
        panel.model()
        return panel

    def model(self) -> Diagonal | BeyondDiagonal:
        """The set of its coefficients."""
        count = check_count("n_elements", self.n_elements)
        levels = {name: level for name in AMPLIFIER_KEYWORDS if (level := getattr(self, name)) is not None}
        if levels and self.amplifier_gain_db is None:
            raise ValueError(f"only an active panel has {' and '.join(levels)}. Give amplifier_gain_db too.")
        amplifier = Amplifier(**levels) if levels else None
        default = "independent" if self.group_size is None else "reflect_only"
        surface = get_surface(self.surface or default, self.phase_bits, self.amplitude_floor, amplifier)
        if surface.in_periods:
            raise ValueError(
                f"surface={surface.name!r} divides the slot between the sides of one base station's users. "
                "Use 'StarCR-v0' for it, or 'mode_switching' here."
            )
        if self.group_size is None:
            return Diagonal(count, surface)
        if count % (size := check_count("group_size", self.group_size)):
            raise ValueError(f"group_size={size} does not divide its {count} elements.")
        if surface != get_surface(default):
            raise ValueError(f"with group_size it is passive, lossless and reflecting; got {surface!r}.")
        return BeyondDiagonal(count, size)


@dataclasses.dataclass(frozen=True)
class Stream:
    """One signal with one beamformer on each subcarrier. A MIMO link of four layers is four streams.

    Args:
        sender: a node's name.
        receiver: a node's name; several, for multicast; or None, for artificial noise or a radar's probe.
        weight: of its rate in the built-in objectives.
        subcarriers: the numbers, from 0, of those that it may use; by default all.
    """

    sender: str
    receiver: str | Sequence[str] | None
    weight: float = 1.0
    subcarriers: Iterable[int] | None = None

    @property
    def receivers(self) -> tuple[str, ...]:
        """`receiver`, always as a tuple."""
        return (self.receiver,) if isinstance(self.receiver, str) else tuple(self.receiver or ())

    def checked(self, n_subcarriers: int) -> "Stream":
        """A copy that holds plain, valid values."""
        if not isinstance(self.receiver, str | list | tuple | None):
            raise TypeError(f"receiver must be a name, a list of names or None; got {self.receiver!r}.")
        used = None
        if self.subcarriers is not None:
            if not isinstance(self.subcarriers, Iterable) or not (listed := list(self.subcarriers)):
                raise ValueError(f"subcarriers must list at least one; got {self.subcarriers!r}.")
            used = tuple(
                sorted({check_count("each of subcarriers", c, 0, n_subcarriers - 1) for c in listed})
            )
        receiver = self.receiver if isinstance(self.receiver, str | None) else self.receivers
        return Stream(self.sender, receiver, check_number("weight", self.weight, 0.0), used)


@dataclasses.dataclass(frozen=True)
class Link:
    """How a pair fades. What is left out stays as an earlier entry of `links`, or the default, has it.

    Args:
        exponent: of the path loss. By default 3.9 between nodes, 2.1 to a panel and 2.3 from one.
        gain_db: the path gain at 1 m; by default -30.
        rician_factor: linear. By default 0 between nodes and 5 at a panel; `math.inf` is line of sight alone.
        taps: delay taps of equal power, one sample apart, with the line of sight in the first. By default
            there is one, and all subcarriers fade alike.
        blocked: there is no such link.
    """

    exponent: float | None = None
    gain_db: float | None = None
    rician_factor: float | None = None
    taps: int | None = None
    blocked: bool | None = None

    def checked(self) -> "Link":
        """A copy that holds plain, valid values."""
        factor = self.rician_factor
        return Link(
            _optional(check_number, "exponent", self.exponent, 0.0, 10.0),
            _optional(check_number, "gain_db", self.gain_db, -300.0, 100.0),
            math.inf if factor == math.inf else _optional(check_number, "rician_factor", factor, 0.0),
            _optional(check_count, "taps", self.taps, 1, MAX_TAPS),
            _optional(check_switch, "blocked", self.blocked),
        )

    def over(self, earlier: "Link") -> "Link":
        """This, with what it leaves out taken from `earlier`."""
        return dataclasses.replace(earlier, **{name: x for name, x in vars(self).items() if x is not None})


def check_point(name: str, value: Any) -> tuple[float, ...]:
    """Return three plain floats."""
    return tuple(check_array(f"{name} (x, y, z)", value, float, (3,)).tolist())


def _optional(check: Callable[..., Any], name: str, value: Any, *bounds: float) -> Any:
    return None if value is None else check(name, value, *bounds)
