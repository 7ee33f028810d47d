"""An active surface in the smooth objective: what stands in for `propagate` and `backpropagate`.

An element's coefficients are v = f a u. Here u is on the passive set, and a = sech(theta) is its share of the
largest gain, for an *attenuation* theta that is free. The factor f turns all of them down where the noise
would take too much of a limit. What is received is then that of the equivalent passive slot:

- an SU's or an eavesdropper's signals are whitened, C^-1 y with C C^H = I + Z;
- a PU's are divided by sqrt(1 - nu), where nu is the share of its limit that the noise takes;
- the last PU's first antenna gets the root of each stream's share of the output limit, divided likewise.

Every nu and every entry of every Z is linear in the energies |v|^2, by one matrix of *couplings*.

The kernels are rules, which the optimiser calls by address, so a passive surface never compiles them. A rule
has one array of constants, and `_unpack` views all that they keep in that.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from star_env import Amplifier, Problem
from star_env.common.jit import kernel
from star_env.common.rules import Rule
from star_env.model.amplifier import NOISE_SHARE, equivalent_sizes
from star_env.model.linalg import abs2, cholesky, copy_scaled, energy, inner, solve_lower, solve_upper, times

from .cascade import BOTH_SIDES, Cascade, Signals, backpropagate, propagate, rms_of
from .smoothing import p_norm

SHARPNESS = 8.0
"""The exponent of f's soft maximum over the stage's. It has no multipliers to make it exact."""
LEAST_SHARE, MAX_SHARE = 1e-100, 0.9998
"""A run starts between these. At 1 a share would have no slope, and could never fall again."""
MAX_FIRST_SHARE = 0.9
_OUTPUT_GAIN, _TURN_DOWN, _SLACK, _HEADER = range(4)
"""The places in the memory of a few numbers, and of the arrays' offsets and shapes."""


