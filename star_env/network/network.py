"""`Network`: nodes, panels and streams, checked together."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_choice, check_count, check_number, nearest_hint
from star_env.common.parts import PartError
from star_env.common.units import dbm_to_w
from star_env.model.sizes import MAX_USERS, check_bytes

from .channels import ANY, OwnChannels, Pair, RicianFading, Site, check_pair, pairs_of
from .compiled import Compiled, obstacles
from .layout import Layout, lay_out
from .objectives import BuiltIn, Own, payer_of
from .parts import Link, Node, Panel, Stream
from .physics import transmit
from .precoding import RULES, Rule
from .slots import NetworkSlots

MAX_SUBCARRIERS = 4096
MAX_SNR_DB = 260.0
"""Beyond this, rounding would swamp the noise."""
COPIES = 8
"""About how many arrays as large as a slot's links, or as its decodings' signals, a step holds at once."""


@dataclasses.dataclass(frozen=True)
class Network:
    """Who sends what to whom, by way of which panels. `gym.make("StarNet-v0", network=...)` plays it.

    Args:
        nodes: each `Node` by its name.
        panels: each `Panel` by its name.
        streams: a list of `Stream`. They are numbered from 0.
        n_subcarriers: a rate is the mean over them. Powers, noises and limits are totals over them.
        sic_residual: the share of a removed stream's power that stays as noise.
        objective: a key of `star_env.OBJECTIVES`, or one from `star_env.get_objective` with its constants.
            Or a function that names any of `rates`, `received_w`, `power_w`, `channels`, `beamformers`,
            `coefficients` and `positions`, and returns a value for each slot of a batch.
        precoding: by default the agent sets the beamformers. With "mrt", "zf" or "rzf" it sets only a power
            for each stream. With "best", which needs a network that the compiled solve covers, it sets none.
        decodes: for some receivers, the numbers of the streams that they decode, in order, each removed
            before the next. By default a receiver takes its own streams as they are listed.
        links: a `Link` for any pair of names, in either order, where "*" is any name. Later entries win.
        channels: in their place, `f(rng, positions)`, which returns one slot's `{(from, to): array}`, in
            shape ([subcarriers,] to's antennas, from's). A pair that is left out has no link.

    Example:
        >>> uplink = Network(
        ...     nodes={"bs": Node((0, 0, 10), antennas=4), "user": Node((5, 55, 0), power_dbm=20)},
        ...     panels={"ris": Panel((0, 50, 5), n_elements=32)},
        ...     streams=[Stream("user", "bs")],
        ... )
        >>> gym.make("StarNet-v0", network=uplink).action_space.shape
        (130,)
    """

    nodes: Mapping[str, Node]
    panels: Mapping[str, Panel] = dataclasses.field(default_factory=dict)
    streams: Sequence[Stream] = ()
    n_subcarriers: int = 1
    sic_residual: float = 0.0
    objective: Any = "sum_rate"
    precoding: str | None = None
    decodes: Mapping[str, Sequence[int]] | None = None
    links: Mapping[Pair, Link] | None = None
    channels: Callable[..., Mapping[Pair, Any]] | None = None

    def __post_init__(self) -> None:
        count = check_count("n_subcarriers", self.n_subcarriers, 1, MAX_SUBCARRIERS)
        if not isinstance(self.streams, list | tuple):
            raise TypeError(f"streams must be a list of Stream; got {self.streams!r}.")
        vars(self).update(
            nodes=_checked(Node, self.nodes),
            panels=_checked(Panel, self.panels),
            streams=tuple(_checked(Stream, dict(enumerate(self.streams)), count).values()),
            links=_checked(Link, {} if self.links is None else self.links),
            n_subcarriers=count,
            sic_residual=check_number("sic_residual", self.sic_residual, 0.0, 1.0),
            precoding=self.precoding and check_choice("precoding", self.precoding, (*RULES, "best")),
        )
        self._check_names()
        self._check_streams()
        vars(self).update(decodes=self._checked_decodes())
        vars(self).update(_model=Model(self))
        self.model.try_out()

    @property
    def model(self) -> "Model":
        """Its arrays, for the environment and the oracles."""
        return vars(self).get("_model") or vars(self).setdefault("_model", Model(self))

    def replace(self, **changes: Any) -> "Network":
        """Return a copy with some arguments changed."""
        return dataclasses.replace(self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def _check_names(self) -> None:
        for name in (*self.nodes, *self.panels):
            if not isinstance(name, str) or name == ANY or (name in self.nodes and name in self.panels):
                raise ValueError(f"Each node and panel needs a name of its own, not {ANY!r}; got {name!r}.")
        for pair in self.links or ():
            with _blaming("links"):
                check_pair(pair, [*self.nodes, *self.panels, ANY])
        if self.channels is not None and (self.links or not callable(self.channels)):
            raise TypeError(
                "channels must be a function of a generator and the positions, in place of links."
            )

    def _check_streams(self) -> None:
        if not self.streams:
            raise ValueError("streams must hold at least one Stream.")
        for s, stream in enumerate(self.streams):
            with _blaming(f"Stream {s}, from {stream.sender!r} to {stream.receiver!r}"):
                for name in (names := (stream.sender, *stream.receivers)):
                    if not isinstance(name, str) or name not in self.nodes:
                        raise ValueError(f"{name!r} is no node.{nearest_hint(name, self.nodes)}")
                if len(set(names)) < len(names):
                    raise ValueError("it names a node twice. A node does not hear itself.")
                if self.nodes[stream.sender].jams:
                    raise ValueError("its sender jams, at full power. For a noise that is steered, use None.")
                if any(self.nodes[name].eavesdrops for name in stream.receivers):
                    raise ValueError("its receiver eavesdrops on every stream, so nothing would be secret.")
                if self.precoding in RULES and not stream.receivers:
                    raise ValueError(f"precoding={self.precoding!r} has nowhere to aim it. Leave that out.")
        senders = {stream.sender for stream in self.streams}
        for name, node in self.nodes.items():
            if (name in senders or node.jams) and node.power_dbm is None:
                raise ValueError(f"Node {name!r} sends or jams, so it needs power_dbm.")

    def _checked_decodes(self) -> dict[str, tuple[int, ...]] | None:
        if not isinstance(self.decodes, Mapping | None):
            raise TypeError(f"decodes must be a dict of lists of streams, by receiver; got {self.decodes!r}.")
        orders = {}
        for name, listed in (self.decodes or {}).items():
            with _blaming(f"decodes[{name!r}]"):
                if name not in self.nodes or self.nodes[name].eavesdrops:
                    raise ValueError(f"that is no node, or it eavesdrops.{nearest_hint(name, self.nodes)}")
                order = tuple(check_count("a stream's number", s, 0, len(self.streams) - 1) for s in listed)
                if not order or len(set(order)) < len(order):
                    raise ValueError(f"it must list some streams, each once; got {list(order)}.")
                for s, stream in enumerate(self.streams):
                    if name in stream.receivers and s not in order:
                        raise ValueError(f"it leaves out stream {s}, which is sent to {name!r}.")
                    if name == stream.sender and s in order:
                        raise ValueError(f"it lists stream {s}, which {name!r} sends, and so does not hear.")
            orders[name] = order
        return orders or None


class Model:
    """All that follows from a checked `Network`.

    Attributes:
        pay: takes slots and their `Outcome` to the objective's values.
        obstacle: why the compiled solvers do not cover it; None if `compiled` is there for them.
    """

    def __init__(self, network: Network) -> None:
        nodes, panels, streams = network.nodes, network.panels, network.streams
        own = {name: [s for s, stream in enumerate(streams) if name in stream.receivers] for name in nodes}
        orders = {name: tuple(order) for name, order in (own | dict(network.decodes or {})).items() if order}
        self.slot_bytes = _slot_bytes(network, orders)
        self.check_fits(1)
        models = [panel.model() for panel in panels.values()]
        self.layout: Layout = lay_out(
            nodes, models, streams, orders, network.n_subcarriers, network.sic_residual
        )
        self.pay: BuiltIn | Own = payer_of(network.objective, nodes, panels)
        if not self.layout.rows or (isinstance(self.pay, BuiltIn) and not len(self.layout.data)):
            raise ValueError("No stream has a receiver, so there is no rate to pay for.")
        if not (pairs := pairs_of(self.layout, panels, network.links or {})):
            raise ValueError("links blocks every pair, so no signal arrives anywhere.")
        self.site = Site(self.layout, nodes, panels, pairs)
        self.fading = (
            OwnChannels(self.site, network.channels) if network.channels else RicianFading(self.site)
        )
        self.rule = Rule(network.precoding, self.layout, streams) if network.precoding in RULES else None
        self.obstacle, self.compiled = next(obstacles(self.layout, streams, orders, self.pay), None), None
        if not self.obstacle and isinstance(self.pay, BuiltIn):
            self.compiled = Compiled(self.layout, nodes, streams, orders, network.sic_residual, self.pay)
        elif network.precoding == "best":
            raise ValueError(
                f"precoding='best' needs a network that the compiled solve covers, and this one has "
                f"{self.obstacle}. Use 'mrt', 'zf' or 'rzf', or let the agent set the beamformers."
            )
        self._budgets = (
            dbm_to_w([-math.inf if node.power_dbm is None else node.power_dbm for node in nodes.values()]),
            dbm_to_w([node.noise_dbm for node in nodes.values()]),
            dbm_to_w([node.limit_dbm for node in nodes.values() if node.limit_dbm is not None]),
            np.array([stream.weight for stream in streams]),
        )

    def check_fits(self, count: int) -> None:
        """Refuse so many slots at once if they are too large."""
        cure = "Use fewer environments, subcarriers, antennas, elements or streams."
        check_bytes(f"The arrays of {count:,} slot(s) of this network", count * self.slot_bytes, cure)

    def slots(self, links: np.ndarray, positions: np.ndarray) -> NetworkSlots:
        """From [B, C, n_links + 1] links and [B, nodes + panels, 3] positions, which are copied."""
        budgets = (each[None].repeat(len(links), axis=0) for each in self._budgets)
        geometry = self.site.in_front(positions), positions.copy()
        return NetworkSlots(self.layout, *self.site.stacked(links), *geometry, *budgets)

    def draw(self, rngs: Sequence[np.random.Generator]) -> NetworkSlots:
        """The first slot of an episode for each generator."""
        positions = np.array([self.site.place(rng) for rng in rngs])
        links = np.zeros((len(rngs), self.site.n_subcarriers, self.site.n_links + 1), complex)
        links[..., :-1] = self.fading.draw(rngs, self.fading.prepare(positions))
        return self.slots(links, positions)

    def try_out(self) -> None:
        """Play two slots, so that a fault in a user's function, or in the units, shows at once."""
        slots, site = self.draw([np.random.default_rng(0)] * 2), self.site
        coefficients = [np.ones((2, *panel.shape), complex) for panel in self.layout.panels]
        beams = self.layout.support * np.sqrt(slots.power_w[:, None, None, self.layout.senders]) + 0j
        with np.errstate(all="ignore"):
            outcome = transmit(slots, coefficients, lambda _: beams)
            gains = (
                np.abs(outcome.channels).max(axis=1) ** 2 * slots.power_w[:, None, self.layout.column_nodes]
            )
            snrs = (gains.max(axis=2) / slots.noise_w[:, self.layout.row_nodes]).max(axis=0)
        if not (snr_db := 10.0 * math.log10(snrs.max() + 1.0)) < MAX_SNR_DB:
            raise ValueError(
                f"Node {site.names[self.layout.row_nodes[snrs.argmax()]]!r} hears a sender {snr_db:.0f} dB "
                f"above its noise; at most {MAX_SNR_DB:.0f} dB would do. Check the units."
            )
        self.pay(slots, outcome)


