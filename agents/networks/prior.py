"""A prior over the links, learned from training channels.

The link to the surface is Gaussian round a learned mean. The link from there to a user is a mixture of
Gaussians, whose means come to lie on the lines of sight of the places where users stand. A direct link is
Gaussian with a mean of 0. No geometry, steering vector or Rician factor is given.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from star_env.model.sizes import Sizes

from ..twin import abs2

EM_STEPS = 12
LEAST_SCATTER = 1e-4
"""No variance falls below this share of its link's power."""
LEAST_SIGHT = 0.25
"""The share of the power of the link to the surface that its mean must carry."""


class Mixture(nn.Module):
    """One kind of user's links: g ~ sum_k weights[k] CN(means[k], variances[k] I), d ~ CN(0, direct I)."""

    weights: Tensor
    means: Tensor
    """[components, antennas, N, 2]: real and imaginary parts."""
    variances: Tensor
    direct: Tensor

    def __init__(self, components: int, antennas: int, n_elements: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.full((components,), 1.0 / components))
        self.register_buffer("means", torch.zeros(components, antennas, n_elements, 2))
        self.register_buffer("variances", torch.ones(components))
        self.register_buffer("direct", torch.ones(()))

    def fit(self, direct: Tensor, onward: Tensor) -> None:
        """By expectation-maximisation (EM), from independent [samples, antennas, M or N] links.

        Each component begins at one of the first samples, and counts as having one more sample of the
        usual share of scatter, so that none collapses.
        """
        unit = abs2(onward).mean().sqrt() + 1e-30
        samples, count = torch.view_as_real(onward / unit).flatten(1).float(), len(self.weights)
        energies, entries = samples.square().sum(1), onward[0].numel()
        weights, means = torch.full((count,), 1.0 / count), samples[:count]
        variances = 0.5 * energies[:count] / entries + 1e-20
        for _ in range(EM_STEPS):
            offsets = weights.log() - entries * variances.log() - means.square().sum(1) / variances
            members, sums, totals = torch.zeros(count), torch.zeros_like(means), torch.zeros(count)
            for some, energy in zip(samples.split(1024), energies.split(1024), strict=True):
                scores = offsets + (2.0 * some @ means.T - energy[:, None]) / variances
                shares = (scores - scores.amax(1, keepdim=True)).clamp(min=-40.0).softmax(1)
                members += shares.sum(0)
                sums += shares.T @ some
                totals += energy @ shares
            weights, means = members / members.sum(), sums / members[:, None]
            scatter = (totals - members * means.square().sum(1)).clamp(min=LEAST_SCATTER * totals)
            usual = scatter.sum() / totals.sum().clamp(min=1e-30) * totals / members
            variances = (scatter + usual) / (entries * (members + 1.0)) + 1e-20
        self.weights.copy_(weights)
        self.means.copy_((unit * means).view_as(self.means))
        self.variances.copy_(unit**2 * variances)
        self.direct.copy_(abs2(direct).mean())


class Prior(nn.Module):
    """The link to the surface is held at unit power, and the onward links carry its gain.

    Attributes:
        feed: [N, M, 2], the mean of the link to the surface.
        feed_variance: of each of its entries.
        users: a `Mixture` for each kind of user that there is.
        correlation: of the scatter from one slot to the next.
    """

    feed: Tensor
    feed_variance: Tensor
    correlation: Tensor

    def __init__(self, sizes: Sizes, components: int) -> None:
        super().__init__()
        self.components = components
        self.register_buffer("feed", torch.zeros(sizes.n_elements, sizes.sbs_antennas, 2))
        self.register_buffer("feed_variance", torch.ones(()))
        self.register_buffer("correlation", torch.zeros(()))
        self.users = nn.ModuleDict(
            {
                kind: Mixture(components, antennas, sizes.n_elements)
                for kind, (count, antennas) in sizes.groups.items()
                if count
            }
        )

    def mixture(self, kind: str) -> Mixture:
        """That of "su", "pu" or "eve"."""
        return self.users[kind]  # type: ignore[return-value]

    def fit(self, links: Mapping[str, Tensor], later: Mapping[str, Tensor] | None = None) -> None:
        """From the links of independent slots, as `Problem` names them, and of the slots that follow them.

        Without those, slots count as independent. With them, E|g' - g|^2 = 2 (1 - correlation) variance.
        """
        gain = abs2(links["sbs_ris"]).mean().sqrt()
        mean = links["sbs_ris"].mean(0) / gain
        if not (sight := abs2(mean).mean()) >= LEAST_SIGHT:
            raise ValueError(
                "policy='bayesian' tells the links apart by the line of sight from the SBS to the surface, "
                f"which must be the same in all episodes and carry {LEAST_SIGHT:.0%} of that link's power; "
                f"here it carries {sight.nan_to_num():.0%}. Use policy='graph'."
            )
        self.feed.copy_(torch.view_as_real(mean))
        self.feed_variance.copy_((1.0 - sight).clamp(min=LEAST_SCATTER))
        for kind in self.users:
            direct, onward = (links[f"{at}_{kind}"].flatten(0, 1) for at in ("sbs", "ris"))
            self.mixture(kind).fit(direct, gain * onward)
        if later is not None:
            change, sus = abs2(gain * (later["ris_su"] - links["ris_su"])).mean(), self.mixture("su")
            self.correlation.copy_((1.0 - change / (2.0 * sus.weights @ sus.variances)).clamp(0.0, 1.0))
