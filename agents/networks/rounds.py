"""The structured actor's rounds, in torch: their definition, which `compiled` follows.

A round lists the signals that matter: each stream as each SU's combiner and each antenna of an unintended
user (a PU or an eavesdropper) gets it. Given a penalty on each signal, a target growth for the SUs' own, and
step sizes, it takes the damped least-squares (Levenberg-Marquardt) step that best raises the own signals and
cancels the others.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from star_env import Surface, get_surface
from star_env.aliases import moved_names
from star_env.model.sizes import Sizes
from star_env.surfaces import EnergyRule

from .. import twin
from ..traced import discrete, is_traced, pairs
from ..twin import Channels, abs2
from ..twin.guards import solved_where_possible
from .users import factors, level, n_unintended, normalised

__getattr__ = moved_names(__name__)


def _released(field: str) -> Any:
    """A field under the name that it was released with."""
    return property(operator.attrgetter(field))


class Iterate(NamedTuple):
    """Where the actor stands between two rounds."""

    coefficients: Tensor
    """[B, 2, N]."""
    beams: Tensor
    """[B, M, L], of unit power in all."""
    multiplier_energy: Tensor
    """[B, users]: the squared norm of the multipliers of each user's signals, in the last round."""
    gradient_norms: Tensor
    """[B, N]: the norm of the last round's gradient in each element, over their RMS."""
    settled: Tensor | None = None
    """[B, 1, N]: which elements are on the discrete set."""

    strain, stiffness = map(_released, ("multiplier_energy", "gradient_norms"))  # type: ignore[misc]


def smooth_surface(surface: Surface) -> Surface:
    """The set that the actor moves on."""
    is_followed = twin.follows(surface) and surface.energy_rule is not EnergyRule.ABSENT
    return surface.relaxed() if is_followed else get_surface("independent")


def _strongest(matrices: Any) -> Any:
    if isinstance(matrices, pairs.Pair):
        return pairs.strongest(matrices)
    return solved_where_possible(torch.linalg.eigh, matrices)[1][..., -1]


def first_point(channels: Channels, shares: Tensor) -> Iterate:
    """Aim at each SU that has a weight, and line the elements up with their direct paths, by `shares`."""
    n, n_su = channels.sizes.n_elements, channels.sizes.n_su
    direct, onward = (channels.by_user(each.detach())[0] for each in (channels.direct, channels.onward))
    feed = channels.feed.detach()[:, None]
    reach = torch.cat([direct, (n * abs2(onward).sum(2)).sqrt()[..., None] * feed], dim=2)
    reach = normalised(reach, (2, 3))
    beams = _strongest(reach.mH @ reach)[..., None]
    paths = torch.cat([direct @ beams, math.sqrt(n) * onward * (feed @ beams).mT], dim=-1)
    paths = normalised(paths, (2, 3))
    paths = (_strongest(paths @ paths.mH).conj()[..., None] * paths).sum(2)
    aligned = normalised(paths[..., 1:].conj() * (paths[..., :1] + 1e-12), 2)
    reflects, shares = channels.reflects[:, :n_su], shares * (channels.weights[..., None] > 0)
    mix = torch.stack([~reflects, reflects], dim=1) * shares[:, None, :, :1]
    return Iterate(
        (aligned[:, None] * mix).sum(2),
        beams[..., 0].mT * shares[:, None, :, 1],
        torch.zeros_like(channels.reflects[..., 0], dtype=shares.dtype),
        torch.ones_like(aligned.real[:, 0]),
    )


def projected(surface: Surface, share: float, raw: Iterate) -> Iterate:
    """The nearest coefficients on the smooth set, and the beams at unit power.

    An element settles on the surface's own set if its squared distance is at most `share` of the largest.
    """
    coefficients, settled = twin.project(smooth_surface(surface), raw.coefficients), None
    if share:
        exact = twin.project(surface, raw.coefficients)
        distances = abs2(exact - coefficients).sum(1, keepdim=True)
        settled = distances <= share * distances.amax(2, keepdim=True) + 1e-9
        coefficients = torch.where(settled, exact, coefficients)
    return raw._replace(coefficients=coefficients, beams=normalised(raw.beams, (1, 2)), settled=settled)


def extrapolated(raw: Iterate, last: Iterate, momentum: float, pu_outputs: Tensor) -> Iterate:
    """raw + share (raw - last), for two steps' proposals. The network sets the share, up to 2 `momentum`."""
    share = (
        momentum * (1.0 + torch.tanh(pu_outputs[..., 1].sum(1) / max(pu_outputs.shape[1], 1)))[:, None, None]
    )
    return raw._replace(
        coefficients=raw.coefficients + share * (raw.coefficients - last.coefficients),
        beams=raw.beams + share * (raw.beams - last.beams),
    )


