"""The smooth objective F of `joint`, and its gradient in all the variables together.

The beams are scaled into the power and IT limits, so the problem has no constraint left but the surface's
own. A *point* is a flat complex vector of

- the (2, N) coefficients v and the (S, M) beams w;
- for all but the plain sum rate, two entries of *timing*, both times sqrt(2 N): each period's back-off b
  from its limits, and the angle whose squared cosine is the first period's duration;
- for each shared stream, the L SUs' *claims* z on its rate;
- for an active surface, N real *attenuations*, two to an entry: see `amplifier_rules.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.decodings import Decodings
from star_env.model.linalg import copy_scaled, energy, times
from star_env.model.sizes import Sizes

from .amplifiers import Amplifiers
from .cascade import BOTH_SIDES, Cascade, Signals, backpropagate, propagate
from .following import Following
from .limits import Limits, differentiate_limits, scale_into_limits
from .rates import (
    Rates,
    differentiate_decodings,
    differentiate_shares,
    set_listening,
    set_stream_rates,
    share_out,
)
from .smoothing import GoalState, soft_goal


class Model(NamedTuple):
    """All that F depends on, and its working arrays."""

    sizes: Sizes
    """The core sizes. The eavesdroppers are in the rows and in the decodings."""
    cascade: Cascade
    decodings: Decodings
    signals: Signals
    limits: Limits
    rates: Rates
    goal: GoalState
    amplifiers: Amplifiers
    following: Following
    weights: np.ndarray
    """[terms]: a, on each term of a soft maximum or minimum: the loads, the decodings, then the pieces."""
    multipliers: np.ndarray
    """[terms]."""


class Variables(NamedTuple):
    """The parts of a point, or of a gradient."""

    coefficients: np.ndarray
    """(2, N)."""
    beams: np.ndarray
    """(S, M)."""
    timing: np.ndarray
    """Two entries, or none."""
    claims: np.ndarray
    """L for each shared stream, end to end."""
    attenuations: np.ndarray
    """Empty for a passive surface."""


@kernel(inline=True)
def split_point(sizes: Sizes, n_streams: int, last_length: int, point: np.ndarray) -> Variables:
    """Views of a point's parts. `last_length` is that of the attenuations."""
    first_beam, first_attenuation = 2 * sizes.n_elements, len(point) - last_length
    first_timing = first_beam + n_streams * sizes.sbs_antennas
    return Variables(
        point[:first_beam].reshape((2, sizes.n_elements)),
        point[first_beam:first_timing].reshape((n_streams, sizes.sbs_antennas)),
        point[first_timing : first_timing + 2],
        point[first_timing + 2 : first_attenuation],
        point[first_attenuation:],
    )


@kernel(inline=True)
def split_terms(
    n_loads: int, n_decodings: int, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View weights or multipliers as those of the loads, of the decodings and of the pieces."""
    return terms[:n_loads], terms[n_loads : n_loads + n_decodings], terms[n_loads + n_decodings :]


@kernel(inline=True)
def smooth_objective(
    model: Model, exponent: float, knee: float, bar: float, variables: Variables, gradient: Variables
) -> float:
    """Return F, the logarithm of the goal if that is positive, and write its gradient over zeros.

    A logarithm is as easy to maximise at -60 dB as at 60 dB.

    Args:
        exponent: the p of every soft maximum and minimum.
        knee: where a secrecy rate's tail begins; see `soft_secrecy`.
        bar: the gradient is wanted only if F is above this.
    """
    sizes, cascade, decodings, signals = model.sizes, model.cascade, model.decodings, model.signals
    limits, rates, goal, received = model.limits, model.rates, model.goal, signals.received
    coefficients, beams, timing, claims, attenuations = variables
    by_coefficient, by_beam, by_timing, by_claim, by_attenuation = gradient
    amplifiers = model.amplifiers
    n_loads, n_decodings, in_periods = limits.loads.size, len(rates.sinr), len(limits.gains) > 1
    load_weights, decoding_weights, piece_weights = split_terms(n_loads, n_decodings, model.weights)
    load_multipliers, decoding_multipliers, piece_multipliers = split_terms(
        n_loads, n_decodings, model.multipliers
    )

    # The periods.
    stretch = math.sqrt(2.0 * sizes.n_elements)
    back_off, angle = (
        (times(timing[0], 1.0 / stretch), timing[1].real / stretch) if len(timing) else (0j, 0.0)
    )
    limits.durations[0] = 1.0
    if in_periods:
        limits.durations[0], limits.durations[1] = math.cos(angle) ** 2, math.sin(angle) ** 2

    # Forwards: what is received, the gains that keep the limits, the rates, and the goal.
    set_listening(decodings, beams, signals.listening)
    if amplifiers.length:
        given = coefficients, beams, attenuations, exponent
        call_rule(amplifiers.propagate, given, (received, limits.noise), amplifiers.memory)
    else:
        for stream in range(len(beams)):
            open_side = limits.periods[stream] if in_periods else BOTH_SIDES
            propagate(cascade, signals, coefficients, beams[stream], stream, open_side)
    scale_into_limits(
        sizes, limits, beams, back_off, load_weights, exponent, load_multipliers, received, goal.metrics
    )
    set_stream_rates(
        decodings, rates, beams, received, decoding_weights, exponent, knee, decoding_multipliers
    )
    share_out(rates, limits, claims, goal.metrics)
    value = soft_goal(goal, piece_weights, exponent, piece_multipliers)
    if not value > bar:
        return value

    # Backwards, by the chain rule.
    for period in range(len(limits.gains)):
        limits.by_duration[period] = limits.by_log_gain[period] = 0.0
    differentiate_shares(rates, limits, claims, goal.by_metric, by_claim)
    differentiate_decodings(decodings, rates, limits, received, signals.by_received)
    differentiate_limits(sizes, limits, load_multipliers, goal.by_metric, received, signals.by_received)
    for stream in range(len(beams)):
        if energy(beams[stream]) > 0.0:
            period, own = limits.periods[stream], slice(stream, stream + 1)
            copy_scaled(beams[own], 2.0 * limits.by_load[period, 0], by_beam[own])
            if not amplifiers.length:
                side = period if in_periods else BOTH_SIDES
                backpropagate(cascade, signals, coefficients, stream, side, by_coefficient, by_beam[stream])
    if amplifiers.length:
        wanted = by_coefficient, by_beam, by_attenuation
        call_rule(amplifiers.backpropagate, (signals.by_received, limits.by_noise), wanted, amplifiers.memory)
    if len(timing):
        second = back_off.imag * limits.by_log_gain[1] if in_periods else 0.0
        by_timing[0] = times(complex(back_off.real * limits.by_log_gain[0], second), -2.0 / stretch)
        by_timing[1] = math.sin(2.0 * angle) * (limits.by_duration[-1] - limits.by_duration[0]) / stretch
    return value
