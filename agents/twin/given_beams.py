"""The reward's gradient where the agent sets the beamformers too."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from star_env import Objective
from star_env.common.parts import is_shipped
from star_env.model.access import Scheme
from star_env.model.effective import EffectiveSlots
from star_env.objectives.energy_efficiency import pays_for_power
from star_env.problems.measuring import portions_of
from star_env.solvers import decoding

from .amplified import Effective
from .channels import abs2
from .rates import loads_of, rates_of, stream_rates


def linearised(
    objective: Objective, scheme: Scheme, links: EffectiveSlots, effective: Effective, beams: Tensor
) -> Tensor:
    """[B] numbers that have the reward's gradient, in the `links`' effective channels and in [B, S, M] beams.

    As in the environment, the beams are turned down together until they keep every limit, and the decoding
    order and the portions of shared streams are the best for them.
    """
    total, (_, channels, noise) = beams.real.new_zeros(len(beams)), effective
    if noise is None:
        noise = total.new_zeros(len(beams), links.sizes.n_limited)
    elif pays_for_power(objective):
        objective = objective.with_surface_power()
    step = 1e-6 if is_shipped(type(objective)) else 1e-3  # A user's portions come from a coarser search.
    for rows, options in decoding.choices(scheme, objective, links):
        index = torch.as_tensor(rows)
        yields = [_yields(each, channels[index], noise[index], beams[index]) for each in options]
        rewards = [_reward_of(objective, each) for each in options]
        winners = np.argmax([f(x.numpy(force=True)) for f, x in zip(rewards, yields, strict=True)], axis=0)
        for choice in np.unique(winners):
            slopes = _slopes(rewards[choice], yields[choice].numpy(force=True), step)
            slopes[winners != choice] = 0.0
            total = total.index_add(0, index, (torch.as_tensor(slopes) * yields[choice]).sum(1))
    return total


def _yields(links: EffectiveSlots, channels: Tensor, noise: Tensor, beams: Tensor) -> Tensor:
    """[B, S + K + 1]: each stream's rate, and in watts each PU's interference and the power.

    The surface's `noise` takes these [B, K] shares of the true limits, and the links' limits are the rest.
    """
    table, received = links.table, channels @ beams.mT
    loads = torch.cat([loads_of(links.sizes, received), abs2(beams).sum((1, 2))[:, None]], dim=1)
    worst = loads.amax(1, keepdim=True).clamp(min=1.0)
    rates = stream_rates(table, rates_of(table, received * worst.rsqrt()[..., None]))
    noise = torch.nn.functional.pad(noise, (0, 1))
    limits_w = torch.as_tensor(np.roll(links.limits_w, -1, axis=1)) / (1.0 - noise.detach())
    return torch.cat([rates, (noise + (1.0 - noise) * loads / worst) * limits_w], dim=1)


def _reward_of(objective: Objective, links: EffectiveSlots) -> Callable[[np.ndarray], np.ndarray]:
    """The [B] rewards as a function of what `_yields` gives."""
    table = links.table

    def reward(yields: np.ndarray) -> np.ndarray:
        by_stream, spent = np.split(yields, [table.n_streams], axis=1)
        su_rates = portions_of(objective, table, by_stream, spent, links.weights).sum(axis=2)
        return objective.rewards(np.hstack([su_rates, spent]), links)

    return reward


def _slopes(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, step: float) -> np.ndarray:
    """The [B, X] gradients of a function of points that are not negative, by central differences."""
    steps = step * points
    differences = [
        function(points + steps * axis) - function(points - steps * axis) for axis in np.eye(points.shape[1])
    ]
    return np.stack(differences, axis=1) / np.where(steps > 0.0, 2.0 * steps, math.inf)
