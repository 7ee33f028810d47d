"""Networks over the set of users, and the invariants of a slot that they read."""

import torch
from torch import Tensor, nn

from ..twin import Channels, abs2

N_STATIC = 7


def level(power: Tensor) -> Tensor:
    """A power as a feature of order one: its logarithm, with a floor at -30 dB."""
    return 0.25 * (power + 1e-3).log()


def static_features(channels: Channels) -> Tensor:
    """[B, L + K, N_STATIC]: what is known of each user before the surface is set."""
    sizes = channels.sizes
    n_su, users = sizes.n_su, sizes.n_su + sizes.n_pu
    direct, onward = channels.user_energy(channels.direct), channels.user_energy(channels.onward)
    is_pu = (torch.arange(users, device=direct.device) >= n_su).to(direct).expand_as(direct)
    # How much of each user's link lies along the PUs' links, where it cannot be used without harm.
    reflects, row_is_pu = channels.per_row(channels.reflects), channels.per_row(is_pu)
    by_side = torch.cat([channels.onward * ~reflects, channels.onward * reflects], dim=2)
    overlaps = []
    for links, energy in ((channels.direct, direct), (by_side, onward)):
        unit = links * (channels.per_row(energy) + 1e-30).rsqrt()[..., None]
        overlaps.append(channels.user_energy(unit @ unit.mH * row_is_pu[:, None]))
    weights = torch.cat([channels.weights, torch.ones_like(is_pu[:, n_su:])], dim=1)
    gains = level(direct), level(onward), level(onward * sizes.n_elements) - 1.0
    return torch.stack([is_pu, *gains, overlaps[0], level(overlaps[1]), level(weights)], dim=-1)


def pooling(channels: Channels) -> Tensor:
    """[B, 3 (L + K), L + K]: for each user, averages over the SUs, the PUs and the PUs on its side."""
    return pooling_by_side(channels.sides, channels.sizes.n_su)


def pooling_by_side(sides: Tensor, n_su: int) -> Tensor:
    """The same from the sides alone. Of several surfaces, a PU counts by the share that it has alike."""
    is_pu = torch.arange(sides.shape[1], device=sides.device) >= n_su
    same_side = (sides[:, :, None] == sides[:, None]).to(sides)
    near = (same_side if sides.ndim == 2 else same_side.mean(3)) * is_pu
    masks = torch.stack(torch.broadcast_tensors((~is_pu).to(sides), is_pu.to(sides), near), dim=2)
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
        """Return the new [B, L + K, width] state and [B, L + K, n_outputs], from separate SU and PU heads."""
        own = nn.functional.silu(state + self.read(features))
        state = state + self.mix(torch.cat([own, (pools @ own).reshape(*own.shape[:2], -1)], dim=-1))
        su_outputs, pu_outputs = self.write(state).chunk(2, dim=-1)
        return state, torch.cat([su_outputs[:, :n_su], pu_outputs[:, n_su:]], dim=1)


def factors(outputs: Tensor) -> Tensor:
    """Network outputs as positive factors round 1, within e^-7 and e^7."""
    return (7.0 * torch.tanh(outputs / 3.5)).exp()


def normalised(values: Tensor, dims: int | tuple[int, ...]) -> Tensor:
    return values * (abs2(values).sum(dims, keepdim=True) + 1e-20).rsqrt()
