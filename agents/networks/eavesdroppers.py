"""The structured networks take each eavesdropper for one more PU: a receiver to keep all streams away from.

Its limit is its noise. That only sets a scale: the networks learn what weight to give each user's
interference, from that user's gains.
"""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from star_env.envs.observations import ObservationLayout
from star_env.model.sizes import Sizes

from ..twin import Channels

_layout = functools.lru_cache(maxsize=64)(ObservationLayout)


@functools.lru_cache(maxsize=64)
def seen_layout(sizes: Sizes) -> ObservationLayout:
    """The layout of the frames that `eves_as_pus` gives."""
    if sizes.n_eve:
        antennas = max(sizes.pu_antennas if sizes.n_pu else 1, sizes.eve_antennas)
        sizes = sizes.changed(n_pu=sizes.n_pu + sizes.n_eve, pu_antennas=antennas, n_eve=0)
    return ObservationLayout(sizes)


def eves_as_pus(sizes: Sizes, frames: Tensor) -> Tensor:
    """The same [B, length] frames with K + E PUs. Those with fewer antennas than others get rows of zeros."""
    if not sizes.n_eve:
        return frames
    seen, parts = seen_layout(sizes), _layout(sizes).split(frames)
    for start in ("sbs", "ris"):
        links = [parts[f"{start}_{kind}"] for kind in (("pu", "eve") if sizes.n_pu else ("eve",))]
        padded = [nn.functional.pad(x, (0, 0, 0, 0, 0, seen.sizes.pu_antennas - x.shape[2])) for x in links]
        parts[f"{start}_pu"] = torch.cat(padded, dim=1)
    parts["it_budget"] = torch.cat([parts["it_budget"], -parts["eve_gain"]], dim=1)
    parts["pu_side"] = torch.cat([parts["pu_side"], parts["eve_side"]], dim=1)
    return torch.cat([parts[name].flatten(1) for name in seen.shapes], dim=1)


def seen_channels(
    sizes: Sizes, observations: Tensor, join: Callable[[Tensor, Tensor], Any] = torch.complex
) -> Channels:
    """The channels in the first frames of [B, length] observations, with the eavesdroppers as PUs."""
    return Channels.from_observations(seen_layout(sizes), eves_as_pus(sizes, observations), join)
