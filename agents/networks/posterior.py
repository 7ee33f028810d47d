"""The links that measurements and a `Prior` make most likely.

In units of the pilot noise, an antenna's measurement t is y_t = d + (v_t * g) S + noise: a row of M numbers,
with d its direct link, g its onward link, S the link to the surface and v_t the setting on its side. The
scatter of measurements that are j slots apart has the correlation rho^j.

First each user's mixture is weighed, in closed form, which finds its line of sight. Then S, which all users
share, and the users' g are solved for in turn, each a Gaussian's mean given the other.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..twin import abs2
from .prior import Mixture, Prior

SWEEPS = 3


class Measured(NamedTuple):
    """T measurements of the users of one kind, in complex128. An absent one has zeros and a negative age."""

    values: Tensor
    """[B, users, antennas, T, M], over the RMS of the pilot noise."""
    settings: Tensor
    """[B, users, T, N]: the coefficients on each user's side."""
    ages: Tensor
    """[B, T], in slots."""


class Links(NamedTuple):
    """Estimates of this slot's links. Each kind of user's are over the RMS of the pilot noise."""

    direct: dict[str, Tensor]
    """[B, users, antennas, M]."""
    feed: Tensor
    """[B, N, M]."""
    onward: dict[str, Tensor]
    """[B, users, antennas, N]."""


def estimate(
    prior: Prior, measured: dict[str, Measured], noise_rms: float, draws: dict[str, Tensor] | None = None
) -> Links:
    """The most likely links. `draws`, shaped like the onward links, move those by their own uncertainty."""
    feed = usual = torch.view_as_complex(prior.feed.double())
    users = {kind: _Users(prior, prior.mixture(kind), each, noise_rms) for kind, each in measured.items()}
    onward = {kind: each.mean for kind, each in users.items()}
    ridge = 1.0 / prior.feed_variance.double()
    for sweep in range(SWEEPS):
        precision, pull = ridge * torch.eye(len(usual)), ridge * usual
        for kind, each in users.items():
            precision = precision + (each.information * (onward[kind].mH @ onward[kind])).sum(1)
            pull = pull + (onward[kind].conj()[..., None] * each.matched).sum((1, 2))
        feed = torch.cholesky_solve(pull, torch.linalg.cholesky(precision))
        is_last = sweep == SWEEPS - 1
        onward = {
            kind: each.onward(feed, draws[kind] if draws and is_last else None)
            for kind, each in users.items()
        }
    return Links({kind: each.direct(feed, onward[kind]) for kind, each in users.items()}, feed, onward)


class _Users:
    """What the measurements say of the present paths X = diag(g) S of each antenna.

    With the direct link and the past's own scatter as noise, their log-likelihood is
    2 Re tr(matched^H X) - tr(X^H information X). Before them, g ~ CN(mean, variance I).
    """

    def __init__(self, prior: Prior, mixture: Mixture, measured: Measured, noise_rms: float) -> None:
        values, settings, ages = measured
        feed, rho = torch.view_as_complex(prior.feed.double()), prior.correlation.double()
        means = torch.view_as_complex(mixture.means.double()) / noise_rms
        variances, direct = (each.double() / noise_rms**2 for each in (mixture.variances, mixture.direct))
        present, identity = ages >= 0, torch.eye(ages.shape[1], dtype=values.dtype)
        kept = (present * rho ** ages.abs())[:, None, :, None]
        together = present[:, None] * present[..., None] * rho ** (ages[:, None] - ages[..., None]).abs()
        floor, overlaps = identity + direct * together[:, None], settings @ settings.mH

        # Along the strongest direction of S, component k has the covariance floor + scatter[k] * overlaps.
        beam = torch.linalg.svd(feed, full_matrices=False)[2][0].conj()
        incident, spread = feed @ beam, prior.feed_variance.double()
        shared = abs2(means).mean((1, 2)) * spread
        scatter = shared + variances * (abs2(incident).mean() + spread)
        whiten = torch.linalg.solve_triangular(torch.linalg.cholesky(floor), identity, upper=False)
        gains, axes = torch.linalg.eigh(whiten @ (together[:, None] * overlaps) @ whiten.mH)
        whiten = axes.mH @ whiten
        seen, sensing = (
            (whiten @ each).to(torch.complex64) for each in ((values @ beam).mT, settings * incident)
        )
        expected = (sensing @ means.to(seen).permute(2, 1, 0).flatten(1)).unflatten(3, (-1, len(means)))
        levels = 1.0 + gains.float().clamp(min=0.0)[..., None] * scatter.float()
        misses = abs2(expected - seen[..., None]).sum(3)
        evidence = -(misses / levels + means.shape[1] * levels.log()).sum(2).double()
        weights = (evidence + mixture.weights.log()).softmax(2)
        self.mean = (weights.to(means) @ means.flatten(1)).unflatten(2, means.shape[1:])
        self.variance = (weights @ variances)[..., None, None]

        self._values = values - ((1.0 - kept) * settings)[:, :, None] @ (self.mean[..., None] * feed)
        self._settings = kept * settings
        path_variance = (weights @ (shared + variances))[..., None, None]
        noise = floor + path_variance * (together[:, None] - kept * kept.mT) * overlaps
        wanted = torch.cat([self._settings, (direct * kept).expand(*settings.shape[:3], 1)], dim=3)
        filters = torch.cholesky_solve(wanted, torch.linalg.cholesky(noise)).mH
        self.information = filters[:, :, :-1] @ self._settings
        self.matched = filters[:, :, None, :-1] @ self._values
        self._direct_filter = filters[:, :, None, -1:]

    def onward(self, feed: Tensor, draws: Tensor | None) -> Tensor:
        """The mean of g given S, plus `draws` times a root of its covariance."""
        precision = self.information * (feed.conj() @ feed.mT)[:, None]
        precision.diagonal(dim1=2, dim2=3).add_(1.0 / self.variance[..., 0])
        root = torch.linalg.cholesky(precision)
        pull = (feed.conj()[:, None, None] * self.matched).sum(4) + self.mean / self.variance
        return torch.cholesky_solve(pull.mT if draws is None else pull.mT + root @ draws.mT, root).mT

    def direct(self, feed: Tensor, onward: Tensor) -> Tensor:
        """The mean of d given S and g."""
        paths = onward[..., None] * feed[:, None, None]
        return (self._direct_filter @ (self._values - self._settings[:, :, None] @ paths))[..., 0, :]
