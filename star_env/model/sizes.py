"""The dimensions of a system, and the limits on them."""

from typing import NamedTuple

import numpy as np

from star_env.common.checks import check_count

MAX_ELEMENTS = 65_536
MAX_ANTENNAS = 256
MAX_USERS = 256
MAX_ENVS = 65_536
MAX_BYTES = 8 * 2**30
"""The most that an environment's channel arrays, or a channel file once unpacked, may take."""


class Sizes(NamedTuple):
    """N, L, K, M, Us and Up in the paper's symbols."""

    n_elements: int
    n_su: int
    n_pu: int
    sbs_antennas: int
    su_antennas: int
    pu_antennas: int

    def checked(self) -> "Sizes":
        """Return these sizes as plain integers, or refuse those outside the limits."""
        return Sizes(
            check_count("n_elements", self.n_elements, 1, MAX_ELEMENTS),
            check_count("n_su", self.n_su, 1, MAX_USERS),
            check_count("n_pu", self.n_pu, 0, MAX_USERS),
            check_count("sbs_antennas", self.sbs_antennas, 1, MAX_ANTENNAS),
            check_count("su_antennas", self.su_antennas, 1, MAX_ANTENNAS),
            check_count("pu_antennas", self.pu_antennas, 1, MAX_ANTENNAS),
        )

    @property
    def link_shapes(self) -> dict[str, tuple[int, ...]]:
        """The five channels of a slot, in the order in which flat arrays hold them."""
        return {
            "sbs_su": (self.n_su, self.su_antennas, self.sbs_antennas),
            "sbs_pu": (self.n_pu, self.pu_antennas, self.sbs_antennas),
            "sbs_ris": (self.n_elements, self.sbs_antennas),
            "ris_su": (self.n_su, self.su_antennas, self.n_elements),
            "ris_pu": (self.n_pu, self.pu_antennas, self.n_elements),
        }

    @property
    def n_rows(self) -> int:
        """How many receive antennas there are in all. Matrices of channels have a row for each."""
        return self.n_su * self.su_antennas + self.n_pu * self.pu_antennas

    @property
    def n_links(self) -> int:
        """How many complex numbers the five channels hold."""
        return self.n_rows * (self.sbs_antennas + self.n_elements) + self.n_elements * self.sbs_antennas

    @property
    def user_antennas(self) -> np.ndarray:
        """Each user's number of antennas, SUs first."""
        return np.repeat([self.su_antennas, self.pu_antennas], [self.n_su, self.n_pu])

    @property
    def block_edges(self) -> np.ndarray:
        """Where flat links divide: each user's direct link, then `sbs_ris`, then each user's onward link."""
        antennas, feed = self.user_antennas, self.n_elements * self.sbs_antennas
        return np.cumsum([0, *antennas * self.sbs_antennas, feed, *antennas * self.n_elements])

    def differences(self, wanted: "Sizes") -> list[str]:
        """Describe each size that is not as `wanted`. Without PUs their antenna count is moot."""
        return [
            f"{name} is {got}, not {want}"
            for name, got, want in zip(self._fields, self, wanted, strict=True)
            if got != want and (name != "pu_antennas" or self.n_pu)
        ]


def check_bytes(what: str, n_bytes: int, cure: str) -> None:
    """Refuse, before anything is allocated, what would take more than `MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB; the limit is {MAX_BYTES // 2**30} GiB. {cure}"
        )
