"""The search by duality, for objectives that serve every SU: where it can pay, and period by period."""

from collections.abc import Callable

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.model.physics import BITS_PER_NAT

from ..climbed import Climbed
from ..duality.search import SKIP, THOROUGH, search

CROWDED = 1.4
"""The SUs take up sum_l SINR_l / (1 + SINR_l) dimensions of the array. Above this, local optima are many."""
INELASTIC = 0.4
"""They are also where 1% more of every limit brings less than this many percent: at high SNR, or where the
SUs drown each other."""


def levels_for(effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray, least: int) -> np.ndarray:
    """Each slot's effort: thorough where the first climbs may have fallen short, and elsewhere `least`."""
    rates = found.metrics[:, : effective.sizes.n_su]
    rates = rates / np.take_along_axis(effective.shares, effective.periods, axis=1).clip(1e-300)
    is_easy = (np.exp2(-rates).sum(axis=1) > effective.sizes.n_su - CROWDED) & (elasticity > INELASTIC)
    return np.where(is_easy, np.int64(least), np.int64(THOROUGH))


def searched(
    effective: EffectiveSlots,
    found: Climbed,
    utility: int,
    values_of: Callable[[np.ndarray], np.ndarray],
    levels: np.ndarray,
    floor: float = 0.0,
) -> Climbed:
    """A copy of `found`, with better beams wherever the search finds some.

    The slopes hold only for slots of one period, the only ones that have a gradient in the twin.

    Args:
        values_of: the [B] values of [B, L + K + 1] metrics, in proportion to the utility.
        floor: the least rate in bit/s/Hz of each SU that has a weight.
    """
    n_su, better = effective.sizes.n_su, Climbed(*map(np.copy, found))
    prices, watts = np.ones(effective.limits_w.shape), np.zeros(effective.limits_w.shape)
    for period, share in enumerate(effective.shares.T[..., None]):
        served = (effective.periods == period) & (share > 0.0)
        weights, beams = effective.weights * served, found.beams * served[..., None]
        channels = np.ascontiguousarray(effective.channels[:, period])
        floors = floor / BITS_PER_NAT / share[:, 0].clip(1e-300) if floor else None
        here = np.where(weights.any(axis=1), levels, SKIP)
        result = search(effective.sizes, utility, channels, weights, beams, prices, here, floors)
        np.copyto(better.beams, beams, where=served[..., None])
        np.copyto(better.metrics[:, :n_su], share * BITS_PER_NAT * result.rates, where=served)
        watts += share * result.loads * effective.limits_w
    better.metrics[:, n_su:-1], better.metrics[:, -1] = watts[:, 1:], watts[:, 0]
    better.values[:] = values_of(better.metrics)
    slopes = np.hstack([result.by_rate / BITS_PER_NAT, result.by_limit[:, 1:]]) * better.values[:, None]
    np.copyto(better.slopes, slopes, where=result.improved[:, None])
    return better
