"""Networks over the set of users, and the invariants of a slot that they read.

They know two kinds of user: the SUs, and the unintended ones, which all streams should avoid. Each user's
gains are over its noise or its limit, and the networks learn from those what weight to give it.
"""

import torch
from torch import Tensor, nn

from star_env.model.sizes import Sizes

from ..twin import Channels, abs2

N_STATIC = 7


def n_unintended(sizes: Sizes) -> int:
    """How many users no stream is meant for: PUs and eavesdroppers."""
    return sizes.n_users - sizes.n_su


def level(power: Tensor) -> Tensor:
    """A power as a feature of order one: its logarithm, with a floor at -30 dB."""
    return 0.25 * (power + 1e-3).log()


def static_features(channels: Channels) -> Tensor:
    """[B, users, N_STATIC]: what is known of each user before the surface is set."""
    sizes = channels.sizes
    n_su, users = sizes.n_su, sizes.n_users
    direct, onward = channels.user_energy(channels.direct), channels.user_energy(channels.onward)
    is_unintended = (torch.arange(users, device=direct.device) >= n_su).to(direct).expand_as(direct)
    # How much of each user's link lies along unintended users' links, where it does harm.
    reflects, unintended_rows = channels.per_row(channels.reflects), channels.per_row(is_unintended)
    by_side = torch.cat([channels.onward * ~reflects, channels.onward * reflects], dim=2)
    overlaps = []
    for links, energy in ((channels.direct, direct), (by_side, onward)):
        unit = links * (channels.per_row(energy) + 1e-30).rsqrt()[..., None]
        overlaps.append(channels.user_energy(unit @ unit.mH * unintended_rows[:, None]))
    weights = torch.cat([channels.weights, torch.ones_like(is_unintended[:, n_su:])], dim=1)
    gains = level(direct), level(onward), level(onward * sizes.n_elements) - 1.0
    return torch.stack([is_unintended, *gains, overlaps[0], level(overlaps[1]), level(weights)], dim=-1)


def pooling(channels: Channels) -> Tensor:
    """[B, 3 users, users]: for each user, means over the SUs, the unintended, and those on its side."""
    return pooling_by_side(channels.sides, channels.sizes.n_su)


def pooling_by_side(sides: Tensor, n_su: int) -> Tensor:
    """The same from the sides alone. A user counts by the share of surfaces whose side it shares."""
    is_unintended = torch.arange(sides.shape[1], device=sides.device) >= n_su
    sides = sides[..., None].flatten(2)
    near = (sides[:, :, None] == sides[:, None]).to(sides).mean(3) * is_unintended
    masks = torch.stack(
        torch.broadcast_tensors((~is_unintended).to(sides), is_unintended.to(sides), near), dim=2
    )
    return (masks / masks.sum(-1, keepdim=True).clamp(min=1.0)).flatten(1, 2)


class UserMixer(nn.Module):
    """Updates each user's state from its features and from averages over users, so order plays no part."""

    def __init__(self, n_features: int, width: int, n_outputs: int) -> None:
        super().__init__()
        self.read = nn.Linear(n_features, width)
        self.mix = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.SiLU(), nn.Linear(2 * width, width))
        self.write = nn.Linear(width, 2 * n_outputs)
        self._start_small()

    def initialise(self, generator: torch.Generator) -> None:
        """Draw the weights as the constructor does, but from `generator`."""
        for layer in (each for each in self.modules() if isinstance(each, nn.Linear)):
            for weights in (layer.weight, layer.bias):
                nn.init.uniform_(weights, -(layer.in_features**-0.5), layer.in_features**-0.5, generator)
        self._start_small()

    def _start_small(self) -> None:
        with torch.no_grad():
            self.write.weight *= 0.1
            self.write.bias.zero_()

    def forward(self, state: Tensor, features: Tensor, pools: Tensor, n_su: int) -> tuple[Tensor, Tensor]:
        """Return the new [B, users, width] state and [B, users, n_outputs], with a head for each kind."""
        own = nn.functional.silu(state + self.read(features))
        state = state + self.mix(torch.cat([own, (pools @ own).reshape(*own.shape[:2], -1)], dim=-1))
        su_outputs, other_outputs = self.write(state).chunk(2, dim=-1)
        return state, torch.cat([su_outputs[:, :n_su], other_outputs[:, n_su:]], dim=1)


def factors(outputs: Tensor) -> Tensor:
    """Network outputs as positive factors round 1, within e^-7 and e^7."""
    return (7.0 * torch.tanh(outputs / 3.5)).exp()


def normalised(values: Tensor, dims: int | tuple[int, ...]) -> Tensor:
    return values * (abs2(values).sum(dims, keepdim=True) + 1e-20).rsqrt()
