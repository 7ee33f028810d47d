"""An active surface in the smooth objective: what stands in for `propagate` and `backpropagate`.

An element's coefficients are v = f a u. Here u is on the passive set, and a = sech(theta) is its share of the
largest gain, for an *attenuation* theta that is free. The factor f turns all of them down where the noise
would take too much of a limit. What is received is then that of the equivalent passive slot:

- an SU's or an eavesdropper's signals are whitened, C^-1 y with C C^H = I + Z;
- a PU's are divided by sqrt(1 - nu), where nu is the share of its limit that the noise takes;
- the last PU's first antenna gets the root of each stream's share of the output limit, divided likewise.

Every nu and every entry of every Z is linear in the energies |v|^2, by one matrix of *couplings*.

The kernels are rules, which the optimiser calls by address, so a passive surface never compiles them.
"""

import math

import numba
import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import Rule
from star_env.model.amplifier import NOISE_SHARE
from star_env.model.linalg import (
    abs2,
    cholesky,
    copy_scaled,
    energy,
    inner,
    real_dot,
    solve_lower,
    solve_upper,
    times,
)

from .amplifier_memory import OUTPUT_GAIN, SHARES, SLACK, TURN_DOWN, State, real_view, unpack
from .cascade import BOTH_SIDES, backpropagate, propagate
from .smoothing import p_norm

SHARPNESS = 8.0
"""The exponent of f's soft maximum over the stage's. It has no multipliers to make it exact."""
LEAST_SHARE, MAX_SHARE = 1e-100, 0.9998
"""A run starts between these. At 1 a share would have no slope, and could never fall again."""


@kernel(inline=True)
def _decoder(decoders: np.ndarray, factors: np.ndarray, period: int, index: int) -> tuple[int, np.ndarray]:
    """Its first row, and a view of its C."""
    start = (period * len(decoders) + index) * factors.shape[1]
    return decoders[index, 0], factors[start : start + decoders[index, 1]]


@kernel()
def _set_noise(state: State, passive: np.ndarray, attenuations: np.ndarray, exponent: float) -> float:
    """Set v, its energies and its noise. Return 1 / f^2 = |(1, nu / NOISE_SHARE)|_p, of the nu before f."""
    noise, energies, n_loads = state.noise, state.energies, len(state.pu_edges)
    n_periods, n_terms = noise.shape
    for n in range(len(state.shares)):
        decay = math.exp(-abs(attenuations[n]))
        state.shares[n] = share = 2.0 * decay / (1.0 + decay * decay)
        state.log_slopes[n] = -math.copysign(1.0 - share * decay, attenuations[n])
        for side in range(2):
            energies[side, n] = abs2(passive[side, n]) * share * share
    state.multipliers[0] = 1.0
    for period in range(n_periods):
        for term in range(n_terms):
            noise[period, term] = 0.0
            for side in range(period, 2, n_periods):  # Both, or the period's own.
                noise[period, term] += real_dot(state.couplings[side * n_terms + term], energies[side])
        for c in range(n_loads):
            state.multipliers[1 + period * n_loads + c] = noise[period, c] / NOISE_SHARE
    excess = p_norm(state.multipliers, exponent)
    for period in range(n_periods):
        for term in range(n_terms):
            noise[period, term] /= excess
    for side in range(2):
        for n in range(len(state.shares)):
            energies[side, n] /= excess
            state.coefficients[side, n] = times(passive[side, n], state.shares[n] / math.sqrt(excess))
    return excess


@kernel()
def _factorise(state: State) -> None:
    """C C^H = I + Z, for each period and decoder."""
    width = state.factors.shape[1]
    for period in range(len(state.noise)):
        covariances = state.noise[period, len(state.pu_edges) :].view(np.complex128)
        for decoder in range(len(state.decoders)):
            factor = _decoder(state.decoders, state.factors, period, decoder)[1]
            for a in range(len(factor)):
                for b in range(a + 1):
                    factor[a, b] = covariances[(decoder * width + a) * width + b] + (1.0 if a == b else 0.0)
            cholesky(factor)


