"""The dimensions of a system, and the limits on them."""

import functools
from typing import NamedTuple

import numpy as np

from star_env.common.checks import check_count

from .receivers import EVE, OUTPUT, PU, SU, Receivers, table_of

MAX_ELEMENTS = 65_536
MAX_ANTENNAS = 256
MAX_USERS = 256
MAX_SURFACES = 256
MAX_ENVS = 65_536
MAX_BYTES = 8 * 2**30
"""The most that an environment's channel arrays, or a channel file once unpacked, may take."""


class Dimensions(NamedTuple):
    """What a solver's kernels know of the receivers: L SUs, and then K that have a limit, whoever they are.

    Any further ones, they meet only in the table of decodings.
    """

    n_elements: int
    n_su: int
    n_limited: int
    sbs_antennas: int
    su_antennas: int
    limited_antennas: int


class Sizes(NamedTuple):
    """N, L, K, M, Us and Up in the paper's symbols. Read them by name.

    Users are listed SUs first, then PUs, then eavesdroppers. N counts the elements of all surfaces. Only a
    system that needs them has the further entries `n_eve`, `eve_antennas` and `n_surfaces`, which `Sizes.of`
    adds.
    """

    n_elements: int
    n_su: int
    n_pu: int
    sbs_antennas: int
    su_antennas: int
    pu_antennas: int

    @staticmethod
    def of(*sizes: int, n_eve: int = 0, eve_antennas: int = 1, n_surfaces: int = 1, **named: int) -> "Sizes":
        """The sizes of a system with or without eavesdroppers, and with any number of surfaces."""
        further = [*sizes[6:], *(n_eve, eve_antennas, n_surfaces, named.pop("n_output", 0))[len(sizes[6:]) :]]
        further[1] = further[1] if further[0] else 1
        entries, usual = (*Sizes(*sizes[:6], **named), *further), tuple(_FURTHER.values())
        kind = next(x for x in _KINDS if entries[len(x._fields) :] == usual[len(x._fields) - 6 :])
        return tuple.__new__(kind, entries[: len(kind._fields)])

    def changed(self, **changes: int) -> "Sizes":
        """With some sizes changed, the further ones included."""
        return Sizes.of(**self._asdict() | changes)

    @property
    def n_eve(self) -> int:
        """E, the number of eavesdroppers."""
        return tuple(self)[6] if len(self) > 6 else 0

    @property
    def eve_antennas(self) -> int:
        """Ue."""
        return tuple(self)[7] if len(self) > 6 else 1

    @property
    def n_surfaces(self) -> int:
        """R, the number of surfaces. Each has N / R elements."""
        return tuple(self)[8] if len(self) > 8 else 1

    @property
    def n_output(self) -> int:
        """1 in the slot that is equivalent to an active surface's, where its output is a receiver."""
        return int(len(self) > 9)

    @property
    def n_limited(self) -> int:
        """How many receivers have a limit."""
        return self.n_pu + (len(self) > 9)

    @property
    def dimensions(self) -> Dimensions:
        """For a solver's kernels."""
        return Dimensions(self.n_elements, self.n_su, self.n_limited, *self[3:6])

    @property
    def side_shape(self) -> tuple[int, ...]:
        """The shape of one user's sides: a single number, or one for each of several surfaces."""
        return (self.n_surfaces,) if self.n_surfaces > 1 else ()

    @property
    def core(self) -> "Sizes":
        """The first six: no eavesdroppers, and nothing of how the elements are divided among surfaces."""
        return Sizes(*self[:6]) if len(self) > 6 else self

    def checked(self) -> "Sizes":
        """Return these sizes as plain integers, or refuse those outside the limits."""
        return Sizes.of(
            check_count("n_elements", self.n_elements, 1, MAX_ELEMENTS),
            check_count("n_su", self.n_su, 1, MAX_USERS),
            check_count("n_pu", self.n_pu, 0, MAX_USERS),
            check_count("sbs_antennas", self.sbs_antennas, 1, MAX_ANTENNAS),
            check_count("su_antennas", self.su_antennas, 1, MAX_ANTENNAS),
            check_count("pu_antennas", self.pu_antennas, 1, MAX_ANTENNAS),
            check_count("n_eve", self.n_eve, 0, MAX_USERS),
            check_count("eve_antennas", self.eve_antennas, 1, MAX_ANTENNAS),
            check_count("n_surfaces", self.n_surfaces, 1, MAX_SURFACES),
        )

    @property
    def receivers(self) -> tuple[Receivers, ...]:
        """The table of its users."""
        return _receivers(self)

    @property
    def groups(self) -> dict[str, tuple[int, int]]:
        """Each kind of user, with how many there are and their number of antennas."""
        return {each.role.name: (each.number, each.antennas) for each in self.receivers}

    @property
    def link_shapes(self) -> dict[str, tuple[int, ...]]:
        """The channels of a slot, in the order in which flat arrays hold them."""
        return {
            **{f"sbs_{kind}": (*shape, self.sbs_antennas) for kind, shape in self.groups.items()},
            "sbs_ris": (self.n_elements, self.sbs_antennas),
            **{f"ris_{kind}": (*shape, self.n_elements) for kind, shape in self.groups.items()},
        }

    @property
    def n_users(self) -> int:
        """L + K + E."""
        return self.receivers[-1].users.stop

    @property
    def n_rows(self) -> int:
        """How many receive antennas there are in all. Matrices of channels have a row for each."""
        return self.receivers[-1].rows.stop

    @property
    def n_links(self) -> int:
        """How many complex numbers the channels hold."""
        return self.n_rows * (self.sbs_antennas + self.n_elements) + self.n_elements * self.sbs_antennas

    @property
    def user_antennas(self) -> np.ndarray:
        """Each user's number of antennas."""
        counts, antennas = zip(*self.groups.values(), strict=True)
        return np.repeat(antennas, counts)

    @property
    def block_edges(self) -> np.ndarray:
        """Where flat links divide: each user's direct link, then `sbs_ris`, then each user's onward link."""
        antennas, feed = self.user_antennas, self.n_elements * self.sbs_antennas
        return np.cumsum([0, *antennas * self.sbs_antennas, feed, *antennas * self.n_elements])

    def differences(self, wanted: "Sizes") -> list[str]:
        """Describe each size that is not as `wanted`. The antennas of users who are absent are moot."""
        moot = {"pu_antennas": not self.n_pu, "eve_antennas": not (self.n_eve and wanted.n_eve)}
        return [
            f"{name} is {getattr(self, name)}, not {getattr(wanted, name)}"
            for name in _SizesWithSurfaces._fields
            if getattr(self, name) != getattr(wanted, name) and not moot.get(name)
        ]