def _tangents(surface: Surface, point: Iterate) -> Tensor:
    """A settled element keeps of each tangent what stays on its set. Gradients pass straight through."""
    tangents = twin.tangents(smooth_surface(surface), point.coefficients)
    if point.settled is None:
        return tangents
    if is_traced():
        kept = discrete.along(surface, point.coefficients.detach(), tangents.detach())
    else:
        points, moves = (each.detach().cpu().numpy() for each in (point.coefficients, tangents))
        kept = np.stack([surface.along(points, each) for each in np.moveaxis(moves, 2, 0)], 2)
        kept = torch.as_tensor(kept).to(tangents)
    return tangents + (kept - tangents.detach()) * point.settled[:, None]


def features_at(channels: Channels, effective: Tensor, point: Iterate) -> Tensor:
    """[B, users, 6]: what each user gets at this point."""
    received = effective @ point.beams
    total = channels.user_energy(received)
    own = abs2(channels.by_user(received)[0]).sum(2).diagonal(dim1=1, dim2=2)
    power = abs2(point.beams).sum(1)
    pad = (0, n_unintended(channels.sizes))
    balance = 2.0 * abs2(point.coefficients[:, 1:]) - 1.0
    return torch.stack(
        [
            level(total),
            nn.functional.pad(level(own / (power + 1e-6)), pad),
            nn.functional.pad(level(power), pad),
            level(channels.user_energy(effective)),
            torch.where(channels.reflects, balance, -balance).mean(2),
            level(point.multiplier_energy),
        ],
        dim=-1,
    )


class Hyperparameters(NamedTuple):
    """A round's hyperparameters, read off the network's outputs."""

    penalty: Tensor
    """[B, users]: on each user's unwanted signals."""
    own_penalty: Tensor
    """[B, L]: on the error in each SU's own signal."""
    growth: Tensor
    """[B, L]: the share by which that signal should grow."""
    gate: Tensor
    """[B, L]: a factor on each stream's power."""
    beam_step: Tensor
    """[B, L]: each beam's squared step size, over its power."""
    element_step: Tensor
    """[B, 1]: the elements' common step size."""
    exponent: Tensor
    """[B, 1]: an element's step size is divided by this power of its last gradient's norm."""

    price, own_price, softness = map(_released, ("penalty", "own_penalty", "exponent"))  # type: ignore[misc]

    @staticmethod
    def of(outputs: Tensor, n_su: int) -> "Hyperparameters":
        su, others = outputs[:, :n_su], outputs[:, n_su:]
        own_penalty, growth, gate, beam_step = factors(su[..., 1:5]).unbind(-1)
        return Hyperparameters(
            factors(outputs[..., 0]),
            own_penalty,
            growth,
            gate,
            beam_step,
            factors(su[..., 5].mean(1, keepdim=True) / 2.0),
            torch.tanh(others[..., 5].sum(1, keepdim=True) / max(others.shape[1], 1)),
        )


def receiver_users(sizes: Sizes) -> list[int]:
    """The user of each of a step's Q receivers: each SU's combiner, then each other user's antennas."""
    antennas = [1] * sizes.n_su + sizes.user_antennas[sizes.n_su :].tolist()
    return [user for user, count in enumerate(antennas) for _ in range(count)]


class _Receivers(NamedTuple):
    """Those of `receiver_users`."""

    effective: Tensor
    """[B, Q, M]."""
    onward: Tensor
    """[B, N, Q]."""
    reflects: Tensor
    """[B, N or 1, Q]: whether it is on each element's reflect side."""
    membership: Tensor
    """[Q, users]: 1 for each one's user."""

    @staticmethod
    def of(channels: Channels, effective: Tensor, beams: Tensor) -> "_Receivers":
        sizes, n = channels.sizes, channels.sizes.n_elements
        rows, users = torch.cat([effective, channels.onward], dim=-1), receiver_users(sizes)
        su_links, other_rows = channels.by_user(rows)[0], rows[:, sizes.n_su * sizes.su_antennas :]
        filters = normalised(twin.receivers(su_links[..., :-n] @ beams[:, None])[0], 2)
        links = torch.cat([(filters.conj()[..., None] * su_links).sum(2), other_rows], dim=1)
        membership = channels.weights.new_tensor(np.eye(sizes.n_users)[users].tolist())
        return _Receivers(links[..., :-n], links[..., -n:].mT, channels.reflects[:, users].mT, membership)


