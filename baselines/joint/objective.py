"""The smooth objective F of `joint`, and its gradient in all the variables together.

The beams are scaled into the power and IT limits, so the problem has no constraint left but the surface's
own.
"""

import math

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import copy_scaled, energy

from .limits import differentiate_limits, scale_into_limits
from .model import Model, Steps, Variables
from .rates import (
    differentiate_decodings,
    differentiate_shares,
    set_listening,
    set_stream_rates,
    share_out,
)
from .smoothing import soft_goal


@kernel(inline=True)
def split_terms(
    n_loads: int, n_decodings: int, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View weights or multipliers as those of the loads, of the decodings and of the pieces."""
    return terms[:n_loads], terms[n_loads : n_loads + n_decodings], terms[n_loads + n_decodings :]


@kernel(inline=True)
def smooth_objective(
    model: Model,
    elements: Steps,
    exponent: float,
    knee: float,
    bar: float,
    variables: Variables,
    gradient: Variables,
) -> float:
    """Return F, the logarithm of the goal if that is positive, and write its gradient over zeros.

    A logarithm is as easy to maximise at -60 dB as at 60 dB.

    Args:
        exponent: the p of every soft maximum and minimum.
        knee: where a secrecy rate's tail begins; see `soft_secrecy`.
        bar: the gradient is wanted only if F is above this.
    """
    sizes, decodings, signals, limits = model.sizes, model.decodings, model.signals, model.limits
    rates, goal, received, beams, claims = (
        model.rates,
        model.goal,
        signals.received,
        variables.beams,
        variables.claims,
    )
    n_loads, n_decodings, in_periods = limits.loads.size, len(rates.sinr), len(limits.gains) > 1
    load_weights, decoding_weights, piece_weights = split_terms(n_loads, n_decodings, model.weights)
    load_multipliers, decoding_multipliers, piece_multipliers = split_terms(
        n_loads, n_decodings, model.multipliers
    )

    # The periods.
    timing, by_timing = variables.timing.view(np.float64), gradient.timing.view(np.float64)
    stretch, n_timed = math.sqrt(2.0 * sizes.n_elements), min(len(limits.gains), len(timing))
    angle = timing[2] / stretch if len(timing) else 0.0
    for period in range(n_timed):
        limits.back_offs[period] = timing[period] * (1.0 / stretch)
    if in_periods:
        limits.durations[0], limits.durations[1] = math.cos(angle) ** 2, math.sin(angle) ** 2

    # Forwards: what is received, the gains that keep the limits, the rates, and the goal.
    set_listening(decodings, beams, signals.listening)
    call_rule(elements.forwards, model, variables, exponent)
    scale_into_limits(sizes, limits, beams, load_weights, exponent, load_multipliers, received, goal.metrics)
    set_stream_rates(
        decodings, rates, beams, received, decoding_weights, exponent, knee, decoding_multipliers
    )
    share_out(rates, limits, claims, goal.metrics)
    value = soft_goal(goal, piece_weights, exponent, piece_multipliers)
    if not value > bar:
        return value

    # Backwards, by the chain rule.
    clear(limits.by_duration)
    clear(limits.by_log_gain)
    differentiate_shares(rates, limits, claims, goal.by_metric, gradient.claims)
    differentiate_decodings(decodings, rates, limits, received, signals.by_received)
    differentiate_limits(sizes, limits, load_multipliers, goal.by_metric, received, signals.by_received)
    for stream in range(len(beams)):
        own = slice(stream, stream + 1)
        if energy(beams[stream]) > 0.0:
            copy_scaled(beams[own], 2.0 * limits.by_load[limits.periods[stream], 0], gradient.beams[own])
    call_rule(elements.backwards, model, variables, gradient)
    for period in range(n_timed):
        by_timing[period] = limits.back_offs[period] * limits.by_log_gain[period] * (-2.0 / stretch)
        by_timing[2] = math.sin(2.0 * angle) * (limits.by_duration[-1] - limits.by_duration[0]) / stretch
    return value
