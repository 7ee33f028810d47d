"""The reward in torch: batched, differentiable, on any device.

The beamformers come from the environment's compiled solve, on the CPU. They are optimal, so by the
envelope theorem the reward's gradient is that of the Lagrangian with them and their prices held fixed.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env import Objective, Problem, Surface, get_objective, get_surface
from star_env.envs.actions import ActionLayout
from star_env.envs.observations import ObservationLayout
from star_env.files.channels import as_problems
from star_env.model import rates
from star_env.model.beamforming.goal import Links
from star_env.model.beamforming.sum_rate import TOLERANCE, solve_batch
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives.sum_rate import SumRate
from star_env.surfaces.elements import smooth_phasors

from .feasible import check_coefficients, check_followed, follows
from .traced import discrete, is_traced

__all__ = [
    "Channels",
    "actions_for",
    "check_followed",
    "coefficients_of",
    "follows",
    "project",
    "reward",
    "sum_rate",
]


def abs2(z: Tensor) -> Tensor:
    """The squared magnitude, with a gradient at 0 too."""
    return z.real.square() + z.imag.square()


class Channels(NamedTuple):
    """B slots in scaled units, where noise, limits and power are 1. Rows are receive antennas, SUs first."""

    sizes: Sizes
    direct: Tensor
    """[B, rows, M]."""
    feed: Tensor
    """[B, N, M], at unit RMS."""
    onward: Tensor
    """[B, rows, N]."""
    sides: Tensor
    """[B, L + K]: 0 or 1, as floats."""
    weights: Tensor
    """[B, L]."""
    power_w: np.ndarray | None = None
    """[B]: the power budgets, where they are known. Observations do not tell them."""

    @staticmethod
    def from_problems(
        problems: Sequence[Problem], device: torch.device | str = "cpu", dtype: torch.dtype = torch.float64
    ) -> "Channels":
        """Slots of equal sizes as tensors. `dtype` is the real type."""
        listed = as_problems("problems", problems)
        return Channels.from_slots(listed[0].sizes, Slots.pack(listed), device, dtype)

    @staticmethod
    def from_slots(sizes: Sizes, slots: Slots, device: torch.device | str, dtype: torch.dtype) -> "Channels":
        """The same from the kernels' flat form."""
        count, (n, m), users = len(slots.links), sizes.link_shapes["sbs_ris"], sizes.n_su + sizes.n_pu
        direct, feed, onward = np.split(slots.links, sizes.block_edges[[users, users + 1]], axis=1)
        scale = np.sqrt(slots.power_w[:, None] / slots.floors_w).repeat(sizes.user_antennas, axis=1)[
            ..., None
        ]
        rms = np.sqrt(np.mean(np.abs(feed) ** 2, axis=1))[:, None, None] + 1e-300
        links = (
            direct.reshape(count, -1, m) * scale,
            feed.reshape(count, n, m) / rms,
            onward.reshape(count, -1, n) * (scale * rms),
        )
        tensors = [torch.as_tensor(link).to(device, dtype.to_complex()) for link in links]
        sides, weights = (torch.tensor(array).to(device, dtype) for array in (slots.sides, slots.weights))
        return Channels(sizes, tensors[0], tensors[1], tensors[2], sides, weights, slots.power_w.copy())

    @staticmethod
    def from_observations(
        layout: ObservationLayout, observations: Tensor, join: Callable[[Tensor, Tensor], Any] = torch.complex
    ) -> "Channels":
        """Decode [B, length] observations. Their weights are relative to the largest."""
        if layout.cascaded:
            raise ValueError(
                "observation='cascaded' does not tell the links apart: use Channels.from_problems."
            )
        parts = layout.split(observations)
        links = {name: join(*parts[name].unbind(-1)) for name in layout.sizes.link_shapes}
        gains = {"su": 10.0 ** parts["su_gain"], "pu": 10.0 ** -parts["it_budget"]}
        direct, onward = (
            torch.cat(
                [(links[f"{at}_{to}"] * gains[to][..., i, None, None]).flatten(1, 2) for to in gains], 1
            )
            for i, at in enumerate(("sbs", "ris"))
        )
        sides = torch.cat([parts["su_side"], parts["pu_side"]], dim=1)
        return Channels(layout.sizes, direct, links["sbs_ris"], onward, sides, parts["su_weight"])

    def per_row(self, values: Tensor) -> Tensor:
        """Repeat [B, L + K] values for each antenna."""
        return values[:, [user for user, count in enumerate(self.sizes.user_antennas) for _ in range(count)]]

    def by_user(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Split [B, rows, ...] into [B, L, Us, ...] and [B, K, Up, ...]."""
        _, n_su, n_pu, _, su_antennas, pu_antennas = self.sizes
        su, pu = rows.split([n_su * su_antennas, n_pu * pu_antennas], dim=1)
        return su.unflatten(1, (n_su, su_antennas)), pu.unflatten(1, (n_pu, pu_antennas))

    def user_energy(self, rows: Tensor) -> Tensor:
        """The squared norm of each user's part of [B, rows, X], as [B, L + K]."""
        return torch.cat([part.sum(2) for part in self.by_user(abs2(rows).sum(2))], dim=1)

    def effective(self, coefficients: Tensor) -> Tensor:
        """H = D + G diag(v[side]) G_s, [B, rows, M], for [B, 2, N] coefficients."""
        reflects = self.per_row(self.sides)[..., None] > 0.5
        return (
            self.direct
            + (self.onward * torch.where(reflects, coefficients[:, 1:], coefficients[:, :1])) @ self.feed
        )


def check_untraced() -> None:
    """Refuse a trace, which would hold the reward of its example as a constant."""
    if is_traced():
        raise RuntimeError(
            "The reward comes from a compiled kernel, which a trace or an export cannot follow."
        )


def project(surface: Surface, wanted: Tensor) -> Tensor:
    """The nearest feasible [B, 2, N] setting. Gradients pass straight through a discrete choice."""
    check_followed(surface)
    size = abs2(wanted).sum(1, keepdim=True)
    zero = size < torch.finfo(size.dtype).tiny ** 0.5
    unit = torch.where(zero, math.sqrt(0.5), wanted * torch.where(zero, 1.0, size).rsqrt())
    smooth = surface.relaxed().project_smoothly(unit, torch)
    if surface == surface.relaxed():
        return smooth
    if is_traced():
        exact = discrete.nearest(surface, unit.detach())
    else:
        exact = torch.as_tensor(surface.project(wanted.detach().cpu().numpy())).to(wanted)
    return exact + (smooth - smooth.detach())


def tangents(surface: Surface, coefficients: Tensor) -> Tensor:
    """[B, 2, T, N]: the T directions in which each element of a smooth surface can move."""
    return surface.tangents(coefficients, torch)


def coefficients_of(layout: ActionLayout, actions: Tensor) -> Tensor:
    """The feasible [B, 2, N] coefficients that [B, length] actions set."""
    if actions.ndim != 2 or actions.shape[1] not in (layout.length, layout.surface_length):
        raise ValueError(f"actions must have shape (B, {layout.length}); got {tuple(actions.shape)}.")
    part = actions[:, : layout.surface_length]
    if layout.encoding == "polar":
        split, phases = part.unflatten(1, (3, -1)).split([1, 2], dim=1)
        shares = torch.cat([1.0 + split, 1.0 - split], dim=1).clamp(1e-30, 2.0) / 2.0
        wanted = torch.polar(shares.sqrt(), math.pi * phases)
    else:
        wanted = torch.complex(*part.unflatten(1, (2, -1, 2)).unbind(-1))
    return layout.surface.realise(project(layout.surface, wanted), torch)


def actions_for(layout: ActionLayout, coefficients: Tensor) -> Tensor:
    """The actions that ask for [B, 2, N] coefficients of unit energy."""
    if layout.encoding == "polar":
        split = 2.0 * abs2(coefficients[:, :1]) - 1.0
        return torch.cat([split, smooth_phasors(coefficients, torch).angle() / math.pi], dim=1).flatten(1)
    return torch.view_as_real(coefficients).flatten(1)


def receivers(su_received: Tensor) -> tuple[Tensor, Tensor]:
    """From [B, L, Us, streams] signals, the MMSE receivers R^-1 s, [B, L, Us], and the SINRs, [B, L]."""
    n_su, antennas = su_received.shape[1:3]
    own = su_received.diagonal(dim1=1, dim2=3).mT
    others = su_received * (1.0 - torch.eye(n_su, device=own.device))[:, None]
    covariance = others @ others.mH + torch.eye(antennas, device=own.device)
    filters = torch.linalg.solve_ex(covariance, own[..., None])[0][..., 0]
    return filters, (own.conj() * filters).real.sum(-1)


def rates_and_loads(channels: Channels, effective: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
    """What [B, L, M] beams yield: [B, L] rates in bit/s/Hz, and [B, K] interference over the limits."""
    su_received, pu_received = channels.by_user(effective @ beams.mT)
    return receivers(su_received)[1].log1p() / math.log(2.0), abs2(pu_received).sum((2, 3))


def solve(links: Links, objective: Objective) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The environment's beams, the slopes of the Lagrangian and the metrics, as `Climbed` has them."""
    if type(objective) is not SumRate:
        best = objective.best_beams(links)
        return best.beams, best.slopes, best.metrics
    sizes, count, effective = links.sizes, len(links.weights), np.ascontiguousarray(links.channels[:, 0])
    beams, prices = solve_batch(sizes, effective, links.weights)
    floors_w = np.hstack([np.ones((count, sizes.n_su)), links.limits_w[:, 1:]])
    sides, power_w = np.zeros(floors_w.shape, np.int64), links.limits_w[:, 0].copy()
    budgets = Slots(np.zeros((count, 0), complex), floors_w, sides, links.weights, power_w)
    outcome = rates.measure(sizes, budgets, effective, beams, rates.WITHIN_LIMITS)
    metrics = np.column_stack([outcome.su_rates, outcome.interference_w, outcome.power_w])
    return beams, np.hstack([links.weights, prices[:, 1:] / math.log(2.0)]), metrics


def sum_rate(channels: Channels, coefficients: Tensor, tolerance: float = TOLERANCE) -> Tensor:
    """The [B] sum rates in bit/s/Hz that the environment pays for feasible [B, 2, N] coefficients.

    Another shape is refused, and so is more energy than a passive element has. The gradient is as exact as
    the beamformers are converged: lower `tolerance` to tighten it.
    """
    check_untraced()
    check_coefficients(coefficients, len(channels.direct), channels.sizes.n_elements)
    return _sum_rate(channels, coefficients.to(channels.direct), tolerance)


def reward(channels: Channels, coefficients: Tensor, objective: Any = "sum_rate", **constants: Any) -> Tensor:
    """The [B] values of a built-in objective that the environment pays for feasible [B, 2, N] coefficients.

    Args:
        objective, **constants: as for `star_env.get_objective`.
    """
    wanted = get_objective(objective, **constants)
    check_untraced()
    check_followed(get_surface("independent"), wanted)
    check_coefficients(coefficients, len(channels.direct), channels.sizes.n_elements)
    return unchecked_reward(channels, coefficients.to(channels.direct), wanted)


def unchecked_reward(channels: Channels, coefficients: Tensor, objective: Objective) -> Tensor:
    """`reward`, for coefficients that `project` has made."""
    if type(objective) is SumRate:
        return _sum_rate(channels, coefficients, TOLERANCE)
    effective, sizes, count = channels.effective(coefficients), channels.sizes, len(channels.direct)
    limits_w = np.ones((count, sizes.n_pu + 1))
    limits_w[:, 0] = 1.0 if channels.power_w is None else channels.power_w
    weights = np.ascontiguousarray(channels.weights.detach().cpu().numpy(), dtype=float)
    matrices = np.ascontiguousarray(effective.detach().cpu().numpy()[:, None], dtype=complex)
    periods = np.zeros((count, sizes.n_su), np.int64)
    links = Links(sizes, matrices, np.ones((count, 1)), periods, weights, limits_w)
    beams, slopes, metrics = solve(links, objective)
    values = _values(channels, objective, metrics, weights)
    su_rates, loads = rates_and_loads(channels, effective, torch.as_tensor(beams).to(effective))
    lagrangian = (torch.as_tensor(slopes).to(loads) * torch.cat([su_rates, -loads], dim=1)).sum(1)
    return torch.as_tensor(values).to(loads) + (lagrangian - lagrangian.detach())


def _values(channels: Channels, objective: Objective, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The objective's values, unless they change with a number of watts that the channels do not tell."""
    values, n_su = objective.values(metrics, weights), channels.sizes.n_su
    unknown = [(slice(n_su, -1), "the interference in watts: use star_agents.batches")]
    if channels.power_w is None:
        unknown.append((slice(-1, None), "the power in watts: use Channels.from_problems"))
    for columns, need in unknown:
        other = metrics.copy()
        other[:, columns] /= 2.0
        if not np.array_equal(objective.values(other, weights), values, equal_nan=True):
            raise ValueError(f"{objective.name} needs {need}.")
    return values


def _sum_rate(channels: Channels, coefficients: Tensor, tolerance: float) -> Tensor:
    effective = channels.effective(coefficients)
    beams, prices = solve_batch(
        channels.sizes,
        np.ascontiguousarray(effective.detach().cpu().numpy(), dtype=complex),
        np.ascontiguousarray(channels.weights.detach().cpu().numpy(), dtype=float),
        tolerance,
    )
    su_received, pu_received = channels.by_user(effective @ torch.as_tensor(beams).to(effective).mT)
    rate = (channels.weights * receivers(su_received)[1].log1p()).sum(1)
    charge = (torch.as_tensor(prices[:, 1:]).to(rate) * abs2(pu_received).sum((2, 3))).sum(1)
    return (rate - (charge - charge.detach())) / math.log(2.0)
