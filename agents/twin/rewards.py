"""The reward under the best beamformers, which come from the environment's compiled solve, on the CPU.

They are optimal, so by the envelope theorem the reward's gradient is that of the Lagrangian with them, their
multipliers and the decoding order held fixed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from star_env import Objective, get_objective, get_surface
from star_env.model.access import SDMA, Scheme, get_access
from star_env.model.beamforming.goal import Links
from star_env.model.beamforming.sum_rate import TOLERANCE, solve_batch
from star_env.model.decodings import Table, sdma_table
from star_env.model.rates import WITHIN_LIMITS
from star_env.model.slots import Slots
from star_env.objectives import decoding
from star_env.objectives.measuring import measure, measure_decoded
from star_env.objectives.sum_rate import SumRate
from star_env.scenario.access import access_from

from .channels import Channels
from .feasible import check_coefficients, check_followed, check_untraced
from .rates import rates_and_loads


class Optimum(NamedTuple):
    """Those slots of a batch that share a table, with their best `beams` and `slopes` as in `Climbed`."""

    rows: np.ndarray
    table: Table
    beams: np.ndarray
    slopes: np.ndarray


def solve(
    links: Links, objective: Objective, scheme: Scheme, tolerance: float = TOLERANCE
) -> tuple[np.ndarray, list[Optimum]]:
    """The [B, L + K + 1] metrics that the environment reaches, and how. `tolerance` is `sum_rate`'s."""
    sizes, count = links.sizes, len(links.weights)
    budgets = Slots.zeros(count, sizes)._replace(weights=links.weights, power_w=links.limits_w[:, 0].copy())
    budgets.noise_w[:], budgets.eve_noise_w[:], budgets.it_limit_w[:] = 1.0, 1.0, links.limits_w[:, 1:]
    if type(objective) is SumRate and scheme.name == SDMA.name and not sizes.n_eve:
        beams, prices = solve_batch(
            sizes, np.ascontiguousarray(links.channels[:, 0]), links.weights, tolerance
        )
        slopes = np.hstack([links.weights, prices[:, 1:] / math.log(2.0)])
        optimum = Optimum(np.arange(count), sdma_table(sizes), beams, slopes)
        return measure(links, budgets, beams, WITHIN_LIMITS)[1], [optimum]
    metrics, optima = np.empty((count, sizes.n_su + sizes.n_pu + 1)), []
    for rows, some, best in decoding.solve(scheme, objective, links):
        given = some, budgets.take(rows), best.beams, WITHIN_LIMITS
        metrics[rows] = (
            measure_decoded(scheme, objective, *given, best.metrics) if some.table else measure(*given)
        )[1]
        optima.append(Optimum(rows, some.table or sdma_table(sizes), best.beams, best.slopes))
    return metrics, optima


def lagrangian(effective: Tensor, optima: list[Optimum]) -> Tensor:
    """[B]: slopes . (the decodings' rates, minus the PUs' loads), on [B, rows, M] effective channels."""
    total = effective.real.new_zeros(len(effective))
    for rows, table, beams, slopes in optima:
        index = torch.as_tensor(rows, device=effective.device)
        rates, loads = rates_and_loads(table, effective[index], torch.as_tensor(beams).to(effective))
        terms = torch.as_tensor(slopes).to(rates) * torch.cat([rates, -loads], dim=1)
        total = total.index_add(0, index, terms.sum(1))
    return total


def sum_rate(channels: Channels, coefficients: Tensor, tolerance: float = TOLERANCE) -> Tensor:
    """SDMA's [B] sum rates in bit/s/Hz, as the environment pays them for feasible [B, 2, N] coefficients.

    Another shape is refused, and so is more energy than a passive element has. The gradient is as exact as
    the beamformers are converged: where there is no eavesdropper, lower `tolerance` to tighten it.
    """
    check_untraced()
    check_coefficients(coefficients, len(channels.direct), channels.sizes.n_elements)
    return unchecked_reward(channels, coefficients.to(channels.direct), SumRate(), SDMA, tolerance)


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
        objective, **constants: as for `star_env.get_objective`.
        access, sic_residual, decoding_order: as the environment's keywords.
    """
    wanted = get_objective(objective, **constants)
    scheme = get_access(access_from(access), sic_residual, decoding_order)
    check_untraced()
    check_followed(get_surface("independent"), wanted)
    check_coefficients(coefficients, len(channels.direct), channels.sizes.n_elements)
    return unchecked_reward(channels, coefficients.to(channels.direct), wanted, scheme)


def unchecked_reward(
    channels: Channels,
    coefficients: Tensor,
    objective: Objective,
    scheme: Scheme,
    tolerance: float = TOLERANCE,
) -> Tensor:
    """`reward`, for coefficients that `project` has made."""
    effective, sizes, count = channels.effective(coefficients), channels.sizes, len(channels.direct)
    limits_w = np.ones((count, sizes.n_pu + 1))
    limits_w[:, 0] = 1.0 if channels.power_w is None else channels.power_w
    weights = np.ascontiguousarray(channels.weights.numpy(force=True), dtype=float)
    matrices = np.ascontiguousarray(effective.numpy(force=True)[:, None], dtype=complex)
    periods = np.zeros((count, sizes.n_su), np.int64)
    links = Links(sizes, matrices, np.ones((count, 1)), periods, weights, limits_w)
    metrics, optima = solve(links, objective, scheme, tolerance)
    values, surrogate = _rewards(channels, objective, metrics, links), lagrangian(effective, optima)
    return torch.as_tensor(values).to(surrogate) + (surrogate - surrogate.detach())


def _rewards(channels: Channels, objective: Objective, metrics: np.ndarray, links: Links) -> np.ndarray:
    """The objective's rewards, unless they change with a number of watts that the channels do not tell."""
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
    return values
