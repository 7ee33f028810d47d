"""A learned linear prediction of the present channels from the latest estimates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from star_env.envs.observations import ObservationLayout

from ..twin.channels import gain_signs
from ..twin.guards import has_double_and_complex

N_KINDS = 3
"""The direct links, the link to the surface, and the onward links. Each fades in its own way."""


class Predictor(nn.Module):
    """A filter over time for each kind of link. It starts as the latest estimate, and is told no statistics.

    It learns by least squares from pairs of observations, in which the later one's estimate is the target.
    That estimate's own error is independent of the earlier ones, so it biases nothing.
    """

    filters: Tensor
    moments: Tensor

    def __init__(self, taps: int) -> None:
        super().__init__()
        self.taps = taps
        self.register_buffer("filters", torch.eye(1, taps).repeat(N_KINDS, 1))
        self.register_buffer("moments", torch.zeros(N_KINDS, taps + 1, taps + 1, dtype=torch.float64))

    def _apply(self, convert: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        """What `to` calls. Where a device has no float64, the moments stay on the CPU."""
        is_fit = has_double_and_complex(convert(self.filters).device)
        return super()._apply(lambda each: convert(each) if is_fit or each is not self.moments else each)

    def forward(self, layout: ObservationLayout, observations: Tensor) -> Tensor:
        """[B, frame_length]: the predicted frames of [B, length] observations.

        For an active surface, the observations' other parts follow.
        """
        users, counts = layout.sizes.n_users, _block_lengths(layout)
        links, sizes, signs = self._links(layout, observations, self.taps)
        predicted = torch.cat(
            [(self.filters[kind, :, None] * each).sum(1) for kind, each in enumerate(links)], 1
        )
        blocks = predicted.split(counts, 1)
        rms = torch.stack([(2.0 * each.square().mean(1)).sqrt() for each in blocks], 1)
        units = [each / scale for each, scale in zip(blocks, (rms + 1e-30).split(1, 1), strict=True)]
        changes = torch.stack([rms[:, :users], rms[:, users + 1 :] * rms[:, users, None]], dim=2)
        gains = signs * (sizes + (changes + 1e-10).log10())
        rest = observations[:, sum(counts) + 2 * users : None if layout.amplified else layout.frame_length]
        return torch.cat([*units, gains.flatten(1), rest], dim=1)

    def check(self, layout: ObservationLayout) -> None:
        """Refuse observations with too short a history."""
        if layout.history < self.taps:
            raise ValueError(
                f"This agent predicts from {self.taps} estimates; got csi_history={layout.history}."
            )

    def learn(self, layout: ObservationLayout, earlier: Tensor, later: Tensor) -> None:
        """Take in observations, and those in which the estimates of the same slots have arrived."""
        links, sizes, _ = self._links(layout, earlier, self.taps)
        for kind, pair in enumerate(zip(links, self._links(layout, later, 1, sizes)[0], strict=True)):
            samples = torch.cat(pair, dim=1).to(self.moments.device).double()
            self.moments[kind] += (samples @ samples.mT).sum(0)
            known = self.moments[kind, :-1, :-1]
            ridge = (1e-9 * known.trace() + 1e-30) * torch.eye(self.taps, device=known.device)
            self.filters[kind].copy_(torch.linalg.solve(known + ridge, self.moments[kind, :-1, -1]))

    def _links(
        self, layout: ObservationLayout, observations: Tensor, count: int, sizes: Tensor | None = None
    ) -> tuple[list[Tensor], Tensor, Tensor]:
        """Each kind's [B, count, entries] in the latest frames, on one scale for each user and path.

        Also that scale, as [B, users, 2] log10 of an amplitude, and the signs that it has in a frame.
        """
        self.check(layout)
        users, counts = layout.sizes.n_users, _block_lengths(layout)
        frames = observations[:, None, : layout.frame_length]
        if count > 1:
            frames = torch.cat([frames, layout.split(observations)["history"][:, : count - 1]], dim=1)
        signs = frames.new_tensor(gain_signs(layout.sizes))[:, None]
        logs = signs * frames[..., sum(counts) :][..., : 2 * users].unflatten(2, (users, 2))
        sizes = logs[:, 0] if sizes is None else sizes
        ratios = (math.log(10.0) * (logs - sizes[:, None])).exp()
        scales = torch.cat([ratios[..., 0], torch.ones_like(ratios[:, :, :1, 0]), ratios[..., 1]], dim=2)
        blocks = frames[..., : sum(counts)].split(counts, 2)
        links = [each * scale for each, scale in zip(blocks, scales.split(1, 2), strict=True)]
        return [torch.cat(links[:users], 2), links[users], torch.cat(links[users + 1 :], 2)], sizes, signs


def _block_lengths(layout: ObservationLayout) -> list[int]:
    """How many numbers each link has in a frame."""
    return (2 * np.diff(layout.sizes.block_edges)).tolist()