class Amplifiers(NamedTuple):
    """The addresses of the rules below, and their constants."""

    propagate: int
    backpropagate: int
    loosen: int
    length: int
    """Of the attenuations in a point; 0 for a passive surface."""
    memory: np.ndarray

    @staticmethod
    def of(
        problem: Problem, amplifier: Amplifier, gain: float, periods: np.ndarray, n_periods: int
    ) -> tuple[Cascade, "Amplifiers", float]:
        """Return the cascade at the amplitude of a random start, the amplifiers, and that amplitude's share.

        It is the largest at which full power, unaimed, keeps the output limit, and the noise is well within
        its bounds. `gain` is a further factor on every coefficient, and `periods` has each stream's.
        """
        sizes, passive, gain = problem.sizes, equivalent_sizes(problem.sizes), gain * amplifier.gain
        n, n_streams, antennas = sizes.n_elements, len(periods), max(sizes.su_antennas, sizes.eve_antennas)
        cascade, incident_w = Cascade.of(sizes, problem.slots, gain), rms_of(problem.sbs_ris) ** 2
        incident_w *= problem.power_w
        noise_gain, output_gain = amplifier.noise_w / incident_w, gain**2 * incident_w / amplifier.power_w
        couplings = noise_gain * _couplings(problem, cascade, output_gain)

        # The users' rows in the equivalent slot, whose PUs may have further antennas that receive nothing.
        first_rows = np.delete(np.cumsum([0, *passive.user_antennas]), [sizes.n_su + sizes.n_pu, -1])
        rows = np.concatenate([*map(np.arange, first_rows, first_rows + sizes.user_antennas)])
        cascade = cascade._replace(rows=rows[cascade.rows])
        decodes = np.r_[: sizes.n_su, sizes.n_su + sizes.n_pu : sizes.n_users]
        n_loads, n_terms = sizes.n_pu + 2, couplings.shape[1]
        state = _State(
            periods=periods,
            decoders=np.column_stack([first_rows, sizes.user_antennas])[decodes],
            pu_edges=sizes.n_su * sizes.su_antennas + passive.pu_antennas * np.arange(n_loads),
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
            factors=np.zeros((n_periods * len(decodes) * antennas, antennas), complex),
            outputs=np.zeros(n_streams),
        )
        signals = Signals.empty(passive, n_streams)._replace(listening=np.ones(passive.n_rows, np.int64))
        memory = _pack([*cascade, *signals, *state])
        memory[_OUTPUT_GAIN] = output_gain
        rules = _propagate.address, _backpropagate.address, _loosen.address
        noise = couplings[:, :n_loads].sum(axis=2).mean(axis=0).max()
        share = min(max(n * output_gain, 2.0 * noise / NOISE_SHARE, 1e-300) ** -0.5, MAX_FIRST_SHARE)
        return (
            cascade._replace(onward=cascade.onward * share),
            Amplifiers(*rules, (n + 1) // 2, memory),
            share,
        )


PASSIVE = Amplifiers(0, 0, 0, 0, np.zeros(0))


def attenuations_of(shares: np.ndarray) -> np.ndarray:
    """The end of a point, for N shares of the largest gain."""
    return np.append(np.arccosh(1.0 / shares.clip(LEAST_SHARE, MAX_SHARE)), [0.0] * (len(shares) % 2)).view(
        complex
    )


def shares_of(attenuations: np.ndarray, n_elements: int) -> np.ndarray:
    """The inverse of `attenuations_of`."""
    decay = np.exp(-np.abs(attenuations.view(float)[:n_elements]))
    return 2.0 * decay / (1.0 + decay * decay)


def _couplings(problem: Problem, cascade: Cascade, output_gain: float) -> np.ndarray:
    """[2, terms, N]: what unit noise through each side of each element adds to each term.

    The terms are the K + 2 loads' nu, and then each SU's and each eavesdropper's Z, as pairs of reals.
    """
    sizes, antennas = problem.sizes, max(problem.sizes.su_antennas, problem.sizes.eve_antennas)
    onward = np.zeros((2, sizes.n_rows, sizes.n_elements), complex)
    onward[cascade.sides, cascade.rows] = cascade.onward
    users = np.split(onward, sizes.user_antennas.cumsum()[:-1], axis=1)
    pus, decoders = users[sizes.n_su :][: sizes.n_pu], users[: sizes.n_su] + users[sizes.n_su + sizes.n_pu :]
    loads = np.zeros((2, sizes.n_pu + 2, sizes.n_elements))
    loads[:, -1] = output_gain
    for pu, g in enumerate(pus):
        loads[:, 1 + pu] = np.square(np.abs(g)).sum(axis=1)
    covariances = np.zeros((2, len(decoders), antennas, antennas, 2, sizes.n_elements))
    for index, g in enumerate(decoders):
        outer, own = g[:, :, None] * g[:, None].conj(), covariances[:, index, : g.shape[1], : g.shape[1]]
        own[..., 0, :], own[..., 1, :] = outer.real, outer.imag
    return np.concatenate([loads, covariances.reshape(2, -1, sizes.n_elements)], axis=1)


class _State(NamedTuple):
    """What the rules keep beside a `Cascade` and `Signals`. A *decoder* is an SU or an eavesdropper."""

    periods: np.ndarray
    """[S]."""
    decoders: np.ndarray
    """[decoders, 2]: each one's first row, and its number of antennas."""
    pu_edges: np.ndarray
    """[K + 2]: the first row of each PU, of the output, and after that."""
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
    factors: np.ndarray
    """[P decoders U, U]: each C."""
    outputs: np.ndarray
    """[S]: each stream's share of the output limit; below 0 if it is silent."""


_SHARES = len(Cascade._fields) + len(Signals._fields) + _State._fields.index("shares")


def _pack(arrays: list[np.ndarray]) -> np.ndarray:
    """One array of the offsets and shapes, and then of the arrays, each seen as a real matrix."""
    matrices = [np.atleast_2d(np.ascontiguousarray(each)).view(float) for each in arrays]
    offsets = _HEADER + 3 * len(arrays) + np.cumsum([0, *(each.size for each in matrices)])
    header = [(offset, *each.shape) for offset, each in zip(offsets, matrices, strict=False)]
    return np.concatenate([np.zeros(_HEADER), np.ravel(header), *(each.ravel() for each in matrices)])


class _View(NamedTuple):
    """One packed array, as the matrix or the vector that it was."""

    matrix: np.ndarray
    vector: np.ndarray


@kernel()
def _real(memory: np.ndarray, index: int) -> _View:
    place = _HEADER + 3 * index
    offset, rows, columns = int(memory[place]), int(memory[place + 1]), int(memory[place + 2])
    flat = memory[offset : offset + rows * columns]
    return _View(flat.reshape((rows, columns)), flat)


@kernel()
def _complex(memory: np.ndarray, index: int) -> _View:
    matrix = _real(memory, index).matrix.view(np.complex128)
    return _View(matrix, matrix[0])


@kernel()
def _integer(memory: np.ndarray, index: int) -> _View:
    matrix = _real(memory, index).matrix.view(np.int64)
    return _View(matrix, matrix[0])


@kernel()
def _unpack(memory: np.ndarray) -> tuple[Cascade, Signals, _State]:
    """Views of what `Amplifiers.of` packed."""
    at: Any = np.int64(0)  # Numba would build a function anew for each literal index.
    cascade = Cascade(
        direct=_complex(memory, at).matrix,
        feed=_complex(memory, at + 1).matrix,
        onward=_complex(memory, at + 2).matrix,
        sides=_integer(memory, at + 3).vector,
        rows=_integer(memory, at + 4).vector,
    )
    at += len(cascade)
    signals = Signals(
        listening=_integer(memory, at).vector,
        incident=_complex(memory, at + 1).matrix,
        received=_complex(memory, at + 2).matrix,
        by_received=_complex(memory, at + 3).matrix,
        by_incident=_complex(memory, at + 4).vector,
        real_work=_complex(memory, at + 5).vector,
        imag_work=_complex(memory, at + 6).vector,
    )
    at += len(signals)
    state = _State(
        periods=_integer(memory, at).vector,
        decoders=_integer(memory, at + 1).matrix,
        pu_edges=_integer(memory, at + 2).vector,
        couplings=_real(memory, at + 3).matrix,
        shares=_real(memory, at + 4).vector,
        log_slopes=_real(memory, at + 5).vector,
        coefficients=_complex(memory, at + 6).matrix,
        by_coefficient=_complex(memory, at + 7).matrix,
        energies=_real(memory, at + 8).matrix,
        by_energy=_real(memory, at + 9).matrix,
        noise=_real(memory, at + 10).matrix,
        by_noise=_real(memory, at + 11).matrix,
        multipliers=_real(memory, at + 12).vector,
        factors=_complex(memory, at + 13).matrix,
        outputs=_real(memory, at + 14).vector,
    )
    return cascade, signals, state


@kernel(simd=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(inline=True)
def _decoder(decoders: np.ndarray, factors: np.ndarray, period: int, index: int) -> tuple[int, np.ndarray]:
    """Its first row, and a view of its C."""
    start = (period * len(decoders) + index) * factors.shape[1]
    return decoders[index, 0], factors[start : start + decoders[index, 1]]


@kernel()
def _set_noise(state: _State, passive: np.ndarray, attenuations: np.ndarray, exponent: float) -> float:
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
                noise[period, term] += _dot(state.couplings[side * n_terms + term], energies[side])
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
def _factorise(state: _State) -> None:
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
    cascade, signals, state = _unpack(memory)
    n_periods, edges = len(state.noise), state.pu_edges
    excess = _set_noise(state, passive, attenuations.view(np.float64), SHARPNESS * exponent)
    memory[_TURN_DOWN], memory[_SLACK] = 1.0 / math.sqrt(excess), 1.0 + 1.0 / (SHARPNESS * exponent)
    _factorise(state)
    for stream in range(len(beams)):
        period, own, output = state.periods[stream], signals.received[stream], 0.0
        open_side, is_on = period if n_periods > 1 else BOTH_SIDES, energy(beams[stream]) > 0.0
        propagate(cascade, signals, state.coefficients, beams[stream], stream, open_side)
        for side in range(period, 2 if is_on else 0, n_periods):
            for n in range(len(state.shares)):
                output += memory[_OUTPUT_GAIN] * state.energies[side, n] * abs2(signals.incident[stream, n])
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
def _undo_scaling(state: _State, period: int, received: np.ndarray, by_received: np.ndarray) -> None:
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
def _undo_noise(state: _State) -> None:
    """The adjoint of `_set_noise`, up to v: add to `by_coefficient` what acts through the energies and f.

    d log(f) / d nu_c = -multiplier_c / (2 nu_c).
    """
    noise, by_noise, by_energy, by_log_factor = state.noise, state.by_noise, state.by_energy, 0.0
    (n_periods, n_terms), n_loads = noise.shape, len(state.pu_edges)
    for side in range(2):
        by_log_factor += 2.0 * _dot(by_energy[side], state.energies[side]) + _dot(
            state.by_coefficient[side].view(np.float64), state.coefficients[side].view(np.float64)
        )
    for period in range(n_periods):
        by_log_factor += 2.0 * _dot(by_noise[period], noise[period])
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
    cascade, signals, state = _unpack(memory)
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
        slope = 0.5 * memory[_OUTPUT_GAIN] * by_root / math.sqrt(output) if output else 0.0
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
            by_passive[side, n] = times(by_v, state.shares[n] * memory[_TURN_DOWN])
    return 0


def _loosen_attenuations(attenuations: np.ndarray, least_amplitude: float, memory: np.ndarray) -> int:
    """Move those of the point last propagated away from where F is flat.

    That is at a share of 1; in the shares' common factor, where f takes it back; and at a share of 0, where
    an element no longer finds its phase. No share stays below `least_amplitude` times their mean.
    """
    theta, factor = attenuations.view(np.float64), min(memory[_TURN_DOWN] * memory[_SLACK], 1.0)
    shares, total = _real(memory, _SHARES).vector, 0.0
    for n in range(len(shares)):
        total += shares[n]
    for n in range(len(shares)):
        share = factor * max(shares[n], least_amplitude * total / len(shares))
        theta[n] = math.acosh(1.0 / min(max(share, LEAST_SHARE), MAX_SHARE))
    return 0


_MATRIX, _REALS, _VECTOR = numba.complex128[:, ::1], numba.float64[:, ::1], numba.complex128[::1]
_SIGNALS = numba.types.Tuple([_MATRIX, _REALS])
_propagate = Rule(
    _propagate_amplified, numba.types.Tuple([_MATRIX, _MATRIX, _VECTOR, numba.float64]), _SIGNALS
)
_backpropagate = Rule(_backpropagate_amplified, _SIGNALS, numba.types.Tuple([_MATRIX, _MATRIX, _VECTOR]))
_loosen = Rule(_loosen_attenuations, _VECTOR, numba.float64)