@functools.lru_cache(maxsize=256)
def _receivers(sizes: Sizes) -> tuple[Receivers, ...]:
    return table_of(
        (SU, sizes.n_su, sizes.su_antennas),
        (PU, sizes.n_pu, sizes.pu_antennas),
        (OUTPUT, sizes.n_output, sizes.pu_antennas),
        (EVE, sizes.n_eve, sizes.eve_antennas),
    )


_FURTHER = {"n_eve": 0, "eve_antennas": 1, "n_surfaces": 1, "n_output": 0}
"""The entries after the first six, with what they are in a system that leaves them out."""


class _SizesWithEves(Sizes):
    """Eight sizes. Released programs unpack six, so `Sizes` itself cannot grow."""

    __slots__ = ()
    _fields = (*Sizes._fields, "n_eve", "eve_antennas")  # type: ignore[assignment]

    def __new__(cls, *sizes: int) -> "_SizesWithEves":
        return tuple.__new__(cls, sizes)

    def _replace(self, **changes: int) -> Sizes:  # type: ignore[override]
        return self.changed(**changes)

    def __repr__(self) -> str:
        return f"Sizes.of({', '.join(f'{name}={size}' for name, size in self._asdict().items())})"


class _SizesWithSurfaces(_SizesWithEves):
    """Nine sizes."""

    __slots__ = ()
    _fields = (*_SizesWithEves._fields, "n_surfaces")  # type: ignore[assignment]


class _SizesWithOutput(_SizesWithEves):
    """Ten sizes."""

    __slots__ = ()
    _fields = (*Sizes._fields, *_FURTHER)  # type: ignore[assignment]


_KINDS = Sizes, _SizesWithEves, _SizesWithSurfaces, _SizesWithOutput


def check_bytes(what: str, n_bytes: int, cure: str) -> None:
    """Refuse, before anything is allocated, what would take more than `MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB; the limit is {MAX_BYTES // 2**30} GiB. {cure}"
        )