def _propagate_amplified(given: tuple, results: tuple, memory: np.ndarray) -> int:
    """From u, the beams, the attenuations and the stage's exponent, to what is received and each nu."""
    (passive, beams, attenuations, exponent), (received, load_noise) = given, results
    cascade, signals, state = unpack(memory)
    n_periods, edges = len(state.noise), state.pu_edges
    excess = _set_noise(state, passive, attenuations.view(np.float64), SHARPNESS * exponent)
    memory[TURN_DOWN], memory[SLACK] = 1.0 / math.sqrt(excess), 1.0 + 1.0 / (SHARPNESS * exponent)
    _factorise(state)
    for stream in range(len(beams)):
        period, own, output = state.periods[stream], signals.received[stream], 0.0
        open_side, is_on = period if n_periods > 1 else BOTH_SIDES, energy(beams[stream]) > 0.0
        propagate(cascade, signals, state.coefficients, beams[stream], stream, open_side)
        for side in range(period, 2 if is_on else 0, n_periods):
            for n in range(len(state.shares)):
                output += memory[OUTPUT_GAIN] * state.energies[side, n] * abs2(signals.incident[stream, n])
        state.outputs[stream], own[edges[-2]] = output if is_on else -1.0, math.sqrt(output)
        for pu in range(len(edges) - 1):
            for row in range(edges[pu], edges[pu + 1]):
                own[row] = times(own[row], 1.0 / math.sqrt(1.0 - state.noise[period, 1 + pu]))
        for decoder in range(len(state.decoders)):
            first, factor = _decoder(state.decoders, state.factors, period, decoder)
            solve_lower(factor, own[first : first + len(factor)])
    copy_scaled(signals.received, 1.0, received)
    for period in range(n_periods):
        for c in range(len(edges)):
            load_noise[period, c] = state.noise[period, c]
    return 0


@kernel()
def _undo_scaling(state: State, period: int, received: np.ndarray, by_received: np.ndarray) -> None:
    """Turn one stream's `by_received` into that of the true signals, and add to `by_noise`.

    For a PU, by_nu += Re(by_y^H y) / (2 (1 - nu)). For a decoder, by_y <- C^-H by_y and then
    by_Z -= by_y (C^-H y)^H / 2, since a rate is the same for any factor C. It overwrites a decoder's y.
    """
    edges, width = state.pu_edges, state.factors.shape[1]
    for pu in range(len(edges) - 1):
        room = 1.0 - state.noise[period, 1 + pu]
        for row in range(edges[pu], edges[pu + 1]):
            state.by_noise[period, 1 + pu] += 0.5 * inner(by_received[row], received[row]) / room
            by_received[row] = times(by_received[row], 1.0 / math.sqrt(room))
    by_covariance = state.by_noise[period, len(edges) :].view(np.complex128)
    for decoder in range(len(state.decoders)):
        first, factor = _decoder(state.decoders, state.factors, period, decoder)
        y, by_y = received[first : first + len(factor)], by_received[first : first + len(factor)]
        solve_upper(factor, y)
        solve_upper(factor, by_y)
        for a in range(len(factor)):
            for b in range(len(factor)):
                by_covariance[(decoder * width + a) * width + b] -= times(by_y[a] * y[b].conjugate(), 0.5)


@kernel()
def _undo_noise(state: State) -> None:
    """The adjoint of `_set_noise`, up to v: add to `by_coefficient` what acts through the energies and f.

    d log(f) / d nu_c = -multiplier_c / (2 nu_c).
    """
    noise, by_noise, by_energy, by_log_factor = state.noise, state.by_noise, state.by_energy, 0.0
    (n_periods, n_terms), n_loads = noise.shape, len(state.pu_edges)
    for side in range(2):
        by_log_factor += 2.0 * real_dot(by_energy[side], state.energies[side]) + real_dot(
            state.by_coefficient[side].view(np.float64), state.coefficients[side].view(np.float64)
        )
    for period in range(n_periods):
        by_log_factor += 2.0 * real_dot(by_noise[period], noise[period])
    for period in range(n_periods):
        for c in range(n_loads):
            multiplier = state.multipliers[1 + period * n_loads + c]
            if multiplier > 0.0:
                by_noise[period, c] -= 0.5 * by_log_factor * multiplier / noise[period, c]
        for side in range(period, 2, n_periods):
            for term in range(n_terms):
                slope, coupling = by_noise[period, term], state.couplings[side * n_terms + term]
                for n in range(len(coupling)):
                    by_energy[side, n] += slope * coupling[n]
    for side in range(2):
        for n in range(len(state.shares)):
            state.by_coefficient[side, n] += times(state.coefficients[side, n], 2.0 * by_energy[side, n])


