"""What a slot is worth at a given surface, and what more of each PU's limit would add."""

import math
from typing import NamedTuple

import numpy as np

from star_env.model import rates
from star_env.model.access import Scheme
from star_env.model.amplifier import Amplifier
from star_env.model.beamforming.goal import Links
from star_env.model.beamforming.sum_rate import TOLERANCE, solve_batch
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.objectives import Reward, decoding
from star_env.objectives.sum_rate import SumRate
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
    if amplifier is not None:
        links, passive = reward.equivalent_links(sizes, slots, coefficients / amplifier.gain)
        sum_rate, su_rates, interference_w, prices = _priced(reward, links)
        # The surface's noise takes a fixed part of each limit, and its own output is the last PU.
        limit_over_room = slots.it_limit_w / passive.room_w[:, 0, :-1]
        interference_w = interference_w + passive.noise_w[:, 0]
        return Priced(sum_rate, su_rates, interference_w[:, :-1], prices[:, :-1] * limit_over_room)
    if reward.is_plain and not sizes.n_eve:
        channels = rates.scaled_channels(sizes, slots, coefficients)
        beams, prices = solve_batch(sizes, channels, slots.weights, tolerance)
        outcome = rates.measure(sizes, slots, channels, beams, rates.WITHIN_LIMITS)
        return Priced(outcome.sum_rate, outcome.su_rates, outcome.interference_w, prices[:, 1:])
    return _priced(reward, reward.links(sizes, slots, coefficients))


def _priced(reward: Reward, links: Links) -> Priced:
    """By the general solve."""
    sizes, count = links.sizes, len(links.weights)
    priced = Priced(np.zeros(count), np.zeros((count, sizes.n_su)), *np.zeros((2, count, sizes.n_pu)))
    for rows, _, found in decoding.solve(reward.scheme, reward.objective, links):
        priced.sum_rate[rows] = found.values
        priced.su_rates[rows], priced.interference_w[rows], _ = np.hsplit(found.metrics, [sizes.n_su, -1])
        priced.prices[rows] = math.log(2.0) * found.slopes[:, found.slopes.shape[1] - sizes.n_pu :]
    return priced
