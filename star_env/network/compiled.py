"""A network as a `Problem`, where the compiled solvers cover it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from star_env.model.access import SDMA, Access, get_access
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.problems import Reward
from star_env.surfaces import get_surface

from .layout import Layout
from .objectives import BuiltIn, Own
from .parts import Node, Stream
from .slots import NetworkSlots
from .surfaces import Diagonal


def obstacles(
    layout: Layout, streams: Sequence[Stream], orders: Mapping[str, Sequence[int]], payer: BuiltIn | Own
) -> Iterator[str]:
    """What a network has that the compiled solvers do not cover."""
    if len(layout.columns) > 1:
        yield f"several nodes that send or jam ({', '.join(layout.columns)})"
    if len(layout.support) > 1:
        yield "several subcarriers"
    if isinstance(payer, Own):
        yield "an objective of your own"
    if any(len(stream.receivers) > 1 for stream in streams):
        yield "a multicast stream"
    if not orders or any(name not in streams[order[-1]].receivers for name, order in orders.items()):
        yield "no receiver, or one that decodes another's stream last"
    for panel in layout.panels:
        if not isinstance(panel, Diagonal):
            yield "a beyond-diagonal panel"
        elif len(layout.panels) > 1 and (panel != layout.panels[0] or panel.amplifier):
            yield "several panels that differ, or are active"
        elif len(layout.panels) > 1 and not panel.surface.is_by_element:
            yield f"several panels with surface={panel.surface.name!r}"


class Compiled:
    """A network without `obstacles`, as the compiled solvers see it.

    Each stream that has a receiver becomes a secondary user of its own, at its receiver's antennas, which
    decodes as far as that stream. Rows of zeros give all users of a kind the same number of antennas.
    """

    def __init__(
        self,
        layout: Layout,
        nodes: Mapping[str, Node],
        streams: Sequence[Stream],
        orders: Mapping[str, Sequence[int]],
        sic_residual: float,
        payer: BuiltIn,
    ) -> None:
        data, names, self._layout = layout.data.tolist(), list(nodes), layout
        users = {
            "su": [streams[s].receivers[0] for s in data],
            "pu": [names[k] for k in layout.protected],
            "eve": [name for name, node in nodes.items() if node.eavesdrops],
        }
        self._users = {kind: [names.index(name) for name in each] for kind, each in users.items()}
        self._rows = {kind: [layout.rows[name] for name in each] for kind, each in users.items()}
        decodes = [
            orders[name][: orders[name].index(s) + 1] for s, name in zip(data, users["su"], strict=True)
        ]
        access = Access(decodes, [[data.index(s)] if s in data else [] for s in range(len(streams))])
        is_sdma = decodes == [(s,) for s in range(len(streams))]
        panel = layout.panels[0] if layout.panels else Diagonal(1, get_surface("none"))
        assert isinstance(panel, Diagonal)
        self.reward = Reward(
            panel.surface, payer.objective, SDMA if is_sdma else get_access(access, sic_residual)
        )
        (n_su, n_pu, n_eve), n_panels = map(len, users.values()), max(len(layout.panels), 1)
        su, pu, eve = (max((nodes[name].antennas for name in each), default=1) for each in users.values())
        core = panel.n_elements * n_panels, n_su, n_pu, len(layout.column_nodes), su, pu
        self.sizes = Sizes.of(*core, *((n_eve, eve) if n_eve else ()), n_surfaces=n_panels).checked()

    def slots(self, slots: NetworkSlots) -> Slots:
        """The same slots, for the kernels."""
        layout, packed = self._layout, Slots.zeros(len(slots.direct), self.sizes)
        fields, sender = packed.fields(slice(None), self.sizes), layout.senders[0]
        links = {"sbs": slots.direct[:, 0]}
        if layout.panels:
            fields["sbs_ris"][:] = np.concatenate(slots.feeds, axis=2)[:, 0]
            links["ris"] = np.concatenate(slots.onward, axis=3)[:, 0]
        reflects = (slots.in_front == slots.in_front[:, :, sender, None]).mT
        for kind, users in self._users.items():
            for i, rows in enumerate(self._rows[kind]):
                for source, link in links.items():
                    fields[f"{source}_{kind}"][:, i, : rows.stop - rows.start] = link[:, rows]
            if users and layout.panels:
                fields[f"{kind}_side"][:] = reflects[:, users].reshape(fields[f"{kind}_side"].shape)
        packed.noise_w[:], packed.it_limit_w[:] = slots.noise_w[:, self._users["su"]], slots.limit_w
        packed.eve_noise_w[:] = slots.noise_w[:, self._users["eve"]]
        packed.weights[:], packed.power_w[:] = slots.weights[:, layout.data], slots.power_w[:, sender]
        return packed

    def beamformers(self, slots: NetworkSlots, settings: Sequence[np.ndarray]) -> np.ndarray:
        """[B, 1, M, S]: the best for the panels' feasible settings."""
        whole = np.concatenate(settings, axis=2) if settings else np.zeros((len(slots.direct), 2, 1), complex)
        return self.reward.score(self.sizes, self.slots(slots), whole)[1]["beamformers"][:, None]
