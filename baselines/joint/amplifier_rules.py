"""An active surface in the smooth objective: what stands in for `propagate` and `backpropagate`.

An element's coefficients are v = f a u. Here u is on the passive set, and a = sech(theta) is its share of the
largest gain, for an *attenuation* theta that is free. The factor f turns all of them down where the noise
would take too much of a limit. What is received is then that of the equivalent passive slot:

- an SU's or an eavesdropper's signals are whitened, C^-1 y with C C^H = I + Z;
- a PU's are divided by sqrt(1 - nu), where nu is the share of its limit that the noise takes;
- the output's first antenna gets the root of each stream's share of the output limit, divided likewise.

Every nu and every entry of every Z is linear in the energies |v|^2, by one matrix of *couplings*.

The kernels are rules, which the optimiser calls by address, so a passive surface never compiles them.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.structs import struct
from star_env.model.amplifier import NOISE_SHARE
from star_env.model.linalg import (
    abs2,
    cholesky,
    energy,
    inner,
    real_dot,
    solve_lower,
    solve_upper,
    times,
)
from star_env.model.physics import limited_row
from star_env.model.sizes import Dimensions, Sizes

from .cascade import Cascade, Signals, backpropagate, propagate
from .model import Model, Variables
from .smoothing import p_norm

SHARPNESS = 8.0
"""The exponent of f's soft maximum over the stage's. It has no multipliers to make it exact."""
LEAST_SHARE, MAX_SHARE = 1e-100, 0.9998
"""A run starts between these. At 1 a share would have no slope, and could never fall again."""


class Amplifiers(NamedTuple):
    """What the rules keep. A *decoder* is an SU or an eavesdropper."""

    cascade: Cascade
    """At the largest gain."""
    signals: Signals
    """Before they are whitened."""
    output_gain: float
    decoders: np.ndarray
    """[decoders, 2]: each one's first row, and its number of antennas."""
    couplings: np.ndarray
    """[2 terms, N], side by side."""
    shares: np.ndarray
    """[N]: a."""
    log_slopes: np.ndarray
    """[N]: d log(a) / d theta."""
    coefficients: np.ndarray
    """(2, N): v."""
    by_coefficient: np.ndarray
    energies: np.ndarray
    """(2, N): |v|^2."""
    by_energy: np.ndarray
    noise: np.ndarray
    """[P, terms]."""
    by_noise: np.ndarray
    multipliers: np.ndarray
    """[1 + P (K + 2)]: of f's soft maximum."""
    turn_down: np.ndarray
    """[2]: f, and the factor by which the soft maximum may exceed the true one."""
    factors: np.ndarray
    """[P, decoders, U, U]: each C."""
    outputs: np.ndarray
    """[S]: each stream's share of the output limit; below 0 if it is silent."""

    @staticmethod
    def of(
        cascade: Cascade,
        signals: Signals,
        output_gain: float,
        decoders: np.ndarray,
        couplings: np.ndarray,
        n_loads: int,
    ) -> "Amplifiers":
        """New arrays, for [2, terms, N] couplings."""
        (_, n_terms, n), n_periods, width = (
            couplings.shape,
            len(cascade.is_open),
            decoders[:, 1].max(initial=0),
        )
        return Amplifiers(
            cascade=cascade,
            signals=signals,
            output_gain=output_gain,
            decoders=decoders,
            couplings=couplings.reshape(2 * n_terms, n),
            shares=np.zeros(n),
            log_slopes=np.zeros(n),
            coefficients=np.zeros((2, n), complex),
            by_coefficient=np.zeros((2, n), complex),
            energies=np.zeros((2, n)),
            by_energy=np.zeros((2, n)),
            noise=np.zeros((n_periods, n_terms)),
            by_noise=np.zeros((n_periods, n_terms)),
            multipliers=np.zeros(1 + n_periods * n_loads),
            turn_down=np.zeros(2),
            factors=np.zeros((n_periods, len(decoders), width, width), complex),
            outputs=np.zeros(len(signals.received)),
        )


