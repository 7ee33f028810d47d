"""Where a network's positions and channels come from: the built-in fading, or the user's own function.

A slot's *links* are one flat array on each subcarrier: every pair's (to, from) matrix in turn, then one zero.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_array, nearest_hint
from star_env.common.parts import PartError, part_name
from star_env.propagation.site import NEAREST_M

from .layout import Layout
from .parts import Link, Node, Panel, check_point

Pair = tuple[str, str]
ANY = "*"
DIRECT = Link(exponent=3.9, gain_db=-30.0, rician_factor=0.0, taps=1, blocked=False)
TO_PANEL = Link(exponent=2.1, rician_factor=5.0).over(DIRECT)
FROM_PANEL = Link(exponent=2.3, rician_factor=5.0).over(DIRECT)
"""The defaults are those of `StarCR-v0`."""


def pairs_of(layout: Layout, panels: Mapping[str, Panel], links: Mapping[Pair, Link]) -> dict[Pair, Link]:
    """How each (from, to) that carries a signal fades."""
    defaults = {(t, r): DIRECT for t in layout.columns for r in layout.rows if t != r}
    defaults |= {(t, panel): TO_PANEL for t in layout.columns for panel in panels}
    defaults |= {(panel, r): FROM_PANEL for panel in panels for r in layout.rows}
    pairs = {}
    for (start, end), link in defaults.items():
        for (one, other), change in links.items():
            if any(a in (start, ANY) and b in (end, ANY) for a, b in ((one, other), (other, one))):
                link = change.over(link)
        if not link.blocked:
            pairs[start, end] = link
    return pairs


class Site:
    """The geometry of a network, and the place of each pair's entries among a slot's links.

    Attributes:
        names: the nodes, and then the panels. Positions are in this order.
        spans: of each pair, in the links.
        ends: [2, pairs]: the numbers of each pair's from and to.
    """

    def __init__(
        self,
        layout: Layout,
        nodes: Mapping[str, Node],
        panels: Mapping[str, Panel],
        pairs: Mapping[Pair, Link],
    ) -> None:
        self._parts: dict[str, Node | Panel] = {**nodes, **panels}
        self.pairs, self.n_subcarriers = pairs, len(layout.support)
        self.names, self._n_nodes = list(self._parts), len(nodes)
        self._normals = np.array([panel.normal for panel in panels.values()]).reshape(-1, 3)
        self.offsets = {name: _offsets(part) for name, part in self._parts.items()}
        self.shapes = {pair: (len(self.offsets[pair[1]]), len(self.offsets[pair[0]])) for pair in pairs}
        self.counts = np.array([math.prod(shape) for shape in self.shapes.values()])
        edges = itertools.pairwise(itertools.accumulate(self.counts.tolist(), initial=0))
        self.spans = {pair: slice(*ends) for pair, ends in zip(pairs, edges, strict=True)}
        self.ends = np.array([[self.names.index(name) for name in pair] for pair in pairs]).T
        self.n_links = int(self.counts.sum())
        self._direct = self._entries(layout.rows, layout.columns)
        self._feeds = [self._entries([name], layout.columns) for name in panels]
        self._onward = [self._entries(layout.rows, [name]) for name in panels]

    def _entries(self, listeners: Any, senders: Any) -> np.ndarray:
        """Where each entry of a stacked matrix is among the links. A pair with no link gets the zero."""

        def block(pair: Pair) -> np.ndarray:
            if pair in self.spans:
                return np.r_[self.spans[pair]].reshape(self.shapes[pair])
            return np.full((len(self.offsets[pair[1]]), len(self.offsets[pair[0]])), self.n_links)

        return np.block([[block((t, r)) for t in senders] for r in listeners])

    def stacked(self, links: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """D, each F and each G, as copies, from [B, C, n_links + 1] links."""
        feeds, onward = (tuple(links.take(x, axis=2) for x in each) for each in (self._feeds, self._onward))
        return links.take(self._direct, axis=2), feeds, onward

    def in_front(self, positions: np.ndarray) -> np.ndarray:
        """[B, panels, nodes]. A node in a panel's plane counts as in front."""
        from_panels = positions[:, None, : self._n_nodes] - positions[:, self._n_nodes :, None]
        return (from_panels * self._normals[:, None]).sum(axis=3) >= 0.0

    def place(self, rng: np.random.Generator) -> list[Sequence[float]]:
        """One episode's positions."""
        positions = []
        for name, part in self._parts.items():
            try:
                given = part.position
                positions.append(check_point("its result", given(rng)) if callable(given) else given)
            except Exception as error:
                raise PartError(f"The position of {name!r} gave {type(error).__name__}: {error}") from error
        return positions


def _offsets(part: Node | Panel) -> np.ndarray:
    """[antennas or elements, 3], in half wavelengths. A panel's rows run as near to x as its plane allows."""
    if isinstance(part, Node):
        return np.outer(np.arange(part.antennas), [1.0, 0.0, 0.0])
    normal = np.array(part.normal) / np.linalg.norm(part.normal)
    along = np.eye(3)[int(abs(normal[0]) > 1.0 - 1e-9)]
    along = along - normal * (along @ normal)
    along /= np.linalg.norm(along)
    up = np.cross(along, normal)
    rows, columns = np.indices(part.shape or (1, part.n_elements or 1)).reshape(2, -1)
    return np.outer(columns, along) + np.outer(rows, up if up[2] >= 0.0 else -up)


