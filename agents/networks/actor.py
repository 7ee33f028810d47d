"""The structured actor: a fixed number of learned rounds, each moving the surface and a set of trial beams.

A round lists the signals that matter: each stream as each SU's receiver and each PU's antenna gets
it. A small network over the users sets a price on each signal, a wanted growth for the SUs' own, and
step sizes. The round then takes the damped least-squares step that best raises the own signals and
cancels the others. Only invariants reach the network, so the actor respects the order of elements
and users and every phase reference, and none of its weights depends on a size.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from star_env import Surface, get_surface
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.surfaces import EnergyRule

from .. import twin
from ..twin import Channels, abs2
from .users import N_STATIC, UserMixer, factors, level, normalised, pooling, static_features

ROUNDS, WIDTH = 6, 32
ACTION_SCALE = 0.7
"""Cartesian actions are this share of the coefficients, which leaves noise room inside [-1, 1]."""


class _Point(NamedTuple):
    coefficients: Tensor
    """[B, 2, N]."""
    beams: Tensor
    """[B, M, L], of unit power in all."""
    strain: Tensor
    """[B, L + K]: how hard each user's signals pulled in the last round."""
    stiffness: Tensor
    """[B, N]: how hard each element was pulled, over the mean."""


def check_layouts(observations: ObservationLayout, actions: ActionLayout) -> None:
    """Refuse spaces that the structured networks cannot work with."""
    if actions.with_beamformers:
        raise ValueError("The structured policies set the surface only; with control='joint', use MlpPolicy.")
    if observations.cascaded:
        raise ValueError(
            "The structured policies need each link apart; with observation='cascaded', use MlpPolicy."
        )
    twin.check_followed(actions.surface)


def smooth_surface(surface: Surface) -> Surface:
    """The set that the actor moves on."""
    return get_surface("independent") if surface.energy_rule is EnergyRule.ABSENT else surface.relaxed()


class StructuredActor(nn.Module):
    """Maps flat observations to actions. The layouts may be swapped for others at any time."""

    def __init__(
        self, observations: ObservationLayout, actions: ActionLayout, rounds: int = ROUNDS, width: int = WIDTH
    ) -> None:
        super().__init__()
        check_layouts(observations, actions)
        self.observations, self.actions, self.width = observations, actions, width
        self.opening = UserMixer(N_STATIC, width, 2)
        self.rounds = nn.ModuleList(UserMixer(N_STATIC + 6, width, 6) for _ in range(rounds))

    def forward(self, observations: Tensor) -> Tensor:
        channels = Channels.from_observations(self.observations, observations)
        surface = smooth_surface(self.actions.surface)
        n_su, static, pools = channels.sizes.n_su, static_features(channels), pooling(channels)
        state, outputs = self.opening(static.new_zeros(self.width), static, pools, n_su)
        point = _first_point(channels, surface, factors(outputs[:, :n_su]))
        for mixer in self.rounds:
            effective = channels.effective(point.coefficients)
            features = torch.cat([static, _features(channels, effective, point)], dim=-1)
            state, outputs = mixer(state, features, pools, n_su)
            point = _step(channels, surface, effective, point, _Knobs.of(outputs, n_su))
        scale = 1.0 if self.actions.encoding == "polar" else ACTION_SCALE
        return scale * twin.actions_for(self.actions, point.coefficients)


def _strongest(matrices: Tensor) -> Tensor:
    return torch.linalg.eigh(matrices)[1][..., -1]


def _first_point(channels: Channels, surface: Surface, shares: Tensor) -> _Point:
    """Aim a beam at each SU, and line the elements up with the SUs' direct paths, weighted by `shares`."""
    n, n_su = channels.sizes.n_elements, channels.sizes.n_su
    with torch.no_grad():
        direct, onward = channels.by_user(channels.direct)[0], channels.by_user(channels.onward)[0]
        feed = channels.feed[:, None]
        reach = torch.cat([direct, (n * abs2(onward).sum(2)).sqrt()[..., None] * feed], dim=2)
        reach = normalised(reach, (2, 3))
        beams = _strongest(reach.mH @ reach)[..., None]
        paths = torch.cat([direct @ beams, math.sqrt(n) * onward * (feed @ beams).mT], dim=-1)
        paths = normalised(paths, (2, 3))
        paths = (_strongest(paths @ paths.mH).conj()[..., None] * paths).sum(2)
        aligned = normalised(paths[..., 1:].conj() * (paths[..., :1] + 1e-12), 2)
    su_sides = channels.sides[:, :n_su]
    mix = torch.stack([1.0 - su_sides, su_sides], dim=1) * shares[:, None, :, 0]
    return _Point(
        twin.project(surface, mix.to(aligned) @ aligned),
        normalised(beams[..., 0].mT * shares[:, None, :, 1], (1, 2)),
        torch.zeros_like(channels.sides),
        channels.sides.new_ones(len(mix), n),
    )


