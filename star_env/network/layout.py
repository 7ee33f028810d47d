"""A network as index arrays: the antennas that send are stacked as columns, and those that listen as rows.

Sizes: B slots, C subcarriers, S streams, R rows, M columns, and N elements of a panel.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .parts import Node, Stream
from .surfaces import BeyondDiagonal, Diagonal


class Decodings(NamedTuple):
    """D cases of a receiver decoding a stream, where each receiver has A antennas."""

    rows: np.ndarray
    """[D, A]."""
    wanted: np.ndarray
    """[D, 1, S]: 1 for the stream that is decoded."""
    heard: np.ndarray
    """[D, 1, S]: the share of each other stream's amplitude that is noise to it."""


class Layout(NamedTuple):
    """All that the physics reads of a network. Nodes are numbered as `Network.nodes` lists them."""

    panels: tuple[Diagonal | BeyondDiagonal, ...]
    columns: dict[str, slice]
    """Of each node that sends or jams."""
    rows: dict[str, slice]
    """Of each node that listens: all but those that only send or jam."""
    column_nodes: np.ndarray
    """[M]."""
    row_nodes: np.ndarray
    """[R]."""
    node_rows: np.ndarray
    """[R, nodes]: 1 where a row is a node's."""
    hears: np.ndarray
    """[R, M]: false where a row and a column are the same node's."""
    senders: np.ndarray
    """[S]: each stream's node."""
    siblings: np.ndarray
    """[S, S]: 1 where two streams have the same sender."""
    support: np.ndarray
    """[C, M, S]: 1 where a stream may use an antenna and a subcarrier."""
    jamming: np.ndarray
    """[J, M]: a row for each antenna that jams, with the root of its share of the power on a subcarrier."""
    protected: np.ndarray
    """[K]: the nodes that have a limit."""
    data: np.ndarray
    """The streams that have a receiver."""
    decodings: tuple[Decodings, ...]
    """One table for each number of antennas. The decodings are numbered through them, from 1."""
    by_receivers: np.ndarray
    """[S, any]: each stream's decodings by its receivers, filled up by repeats; or 0, whose rate is 0."""
    by_eavesdroppers: np.ndarray
    """[S, eavesdroppers]."""

    def coefficients(self, settings: Sequence[Array]) -> list[Array]:
        """What each panel makes of its feasible setting."""
        return [panel.coefficients(each) for panel, each in zip(self.panels, settings, strict=True)]


class _Case(NamedTuple):
    node: str
    stream: int
    removed: Sequence[int]
    is_secret: bool


def lay_out(
    nodes: Mapping[str, Node],
    panels: Sequence[Diagonal | BeyondDiagonal],
    streams: Sequence[Stream],
    orders: Mapping[str, Sequence[int]],
    n_subcarriers: int,
    sic_residual: float,
) -> Layout:
    """The layout of checked parts. `orders` has the streams that each receiver decodes."""
    number, sending = {name: i for i, name in enumerate(nodes)}, {stream.sender for stream in streams}
    columns = _stacked({name: node for name, node in nodes.items() if name in sending or node.jams})
    with_role = {*orders, *(name for name, x in nodes.items() if x.eavesdrops or x.limit_dbm is not None)}
    rows = _stacked({name: node for name, node in nodes.items() if name in with_role or name not in columns})
    column_nodes, row_nodes = (
        np.array([number[name] for name in stack for _ in range(nodes[name].antennas)])
        for stack in (columns, rows)
    )
    senders = np.array([number[stream.sender] for stream in streams])
    support = np.zeros((n_subcarriers, len(column_nodes), len(streams)))
    for s, stream in enumerate(streams):
        support[list(stream.subcarriers or range(n_subcarriers)), columns[stream.sender], s] = 1.0
    shares = np.diag(1.0 / (n_subcarriers * np.bincount(column_nodes)[column_nodes]))
    eves = [name for name, node in nodes.items() if node.eavesdrops]
    cases = [
        *(
            _Case(name, s, order[:place], False)
            for name, order in orders.items()
            for place, s in enumerate(order)
        ),
        *(_Case(name, s, (), True) for name in eves for s in range(len(streams))),
    ]
    cases.sort(key=lambda case: nodes[case.node].antennas)
    by_receivers, by_eves = ([list[int]() for _ in streams] for _ in range(2))
    for d, case in enumerate(cases, 1):
        (by_eves if case.is_secret else by_receivers)[case.stream].append(
            d if streams[case.stream].receivers else 0
        )
    width = max(1, *map(len, by_receivers))
    return Layout(
        panels=tuple(panels),
        columns=columns,
        rows=rows,
        column_nodes=column_nodes,
        row_nodes=row_nodes,
        node_rows=np.eye(len(nodes))[row_nodes],
        hears=row_nodes[:, None] != column_nodes,
        senders=senders,
        siblings=1.0 * (senders[:, None] == senders),
        support=support,
        jamming=np.sqrt(shares[~np.isin(column_nodes, senders)]) + 0j,
        protected=np.flatnonzero([node.limit_dbm is not None for node in nodes.values()]),
        data=np.flatnonzero([bool(stream.receivers) for stream in streams]),
        decodings=tuple(
            _table(list(group), rows, len(streams), sic_residual)
            for _, group in itertools.groupby(cases, key=lambda case: nodes[case.node].antennas)
        ),
        by_receivers=np.array([np.resize(each or [0], width) for each in by_receivers]),
        by_eavesdroppers=np.array(by_eves, int),
    )


def _stacked(nodes: Mapping[str, Node]) -> dict[str, slice]:
    edges = itertools.accumulate((node.antennas for node in nodes.values()), initial=0)
    return {name: slice(*ends) for name, ends in zip(nodes, itertools.pairwise(edges), strict=True)}


def _table(cases: list[_Case], rows: Mapping[str, slice], n_streams: int, sic_residual: float) -> Decodings:
    wanted = np.zeros((len(cases), 1, n_streams))
    heard = np.ones_like(wanted)
    for d, case in enumerate(cases):
        heard[d, 0, list(case.removed)] = sic_residual**0.5
        wanted[d, 0, case.stream], heard[d, 0, case.stream] = 1.0, 0.0
    return Decodings(np.array([np.r_[rows[case.node]] for case in cases]), wanted, heard)
