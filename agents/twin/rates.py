"""What beamformers yield: `star_env.signal_model` in torch, for a table of decodings."""

import math

import numpy as np
import torch
from torch import Tensor

from star_env.model.decodings import Table
from star_env.model.sizes import Sizes

from .channels import abs2
from .guards import in_stock_modes, solved_where_possible


def mmse_decode(received: Tensor, wanted: Tensor, noise_shares: Tensor) -> tuple[Tensor, Tensor]:
    """Each decoding's MMSE combiner u = R^-1 y_s, [B, D, antennas], and its SINR y_s^H u, [B, D].

    R = I + sum_j c_j y_j y_j^H.

    Args:
        received: [B, D, antennas, S]: y_j, each stream as the decoding's receiver gets it.
        wanted: [D, S]: 1 for the stream s that it decodes, and else 0.
        noise_shares: [D, S]: c_j, the share of each stream's power that is noise to it.
    """
    signal = (received * wanted[:, None]).sum(-1)
    identity = torch.eye(received.shape[2], device=received.device)
    covariance = (received * noise_shares[:, None]) @ received.mH + identity
    combiners = solved_where_possible(torch.linalg.solve_ex, covariance, signal[..., None])[0][..., 0]
    return combiners, (signal.conj() * combiners).real.sum(-1)


@in_stock_modes
def receivers(su_received: Tensor) -> tuple[Tensor, Tensor]:
    """`mmse_decode` for [B, L, Us, L] signals, where each SU decodes its own stream alone."""
    own = torch.eye(su_received.shape[1], device=su_received.device)
    return mmse_decode(su_received, own, 1.0 - own)


@in_stock_modes
def rates_and_loads(table: Table, effective: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
    """The [B, D] decodings' rates in bit/s/Hz, and the PUs' [B, K] interference over their limits.

    Args:
        effective: [B, rows, M] channels H in scaled units.
        beams: [B, S, M], the columns of W. The users receive Y = H W.
    """
    received = effective @ beams.mT
    return rates_of(table, received), loads_of(table.sizes, received)


def rates_of(table: Table, received: Tensor) -> Tensor:
    """The [B, D] decodings' rates, for [B, rows, S] signals Y."""
    decodings = table.decodings
    antennas = np.arange(decodings.antennas.max(initial=1))
    exists = antennas < decodings.antennas[:, None]  # A receiver with fewer antennas gets rows of zeros.
    rows = torch.as_tensor((decodings.first_rows[:, None] + antennas) * exists, device=received.device)
    present, wanted, noise_shares = (
        torch.tensor(array).to(received.real)
        for array in (exists[..., None], np.eye(table.n_streams)[decodings.streams], decodings.noise_shares)
    )
    return mmse_decode(received[:, rows] * present, wanted, noise_shares)[1].log1p() / math.log(2.0)


def loads_of(sizes: Sizes, received: Tensor) -> Tensor:
    """The [B, K] squared norms of the PUs' rows of Y."""
    at_pus = received.narrow(1, sizes.n_su * sizes.su_antennas, sizes.n_limited * sizes.pu_antennas)
    return abs2(at_pus).unflatten(1, (sizes.n_limited, sizes.pu_antennas)).sum((2, 3))


def stream_rates(table: Table, decoding_rates: Tensor) -> Tensor:
    """[B, S]: the lowest rate of each stream's SUs, less the highest of its eavesdroppers, and at least 0."""
    groups = decoding_rates.tensor_split(table.decodings.edges[1:-1].tolist(), dim=1)
    zero = decoding_rates.new_zeros(len(decoding_rates), 1)
    secret = [
        (sus if sus.shape[1] else zero).amin(1) - torch.cat([eves, zero], dim=1).amax(1)
        for sus, eves in zip(groups[::2], groups[1::2], strict=True)
    ]
    return torch.stack(secret, dim=1).clamp(min=0.0)