def _features(channels: Channels, effective: Tensor, point: _Point) -> Tensor:
    """[B, L + K, 6]: what each user gets at this point."""
    received = effective @ point.beams
    total = channels.user_energy(received)
    own = abs2(channels.by_user(received)[0]).sum(2).diagonal(dim1=1, dim2=2)
    power = abs2(point.beams).sum(1)
    pad = (0, channels.sizes.n_pu)
    reflected = abs2(point.coefficients[:, 1]).mean(1, keepdim=True)
    return torch.stack(
        [
            level(total),
            nn.functional.pad(level(own / (power + 1e-6)), pad),
            nn.functional.pad(level(power), pad),
            level(channels.user_energy(effective)),
            (2.0 * reflected - 1.0) * (2.0 * channels.sides - 1.0),
            level(point.strain),
        ],
        dim=-1,
    )


class _Knobs(NamedTuple):
    """A round's settings, read off the network's outputs."""

    price: Tensor
    """[B, L + K]: on each user's unwanted signals."""
    own_price: Tensor
    """[B, L]: on each SU's own signal,"""
    growth: Tensor
    """and the share by which that should grow."""
    gate: Tensor
    """[B, L]: a factor on each stream's power."""
    beam_step: Tensor
    element_step: Tensor
    """[B, 1]."""
    softness: Tensor
    """[B, 1]: how much further the elements move that were pulled least."""

    @staticmethod
    def of(outputs: Tensor, n_su: int) -> "_Knobs":
        su, pu = outputs[:, :n_su], outputs[:, n_su:]
        own_price, growth, gate, beam_step = factors(su[..., 1:5]).unbind(-1)
        return _Knobs(
            factors(outputs[..., 0]),
            own_price,
            growth,
            gate,
            beam_step,
            factors(su[..., 5].mean(1, keepdim=True) / 2.0),
            torch.tanh(pu[..., 5].sum(1, keepdim=True) / max(pu.shape[1], 1)),
        )