def _slot_bytes(network: Network, orders: Mapping[str, Sequence[int]]) -> int:
    """An estimate from above, made before anything large is."""
    nodes, n_streams = network.nodes, len(network.streams)
    sending = {stream.sender for stream in network.streams}
    columns = sum(node.antennas for name, node in nodes.items() if name in sending or node.jams)
    rows = sum(node.antennas for node in nodes.values())
    models = [panel.model() for panel in network.panels.values()]
    links = rows * columns + (rows + columns) * sum(panel.n_elements for panel in models)
    heard = n_streams + columns + sum(2 * panel.n_elements for panel in models if panel.amplifier)
    signals = sum(
        (len(orders.get(name, ())) + n_streams * node.eavesdrops) * node.antennas * (node.antennas + heard)
        for name, node in nodes.items()
    )
    depth = max([network.n_subcarriers, *(link.taps or 1 for link in (network.links or {}).values())])
    entries = depth * links + network.n_subcarriers * (signals + (rows + columns) * n_streams)
    return 16 * COPIES * (entries + sum(math.prod(panel.shape) for panel in models))


def _checked(kind: type, parts: Any, *context: Any) -> dict[Any, Any]:
    """Each of a dict of parts, checked."""
    title = kind.__name__
    if not isinstance(parts, Mapping):
        raise TypeError(f"{title.lower()}s must be a dict, with a {title} for each name; got {parts!r}.")
    check_count(f"the number of {title.lower()}s", len(parts), 0, MAX_USERS**2 if kind is Link else MAX_USERS)
    checked = {}
    for name, part in parts.items():
        with _blaming(f"{title} {name!r}"):
            if not isinstance(part, kind):
                raise TypeError(f"it must be a star_env.network.{title}; got {part!r}.")
            checked[name] = part.checked(*context)  # type: ignore[attr-defined]
    return checked


@contextlib.contextmanager
def _blaming(culprit: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = next(each for each in (PartError, TypeError, ValueError) if isinstance(error, each))
        raise kind(f"{culprit}: {error}") from None
