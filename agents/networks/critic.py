"""Structured critics: networks over the invariants of a slot and of the channels that an action makes."""

import torch
from torch import Tensor, nn

from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout

from .. import twin
from ..twin import Channels, abs2
from ..twin.amplified import Effective, effective_of
from ..twin.guards import eagerly, in_stock_modes, solved_where_possible
from .users import N_STATIC, UserMixer, level, n_unintended, pooling, static_features

PRICE_ROUNDS = 4


def _readout(outputs: Tensor, n_su: int) -> Tensor:
    """[B, 1]: a soft maximum over the SUs, for when one is served, plus a sum, for when all are."""
    values, scores, shares = outputs[:, :n_su].unbind(-1)
    return 4.0 * (values * (4.0 * scores).softmax(1) + shares).sum(1, keepdim=True)


class StateValue(nn.Module):
    """V(observation)."""

    def __init__(self, observations: ObservationLayout, width: int = 64) -> None:
        super().__init__()
        self.observations, self.width = observations, width
        self.mixer = UserMixer(N_STATIC, width, 3)

    @in_stock_modes
    def forward(self, observations: Tensor) -> Tensor:
        channels = Channels.from_observations(self.observations, observations)
        static, n_su = static_features(channels), channels.sizes.n_su
        return _readout(self.mixer(static.new_zeros(self.width), static, pooling(channels), n_su)[1], n_su)


class ActionValues(nn.Module):
    """`count` estimates of Q(observation, action), on shared features that have no weights."""

    def __init__(
        self, observations: ObservationLayout, actions: ActionLayout, count: int, width: int = 64
    ) -> None:
        super().__init__()
        self.observations, self.actions, self.width = observations, actions, width
        self.mixers = nn.ModuleList(UserMixer(2 * PRICE_ROUNDS + 2, width, 3) for _ in range(count))

    @eagerly
    def forward(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        channels = Channels.from_observations(self.observations, observations)
        effective = effective_of(channels, twin.coefficients_of(self.actions, actions))
        features = whitened_gains(channels, effective)
        state, pools, n_su = features.new_zeros(self.width), pooling(channels), channels.sizes.n_su
        return tuple(_readout(mixer(state, features, pools, n_su)[1], n_su) for mixer in self.mixers)


def whitened_gains(channels: Channels, effective: Effective) -> Tensor:
    """[B, users, 2 PRICE_ROUNDS + 2]: each SU's gain against a mix of the leakages, for a few mixes.

    Each mix leans towards the limits that the SU's last beam loaded most. The other users' rows are zero.
    """
    su, *others = channels._replace(sizes=effective.sizes).by_user(effective.channels)
    identity = torch.eye(su.shape[3], dtype=su.dtype, device=su.device)
    grams = torch.cat(
        [identity.expand(len(su), 1, -1, -1), *(each.mH @ each for each in others)], dim=1
    ).flatten(2)
    mix = channels.weights.new_full((*su.shape[:2], grams.shape[1]), 1.0 / grams.shape[1])
    features = [level(channels.weights), level(abs2(su).sum((2, 3)))]
    for _ in range(PRICE_ROUNDS):
        merged = (mix.to(grams) @ grams).unflatten(2, identity.shape)
        merged = merged + 1e-6 * identity * merged.diagonal(dim1=2, dim2=3).sum(2)[..., None, None]
        beams = solved_where_possible(torch.linalg.solve_ex, merged, su.mH)[0]
        gains = su @ beams
        gains = gains / (abs2(gains).sum((2, 3), keepdim=True) + 1e-30).sqrt()
        beams = beams @ gains @ gains  # Two steps of power iteration, towards the strongest mode.
        loads = ((beams @ beams.mH).flatten(2).conj() @ grams.mT).real.clamp(min=0.0) + 1e-20
        signal, merged_load = abs2(su @ beams).sum((2, 3)), (mix * loads).sum(2)
        features += [0.5 * (signal / merged_load).log1p(), 0.5 * (signal / loads.amax(2)).log1p()]
        mix = mix * (loads / merged_load[..., None] + 1e-4).sqrt()
        mix = mix / mix.sum(2, keepdim=True)
    return nn.functional.pad(torch.stack(features, dim=-1), (0, 0, 0, n_unintended(channels.sizes)))
