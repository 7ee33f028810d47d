"""What `autodiff` varies. Every point stands for feasible panels, and for beamformers within their budgets.

Any move of a panel breaks the nulls between users, so free beamformers would make a narrow valley. Here they
follow the channels H, in the form that is optimal without interference cancellation (Bjornson et al., arXiv
1404.0408), and a free term x_s reaches every other direction:

    w_s along A^-1 H^H u_s / |A^-1 H^H u_s| + A^-1/2 x_s,      A = diag(lambda) + H^H (U U^H + diag(mu)) H

Column u_s of U combines the antennas of stream s's receivers, lambda prices the budgets, and mu the limits
and the eavesdroppers. A has a block for each sender.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env.network import Network
from star_env.network.arrays import TINY, unit
from star_env.network.layout import Layout
from star_env.network.slots import NetworkSlots

QUIET = 0.05
"""The amplitude at which a stream starts where others lead."""


class _Part(NamedTuple):
    """Of a point. A step of length 1 changes it by `scale`, and it starts as a Gaussian."""

    shape: tuple[int, ...]
    scale: float = 1.0
    mean: float = 0.0
    deviation: float = 0.0


class Variables:
    """The layout of a point, which is one real vector."""

    def __init__(self, network: Network, n_extras: int) -> None:
        layout, self._rule = network.model.layout, network.model.rule
        (c, m, s), r, n_nodes = layout.support.shape, len(layout.row_nodes), len(network.nodes)
        self._panels = [panel.relaxed() for panel in layout.panels]
        self._uses = np.ones((1, s)) if self._rule else layout.support.max(axis=1)
        self._parts = {
            "amplitudes": _Part(self._uses.shape),
            "idle": _Part((n_nodes,), 2.0, mean=0.1),
            "backoff": _Part((1,), 2.0, mean=0.05),
            "extras": _Part((n_extras,)),
        }
        for p, panel in enumerate(self._panels):
            root_n = math.sqrt(panel.n_elements)
            self._parts[f"panel {p}"] = _Part((*panel.shape, 2), root_n, deviation=0.5)
            if panel.amplifier:  # The logits of each element's gain, and of all together.
                self._parts[f"gains {p}"] = _Part((1, panel.n_elements), root_n)
                self._parts[f"gain {p}"] = _Part((1, 1), 2.0, mean=2.0)
        if m > len(layout.columns) and not self._rule:  # There are directions to choose.
            self._parts["u"] = _Part((c, r, s, 2), math.sqrt(c), deviation=math.sqrt(0.5 / s))
            self._parts["x"] = _Part((c, m, s, 2), math.sqrt(c))
            self._parts["root mu"] = _Part((c, r), math.sqrt(c), mean=0.3)
            self._parts["root lambda"] = _Part((c, n_nodes), math.sqrt(c), mean=0.7)
        self._counts = [math.prod(part.shape) for part in self._parts.values()]
        self._scales, self._means, self._deviations = np.repeat(
            [part[1:] for part in self._parts.values()], self._counts, axis=0
        ).T.copy()
        # A stream with no receiver follows those who listen and decode nothing: a target, an eavesdropper.
        others = [name for name in layout.rows if not any(name in x.receivers for x in network.streams)]
        row_names = np.array(list(network.nodes))[layout.row_nodes]
        followed = np.array([np.isin(row_names, x.receivers or others) for x in network.streams]).T
        self._followed = torch.tensor(followed * layout.support.max(axis=1, keepdims=True))
        shunned = [name for name, x in network.nodes.items() if x.eavesdrops or x.limit_dbm is not None]
        self._shunned = torch.tensor(np.isin(row_names, shunned))
        self._same_row, self._same_column = (
            torch.tensor(x[:, None] == x) for x in (layout.row_nodes, layout.column_nodes)
        )

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, n] points with random panels. All streams are on, or some, or in the last only one."""
        points = self._means + self._deviations * rng.standard_normal((count, len(self._means)))
        n_streams, is_on = self._uses.shape[1], rng.random((count, *self._uses.shape)) < 0.7
        is_on[: math.ceil(count / 4)] = True
        if 2 * n_streams <= count:
            is_on[count - count // 2 :] = np.resize(np.eye(n_streams), (count // 2, 1, n_streams))
        amplitudes = (np.where(is_on, 1.0, QUIET) * self._uses).reshape(count, -1)
        points[:, : self._uses.size] = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
        return points / self._scales

    def split(self, points: Tensor) -> dict[str, Tensor]:
        """The parts of [B, n] points, by name."""
        pieces = (points * torch.from_numpy(self._scales)).split(self._counts, 1)
        return {
            name: piece.reshape(len(points), *part.shape)
            for (name, part), piece in zip(self._parts.items(), pieces, strict=True)
        }

    def settings(self, parts: dict[str, Tensor]) -> list[Tensor]:
        """Each panel's, on the smallest set that has no discrete choice."""
        settings = []
        for p, panel in enumerate(self._panels):
            wanted = _complex(parts[f"panel {p}"])
            if panel.amplifier:
                wanted = unit(wanted, axis=1) * torch.sigmoid(parts[f"gains {p}"] + parts[f"gain {p}"])
            settings.append(panel.settings(wanted))
        return settings

    def beamformers(self, parts: dict[str, Tensor], slots: NetworkSlots, channels: Tensor) -> Tensor:
        """[B, C, M, S]. A sender's amplitudes, with one for the power left idle, lie on a sphere."""
        layout: Any = slots.layout  # Of tensors.
        amplitudes = parts["amplitudes"] * torch.from_numpy(self._uses)
        squares = torch.zeros_like(slots.power_w).index_add(1, layout.senders, (amplitudes**2).sum(1)) + TINY
        per_square_w = slots.power_w / (squares + parts["idle"].sinh() ** 2)
        amplitudes = amplitudes * per_square_w[:, None, layout.senders].sqrt()
        if self._rule:
            return self._rule.beamformers(slots, channels, amplitudes[:, 0])
        if "u" not in parts:
            return layout.support * amplitudes[:, :, None] + 0j
        sent_w = (squares * per_square_w)[:, None, None, layout.column_nodes]
        units_w = slots.noise_w.index_copy(1, layout.protected, slots.limit_w)[
            :, None, layout.row_nodes, None
        ]
        return self._directions(parts, layout, channels * (sent_w / units_w).sqrt()) * amplitudes[:, :, None]

    def _directions(self, parts: dict[str, Tensor], layout: Layout, h: Tensor) -> Tensor:
        """H is in units of the power that is sent, and of the noise or the limit."""
        u = _complex(parts["u"]) * self._followed
        q = u @ u.mH * self._same_row + (parts["root mu"] ** 2 * self._shunned).diag_embed()
        a = h.mH @ q @ h * self._same_column
        prices = parts["root lambda"][..., layout.column_nodes] ** 2 + 1e-12 * (
            1.0 + a.detach().diagonal(0, 2, 3).real
        )
        factor = torch.linalg.cholesky_ex(a + prices.diag_embed())[0]
        followed = unit(torch.cholesky_solve(h.mH @ u * layout.support, factor), axis=2)
        free = torch.linalg.solve_triangular(factor.mH, _complex(parts["x"]) * layout.support, upper=True)
        return unit(followed + free, axis=2)


def _complex(pairs: Tensor) -> Tensor:
    return torch.view_as_complex(pairs.clone(memory_format=torch.contiguous_format))
