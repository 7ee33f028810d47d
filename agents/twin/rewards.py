"""The reward under the best beamformers, which come from the environment's compiled solve, on the CPU.

They are optimal, so by the envelope theorem the reward's gradient is that of the Lagrangian with them, their
multipliers and the decoding order held fixed. An active surface is solved as its equivalent passive slot.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env import Amplifier, Objective, get_objective, get_surface
from star_env.common.checks import check_keywords
from star_env.envs.overhead import ShortenedReward
from star_env.model.access import SDMA, Scheme, get_access
from star_env.model.amplifier import AMPLIFIER_KEYWORDS
from star_env.model.decodings import Table, sdma_table
from star_env.model.effective import EffectiveSlots
from star_env.model.rates import WITHIN_LIMITS
from star_env.model.slots import Slots
from star_env.objectives.energy_efficiency import EnergyEfficiency, pays_for_power
from star_env.objectives.sum_rate import SumRate
from star_env.problems import Reward
from star_env.problems.amplified import on_equivalent
from star_env.problems.measuring import measure
from star_env.scenario.access import access_from
from star_env.solvers import decoding
from star_env.solvers.sum_rate.solve import TOLERANCE, solve_batch

from .amplified import Effective, effective_of
from .channels import Channels
from .feasible import check_coefficients, check_followed, check_untraced
from .guards import Final, eagerly
from .rates import rates_and_loads

NO_SECOND = (
    "The reward has only a first derivative: its beamformers come from a compiled solve, and how they move "
    "is not known. For meta-learning, use a first-order method, with create_graph=False."
)


class Optimum(NamedTuple):
    """Those slots of a batch that share a table, with their best `beams` and `slopes` as in `Climbed`."""

    rows: np.ndarray
    table: Table
    beams: np.ndarray
    slopes: np.ndarray


class Solved(NamedTuple):
    """B slots under their best beams."""

    values: np.ndarray
    """[B]: the rewards."""
    metrics: np.ndarray
    """[B, L + K + 1]."""
    optima: list[Optimum]
    noise_slopes: np.ndarray | None = None
    """[B]: the reward's slope in the share of an active surface's limit that its noise takes, if any."""


def solve(
    links: EffectiveSlots,
    objective: Objective,
    scheme: Scheme,
    noise_w: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
) -> Solved:
    """What the environment reaches, and how.

    Args:
        noise_w: [B, K + 1]: for an active surface's equivalent links, what its noise takes of the limits.
        tolerance: `sum_rate`'s.
    """
    if noise_w is not None and pays_for_power(objective):
        return _paying_for_output(links, objective, scheme, noise_w)
    metrics, optima = _best_beams(links, objective, scheme, tolerance)
    return Solved(objective.rewards(metrics, links), metrics, optima)


def _paying_for_output(
    links: EffectiveSlots, objective: EnergyEfficiency, scheme: Scheme, noise_w: np.ndarray
) -> Solved:
    """Each slot's noise is a static power of its own, so they are solved one by one.

    The output is limit (noise + (1 - noise) load). The optima have the slope in the load already.
    """
    slots, by_table = [], dict[int, list[Optimum]]()
    for row in np.arange(len(noise_w))[:, None]:
        own = on_equivalent(objective, noise_w[row[0]], links.weights[row[0]])
        slots.append(solve(links.take(row), own, scheme))
        (optimum,) = slots[-1].optima
        by_table.setdefault(id(optimum.table), []).append(optimum._replace(rows=row))
    optima = []
    for alike in by_table.values():
        rows, tables, beams, slopes = zip(*alike, strict=True)
        optima.append(Optimum(np.concatenate(rows), tables[0], np.concatenate(beams), np.concatenate(slopes)))
    values, metrics = np.hstack([each.values for each in slots]), np.vstack([each.metrics for each in slots])
    room_w, efficiency = links.limits_w[:, -1], objective.amplifier_efficiency
    paid_w = metrics[:, -2:].sum(axis=1) + noise_w[:, -1] + efficiency * objective.static_power_w
    unused_w = (room_w + noise_w[:, -1]) * (1.0 - metrics[:, -2] / room_w)
    return Solved(values, metrics, optima, -values.clip(0.0) / paid_w * unused_w)  # An outage pays for none.


def _best_beams(
    links: EffectiveSlots, objective: Objective, scheme: Scheme, tolerance: float
) -> tuple[np.ndarray, list[Optimum]]:
    """The [B, L + K + 1] metrics that the environment reaches, and how."""
    sizes, count = links.sizes, len(links.weights)
    budgets = Slots.zeros(count, sizes)._replace(weights=links.weights, power_w=links.limits_w[:, 0].copy())
    budgets.noise_w[:], budgets.eve_noise_w[:], budgets.it_limit_w[:] = 1.0, 1.0, links.limits_w[:, 1:]
    if type(objective) is SumRate and not decoding.needs_table(scheme, sizes):
        beams, prices = solve_batch(
            sizes, np.ascontiguousarray(links.channels[:, 0]), links.weights, tolerance
        )
        slopes = np.hstack([links.weights, prices[:, 1:] / math.log(2.0)])
        optimum = Optimum(np.arange(count), links.table, beams, slopes)
        return measure(scheme, objective, links, budgets, beams, WITHIN_LIMITS)[1], [optimum]
    metrics, optima = np.empty((count, sizes.n_su + sizes.n_limited + 1)), []
    for rows, some, best in decoding.solve(scheme, objective, links):
        given = some, budgets.take(rows), best.beams, WITHIN_LIMITS
        metrics[rows] = measure(scheme, objective, *given, best.metrics)[1]
        optima.append(Optimum(rows, some.table, best.beams, best.slopes))
    return metrics, optima


def lagrangian(effective: Effective, solved: Solved) -> Tensor:
    """[B]: slopes . (the decodings' rates, minus the PUs' loads), and the term in the surface's noise."""
    channels = effective.channels
    total = channels.real.new_zeros(len(channels))
    for rows, table, beams, slopes in solved.optima:
        index = torch.as_tensor(rows, device=channels.device)
        rates, loads = rates_and_loads(table, channels[index], torch.as_tensor(beams).to(channels))
        terms = torch.as_tensor(slopes).to(rates) * torch.cat([rates, -loads], dim=1)
        total = total.index_add(0, index, terms.sum(1))
    if solved.noise_slopes is None or effective.noise is None:
        return total
    return total + torch.as_tensor(solved.noise_slopes).to(total) * effective.noise[:, -1]


