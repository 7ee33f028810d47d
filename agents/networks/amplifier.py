"""The structured actor takes an active surface for a passive one with stronger links.

All elements get one amplitude a: the gain, or less by `OVERDRIVE` or so that the environment never turns it
down. With the surface's noise sigma^2 and its limit P_a in scaled units, the beams must then keep |W|^2 <= 1
and a^2 |G_s W|^2 <= P_a - N a^2 sigma^2. Put W = A X, where

    (A A^H)^-1 = I + a^2 G_s^H G_s / (P_a - N a^2 sigma^2).

Then |X|^2 <= 1 keeps both. So the actor plays the links D A, G_s A and a G, at unit power.
"""

import torch
from torch import Tensor

from star_env.envs.observations import GAIN_PARTS, ObservationLayout
from star_env.model.amplifier import NOISE_SHARE

from ..traced.pairs import Pair
from ..twin import abs2
from ..twin.guards import has_double_and_complex

OVERDRIVE = 16.0
"""The most that the output would exceed its limit by, if the SBS spread its whole budget evenly.

More amplitude with less of the budget pays, as the direct links then leak less, until the noise takes over.
"""


def as_passive(layout: ObservationLayout, observations: Tensor, gain: float) -> tuple[Tensor, Tensor]:
    """The passive [B, frame_length] frames for [B, length] observations, and the [B] shares a / `gain`."""
    if observations.ndim != 2 or observations.shape[1] != layout.length:
        raise ValueError(
            f"observations must have shape (B, {layout.length}); got {tuple(observations.shape)}."
        )
    exact = (observations if has_double_and_complex(observations.device) else observations.cpu()).double()
    sizes, parts = layout.sizes, layout.split(exact)
    n, (variance, limit) = sizes.n_elements, (100.0 ** parts["amplifier"][..., None]).unbind(1)
    at_pus = variance * n * sizes.pu_antennas * 100.0 ** -parts["it_budget"][..., 1]
    at_output = n * (1.0 / OVERDRIVE + variance / NOISE_SHARE) / limit
    energy = 1.0 / torch.cat([at_pus / NOISE_SHARE, at_output], dim=1).amax(1, keepdim=True).clamp(
        min=gain**-2
    )

    feed = Pair(*parts["sbs_ris"].unbind(-1))
    basis = _whitening(feed * (energy / (limit - n * energy * variance)).sqrt()[..., None])
    feed = feed @ basis
    strength = abs2(feed).mean((1, 2))[:, None] + 1e-30
    parts["sbs_ris"] = _reals(feed * strength.rsqrt()[..., None])
    raised = 0.5 * torch.stack([0.0 * energy, (energy * strength).log10()], 2)
    for role, *_ in sizes.receivers:
        parts[role.direct] = _reals(Pair(*parts[role.direct].unbind(-1)) @ basis[:, None])
        gains = parts[name := GAIN_PARTS[role.name]]
        if role.is_limited:
            parts[name] = gains - raised
        else:  # About half of the surface's noise leaves on a user's side.
            noise = 1.0 + 0.5 * variance * n * energy * 100.0 ** gains[..., 1]
            parts[name] = gains + raised - 0.5 * noise.log10()[..., None]
    frames = torch.cat([parts[name].flatten(1) for name in layout.frame.shapes], dim=1)
    return frames.to(observations), (energy[:, 0].sqrt() / gain).to(observations)


def _whitening(rows: Pair) -> Pair:
    """[B, M, M]: A with (A A^H)^-1 = I + F^H F for [B, N, M] rows F.

    It is the top of [I; F] once Gram-Schmidt has made its columns orthonormal, which an export can follow.
    """
    order = rows.shape[2]
    identity = torch.eye(order, dtype=rows.real.dtype, device=rows.device) + 0.0 * rows.real[:, :1]
    rest, columns = Pair(torch.cat([identity, rows.real], 1), torch.cat([0.0 * identity, rows.imag], 1)), []
    for _ in range(order):
        column, rest = rest[..., :1], rest[..., 1:]
        column = column * abs2(column).sum(1, keepdim=True).rsqrt()
        columns.append(column[:, :order])
        if rest.shape[2]:
            rest = rest - column @ (column.mH @ rest)
    return Pair(torch.cat([each.real for each in columns], 2), torch.cat([each.imag for each in columns], 2))


def _reals(pair: Pair) -> Tensor:
    return torch.stack([pair.real, pair.imag], dim=-1)
