"""How the decodings' rates r_d add up to the SUs' rates, in the form that a convex subproblem needs.

A stream's rate is min_d r_d - max_e r_e, over its SUs d and its eavesdroppers e. With one such pair and
one owner, the owner's rate simply holds r_d - r_e. Otherwise each owner has a variable *portion* z_a, with

    sum_a z_a <= r_d - r_e  for each pair (d, e),    and z_a >= 0 if there are several owners.
"""

import itertools
from typing import NamedTuple

import numpy as np

from star_env.model.decodings import Table


class Claims(NamedTuple):
    """For S streams, D decodings, A portions and C pairs."""

    sole_owners: np.ndarray
    """[S]: the SU whose rate holds the stream's with no variable between; else -1."""
    is_shared: np.ndarray
    """[S]: whether it has several owners."""
    portion_streams: np.ndarray
    """[A]."""
    portion_sus: np.ndarray
    """[A]."""
    pairs: np.ndarray
    """[C, 2]: d and e, which is -1 if there is no eavesdropper."""
    bounded: np.ndarray
    """The portions of shared streams."""


def claims_of(table: Table) -> Claims:
    """The claims of a table."""
    edges, owners = table.decodings.edges, table.decodings.owners
    sole_owners = np.full(table.n_streams, -1, np.int64)
    portions: list[tuple[int, int]] = []
    pairs: list[tuple[int, int]] = []
    for stream in range(table.n_streams):
        first, first_eve, end = edges[2 * stream : 2 * stream + 3]
        own_pairs = list(itertools.product(range(first, first_eve), range(first_eve, end) or [-1]))
        sus = np.flatnonzero(owners[:, stream])
        if len(sus) == len(own_pairs) == 1:
            sole_owners[stream] = sus[0]
        else:
            portions += [(stream, su) for su in sus.tolist()]
            pairs += own_pairs
    streams, sus = np.array(portions, np.int64).reshape(-1, 2).T.copy()
    is_shared = owners.sum(axis=0) > 1
    bounded = np.flatnonzero(is_shared[streams])
    return Claims(sole_owners, is_shared, streams, sus, np.array(pairs, np.int64).reshape(-1, 2), bounded)