def _backpropagate_amplified(given: tuple, results: tuple, memory: np.ndarray) -> int:
    """The adjoint of the last `_propagate_amplified`. It adds to the beams' gradient, and sets the others."""
    (by_received, by_load_noise), (by_passive, by_beam, by_attenuation) = given, results
    cascade, signals, state = unpack(memory)
    n_periods, n_elements, edges = len(state.noise), len(state.shares), state.pu_edges
    copy_scaled(by_received, 1.0, signals.by_received)
    for side in range(2):
        for n in range(n_elements):
            state.by_coefficient[side, n] = state.by_energy[side, n] = 0.0
    for period in range(n_periods):
        for term in range(state.noise.shape[1]):
            state.by_noise[period, term] = by_load_noise[period, term] if term < len(edges) else 0.0
    for stream in range(len(by_beam)):
        period, output, incident = state.periods[stream], state.outputs[stream], signals.incident[stream]
        if output < 0.0:
            continue
        _undo_scaling(state, period, signals.received[stream], signals.by_received[stream])
        open_side = period if n_periods > 1 else BOTH_SIDES
        backpropagate(
            cascade, signals, state.coefficients, stream, open_side, state.by_coefficient, by_beam[stream]
        )
        # The output is sum_n |v_n|^2 |(G_s w)_n|^2, and its root was received.
        by_root = signals.by_received[stream, edges[-2]].real
        slope = 0.5 * memory[OUTPUT_GAIN] * by_root / math.sqrt(output) if output else 0.0
        for n in range(n_elements):
            total = 0.0
            for side in range(period, 2, n_periods):
                state.by_energy[side, n] += slope * abs2(incident[n])
                total += state.energies[side, n]
            by_incident = times(incident[n], 2.0 * slope * total)
            for m in range(by_beam.shape[1]):
                by_beam[stream, m] += by_incident * cascade.feed[m, n].conjugate()
    _undo_noise(state)
    by_theta = by_attenuation.view(np.float64)
    for n in range(n_elements):
        by_theta[n] = 0.0
        for side in range(2):
            by_v = state.by_coefficient[side, n]
            by_theta[n] += state.log_slopes[n] * inner(by_v, state.coefficients[side, n])
            by_passive[side, n] = times(by_v, state.shares[n] * memory[TURN_DOWN])
    return 0


def _loosen_attenuations(attenuations: np.ndarray, least_amplitude: float, memory: np.ndarray) -> int:
    """Move those of the point last propagated away from where F is flat.

    That is at a share of 1; in the shares' common factor, where f takes it back; and at a share of 0, where
    an element no longer finds its phase. No share stays below `least_amplitude` times their mean.
    """
    theta, factor = attenuations.view(np.float64), min(memory[TURN_DOWN] * memory[SLACK], 1.0)
    shares, total = real_view(memory, SHARES).vector, 0.0
    for n in range(len(shares)):
        total += shares[n]
    for n in range(len(shares)):
        share = factor * max(shares[n], least_amplitude * total / len(shares))
        theta[n] = math.acosh(1.0 / min(max(share, LEAST_SHARE), MAX_SHARE))
    return 0


_MATRIX, _REALS, _VECTOR = numba.complex128[:, ::1], numba.float64[:, ::1], numba.complex128[::1]
_SIGNALS = numba.types.Tuple([_MATRIX, _REALS])
PROPAGATE = Rule(
    _propagate_amplified, numba.types.Tuple([_MATRIX, _MATRIX, _VECTOR, numba.float64]), _SIGNALS
)
BACKPROPAGATE = Rule(_backpropagate_amplified, _SIGNALS, numba.types.Tuple([_MATRIX, _MATRIX, _VECTOR]))
LOOSEN = Rule(_loosen_attenuations, _VECTOR, numba.float64)