_LINK, _INDICES = np.zeros((0, 0), complex), np.zeros((2, 0), np.int64)
_PATHS = Cascade(_LINK, _LINK, _LINK, _INDICES[0], _INDICES[0], np.zeros((0, 2), bool))
NO_AMPLIFIERS = struct(
    Amplifiers.of(_PATHS, Signals.empty(Sizes(*[0] * 6), 0), 0.0, _INDICES.T, np.zeros((2, 0, 0)), 0)
)
"""What a passive surface's model holds."""


@kernel(inline=True)
def _decoder(state: Amplifiers, period: int, index: int) -> tuple[int, np.ndarray]:
    """Its first row, and a view of its C."""
    return state.decoders[index, 0], state.factors[period, index, : state.decoders[index, 1]]


@kernel()
def _set_noise(
    state: Amplifiers, n_loads: int, passive: np.ndarray, attenuations: np.ndarray, exponent: float
) -> float:
    """Set v, its energies and its noise. Return 1 / f^2 = |(1, nu / NOISE_SHARE)|_p, of the nu before f."""
    noise, energies = state.noise, state.energies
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
def _factorise(state: Amplifiers, n_loads: int) -> None:
    """C C^H = I + Z, for each period and decoder."""
    width = state.factors.shape[2]
    for period in range(len(state.noise)):
        covariances = state.noise[period, n_loads:].view(np.complex128)
        for decoder in range(len(state.decoders)):
            factor = _decoder(state, period, decoder)[1]
            for a in range(len(factor)):
                for b in range(a + 1):
                    factor[a, b] = covariances[(decoder * width + a) * width + b] + (1.0 if a == b else 0.0)
            cholesky(factor)


def _propagate_amplified(model: Model, variables: Variables, exponent: float) -> int:
    """From u, the beams and the attenuations, to what is received and each nu."""
    sizes, state, (passive, beams, _, _, attenuations) = model.sizes, model.amplifiers, variables
    cascade, signals, n_periods, n_loads = state.cascade, state.signals, len(state.noise), sizes.n_limited + 1
    excess = _set_noise(state, n_loads, passive, attenuations.view(np.float64), SHARPNESS * exponent)
    state.turn_down[0], state.turn_down[1] = 1.0 / math.sqrt(excess), 1.0 + 1.0 / (SHARPNESS * exponent)
    _factorise(state, n_loads)
    for stream in range(len(beams)):
        period, own, output = model.limits.periods[stream], signals.received[stream], 0.0
        is_open, is_on = cascade.is_open[period], energy(beams[stream]) > 0.0
        propagate(cascade, signals, state.coefficients, beams[stream], stream, is_open)
        for side in range(period, 2 if is_on else 0, n_periods):
            for n in range(len(state.shares)):
                output += state.output_gain * state.energies[side, n] * abs2(signals.incident[stream, n])
        state.outputs[stream], own[limited_row(sizes, sizes.n_limited - 1)] = (
            output if is_on else -1.0,
            math.sqrt(output),
        )
        for k in range(sizes.n_limited):
            for row in range(limited_row(sizes, k), limited_row(sizes, k + 1)):
                own[row] = times(own[row], 1.0 / math.sqrt(1.0 - state.noise[period, 1 + k]))
        for decoder in range(len(state.decoders)):
            first, factor = _decoder(state, period, decoder)
            solve_lower(factor, own[first : first + len(factor)])
    copy(signals.received, model.signals.received)
    for period in range(n_periods):
        copy(state.noise[period, :n_loads], model.limits.noise[period])
    return 0


@kernel()
def _undo_scaling(
    sizes: Dimensions, state: Amplifiers, period: int, received: np.ndarray, by_received: np.ndarray
) -> None:
    """Turn one stream's `by_received` into that of the true signals, and add to `by_noise`.

    For a limit, by_nu += Re(by_y^H y) / (2 (1 - nu)). For a decoder, by_y <- C^-H by_y and then
    by_Z -= by_y (C^-H y)^H / 2, since a rate is the same for any factor C. It overwrites a decoder's y.
    """
    width = state.factors.shape[2]
    for k in range(sizes.n_limited):
        room = 1.0 - state.noise[period, 1 + k]
        for row in range(limited_row(sizes, k), limited_row(sizes, k + 1)):
            state.by_noise[period, 1 + k] += 0.5 * inner(by_received[row], received[row]) / room
            by_received[row] = times(by_received[row], 1.0 / math.sqrt(room))
    by_covariance = state.by_noise[period, sizes.n_limited + 1 :].view(np.complex128)
    for decoder in range(len(state.decoders)):
        first, factor = _decoder(state, period, decoder)
        y, by_y = received[first : first + len(factor)], by_received[first : first + len(factor)]
        solve_upper(factor, y)
        solve_upper(factor, by_y)
        for a in range(len(factor)):
            for b in range(len(factor)):
                by_covariance[(decoder * width + a) * width + b] -= times(by_y[a] * y[b].conjugate(), 0.5)