def sum_rate(
    channels: Channels, coefficients: Tensor, tolerance: float = TOLERANCE, **amplifier: float | None
) -> Tensor:
    """SDMA's [B] sum rates in bit/s/Hz, as the environment pays them for feasible [B, 2, N] coefficients.

    Another shape is refused, and so is more energy than an element has. The gradient is as exact as the
    beamformers are converged: where there is no eavesdropper, lower `tolerance` to tighten it.

    Args:
        **amplifier: for an active surface, the environment's `amplifier_gain_db`, `surface_noise_dbm` and
            `surface_power_dbm`. Channels from a batch or from observations carry the last two already.
    """
    check_keywords(amplifier, AMPLIFIER_KEYWORDS)
    return _checked_reward(channels, coefficients, SumRate(), SDMA, amplifier, tolerance)


def reward(
    channels: Channels,
    coefficients: Tensor,
    objective: Any = "sum_rate",
    *,
    access: Any = "sdma",
    sic_residual: float = 0.0,
    decoding_order: Any = None,
    **constants: Any,
) -> Tensor:
    """The [B] values of a built-in objective that the environment pays for feasible [B, 2, N] coefficients.

    Args:
        objective, **constants: as for `star_env.get_objective`, and an amplifier's as for `sum_rate`.
        access, sic_residual, decoding_order: as the environment's keywords.
    """
    amplifier = {name: constants.pop(name) for name in AMPLIFIER_KEYWORDS if name in constants}
    wanted = get_objective(objective, **constants)
    scheme = get_access(access_from(access), sic_residual, decoding_order)
    return _checked_reward(channels, coefficients, wanted, scheme, amplifier, TOLERANCE)


@eagerly
def _checked_reward(
    channels: Channels,
    coefficients: Tensor,
    objective: Objective,
    scheme: Scheme,
    keywords: Mapping[str, Any],
    tolerance: float,
) -> Tensor:
    check_untraced()
    channels, amplifier = _amplified(channels, {name: x for name, x in keywords.items() if x is not None})
    check_followed(get_surface("independent", amplifier=amplifier), objective)
    check_coefficients(coefficients, len(channels.direct), channels.sizes.n_elements, amplifier)
    return unchecked_reward(channels, coefficients.to(channels.direct), objective, scheme, tolerance)


