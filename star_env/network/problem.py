"""One slot of a network, and what a step's `info` says of it."""

import dataclasses
from typing import Any

import numpy as np

from .channels import Pair
from .network import Network
from .objectives import named
from .physics import Outcome
from .slots import NetworkSlots


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NetworkProblem:
    """One channel realisation of a network, with its budgets. `star_baselines.solve` takes it.

    `env.unwrapped.problem` is one.

    Attributes:
        network: whose slot it is.
        slots: itself as a batch of one, with all antennas stacked.
    """

    network: Network
    slots: NetworkSlots

    @property
    def positions(self) -> dict[str, np.ndarray]:
        """Of each node and panel, in metres."""
        return dict(zip(self.network.model.site.names, self.slots.positions[0].copy(), strict=True))

    @property
    def channels(self) -> dict[Pair, np.ndarray]:
        """Each link by (from, to), panels too, in shape (subcarriers, to's antennas, from's)."""
        slots, panels = self.slots, self.network.panels
        rows, columns = slots.layout.rows, slots.layout.columns
        links = {(t, r): slots.direct[0, :, rows[r], columns[t]] for t in columns for r in rows}
        for panel, feed, onward in zip(panels, slots.feeds, slots.onward, strict=True):
            links |= {(t, panel): feed[0, :, :, columns[t]] for t in columns}
            links |= {(panel, r): onward[0, :, rows[r]] for r in rows}
        return {pair: links[pair].copy() for pair in self.network.model.site.pairs}

    def __repr__(self) -> str:
        network = self.network
        return (
            f"NetworkProblem({list(network.nodes)}, {list(network.panels)}, {len(network.streams)} streams)"
        )


def report(network: Network, slots: NetworkSlots, outcome: Outcome) -> dict[str, Any]:
    """The entries of `info` for B slots. The reward is "objective"."""
    layout, pay, names = slots.layout, network.model.pay, (list(network.nodes), list(network.panels))
    rates, interference_w = outcome.rates, outcome.received_w[:, layout.protected]
    info = {
        "objective": pay(slots, outcome),
        "sum_rate": (rates * slots.weights).sum(axis=1),
        "lowest_rate": rates[:, layout.data if len(layout.data) else slice(None)].min(axis=1),
        "served": (rates > 0.01 * rates.sum(axis=1, keepdims=True)).sum(axis=1),
        "interference_w": interference_w,
        "it_use": (interference_w / slots.limit_w).max(axis=1, initial=0.0),
        "power_use": (outcome.sent_w @ layout.siblings / slots.power_w[:, layout.senders]).max(axis=1),
    }
    for name in ("rates", "power_w", "received_w", "coefficients", "beamformers"):
        info[name] = named(name, *names, slots, outcome)
    if outcome.output_w.shape[1]:
        info["surface_power_w"] = outcome.output_w.sum(axis=1)
    if pay.rate_floor is not None:
        info["outage"] = info["lowest_rate"] < pay.rate_floor
    return info


def row_of(info: Any, row: int) -> Any:
    """One slot's part of a `report`."""
    if isinstance(info, np.ndarray):
        return info[row] if info.ndim > 1 else info.item(row)
    if isinstance(info, dict):
        return {name: row_of(each, row) for name, each in info.items()}
    return [each[row] for each in info]
