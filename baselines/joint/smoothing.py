"""Smooth stand-ins for the largest load, a stream's worst decoding, a goal's least piece, and max(0, .).

A soft maximum or minimum has a weight on each of its terms, and gives each a multiplier: its share of the
derivative. Weights that are set from the last multipliers make it exact at a moderate exponent, as in the
exponential method of multipliers.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.objectives.goal import Goal

TINY = 1e-200
"""Below this, a load, an SINR or a goal counts as none."""


class GoalState(NamedTuple):
    """A `Goal` for kernels, with what it reads and writes."""

    rule: int
    constants: np.ndarray
    scale: np.ndarray
    """[1]: what the pieces are divided by; 0 to take their logarithms."""
    metrics: np.ndarray
    """[L + K + 1], followed by the SUs' weights."""
    by_metric: np.ndarray
    """[L + K + 1]."""
    pieces: np.ndarray

    @staticmethod
    def of(goal: Goal, weights: np.ndarray, n_limited: int) -> "GoalState":
        """New arrays, for SUs of these weights."""
        n_metrics = len(weights) + n_limited + 1
        return GoalState(
            goal.rule.address,
            goal.constants,
            np.array([0.0 if goal.positive else 1.0]),
            np.concatenate([np.zeros(n_metrics), weights]),
            np.empty(n_metrics),
            np.empty((goal.n_pieces + 1, n_metrics + 1)),
        )


@kernel(inline=True)
def p_norm(terms: np.ndarray, exponent: float) -> float:
    """Return (sum_i x_i^p)^(1/p), and overwrite each x_i > 0 with x_i^p / sum_i x_i^p. p is a power of 2."""
    peak, total = 0.0, 0.0
    for i in range(len(terms)):
        peak = max(peak, terms[i])
    for i in range(len(terms)):
        term, power = terms[i] / peak, 1.0
        while power < exponent:
            term, power = term * term if term > 1e-30 else 0.0, 2.0 * power
        terms[i], total = term, total + term
    for i in range(len(terms)):
        terms[i] /= total
    while exponent > 1.0:
        total, exponent = math.sqrt(total), exponent / 2.0
    return peak * total


@kernel()
def soft_sinr(
    sinr: np.ndarray,
    is_lowest: bool,
    weights: np.ndarray,
    exponent: float,
    multipliers: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """Return the soft lowest SINR, x = 1 / |a / SINR|_p, or the soft highest, x = |a SINR|_p.

    It sets slopes[d] = d log(1 + x) / d log(1 + SINR_d).
    """
    for d in range(len(sinr)):
        multipliers[d] = weights[d] / (sinr[d] + TINY) if is_lowest else weights[d] * (sinr[d] + TINY)
    norm = p_norm(multipliers, exponent)
    soft = 1.0 / norm if is_lowest else norm
    for d in range(len(sinr)):
        slopes[d] = multipliers[d] * soft / (sinr[d] + TINY) * (1.0 + sinr[d]) / (1.0 + soft)
    return soft


@kernel(inline=True)
def soft_secrecy(rate: float, leak: float, knee: float) -> tuple[float, float, float]:
    """Return a stand-in for max(r - e, 0) that has a logarithm, and its derivatives in r and in e.

    It is r - e down to k = knee r / (1 + r), and k^2 / (2 k - (r - e)) below that.
    """
    least = knee * rate / (1.0 + rate)
    if rate - leak >= least:
        return rate - leak, 1.0, -1.0
    ratio = least / (2.0 * least - rate + leak)
    through_knee = 2.0 * ratio * (1.0 - ratio) * knee / ((1.0 + rate) * (1.0 + rate))
    return least * ratio, ratio * ratio + through_knee, -ratio * ratio


@kernel(inline=True)
def soft_goal(goal: GoalState, weights: np.ndarray, exponent: float, multipliers: np.ndarray) -> float:
    """Return F = -log |a exp(-f)|_p, the soft minimum of the pieces, and set `by_metric`.

    f_i is the logarithm of piece i or, for a goal that may be negative, that piece over `scale`.
    """
    pieces, scale = goal.pieces, goal.scale[0]
    clear(pieces)
    count, lowest = call_rule(goal.rule, goal.metrics, pieces, goal.constants), math.inf
    for i in range(count):
        if not (scale or pieces[i, 0] > TINY):
            return -math.inf
        multipliers[i] = pieces[i, 0] / scale if scale else math.log(pieces[i, 0])
        lowest = min(lowest, multipliers[i])
    for i in range(count):
        multipliers[i] = weights[i] * math.exp(lowest - multipliers[i]) if count > 1 else 1.0
    value = lowest - math.log(p_norm(multipliers[:count], exponent)) if count > 1 else lowest
    for j in range(len(goal.by_metric)):
        total = 0.0
        for i in range(count):
            total += multipliers[i] * pieces[i, 1 + j] / (scale or pieces[i, 0])
        goal.by_metric[j] = total
    return value
