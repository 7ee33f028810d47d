"""The power and IT limits, as a gain on the beams of each period of the slot that keeps them all."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.linalg import copy_scaled, times
from star_env.model.physics import add_loads, limited_row, metric_of_load
from star_env.model.sizes import Dimensions

from .smoothing import TINY, p_norm


class Limits(NamedTuple):
    """The K + 1 loads of each of P periods: the power's, then each limited receiver's. 1 is at the limit.

    On an active surface, a load is a share of what its noise leaves.
    """

    limits_w: np.ndarray
    """[K + 1]."""
    periods: np.ndarray
    """[S]: each stream's. With two, the surface works on one side in each."""
    loads: np.ndarray
    """[P, K + 1], before the gain."""
    by_load: np.ndarray
    noise: np.ndarray
    """[P, K + 1]: nu, the share of each limit that an active surface's noise takes."""
    by_noise: np.ndarray
    """Through the metrics alone."""
    durations: np.ndarray
    """[P]: tau, as shares of the slot."""
    by_duration: np.ndarray
    gains: np.ndarray
    """[P]: g, the factor on the power of the period's beams."""
    by_log_gain: np.ndarray
    back_offs: np.ndarray
    """[P]: b."""
    energies: np.ndarray
    """[P]: scratch."""

    @staticmethod
    def of(limits_w: np.ndarray, periods: np.ndarray, n_periods: int) -> "Limits":
        """New arrays, for one period that takes the whole slot."""
        limits = Limits(
            limits_w, periods, *np.zeros((4, n_periods, len(limits_w))), *np.zeros((6, n_periods))
        )
        limits.durations[0] = 1.0
        return limits


@kernel(inline=True)
def scale_into_limits(
    sizes: Dimensions,
    limits: Limits,
    beams: np.ndarray,
    weights: np.ndarray,
    exponent: float,
    multipliers: np.ndarray,
    received: np.ndarray,
    metrics: np.ndarray,
) -> None:
    """In each period, g = exp(-b^2) / |a loads|_p and y <- sqrt(g) y. Set the loads' means among `metrics`.

    With the noise, a load takes the share g load (1 - nu) + nu of its limit.
    """
    loads, n_limits = limits.loads, sizes.n_limited + 1
    clear(metrics[sizes.n_su : sizes.n_su + n_limits])
    for period in range(len(loads)):
        for c in range(n_limits):
            loads[period, c] = TINY
    for stream in range(len(beams)):
        add_loads(sizes, beams, received, stream, loads[limits.periods[stream]])
    for period in range(len(loads)):
        first, b = period * n_limits, limits.back_offs[period]
        for c in range(n_limits):
            multipliers[first + c] = loads[period, c] * weights[first + c]
        gain = (math.exp(-b * b) if b else 1.0) / p_norm(multipliers[first : first + n_limits], exponent)
        limits.gains[period] = gain = gain if loads[period, 0] > TINY else 0.0
        for c in range(n_limits):
            duration, noise = limits.durations[period], limits.noise[period, c]
            taken = duration * gain * loads[period, c] * (1.0 - noise) + duration * noise
            metrics[metric_of_load(sizes, c)] += taken * limits.limits_w[c]
    for stream in range(len(beams)):
        own = received[stream : stream + 1]
        copy_scaled(own, math.sqrt(limits.gains[limits.periods[stream]]), own)


@kernel(inline=True)
def differentiate_limits(
    sizes: Dimensions,
    limits: Limits,
    multipliers: np.ndarray,
    by_metric: np.ndarray,
    received: np.ndarray,
    by_received: np.ndarray,
) -> None:
    """Add the loads' part to `by_duration` and `by_log_gain`. Then set `by_load`, and their `by_received`.

    It sets `by_noise` too. A load acts through its metric, and through the gain:
    d log(g) / d load_c = -multiplier_c / load_c.
    """
    loads, by_load, n_limits = limits.loads, limits.by_load, sizes.n_limited + 1
    for period in range(len(loads)):
        duration, gain = limits.durations[period], limits.gains[period]
        for c in range(n_limits):
            by_share, noise = (
                by_metric[metric_of_load(sizes, c)] * limits.limits_w[c],
                limits.noise[period, c],
            )
            slope = by_share * gain * (1.0 - noise)
            limits.by_noise[period, c] = by_share * duration * (1.0 - gain * loads[period, c])
            limits.by_duration[period] += by_share * noise
            limits.by_duration[period] += slope * loads[period, c]
            limits.by_log_gain[period] += slope * duration * loads[period, c]
            by_load[period, c] = slope * duration
        for c in range(n_limits):
            by_load[period, c] -= (
                limits.by_log_gain[period] * multipliers[period * n_limits + c] / loads[period, c]
            )
    for stream in range(len(received)):
        period = limits.periods[stream]
        unscale = 2.0 / math.sqrt(limits.gains[period] + 1e-300)
        for k in range(sizes.n_limited):
            slope = by_load[period, k + 1] * unscale
            for row in range(limited_row(sizes, k), limited_row(sizes, k + 1)):
                by_received[stream, row] = times(received[stream, row], slope)