def take_step(
    channels: Channels, surface: Surface, effective: Tensor, point: Iterate, knobs: Hyperparameters
) -> Iterate:
    """One round's move, to a point that is yet to be projected."""
    n = channels.sizes.n_elements
    beams = normalised(point.beams * knobs.gate[:, None].sqrt(), (1, 2))
    receivers, incident = _Receivers.of(channels, effective, beams), channels.feed @ beams

    # Every direction that the point can move in, scaled by its step, and its effect on each signal.
    element_steps = math.sqrt(n) * knobs.element_step * (point.gradient_norms + 0.1) ** -knobs.exponent
    surface_moves = _tangents(surface, point) * element_steps[:, None, None]
    beam_moves = _beam_moves(beams, (knobs.beam_step * (abs2(beams).sum(1) + 1e-6)).sqrt())
    transmitted, reflected = surface_moves[..., None].unbind(1)
    heard = torch.where(receivers.reflects[:, None], reflected, transmitted) * receivers.onward[:, None]
    jacobian = (
        (heard[..., None] * incident[:, None, :, None]).flatten(1, 2),
        receivers.effective[:, None] @ beam_moves,
    )

    penalties, residuals = _penalties_and_residuals(channels, receivers, beams, knobs)
    amounts, multipliers = _damped_least_squares(
        torch.cat(jacobian, 1), penalties, residuals, receivers.membership
    )
    along_surface, along_beams = amounts.split([each.shape[1] for each in jacobian], dim=1)
    coefficients = point.coefficients + (surface_moves * along_surface.unflatten(1, (1, -1, n))).sum(2)
    beams = beams + (beam_moves * along_beams[..., None, None]).sum(1)
    return Iterate(coefficients, beams, *_multiplier_norms(receivers, incident, multipliers))


def _penalties_and_residuals(
    channels: Channels, receivers: _Receivers, beams: Tensor, knobs: Hyperparameters
) -> tuple[Tensor, Tensor]:
    """The penalty of each [B, receiver, stream] signal, and how far it should move."""
    n_su, signals = channels.sizes.n_su, receivers.effective @ beams
    is_own = torch.eye(signals.shape[1], n_su, dtype=torch.bool, device=signals.device)
    powers, stream_power = abs2(signals), abs2(beams).sum(1)
    leakage = 1.0 + powers[:, n_su:].sum((1, 2))[:, None] / max(n_unintended(channels.sizes), 1)
    own_power = powers.diagonal(dim1=1, dim2=2) + 1e-4 * stream_power + 1e-12
    own_penalty = knobs.own_penalty * (stream_power + 1e-20) / own_power
    penalties = torch.where(
        is_own, own_penalty[:, None], receivers.membership @ (knobs.penalty / leakage)[..., None]
    )
    return penalties, signals * torch.where(is_own, knobs.growth[:, None], -1.0)


def _multiplier_norms(receivers: _Receivers, incident: Tensor, multipliers: Tensor) -> tuple[Tensor, Tensor]:
    """The `multiplier_energy` and `gradient_norms` of a step's multipliers."""
    energy = abs2(multipliers).sum(2) @ receivers.membership
    gradients = (incident @ multipliers.mH) * receivers.onward
    gradients = abs2((gradients * receivers.reflects).sum(2)) + abs2((gradients * ~receivers.reflects).sum(2))
    return energy, (gradients / (gradients.mean(1, keepdim=True) + 1e-20) + 1e-6).sqrt()


def _beam_moves(beams: Tensor, steps: Tensor) -> Tensor:
    """[B, 2 M L, M, L]: a move of each real and imaginary part, less what would change the power."""
    axes = torch.eye(2 * math.prod(beams.shape[1:]), dtype=steps.dtype, device=steps.device)
    real, imag = axes.reshape(-1, *beams.shape[1:], 2).unbind(-1)
    axes = pairs.joined(real, imag, beams) * steps[:, None, None]
    return axes - beams[:, None] * (axes * beams[:, None].conj()).real.sum((2, 3), keepdim=True)


def _damped_least_squares(
    jacobian: Tensor, penalties: Tensor, residuals: Tensor, membership: Tensor
) -> tuple[Tensor, Tensor]:
    """Minimise |x|^2 + sum penalty |jacobian x - residuals|^2 over real x; return x and the multipliers.

    There are far fewer signals than directions, so the solve is done in the signals. Penalties are capped
    where float32 would fail, by one amount for all of a user's antennas so as to keep the symmetries.
    """
    matrix = torch.view_as_real(jacobian).flatten(2)
    gram = matrix.mT @ matrix
    same_user = membership @ membership.mT
    reach = same_user @ gram.detach().diagonal(dim1=1, dim2=2).reshape(*penalties.shape, 2).sum(-1)
    damping = (penalties.reciprocal() + 3e-6 * reach).flatten(1).repeat_interleave(2, dim=1)
    system = gram + damping.diag_embed(), torch.view_as_real(residuals).flatten(1)[..., None]
    multipliers = (
        pairs.solve(*system) if isinstance(residuals, pairs.Pair) else torch.linalg.solve_ex(*system)[0]
    )
    real, imag = multipliers.reshape(*residuals.shape, 2).unbind(-1)
    return (matrix @ multipliers)[..., 0], pairs.joined(real, imag, residuals)