@kernel()
def _undo_noise(state: Amplifiers, n_loads: int) -> None:
    """The adjoint of `_set_noise`, up to v: add to `by_coefficient` what acts through the energies and f.

    d log(f) / d nu_c = -multiplier_c / (2 nu_c).
    """
    noise, by_noise, by_energy, by_log_factor = state.noise, state.by_noise, state.by_energy, 0.0
    n_periods, n_terms = noise.shape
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


def _backpropagate_amplified(model: Model, variables: Variables, gradient: Variables) -> int:
    """The adjoint of the last `_propagate_amplified`. It adds to the beams' gradient, and sets the others."""
    sizes, state, (by_passive, by_beam, _, _, by_attenuation) = model.sizes, model.amplifiers, gradient
    cascade, signals, n_periods, n_elements = state.cascade, state.signals, len(state.noise), sizes.n_elements
    copy(model.signals.by_received, signals.by_received)
    clear(state.by_coefficient)
    clear(state.by_energy)
    clear(state.by_noise)
    for period in range(n_periods):
        copy(model.limits.by_noise[period], state.by_noise[period, : sizes.n_limited + 1])
    for stream in range(len(by_beam)):
        period, output, incident = (
            model.limits.periods[stream],
            state.outputs[stream],
            signals.incident[stream],
        )
        if output < 0.0:
            continue
        _undo_scaling(sizes, state, period, signals.received[stream], signals.by_received[stream])
        is_open = cascade.is_open[period]
        backpropagate(
            cascade, signals, state.coefficients, stream, is_open, state.by_coefficient, by_beam[stream]
        )
        # The output is sum_n |v_n|^2 |(G_s w)_n|^2, and its root was received.
        by_root = signals.by_received[stream, limited_row(sizes, sizes.n_limited - 1)].real
        slope = 0.5 * state.output_gain * by_root / math.sqrt(output) if output else 0.0
        for n in range(n_elements):
            total = 0.0
            for side in range(period, 2, n_periods):
                state.by_energy[side, n] += slope * abs2(incident[n])
                total += state.energies[side, n]
            by_incident = times(incident[n], 2.0 * slope * total)
            for m in range(by_beam.shape[1]):
                by_beam[stream, m] += by_incident * cascade.feed[m, n].conjugate()
    _undo_noise(state, sizes.n_limited + 1)
    by_theta = by_attenuation.view(np.float64)
    for n in range(n_elements):
        by_theta[n] = 0.0
        for side in range(2):
            by_v = state.by_coefficient[side, n]
            by_theta[n] += state.log_slopes[n] * inner(by_v, state.coefficients[side, n])
            by_passive[side, n] = times(by_v, state.shares[n] * state.turn_down[0])
    return 0


def _loosen_attenuations(model: Model, variables: Variables, least_amplitude: float) -> int:
    """Move those of the point last propagated away from where F is flat.

    That is at a share of 1; in the shares' common factor, where f takes it back; and at a share of 0, where
    an element no longer finds its phase. No share stays below `least_amplitude` times their mean.
    """
    theta, shares, total = variables.attenuations.view(np.float64), model.amplifiers.shares, 0.0
    factor = min(model.amplifiers.turn_down[0] * model.amplifiers.turn_down[1], 1.0)
    for n in range(len(shares)):
        total += shares[n]
    for n in range(len(shares)):
        share = factor * max(shares[n], least_amplitude * total / len(shares))
        theta[n] = math.acosh(1.0 / min(max(share, LEAST_SHARE), MAX_SHARE))
    return 0


RULES = _propagate_amplified, _backpropagate_amplified, _loosen_attenuations
