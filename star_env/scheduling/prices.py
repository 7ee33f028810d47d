"""What a slot is worth at a given surface, and what more of each PU's limit would add."""

import math
from typing import NamedTuple

import numpy as np

from star_env.model import rates
from star_env.model.access import Scheme
from star_env.model.amplifier import Amplifier
from star_env.model.effective import EffectiveSlots
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives.sum_rate import SumRate
from star_env.problems import Reward
from star_env.solvers import decoding
from star_env.solvers.sum_rate.solve import TOLERANCE, solve_batch
from star_env.surfaces import get_surface


class Priced(NamedTuple):
    """The best weighted sum rate of B slots, with the Lagrange multipliers, or prices, of their IT limits."""

    sum_rate: np.ndarray
    """[B], in bit/s/Hz."""
    su_rates: np.ndarray
    """[B, L]."""
    interference_w: np.ndarray
    """[B, K]."""
    prices: np.ndarray
    """[B, K]: the rate's derivative in the logarithm of each limit, in nats."""


def priced_sum_rate(
    sizes: Sizes,
    slots: Slots,
    coefficients: np.ndarray,
    scheme: Scheme,
    tolerance: float = TOLERANCE,
    amplifier: Amplifier | None = None,
) -> Priced:
    """Optimise the beamformers for [B, 2, N] coefficients. `tolerance` is for the quick solve of SDMA.

    Where an `amplifier`'s noise makes it turn the coefficients down, the prices are at those that result.
    """
    reward = Reward(get_surface("independent", amplifier=amplifier), SumRate(), scheme)
    if reward.is_plain and not sizes.n_eve:
        channels = rates.scaled_channels(sizes, slots, coefficients)
        beams, prices = solve_batch(sizes, channels, slots.weights, tolerance)
        outcome = rates.measure(sizes, slots, channels, beams, rates.WITHIN_LIMITS)
        return Priced(outcome.sum_rate, outcome.su_rates, outcome.interference_w, prices[:, 1:])
    effective = reward.links(sizes, slots, coefficients / (1.0 if amplifier is None else amplifier.gain))
    priced = _priced(reward, effective)
    if (noise := effective.noise) is None:
        return priced
    # The surface's noise takes a fixed part of each limit. Its own output follows the PUs.
    interference_w, limit_over_room = (
        priced.interference_w + noise.noise_w[:, 0],
        slots.it_limit_w / noise.room_w[:, 0, :-1],
    )
    return priced._replace(
        interference_w=interference_w[:, :-1], prices=priced.prices[:, :-1] * limit_over_room
    )


def _priced(reward: Reward, effective: EffectiveSlots) -> Priced:
    """By the general solve."""
    sizes, count = effective.sizes, len(effective.weights)
    priced = Priced(np.zeros(count), np.zeros((count, sizes.n_su)), *np.zeros((2, count, sizes.n_limited)))
    for rows, _, found in decoding.solve(reward.scheme, reward.objective, effective):
        priced.sum_rate[rows] = found.values
        priced.su_rates[rows], priced.interference_w[rows], _ = np.hsplit(found.metrics, [sizes.n_su, -1])
        priced.prices[rows] = math.log(2.0) * found.slopes[:, found.slopes.shape[1] - sizes.n_limited :]
    return priced