def _amplified(channels: Channels, given: Mapping[str, Any]) -> tuple[Channels, Amplifier | None]:
    """The channels with the amplifier of these keywords, which must agree with what they carry already."""
    levels = " and ".join(sorted(given.keys() - {"amplifier_gain_db"}))
    if not given and channels.amplifier is None:
        return channels, None
    if "amplifier_gain_db" not in given:
        cause = f"With {levels}, the surface is" if levels else "These channels' surface is"
        raise ValueError(f"{cause} an active one. Give amplifier_gain_db too.")
    amplifier = Amplifier(**given)
    if channels.amplifier is None:
        return channels.amplified(amplifier), amplifier
    if levels:
        raise ValueError(f"These channels carry their surface's noise and limit already. Leave out {levels}.")
    return channels, amplifier


@eagerly
def unchecked_reward(
    channels: Channels,
    coefficients: Tensor,
    objective: Objective,
    scheme: Scheme,
    tolerance: float = TOLERANCE,
) -> Tensor:
    """`reward`, for coefficients that `project` has made. The channels carry any amplifier."""
    effective, count = effective_of(channels, coefficients), len(channels.direct)
    sizes, limits_w, noise_w = effective.sizes, np.ones((count, effective.sizes.n_limited + 1)), None
    limits_w[:, 0] = 1.0 if channels.power_w is None else channels.power_w
    if effective.noise is not None and channels.amplifier is not None:
        if channels.incident_w is not None:
            limits_w[:, -1] = channels.amplifier[:, 1].numpy(force=True) * channels.incident_w
        noise_w = effective.noise.numpy(force=True) * limits_w[:, 1:]
        limits_w[:, 1:] -= noise_w
    weights = np.ascontiguousarray(channels.weights.numpy(force=True), dtype=float)
    matrices = np.ascontiguousarray(effective.channels.numpy(force=True)[:, None], dtype=complex)
    periods = np.zeros((count, sizes.n_su), np.int64)
    links = EffectiveSlots(
        sizes, matrices, np.ones((count, 1)), periods, weights, limits_w, sdma_table(sizes)
    )
    solved = solve(links, objective, scheme, noise_w, tolerance)
    _check_watts_known(channels, objective, solved.metrics, links)
    return _Valued.apply(lagrangian(effective, solved), solved.values)


class _Valued(torch.autograd.Function):
    """Given values, with the first derivative of a surrogate. Its second is not theirs."""

    @staticmethod
    def forward(context: Any, surrogate: Tensor, values: np.ndarray) -> Tensor:
        context.save_for_backward(surrogate)
        return surrogate.new_tensor(values)

    @staticmethod
    def backward(context: Any, by_value: Tensor) -> tuple[Tensor, None]:
        return by_value * Final.apply(torch.ones_like(by_value), NO_SECOND, *context.saved_tensors), None

    @staticmethod
    def jvp(context: Any, *tangents: Tensor) -> Tensor:
        return tangents[0]


def reward_scale(paid: Reward) -> float:
    """What an environment's `pilot_overhead` leaves of the values of its reward's objective."""
    return paid.scale if isinstance(paid, ShortenedReward) else 1.0


def _check_watts_known(
    channels: Channels, objective: Objective, metrics: np.ndarray, links: EffectiveSlots
) -> None:
    """Refuse rewards that change with a number of watts that the channels do not tell."""
    values, n_su = objective.rewards(metrics, links), channels.sizes.n_su
    unknown = [(slice(n_su, -1), slice(1, None), "the interference in watts: use star_agents.batches")]
    if channels.power_w is None:
        unknown.append((slice(-1, None), slice(1), "the power in watts: use Channels.from_problems"))
    for columns, limits, need in unknown:
        halved, limits_w = metrics.copy(), links.limits_w.copy()
        halved[:, columns] /= 2.0
        limits_w[:, limits] /= 2.0
        other = objective.rewards(halved, links._replace(limits_w=limits_w))
        if not np.array_equal(other, values, equal_nan=True):
            raise ValueError(f"{objective.name} needs {need}.")