class RicianFading:
    """Each link is a plane wave, with no phase for the distance, plus Gaussian scatter in each delay tap."""

    def __init__(self, site: Site) -> None:
        self._site, links = site, site.pairs.values()
        self._gains, self._exponents, factors, taps = np.array(
            [(10.0 ** (x.gain_db / 10.0), x.exponent, x.rician_factor, x.taps) for x in links]  # type: ignore[operator]
        ).T
        self._scatter_shares, delays = 1.0 / (1.0 + factors), np.arange(taps.max())
        self._pairs = np.arange(len(links)).repeat(site.counts)
        self._profiles = np.sqrt((delays[:, None] < taps) / taps / 2.0)[:, self._pairs]
        self._fourier = np.exp(
            -2j * np.pi * np.outer(np.arange(site.n_subcarriers), delays) / site.n_subcarriers
        )
        self._baselines = np.concatenate(
            [(site.offsets[end][:, None] - site.offsets[start]).reshape(-1, 3) for start, end in site.pairs]
        )

    def prepare(self, positions: np.ndarray) -> np.ndarray:
        """[B, 2, n_links]: each entry's line of sight, and the amplitude of its scatter."""
        towards_sender = positions[:, self._site.ends[0]] - positions[:, self._site.ends[1]]
        distances = np.maximum(np.linalg.norm(towards_sender, axis=2), NEAREST_M)
        gains = self._gains * distances**-self._exponents
        directions = (towards_sender / distances[..., None])[:, self._pairs]
        waves = np.exp(1j * np.pi * np.einsum("bex,ex->be", directions, self._baselines))
        sight, spread = (
            np.sqrt(gains * x)[:, self._pairs] for x in (1.0 - self._scatter_shares, self._scatter_shares)
        )
        return np.stack([sight * waves, spread], axis=1)

    def draw(self, rngs: Sequence[np.random.Generator], prepared: np.ndarray) -> np.ndarray:
        """[B, C, n_links], each row from its own generator."""
        taps = np.empty((len(rngs), *self._profiles.shape), complex)
        for rng, normals in zip(rngs, taps.view(float), strict=True):
            rng.standard_normal(out=normals)
        taps *= self._profiles * prepared[:, 1:].real
        taps[:, 0] += prepared[:, 0]
        return self._fourier @ taps if taps.shape[1] > 1 else taps


class OwnChannels:
    """A user's function of the generator and the positions, checked at every call."""

    def __init__(self, site: Site, function: Callable[..., Mapping[Pair, Any]]) -> None:
        self._site, self._function = site, function

    def prepare(self, positions: np.ndarray) -> np.ndarray:
        """What `draw` needs: here the positions themselves."""
        return positions.copy()

    def draw(self, rngs: Sequence[np.random.Generator], prepared: np.ndarray) -> np.ndarray:
        """[B, C, n_links], each row from its own generator."""
        site = self._site
        links = np.zeros((len(rngs), site.n_subcarriers, site.n_links), complex)
        for rng, positions, row in zip(rngs, prepared, links, strict=True):
            try:
                self._write(self._function(rng, dict(zip(site.names, positions.copy(), strict=True))), row)
            except Exception as error:
                name = part_name(self._function)
                raise PartError(f"channels={name} gave {type(error).__name__}: {error}") from error
        return links

    def _write(self, given: Mapping[Pair, Any], links: np.ndarray) -> None:
        site = self._site
        if not isinstance(given, Mapping):
            raise TypeError(f"it must return a dict of arrays by (from, to); got {type(given).__name__}.")
        for pair, value in given.items():
            if pair not in site.spans:
                check_pair(pair, site.names)
                if pair[::-1] in site.spans and pair[::-1] not in given:
                    raise ValueError(f"no signal goes along {pair}. Keys are (from, to): give {pair[::-1]}.")
                continue
            matrix, shape = check_array(f"the link {pair}", value, complex), site.shapes[pair]
            if matrix.shape not in (shape, (site.n_subcarriers, *shape)):
                raise ValueError(
                    f"the link {pair} must have shape {shape}, to's antennas by from's, or "
                    f"{(site.n_subcarriers, *shape)} with the subcarriers first; got {matrix.shape}."
                )
            links[:, site.spans[pair]] = matrix.reshape(-1, math.prod(shape))


def check_pair(pair: Any, names: Sequence[str]) -> None:
    """Refuse what is not two of these names."""
    if not (isinstance(pair, tuple) and len(pair) == 2):
        raise TypeError(f"a key must be a pair of names; got {pair!r}.")
    for name in pair:
        if name not in names:
            raise ValueError(f"{pair} names {name!r}, which is no node or panel.{nearest_hint(name, names)}")
