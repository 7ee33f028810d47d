"""The passive slot that is equivalent to an active one: `star_env.model.amplifier` in torch."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from star_env.model.amplifier import NOISE_SHARE, equivalent_sizes
from star_env.model.receivers import OUTPUT, PU, Role
from star_env.model.sizes import Sizes

from .channels import Channels, abs2
from .guards import solved_where_possible


class Effective(NamedTuple):
    """What the beamformers of B slots are chosen for, once the surface is set."""

    sizes: Sizes
    """Those of the solve. An active surface adds a limit, the last, on its output."""
    channels: Tensor
    """[B, rows, M], in scaled units."""
    noise: Tensor | None = None
    """[B, K + 1]: the share of each PU's limit, and of the surface's, that its noise takes."""


def effective_of(channels: Channels, coefficients: Tensor) -> Effective:
    """For [B, 2, N] coefficients. An active surface's are turned down where their noise demands it."""
    if channels.amplifier is None:
        return Effective(channels.sizes, channels.effective(coefficients))
    table, (variance, limit) = channels.sizes.receivers, channels.amplifier.unbind(1)
    heard = channels.user_energy(channels.cascade(coefficients))
    output = (abs2(coefficients).sum((1, 2)) / limit)[:, None]
    limited = [each for each in table if each.role.is_limited]
    noise = variance[:, None] * torch.cat([*(heard[:, each.users] for each in limited), output], dim=1)
    excess = (noise.amax(1, keepdim=True) / NOISE_SHARE).clamp(min=1.0)
    coefficients, noise = coefficients * excess.rsqrt()[..., None], noise / excess

    cascade = channels.cascade(coefficients)
    links, cascades = channels.by_user(channels.direct + cascade @ channels.feed), channels.by_user(cascade)
    decoding, loaded = {}, []
    for each, link, own_cascade in zip(table, links, cascades, strict=True):
        if each.role.is_limited:
            loaded.append(link)
        else:
            decoding[each.role] = _whitened(link, own_cascade, variance)
    loaded.append(_output_rows(channels.feed, coefficients * limit.rsqrt()[:, None, None])[:, None])
    sizes = equivalent_sizes(channels.sizes)
    return Effective(sizes, _stacked(sizes, decoding, loaded, (1.0 - noise).rsqrt()), noise)


def _stacked(sizes: Sizes, decoding: dict[Role, Tensor], loaded: list[Tensor], scales: Tensor) -> Tensor:
    """The rows as the solve takes them, where all that has a limit has the same number of antennas."""
    padded = [nn.functional.pad(each, (0, 0, 0, sizes.pu_antennas - each.shape[2])) for each in loaded]
    limited = torch.cat(padded, dim=1) * scales[..., None, None]
    by_role = decoding | {PU: limited[:, : sizes.n_pu], OUTPUT: limited[:, sizes.n_pu :]}
    return torch.cat([by_role[each.role].flatten(1, 2) for each in sizes.receivers], dim=1)


def _whitened(effective: Tensor, cascade: Tensor, variance: Tensor) -> Tensor:
    """C^-1 H for [B, users, antennas, M] channels, where C C^H = I + sigma^2 G diag(|v|^2) G^H.

    C comes from a QR factorisation, which holds up where the noise is so strong that its square would not.
    """
    identity = torch.eye(cascade.shape[2]).to(cascade).expand(*cascade.shape[:3], -1)
    root = torch.cat([identity, cascade * variance.sqrt()[:, None, None, None]], dim=3)
    factor = solved_where_possible(torch.linalg.qr, root.mH)[1].mH
    return solved_where_possible(torch.linalg.solve_triangular, factor, effective, upper=False)


def _output_rows(feed: Tensor, coefficients: Tensor) -> Tensor:
    """[B, at most M, M]: R with R^H R = A^H A, where A stacks diag(v_t) G_s on diag(v_r) G_s.

    R = Q^H A for a basis Q of A's range. Held constant, Q leaves the derivative of R^H R right at any rank.
    """
    stacked = (coefficients[..., None] * feed[:, None]).flatten(1, 2)
    return solved_where_possible(torch.linalg.qr, stacked.detach())[0].mH @ stacked