class _Listeners(NamedTuple):
    """One listener for each SU's receiver, then one for each PU antenna."""

    effective: Tensor
    """[B, Q, M]."""
    onward: Tensor
    """[B, N, Q]."""
    reflects: Tensor
    """[B, 1, Q]: whether it is on the reflect side."""
    owner: list[int]
    """Each one's user."""

    @staticmethod
    def of(channels: Channels, effective: Tensor, beams: Tensor) -> "_Listeners":
        n, n_su, n_pu, _, _, pu_antennas = channels.sizes
        su_links, pu_links = channels.by_user(torch.cat([effective, channels.onward], dim=-1))
        filters = normalised(twin.receivers(su_links[..., :-n] @ beams[:, None])[0], 2)
        links = torch.cat([(filters.conj()[..., None] * su_links).sum(2), pu_links.flatten(1, 2)], dim=1)
        owner = [*range(n_su), *(n_su + row // pu_antennas for row in range(n_pu * pu_antennas))]
        return _Listeners(links[..., :-n], links[..., -n:].mT, channels.sides[:, None, owner] > 0.5, owner)


def _step(channels: Channels, surface: Surface, effective: Tensor, point: _Point, knobs: _Knobs) -> _Point:
    """One round's move."""
    n = channels.sizes.n_elements
    beams = normalised(point.beams * knobs.gate[:, None].sqrt(), (1, 2))
    listeners, waves = _Listeners.of(channels, effective, beams), channels.feed @ beams

    # Every direction that the point can move in, scaled by its step, and its effect on each signal.
    element_steps = math.sqrt(n) * knobs.element_step * (point.stiffness + 0.1) ** -knobs.softness
    surface_moves = twin.tangents(surface, point.coefficients) * element_steps[:, None, None]
    beam_moves = _beam_moves(beams, (knobs.beam_step * (abs2(beams).sum(1) + 1e-6)).sqrt())
    transmitted, reflected = surface_moves[..., None].unbind(1)
    heard = torch.where(listeners.reflects[:, None], reflected, transmitted) * listeners.onward[:, None]
    effects = (
        (heard[..., None] * waves[:, None, :, None]).flatten(1, 2),
        listeners.effective[:, None] @ beam_moves,
    )

    prices, wanted = _aims(channels, listeners, beams, knobs)
    amounts, forces = _damped_least_squares(torch.cat(effects, 1), prices, wanted, listeners.owner)
    along_surface, along_beams = amounts.split([each.shape[1] for each in effects], dim=1)
    coefficients = point.coefficients + (surface_moves * along_surface.reshape(len(amounts), 1, -1, n)).sum(2)
    beams = beams + (beam_moves * along_beams[..., None, None]).sum(1)
    tension = _tension(channels, listeners, waves, forces)
    return _Point(twin.project(surface, coefficients), normalised(beams, (1, 2)), *tension)


def _aims(channels: Channels, listeners: _Listeners, beams: Tensor, knobs: _Knobs) -> tuple[Tensor, Tensor]:
    """The price of each [B, listener, stream] signal, and how far it should move."""
    n_su, signals = channels.sizes.n_su, listeners.effective @ beams
    is_own = torch.eye(len(listeners.owner), n_su, dtype=torch.bool, device=signals.device)
    powers, stream_power = abs2(signals), abs2(beams).sum(1)
    leakage = 1.0 + powers[:, n_su:].sum((1, 2))[:, None] / max(channels.sizes.n_pu, 1)
    own_power = powers.diagonal(dim1=1, dim2=2) + 1e-4 * stream_power + 1e-12
    own_price = knobs.own_price * stream_power / own_power
    prices = torch.where(is_own, own_price[:, None], (knobs.price / leakage)[:, listeners.owner, None])
    return prices, signals * torch.where(is_own, knobs.growth[:, None], -1.0)


def _tension(
    channels: Channels, listeners: _Listeners, waves: Tensor, forces: Tensor
) -> tuple[Tensor, Tensor]:
    """The `strain` and `stiffness` that a step's forces leave."""
    _, n_su, n_pu, _, _, pu_antennas = channels.sizes
    strain = abs2(forces).sum(2)
    strain = torch.cat([strain[:, :n_su], strain[:, n_su:].unflatten(1, (n_pu, pu_antennas)).sum(2)], dim=1)
    pulls = (waves @ forces.mH) * listeners.onward
    pulls = abs2((pulls * listeners.reflects).sum(2)) + abs2((pulls * ~listeners.reflects).sum(2))
    return strain, (pulls / (pulls.mean(1, keepdim=True) + 1e-20) + 1e-6).sqrt()


def _beam_moves(beams: Tensor, steps: Tensor) -> Tensor:
    """[B, 2 M L, M, L]: a move of each real and imaginary part, less what would change the power."""
    axes = torch.eye(2 * beams[0].numel(), dtype=steps.dtype, device=steps.device)
    axes = torch.view_as_complex(axes.reshape(len(axes), *beams.shape[1:], 2)) * steps[:, None, None]
    return axes - beams[:, None] * (axes * beams[:, None].conj()).real.sum((2, 3), keepdim=True)


def _damped_least_squares(
    effects: Tensor, prices: Tensor, wanted: Tensor, owner: list[int]
) -> tuple[Tensor, Tensor]:
    """Minimise |x|^2 + sum price |effects x - wanted|^2 over real x; return x and price times each miss.

    There are far fewer signals than directions, so the solve is done in the signals. Prices are capped
    where float32 would fail, by one amount for all of a user's antennas so as to keep the symmetries.
    """
    matrix = torch.view_as_real(effects).flatten(2)
    gram = matrix.mT @ matrix
    same_user = gram.new_tensor([[one == other for other in owner] for one in owner])
    reach = same_user @ gram.diagonal(dim1=1, dim2=2).reshape(*prices.shape, 2).sum(-1)
    slack = (prices.reciprocal() + 3e-6 * reach).flatten(1).repeat_interleave(2, dim=1)
    forces = torch.linalg.solve_ex(
        gram + slack.diag_embed(), torch.view_as_real(wanted).flatten(1)[..., None]
    )[0]
    return (matrix @ forces)[..., 0], torch.complex(*forces.reshape(*wanted.shape, 2).unbind(-1))
