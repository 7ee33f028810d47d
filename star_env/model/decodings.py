"""The table of decodings that kernels read: an `Access`, for the SUs that are served, with the eavesdroppers.

A *decoding* is one receiver decoding one stream. Each SU's are those of the `Access`, and each eavesdropper
tries each stream that carries data.
"""

import functools
from typing import NamedTuple

import numpy as np

from .access import Access, Scheme
from .access.sdma import sdma
from .sizes import Sizes


class Decodings(NamedTuple):
    """D decodings of S streams, sorted by stream. A stream's SUs come before its eavesdroppers."""

    streams: np.ndarray
    """[D]."""
    first_rows: np.ndarray
    """[D]: the first of the receiver's antennas."""
    antennas: np.ndarray
    """[D]."""
    signs: np.ndarray
    """[D]: 1 for an SU's, and -1 for an eavesdropper's."""
    noise_shares: np.ndarray
    """[D, S]: the share of each stream's power that is noise to it."""
    edges: np.ndarray
    """[2 S + 1]: for each stream, where its SUs' decodings start, and where its eavesdroppers' do."""
    owners: np.ndarray
    """[L, S]: 1.0 where the SU has a claim on the stream's rate."""


class Table:
    """The decodings of one slot. Get it from `tables`, which keeps them. Nothing in it may be changed.

    Args:
        served: for each SU, whether it decodes at all. By default all do.
        su_periods: for each SU, the period of the slot in which it is served. A stream is sent in that of
            most of its owners, the first in a tie. Only the SUs of that period decode it.
    """

    def __init__(
        self,
        sizes: Sizes,
        access: Access,
        sic_residual: float = 0.0,
        served: tuple[bool, ...] | None = None,
        su_periods: tuple[int, ...] | None = None,
    ) -> None:
        sus, self.n_streams = range(sizes.n_su), access.n_streams
        self.sizes, self.access, self.sic_residual = sizes, access, sic_residual
        self.is_plain = not sizes.n_eve and access == sdma(sizes.n_su)
        """Whether it is SDMA with no eavesdropper, where stream, decoding and SU are one."""
        self.served = served if served and not self.is_plain else (True,) * sizes.n_su
        self.su_periods = su_periods or (0,) * sizes.n_su
        periods = np.array(self.su_periods)
        claims = [[su for su in owners if self.served[su]] for owners in access.owners]
        voters = [each or owners or sus for each, owners in zip(claims, access.owners, strict=True)]
        self.periods = np.array([np.bincount(periods[list(each)]).argmax() for each in voters])
        """[S]."""
        owners, users, streams, shares, edges = np.zeros((sizes.n_su, self.n_streams)), [], [], [], [0]
        for stream, period in enumerate(self.periods):
            present = np.flatnonzero(np.array(self.served) & (periods == period)).tolist()
            owners[[su for su in claims[stream] if su in present], stream] = 1.0
            eves = range(sizes.n_su + sizes.n_limited, sizes.n_users)
            for group in ([su for su in present if stream in access.decodes[su]], eves):
                for user in group if owners[:, stream].any() else ():
                    order = access.decodes[user] if user in sus else (stream,)
                    share = 1.0 * (self.periods == period)
                    share[list(order[: order.index(stream)])] *= sic_residual
                    share[stream] = 0.0
                    users.append(user)
                    streams.append(stream)
                    shares.append(share)
                edges.append(len(users))
        self.users = np.array(users, np.int64)
        """[D]: each decoding's receiver, counted among all users."""
        antennas = sizes.user_antennas.astype(np.int64)
        self.decodings = Decodings(
            np.array(streams, np.int64),
            (antennas.cumsum() - antennas)[self.users],
            antennas[self.users],
            np.where(self.users < sizes.n_su, 1.0, -1.0),
            np.array(shares).reshape(-1, self.n_streams),
            np.array(edges, np.int64),
            owners,
        )
        self.shared = np.flatnonzero(owners.sum(axis=0) > 1)
        """The streams that have several owners."""
        self.n_limited = sizes.n_limited
        self.antennas = max(sizes.su_antennas, sizes.eve_antennas)
        """The most that any decoding has."""

    def decoding_scratch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New arrays for what is received, [S, rows], for a covariance, and for the D receivers."""
        antennas = self.antennas
        shapes = (self.n_streams, self.sizes.n_rows), (antennas, antennas), (len(self.users), antennas)
        return np.zeros(shapes[0], complex), np.zeros(shapes[1], complex), np.zeros(shapes[2], complex)


@functools.lru_cache(maxsize=64)
def sdma_table(sizes: Sizes) -> Table:
    """SDMA for all SUs, in one period. With no eavesdropper it holds for any periods."""
    return Table(sizes, sdma(sizes.n_su))


@functools.lru_cache(maxsize=1024)
def tables(
    sizes: Sizes,
    scheme: Scheme,
    served: tuple[bool, ...],
    su_periods: tuple[int, ...],
    by_gain: tuple[int, ...],
) -> list[Table]:
    """A table for each of a scheme's choices in a slot."""
    return [
        Table(sizes, each, scheme.sic_residual, served, su_periods)
        for each in scheme.choices(by_gain, served)
    ]
